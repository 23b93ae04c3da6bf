import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import vfec_cvx as vf
from oracles import cases, random_days
from vfec_cvx.exact import slots as exact_slots
from vfec_cvx.exact.contract import SupplyCost

BUSY, QUIET = vf.paper_scenario(30, seed=1), vf.paper_scenario(4, seed=2)
IDLE = QUIET.replace({"users.data": "1 Gbit"})


def played(slots, weights, contract):
    return np.average([vf.solve(x, contract=contract).rsu.utility for x in slots], weights=weights)


@pytest.mark.parametrize("name", random_days.DAYS)
def test_a_known_day_is_reached_and_its_slots_are_equilibria(name):
    slots, weights, known = random_days.known_day(name)
    plan = vf.solve_slots(slots, weights)
    assert known * (1 - 1e-9) <= plan.utility <= plan.upper_bound <= known * (1 + 1e-6)
    assert (plan.converged, plan.gap < 1e-10) == (True, True)
    assert played(slots, weights, plan.contract) == pytest.approx(plan.utility, rel=1e-12)
    assert all(vf.audit(*pair).ok for pair in zip(slots, plan.slots, strict=True))


@pytest.mark.parametrize("seed", [2, 3, 7, 11])
def test_a_random_day_agrees_with_brute_force(seed):
    slots, weights = random_days.random_day(seed, most_slots=3)
    plan, attained = vf.solve_slots(slots, weights), random_days.optimum(slots, weights)
    assert 0 < plan.utility * (1 - 1e-5) <= attained <= plan.upper_bound * (1 + 1e-9)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.randoms(use_true_random=False))
def test_the_search_lies_between_its_rivals_and_foresight_in_any_order(seed, random):
    slots, weights = random_days.random_day(seed, most_slots=4)
    plan, alone = vf.solve_slots(slots, weights), [vf.solve(slot) for slot in slots]
    supplies, cost = np.array([x.server.bought for x in alone]), SupplyCost(slots[0].fleet)
    expected = {
        "mean": played(slots, weights, cost.menu(weights @ supplies)),
        "peak": played(slots, weights, cost.menu(supplies[weights > 0].max())),
        "foresight": weights @ [x.rsu.utility for x in alone],
    }
    assert {n: x.utility for n, x in plan.alternatives.items()} == pytest.approx(expected, rel=1e-6)
    assert max(expected["mean"], expected["peak"], 0) <= plan.utility * (1 + 1e-9)
    assert plan.utility <= expected["foresight"] * (1 + 1e-9)

    order = random.sample(range(len(slots)), len(slots))
    shuffled = vf.solve_slots([slots[t] for t in order], 7 * weights[order])
    assert (shuffled.utility, shuffled.supply) == pytest.approx((plan.utility, plan.supply), 1e-9)


@pytest.mark.parametrize("name", ["hold-up", "price-hold", "self-sufficient", "paper-0"])
@pytest.mark.parametrize("copies", [1, 3])
def test_equal_slots_give_the_answer_of_solve(name, copies):
    scenario = cases.scenario(name)
    plan, alone = vf.solve_slots([scenario] * copies), vf.solve(scenario)
    assert (plan.utility, plan.upper_bound) == pytest.approx([alone.rsu.utility] * 2, rel=1e-10)
    assert plan.supply == pytest.approx(alone.server.bought, rel=1e-9)
    assert plan.slots[-1].rsu.price == pytest.approx(alone.rsu.price, rel=1e-9)


def test_the_search_crosses_a_valley_where_the_revenue_is_not_concave():
    users = {"cycles": 1, "data": 0, "rate": 1, "local_freq": 1, "deadline": 1, "n": 1}
    hardware = {"energy_price": 1, "capacitance": 1e-8}
    scenario = vf.Scenario.from_dict(
        {
            "users": users | {"alpha": 0.9},
            "server": hardware | {"capacity": 0},
            "fleet": hardware | {"capacity": 1, "stay": 1, "count": 1e12},
        }
    )
    planner = exact_slots.ExactPlanner([scenario], np.ones(1))
    contract, upper, _ = planner.best(lambda *_: None)
    assert contract.freq[0] > 1e-3  # a billion GHz in all, where the first peak has 1
    assert upper == pytest.approx(vf.solve(scenario).rsu.utility, rel=1e-10)


def test_a_search_that_is_stopped_says_so_and_keeps_a_true_bound(monkeypatch):
    slots, weights, known = random_days.known_day("day-mixed")
    monkeypatch.setattr(exact_slots, "SPLITS", 5)
    monkeypatch.setattr(exact_slots, "SPLITS_PER_SLOT", 0)
    plan = vf.solve_slots(slots, weights)
    assert not plan.converged
    assert plan.notes[0].startswith("Not converged: the search reached its limit")
    assert plan.utility < known < plan.upper_bound
    assert plan.gap >= 1 - plan.utility / known


def test_the_curve_is_what_each_supply_earns():
    slots, cost = [BUSY, QUIET], SupplyCost(BUSY.fleet)
    plan = vf.solve_slots(slots)
    truth = [played(slots, None, cost.menu(supply)) for supply in plan.curve.supply[::20]]
    assert plan.curve.utility[::20] == pytest.approx(truth, abs=2e-3 * plan.utility)
    assert plan.curve.utility.max() == pytest.approx(plan.utility, rel=2e-3)


def test_a_slot_without_offloading_pays_the_rent_and_one_without_weight_counts_for_nothing():
    plan = vf.solve_slots({"night": IDLE, "noon": BUSY, "unused": QUIET}, iter([1, 3, 0]))
    frame = plan.to_frame()
    assert frame.index.tolist() == ["night", "noon", "unused"]
    assert frame.weight.tolist() == [0.25, 0.75, 0]
    assert frame.loc["night", ["sold", "served", "in_use"]].tolist() == [0, 0, 0]
    assert np.isnan(frame.rsu_price["night"])
    assert frame.utility["night"] < 0 < frame.in_use["unused"] < frame.in_use["noon"]
    assert frame.sold["noon"] == pytest.approx(plan.supply)
    assert plan.utility == pytest.approx(vf.solve_slots([IDLE, BUSY], [1, 3]).utility)


@pytest.mark.parametrize(
    ("slot", "reason"),
    [(IDLE, "Nobody can offload"), (QUIET.replace({"fleet.capacity": 0}), "sold")],
)
def test_a_day_without_trade_is_explained_and_drawn(slot, reason):
    plan = vf.solve_slots([slot, slot])
    assert (plan.utility, plan.supply, plan.gap, plan.converged) == (0, 0, 0, True)
    assert reason in plan.notes[-1]
    for show in ("utility", "sales"):
        assert plan.plot(show, Figure().subplots()).lines


def test_a_contract_is_tried_on_other_slots_beside_their_best():
    contract, others = vf.solve_slots([BUSY]).contract, [QUIET, IDLE]
    trial = vf.solve_slots(others, contract=contract)
    assert trial.signed
    assert trial.utility == pytest.approx(played(others, None, contract))
    assert trial.alternatives["best"].utility == vf.solve_slots(others).utility > trial.utility


def test_a_plan_is_plain_data_and_draws_itself():
    plan = pickle.loads(pickle.dumps(vf.solve_slots({"$x^$": BUSY, "b": QUIET})))
    saved = json.loads(json.dumps(plan.to_dict(), allow_nan=False))
    assert (
        vf.solve(BUSY, contract=saved["contract"]).rsu.utility
        == saved["slots"][0]["rsu"]["utility"]
    )
    assert len(repr(plan).splitlines()) < 25

    figure = Figure()
    left, right = (
        plan.plot(*x) for x in zip(("utility", "sales"), figure.subplots(2), strict=True)
    )
    figure.draw_without_rendering()
    marks = {line.get_label(): line.get_xydata()[0].tolist() for line in left.lines}
    assert marks["best contract"] == [plan.supply, plan.utility]
    assert marks["mean slot's"][1] == plan.alternatives["mean"].utility
    assert [bar.get_height() for bar in right.patches] == plan.to_frame().sold.tolist()
    with pytest.raises(vf.ScenarioError, match="Did you mean 'sales'"):
        plan.plot("sale")


OTHER_FLEET = replace(QUIET, fleet=replace(QUIET.fleet, stay=[*QUIET.fleet.stay[:-1], 4]))


@pytest.mark.parametrize(
    ("slots", "options", "message"),
    [
        ([], {}, "no slots"),
        (BUSY, {}, "must be a list of scenarios"),
        ("a.toml", {}, "must be a list of scenarios"),
        ([BUSY, "a.toml"], {}, "Slot 1: Expected a Scenario"),
        ([BUSY] * 50_001, {}, "limit of 50,000"),
        ([BUSY, BUSY, OTHER_FLEET], {}, r"Slot 2: fleet.stay\[9\] is 4, but 3.33333 in slot 0"),
        ({"a": BUSY, "b": BUSY.replace({"fleet.group": "car"})}, {}, "Slot 'b': fleet.group"),
        ([BUSY, QUIET], {"weights": [1, -1]}, r"Slot 1: weights\[1\] must be at least 0"),
        ([BUSY, QUIET], {"weights": [np.nan, 1]}, r"weights\[0\] must be a number"),
        ([BUSY, QUIET], {"weights": [0, 0]}, "all zero"),
        ([BUSY, QUIET], {"weights": [1, 2, 3]}, "weights has 3 values, but the slots number 2"),
        ([BUSY], {"weights": 1}, "weights must be a list"),
        ([BUSY], {"method": "paper"}, "Choose from: exact, cvxpy"),
        ([BUSY], {"solver": "SCS"}, "would ignore solver='SCS'"),
        ([BUSY], {"method": "cvxpy", "time_limit": -1}, "time_limit must be at least 0"),
        ([BUSY], {"contract": {"freq": [1], "rent": [1]}}, "contract.freq has 1 values"),
    ],
)
def test_bad_input_is_named(slots, options, message):
    with pytest.raises(vf.ScenarioError, match=message):
        vf.solve_slots(slots, **options)


def test_progress_may_be_true_as_in_a_sweep():
    assert vf.solve_slots([vf.paper_scenario(2)], progress=True).converged
