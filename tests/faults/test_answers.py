"""Each answer meets the problem as it was written, and `converged` means proved."""

import sys
import time

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles import delay_contracts, odd_contracts, whole_number_games
from oracles.cases import every_solver
from oracles.whole_number_games import Tasks
from tests.faults.inputs import alone, four, with_law

LAWS = vf.utilities.__all__


@every_solver
def test_a_contract_with_a_cost_of_delay(solver):
    problem = vf.Screening([1, 1])
    problem.add_term("work", lambda x: -(x**2), weight=[2, 1])
    problem.add_term("pay", lambda x: x)
    problem.maximize(lambda v: -v.count @ (cp.inv_pos(v.work) + v.pay))
    work = np.array([6.0, 2.0]) ** (-1 / 3)
    formula = {"work": work, "pay": np.cumsum([2, 1] * np.diff(work**2, prepend=0))}
    report = vf.validate(problem, solver, solution=vf.Solution(menu=lambda _: formula))
    assert report.menu.value == pytest.approx(-4.615562, rel=1e-6)
    assert report["solution-menu"].verdict == "holds"


@every_solver
def test_the_first_best_of_a_contract_with_a_delay(solver):
    theta = np.linspace(0.3, 0.9, 7)
    problem = vf.Screening(np.full(7, 1 / 7))
    problem.add_term("f", lambda x: -0.04 * x**2)
    problem.add_term("pay", cp.log1p, weight=theta)
    problem.maximize(lambda v: (v.count * theta) @ (0.8 - 0.4 * cp.inv_pos(v.f) - v.pay))
    problem.add_constraint("cap", lambda v: v.f <= 3)
    assert problem.solve(solver).first_best == pytest.approx(0.228198, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(13), 18, 19, 31, 42, 76, 116, 174, 491, 624])
def test_a_slice_of_the_contracts_with_delays(seed):
    assert not delay_contracts.faults(seed)


@pytest.mark.parametrize("seed", [46, 79, 158, 273])
def test_a_pay_that_the_objective_hardly_sees(seed):
    assert not odd_contracts.faults(seed)


@pytest.mark.skipif("ECOS" not in cp.installed_solvers(), reason="ECOS is not installed")
@pytest.mark.parametrize("seed", [344, 585])
def test_a_rough_answer_pays_no_more_than_is_needed(seed):
    assert not delay_contracts.faults(seed, "ECOS")


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("pricing", ["uniform", pytest.param("per-user", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "option",
    [{"users.min_purchase": 6}, {"users.deadline": 0.5, "users.enforce_deadline": True}],
    ids=["min_purchase", "deadline"],
)
def test_the_users_limits_hold_under_every_law(name, pricing, option):
    scenario = vf.paper_scenario(4).replace(option)
    sizes = {"all_or_nothing": [[2, 7, 9, 12]], "rational": [20], "quadratic": [30]}
    model = with_law(scenario, getattr(vf.utilities, name)(*sizes.get(name, ())), pricing)
    users = model.respond(0.01).users
    assert users.offloads.any()
    assert (users.freq >= scenario.users.min_purchase * (1 - 1e-9))[users.offloads].all()
    if scenario.users.enforce_deadline:
        assert users.latency[users.offloads].max() <= 0.5 * (1 + 1e-9)


def test_the_audit_holds_an_outcome_to_the_users_limits():
    free = with_law(vf.paper_scenario(4), vf.utilities.delay())
    limited = free.with_scenario(free.scenario.replace({"users.min_purchase": 6}))
    assert "faster than local" in vf.audit(limited, free.solve()).broken


@pytest.mark.parametrize("name", [name for name in LAWS if name != "paper"])
def test_an_alpha_that_a_law_would_ignore_is_refused(name):
    scenario = vf.paper_scenario(4).replace({"users.alpha": 0.5})
    with pytest.raises(vf.ModelError, match=r"users\.alpha"):
        with_law(scenario, getattr(vf.utilities, name)())


def test_a_law_of_ones_own_may_use_alpha():
    scenario = four(users__alpha=0.5)
    law = vf.Utility(
        benefit=lambda v: cp.multiply(v.urgency, v.freq**v.alpha),
        least=4,
        most=4,
        local=0,
    )
    assert with_law(scenario, law).respond(1).server.price in (50, 25, pytest.approx(50 / 3), 12.5)


@pytest.mark.parametrize(
    "rule",
    [
        lambda v: 3 in v.users,
        lambda v: 0 not in v.users or 1 not in v.users,
        lambda v: v.demand <= (100 if 3 in v.users else 5),
    ],
)
def test_a_rule_on_who_is_served_is_refused_where_users_are_chosen_one_by_one(rule):
    model = vf.Model(alone(6))
    model.server.add_constraint("who", rule)
    assert vf.baselines(model).loc["social-optimum", "status"] == "not applicable"
    with pytest.raises(vf.ModelError, match=r"'who' (depends on who|ties single users)"):
        model.server.pricing = "per-user"


def test_a_kink_between_the_prices_that_are_solved_is_refused():
    law = vf.Utility(
        benefit=lambda v: cp.multiply(
            v.urgency, cp.minimum(v.freq - v.freq**2 / 8, 0.595 + 0.45 * v.freq)
        ),
        demand=lambda v: 4 - 4 * v.price / v.urgency,
        spending=lambda v: 4 * v.price - 4 * v.price**2 / v.urgency,
        least=0,
    )
    with pytest.raises(vf.ModelError, match="demand disagrees with its benefit"):
        with_law(four(), law)


def test_the_planner_keeps_the_part_of_a_rule_that_has_no_money():
    def anarchy(*rules):
        model = vf.Model(vf.paper_scenario(6))
        for i, rule in enumerate(rules):
            model.server.add_constraint(str(i), rule)
        runs = vf.sweep(model, methods=["cvxpy", "social-optimum"], jobs=1, progress=False)
        assert (runs["server.own"] + runs["server.bought"]).max() <= 20 + 1e-6
        return runs["welfare"][1] / runs["welfare"][0]

    together = anarchy(lambda v: [v.price <= 1000, v.demand <= 20])
    assert together == pytest.approx(anarchy(lambda v: v.price <= 1000, lambda v: v.demand <= 20))
    assert together == pytest.approx(1.12, abs=0.005)


def test_the_planner_keeps_the_part_of_a_cost_that_has_no_money():
    welfare = []
    for cost in (lambda v: 2 * (v.sold + 0.05 * v.total_rent), lambda v: 2 * v.sold):
        model = vf.Model(four())
        model.rsu.add_cost("handling", cost)
        welfare.append(vf.sweep(model, methods="social-optimum", progress=False)["welfare"][0])
    assert welfare[0] == pytest.approx(welfare[1])


@pytest.mark.parametrize("start", [8, 400])  # it binds; it leaves no room
def test_a_domain_that_the_formula_does_not_need_is_refused(start):
    model = vf.Model(vf.paper_scenario(3))
    model.server.add_cost("wear", lambda v: 1e-9 * (v.own - start) ** 3)
    with pytest.raises(vf.ModelError, match=rf"'wear'.*own - {start} >= 0.*cp\.pos"):
        model.solve()


@pytest.mark.parametrize("wear", [lambda x: (400 - x) ** 3, lambda x: cp.pos(x - 8) ** 3])
def test_a_power_whose_domain_changes_nothing_is_taken(wear):
    model = vf.Model(vf.paper_scenario(3))
    model.server.add_cost("wear", lambda v: 1e-12 * wear(v.own))
    assert model.solve().server.own == pytest.approx(vf.solve(model.scenario).server.own, rel=1e-2)


def test_such_a_domain_is_refused_in_a_term_and_in_a_law():
    problem = vf.Screening([1, 1])
    problem.add_term("work", lambda x: -((x - 1) ** 3), weight=[2, 1])
    problem.maximize(lambda v: cp.sum(cp.sqrt(v.work)))
    with pytest.raises(vf.ModelError, match=r"'work'.*cp\.pos"):
        problem.solve()
    with pytest.raises(vf.ModelError, match=r"cost.*cp\.pos"):
        vf.Model(four()).vehicles.cost = lambda f: (f - 1) ** 3 + 1


def test_a_star_between_two_vectors_is_refused():
    with pytest.raises(vf.ModelError, match="inner product"):
        vf.Model(four()).rsu.add_constraint("cap", lambda v: np.array([1, 2]) * v.rent <= 1)


def test_of_two_least_values_the_higher_holds():
    problem = vf.Screening([1])
    problem.add_term("work", lambda x: -x, least=2)
    problem.add_term("work", lambda x: -(x**2), least=1)
    problem.add_term("pay", lambda x: x)
    problem.maximize(lambda v: -cp.sum(v.pay))
    assert problem.solve().items["work"] == pytest.approx([2])


def test_the_delay_law_charges_the_whole_latency():
    scenario = vf.paper_scenario(6).replace({"users.rate": 0.1})
    users = with_law(scenario, vf.utilities.delay()).solve().users
    paid = np.nan_to_num(users.price) * users.freq
    assert users.utility == pytest.approx(-scenario.users.urgency * users.latency - paid)
    assert users.utility.sum() == pytest.approx(-1032, abs=0.5)


def test_free_compute_that_nobody_buys_stays_off():
    scenario = alone(500).replace({"server.energy_price": 0})
    found = with_law(scenario, vf.utilities.exponential()).solve()
    assert found.server.own == pytest.approx(found.users.freq.sum())


def test_a_signed_contract_past_the_vehicles_capacity_is_refused():
    with pytest.raises(vf.ScenarioError, match=r"contract\.freq\[1\].*capacity"):
        vf.solve(four(), contract={"freq": [1, 2], "rent": 9})


SIZES = [8, 9, 10, 16, 21, 23, 24, 26, 28, 36, 38, 50, 53, 54]


@pytest.mark.parametrize(
    ("tasks", "best"),
    [
        (Tasks(SIZES, [size + 10 for size in SIZES], 198), 288),
        (Tasks([1, 4, 5], [2, 12, 15], 4, vehicles=2), 2.95),
        (Tasks([5, 4, 5, 5, 2, 5], [15, 12, 10, 15, 6, 10], 1, vehicles=5), 14.5),
    ],
)
@pytest.mark.parametrize("most_totals", [0, 100_000], ids=["by user", "by total"])
def test_the_choice_of_users_is_exact(tasks, best, most_totals, monkeypatch):
    monkeypatch.setattr("vfec_cvx.certify.knapsack.choices.MOST_TOTALS", most_totals)
    found = tasks.model().solve()
    assert found.converged
    assert (found.lower_bound, found.upper_bound) == pytest.approx((best, best), rel=1e-4)
    assert tasks.optimum() == pytest.approx(best)


def test_a_reply_breaks_a_tie_of_three_for_the_rsu():
    reply = Tasks([1, 4, 5], [2, 12, 15], 4, vehicles=2).model().respond(3)
    assert reply.server.bought == pytest.approx(1)


def test_a_choice_that_is_not_settled_leaves_the_bounds_open(monkeypatch):
    monkeypatch.setattr("vfec_cvx.certify.knapsack.choices.MOST_TOTALS", 0)
    monkeypatch.setattr("vfec_cvx.certify.knapsack.branching.PATIENCE", 3)
    model = Tasks(SIZES, [size + 10 for size in SIZES], 198).model()
    found = model.solve()
    assert not found.converged
    assert found.lower_bound < 288 <= found.upper_bound
    with pytest.raises(vf.SolveError, match="not proved"):
        model.respond()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(12), 27, 29, 167])
def test_a_slice_of_the_games_in_whole_numbers(seed):
    assert whole_number_games.trial(seed) == (True, [])


def roots(v):
    return cp.hstack([v.freq[i] ** (0.1 + user / 200) for i, user in enumerate(v.users)])


@pytest.mark.parametrize("law", [vf.utilities.power(np.linspace(1.1, 3, 100)), vf.Utility(roots)])
def test_a_law_with_too_many_exponents_is_refused(law):
    with pytest.raises(vf.ModelError, match="100 different curves, past the limit of 50"):
        with_law(vf.paper_scenario(100), law)


def test_the_time_limit_holds_before_the_first_answer(monkeypatch):
    """The clock is a fake one, on which everything takes a minute."""
    model = with_law(four(), vf.utilities.power([1.5, 2, 2.5, 3]))
    clock = iter(range(0, 10**6, 60))
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    found = model.solve(time_limit=10, progress=False)
    assert (found.converged, found.server.price, found.upper_bound) == (False, None, np.inf)
    with pytest.raises(vf.SolveError, match="time_limit"):
        model.true_intervals(time_limit=10, progress=False)
    assert not vf.solve_slots([model], time_limit=10, progress=False).converged


def test_the_baselines_share_one_time_limit(monkeypatch):
    """The clock is a fake one, on which each scheme uses up the time that it is given."""
    now = [0.0]

    def outcome_of(name, setup):
        now[0] += setup.search["time_limit"] * (name in ("cvxpy", "cloud", "per-user-pricing"))
        return {"status": "ok"}

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(sys.modules[vf.baselines.__module__], "outcome_of", outcome_of)
    vf.baselines(with_law(four(), vf.utilities.delay()), time_limit=6)
    assert now[0] == pytest.approx(6)


def test_an_exponent_that_the_vehicles_cost_would_ignore_is_refused():
    with pytest.raises(vf.ModelError, match=r"fleet\.energy_exponent"):
        vf.Model(four(fleet__energy_exponent=3)).vehicles.cost = lambda f: f + f**2


@every_solver
def test_a_seller_with_a_smallest_bundle(solver):
    problem = vf.Screening([5, 8, 3])
    problem.add_term("f", cp.log1p, weight=[1, 2, 3], least=0.5)
    problem.add_term("pay", lambda x: -x)
    problem.maximize(lambda v: v.count @ (v.pay - 0.2 * v.f))
    assert problem.solve(solver).items["f"] == pytest.approx([0.5, 7.125, 14], rel=1e-5)
