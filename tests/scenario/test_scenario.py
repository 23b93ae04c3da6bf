import dataclasses
import json
import pickle

import numpy as np
import pytest

import vfec_cvx as vf


def spec(**changes):
    """A small scenario. A change is `section__key=value`; None removes the key."""
    processor = {"capacity": 1, "energy_price": 60, "capacitance": 0.01}
    result = {
        "users": {"cycles": 2, "data": 50, "rate": 50, "local_freq": 1, "deadline": [1, 2]},
        "server": dict(processor),
        "fleet": {"stay": [2, 1], "count": [3, 0.5], **processor},
    }
    for path, value in changes.items():
        section, _, key = path.rpartition("__")
        place = result[section] if section else result
        place[key] = value
        if value is None:
            del place[key]
    return result


def build(**changes):
    return vf.Scenario.from_dict(spec(**changes))


def test_derived_quantities():
    scenario = build()
    assert scenario.users.urgency == pytest.approx([100, 50])
    assert scenario.users.threshold == pytest.approx([2, 2])
    assert scenario.users.reserve_price == pytest.approx([100 / 3, 50 / 3])
    assert scenario.server.energy_cost == pytest.approx(0.6)
    assert scenario.fleet.max_supply == 3.5
    assert scenario.fleet.stay.tolist() == [2, 1]


def test_thresholds_of_users_with_limits():
    assert build(users__data=[100, 101]).users.reserve_price.tolist() == [0, 0]
    assert build(users__min_purchase=[3, 1]).users.threshold == pytest.approx([3, 2])
    strict = build(users__enforce_deadline=True, users__deadline=[1, 1.5])
    assert strict.users.threshold == pytest.approx([np.inf, 4])


def test_a_scenario_cannot_be_changed():
    deadline = np.array([1.0, 2.0])
    scenario = build(users__deadline=deadline)
    deadline[0] = 9
    assert scenario.users.deadline[0] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.server.capacity = 2
    for array in (scenario.users.deadline, scenario.users.rate, scenario.users.reserve_price):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 2


def test_replace_makes_a_checked_copy():
    scenario = build()
    assert scenario.replace({"server.capacity": 5}) == build(server__capacity=5) != scenario
    assert scenario.replace({"users.cycles_per_bit": 20}).users.cycles == pytest.approx([1, 1])
    with pytest.raises(vf.ScenarioError, match=r"Did you mean 'server.capacity'"):
        scenario.replace({"server.capcity": 5})


def test_round_trips():
    scenario = build(users__id=["a", 7], users__rate={"uniform": [1, 9]}, name="mine")
    assert vf.Scenario.from_dict(json.loads(json.dumps(scenario.to_dict()))) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario


def test_the_given_dict_is_left_alone():
    changes = {"users__rate": {"uniform": ["1 Mbps", "9 Mbps"]}, "server__capacity": "1 GHz"}
    given = json.loads(before := json.dumps(spec(**changes)))
    vf.Scenario.from_dict(given)
    assert json.dumps(given) == before


FIELDS = [f"{name}__{key}" for name, section in spec().items() for key in section]


@pytest.mark.parametrize("path", FIELDS)
def test_a_bad_or_missing_value_names_its_field(path):
    for value in (-1, np.nan, np.inf, "x", True, [], [[1], [1]], [1, np.nan], 10**400, None):
        with pytest.raises(vf.ScenarioError, match=path.replace("__", ".")):
            build(users__n=2, **{path: value})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users__dedline": 1}, "Did you mean 'users.deadline'"),
        ({"sever": {}}, "Did you mean 'server'"),
        ({"server": None}, r"\[server\] is missing"),
        ({"server": 3}, "server must be a table"),
        ({"users__rate": [1, 2, 3]}, "users.rate has 3, users.deadline has 2"),
        ({"fleet__count": [1]}, "fleet.stay has 2, fleet.count has 1"),
        ({"users__n": 3}, "users.n is 3"),
        ({"users__deadline": 1}, "users.n is missing"),
        ({"users__deadline": 1, "users__n": 10**12}, "past the limit"),
        ({"users__n": 2.5}, "whole number"),
        ({"users__delta": 0.5}, "users.delta must be at least 1"),
        ({"users__delta": np.timedelta64(1, "s")}, "users.delta must be a number"),
        ({"users__id": [1.5, 2]}, "users.id"),
        ({"users__enforce_deadline": "yes"}, "true or false"),
        ({"users__cycles_per_bit": 5}, "not both"),
        ({"users__data": {"column": "size"}}, "needs users.table"),
        ({"format": 2}, "Upgrade"),
        ({"seed": -1}, "seed"),
        ({"users__rate": {"unifrom": [1, 2]}}, "Did you mean 'uniform'"),
        ({"users__rate": {"uniform": [2, 1]}}, "Swap them"),
        ({"users__rate": {"uniform": [1]}}, r"\[low, high\]"),
        ({"users__rate": {"uniform": [-1, 1]}}, r"users.rate.uniform\[0\]"),
        ({"users__rate": {}}, "one distribution"),
    ],
)
def test_bad_scenarios(changes, message):
    with pytest.raises(vf.ScenarioError, match=message):
        build(**changes)


@pytest.mark.parametrize(
    ("distribution", "quartiles"),
    [
        ({"uniform": [2, 6]}, [3, 4, 5]),
        ({"loguniform": [1, 16]}, [2, 4, 8]),
        ({"normal": [10, 2]}, [8.65, 10, 11.35]),
        ({"normal": [1e-9, 1]}, [0.319, 0.674, 1.150]),  # cut off below the field's least value
        ({"choice": [1, 2, 7]}, [1, 2, 7]),
    ],
)
def test_distributions(distribution, quartiles):
    rate = build(users__n=20_000, users__deadline=1, users__rate=distribution).users.rate
    assert np.quantile(rate, [0.25, 0.5, 0.75]) == pytest.approx(quartiles, rel=0.04)


def test_draws_depend_only_on_the_seed_the_field_and_the_user():
    users = vf.paper_scenario(500, seed=3).users
    assert vf.paper_scenario(500, seed=3).users == users != vf.paper_scenario(500, seed=4).users
    assert vf.paper_scenario(5, seed=3).users.rate.tolist() == users.rate[:5].tolist()
    assert abs(np.corrcoef(users.rate, users.data)[0, 1]) < 0.15


def test_the_papers_setting():
    scenario = vf.paper_scenario()
    fleet, deadline = scenario.fleet, scenario.users.deadline
    assert (scenario.users.n, scenario.server.capacity, fleet.capacity) == (100, 300, 1)
    assert 0.5 <= deadline.min() < deadline.max() <= 2
    assert fleet.stay * 60 == pytest.approx(np.arange(20, 201, 20))
    assert fleet.count.sum() == pytest.approx(1000)
    assert fleet.count[1:] / fleet.count[:-1] == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"users__data": 200}, "as long as local execution"),
        ({"users__enforce_deadline": True, "users__deadline": [0.5, 1]}, "the deadline"),
        ({"fleet__count": [0, 0]}, "the fleet supplies no compute"),
    ],
)
def test_an_empty_market_has_a_reason(changes, reason):
    outcome = vf.solve(build(**changes))
    assert outcome.rsu.price is None
    assert reason in outcome.notes[0]
