import numpy as np
import pytest

import vfec_cvx as vf
from oracles.cases import scenario
from vfec_cvx.market import price_ranges
from vfec_cvx.paper import contract, server, subgradient


def test_the_printed_threshold_serves_nobody():
    s = scenario("thresholds")
    sets = price_ranges.served_sets(s)
    assert server.thresholds(sets, as_printed=True) == pytest.approx([1 / 3])
    assert server.thresholds(sets) == pytest.approx([100 / 9])
    assert vf.respond(s, 4, "paper", as_printed=True).server.price is None
    assert vf.respond(s, 4, "paper").server.utility == pytest.approx(67)


def test_its_logic_is_not_repaired():
    idle = vf.respond(scenario("self-sufficient"), 9, "paper")
    assert (idle.server.price, idle.server.own, idle.users.freq[0]) == pytest.approx(
        (30, 4.5, 7 / 3)
    )
    hasty = vf.respond(scenario("price-hold"), 5, "paper").server
    assert (hasty.price, hasty.utility) == pytest.approx((22.36, 64.28), abs=0.005)
    fleet = scenario("thresholds", {"fleet.stay": [1, 2, 3], "fleet.count": [10, 1, 10]}).fleet
    freq = contract.theorem_2(fleet, 1.0).freq
    assert freq / freq[-1] == pytest.approx([0.385, 0.167, 1], abs=1e-3)


@pytest.mark.parametrize("capacity", [0.5, 3, 100], ids=["case ii", "case iii", "case i"])
def test_stage_one_sees_the_order_of_theorem_1(capacity):
    s = scenario("price-hold", {"server.capacity": capacity})
    intervals = server.intervals(s.server, price_ranges.served_sets(s))
    middle = (intervals.c_low + intervals.c_high) / 2
    orders = [vf.respond(s, c, "paper").server.bought for c in middle]
    assert orders == pytest.approx(np.maximum(intervals.order(middle), 0))
    assert intervals.c_low[1:] == pytest.approx(intervals.c_high[:-1])
    assert len(middle) == (2 if capacity == 100 else 3)


def test_the_printed_intervals_pair_each_set_with_the_next_range():
    sets = price_ranges.served_sets(scenario("price-hold"))
    low, high = server.price_ranges(sets, as_printed=True)
    assert low.tolist() == server.thresholds(sets, as_printed=True).tolist()
    assert high.tolist() == [np.inf, low[0]]


def test_algorithm_3_promises_about_half_the_optimum():
    outcome = vf.solve(scenario("paper-0"), "paper")
    assert outcome.rsu.utility == pytest.approx(1668.25, abs=0.01)
    assert outcome.converged
    assert outcome.trace.utility[-1] == pytest.approx(outcome.rsu.utility)


def test_a_unit_step_cycles_where_a_scaled_one_settles():
    s = vf.paper_scenario(n_users=20).replace({"server.capacitance": 1.7e-4})
    intervals = server.intervals(s.server, price_ranges.served_sets(s)).take(np.array([0]))
    supply = contract.supply_per_eta(s.fleet)
    unit, scaled = (subgradient.algorithm_2(intervals, supply, k) for k in ("unit", "scaled"))
    assert (unit.cycling[0], unit.converged[0], scaled.converged[0]) == (True, False, True)


def test_an_unfinished_iteration_is_not_called_converged(monkeypatch):
    monkeypatch.setattr(subgradient, "MAX_ITERATIONS", 2)
    outcome = vf.solve(scenario("self-sufficient"), "paper")
    assert not outcome.converged
    assert "did not converge" in outcome.notes[0]
