"""The paper's claims in a game that rules or fields have changed; outcomes and plots there."""

import pickle
from functools import cache

import matplotlib
import numpy as np
import pytest

import vfec_cvx as vf
from oracles.cases import scenario
from oracles.ruled_games import model_of

GAME = scenario(
    "price-hold", {"fleet.stay": [1, 2, 3], "fleet.count": [30, 20, 10], "fleet.capacitance": 1}
)
ON_SERVER = {"proposition-1", "proposition-1-repaired", "theorem-1-repaired"}
ALGORITHM_2 = {"algorithm-2", "algorithm-2-repaired"}


@cache
def verdicts():
    return {claim.id: claim.verdict for claim in vf.validate(GAME).claims}


def changed(game):
    """The claims that fail anew, those that have lost their meaning, and the report."""
    report = vf.validate(game)
    assert report.problems == ()
    new = [claim for claim in report.claims if claim.verdict != verdicts()[claim.id]]
    assert all(claim.reason and claim.verdict != "inconclusive" for claim in new)
    return *({c.id for c in new if c.verdict == v} for v in ("fails", "not applicable")), report


def test_rules_that_never_bind_change_no_verdict():
    assert changed(model_of(GAME, {"own cap": 1e9, "budget": 1e9}))[:2] == (set(), set())


def test_a_carbon_cost_spares_the_users_and_the_contract():
    fails, void, report = changed(model_of(GAME, {"carbon": 1}))
    assert fails == ON_SERVER | {"proposition-2-repaired", "algorithm-3-repaired"}
    assert void == ALGORITHM_2
    assert "the server's cost 'carbon'" in report["algorithm-2"].reason
    assert report.true_intervals[-2].binding == ("served users offload", "capacity")
    optimum = vf.solve(GAME.replace({"server.energy_price": 2})).rsu.utility
    assert report.equilibrium["optimum"].rsu == pytest.approx(optimum, rel=1e-6)
    assert pickle.loads(pickle.dumps(report)).to_dict() == report.to_dict()


def test_without_incentive_constraints_the_contract_is_another():
    fails, void, _ = changed(model_of(GAME, {"no IC": 1}))
    assert {"theorem-2", "theorem-2-repaired", "lemma-1", "lemma-1-repaired", "lemma-2"} <= fails
    assert void == {"reduction", "lemma-3", "lemma-4", "lemma-5", "lemma-6"}


def test_incentive_constraints_of_ones_own_count():
    model, stay = model_of(GAME, {"no IC": 1}), GAME.fleet.stay
    model.rsu.add_constraint(
        "own IC",
        lambda v: [v.vehicle_utility >= stay * v.rent[j] - v.energy[j] for j in range(3)],
    )
    assert vf.validate(model, only="lemma-2")["lemma-2"].verdict == "holds"


def test_an_outside_option_breaks_the_reduction():
    model = vf.Model(GAME)
    model.rsu.add_constraint("outside option", lambda v: v.vehicle_utility >= 0.01)
    fails, _, report = changed(model)
    assert {"reduction", "lemma-5", "theorem-2"} <= fails
    assert report["theorem-2"].witness.broken == "outside option"


def test_the_papers_price_is_valued_net_of_the_rsus_costs():
    report = vf.validate(model_of(GAME, {"revenue tax": 0.2}), only=["theorem-2", "algorithm-2"])
    assert report["theorem-2"].verdict == "holds"
    assert "inconclusive" not in {row.verdict for row in (*report.claims, *report.intervals)}


def test_a_subsidy_leaves_no_best_reply_to_low_prices():
    model = vf.Model(GAME)
    model.server.add_cost("subsidy", lambda v: -2 * v.bought)
    report = vf.validate(model, only=["proposition-1", "theorem-1", "theorem-2"])
    assert [claim.verdict for claim in report.claims] == ["not applicable", "fails", "holds"]


def test_another_utility_leaves_only_the_repaired_method():
    fails, void, report = changed(GAME.replace({"users.alpha": 0.5}))
    assert {"user-response", "proposition-1", "thresholds-repaired"} <= fails
    assert void >= ALGORITHM_2
    kept = (
        "theorem-1-repaired",
        "theorem-2-repaired",
        "algorithm-3-repaired",
        "user-opt-out-repaired",
    )
    assert {report[claim].verdict for claim in kept} == {"holds"}


def test_with_unequal_vehicles_a_long_stay_need_not_be_a_good_type(tmp_path):
    fails, void, report = changed(GAME.replace({"fleet.capacitance": [1, 1, 9]}))
    assert {"lemma-1", "lemma-1-repaired", "lemma-3", "lemma-5"} <= fails
    assert void == ALGORITHM_2 | {"theorem-2", "algorithm-3"}
    assert "fleet.capacitance" in report["theorem-2"].reason
    assert (report["reduction"].verdict, list(report.equilibrium)) == ("holds", ["optimum"])
    report.write_html(tmp_path / "report.html")


def test_an_outcome_and_a_plot_follow_the_rules():
    matplotlib.use("agg")
    model, same = model_of(GAME, {"carbon": 1}), GAME.replace({"server.energy_price": 2})
    played = (vf.outcome(game, rsu_price=5, server_price=15).server for game in (model, same))
    assert next(played).to_dict() == pytest.approx(next(played).to_dict())
    c, order = vf.plot_prices(model, "order").lines[0].get_data()
    true = [vf.respond(same, x * (1 - 1e-10)).server.bought for x in c[::20]]
    assert order[::20] == pytest.approx(true, rel=1e-6)
    assert np.ptp(order) > 1
