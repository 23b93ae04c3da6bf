"""Saving a result and opening it again changes nothing."""

import json
import math
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vfec_cvx as vf
from tests.strategies import general_scenarios, scenarios
from tests.typesetting import typeset
from vfec_cvx import exact

RELEASED = Path(__file__).parent / "released" / "abccdd3"
SMALL = vf.paper_scenario(3).replace({"fleet.stay": [1, 2], "fleet.count": [30, 20]})
RULE = "a_b & 5%"


def reopened(result, folder):
    result.save(folder / "result.json")
    loaded = vf.load_result(folder / "result.json")
    assert type(loaded) is type(result)
    assert json.dumps(loaded.to_dict()) == json.dumps(result.to_dict())
    assert loaded.origin.to_dict() == result.origin.to_dict()
    assert (repr(loaded), loaded.to_latex()) == (repr(result), result.to_latex())
    return loaded


@pytest.fixture(scope="module")
def ruled():
    """Each kind of result, from one model."""
    model, spare = vf.Model(SMALL), cp.Variable((2, 2), name="spare_1", nonneg=True)
    model.server.add_constraint(RULE, lambda v: v.price <= 30)
    model.server.add_cost("τέλος 碳税", lambda v: 0.01 * v.own + cp.sum(spare))
    model.rsu.remove_constraint("vehicle capacity")
    return {
        "equilibrium": model.solve(gap=0.1),
        "unfinished": model.solve(max_solves=0),
        "reply": model.respond(5.0),
        "report": vf.validate(model, only=["theorem-1", "lemma-2"]),
        "plan": vf.solve_slots({"[a_1]": model}, gap=0.1),
    }


@settings(max_examples=15)
@given(scenarios | general_scenarios, st.floats(1e-3, 1e3), st.text(max_size=5))
def test_random_results_come_back_the_same(tmp_path_factory, scenario, price, name):
    folder, scenario = tmp_path_factory.getbasetemp(), replace(scenario, name=name)
    for result in (vf.solve(scenario), vf.respond(scenario, price)):
        assert reopened(result, folder).origin.scenario == scenario


@settings(max_examples=2)
@given(st.integers(0, 1000))
def test_so_do_random_reports_plans_and_predictions(tmp_path_factory, seed):
    folder, slots = tmp_path_factory.getbasetemp(), [vf.paper_scenario(n, seed) for n in (1, 3)]
    reopened(vf.solve(slots[0], "paper"), folder)
    reopened(vf.validate(slots[0], only=["thresholds", "algorithm-3"]), folder)
    assert [x.origin.scenario for x in reopened(vf.solve_slots(slots), folder).slots] == slots


def test_a_models_results_keep_their_rules_and_solver(ruled, tmp_path):
    for result in ruled.values():
        origin = reopened(result, tmp_path).origin
        assert [rule.name for rule in origin.rules] == [RULE, "τέλος 碳税", "vehicle capacity"]
        assert (origin.solver, origin.versions["cvxpy"]) == ("CLARABEL", cp.__version__)
    assert reopened(ruled["unfinished"], tmp_path).upper_bound == math.inf


@pytest.mark.slow
def test_every_table_compiles(ruled, tmp_path):
    texts = [result.to_latex() for result in ruled.values()]
    assert all(r"a\_b \& 5\% \\" in text for text in texts)
    texts += [ruled["equilibrium"].to_latex("users"), ruled["report"].to_latex("intervals")]
    typeset(tmp_path, "\n".join(texts))


def test_show_prints_draws_and_typesets_without_solving(ruled, vfec, monkeypatch):
    monkeypatch.setattr(cp.Problem, "get_problem_data", None)
    monkeypatch.setattr(exact, "solve", None)
    for kind in ("equilibrium", "report", "plan"):
        ruled[kind].save("saved.json")
        run = vfec("show", "saved.json", "--plot", "p.svg", "--latex", "t.tex")
        assert (run.status, run.err) == (0, "")
        assert RULE in run.out
        assert Path("t.tex").read_text("utf-8") == ruled[kind].to_latex()
        assert json.loads(vfec("show", "saved.json", "--json").out) == ruled[kind].to_dict()
    assert "<svg" in Path("p.svg").read_text("utf-8")
    assert "Choose from: " in vfec("show", "saved.json", "--table", "menu").err


@pytest.mark.parametrize(
    ("command", "table"),
    [("solve", "--users-csv"), ("validate --only lemma-2", "--csv"), ("slots", "--out")],
)
def test_commands_save_what_they_print(command, table, vfec):
    Path("s.json").write_text(json.dumps(SMALL.to_dict()))
    outputs = "--save", "r.json", "--latex", "r.tex", table, "t.tex"
    printed = vfec(*command.split(), "s.json", *outputs).out
    assert vfec("show", "r.json").out.startswith(printed)
    assert all(r"\toprule" in Path(name).read_text("utf-8") for name in ("r.tex", "t.tex"))
    signed = vfec("solve", "s.json", "--contract", "r.json")
    assert ("has no contract" in signed.err) if table == "--csv" else ("signed" in signed.out)


@pytest.mark.parametrize("name", ["solve-exact", "solve-cvxpy", "solve-paper", "validate"])
def test_what_the_first_release_printed_can_be_saved(name, tmp_path):
    reopened(vf.load_result(RELEASED / f"{name}.json"), tmp_path)


@pytest.fixture
def saved(tmp_path):
    vf.solve(SMALL).save(tmp_path / "saved.json")
    return tmp_path / "saved.json"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 1,\n', '"format": 2,\n', "newer release"),
        ('"format": 1,\n', "", "format is missing"),
        ('"equilibrium"', '"os.system"', "none of the kinds"),
        ("\n}", "", "cut off"),
        ('"bought"', '"sold"', r"missing at result\.server\.bought"),
        ('"converged": true', '"converged": "yes"', r"found 'yes' at result\.converged"),
        ('"offloads": [true, ', '"offloads": [', r"differ in length at result\.users"),
        ('"offloads": [true, ', '"offloads": ["no", ', r"at result\.users\.offloads"),
        ('"latency": [', '"latency": ["slow", ', r"at result\.users\.latency"),
        ('"signed"', '"sealed"', r"extra fields found \(sealed\) at result"),
        ('"rsu": {', '"rsu": 5, "x": {', r"at result\.rsu"),
        ('"notes": []', '"notes": 1', r"at result\.notes"),
        ('"rules": []', '"rules": [{}]', r"missing at origin\.rules\[0\]\.player"),
        (
            '"stay": [1.0, 2.0], "count": [30.0, 20.0]',
            '"stay": [1], "count": [3]',
            r"result\.contract does not fit",
        ),
        ('"n": 3', '"table": "tasks.csv"', r"not users\.table"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(saved, old, new, cause):
    saved.write_text(saved.read_text().replace(old, new))
    with pytest.raises(vf.ScenarioError, match=rf"saved\.json.*{cause}"):
        vf.load_result(saved)


def test_an_edited_number_gets_a_warning_but_a_new_layout_does_not(saved, recwarn):
    content = json.loads(saved.read_text())
    saved.write_text(json.dumps(content, indent=2, sort_keys=True), "utf-16")
    vf.load_result(saved)
    assert not recwarn
    content["result"]["rsu"]["utility"] += 1
    saved.write_text(json.dumps(content))
    with pytest.warns(UserWarning, match="changed after it was saved"):
        vf.load_result(saved)


def test_scenarios_and_results_are_told_apart(saved):
    with pytest.raises(vf.ScenarioError, match="not a saved result"):
        vf.load_result(RELEASED.parent / "lot.toml")
    with pytest.raises(vf.ScenarioError, match="is a result and no scenario"):
        vf.load(saved)
