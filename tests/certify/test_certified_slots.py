"""One contract for many slots, with every answer from a solver."""

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles import cases, random_days, ruled_games
from vfec_cvx.reference.programs.rsu import ContractProgram

# The rent of R GHz is R² / 10.
ONE, TWO = (cases.scenario(x, {"fleet.capacitance": 10}) for x in ("thresholds", "price-hold"))


def total_rent(plan):
    return ONE.fleet.count * ONE.fleet.stay @ plan.contract.rent


def ruled(scenario, **rules):
    model = vf.Model(scenario)
    for name, rule in rules.items():
        (model.rsu.add_cost if name == "fee" else model.rsu.add_constraint)(name, rule)
    return model


@pytest.mark.parametrize(("turn", "name"), list(enumerate(random_days.DAYS)))
@pytest.mark.slow
def test_a_known_day_lies_within_the_bounds(turn, name):
    slots, weights, known = random_days.known_day(name)
    solver = cases.SOLVERS[turn % len(cases.SOLVERS)]
    plan = vf.solve_slots(slots, weights, "cvxpy", solver)
    assert plan.converged
    assert plan.upper_bound * (1 - 1e-4) <= plan.utility <= known * (1 + 1e-6)
    assert known <= plan.upper_bound * (1 + 1e-12)


def test_a_cost_may_go_through_a_variable_of_its_own():
    x = cp.Variable(name="x")
    through = ruled(TWO, define=lambda v: x >= v.total_rent, fee=lambda v: x)
    doubled = TWO.replace({"fleet.capacitance": 20})
    plan = vf.solve_slots([through], gap=1e-3)
    assert plan.utility == pytest.approx(vf.solve(doubled).rsu.utility, rel=2e-3)


def test_a_servers_rule_holds_in_its_slot_and_a_budget_for_the_one_contract():
    slots = [ONE, TWO.replace({"server.capacity": 0.2})]
    rules = [{"price cap": 33.0}, {"budget": 0.2}]
    plan = vf.solve_slots(list(map(ruled_games.model_of, slots, rules)), [2, 1], gap=1e-3)
    expected = random_days.optimum(slots, [2 / 3, 1 / 3], [rules[0] | rules[1], rules[1]])
    assert (plan.method, plan.converged) == ("cvxpy", True)
    assert expected * (1 - 1e-3) <= plan.utility <= expected * (1 + 1e-6)
    assert expected <= plan.upper_bound
    assert plan.slots[0].server.price <= 33 + 1e-9 < vf.solve(ONE).server.price
    assert 0 < total_rent(plan) <= 0.2
    assert plan.supply < vf.solve_slots(slots, [2, 1]).supply
    assert np.isnan(plan.curve.utility[plan.curve.supply**2 / 10 > 0.2]).all()


def test_a_cost_on_the_menu_counts_once_however_many_slots_have_it():
    models = [ruled(slot, fee=lambda v: 3 * v.total_rent) for slot in (ONE, TWO)]
    dearer = [x.replace({"fleet.energy_price": 4 * x.fleet.energy_price}) for x in (ONE, TWO)]
    expected = vf.solve_slots(dearer).utility
    upper = vf.solve_slots(models, gap=1e-3).upper_bound
    assert expected <= upper * (1 + 1e-9) <= expected * (1 + 1.1e-3)


def test_the_rsu_picks_its_point_where_an_order_drops_at_one_price():
    """The server can also buy from a cloud at the price 2, so the RSU sells at just that."""
    model, cloud = vf.Model(ONE), cp.Variable(nonneg=True)
    model.server.remove_constraint("market clears")
    model.server.add_constraint("supplied", lambda v: v.own + v.bought + cloud == v.demand)
    model.server.add_cost("cloud", lambda v: 2 * cloud)
    model.rsu.add_cost("fee", lambda v: 9 * v.total_rent)
    plan = vf.solve_slots([model], gap=1e-3)
    assert 1 <= plan.upper_bound * (1 + 1e-9) <= 1.0011  # the greatest 2 R − R²
    assert plan.supply == pytest.approx(1, rel=0.05)


def test_the_edge_of_a_budget_is_found_though_the_solver_fails_past_it(monkeypatch):
    solve_all = ContractProgram.solve_all

    def without_proofs(*arguments):
        return [deal or vf.SolveError("no proof") for deal in solve_all(*arguments)]

    monkeypatch.setattr(ContractProgram, "solve_all", without_proofs)
    model = ruled(TWO.replace({"server.capacity": 0.2}), budget=lambda v: v.total_rent <= 0.2)
    assert (
        vf.solve_slots([model], gap=1e-3).upper_bound == 0
    )  # every order costs more rent than that


def test_a_stopped_search_keeps_a_true_bound():
    plan = vf.solve_slots([ONE, TWO], method="cvxpy", max_solves=5)
    assert "max_solves" in " ".join(plan.notes)
    assert plan.upper_bound > vf.solve_slots([ONE, TWO]).utility * 1.001


def test_no_rule_binds_an_rsu_that_declines():
    plan = vf.solve_slots(
        [ruled(ONE.replace({"users.data": "1 Gbit"}), floor=lambda v: v.freq >= 0.1)]
    )
    assert (plan.utility, plan.supply, plan.gap) == (0, 0, 0)


def test_unlike_constraints_of_one_name_all_hold():
    """The server needs 1 GHz or nothing."""

    def supply(*budgets):
        models = [ruled(ONE, budget=lambda v, x=x: v.total_rent <= x) for x in budgets]
        return vf.solve_slots(models, gap=0.1).supply

    assert (supply(5, 0.2), supply(5, 0.05)) == pytest.approx((1, 0), abs=1e-6)


def test_a_shared_rule_is_read_under_the_vehicles_own_cost():
    model = vf.Model(TWO)
    model.vehicles.cost = cp.square
    model.rsu.add_constraint("total", lambda v: cp.sum(v.freq) <= 1)  # convex under it alone
    upper = vf.solve_slots([model], gap=1e-3).upper_bound
    assert upper == pytest.approx(model.solve().rsu.utility, rel=2e-3)
    assert upper > 0


def without_supply():
    model = vf.Model(TWO)
    model.rsu.remove_constraint("supply")
    return model


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda: ruled(TWO, cap=lambda v: v.price <= 5), "constraint 'cap' uses `price`"),
        (lambda: ruled(TWO, fee=lambda v: 0.1 * v.revenue), "cost 'fee' uses `revenue`"),
        (lambda: ruled(TWO, mix=lambda v: v.total_rent <= v.sold), "'mix' uses `sold`"),
        (lambda: ruled(TWO, fee=lambda v: 2 * v.total_rent), "'fee' is not as in an earlier slot"),
        (without_supply, "'supply' is removed"),
    ],
)
def test_a_rule_that_cannot_be_honoured_is_refused_by_name(second, message):
    with pytest.raises(vf.ModelError, match=f"Slot 1: .*{message}"):
        vf.solve_slots([ruled(ONE, fee=lambda v: v.total_rent), second()])


def test_the_exact_method_refuses_to_ignore_a_rule():
    with pytest.raises(vf.ScenarioError, match="ignore the RSU's cost 'fee' in slot 1"):
        vf.solve_slots([ONE, ruled(TWO, fee=lambda v: v.total_rent)], method="exact")


def test_slots_whose_names_print_alike_are_kept_apart():
    game = vf.paper_scenario(2)
    plan = vf.solve_slots({1: game, "1": game}, method="cvxpy", gap=0.01)
    assert plan.utility == pytest.approx(vf.solve(game).rsu.utility, rel=0.01)
