from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles import cases

# Each user has τ = 100, a = 1, an upload of 1 ms and a threshold of 2 GHz. Energy costs f².
SMALL = {
    "users": {"n": 2, "cycles": 2, "data": 50, "rate": 50, "local_freq": 1, "deadline": 1},
    "server": {"capacity": 100, "energy_price": 1, "capacitance": 1},
    "fleet": {"stay": [1], "count": [10], "capacity": 5, "energy_price": 1, "capacitance": 1},
}


# Those that have no compute but the server's and the fleet's, and call no solver.
SELF_RELIANT = [
    "exact",
    "server-alone",
    "vehicles-alone",
    "random",
    "uniform",
    "social-optimum",
    "complete-information",
    "linear-pricing",
]


def rows(scenario, *methods, settings=None):
    """Only these rows, which spares the solves of a price for each user."""
    runs = vf.sweep(scenario, settings or {}, methods=methods, jobs=1, progress=False)
    return runs.set_index("method")


def row_of(scenario, method, settings=None):
    return rows(scenario, method, settings=settings).loc[method]


def small(changes=None):
    return vf.Scenario.from_dict(SMALL).replace(changes or {})


def test_the_server_alone_matches_a_grid_of_prices():
    scenario = vf.paper_scenario(15, seed=3).replace({"server.capacity": 12})
    users = scenario.users
    prices = np.append(np.linspace(1, 120, 20_000), users.reserve_price)[:, None]
    demand = ((users.urgency / prices - 1) * (prices <= users.reserve_price)).sum(axis=1)
    best = (prices[:, 0] * demand - 0.6 * demand**2)[demand <= 12].max()
    row = row_of(scenario, "server-alone")
    assert best * (1 - 1e-12) <= row["server.utility"] <= best * 1.001
    assert row["server.bought"] == row["fleet.energy"] == 0


def test_the_cloud_adds_its_delay_and_its_bill():
    row = row_of(small(), "cloud", {"cloud.price": 1, "cloud.delay": "500 us"})
    # The price is √(c τ / a) = 10, so each buys 9 GHz; the server makes c / 2 of it.
    assert row["server.price"] == pytest.approx(10)
    assert row["server.bought"] == pytest.approx(17.5)
    assert row["users.latency"] == pytest.approx(1 + 0.5 + 2 / 9)
    assert row["cost"] == pytest.approx((0.25 + 17.5) / 18)
    assert np.isnan(row["energy"])


@pytest.mark.parametrize("settings", [{"cloud.delay": 1}, {"cloud.price": 1e4, "cloud.delay": 0}])
def test_a_cloud_that_is_too_slow_or_too_dear_is_not_used(settings):
    table = rows(small(), "cloud", "server-alone", settings=settings)
    assert "does not use the cloud" in table.loc["cloud", "reason"]
    measures = table.drop(columns=["reason", "run"])
    assert measures.loc["cloud"].equals(measures.loc["server-alone"])


@pytest.mark.parametrize("vehicles", [10, 30, 300])
def test_vehicles_alone_match_the_convex_problem_with_all_constraints(vehicles):
    count = np.array([10, 1, 10]) * vehicles / 21
    changes = {"fleet.stay": [1, 2, 3], "fleet.count": count, "fleet.capacitance": 0.1}
    scenario = vf.paper_scenario(6, seed=1).replace(changes)
    users, stay, profits = scenario.users, scenario.fleet.stay, []
    prices = np.unique([0, *users.reserve_price])
    for low, high in pairwise(prices):
        served = users.reserve_price >= high
        urgency, baseline = users.urgency[served].sum(), users.baseline[served].sum()
        y, squared, rent = cp.Variable(), cp.Variable(3, nonneg=True), cp.Variable(3)
        utility = cp.outer(stay, rent) - 6 * cp.outer(np.ones(3), squared)
        rules = [cp.diag(utility) >= 0, *(cp.diag(utility) >= utility[:, j] for j in range(3))]
        rules += [squared <= 1, y * high >= 1, y * low <= 1]
        rules += [count @ cp.sqrt(squared) >= urgency * y - baseline]
        profit = urgency - baseline * cp.inv_pos(y) - (count * stay) @ rent
        profits.append(cp.Problem(cp.Maximize(profit), rules).solve(solver="CLARABEL"))
    row = row_of(scenario, "vehicles-alone")
    assert row["rsu.utility"] == pytest.approx(max(profits), rel=1e-5)
    assert row["server.energy"] == 0


def test_uniform_shares_are_the_papers_and_are_cut_to_fit():
    row = row_of(vf.paper_scenario(), "uniform")
    assert row[["server.own", "server.bought", "server.energy"]].tolist() == pytest.approx(
        [280, 8, 784]
    )
    assert row_of(vf.paper_scenario(150), "uniform")["server.own"] == 300


def test_a_uniform_share_that_would_not_help_is_not_taken():
    row = row_of(small({"users.data": [50, 90]}), "uniform")  # thresholds 2 and 10
    assert (row["users.share"], row["server.own"]) == (0.5, 2.8)
    assert row["users.latency"] == pytest.approx((1 + 2 / 2.88 + 2) / 2)


def test_the_random_allocation_splits_the_equilibriums_demand_evenly_on_average():
    runs = vf.sweep(None, seeds=40, methods=["exact", "random"])
    exact, random = (runs[i::2].reset_index() for i in (0, 1))
    demand = exact["server.own"] + exact["server.bought"]
    assert (random["server.own"] + random["server.bought"]).tolist() == pytest.approx(
        demand.tolist()
    )
    assert random["users.latency"].equals(exact["users.latency"])
    share = random["server.own"] / demand
    assert share.mean() == pytest.approx(0.5, abs=0.04)
    assert share.std() > 0.02


@cases.every_case
def test_every_baseline_keeps_to_the_capacities(name):
    scenario = cases.scenario(name)
    table = rows(scenario, *SELF_RELIANT)
    assert (table["server.own"] <= scenario.server.capacity * (1 + 1e-12)).all()
    assert (table["server.bought"] <= scenario.fleet.max_supply * (1 + 1e-9)).all()
    local = (scenario.users.cycles / scenario.users.local_freq).mean()
    assert (table["users.latency"] <= local * (1 + 1e-9)).all()
    welfare, gap = table.loc["social-optimum", ["welfare", "gap"]]
    assert (table["welfare"] <= welfare * (1 + gap + 1e-12)).all()


def test_welfare_is_the_sum_of_the_utilities_and_needs_no_prices():
    table = rows(small(), *SELF_RELIANT, "paper", "cloud")
    total = table.filter(like=".utility").sum(axis=1, skipna=False).dropna()
    assert len(total) == 7
    assert table["welfare"][total.index].tolist() == pytest.approx(total.tolist())
    # Each user gets 2.8 GHz from the server, and 0.08 from ten vehicles that share the work.
    assert table.loc["uniform", "welfare"] == pytest.approx(
        200 * np.log(3.88) - 5.6**2 - 0.16**2 / 10
    )


def test_welfare_that_no_planner_could_reach_is_left_out():
    scenario = small({"server.capacity": 1, "fleet.capacity": 0.2})
    table = rows(scenario, "paper", "cloud", settings={"cloud.price": 1, "cloud.delay": 0})
    assert table["status"].tolist() == ["infeasible", "ok"]
    assert table["welfare"].isna().all()
    assert table["reason"].str.contains("even under a planner").all()


@pytest.mark.slow
def test_a_model_has_its_own_equilibrium_and_the_servers_rules_hold_without_vehicles():
    model = vf.Model(small())
    model.server.add_cost("carbon", lambda v: v.own**2)
    settings = {"cloud.price": 3, "cloud.delay": 0}
    table = vf.baselines(model, settings)
    same = rows(small({"server.capacitance": 2}), *SELF_RELIANT, "cloud", settings=settings)
    assert table.index[0] == "cvxpy"
    assert table.loc["cvxpy", "costs.carbon"] == pytest.approx(
        table.loc["cvxpy", "server.own"] ** 2
    )
    assert table.loc["cvxpy", "cost"] == pytest.approx(same.loc["exact", "cost"], rel=1e-2)
    table = table.drop("per-user-pricing").rename({"cvxpy": "exact"})
    for names, column in [
        (["exact", "complete-information", "vehicles-alone"], "rsu.utility"),
        (["server-alone", "cloud", "social-optimum"], "welfare"),
    ]:
        assert table[column][names].tolist() == pytest.approx(
            same[column][names].tolist(), rel=1e-4
        )
        table = table.drop(names)
    assert set(table["status"]) == {"not applicable"}
    assert table["reason"].str.contains("the server's cost 'carbon'").all()
    assert table.select_dtypes("number").isna().all(axis=None)
    assert model.changes == ("the server's cost 'carbon'",)


def test_the_rsus_rules_bind_only_where_there_is_an_rsu():
    model = vf.Model(small({"fleet.stay": [1, 3], "fleet.count": 5}))
    model.rsu.add_constraint("the server's friend", lambda v: v.price <= 3)
    table = vf.baselines(model, gap=1e-2)
    assert table.loc[["cvxpy", "complete-information"], "rsu.price"].max() <= 3 + 1e-6
    assert (
        table.loc["complete-information", "fleet.utility"]
        < 1e-6
        < table.loc["cvxpy", "fleet.utility"]
    )
    assert table.loc["vehicles-alone", "status"] == "not applicable"
    assert table.loc["server-alone", "welfare"] == row_of(small(), "server-alone")["welfare"]
    assert "no RSU" in table.loc["server-alone", "reason"]


@pytest.mark.slow
def test_without_ic_no_scheme_pays_a_vehicle_more_than_its_cost_but_the_wage():
    model = vf.Model(small({"fleet.stay": [1, 3], "fleet.count": 5}))
    model.rsu.remove_constraint("incentive compatibility")
    table = vf.baselines(model, gap=1e-2)
    assert table.loc["paper", "status"] == "not applicable"
    assert (
        table["fleet.utility"]
        .drop(["paper", "linear-pricing", "per-user-pricing"])
        .abs()
        .max(skipna=False)
        < 1e-6
    )


@pytest.mark.parametrize("changes", [{"users.data": 500}, {"server.capacity": 0, "fleet.count": 0}])
def test_an_empty_market(changes):
    table = rows(small(changes), *SELF_RELIANT)
    assert (table[["users.served", "energy"]] == 0).all(axis=None)
    assert table["cost"].isna().all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"cloud.prize": 1}, "'cloud.price'"), ({"cloud.delay": -1}, "at least 0"), (3, "a dict")],
)
def test_bad_settings(settings, message):
    with pytest.raises(vf.ScenarioError, match=message):
        vf.baselines(small(), settings)


def test_a_plain_model_has_the_rows_of_its_scenario():
    scenario = vf.paper_scenario(301)
    assert vf.baselines(vf.Model(scenario)).equals(vf.baselines(scenario))


def test_a_price_for_each_of_many_users_is_left_to_a_sweep():
    row = vf.baselines(vf.paper_scenario(301)).loc["per-user-pricing"]
    assert (row["status"], "Past 300 users" in row["reason"]) == ("not applicable", True)


def test_a_scenario_takes_no_solver():
    with pytest.raises(vf.ScenarioError, match="solver has no effect"):
        vf.baselines(small(), solver="SCS")
