"""Contracts whose size the first guess misses, or whose optimum is not one point."""

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles import odd_contracts
from oracles.cases import every_solver


def hiring(term=lambda x: -(x**2), cost=(3, 2, 1), count=(6, 5, 4), **options):
    problem = vf.Screening(count, **options)
    problem.add_term("work", term, weight=cost)
    problem.add_term("pay", lambda x: x)
    problem.maximize(lambda v: v.count @ (4 * cp.sqrt(v.work) - v.pay))
    return problem


@pytest.mark.parametrize("seed", [3, 9, 27, 33, 37, 77, 404, 430, 501, 634, 701, 720, 769])
@pytest.mark.slow
def test_a_slice_of_the_campaign(seed):
    assert not odd_contracts.faults(seed)


@every_solver
def test_work_that_is_free_up_to_a_point(solver):
    menu = hiring(lambda x: -cp.pos(x - 1)).solve(solver)
    assert menu.value == pytest.approx(64)
    assert menu.items["work"] == pytest.approx([1, 1, 4], rel=1e-5)


def test_a_menu_that_shuts_out_the_mean_type():
    problem = hiring(lambda x: -x, (5, 4, 1), (1, 1, 1))
    problem.maximize(lambda v: v.count @ (3 * cp.log(1 + v.work) - v.pay))
    assert problem.solve().value == pytest.approx(3 * np.log(3) - 2)


def test_pay_that_cancels_in_a_welfare_is_no_more_than_needed():
    problem = hiring()
    problem.maximize(lambda v: v.count @ (4 * cp.sqrt(v.work) - v.pay + v.utility))
    report = vf.validate(problem)
    assert report.menu.items["work"] == pytest.approx(np.array([3, 2, 1]) ** (-2 / 3))
    assert report.menu.utility.min() == pytest.approx(0, abs=1e-3)
    assert report.menu.information_cost == pytest.approx(0, abs=1e-9)
    assert "more of 'pay'" in report.menu.notes[0]
    assert report["no-pooling"].verdict == "holds"


def test_an_array_in_a_term_may_differ_only_between_groups():
    def term(x):
        return -cp.multiply(np.array([3, 3, 1]), x**2)

    with pytest.raises(vf.ModelError, match="weight="):
        hiring(term, 1)
    menus = (
        hiring(*x, group=["a", "a", "b"]).solve()
        for x in [(term, 1), (lambda x: -(x**2), (3, 3, 1))]
    )
    assert next(menus).value == pytest.approx(next(menus).value)


@pytest.mark.parametrize("count", [(6, 0, 4), (6, 5, 0)])
def test_the_lemmas_with_a_type_without_members(count):
    assert vf.validate(hiring(count=count))["lowest-ir"].verdict == "holds"


def test_a_budget_of_nothing_is_refused_by_name():
    problem = hiring()
    problem.add_constraint("budget", lambda v: v.count @ v.pay <= 0)
    with pytest.raises(vf.SolveError, match="budget of 0"):
        problem.solve()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hiring(lambda x: -cp.Parameter(value=2.0) * x**2), "nonneg=True"),
        (lambda: hiring().maximize(lambda v: cp.Maximize(cp.sum(v.work))), "expression itself"),
        (lambda: vf.sweep(hiring(), {"count[3]": [1]}), r"\[0\] to \[2\]"),
    ],
)
def test_a_slip_is_named(call, message):
    with pytest.raises(vf.ScenarioError, match=message):
        call()
