"""The fields that take a scenario beyond the paper."""

import json
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest

import vfec_cvx as vf
from vfec_cvx.market import payoffs
from vfec_cvx.scenario.loading import paper_spec

HARDWARE = {"capacity": 1, "energy_price": 60, "capacitance": 0.01}
MIXED = {"stay": [1, 2, 1], "count": [30, 10, 2], "group": ["car", "car", "bus"]} | HARDWARE
RECORDS = "kind,stay (min)\ncar,10\nbus,50\nCar ,30\n,15\ncar,35\n"


def with_fleet(**fields):
    return vf.Scenario.from_dict(paper_spec() | {"fleet": MIXED | fields})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users.alpha": 0}, "users.alpha must be above 0 and at most 1"),
        ({"users.alpha": 1.5}, "users.alpha must be above 0 and at most 1"),
        ({"users.alpha": [0.5] * 100}, "users.alpha must be one number for all users"),
        ({"users.alpha": {"uniform": [0.5, 1]}}, "users.alpha must be one number for all users"),
        ({"users.alpha": 0.001}, "users.alpha .* range of a double. Raise it to 0.0097"),
        ({"server.energy_exponent": 1}, "server.energy_exponent must be above 1"),
        ({"server.energy_exponent": 200}, "server.energy_exponent .* range of a double"),
        ({"fleet.energy_exponent": [2, 3, 3]}, "fleet.energy_exponent must be a number"),
        ({"fleet.capacitance": [1, 2]}, "fleet.stay has 3.* fleet.capacitance has 2"),
        ({"fleet.capacitance": [1, 0, 1]}, r"fleet.capacitance\[1\] must be positive"),
        ({"fleet.group": ["car"]}, "fleet.group has 1.* one value for each vehicle type"),
        ({"fleet.group": [0.5, 1, 2]}, "fleet.group must be a list of text"),
        (
            {"fleet.capacity": [1, 2, 4]},
            "fleet.capacity is both 1 and 2 in the group 'car'.* Split",
        ),
        ({"fleet.capacity": [1, 1, 4], "fleet.group": None}, "fleet.capacity .* fleet.group"),
        ({"fleet.capacity": {"car": 1}}, r"fleet.capacity .* fleet.group has \['bus', 'car'\]"),
    ],
)
def test_bad_values_are_named(changes, message):
    with pytest.raises(vf.ScenarioError, match=message):
        with_fleet().replace(changes)


def test_a_shared_value_stays_a_float_and_the_papers_values_stay_out_of_files():
    paper = vf.paper_scenario()
    same = paper.replace({"fleet.capacity": [1] * 10, "users.alpha": 1, "fleet.energy_exponent": 2})
    assert type(same.fleet.capacity) is type(same.fleet.energy_cost) is float
    assert same.to_dict() == paper.to_dict()
    assert payoffs.beyond_paper(same) == []


def test_values_for_each_type_or_group_take_units_and_survive_storage():
    s = with_fleet(capacity=["500 MHz", 0.5, "4 GHz"], energy_exponent=3)
    assert s == with_fleet(capacity={"bus": 4, "car": "500 MHz"}, energy_exponent=3)
    assert (s.fleet.max_supply, s.fleet.group_index.tolist()) == (28, [0, 0, 1])
    assert s.fleet.energy(np.array([1.0, 2, 3])) == pytest.approx([0.01, 0.08, 0.27])
    assert vf.Scenario.from_dict(json.loads(json.dumps(s.to_dict()))) == s != with_fleet()
    assert pickle.loads(pickle.dumps(s)) == s


def test_the_si_warning_follows_the_energy_law_and_sees_every_type():
    with pytest.warns(UserWarning, match=r"k f\^3 .* multiply it by 1e\+27, which gives 0.1"):
        with_fleet(capacitance=[0.01, 1e-28, 0.01], energy_exponent=3)


def test_a_users_demand_and_reserve_price_follow_from_its_benefit():
    changes = {"users.alpha": 0.4, "users.local_freq": 0.7, "users.delta": 2}
    users = vf.paper_scenario(5).replace(changes).users
    least, step = users.threshold, 1e-6
    assert users.benefit(least) == pytest.approx(
        users.urgency * ((least / 0.7 + 2) ** 0.6 - 1) / 0.6
    )
    slope = (users.benefit(least + step) - users.benefit(least - step)) / (2 * step)
    assert users.reserve_price == pytest.approx(slope)
    assert users.demand(users.reserve_price) == pytest.approx(least)
    assert users.demand(9.0) == pytest.approx(users.weight * 9**-2.5 - 1.4)


def fleet_of(**options):
    Path("stays.csv").write_text(RECORDS)
    with pytest.warns(UserWarning, match="no group: 1, first in row 5"):
        return vf.fleet_from_stays("stays.csv", group="kind", types=2, vehicles=12, **options)


def test_records_give_each_group_its_own_types():
    types = fleet_of()
    assert types.group == ("bus", "bus", "car", "car")
    assert types.stay == pytest.approx([1 / 3, 2 / 3] * 2)
    assert types.count == pytest.approx([0, 3, 3, 6])
    # After 25 minutes the first car has left, so the bus is a third of the fleet.
    assert fleet_of(elapsed="25 min").count == pytest.approx([0, 4, 8, 0])


def test_spellings_of_one_label_are_one_group():
    labels = ["Büs", "Büs", "bu\u0308s.", "2", "2.0"]
    Path("stays.csv").write_bytes(("stay (h),kind\n1," + "\n1,".join(labels)).encode())
    types = vf.fleet_from_stays("stays.csv", group="kind", types=1, vehicles=5)
    assert (types.group, types.count.tolist()) == (("2", "Büs"), [2, 3])


def test_groups_at_a_time_of_day():
    rows = "in,out,kind\n08:00,09:10,car\n08:30,11:00,bus\n10:00,11:00,van\n"
    Path("stays.csv").write_text(rows)
    types = vf.fleet_from_stays("stays.csv", group="kind", types=2, vehicles=2, at="09:00")
    assert types.count.tolist() == [0, 1, 1, 0, 0, 0]


def test_the_command_and_a_scenario_read_the_same_groups(vfec):
    Path("stays.csv").write_text(RECORDS.replace(",15", "bus,15"))
    printed = tomllib.loads(vfec("fleet", "stays.csv", "--group", "kind").out)
    linked = {"fleet": {"records": "stays.csv", "group": "kind"} | HARDWARE}
    s = vf.Scenario.from_dict(paper_spec() | linked)
    assert vf.Scenario.from_dict(paper_spec() | printed) == s
    assert s.fleet.group_index.tolist() == [0] * 10 + [1] * 10
    assert "Unknown column 'sort'" in vfec("fleet", "stays.csv", "--group", "sort").err
