"""A model's true c-intervals."""

import cvxpy as cp
import pytest

import vfec_cvx as vf
from oracles.cases import SOLVERS, scenario, tiny
from oracles.ruled_games import model_of


def assert_same(found, exact):
    def forms(rows):
        return [(row.served, row.pricing, row.sourcing) for row in rows]

    assert forms(found) == forms(exact)
    assert [row.supplied for row in found] == [row.best is not None for row in exact]
    assert [row.c_low for row in found] == pytest.approx([row.c_low for row in exact], rel=1e-7)
    assert [row.c_high for row in found] == [row.c_low for row in found[1:]] + [float("inf")]


@pytest.mark.parametrize(
    ("name", "solver"), [*zip(["tight-0", "tied-4", "hold-up"], SOLVERS, strict=False)]
)
def test_without_rules_they_are_the_exact_methods(name, solver):
    assert_same(vf.Model(scenario(name)).true_intervals(solver), vf.true_intervals(scenario(name)))


@pytest.mark.parametrize("changes", [{}, {"users.alpha": 0.6, "server.energy_exponent": 3}])
def test_a_carbon_cost_gives_those_of_a_larger_capacitance(changes):
    game = scenario("price-hold", changes)
    dearer = game.replace({"server.capacitance": 3 * game.server.capacitance})
    model = model_of(game, {"carbon": 2 * game.server.energy_price})
    assert_same(vf.true_intervals(model), vf.true_intervals(dearer))


def test_a_row_names_what_binds():
    model = vf.Model(scenario("price-hold", {"server.capacity": 10, "fleet.count": [1e30]}))
    model.server.add_constraint("green", lambda v: v.own <= 2)
    model.server.add_cost("overtime", lambda v: 0.5 * cp.pos(v.own - 1))
    rows = [(round(row.c_low, 6), row.binding) for row in vf.true_intervals(model)]
    assert rows[:3] == [(c, (f"overtime (piece {i})",)) for i, c in [(1, 0), (2, 2), (3, 2.5)]]
    assert rows[4] == (4.5, ("served users offload", "green", "overtime (piece 3)"))


def test_a_price_that_a_rule_holds_is_not_called_interior():
    rows = vf.true_intervals(model_of(scenario("price-hold"), {"price cap": 10}))
    assert [row.pricing for row in rows if "price cap" in row.binding][:1] == ["ruled"]


def test_a_subsidised_servers_first_interval_starts_at_the_subsidy():
    model = vf.Model(scenario("price-hold"))
    model.server.add_cost("subsidy", lambda v: -4 * v.bought)
    plain, shifted = vf.true_intervals(model.scenario), vf.true_intervals(model)
    assert [row.c_low for row in shifted] == pytest.approx(
        [row.c_low + 4 for row in plain], rel=1e-4
    )


def test_the_intervals_end_where_closing_ties_with_selling_nothing():
    model = vf.Model(tiny([3, 1.25, 1.25], 0, 3).replace({"users.local_freq": [1, 0.5, 0.5]}))
    model.users.utility = vf.utilities.quadratic()
    model.server.add_constraint("most", lambda v: cp.max(v.user_freq) <= 0.786418)
    rows = model.true_intervals(time_limit=20)
    assert (rows[-1].pricing, rows.notes) == ("closed", ())
    assert rows[-1].c_low == pytest.approx(20, rel=1e-6)
