import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import vfec_cvx as vf

EXTENSION = """
print("loading")
def extend(model, cap=15):
    model.server.add_constraint("price cap", lambda v: v.price <= cap)
"""


def test_the_file_the_json_and_python_agree(vfec):
    command = ["sweep", "--vary", "users.n=2:6:2", "--vary", "fleet.vehicles=0,10", "--seeds", 2]
    run = vfec(*command, "--method", "exact,cloud", "--method", "paper", "--out", "a.csv", "--json")
    vary = {"users.n": [2, 4, 6], "fleet.vehicles": [0, 10]}
    expected = vf.sweep(None, vary, seeds=2, methods=["exact", "cloud", "paper"])
    assert (run.status, len(expected)) == (0, 36)
    rows = json.loads(run.out, parse_constant=pytest.fail)["runs"]
    pd.testing.assert_frame_equal(pd.DataFrame(rows), expected, check_exact=True)
    assert pd.read_csv("a.csv")["rsu.utility"].tolist() == pytest.approx(expected["rsu.utility"])


def test_means_are_printed_and_drawn(vfec):
    run = vfec("sweep", "--vary", "users.n=4,8", "--seeds", 3, "--y", "cost", "--plot", "a.png")
    mean = sum(vf.solve(vf.paper_scenario(8, seed)).rsu.utility for seed in range(3)) / 3
    header, _, line, *_ = run.out.splitlines()
    assert header.split()[:4] == ["users.n", "method", "cost", "rsu.utility"]
    assert f" {mean:.0f} +/- " in line
    assert [path.read_bytes()[:4] for path in Path().iterdir()] == [b"\x89PNG"]


def test_an_extension_file_runs_and_its_change_is_noticed(vfec):
    Path("cap.py").write_text(EXTENSION)
    command = ["sweep", "--vary", "users.n=1", "--extend", "cap.py", "--gap", 0.1, "--out", "a.csv"]
    (row,) = json.loads(vfec(*command, "--json").out)["runs"]
    assert (row["method"], row["extended"]) == ("cvxpy", True)
    assert row["server.price"] == pytest.approx(15, rel=1e-4)
    assert "extended" in vfec(*command).out
    Path("cap.py").write_text(EXTENSION.replace("15", "16"))
    run = vfec(*command)
    assert (run.status, "another sweep" in run.err) == (2, True)


def test_a_saved_contract_and_the_limits_reach_the_runs(vfec):
    Path("signed.json").write_text(vfec("solve", "--json").out)
    command = ["sweep", "--vary", "users.n=2", "--contract", "signed.json", "--json"]
    (row,) = json.loads(vfec(*command).out)["runs"]
    signed = vf.solve(vf.paper_scenario()).contract
    assert row["rsu.utility"] == vf.solve(vf.paper_scenario(2), contract=signed).rsu.utility
    assert "Cannot write signed.json" in vfec(*command, "--out", "signed.json").err
    for flag in ("--max-solves", "--time-limit"):
        run = vfec("sweep", "--vary", "users.n=2", flag, 0)
        assert (run.status, "limit on time or solves" in run.err) == (1, True)


def test_text_is_guarded_in_each_file_by_its_own_rule_and_shown_as_typed(vfec):
    vary = ["--vary", "users.n=2", "--vary", "fleet.group==a_b & 5%,bus", "--seeds", 2]
    run = vfec("sweep", *vary, "--out", "a.csv", "--latex", "a.tex")
    assert (" =a_b & 5%" in run.out, "'=a_b" in run.out) == (True, False)
    assert ",'=a_b & 5%," in Path("a.csv").read_text()
    mean = sum(vf.solve(vf.paper_scenario(2, seed)).rsu.utility for seed in range(2)) / 2
    assert rf"=a\_b \& 5\% & {mean:.0f} $\pm$ " in Path("a.tex").read_text()


def test_no_usable_run_is_status_1(vfec):
    run = vfec("sweep", "--vary", "users.n=2", "--max-solves", 0, "--seeds", 2, "--out", "a.csv")
    assert (run.status, "No run gave a usable answer" in run.err) == (1, True)
    assert pd.read_csv("a.csv")["status"].tolist() == ["unconverged"] * 2


@pytest.mark.parametrize("content", ["my,own\n1,2\n", "another sweep"])
def test_another_file_is_replaced_only_by_force_and_a_rerun_needs_none(vfec, content):
    if content == "another sweep":
        vfec("sweep", "--vary", "users.n=5,6,7", "--out", "a.csv")
    else:
        Path("a.csv").write_text(content)
    before, command = Path("a.csv").read_bytes(), ["sweep", "--vary", "users.n=2,3", "--out"]
    run = vfec(*command, "a.csv")
    assert (run.status, "--force" in run.err, Path("a.csv").read_bytes()) == (2, True, before)
    assert vfec(*command, "a.csv", "--force", "--jobs", 0).status == 2
    assert Path("a.csv").read_bytes() == before
    for arguments in (["a.csv", "--force"], ["a.csv"], ["b.csv"]):
        assert vfec(*command, *arguments).status == 0
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


def test_a_paper_is_not_replaced_by_the_table_but_an_earlier_table_is(vfec):
    Path("paper.tex").write_text("my paper")
    command = ["sweep", "--vary", "users.n=2,3", "--latex", "paper.tex"]
    assert (vfec(*command).status, Path("paper.tex").read_text()) == (2, "my paper")
    assert vfec(*command, "--force").status == vfec(*command, "--seeds", 2).status == 0
    assert r"\pm" in Path("paper.tex").read_text()


def test_force_does_not_replace_an_input(vfec):
    Path("tasks.csv").write_text(table := "cycles,data,rate,local_freq,deadline\n2,5,50,1,1\n")
    run = vfec("sweep", "--vary", "users.table=tasks.csv", "--out", "tasks.csv", "--force")
    assert (run.status, "an input" in run.err, Path("tasks.csv").read_text()) == (2, True, table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary server.capcity=1,2", "Did you mean 'server.capacity'"),
        ("--vary server.capacity=300:100:50", "is empty"),
        ("--vary server.capacity=", "no values"),
        ("--vary server.capacity", "FIELD=VALUES"),
        ("--vary users.n=1 --vary users.n=2", "varied twice"),
        ("--y utility", "Unknown column"),
        ("--plot a.png", "nothing to plot along"),
        ("--vary users.n=1,2 --plot a.doc", "end its name"),
        ("--vary users.n=1,2 --plot no/a.png", "does not exist"),
        ("--vary users.n=1,2 --plot a.png --out a.png", "its own file"),
        ("--out no/a.csv", "does not exist"),
        ("--out a.tex", "give --latex a.tex"),
        ("--latex no/a.tex", "does not exist"),
        ("--out .", "it is a folder"),
        ("--extend no.py", "no.py"),
        ("no.toml", "no.toml"),
    ],
)
def test_bad_input_is_status_2_before_any_work(vfec, arguments, message):
    run = vfec("sweep", "--out", "runs.csv", *arguments.split())
    assert (run.status, run.out, list(Path().iterdir())) == (2, "", [])
    assert message in run.err


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.slow
def test_a_stopped_and_then_killed_sweep_resumes_to_the_same_file(vfec):
    command = ["sweep", "--vary", "users.n=2,3", "--seeds", "20000", "--out", "a.csv"]

    def lines():
        return Path("a.csv").read_bytes().count(b"\n") if Path("a.csv").exists() else 0

    def stop(how):
        wanted = lines() + 20
        with subprocess.Popen(
            [sys.executable, "-m", "vfec_cvx", *command, "--jobs", "2"],
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        ) as process:
            while lines() < wanted and process.poll() is None:
                time.sleep(0.01)
            how(process)
            # The pipe closes only when the workers have gone too.
            return process.communicate(timeout=60)[1], process.returncode

    message, status = stop(lambda process: os.killpg(process.pid, signal.SIGINT))
    assert (status, "the same command resumes" in message) == (130, True)
    assert "Traceback" not in message
    assert stop(subprocess.Popen.kill)[1] == -signal.SIGKILL

    kept = Path("a.csv").read_bytes()
    command[4] = lines() // 2 + 10
    assert (
        vfec(*command, "--jobs", 1).status == vfec(*command[:-1], "b.csv", "--jobs", 1).status == 0
    )
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    assert Path("a.csv").read_bytes().startswith(kept)
    assert pd.read_csv("a.csv")["run"].tolist() == list(range(2 * command[4]))
