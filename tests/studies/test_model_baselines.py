"""The planner and the cloud under a researcher's laws and rules, on a game that is done by hand."""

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
