from contextlib import nullcontext

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles.cases import every_solver, scenario
from vfec_cvx.convex import solver as module
from vfec_cvx.convex.solver import Problem, Solver


def projection(limit=0.0):
    x = cp.Variable(3)
    return Problem(cp.Minimize(cp.norm(x - [1, 2, 3])), [x <= limit, cp.sum(x) >= -1]), x


@every_solver
def test_optimal_infeasible_and_unbounded_are_told_apart(solver):
    optimum = Solver(solver).solve(projection()[0])
    assert abs(optimum.value - np.sqrt(14)) <= optimum.error + 1e-12 < 1e-6
    assert Solver(solver).solve(projection(limit=-1.0)[0]) is None
    x = cp.Variable(2)
    with pytest.raises(vf.UnboundedError):
        Solver(solver).solve(Problem(cp.Maximize(x[0]), [x >= 0]))


@every_solver
def test_an_unbounded_logarithm_is_never_optimal(solver):
    with pytest.raises(vf.SolveError):
        Solver(solver).solve(Problem(cp.Maximize(cp.log(cp.Variable()))))


@every_solver
def test_an_iteration_limit_gives_no_answer(solver):
    limit = {"max_iter" if solver == "CLARABEL" else "max_iters": 2}
    with pytest.raises(vf.SolveError, match="passes the checks"):
        vf.respond(scenario("price-hold"), 5, "cvxpy", solver=solver, solver_options=limit)


def test_a_loose_answer_with_status_optimal_is_rejected():
    with pytest.raises(vf.SolveError, match=r"may be off|is broken"):
        Solver("SCS", {"eps_abs": 0.1, "eps_rel": 0.1}).solve(projection()[0])


def test_stale_values_are_not_read_after_an_error(monkeypatch):
    problem, _ = projection()
    Solver().solve(problem)

    def crash(*args, **kwargs):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", crash)
    with pytest.raises(vf.SolveError, match="stopped with an error"):
        Solver().solve(problem)


@pytest.mark.parametrize(("garbage", "is_mended"), [(0.5, True), (1e6, True), (np.nan, False)])
def test_values_that_do_not_fit_the_status_are_mended_or_rejected(monkeypatch, garbage, is_mended):
    solve, game = cp.Problem.solve, scenario("price-hold")

    def spoil(problem, *args, **kwargs):
        solve(problem, *args, **kwargs)
        for x in problem.variables():
            x.save_value(np.full(x.shape, garbage))

    monkeypatch.setattr(cp.Problem, "solve", spoil)
    with nullcontext() if is_mended else pytest.raises(vf.SolveError):
        found = vf.respond(game, 5, "cvxpy").server.utility
        assert found == pytest.approx(vf.respond(game, 5).server.utility, rel=1e-9)


def test_options_do_not_outlive_their_solver():
    problem, _ = projection()
    with pytest.raises(vf.SolveError):
        Solver("CLARABEL", {"max_iter": 1}).solve(problem)
    assert Solver("clarabel").solve(problem).value == pytest.approx(np.sqrt(14))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("CLARABLE", None, "Did you mean 'CLARABEL'"),
        ("SCIPY", None, "cannot solve cone programs"),
        ("CLARABEL", {"tolerance": 1}, "rejects the options"),
    ],
)
def test_an_unusable_solver_is_refused(name, options, message):
    with pytest.raises(vf.ScenarioError, match=message):
        Solver(name, options)


def test_a_missing_ecos_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(module, "_installed", lambda: ["CLARABEL", "SCS"])
    with pytest.raises(vf.ScenarioError, match="pip install ecos"):
        Solver("ECOS")
