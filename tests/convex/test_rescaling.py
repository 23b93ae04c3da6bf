"""The rescaling pass preserves optima and duals, in whatever units a problem is written."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles.cases import SOLVERS
from oracles.random_rules import ATOMS
from tests.strategies import seeds
from vfec_cvx.convex.cones import Rescaled
from vfec_cvx.convex.program import Program
from vfec_cvx.convex.solver import Solver

pytestmark = pytest.mark.filterwarnings("ignore:Power atom")
atoms = st.sampled_from(list(ATOMS))


def problem_in(units, seed, atom):
    """One random problem, with its variables, its two rows and its money in these units."""
    rng, x = np.random.default_rng(seed), cp.Variable(3)
    near_one, (first, second, money) = x / units[:3], units[3:]
    cost = cp.sum(ATOMS[atom](near_one)) + cp.sum_squares(near_one)
    rows = [
        first * (rng.uniform(0.5, 2, 3) @ near_one) <= first * rng.uniform(1, 4),
        second * (near_one[0] - near_one[1]) == second * rng.uniform(-0.2, 0.2),
        x >= 0.05 * units[:3],
    ]
    return cp.Problem(cp.Maximize(money * (rng.uniform(2, 9, 3) @ near_one - cost)), rows), x


def by_bare_cvxpy(seed, atom):
    problem, x = problem_in(np.ones(6), seed, atom)
    problem.solve("CLARABEL")
    return problem.value, x.value, [float(row.dual_value) for row in problem.constraints[:2]]


@settings(max_examples=40)
@given(seeds, atoms, st.sampled_from(SOLVERS))
def test_optima_and_duals_survive_any_units(seed, atom, solver):
    value, point, duals = by_bare_cvxpy(seed, atom)
    units = 10 ** np.random.default_rng(seed).uniform(-12, 12, 6)
    problem, x = problem_in(units, seed, atom)
    (found,) = Program(problem, Solver(solver)).solve({}, {x: 3 * units[None, :3]})
    assert found.value / units[5] == pytest.approx(value, rel=1e-6, abs=1e-6)
    assert found.of(x) / units[:3] == pytest.approx(point, abs=1e-3)
    converted = [
        found.dual(row) * units[3 + i] / units[5] for i, row in enumerate(problem.constraints[:2])
    ]
    assert converted == pytest.approx(duals, abs=3e-3, rel=3e-3)


@settings(max_examples=20)
@given(seeds, atoms)
def test_the_plain_rescaled_problem_has_the_same_optimum(seed, atom):
    value, point, _ = by_bare_cvxpy(seed, atom)
    units = 10 ** np.random.default_rng(seed).uniform(-12, 12, 6)
    problem, x = problem_in(units, seed, atom)
    rescaled = Rescaled(problem, {x: units[None, :3]}, None, ())
    rescaled.problem.solve("CLARABEL")
    assert rescaled.utility.value / units[5] == pytest.approx(value, rel=1e-5, abs=1e-5)
    assert rescaled.expression(x).value / units[:3] == pytest.approx(point, abs=3e-3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("exponent", [2, 3, 1.5, np.e, 1.013])
def test_a_stack_is_solved_to_round_off_with_the_exact_exponent(solver, exponent):
    price, x, prices = cp.Parameter(), cp.Variable(), np.geomspace(0.5, 2, 5)
    utility = price * x - cp.power(x, exponent, approx=False) / exponent
    best = prices ** (1 / (exponent - 1))
    backend = Solver(solver)
    found = Program(cp.Problem(cp.Maximize(utility)), backend).solve(
        {price: prices}, {x: 1.5 * best}
    )
    assert [float(solution.of(x)) for solution in found] == pytest.approx(best, rel=1e-9)
    assert backend.solves < len(prices)


def test_an_infeasible_instance_costs_only_its_own_stack():
    """The ranges do not show it: each sum can be met alone."""
    least, x, leasts = cp.Parameter(), cp.Variable(2), np.linspace(1, 2, 2000)
    leasts[700] = 5
    rows = [x[0] - x[1] >= least, x[0] - x[1] <= 3]
    backend = Solver()
    program = Program(cp.Problem(cp.Minimize(cp.sum_squares(x)), rows), backend)
    found = program.solve({least: leasts}, {x: np.ones((2000, 2))})
    assert found.pop(700) is None
    assert [one.value for one in found] == pytest.approx(np.delete(leasts, 700) ** 2 / 2, rel=1e-9)
    assert 100 < backend.solves < 500
