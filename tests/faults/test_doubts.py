"""Verdicts are about the theorem, and doubts show where people look."""

from itertools import count
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import vfec_cvx as vf
from tests.faults.inputs import four, hire

NAMES = ["low", "mid", "high"]


def typeset(latex):
    """Without the comments."""
    return "\n".join(line for line in latex.splitlines() if not line.startswith("%"))


def words_in(ax):
    legend = ax.get_legend().get_texts() if ax.get_legend() else []
    plt.close("all")
    return " | ".join([ax.get_title("right"), *(text.get_text() for text in legend)])


@pytest.mark.parametrize("names", [NAMES, [0, 1, 2]])
@pytest.mark.parametrize("form", [lambda table: table, lambda table: dict(table.items())])
def test_a_menu_is_read_by_its_labels(names, form):
    problem = hire(pd.Series([6, 5, 4], names) if names is NAMES else [6, 5, 4])
    table = pd.DataFrame(problem.solve().items, names).sort_index(ascending=names is NAMES)
    report = vf.validate(problem, solution=vf.Solution(menu=lambda _: form(table)))
    assert report["solution-menu"].verdict == "holds"


def for_two_types(problem):
    (few, many), (high, low) = problem.count, problem.weight["work"]
    work = np.array([high + (high - low) * many / few, low]) ** (-2 / 3)
    return {"work": work, "pay": np.cumsum([high, low] * np.diff(work**2, prepend=0))}


def test_an_error_in_a_formula_is_no_counterexample():
    around, right = hire([6, 4], [2, 1]), vf.Solution(menu=for_two_types)
    found = vf.search("solution-menu", around=around, solution=right, trials=3)
    assert (found.found, found.exercised) == (False, 3)
    found = vf.search("solution-menu", around=hire(), solution=right, trials=3)
    assert (found.found, found.unanswered) == (False, 3)
    assert "ValueError" in found.error
    assert found.error in found.summary


def test_a_wrong_formula_is_not_shrunk_to_where_it_raises():
    def overpaid(problem):
        menu = for_two_types(problem)
        return menu | {"pay": menu["pay"] + 1}

    solution = vf.Solution(menu=overpaid)
    found = vf.search("solution-menu", around=hire([6, 4], [2, 1]), solution=solution, trials=3)
    assert len(found.scenario["count"]) == 2
    assert "loses" in found.witness.reason


def test_a_failure_that_does_not_repeat_is_no_counterexample():
    calls = count()
    flaky = vf.claim("flaky")(lambda scenario: next(calls) != 1)
    found = vf.search(flaky, trials=5)
    assert not found.found
    assert "not when the same problem was tried again" in found.summary


@pytest.mark.parametrize("command", ["validate", "search solution-reply --trials 2"])
def test_an_error_in_a_formula_does_not_exit_with_0(vfec, command):
    Path("mine.py").write_text("def reply(scenario, c):\n    return typo\n")
    vfec("init", "small.toml")
    options = ["--only", "solution-reply"] if command == "validate" else []
    run = vfec(*command.split(), "--solution", "mine.py", *options)
    assert (run.status, "NameError" in run.err) == (1, True)


def test_an_error_in_some_runs_of_a_sweep_does_not_exit_with_0(vfec):
    Path("mine.py").write_text("def extend(model, cap):\n    1 / cap\n")
    options = "--vary users.n=2 --vary extend.cap=1,0 --jobs 1 --out runs.csv"
    run = vfec("sweep", "--extend", "mine.py", *options.split())
    assert (run.status, "ZeroDivisionError" in run.err) == (1, True)
    assert pd.read_csv("runs.csv")["status"].tolist() == ["ok", "failed"]


def test_a_strict_validation_that_checks_nothing_does_not_exit_with_0(vfec):
    Path("law.py").write_text(
        "from vfec_cvx import utilities\n"
        "def extend(model):\n"
        "    model.users.utility = utilities.delay()\n"
    )
    run = vfec("validate", "--extend", "law.py", "--only", "theorem-1", "--strict")
    assert (run.status, "nothing could be checked" in run.err) == (1, True)


def test_a_result_that_has_not_converged_says_so_in_each_table_and_figure():
    found = vf.Model(four()).solve(max_solves=2)
    latex = typeset(found.to_latex())
    assert latex.count("not converged") == latex.count(r"\end{tabular}") > 1
    assert "not converged" in typeset(found.to_latex("users"))
    assert "not converged" in words_in(found.plot())
    assert "not converged" not in vf.Model(four()).solve().to_latex()


def test_an_infeasible_prediction_says_so():
    tight = four(fleet__capacity=0.01)
    assert "infeasible" in typeset(vf.solve(tight, "paper").to_latex("parties"))
    assert "infeasible" in typeset(vf.validate(tight).to_latex("equilibrium"))
    assert "infeasible" in words_in(vf.plot_prices(tight))
    runs = vf.sweep(tight, {"server.capacity": [2, 3]}, methods=["exact", "paper"], progress=False)
    assert typeset(vf.sweep_to_latex(runs)).count("infeasible") >= 2
    assert "Infeasible prediction" in words_in(vf.plot_sweep(runs))


def test_a_sweep_that_has_not_converged_says_so(vfec):
    with pytest.warns(UserWarning, match="did not converge"):
        runs = vf.sweep(four(), {"server.capacity": [2, 3]}, max_solves=2, out="runs.csv", jobs=1)
    assert vfec("show", "runs.csv", "--latex", "runs.tex").status == 0
    for latex in (Path("runs.tex").read_text(), vf.sweep_to_latex(runs)):
        assert typeset(latex).count("not converged") >= 2
    assert "not converged" in words_in(vf.plot_sweep(runs))


def test_a_mean_over_the_seeds_that_survive_says_so():
    runs = vf.sweep(vary={"users.n": [2, 3]}, seeds=8, jobs=1, progress=False)
    assert "Status" not in vf.sweep_to_latex(runs)
    runs.loc[(runs["users.n"] == 3) & (runs["seed"] > 1), "status"] = "unconverged"
    assert typeset(vf.sweep_to_latex(runs)).count("mean of 2 of 8 seeds, 6 not converged") == 1
    assert "Mean of fewer seeds" in words_in(vf.plot_sweep(runs))


def test_an_infinite_measure_is_typeset():
    measures = {"odds": lambda x: np.inf if x.server.own < 2.5 else -np.inf}
    runs = vf.sweep(four(), {"server.capacity": [2, 3]}, measures=measures, progress=False)
    assert typeset(vf.sweep_to_latex(runs, "odds")).count(r"\infty") == 2


def test_a_cost_may_have_any_name_in_a_sweep():
    model = vf.Model(four())
    model.server.add_cost("fee; -5%", lambda v: 0.05 * v.own)
    runs = vf.sweep(model, jobs=1, progress=False)
    assert runs["costs.fee; -5%"].tolist() == pytest.approx(0.05 * runs["server.own"])
