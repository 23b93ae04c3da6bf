import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles import brute_force
from oracles.cases import CASES, SOLVERS, extended, known_optima, scenario

# The campaign `known`, which is run by hand, has every case on every solver.
RUNS = [(name, "CLARABEL") for name in list(CASES)[::2]]
RUNS += [(name, solver) for name in ("hold-up", "mixed-0", "tied-4") for solver in SOLVERS[1:]]


def assert_certifies(outcome, known):
    assert outcome.converged
    assert outcome.gap <= 1e-4
    assert outcome.rsu.utility == pytest.approx(known, rel=2e-4)
    assert outcome.lower_bound * (1 - 1e-5) <= known <= outcome.upper_bound * (1 + 1e-6)


@pytest.mark.parametrize(("name", "solver"), RUNS)
def test_known_optima(name, solver):
    for known in known_optima(name):
        assert_certifies(extended(name, **known).solve(solver), known["rsu_utility"])


def small():
    users = {"users.deadline": [0.8, 1, 1.5, 2.5], "users.n": 4}
    fleet = {
        "fleet.stay": [1, 2],
        "fleet.count": [6, 4],
        "fleet.capacitance": 1,
        "fleet.capacity": 3,
    }
    return scenario("thresholds", users | fleet)


def with_cloud(model, price):
    cloud = cp.Variable(nonneg=True, name="cloud")
    model.server.remove_constraint("market clears")
    model.server.add_constraint("supply", lambda v: v.own + v.bought + cloud == v.demand)
    model.server.add_cost("cloud bill", lambda v: price * cloud)


COOKBOOK = {
    "served": (
        lambda m: m.server.add_constraint("rule", lambda v: v.served >= 4),
        {"server": {"allowed": lambda price, served, least: served >= 4}},
    ),
    "latency": (
        lambda m: m.server.add_constraint("rule", lambda v: v.user_freq >= 3),
        {"server": {"allowed": lambda price, served, least: least >= 3}},
    ),
    "cloud": (lambda m: with_cloud(m, 9), {"server": {"cloud": 9}}),
    "reservation": (
        lambda m: m.rsu.add_constraint("rule", lambda v: v.vehicle_utility >= 2),
        {"contract": {"reservation": 2}},
    ),
    "first best": (
        lambda m: m.rsu.remove_constraint("incentive compatibility"),
        {"contract": {"first_best": True}},
    ),
    "budget": (lambda m: m.rsu.add_constraint("rule", lambda v: v.total_rent <= 1), {"budget": 1}),
}


@pytest.mark.parametrize("name", COOKBOOK)
def test_extensions_against_brute_force(name):
    extend, rules = COOKBOOK[name]
    model = vf.Model(small())
    extend(model)
    outcome = model.solve()
    known = brute_force.rsu_optimum(small(), np.geomspace(2, 200, 90), **rules)
    assert outcome.rsu.utility == pytest.approx(known, rel=2e-4)
    assert known != pytest.approx(vf.solve(small()).rsu.utility, rel=1e-3)
    assert vf.audit(model, outcome).faults == ()


def test_an_indifferent_server_splits_its_order_as_the_rsu_likes():
    model = vf.Model(small())
    with_cloud(model, 2)
    outcome = model.solve()
    marginal_cost = outcome.constraints["rsu"]["supply"].dual
    assert (outcome.rsu.price, marginal_cost) == pytest.approx((2, 2), rel=2e-3)
    assert outcome.variables["server"]["cloud"] > 1
    assert vf.audit(model, outcome).faults == ()


@pytest.mark.parametrize("price", [5, np.pi])
def test_a_constraint_may_fix_the_price(price):
    model = vf.Model(small())
    model.rsu.add_constraint("fixed", lambda v: v.price == price)
    order = vf.respond(small(), price).server.bought
    assert_certifies(model.solve(), price * order - brute_force.total_rent(small(), order))


def test_a_subsidy_that_outweighs_low_prices_only_shifts_them():
    model = vf.Model(small())
    model.server.add_cost("subsidy", lambda v: -4 * v.bought)
    outcome = model.solve()
    unsubsidised = vf.respond(small(), outcome.rsu.price * (1 - 1e-6) - 4).server
    assert outcome.converged
    assert outcome.server.bought == pytest.approx(unsubsidised.bought, rel=1e-4)


@pytest.mark.parametrize("limit", [{"max_solves": 12}, {"time_limit": 0}])
def test_a_limit_gives_the_best_so_far(limit):
    s = scenario("paper-0")
    outcome = vf.solve(s, "cvxpy", **limit)
    assert not outcome.converged
    assert "limit" in outcome.notes[0]
    assert outcome.lower_bound < vf.solve(s).rsu.utility <= outcome.upper_bound
    assert vf.audit(s, outcome).broken == ()


def test_a_limit_on_solves_counts_the_sets_at_one_price_as_one():
    assert vf.solve(vf.paper_scenario(n_users=1000), "cvxpy", max_solves=40).converged


def test_progress_shows_the_gap_closing():
    seen = []
    vf.solve(scenario("mixed-0"), "cvxpy", progress=lambda *step: seen.append(step))
    done = [step[1] for step in seen]
    assert done == sorted(done)
    assert (done[0], done[-1]) == (pytest.approx(0, abs=0.2), 1)


def test_earlier_solves_leave_no_trace():
    model = extended("mixed-0", "carbon", 0.3)
    first = model.solve().to_dict()
    model.solve("SCS", gap=0.1)
    model.respond(3)
    assert model.solve().to_dict() == first


@pytest.mark.parametrize("kind", [None, "budget"])
def test_poor_guesses_cost_time_but_leave_the_bounds_true(monkeypatch, kind):
    rng = np.random.default_rng(0)

    def anywhere(cell, *_):
        return rng.uniform(cell.c_low, min(cell.c_high, 10 * cell.c_low + 50))

    monkeypatch.setattr("vfec_cvx.certify.guesses.price_to_try", anywhere)
    monkeypatch.setattr("vfec_cvx.certify.guesses.near_peak", anywhere)
    known = next(x for x in known_optima("mixed-0") if x["kind"] == kind)
    outcome = extended("mixed-0", **known).solve(gap=1e-2)
    assert outcome.converged
    assert outcome.lower_bound * (1 - 1e-6) <= known["rsu_utility"] <= outcome.upper_bound


def crash(problem):
    raise cp.SolverError


def scramble(problem):
    for variable in problem.variables():
        if variable.value is not None:
            variable.save_value(variable.value * 0.7)


def lie(problem):
    problem._status = cp.INFEASIBLE


@pytest.mark.parametrize("fault", [crash, scramble, lie])
@pytest.mark.parametrize(
    "spell", [range(9, 12), range(9, 60), range(20, 10**6), range(9, 10**6, 2)]
)
@pytest.mark.slow
def test_a_faulty_solver_never_yields_a_false_certificate(monkeypatch, fault, spell):
    known = known_optima("mixed-0")[4]
    solve, calls = cp.Problem.solve, iter(range(10**6))

    def faulty(problem, *args, **kwargs):
        solve(problem, *args, **kwargs)
        if next(calls) in spell:
            fault(problem)

    monkeypatch.setattr(cp.Problem, "solve", faulty)
    outcome = extended("mixed-0", **known).solve(max_solves=250)
    assert outcome.lower_bound <= known["rsu_utility"] * (1 + 1e-6)
    assert outcome.upper_bound >= known["rsu_utility"] * (1 - 1e-6)
    assert outcome.converged == (outcome.gap <= 1e-4)
    assert outcome.converged or len(spell) > 3


@pytest.mark.parametrize(("capacity", "most_own"), [(2 - 1e-7, 1e3), (10, 2 - 1e-7), (10, 1.999)])
def test_a_tiny_shortfall_is_still_held_up_under_added_rules(capacity, most_own):
    model = vf.Model(scenario("hold-up", {"server.capacity": capacity}))
    model.server.add_constraint("rule", lambda v: v.own <= most_own)
    known = vf.solve(scenario("hold-up", {"server.capacity": min(capacity, most_own)})).rsu.utility
    outcome = model.solve()
    assert outcome.upper_bound >= known * (1 - 1e-6)
    assert outcome.converged
    assert outcome.rsu.utility == pytest.approx(known, rel=2e-4)
