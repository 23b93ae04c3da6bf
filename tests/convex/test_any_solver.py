"""Whichever solvers CVXPY finds installed: each one works, or is refused with the cause."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from cvxpy.reductions.solvers.defines import INSTALLED_SOLVERS, SOLVER_MAP_CONIC

import vfec_cvx as vf
from oracles.cases import extended, known_optima, scenario
from vfec_cvx.convex import polish, residuals
from vfec_cvx.convex import solver as module
from vfec_cvx.convex.program import OBJECTIVE, Program
from vfec_cvx.convex.solver import Problem, Solver

GAME = scenario("price-hold", {"fleet.capacitance": 10})
GENERAL = {"users.alpha": 0.5, "server.energy_exponent": 3, "fleet.energy_exponent": 3}
OTHERS = [name for name in INSTALLED_SOLVERS if name not in ("CLARABEL", "ECOS", "SCS")]
CONIC = [name for name in OTHERS if module._takes(name, cp.SOC)]


@pytest.fixture(params=CONIC)
def solver(request):
    try:
        return Solver(request.param).name
    except vf.ScenarioError as error:
        if "does not run" not in str(error):
            raise
        pytest.skip(str(error))


def assert_certified(outcome, utility):
    assert outcome.converged
    assert outcome.lower_bound * (1 - 1e-6) <= utility <= outcome.upper_bound * (1 + 1e-6)


@pytest.mark.parametrize("name", [name for name in OTHERS if name not in CONIC])
def test_a_solver_without_cones_is_refused_everywhere(name, vfec):
    cause = f"{name} cannot solve cone programs .* These can: .*CLARABEL"
    for call in (
        lambda: vf.solve(GAME, "cvxpy", solver=name),
        lambda: vf.respond(GAME, 5, "cvxpy", solver=name),
        lambda: vf.validate(GAME, ["CLARABEL", name]),
        lambda: vf.Model(GAME).true_intervals(name),
        lambda: vf.solve_slots([GAME, GAME], method="cvxpy", solver=name),
    ):
        with pytest.raises(vf.ScenarioError, match=cause):
            call()
    for command in ("validate", "solve --method cvxpy", "search lemma-9"):
        run = vfec(*command.split(), "--solver", name)
        assert (run.status, run.out) == (2, "")
        assert f"{name} cannot solve cone programs" in run.err


@pytest.mark.parametrize("changes", [{}, GENERAL], ids=["paper", "general"])
def test_the_optimum_and_a_reply_are_the_exact_ones(solver, changes):
    case = GAME.replace(changes)
    assert_certified(vf.solve(case, "cvxpy", solver=solver, gap=1e-3), vf.solve(case).rsu.utility)
    reply = vf.respond(case, 5, "cvxpy", solver=solver)
    assert reply.server.utility == pytest.approx(vf.respond(case, 5).server.utility, rel=1e-6)


def test_a_budget_is_certified_with_or_without_a_dual(solver):
    (known,) = (x for x in known_optima("mixed-0") if x["kind"] == "budget")
    model = extended("mixed-0", **known)
    outcome = model.solve(solver)
    assert_certified(outcome, known["rsu_utility"])
    dual = outcome.constraints["rsu"]["budget"].dual
    assert (dual is None) == (f"{solver} gives no duals." in outcome.notes)
    if dual is not None:
        assert dual == pytest.approx(model.solve().constraints["rsu"]["budget"].dual, rel=0.02)


def test_an_exponential_cost_solves_or_is_named(solver):
    model = vf.Model(GAME)
    model.server.add_cost("heat", lambda v: cp.exp(v.own))
    if cp.ExpCone in SOLVER_MAP_CONIC[solver].SUPPORTED_CONSTRAINTS:
        assert_certified(model.solve(solver), model.solve(gap=1e-6).rsu.utility)
    else:
        with pytest.raises(vf.ModelError, match=f"'heat' needs exponential cones, which {solver}"):
            model.solve(solver)


def test_the_verdicts_are_clarabels(solver):
    report = vf.validate(GAME, ["CLARABEL", solver])
    assert report.problems == ()
    assert report.solvers[1].verdicts == report.solvers[0].verdicts


def test_intervals_and_slots_are_the_exact_ones(solver):
    served = [row.served for row in vf.Model(GAME).true_intervals(solver)]
    assert served == [row.served for row in vf.true_intervals(GAME)]
    slots = [GAME, scenario("thresholds", {"fleet.capacitance": 10})]
    plan = vf.solve_slots(slots, method="cvxpy", solver=solver, gap=1e-2)
    assert plan.converged
    assert plan.utility * (1 - 1e-6) <= vf.solve_slots(slots).utility <= plan.upper_bound


@pytest.fixture
def stranger(monkeypatch):
    """Make SCS a solver that we know nothing about, with a fault in each of its solves."""

    def install(fault):
        solve = SCS.solve_via_data
        for place in (module, residuals):
            monkeypatch.setattr(place, "READABLE", set())
        monkeypatch.setattr(SCS, "solve_via_data", lambda *args: fault(solve(*args)))

    return install


def licence_for(size, error=RuntimeError):
    def check(answer):
        if len(answer["x"]) > size:
            raise error("Too many columns for this licence")
        return answer

    return check


@pytest.mark.parametrize(
    ("size", "message"),
    [(0, "SCS does not run: Too many columns"), (10, "SCS declines .* Too many columns")],
)
def test_a_licence_is_named_as_the_cause(stranger, size, message):
    stranger(licence_for(size))
    with pytest.raises(vf.ScenarioError, match=message):
        vf.solve(vf.paper_scenario(n_users=6), "cvxpy", solver="SCS", max_solves=100)


def test_a_stack_too_large_for_the_licence_is_solved_piecemeal(stranger):
    case = vf.paper_scenario(n_users=30)
    stranger(licence_for(20))
    reply = vf.respond(case, 13, "cvxpy", solver="SCS")
    assert reply.server.utility == pytest.approx(vf.respond(case, 13).server.utility, rel=1e-6)


def test_a_limit_that_the_solver_hides_is_suggested(stranger):
    stranger(licence_for(10, cp.SolverError))
    outcome = vf.Model(vf.paper_scenario(n_users=6)).solve("SCS", max_solves=12)
    assert not outcome.converged
    assert any("licence may limit" in note for note in outcome.notes)


def test_infeasibility_is_found_for_a_solver_that_cannot_tell_it(stranger):
    def stalls(answer):
        if answer["info"]["status"] != "solved":
            raise cp.SolverError
        return answer

    stranger(stalls)
    x = cp.Variable(2)
    assert Solver("SCS").solve(Problem(cp.Minimize(cp.norm(x)), [x <= 1, cp.sum(x) == 3])) is None
    with pytest.raises(vf.SolveError, match="stopped with an error"):  # unbounded, so feasible
        Solver("SCS").solve(Problem(cp.Minimize(x[0]), [x <= 1]))


def test_an_unpolished_answer_under_loose_options_is_not_believed(stranger, monkeypatch):
    stranger(lambda answer: answer)
    monkeypatch.setattr(polish, "STEPS", 1)  # enough to see that a point is feasible, but no more
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.sqrt(x) - x / 3)), [x <= 9])
    loose = Solver("SCS", {"eps_abs": 0.1, "eps_rel": 0.1})
    (found,) = Program(problem, loose).solve({}, {x: np.ones((1, 2))})
    assert isinstance(found, vf.SolveError)
    assert loose.solve(Problem(problem.objective, problem.constraints)).error > OBJECTIVE
