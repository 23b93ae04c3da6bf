import json
from dataclasses import replace

import numpy as np
import pytest

import vfec_cvx as vf
from oracles.cases import extended, scenario, tiny

S = scenario("mixed-0")
BEST = vf.solve(S)
STRATEGIES = {
    "rsu_price": BEST.rsu.price,
    "server_price": BEST.server.price,
    "freq": BEST.contract.freq,
    "rent": BEST.contract.rent,
}


def audit(**changes):
    return vf.audit(S, vf.outcome(S, **STRATEGIES | changes))


def test_the_equilibrium_passes_in_each_form():
    assert audit().ok
    assert vf.audit(S, json.loads(json.dumps(BEST.to_dict()))).ok
    assert vf.audit(S, vf.solve(S, "cvxpy")).ok


@pytest.mark.parametrize(
    ("changes", "broken"),
    [
        ({"own": 2 * S.server.capacity}, "capacity"),
        ({"own": -1}, "own use"),
        ({"own": 1, "bought": 1}, "market clears"),
        ({"bought": -1}, "purchase"),
        ({"freq": 0.999 * BEST.contract.freq}, "supply"),
        ({"freq": 2 * S.fleet.capacity, "rent": 1e3}, "vehicle capacity"),
        ({"rent": BEST.contract.rent - 1e-3}, "individual rationality"),
        ({"rent": BEST.contract.rent * np.linspace(1, 3, 5)[::-1]}, "incentive compatibility"),
        ({"user_freq": BEST.users.freq * (np.arange(12) > 5)}, "other users stay out"),
        ({"server_price": 1e3, "user_freq": BEST.users.freq}, "served users offload"),
        ({"user_freq": BEST.users.freq / 100}, "faster than local"),
        ({"rsu_price": None, "bought": 5}, "no sale without a price"),
    ],
)
def test_a_broken_constraint_is_named(changes, broken):
    result = audit(**changes)
    assert not result.ok
    assert broken in result.broken


@pytest.mark.parametrize(
    ("changes", "player"),
    [
        ({"rsu_price": 0.99 * BEST.rsu.price, "own": BEST.server.own}, "rsu"),
        ({"rent": BEST.contract.rent + 0.01}, "rsu"),
        ({"own": 1.2 * BEST.server.own}, "server"),
        ({"user_freq": BEST.users.freq * np.where(BEST.users.freq > 5, 0.95, 1)}, "users"),
    ],
)
def test_a_feasible_outcome_with_regret_is_rejected(changes, player):
    result = audit(**changes)
    assert (result.ok, result.broken) == (False, ())
    assert result.regret[player] > 1e-3


@pytest.mark.parametrize("variables", [{"cloud": 1.5}, [1.5], {"server": "cloud"}])
def test_variables_without_their_player_are_refused(variables):
    with pytest.raises(vf.ScenarioError, match="by player and then by name"):
        audit(variables=variables)


def test_regret_is_in_money():
    s = scenario("price-hold")
    hasty = vf.outcome(s, rsu_price=5, server_price=500**0.5, freq=0.1, rent=1e-4)
    assert vf.audit(s, hasty).regret["server"] == pytest.approx(85.67 - 64.28, abs=0.01)


def test_a_stated_utility_is_not_believed():
    boastful = replace(BEST, rsu=replace(BEST.rsu, utility=1.01 * BEST.rsu.utility))
    assert vf.audit(S, boastful).broken == ("stated utilities",)


def test_an_outcome_is_judged_by_the_models_rules():
    capped = extended("mixed-0", "price cap", 12.032)
    assert "price cap" in vf.audit(capped, BEST).broken
    assert vf.audit(capped, capped.solve()).ok
    assert vf.audit(S, capped.solve()).regret["server"] > 1
    first_best = extended("mixed-0", "first best")
    assert vf.audit(S, first_best.solve()).broken == ("incentive compatibility",)
    assert vf.audit(first_best, BEST).regret["rsu"] == pytest.approx(
        237.47 - BEST.rsu.utility, abs=0.05
    )


def test_thousands_of_types_are_audited_pair_by_pair():
    s = S.replace({"fleet.stay": np.linspace(1, 5, 1500), "fleet.count": 0.04})
    outcome = vf.solve(s)
    assert vf.audit(s, outcome).ok
    bribe = outcome.contract.rent + 0.01 * (np.arange(1500) == 0)
    faulty = replace(outcome, contract=replace(outcome.contract, rent=bribe))
    assert "incentive compatibility" in vf.audit(s, faulty).broken


@pytest.mark.parametrize(
    ("outcome", "message"),
    [(3, "Expected a result"), (vf.solve(scenario("hold-up")), "user_freq has 1 values")],
)
def test_a_foreign_outcome_is_refused(outcome, message):
    with pytest.raises(vf.ScenarioError, match=message):
        vf.audit(S, outcome)


def test_round_off_is_no_regret_of_a_server_that_earns_nothing():
    model = vf.Model(tiny([1.25, 1], 0, 3, count=[0, 0]))
    model.users.utility, model.server.pricing = vf.utilities.quadratic(), "per-user"
    assert vf.audit(model, model.solve()).faults == ()
