"""The exact method beyond the paper: other utilities, other energy laws, unequal vehicles."""

import numpy as np
import pytest
from hypothesis import given

import vfec_cvx as vf
from oracles import exact_games
from oracles.cases import BEYOND
from tests.strategies import general_scenarios
from vfec_cvx.exact import branch_and_bound
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.exact.server import ServerAnswers
from vfec_cvx.market import payoffs
from vfec_cvx.scenario.sections import TYPE_FIELDS


@pytest.mark.parametrize("known", BEYOND["games"], ids=lambda known: known["name"])
def test_known_games(known):
    s = vf.Scenario.from_dict(known["scenario"])
    found = vf.solve(s)
    assert found.rsu.utility == pytest.approx(known["rsu_utility"], rel=1e-6)
    assert (found.rsu.price is not None) == known["trade"]
    if known["trade"]:
        assert found.users.offloads.sum() == known["served"]
        assert found.server.bought == pytest.approx(known["bought"], rel=1e-4)
    assert vf.audit(s, found, tolerance=1e-9).faults == ()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_a_slice_of_the_campaign(seed):
    errors = exact_games.general_errors(seed)
    assert {name: e for name, e in errors.items() if not e <= exact_games.LIMITS[name]} == {}


@given(general_scenarios)
def test_the_audit_the_true_intervals_and_the_signed_contract_agree_with_the_optimum(s):
    best, intervals = vf.solve(s), vf.true_intervals(s)
    assert vf.audit(s, best, tolerance=1e-9).faults == ()
    assert [i.c_low for i in intervals] == [0.0] + [i.c_high for i in intervals[:-1]]
    assert max(i.best.utility for i in intervals if i.best) == pytest.approx(best.rsu.utility)
    assert vf.solve(s, contract=best.contract).rsu.utility == pytest.approx(best.rsu.utility, 1e-4)


@given(general_scenarios)
def test_the_order_of_the_types_is_immaterial(s):
    fleet = s.fleet.to_dict()
    backwards = {
        f"fleet.{k}": fleet[k][::-1] for k in TYPE_FIELDS if isinstance(fleet.get(k), list)
    }
    before, after = vf.solve(s), vf.solve(s.replace(backwards))
    assert after.contract.freq[::-1] == pytest.approx(before.contract.freq, rel=1e-6)


@given(general_scenarios)
def test_the_cost_of_supply_is_the_rent_of_its_menu_and_has_the_stated_slope(s):
    cost = SupplyCost(s.fleet)
    for supply in cost.limit * np.array([1e-3, 0.4, 0.95]) if cost.limit else ():
        menu, slope = cost.menu(supply), cost.marginal(supply)
        assert payoffs.supply(s.fleet, menu) == pytest.approx(supply, rel=1e-9)
        assert payoffs.total_rent(s.fleet, menu) == pytest.approx(cost(supply), rel=1e-9)
        rise = cost(supply * (1 + 1e-6)) - cost(supply * (1 - 1e-6))
        assert rise / (2e-6 * supply) == pytest.approx(slope, rel=1e-4)
        assert cost.supply_at(slope) == pytest.approx(supply, rel=1e-9)


def one_user(fleet_cost):
    """The server has no compute, so its order is the demand D. τ = 100, a = 1 and α = 0.9."""
    user = {"cycles": 1, "data": 0, "rate": 1, "local_freq": 1, "deadline": 1}
    hardware = {"capacity": 1e6, "energy_price": 1, "capacitance": fleet_cost}
    return vf.Scenario.from_dict(
        {
            "users": user | {"n": 1, "alpha": 0.9},
            "server": hardware | {"capacity": 0},
            "fleet": hardware | {"stay": 1, "count": 100, "capacity": 1e4},
        }
    )


@pytest.mark.parametrize(("fleet_cost", "far"), [(1e-4, False), (1e-9, True)])
def test_of_two_peaks_on_one_interval_the_higher_is_found(fleet_cost, far):
    demand = np.geomspace(1, 1e6, 400_000)
    price = 100 * (0.1 * demand + 1) / (demand + 1) ** 1.9  # the server's marginal revenue
    profit = price * demand - fleet_cost * demand**2 / 100
    peaks = (profit[1:-1] > profit[:-2]) & (profit[1:-1] > profit[2:])
    assert peaks.sum() == 2
    assert (demand[profit.argmax()] > 100) == far
    intervals = vf.true_intervals(one_user(fleet_cost))
    (interval,) = (i for i in intervals if i.best and i.pricing == "interior")
    assert interval.best.utility == pytest.approx(profit.max(), rel=1e-9)


def test_the_search_takes_any_convex_cost_of_supply():
    class Tariff:
        """Each GHz costs 3, and there are 500."""

        limit = 500.0

        def __call__(self, supply):
            return 3 * supply

        def marginal(self, supply):
            return 3.0

        def supply_at(self, price):
            return self.limit * (price > 3)

    s = vf.paper_scenario(20).replace({"users.alpha": 0.85, "server.energy_exponent": 3})
    price, answer = branch_and_bound.optimum(ServerAnswers(s), Tariff())
    orders = {c: vf.respond(s, c).server.bought for c in np.geomspace(3, 300, 1000)}
    grid = max((c - 3) * order for c, order in orders.items() if order <= 500)
    assert grid <= (price - 3) * answer.order(price) <= 1.01 * grid


def test_screening_blocks_of_sets_loses_nothing(monkeypatch):
    changes = {"users.alpha": 0.5, "server.energy_exponent": 3, "fleet.capacity": 600}
    s = vf.paper_scenario(n_users=6000).replace(changes)
    screened = vf.solve(s)
    monkeypatch.setattr("vfec_cvx.exact.server.FEW", 10**6)
    assert vf.solve(s).rsu.utility == pytest.approx(screened.rsu.utility, rel=1e-12)
    assert screened.rsu.utility > 0


def test_the_game_is_continuous_at_the_logarithm():
    near = vf.paper_scenario().replace({"users.alpha": 1 - 1e-9})
    best, paper = vf.solve(near), vf.solve(vf.paper_scenario())
    assert best.rsu.utility == pytest.approx(paper.rsu.utility, rel=1e-7)
    assert best.users.utility == pytest.approx(paper.users.utility, rel=1e-6)
