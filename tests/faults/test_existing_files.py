"""One rule for files that exist: what a command replaces, and what it refuses to."""

import json
import os
import shutil
from pathlib import Path

import pytest
import tomli_w

import vfec_cvx as vf
from tests.faults.inputs import FLEET, SERVER, USERS, four

HARDWARE = {"capacity": 1, "energy_price": 60, "capacitance": 0.01}
LINKED = {"users": {"table": "tasks.csv"}, "fleet": {"records": "stays.csv", **HARDWARE}}
FOUR = tomli_w.dumps({"users": USERS, "server": SERVER, "fleet": FLEET})
FILES = {
    "four.toml": FOUR,
    "mine.toml": f"# mine\n{FOUR}",
    "lot.toml": tomli_w.dumps({"server": SERVER} | LINKED),
    "tasks.csv": "cycles,data,rate,local_freq,deadline\n2,5,50,1,1\n",
    "stays.csv": "stay (min)\n30\n90\n",
    "signed.json": json.dumps({"freq": [0.1, 0.1], "rent": [1, 1]}),
    "paper.tex": "\\documentclass{article}\n",
    "rules.py": "open('work has begun', 'w').close()\ndef extend(model): pass\n",
    "claims.py": "import vfec_cvx as vf\n@vf.claim\ndef mine(scenario): return False\n",
}
VALIDATE = "validate four.toml --only lemma-2"
SEARCH = "search mine --claims claims.py --trials 1"


@pytest.fixture(autouse=True)
def files(vfec):
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture
def refusal(vfec):
    """The message of a command that must stop, and leave the folder as it was."""

    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    def run(command):
        before = contents()
        status, out, err = vfec(*command.split())
        assert (status, out, contents()) == (2, "", before)
        return err

    return run


@pytest.mark.parametrize(
    "command",
    [
        f"{SEARCH} --out mine.toml",
        "solve four.toml --save lot.toml",
        "solve four.toml --latex paper.tex",
        "solve four.toml --users-csv tasks.csv",
        "slots four.toml --out tasks.csv",
        f"{VALIDATE} --report mine.toml",
        f"{VALIDATE} --csv paper.tex",
        "sweep four.toml --jobs 1 --latex paper.tex",
        "init mine.toml",
    ],
)
def test_a_users_file_is_replaced_only_by_force(command, refusal, vfec):
    name, *options, file = command.split()
    with_work = "" if name == "init" else "--extend rules.py"
    assert "--force" in refusal(f"{command} {with_work}")
    assert vfec(name, *options, file, "--force").status == 0
    assert Path(file).read_text("utf-8") != FILES[file]


@pytest.mark.parametrize(
    "command",
    [
        "solve four.toml --save a.json --latex a.tex --users-csv a.csv",
        "solve four.toml --users-csv a.tex",
        "slots four.toml --save a.json --latex a.tex --out a.csv",
        "slots four.toml --out a.tex",
        f"{VALIDATE} --save a.json --latex a.tex --csv a.csv",
        f"{VALIDATE} --csv a.tex",
        "sweep four.toml --jobs 1 --latex a.tex",
        "show tasks.csv --latex a.tex",
    ],
)
def test_a_rerun_replaces_its_own_files(command, vfec):
    assert vfec(*command.split()).status == 0
    for path in Path().glob("a.*"):
        os.utime(path, (0, 0))
    assert vfec(*command.split()).status == 0
    assert {path.stat().st_mtime > 0 for path in Path().glob("a.*")} == {True}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("sweep four.toml --jobs 1 --out runs.csv", "slots four.toml --out runs.csv"),
        ("slots four.toml --out a.csv", "solve four.toml --users-csv a.csv"),
        ("slots four.toml --save a.json", "solve four.toml --save a.json"),
        ("slots four.toml --latex a.tex", "solve four.toml --latex a.tex"),
        ("solve four.toml --latex a.tex", "show tasks.csv --latex a.tex"),
        (f"{SEARCH} --out found.toml", f"{SEARCH} --out found.toml"),
    ],
)
def test_another_commands_file_or_a_scenario_is_kept(first, second, refusal, vfec):
    assert vfec(*first.split()).status == 0
    assert "--force" in refusal(second)


@pytest.mark.parametrize(
    ("option", "old", "new"),
    [
        ("--latex", "% vfec", "\\section{Results}\n% vfec"),
        ("--latex", "\\par\n", "\\par\nWe conclude.\n"),
        ("--latex", "users, in all", "Users"),
        ("--users-csv", ",utility,", ",utility,my notes,"),
    ],
)
def test_a_table_that_was_pasted_or_edited_is_kept(option, old, new, refusal, vfec):
    vfec("solve", "four.toml", option, "table")
    Path("table").write_text(Path("table").read_text().replace(old, new))
    assert "--force" in refusal(f"solve four.toml {option} table")


def test_pictures_pages_and_empty_files_are_replaced(vfec):
    old = {"p.svg": "old", "r.html": "old", "empty": ""}
    for name, text in old.items():
        Path(name).write_text(text)
    run = vfec(*VALIDATE.split(), "--plot", "p.svg", "--report", "r.html", "--save", "empty")
    assert run.status == 0
    assert all(Path(name).stat().st_size > 1000 for name in old)


@pytest.mark.parametrize(
    "command",
    [
        "solve lot.toml --save lot.toml",
        "solve lot.toml --users-csv ./tasks.csv",
        "solve lot.toml --users-csv stays.csv",
        "solve four.toml --contract signed.json --save signed.json",
        "solve four.toml --extend rules.py --latex rules.py",
        "validate lot.toml --report lot.toml",
        "validate --claims claims.py --csv claims.py",
        "validate --solution rules.py --latex rules.py",
        f"{SEARCH} --out claims.py",
        f"{SEARCH} --around lot.toml --out tasks.csv",
        "slots four.toml lot.toml --out tasks.csv",
        "slots four.toml --vary users.table=other.csv,tasks.csv --out tasks.csv",
        "show tasks.csv --latex tasks.csv",
        "sweep lot.toml --out tasks.csv",
        "fleet stays.csv --out stays.csv",
    ],
)
def test_an_input_is_kept_even_with_force(command, refusal):
    assert "an input" in refusal(f"{command} --force")


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    ("command", "output"),
    [
        ("solve lot.toml --plot out.png --force", "out.png"),
        ("sweep lot.toml --vary server.capacity=1,2 --plot out.png", "out.png"),
        ("figures lot.toml --out . --force", "convergence.csv"),
    ],
)
def test_so_is_a_link_to_one(command, output, link, refusal):
    link("tasks.csv", output)
    assert "tasks.csv, an input" in refusal(command)


def test_a_commands_own_file_is_kept_once_it_is_an_input(refusal, vfec):
    vfec("solve", "lot.toml", "--users-csv", "tasks.tmp")
    shutil.move("tasks.tmp", "tasks.csv")
    assert "an input" in refusal("solve lot.toml --users-csv tasks.csv")


def test_two_outputs_do_not_share_a_file(refusal):
    Path("link").symlink_to("out")
    for other in ("out", "link", "../" + Path.cwd().name + "/out"):
        assert "another output" in refusal(f"solve --save out --latex {other} --force")


def test_the_figures_leave_a_users_table_alone(refusal):
    Path("comparison.csv").write_text("method,utility\nmine,1\n")
    assert "--force" in refusal("figures --out . --extend rules.py")


def test_saving_from_python_replaces_only_a_saved_result():
    result = vf.solve(four())
    with pytest.raises(vf.ScenarioError, match="force=True"):
        result.save("mine.toml")
    assert Path("mine.toml").read_text() == FILES["mine.toml"]
    result.save("signed.json", force=True)
    vf.respond(four(), 2.0).save("signed.json")
    assert vf.load_result("signed.json").rsu_price == 2.0


def test_so_do_a_report_and_a_search_keep_a_users_file():
    report = vf.validate(four(), only="lemma-2")
    found = vf.search(vf.claim("never")(lambda scenario: False), trials=1)
    for write, name in ((report.write_csv, "tasks.csv"), (found.save, "mine.toml")):
        with pytest.raises(vf.ScenarioError, match="force=True"):
            write(name)
        assert Path(name).read_text() == FILES[name]
        write(name, force=True)
    report.write_csv("tasks.csv")


def test_show_replaces_the_table_that_to_latex_gave(vfec):
    (result := vf.solve(four())).save("best.json")
    Path("contract.tex").write_text(result.to_latex("contract", digits=2), newline="\r\n")
    assert vfec("show", "best.json", "--latex", "contract.tex").status == 0
    assert Path("contract.tex").read_text() == result.to_latex()


@pytest.mark.parametrize("name", ["mine.html", "mine.xlsx"])
def test_a_table_does_not_replace_a_page_or_a_workbook(name, vfec):
    Path(name).write_text("my own")
    assert vfec("solve", "--users-csv", name).status == 2
    assert Path(name).read_text() == "my own"
