import re
from copy import copy

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles.cases import extended, scenario


@pytest.fixture
def model():
    return vf.Model(scenario("mixed-0"))


def test_an_edit_takes_effect_in_the_next_solve(model):
    before = model.solve().rsu.utility
    model.server.add_constraint("cap", lambda v: [v.price <= 12.032, v.own <= 100])
    model.rsu.add_cost("tax", lambda v: 0.1 * v.sold)
    assert (model.server.constraints[-1], model.rsu.costs) == ("cap", ("tax",))
    assert model.solve().rsu.utility > 2 * before
    model.server.remove_constraint("cap")
    model.rsu.remove_cost("tax")
    assert model.solve().rsu.utility == before


def test_printing_shows_the_problems(model):
    model.server.add_constraint("cap", lambda v: v.price <= 20)
    model.rsu.remove_constraint("incentive compatibility")
    assert "cap: price <= 20" in str(model)
    assert "market clears (C9): own + bought == demand" in str(model)
    assert "incentive compatibility" not in str(model)


@pytest.mark.parametrize(
    ("player", "rule", "message"),
    [
        ("server", lambda v: v.price >= v.own, "'mine' is not convex.*inverse_price"),
        ("rsu", lambda v: cp.sum(v.freq) <= 0.5, "'mine' is not convex.*freq_squared"),
        ("server", lambda v: v.prize <= 5, "Did you mean 'price'"),
        ("server", lambda v: v.rsu_price <= 5, "voids the certificate"),
        ("server", lambda v: v.own <= cp.Variable(integer=True), "voids the certificate"),
        ("server", lambda v: v.own * np.inf <= 1, "only as a bound"),
        ("server", lambda v: v.own, "must return a CVXPY constraint"),
        ("server", lambda v: v.served > 4, r"len\(v.users\)"),
        ("rsu", lambda v: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_a_bad_rule_is_named_and_leaves_the_model_as_it_was(model, player, rule, message):
    with pytest.raises(vf.ModelError, match=message):
        getattr(model, player).add_constraint("mine", rule)
    assert "mine" not in getattr(model, player).constraints


def test_bad_edits_are_refused(model):
    for edit, message in [
        (lambda: model.server.add_cost("c", lambda v: cp.sqrt(v.own)), "not convex"),
        (lambda: model.rsu.add_cost("c", lambda v: v.rent), "its cp.sum"),
        (lambda: model.server.add_constraint("capacity", lambda v: v.own <= 1), "already"),
        (lambda: model.server.remove_constraint("purchase"), "cannot be removed"),
        (lambda: model.rsu.remove_constraint("suply"), "Did you mean 'supply'"),
    ]:
        with pytest.raises(vf.ModelError, match=message):
            edit()


def test_players_cannot_share_a_variable(model):
    shared = cp.Variable(name="x")
    model.server.add_constraint("a", lambda v: v.own <= shared)
    model.rsu.add_constraint("b", lambda v: v.sold <= shared)
    with pytest.raises(vf.ModelError, match="Both players"):
        model.solve()


def test_an_unbounded_game_says_so(model):
    model.rsu.remove_constraint("individual rationality")
    with pytest.raises(vf.UnboundedError, match="RSU's utility unbounded"):
        model.solve()
    model.server.add_cost("gift", lambda v: -cp.Variable())
    with pytest.raises(vf.UnboundedError, match="server's utility unbounded"):
        model.solve()


def test_a_smallest_conflict_is_named(model):
    model.server.add_constraint("cheap", lambda v: v.price <= 20)
    model.server.add_constraint("harmless", lambda v: v.own <= 1e4)
    model.rsu.add_constraint("rich", lambda v: v.total_rent <= 1e4)
    model.server.add_constraint("dear", lambda v: v.inverse_price <= 1 / 25)
    x, y = cp.Variable(name="x"), cp.Variable(name="y")  # a second, larger conflict
    for name, row in {"a": x >= 1, "b": y >= x, "c": y <= 0}.items():
        model.server.add_constraint(name, lambda v, row=row: row)
    outcome = model.solve()
    assert (outcome.conflict, outcome.server.price) == (("cheap", "dear"), None)
    assert "stays closed" in outcome.notes[0]


def test_a_conflict_may_span_both_players(model):
    model.server.add_constraint("small", lambda v: v.bought <= 5)
    model.rsu.add_constraint("bulk", lambda v: v.sold >= 10)
    outcome = model.solve()
    assert (outcome.conflict, outcome.rsu.price) == (("small", "bulk"), None)
    assert outcome.server.price is not None


def test_a_constraint_is_not_blamed_for_an_empty_market():
    outcome = extended("mixed-3", "budget", 5).solve()
    assert outcome.conflict == ()
    assert "Nothing is traded" in outcome.notes[0]


def slope(utility, x):
    return (utility(x * 1.001) - utility(x * 0.999)) / (0.002 * x)


@pytest.mark.parametrize(
    ("rule", "x", "sign"),
    [
        (lambda v, x: v.own <= x, 4.0, 1),
        (lambda v, x: v.own**2 <= x, 16.0, 1),
        (lambda v, x: v.own >= x, 15.0, -1),
        (lambda v, x: v.own == x, 15.0, 1),
        (lambda v, x: cp.Constant(x) == v.own, 15.0, -1),
        (lambda v, x: v.price <= x, 9.0, 1),
    ],
)
def test_the_servers_duals_are_finite_differences(rule, x, sign):
    def model(x):
        model = vf.Model(scenario("mixed-0", {"fleet.capacity": 5}))
        model.server.add_constraint("rule", lambda v: rule(v, x))
        model.rsu.add_constraint("fixed", lambda v: v.price == 4)
        return model

    result = model(x).solve().constraints["server"]["rule"]
    assert result.slack == pytest.approx(0, abs=1e-5)
    assert result.dual == pytest.approx(
        sign * slope(lambda x: model(x).respond(4).server.utility, x), rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "rule", "x", "sign"),
    [
        ("mixed-0", lambda v, x: v.price <= x, 3.0, 1),
        ("mixed-0", lambda v, x: v.price == x, 4.5, 1),
        ("mixed-0", lambda v, x: v.vehicle_utility >= x, 0.1, -1),
        ("self-sufficient", lambda v, x: v.total_rent <= x, 1e-4, 1),
    ],
)
def test_the_rsus_duals_are_finite_differences(name, rule, x, sign):
    def solve(x):
        model = vf.Model(scenario(name))
        model.rsu.add_constraint("rule", lambda v: rule(v, x))
        return model.solve()

    dual = np.sum(solve(x).constraints["rsu"]["rule"].dual)
    assert dual == pytest.approx(sign * slope(lambda x: solve(x).rsu.utility, x), rel=1e-2)
    assert abs(dual) > 1


def test_built_in_duals_are_finite_differences():
    s = scenario("tight-0")
    outcome = vf.solve(s, "cvxpy")
    price = outcome.rsu.price * (1 - 1e-3)

    def server(x):
        return vf.respond(s.replace({"server.capacity": x}), price).server.utility

    def rsu(x):
        return vf.solve(s.replace({"fleet.capacity": x})).rsu.utility

    duals = (
        outcome.constraints["server"]["capacity"],
        outcome.constraints["rsu"]["vehicle capacity"],
    )
    assert duals[0].dual == pytest.approx(slope(server, s.server.capacity), rel=1e-2)
    assert duals[1].dual.sum() == pytest.approx(slope(rsu, s.fleet.capacity), rel=1e-2)
    assert min(duals[0].dual, duals[1].dual.sum()) > 0.01


@pytest.mark.parametrize("pricing", ["uniform", "per-user"])
def test_without_trade_the_purchase_has_no_dual(pricing):
    model = vf.Model(scenario("price-hold", {"server.capacity": 10, "fleet.count": [0]}))
    model.server.pricing = pricing
    rows = model.solve().constraints["server"]
    assert rows["purchase"].dual is None
    assert abs(rows["market clears"].dual) > 1


def test_sizes_past_the_limits_are_refused_at_once():
    with pytest.raises(vf.ScenarioError, match="10,001 users, past the limit of 10,000"):
        vf.Model(vf.paper_scenario(n_users=10_001))
    with pytest.raises(vf.ScenarioError, match="201 types, past the limit of 200"):
        vf.validate(scenario("hold-up", {"fleet.stay": range(1, 202), "fleet.count": 1}))


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.server.add_constraint("reseller", lambda v: v.own == 0),
        lambda m: m.server.add_constraint("nearly", lambda v: v.own <= 1e-12),
        lambda m: m.server.add_constraint("unused", lambda v: cp.Variable(nonneg=True) <= 0),
        lambda m: m.rsu.add_constraint("none", lambda v: v.freq_squared[0] <= 0),
        lambda m: m.rsu.remove_constraint("supply"),
    ],
)
def test_a_rule_that_binds_at_zero_solves_and_passes_the_audit(edit):
    model = vf.Model(vf.paper_scenario(5))
    edit(model)
    assert vf.audit(model, model.solve()).faults == ()


def test_a_rule_may_single_out_a_user_whom_some_sets_lack():
    model = vf.Model(vf.paper_scenario(8, 1))
    model.server.add_constraint("vip", lambda v: v.user_freq[v.users == 1] >= 3)
    outcome = model.solve()
    assert outcome.rsu.utility == pytest.approx(272.226, rel=2e-4)
    assert outcome.users.freq[1] == 0 or outcome.users.freq[1] >= 3 - 1e-6


def test_a_parameter_needs_a_value_by_the_time_of_the_solve(model):
    cap = cp.Parameter()
    model.server.add_constraint("cap", lambda v: v.price <= cap)
    with pytest.raises(vf.ModelError, match=r"'cap' has a cp\.Parameter without a value"):
        model.solve()
    cap.value = 12.032
    assert model.solve().rsu.utility == pytest.approx(659.2188, rel=2e-4)


def test_a_copy_has_its_own_rules(model):
    copy(model).server.add_constraint("cap", lambda v: v.price <= 20)
    assert "cap" not in model.server.constraints


def test_the_built_in_constraints_are_those_of_the_stages():
    model = vf.Model(vf.paper_scenario(3))
    printed = re.findall(r"^\s+([a-z ]+) \((?:C\d+|χ)\):", str(model), re.MULTILINE)
    assert printed == [*model.server.constraints, *model.rsu.constraints]


def test_a_model_goes_back_to_the_scenarios_law():
    model = vf.Model(vf.paper_scenario(3))
    model.users.utility = vf.utilities.delay()
    changed = model.respond(2).server.utility
    model.users.utility = vf.utilities.paper()
    plain = vf.respond(model.scenario, 2).server.utility
    assert model.respond(2).server.utility == pytest.approx(plain)
    assert changed != pytest.approx(plain)
