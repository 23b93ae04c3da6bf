import json
import re
from pathlib import Path

import pytest

import vfec_cvx as vf
from oracles.cases import CASES, scenario
from vfec_cvx import exact


@pytest.fixture(autouse=True)
def files(vfec):
    for name in ("price-hold", "mixed-0"):
        Path(f"{name}.json").write_text(json.dumps(CASES[name]["scenario"]))


def test_validate_prints_a_row_a_claim(vfec):
    run = vfec("validate", "price-hold.json", "--intervals", "--witnesses")
    assert run.status == 0
    assert re.search(r"^theorem-1 .* fails +2/4 ", run.out, re.MULTILINE)
    assert re.search(r"^theorem-2 .* holds +3/3 ", run.out, re.MULTILINE)
    assert "The true c-intervals" in run.out


def test_validate_writes_json_a_page_and_a_table(vfec):
    run = vfec("validate", "price-hold.json", "--json", "--report", "r.html", "--csv", "i.csv")
    assert len(json.loads(run.out)["intervals"]) == 3
    assert len(Path("i.csv").read_text().splitlines()) == 4
    assert "Verdicts" in Path("r.html").read_text(encoding="utf-8")


def test_strict_fails_only_on_a_failed_claim(vfec):
    assert vfec("validate", "price-hold.json", "--strict").status == 1
    assert vfec("validate", "price-hold.json", "--strict", "--only", "theorem-2").status == 0


def test_validate_exits_with_1_if_our_formulas_disagree(vfec, monkeypatch):
    strategy = exact.strategy
    monkeypatch.setattr(exact, "strategy", lambda answers, c: strategy(answers, c / 10))
    run = vfec("validate", "price-hold.json")
    assert run.status == 1
    assert "theorem-1-repaired, on which this package relies" in run.err


def test_a_verbose_solver_does_not_spoil_the_json(vfec):
    run = vfec(
        "solve", "price-hold.json", "--solver", "SCS", "--solver-option", "verbose=true", "--json"
    )
    assert json.loads(run.out)["method"] == "cvxpy"


def test_solve_summarises_plots_and_lists_users(vfec):
    run = vfec("solve", "mixed-0.json", "--plot", "p.png", "--users-csv", "u.csv")
    outcome = vf.solve(scenario("mixed-0"))
    assert f"{outcome.rsu.utility:.6g}" in run.out
    assert f"Users who offload: {outcome.users.offloads.sum()} of 12" in run.out
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert len(Path("u.csv").read_text().splitlines()) == 13


def test_solve_keeps_a_saved_contract(vfec):
    Path("signed.json").write_text(vfec("solve", "mixed-0.json", "--json").out)
    slot = json.loads(vfec("solve", "mixed-0.json", "--contract", "signed.json", "--json").out)
    assert slot["signed"]
    assert slot["contract"] == json.loads(Path("signed.json").read_text())["contract"]


def test_solve_runs_an_extension(vfec):
    rule = "model.server.add_constraint('cap', lambda v: v.price <= 12.032)"
    Path("rules.py").write_text(f"def extend(model):\n    print('hello')\n    {rule}\n")
    run = vfec("solve", "mixed-0.json", "--extend", "rules.py", "--json")
    assert json.loads(run.out)["rsu"]["utility"] == pytest.approx(659.2188, rel=2e-4)
    assert "cap" in vfec("solve", "mixed-0.json", "--extend", "rules.py").out


def test_an_unfinished_search_prints_its_best_and_exits_with_1(vfec):
    run = vfec("solve", "mixed-0.json", "--method", "cvxpy", "--max-solves", 10, "--json")
    assert (run.status, json.loads(run.out)["converged"]) == (1, False)


def test_search_saves_a_file_that_validate_replays(vfec):
    Path("thresholds.toml").write_text("mine")
    run = vfec("search", "thresholds")
    assert "Confirmed in exact arithmetic" in run.out
    assert Path("thresholds.toml").read_text() == "mine"
    assert vfec("validate", "thresholds-2.toml", "--only", "thresholds", "--strict").status == 1
    assert json.loads(vfec("search", "lemma-3", "--trials", 3, "--json").out)["found"] is False


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("search theorem-9", "", "Choose from: user-response, "),
        ("search lemma-3 --trials 0", "", "trials must be"),
        ("validate --solver GUROBO", "", "Unknown solver 'GUROBO'"),
        ("validate --only lemma-0", "", "Unknown claim 'lemma-0'"),
        ("validate --report no/r.html", "", "the folder no does not exist"),
        ("validate --solver-option tol", "", "KEY=VALUE"),
        ("validate --claims my.py", "x = 1", "defines no claim"),
        (
            "search f --claims my.py",
            "import vfec_cvx as vf\n@vf.claim\ndef f(s): s.x",
            "my.py, line 3",
        ),
        ("search f --claims my.py", "import vfec_cvx as vf\n@vf.claim\ndef f(s): s.x", "[fleet]"),
        ("solve --method guess", "", "Unknown method 'guess'"),
        ("solve --method exact --solver SCS", "", "calls no solver"),
        ("solve --plot p.docx", "", ".png, .pdf or .svg"),
        ("solve --contract my.json", "[]", "is not a result"),
        ("solve --contract my.json", "", "is empty"),
        ("solve --contract my.json", '// signed\n{"contract": {}}', "Remove the comment"),
        ("solve --contract my.json", '{"freq": [1], "freq": [2]}', "appears twice"),
        ("solve --extend none.py", "", "no such file"),
        ("solve --extend my.py", "x = 1", "must define a function extend"),
        ("solve --extend my.py", "def extend(model:", "SyntaxError"),
        ("solve --extend my.py --method paper", "", "--method paper does not go with --extend"),
        (
            "solve --extend my.py",
            "def extend(m):\n m.rsu.add_cost('c', lambda v: v.freq[0])",
            "line 2",
        ),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(vfec, arguments, code, message):
    for name in ("my.py", "my.json"):
        Path(name).write_text(code)
    run = vfec(*arguments.split())
    assert (run.status, run.out) == (2, "")
    assert message in run.err
