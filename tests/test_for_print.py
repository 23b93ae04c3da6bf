"""Figures and tables go into a paper unedited."""

import io
import re
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import vfec_cvx as vf
from tests.faults.inputs import four, hire
from tests.typesetting import typeset

OURS = "Ours, at $5 or $6"
NOISE = re.compile(r"e-[1-9]\d|10\^\{-1\d\}|(-|−|\$-\$)0(\.0*)?(?![.\d])")


def new_axes():
    return Figure(layout="constrained").subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts() if text.get_text().strip()]


def looks(ax):
    """Each curve's colour and dashes, as they are drawn."""
    ax.figure.savefig(picture := io.StringIO(), format="svg")
    styles = re.findall(r'clip-path="[^"]*" style="(fill: none;[^"]*)"', picture.getvalue())
    return [style for style in styles if "#ebebeb" not in style]  # without the grid


def swept(vary, methods, results, seeds=1, measures=()):
    """A sweep's DataFrame, with rising numbers."""
    keys = [*vary, "seed", "method"]
    runs = pd.DataFrame(product(*vary.values(), range(seeds), methods), columns=keys)
    numbers = 10.0 + runs.index
    runs = runs.assign(extended=False, **dict.fromkeys(results, numbers), status="ok", reason="")
    return runs.assign(**dict.fromkeys(measures, numbers), run=runs.index)


def contract(vary, methods=("cvxpy", "one-item", OURS), **options):
    return swept(vary, methods, ["value", "first_best", "information_cost"], **options)


def game(vary, methods=("equilibrium", "social-optimum", OURS), **options):
    results = ["utility.platform", "utility.worker", "values.effort", "welfare", "regret", "gap"]
    return swept(vary, methods, results, **options)


def rows(latex):
    lines = (line.removesuffix(r" \\") for line in latex.splitlines() if line.endswith(r"\\"))
    return [[cell.strip() for cell in line.split(" & ")] for line in lines]


@pytest.mark.parametrize(("values", "methods"), [(24, 1), (1, 24), (2, 12), (9, 2)])
def test_no_two_curves_of_a_sweep_look_alike(values, methods):
    names = ["equilibrium", *(f"own {i}" for i in range(1, methods))]
    ax = vf.plot_sweep(game({"x": [1, 2], "w": range(values)}, names), ax=new_axes())
    assert len(set(looks(ax))) == values * methods


def test_a_menus_types_differ_in_colour_and_count_from_1():
    menu = hire(count=[1] * 12, cost=range(12, 0, -1)).solve()
    ax = menu.plot(range(12), new_axes())
    assert len(set(looks(ax))) == 12
    assert legend(ax)[:-1] == [f"Type {m}" for m in range(1, 13)]
    assert list(ax.lines[0].get_xdata()) == list(range(1, 13))


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: hire().solve().plot(ax=ax),
        lambda ax: vf.plot_prices(four(), ax=ax),
        lambda ax: vf.plot_sweep(game({"x": [1, 2], "w": range(8)}), ax=ax),
        lambda ax: vf.solve_slots([four(), four()]).plot(ax=ax),
    ],
)
def test_a_legend_is_beside_the_data_and_on_the_page(draw):
    ax = draw(new_axes())
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert not box.overlaps(ax.bbox)
    assert ax.figure.bbox.count_contains(box.corners()) == 4


@pytest.mark.parametrize("make", [contract, game])
@pytest.mark.parametrize("name", ["cost", "a", "energy", "type", "users.n", "$x$"])
def test_a_users_name_gets_none_of_the_papers_words(make, name):
    text = name.replace("$", r"\$")
    runs = make({name: [1, 2]}, ["paper", "exact"])
    ax = vf.plot_sweep(runs, ax=new_axes())
    assert (ax.get_xlabel(), legend(ax)) == (text, ["paper", "exact"])
    assert legend(vf.plot_sweep(make({"x": [1, 2], name: [1, 2]}), ax=ax))[-1] == f"{text} = 2"
    runs = make({"x": [1, 2]}, measures=[name])
    assert vf.plot_sweep(runs, name, ax=new_axes()).get_ylabel() == text
    assert text in rows(vf.sweep_to_latex(runs))[0]


def test_each_kind_has_its_own_words_and_defaults():
    ax = vf.plot_sweep(contract({"count[0]": [1, 2]}), ax=new_axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("count of type 1", "Principal's value")
    assert legend(ax) == ["Optimal menu", "One item for all", r"Ours, at \$5 or \$6"]
    runs = game({"cost[2]": [1, 2]}, measures=["value"])
    ax = vf.plot_sweep(runs, ax=new_axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("cost 3", "Utility of platform")
    headers = ["cost 3", "Method", "Utility of platform", "Welfare", "value", "Price of anarchy"]
    assert rows(vf.sweep_to_latex(runs))[0] == headers
    line = vf.plot_sweep(runs, "price of anarchy", ax=new_axes()).lines[0]
    assert list(line.get_ydata()) == pytest.approx([11 / 10, 14 / 13])


LABELS = {"worth": "Worth ($)", "welfare": r"Welfare $W_1$ in \$", OURS: r"Ours, $\beta = 1$"}


def test_labels_are_text_unless_their_dollar_signs_pair_up():
    runs = game({"worth": [1, 2]})
    ax = vf.plot_sweep(runs, "welfare", ax=new_axes(), labels=LABELS)
    ax.figure.draw_without_rendering()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"Worth (\$)", LABELS["welfare"])
    assert legend(ax)[-1] == LABELS[OURS]
    assert rows(vf.sweep_to_latex(runs, "welfare", labels=LABELS)) == [
        ["", r"\multicolumn{3}{c}{Welfare $W_1$ in \$}"],
        ["Worth", "Equilibrium", "Social optimum", LABELS[OURS]],
        [r"(\$)", "", "", ""],
        ["1", "10", "11", "12"],
        ["2", "13", "14", "15"],
    ]


@pytest.mark.parametrize("function", [vf.plot_sweep, vf.sweep_to_latex])
@pytest.mark.parametrize(
    ("labels", "message"),
    [({"wort": "W"}, "Did you mean 'worth'"), (["worth"], "a dict"), ({"worth": 1}, "a dict")],
)
def test_bad_labels(function, labels, message):
    with pytest.raises(vf.ScenarioError, match=message):
        function(game({"worth": [1, 2]}), labels=labels)


def test_methods_side_by_side_keep_their_doubts():
    runs = contract({"x": [1, 2], "same": [7]}, ["cvxpy", "one-item"])
    runs.loc[3, "status"] = "failed"
    latex = vf.sweep_to_latex(runs, "value")
    assert "same: 7." in latex
    assert rows(latex)[2:4] == [["1", "10", "11"], ["2", "12", r"{\textendash}$^a$"]]
    assert "(a) failed" in latex
    assert rows(vf.sweep_to_latex(runs[:2], "value"))[2:] == [["10", "11"]]


@pytest.mark.slow
def test_a_sweeps_tables_compile(tmp_path):
    runs = game({"worth": [1, 2], "kind": ["$a_b", "50%"]}, seeds=2)
    runs["gap"] *= 1e-9
    tables = [vf.sweep_to_latex(runs, x, labels=LABELS) for x in (None, "welfare", "gap")]
    typeset(tmp_path, "".join(tables))


@pytest.mark.parametrize("seeds", [1, 2])
def test_a_sweep_shows_round_off_as_0_and_keeps_small_numbers(seeds):
    runs = game({"k": [1e-28, 1e-9, 1.0]}, ["equilibrium"], seeds=seeds)
    runs["welfare"] = np.repeat([-2e-16, 1e-16, 1.5], seeds)
    runs["regret"] = np.repeat([1e-28, 2e-28, 3e-28], seeds)
    runs["gap"] = np.repeat([1e-9, 1.0, 2.0], seeds)
    latex = vf.sweep_to_latex(runs, ["welfare", "regret", "gap"])
    assert not NOISE.search(latex)
    assert (latex.count("10^{-28}"), latex.count("10^{-9}")) == (4, 2)
    assert list(vf.plot_sweep(runs, "welfare", ax=new_axes()).lines[0].get_ydata()) == [0, 0, 1.5]


@pytest.mark.parametrize("level", [31.2, -1e-9])
def test_a_constant_curve_is_flat(level):
    runs = game({"x": [1, 2, 3]}, ["equilibrium"]).assign(
        welfare=level * (1 + np.arange(3) * 1e-11)
    )
    ax = vf.plot_sweep(runs, "welfare", ax=new_axes())
    assert np.ptp(ax.get_ylim()) == pytest.approx(abs(level) / 10, rel=0.01)


@pytest.mark.parametrize("cost", [(0.7,), (1.3, 1.3, 1.3)])
def test_equal_types_have_no_rent_and_cost_nothing(cost):
    problem = vf.Screening(count=[3, 7, 0.1][: len(cost)], outside=0.0)
    problem.add_term("work", lambda x: -(x**2), weight=cost)
    problem.add_term("pay", lambda x: x)
    problem.maximize(lambda v: v.count @ (4 * cp.log1p(v.work) - v.pay))
    menu = problem.solve()
    assert (menu.information_cost, menu.information_rent, np.abs(menu.options).max()) == (0, 0, 0)
    assert not NOISE.search(f"{menu!r} {menu._repr_html_()} {menu.to_latex()}")


def test_a_type_that_is_shut_out_gets_0():
    problem = vf.Screening([1, 1, 8])
    problem.add_term("work", lambda x: -x, weight=[30, 2, 1])
    problem.add_term("pay", lambda x: x)
    problem.maximize(lambda v: v.count @ (4 * cp.log1p(v.work) - v.pay))
    problem.add_constraint("budget", lambda v: v.count @ v.pay <= 100)
    assert not NOISE.search(repr(problem.solve()))


def test_printed_types_count_from_1_and_indexes_from_0():
    problem = hire(count=[6, 0.5, 4])
    menu = problem.solve()
    assert menu.pooled == ((0, 1),)
    assert "These types share an item: 1, 2." in repr(menu)
    assert [row[0] for row in rows(menu.to_latex("menu"))] == ["type", "1", "2", "3"]
    assert "pools types 1, 2." in vf.validate(problem, only="no-pooling")["no-pooling"].reason


def test_printed_users_count_from_1_and_a_csv_file_from_0(vfec):
    assert vfec("solve", "--save", "a.json", "--users-csv", "a.csv").status == 0
    result = vf.load_result("a.json")
    assert pd.read_csv("a.csv")["id"][0] == 0
    assert [row[0] for row in rows(result.to_latex("users"))[:3]] == ["user", "", "1"]
    bars = vf.solve(four()).plot("purchase", new_axes()).patches
    assert [bar.get_center()[0] for bar in bars] == pytest.approx([1, 2, 3, 4])
