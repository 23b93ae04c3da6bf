"""A certificate is never false, under added rules and in the game beyond the paper."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles import random_rules, ruled_games
from oracles.cases import BEYOND, SOLVERS, scenario

HARD = json.loads(Path(__file__).with_name("certificates.json").read_text())["cases"]


def in_turn(cases):
    """Each case on one solver. The campaign `known` runs each on all."""
    runs = [(case, SOLVERS[i % len(SOLVERS)]) for i, case in enumerate(cases)]
    return pytest.mark.parametrize(("known", "solver"), runs, ids=[c["name"] for c in cases])


def assert_encloses(outcome, optimum, slack=1e-6):
    assert (outcome.converged, outcome.gap <= 1e-4) == (True, True)
    assert outcome.lower_bound * (1 - slack) <= optimum <= outcome.upper_bound * (1 + slack)
    assert outcome.rsu.utility == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("known", HARD, ids=lambda known: known["name"])
@pytest.mark.slow
def test_games_that_tempt_a_false_bound_or_an_endless_search(known):
    model, x = vf.Model(vf.Scenario.from_dict(known["scenario"])), known["x"]
    if known["kind"] == "carbon":
        model.server.add_cost("carbon", lambda v: x * v.own**2)
    else:
        model.rsu.add_constraint("budget", lambda v: v.total_rent <= x)
    solver = known["solver"] if known["solver"] in SOLVERS else None
    assert_encloses(model.solve(solver, max_solves=1000), known["rsu_utility"], 2e-7)


@in_turn(BEYOND["games"][::2])  # The campaign `known` runs them all
@pytest.mark.slow
def test_known_games_beyond_the_paper(known, solver):
    game = vf.Scenario.from_dict(known["scenario"])
    outcome = vf.solve(game, "cvxpy", solver=solver)
    assert_encloses(outcome, known["rsu_utility"])
    assert vf.audit(game, outcome).faults == ()


@in_turn(BEYOND["payments"])
def test_known_budgets_on_the_payment(known, solver):
    model = ruled_games.model_of(
        vf.Scenario.from_dict(known["scenario"]), {"payment cap": known["x"]}
    )
    assert_encloses(model.solve(solver), known["rsu_utility"])


@pytest.mark.parametrize("tax", [{"revenue tax": 0.2}, {"payment tax": 0.25}])
def test_two_taxes_leave_the_rsu_the_same(tax):
    game = scenario("mixed-0")
    dearer = game.replace({"fleet.capacitance": game.fleet.capacitance / 0.8})
    model = ruled_games.model_of(game, tax)
    assert_encloses(outcome := model.solve(), 0.8 * vf.solve(dearer).rsu.utility)
    assert vf.audit(model, outcome).faults == ()


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.slow
def test_a_slice_of_the_campaign(seed):
    trial = ruled_games.trial(seed, SOLVERS[seed // 6 % len(SOLVERS)])
    assert (trial.fault, trial.converged) == ("", True)
    assert trial.outside <= 1e-6


def test_the_campaign_notices_a_wrong_answer(monkeypatch):
    model_of = ruled_games.model_of
    monkeypatch.setattr(ruled_games, "model_of", lambda game, rules: model_of(game, {}))
    assert ruled_games.trial(9, "CLARABEL").outside > 1e-3


@pytest.mark.slow
def test_the_solvers_agree_under_random_convex_rules():
    found = [random_rules.disagreement(seed) for seed in (*range(6), 25, 32)]
    assert set(found) <= {"", "refused"}
    assert found.count("") >= 5


@pytest.mark.parametrize("shortfall", [1e-3, 1e-8, 1e-11])
def test_a_shortfall_that_a_rule_leaves_is_solved_or_reported(shortfall):
    model = ruled_games.model_of(
        scenario("hold-up", {"server.capacity": 10}), {"own cap": 2 - shortfall}
    )
    optimum, outcome = (
        vf.solve(scenario("hold-up", {"server.capacity": 2 - shortfall})),
        model.solve(),
    )
    assert outcome.lower_bound <= optimum.rsu.utility <= outcome.upper_bound * (1 + 1e-6)
    assert outcome.converged or "Not converged" in outcome.notes[0]
    assert outcome.converged or shortfall < 1e-9


@pytest.mark.parametrize("player", ["server", "rsu"])
@pytest.mark.parametrize("rule", [lambda z: cp.sqrt(z / 2) >= 1e6, lambda z: cp.log(z) >= 25])
def test_a_variable_that_must_be_huge_is_not_taken_for_infeasible(player, rule):
    model, z = vf.Model(scenario("price-hold")), cp.Variable()
    getattr(model, player).add_constraint("harmless", lambda v: rule(z))
    assert_encloses(model.solve(), vf.solve(model.scenario).rsu.utility)


def test_many_types_meet_every_incentive_constraint():
    rng = np.random.default_rng(0)
    fleet = {"fleet.stay": rng.uniform(0.5, 8, 30), "fleet.count": rng.uniform(0, 9, 30)}
    model = vf.Model(game := vf.paper_scenario(8).replace(fleet))
    outcome = model.solve()
    assert_encloses(outcome, vf.solve(game).rsu.utility)
    assert vf.audit(game, outcome, tolerance=1e-9).broken == ()
    assert outcome.constraints["rsu"]["incentive compatibility"].dual.shape == (30, 30)


def test_a_signed_contract_settles_the_rules_on_the_menu():
    game = scenario("mixed-0")
    best, model, fee = vf.solve(game), vf.Model(game), cp.Variable(name="fee")
    rent = best.rsu.price * best.server.bought - best.rsu.utility
    model.rsu.add_constraint("fee", lambda v: fee >= 100 * v.total_rent)
    model.rsu.add_cost("fee", lambda v: fee)
    model.rsu.add_constraint("cap", lambda v: v.price <= 1.5 * best.rsu.price)
    outcome = model.solve(contract=best.contract)
    assert outcome.signed
    assert outcome.rsu.utility == pytest.approx(best.rsu.utility - 100 * rent, rel=1e-4)
    assert outcome.upper_bound - outcome.lower_bound <= 1e-4 * abs(outcome.upper_bound)
    assert vf.audit(model, outcome).faults == ()
    model.rsu.add_constraint("budget", lambda v: v.total_rent <= rent / 2)
    with pytest.raises(vf.ModelError, match="'budget' rules out the signed contract"):
        model.solve(contract=best.contract)


def test_a_servers_rule_holds_under_a_signed_contract():
    game = scenario("mixed-0")
    contract, price = vf.solve(game).contract, game.server.energy_price
    known = vf.solve(game.replace({"server.energy_price": 2 * price}), contract=contract)
    model = ruled_games.model_of(game, {"carbon": price})
    assert_encloses(vf.solve(model, contract=contract), known.rsu.utility, 1e-5)
    with pytest.raises(vf.ScenarioError, match="would ignore the server's cost 'carbon'"):
        vf.solve(model, "exact")
