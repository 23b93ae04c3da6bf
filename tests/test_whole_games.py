"""Features beside one another: slices of two campaigns, and the cases that they found."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles import cases, law_games, plans, random_costs, random_rules, ruled_games, whole_games
from oracles.cases import tiny

QUICK = whole_games.FEATURES[:6]


@pytest.mark.parametrize("seed", [6, 13, 14])
@pytest.mark.slow
def test_every_feature_agrees_with_the_equilibrium(seed):
    assert whole_games.faults(seed, QUICK) == []


@pytest.mark.parametrize("feature", [whole_games.responding, whole_games.signing])
def test_the_features_notice_a_wrong_equilibrium(feature):
    game = vf.paper_scenario(5)
    best = vf.solve(game)
    wrong = replace(best, rsu=replace(best.rsu, price=best.rsu.price / 9, utility=1.0))
    assert list(feature(game, wrong, None))


@pytest.mark.parametrize("seed", [5, 6, 56, 76])
def test_costs_on_nearly_free_hardware(seed):
    assert random_costs.faults(seed) == []


def test_a_gain_beside_a_cost_is_not_lost_under_a_signed_contract():
    model = vf.Model(vf.paper_scenario(5))
    model.rsu.add_cost("distance", lambda v: cp.abs(v.sold - 1))
    model.rsu.add_cost("goodwill", lambda v: -10 * cp.entr(v.price / 20))
    best = model.solve()
    signed = model.solve(contract=best.contract)
    assert signed.rsu.utility == pytest.approx(best.rsu.utility, rel=2e-4)


def test_a_user_who_can_never_offload_is_no_problem_of_the_validators():
    game = tiny([1, 2], 3, 1).replace({"users.data": [50, 500]})
    assert np.isinf(game.users.threshold).tolist() == [False, True]
    assert vf.validate(game, only="lemma-8").problems == ()


def test_the_papers_price_may_lie_below_a_subsidy():
    report = vf.validate(ruled_games.model_of(*ruled_games.random_game(81)), only="algorithm-3")
    assert (report["algorithm-3"].verdict, report.problems) == ("fails", ())
    assert list(report.equilibrium) == ["predicted", "optimum"]


def test_of_tied_choices_of_users_the_reply_is_the_equilibriums():
    model = law_games.random_game(234).model()
    best = model.solve()
    assert best.users.offloads.sum() == 3
    assert model.respond(best.rsu.price).server.bought == pytest.approx(best.server.bought)


def test_plain_cvxpy_has_no_objection_from_breaking_a_tiny_constraint():
    model, _ = random_rules.random_model(15)  # a cost on each vehicle's work, under which IC binds
    cheap = {"fleet.capacitance": 1e-13, "server.capacitance": 1e-11}
    model = model.with_scenario(model.scenario.replace(cheap))
    assert vf.audit(model, model.solve()).faults == ()


@pytest.mark.slow
def test_scs_answers_where_some_types_get_next_to_nothing():
    report = vf.validate(cases.scenario("wide-1"), "SCS", only="reduction")
    assert report["reduction"].verdict == "holds"
    assert all(size <= plans.LIMITS[label] for label, size in plans.search(161).items())
