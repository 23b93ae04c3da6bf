import numpy as np
import pytest

import vfec_cvx as vf
from oracles import benchmarks, cases
from tests.studies.test_baselines import small
from vfec_cvx.exact import planner, wage


def planned(scenario):
    return vf.sweep(scenario, methods="social-optimum", progress=False).iloc[0]


def crowd(thresholds, capacity):
    """Users who all gain the same from each GHz of their threshold: a subset-sum problem."""
    users = {"users.n": len(thresholds), "users.min_purchase": thresholds}
    users["users.deadline"] = np.log1p(thresholds) / thresholds
    server = {"server.capacity": capacity, "server.capacitance": 1e-9}
    return small(users | server | {"fleet.count": 0})


@pytest.mark.parametrize("case", cases.BEYOND["planners"], ids=lambda case: case["name"])
def test_the_known_social_optima(case):
    row = planned(case["scenario"])
    assert row["welfare"] == pytest.approx(case["welfare"], rel=1e-6)
    assert 0 <= row["gap"] <= 1e-9


@pytest.mark.parametrize("seed", [*range(7, 13), 78, 80, 81])
@pytest.mark.slow
def test_a_slice_of_the_campaign(seed):
    errors = benchmarks.errors(seed, points=40)
    assert {label: x for label, x in errors.items() if not x <= benchmarks.LIMITS[label]} == {}


@pytest.mark.parametrize("capacity", [1.9, 2, 5.3, 7000.9])
def test_ten_thousand_identical_users_share_a_server(capacity):
    row = planned(crowd(np.full(10_000, 2.0), capacity))
    served = capacity // 2  # one more user is worth more than anything that the others lose
    each = 200 / np.log(3) * np.log1p(capacity / max(served, 1))
    assert (row["users.served"], row["status"]) == (served, "ok")
    assert row["welfare"] == pytest.approx(served * each - 1e-9 * capacity**2 * bool(served))
    assert row["gap"] <= 1e-9


def test_a_few_kinds_of_identical_users_close_the_gap():
    row = planned(crowd(np.repeat([2, 3.1, 4.7], 300), 13.3))
    assert row["gap"] <= 1e-9
    assert row["welfare"] == pytest.approx(1330, rel=1e-6)  # 2 + 2 + 3 × 3.1 fill the server


def test_a_search_that_is_cut_short_brackets_the_optimum(monkeypatch):
    scenario = crowd(np.random.default_rng(0).uniform(2, 5, 10), 9)
    best = benchmarks.most_welfare(scenario)
    assert planned(scenario)["welfare"] == pytest.approx(best, rel=1e-9)
    monkeypatch.setattr(planner, "WORK", 0)
    with pytest.warns(UserWarning, match="reached its limit"):
        row = planned(scenario)
    assert row["status"] == "unconverged"
    assert row["welfare"] <= best * (1 + 1e-9) < row["welfare"] * (1 + row["gap"])


def test_under_one_wage_each_type_supplies_by_its_stay():
    scenario = small({"fleet.stay": [1, 3], "fleet.count": [4, 6]})
    eq, posted = wage.solve(scenario)
    assert eq.contract.freq == pytest.approx(np.array([1, 3]) * posted / 2)
    assert eq.contract.rent == pytest.approx(posted * eq.contract.freq)
    # The supply is 11 w and the bill 29 w², as for one vehicle with k = 29 / 121.
    same = small({"fleet.count": 1, "fleet.capacity": 50, "fleet.capacitance": 29 / 121})
    assert eq.rsu.price == pytest.approx(vf.solve(same).rsu.price, rel=1e-9)
    assert eq.rsu.utility == pytest.approx(vf.solve(same).rsu.utility, rel=1e-12)


@pytest.mark.parametrize("exponent", [1.2, 2, 3])
def test_a_wage_bill_that_is_not_convex(exponent):
    fleet = {"fleet.stay": [1, 20], "fleet.count": [30, 1], "fleet.capacity": 2}
    scenario = small(fleet | {"fleet.energy_exponent": exponent, "fleet.capacitance": 0.3})
    supplies = np.linspace(0.01, 20, 400)
    bill = benchmarks.rents(scenario.fleet, supplies, posts_wage=True)
    assert np.diff(bill, 2).min() < -1e-6
    prices = np.geomspace(0.1, 100, 600)
    orders = np.array([vf.respond(scenario, c).server.bought for c in prices])
    grid = (prices * orders - benchmarks.rents(scenario.fleet, orders, posts_wage=True)).max()
    assert grid * (1 - 1e-9) <= wage.solve(scenario)[0].rsu.utility <= grid * 1.02
