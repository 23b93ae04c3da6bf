"""A contract on its own: its menu, its lemmas, and the search for a counterexample."""

import copy
import pickle
from dataclasses import replace

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest
from matplotlib.figure import Figure

import vfec_cvx as vf
from oracles import cases, random_contracts
from oracles.cases import LAWS, every_solver
from tests.faults.inputs import hire

POOLING = [10, 1, 10]


def textbook(problem):
    terms = [["work", -1, 2, problem.weight["work"]], ["pay", 1, 1, 1]]
    principal = [["work", 4, 0.5], ["pay", -1, 1]]
    case = {"count": problem.count, "terms": terms, "principal": principal}
    return random_contracts.textbook_menu(case)


def verdicts(problem, **options):
    return {claim.id: claim.verdict for claim in vf.validate(problem, **options).claims}


@every_solver
@pytest.mark.parametrize("case", LAWS["contracts"], ids=lambda case: case["name"])
def test_the_known_contracts(case, solver):
    assert cases.contract(case).solve(solver).value == pytest.approx(case["value"], rel=1e-6)


@pytest.mark.parametrize("seed", [*range(18), 136, 244, 418])
@pytest.mark.slow
def test_a_slice_of_the_campaign(seed):
    assert random_contracts.faults(seed) == []


def test_a_menu_explains_itself():
    menu = hire(POOLING).solve()
    assert menu.pooled == ((0, 1),)
    assert menu.ir_binds.tolist() == [True, False, False]
    assert menu.ic_binds == ((1,), (0,), (0, 1))
    known = sum(n * 3 * k ** (-1 / 3) for n, k in zip(POOLING, (3, 2, 1), strict=True))
    assert menu.first_best == pytest.approx(known)
    assert menu.information_cost == pytest.approx(known - menu.value)
    assert menu.information_rent == pytest.approx(POOLING @ menu.utility)
    assert "These types share an item: 1, 2." in repr(menu)
    assert hire(POOLING).written.solve() == pytest.approx(menu.value, rel=1e-6)
    lines = menu.plot(ax=Figure().subplots()).lines
    assert lines[4].get_ydata().max() == pytest.approx(menu.utility[2])


def test_a_dual_is_the_gain_from_a_larger_budget():
    def under(budget):
        problem = hire()
        problem.add_constraint("budget", lambda v: v.count @ v.pay <= budget)
        return problem.solve()

    gain = (under(5.001).value - under(4.999).value) / 0.002
    assert under(5).constraints["budget"].dual == pytest.approx(gain, rel=1e-5)


def test_results_are_saved_and_shown(vfec):
    problem = hire(POOLING, group=["=a", "=a", "b"])
    for result in (problem.solve(), vf.validate(problem)):
        result.save("a.json")
        assert vf.load_result("a.json").to_dict() == result.to_dict()
        assert vfec("show", "a.json", "--plot", "a.png", "--latex", "a.tex").status == 0
        assert "work & pay" in result.to_latex()
        assert "<table" in result._repr_html_()


def test_a_copy_is_a_problem_of_its_own():
    problem = hire()
    for twin in (copy.copy(problem), pickle.loads(cloudpickle.dumps(problem))):
        twin.remove_constraint("incentive compatibility")
        assert twin.solve().value == pytest.approx(problem.solve().first_best)
    assert problem.replace({"count[1]": 1}).count.tolist() == [6, 1, 4]


def test_the_lemmas():
    assert set(verdicts(hire()).values()) == {"holds"}
    assert verdicts(hire(POOLING))["no-pooling"] == "fails"
    assert verdicts(hire(outside=[0, 0, 5]))["lowest-ir"] == "fails"
    capped = hire(may_take=[[1, 0, 1], [0, 1, 0], [1, 0, 1]])
    assert verdicts(capped)["local-ic"] == "fails"
    apart = hire(outside=[5, 0, 0], may_take=np.eye(3))
    assert verdicts(apart)["monotone"] == "fails"  # the worst type is paid the most
    unordered = hire()
    unordered.add_term("data", lambda x: -x, weight=[1, 3, 2])
    assert set(verdicts(unordered).values()) == {"not applicable"}


def test_a_wrong_menu_is_told_what_is_wrong():
    def reason(problem, menu):
        return vf.validate(problem, solution=vf.Solution(menu=menu))["solution-menu"].reason

    assert reason(hire(), textbook) == ""
    assert "would rather take item" in reason(hire(POOLING), textbook)
    assert "would rather decline" in reason(hire(), lambda _: {"work": 1, "pay": 2})
    assert "The principal loses" in reason(hire(), lambda _: {"work": 1, "pay": 3})
    assert "lacks 'pay'" in reason(hire(), lambda _: {"work": 1})


def test_plain_cvxpy_objects_to_a_menu_that_is_too_low(monkeypatch):
    honest = vf.Screening._menu
    monkeypatch.setattr(vf.Screening, "_menu", lambda *a: replace(honest(*a), value=1.0))
    assert "Plain CVXPY" in vf.validate(hire(), only="monotone").problems[0]


@pytest.mark.parametrize("claim", ["no-pooling", "solution-menu"])
@pytest.mark.slow
def test_a_search_finds_a_small_problem_that_pools(claim):
    problem = hire([5] * 4, [4, 3, 2, 1])
    solution = vf.Solution(menu=textbook) if claim == "solution-menu" else None
    found = vf.search(claim, around=problem, solution=solution, trials=50)
    assert len(found.scenario["count"]) == 3
    assert problem.replace(found.scenario).solve().pooled


def test_a_search_keeps_to_its_ranges():
    found = vf.search("no-pooling", around=hire(), vary={"count[1]": (0.1, 6)}, trials=50)
    assert list(found.scenario) == ["count[1]"]
    assert 0.1 <= found.scenario["count[1]"] <= 6
    assert not vf.search("no-pooling", around=hire(), vary={"count": (5, 6)}, trials=5).found


def test_a_sweep(tmp_path):
    def extend(problem, budget):
        problem.add_constraint("budget", lambda v: v.count @ v.pay <= budget)

    vary = {"count[1]": [0.5, 5], "extend.budget": [3, 100]}
    options = {"extend": extend, "measures": {"top": lambda menu: menu.items["work"][2]}}
    runs = vf.sweep(hire(), vary, out=tmp_path / "a.csv", jobs=1, **options)
    assert runs["pooled"].tolist() == [2, 2, 0, 0]
    assert runs[["value", "top"]].iloc[3].tolist() == pytest.approx([hire().solve().value, 1])
    assert vf.sweep(hire(), vary, out=tmp_path / "a.csv", **options).equals(runs)
    with pytest.raises(vf.ScenarioError, match="holds another sweep"):
        vf.sweep(hire(cost=(3, 2, 0.5)), vary, out=tmp_path / "a.csv", **options)
    assert vf.plot_sweep(runs, ax=Figure().subplots()).get_xlabel() == "count of type 2"
    assert "count of type 2 & budget & Principal's value" in vf.sweep_to_latex(runs)


def changed(change):
    problem = hire()
    change(problem)
    return problem.solve()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.add_term("data", lambda x: x**2), "term of 'data' is not concave"),
        (lambda p: p.add_term("data", np.sqrt), "term of 'data'.*cp.sqrt"),
        (lambda p: p.add_term("data", cp.sqrt, [1, -1, 1]), "'data' is negative for type 2"),
        (lambda p: p.add_term("data", cp.sqrt, [1, 1]), "'data' has 2 values, but 3"),
        (lambda p: p.add_term("data", cp.cumsum), "mixes the items"),
        (
            lambda p: p.add_term("data", cp.sqrt, least=np.ones(3)),
            "least of 'data' must be a number",
        ),
        (lambda p: p.add_term("my pay", cp.sqrt), "cannot name a coordinate"),
        (lambda p: p.maximize(lambda v: cp.sum(v.work**2)), "objective.*not concave"),
        (lambda p: p.maximize(lambda v: v.work), "objective must return one"),
        (lambda p: p.maximize(lambda v: cp.sum(v.wrk)), "Did you mean 'work'"),
        (lambda p: vf.Screening([1, 2]).solve(), "add_term"),
        (lambda p: vf.Screening([1, -2]), r"count\[1\] must be at least 0"),
        (lambda p: vf.Screening([1, 2], group=["a"]), "group has 1 labels"),
        (lambda p: vf.Screening([1, 2], may_take=[[1, 1], [1, 0]]), "its own item"),
        (lambda p: p.replace({"weight.wrk": 1}), "Did you mean 'weight.work'"),
        (lambda p: vf.solve(p), r"problem.solve\(\)"),
        (lambda p: vf.sweep(p, {"count[0]": [1, 2]}, seeds=3), "seeds has no effect"),
        (lambda p: vf.sweep(p, 5), "vary must be a dict"),
        (lambda p: p.solve().plot(types=9), "past the limit"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(vf.ScenarioError, match=message):
        changed(call)


def test_a_problem_without_an_objective():
    problem = vf.Screening([1, 2])
    problem.add_term("pay", lambda x: x)
    with pytest.raises(vf.ModelError, match="no objective"):
        problem.solve()


def test_a_count_that_the_objective_would_not_see_is_refused():
    problem = hire()
    problem.maximize(lambda v: np.array([6, 5, 4]) @ (4 * cp.sqrt(v.work) - v.pay))
    with pytest.raises(vf.ModelError, match=r"does not read `v\.count`"):
        vf.sweep(problem, {"count[0]": [1, 2]})


def test_an_infeasible_problem_names_just_the_constraints_in_conflict():
    problem = hire()
    problem.add_constraint("cap", lambda v: v.work <= 9)
    problem.add_constraint("quota", lambda v: v.work >= 1)
    problem.add_constraint("budget", lambda v: v.pay <= 1)
    names = "'quota' together with 'budget' together with 'individual rationality',"
    with pytest.raises(vf.SolveError, match=names):
        problem.solve()


@pytest.mark.parametrize("gain", [lambda x: x, cp.log1p])
def test_an_unbounded_problem_names_the_coordinate(gain):
    problem = hire()
    problem.add_term("data", lambda x: 0 * x)
    problem.add_cost("data", lambda v: -cp.sum(gain(v.data)))
    with pytest.raises(vf.UnboundedError, match="ever more of 'data'\\."):
        problem.solve()


def test_a_relaxation_that_is_not_tight_is_no_menu():
    """The relaxation would let the second type take the good's value without the first's envy."""
    problem = vf.Screening([1, 1])
    problem.add_term("good", cp.sqrt)
    problem.maximize(lambda v: -cp.sum_squares(v.good - np.array([1, 4])))
    with pytest.raises(vf.SolveError, match="term of 'good' stays slack"):
        problem.solve()


@every_solver
def test_many_similar_types_have_the_menu_and_the_duals_of_few(solver):
    """Past a few hundred incentive constraints, it starts with some and with sums of others."""
    rng = np.random.default_rng(0)
    count, cost = rng.uniform(1, 9, 30), np.sort(rng.uniform(1, 2, 30))[::-1]
    problem = hire(count, cost)
    menu, written = problem.solve(solver), problem.written
    assert menu.value == pytest.approx(written.solve("CLARABEL"), rel=1e-6)
    assert menu.pooled
    ir, ic = (menu.constraints[x].dual for x in problem.constraints)
    assert ir + ic.sum(axis=1) - ic.sum(axis=0) == pytest.approx(count)  # stationary in the pay
    assert hire(rng.uniform(1, 9, 600), np.linspace(1.001, 1, 600)).solve().pooled
