"""Baselines, formulas and signed contracts under laws and rules, on games that are done by hand."""

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf

ALONE = 100 * np.log(3) - 4  # the most welfare without the vehicles


def model(**changes):
    spec = {
        "users": {"n": 1, "cycles": 1, "data": 0, "rate": 1, "local_freq": 1, "deadline": 1},
        "server": {"capacity": 2, "energy_price": 1, "capacitance": 1},
        "fleet": {"stay": [1], "count": [3], "capacity": 2, "energy_price": 1, "capacitance": 20},
    }
    return vf.Model(vf.Scenario.from_dict(spec).replace(changes))


def row_of(game, method="social-optimum", **vary):
    return vf.sweep(game, vary, methods=method, progress=False, jobs=1).iloc[0]


@pytest.mark.parametrize(
    ("reward", "rent_for", "most_work"),
    [
        (cp.log1p, np.expm1, 0.5),
        (lambda p: 1 - cp.exp(-p), lambda level: -np.log1p(-level), 0.2236),
    ],
)
def test_a_planner_under_a_reward_that_hardly_grows(reward, rent_for, most_work):
    game, work = model(), np.linspace(0, most_work, 50001)
    game.vehicles.reward = reward
    best = (100 * np.log(3 + 3 * work) - 4 - 3 * rent_for(20 * work**2)).max()
    row = row_of(game)
    assert (row["welfare"], row["status"]) == (pytest.approx(best), "ok")


def test_a_planner_takes_a_grant_that_needs_no_sale():
    game = model()
    game.rsu.add_cost("grant", lambda v: 100 * v.sold - 20)
    assert row_of(game)["welfare"] == pytest.approx(ALONE + 20)


def test_an_rsu_that_cannot_meet_its_rules_pays_no_rent():
    game = model()
    game.vehicles.reward = lambda p: 10 * cp.sqrt(p)
    game.rsu.add_constraint("least", lambda v: v.sold >= 100)
    assert row_of(game)["welfare"] == pytest.approx(ALONE)


def test_the_cloud_does_not_seem_to_beat_the_planner_under_a_rule():
    game = model()
    game.server.add_cost("nothing", lambda v: 0 * v.own)
    row = row_of(game, "cloud", **{"cloud.price": [1]})
    assert (np.isnan(row["welfare"]), row["status"]) == (True, "ok")


def test_the_clouds_delay_does_not_pass_for_more_data():
    game = model(**{"users.data": 5, "users.rate": 50})
    game.users.utility = vf.utilities.all_or_nothing(2, lambda v: 10 * v.data)
    assert "reads `v.data`" in vf.baselines(game).loc["cloud", "reason"]
    game.users.utility = vf.utilities.all_or_nothing(2, lambda v: 50 - 10 * v.data / v.rate)
    row = row_of(game, "cloud", **{"cloud.price": [1], "server.capacity": [0]})
    assert row["server.utility"] == pytest.approx(50 - 10 * (0.1 + 0.5) - 2)


def test_a_subsidy_that_a_planner_leaves_out_gives_no_price_of_anarchy():
    game = model()
    game.server.add_cost("subsidy", lambda v: -2 * v.revenue)
    runs = vf.sweep(game, methods=["cvxpy", "social-optimum"], progress=False, jobs=1)
    with pytest.raises(vf.ScenarioError, match="No usable run"):
        vf.sweep_to_latex(runs, "price of anarchy")


def test_a_sweep_runs_if_only_a_middle_value_suits_the_model():
    game = vf.Model(vf.paper_scenario(n_users=3))
    game.users.utility = vf.utilities.all_or_nothing(2, [90, 60, 50])
    with pytest.warns(UserWarning, match="2 of 3 runs"):
        runs = vf.sweep(game, {"users.n": [2, 3, 4]}, progress=False, jobs=1)
    assert list(runs["status"]) == ["failed", "ok", "failed"]


def market(deadline=(1, 2), capacity=2, **fleet):
    spec = {
        "users": {"cycles": 2, "data": 50, "rate": 50, "local_freq": 1, "deadline": list(deadline)},
        "server": {"capacity": capacity, "energy_price": 1, "capacitance": 0.1},
        "fleet": {"stay": [1, 2], "count": [6, 4], "capacity": 1, "energy_price": 1},
    }
    spec["fleet"] |= {"capacitance": 1, **fleet}
    return vf.Model(vf.Scenario.from_dict(spec))


def under(game, **formulas):
    solutions = {"Theirs": vf.Solution(**formulas)}
    return vf.sweep(game, methods=[], solutions=solutions, progress=False, jobs=1).iloc[0]


def test_a_reply_buys_what_it_says():
    game, cloud = market(), cp.Variable(nonneg=True, name="cloud")
    reply = {"price": 15, "own": 2, "bought": 0}  # the demand is 8
    assert under(game, reply=lambda *_: reply)["reason"] == "It breaks 'market clears'."
    game.server.remove_constraint("market clears")
    game.server.add_constraint("sources", lambda v: v.own + v.bought + cloud == v.demand)
    game.server.add_cost("bill", lambda v: 3 * cloud)
    row = under(game, reply=lambda *_: reply)
    assert (row["status"], row["rsu.utility"], row["costs.bill"]) == ("ok", 0, pytest.approx(18))


def test_vehicles_without_a_capacity_take_a_large_item():
    game = market()
    game.rsu.remove_constraint("vehicle capacity")
    row = under(game, rsu_price=lambda _: 5, contract=lambda *_: {"freq": 2, "rent": 4})
    assert (row["status"], row["rsu.utility"]) == ("ok", pytest.approx(25 - 56))


@pytest.mark.parametrize(("rent", "bought"), [(0, 0), (0.5, 4)])
def test_the_rsu_is_paid_only_for_what_the_vehicles_supply(rent, bought):
    row = under(market(), rsu_price=lambda _: 5, contract=lambda *_: {"freq": 1, "rent": rent})
    assert (row["status"], row["reason"]) == ("infeasible", "It breaks 'supply'.")
    assert row["server.bought"] <= bought
    assert row["rsu.utility"] == pytest.approx(5 * row["server.bought"] - 2 * bought * rent)


def test_the_vehicles_alone_serve_a_demand_that_just_fits():
    scenario = market([1, 1], 0, count=[2, 2]).scenario
    table = vf.baselines(scenario.replace({"users.alpha": 0.6, "users.min_purchase": 2}))
    assert table.loc["vehicles-alone", "rsu.utility"] == pytest.approx(200.913, abs=1e-3)


def test_a_contract_that_leaves_a_type_out_can_be_signed():
    game = market([3], 0, capacitance=3, count=[2, 4])
    game.vehicles.reward, game.vehicles.cost = cp.log1p, lambda f: f + f**3
    best = game.solve()
    assert game.solve(contract=best.contract).rsu.utility == pytest.approx(9.7935, abs=1e-3)


@pytest.mark.slow
def test_a_day_under_a_reward_that_saturates():
    slots = [market(*x, count=[2, 4], capacitance=3) for x in (([1, 2], 2), ([0.7], 1))]
    for slot in slots:
        slot.vehicles.reward = lambda p: 0.3 * (1 - cp.exp(-5 * p))
        slot.vehicles.cost = lambda f: f
    assert vf.solve_slots(slots, [0.1, 0.9]).utility == vf.solve_slots(slots[1:]).utility == 0


def test_an_empty_contract_brings_no_fee():
    game = market()
    game.rsu.add_cost("fee", lambda v: 100)
    signed = game.solve(contract={"freq": 0, "rent": 0})
    assert (signed.rsu.utility, vf.audit(game, signed).faults) == (0, ())
