"""The game's definitions, where the vehicles differ in more than their stay."""

import numpy as np
import pytest

import vfec_cvx as vf
from vfec_cvx.market import payoffs
from vfec_cvx.market.recheck.players import contract_slacks
from vfec_cvx.scenario import Fleet


def test_an_empty_type_copies_within_its_group_by_stay_over_cost():
    fleet = Fleet(
        capacity=1,
        energy_price=1,
        capacitance=[4, 1, 1, 1, 1, 1],
        stay=[4, 2, 1.5, 3, 5, 6],
        count=[1, 1, 0, 0, 0, 1],
        group=["car"] * 4 + ["bus"] * 2,
    )
    assert payoffs.occupied_types(fleet).tolist() == [0, 1, 5]
    items = np.array([0.1, 0.2, 0.3])
    assert payoffs.full_menu(fleet, items, items).freq.tolist() == [0.1, 0.2, 0.1, 0.2, 0, 0.3]


@pytest.mark.parametrize("copies", [1, 400])
def test_a_vehicle_envies_only_its_own_group_and_at_its_own_cost(copies):
    group = ["car", "car", "bus"] * copies
    fleet = Fleet(2, 1, [1, 2, 1] * copies, stay=1, count=1, group=group, energy_exponent=3)
    freq, rent = np.tile([1.0, 2, 1], copies), np.tile([2.0, 12, 50], copies)
    slacks = contract_slacks(fleet, payoffs.contract_result(fleet, freq, rent), 0.0)
    room = slacks["incentive compatibility"].room
    if copies == 1:
        assert room.tolist() == [[0, -3, 0], [-4, 0, 0], [0, 0, 0]]
    else:
        assert room.tolist() == [-3, -4, 0] * copies


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("users.alpha", 0.5),
        ("server.energy_exponent", 3),
        ("fleet.energy_exponent", 3),
        ("fleet.group", ["car"] * 9 + ["bus"]),
        ("fleet.energy_price", range(50, 60)),
        ("fleet.capacitance", [0.01] * 9 + [0.02]),
    ],
)
def test_the_papers_method_refuses_what_it_does_not_cover(field, value):
    s = vf.paper_scenario(5).replace({field: value})
    assert payoffs.beyond_paper(s) == [field]
    for call in (lambda: vf.solve(s, "paper"), lambda: vf.respond(s, 10, "paper")):
        with pytest.raises(vf.ScenarioError, match=field):
            call()
