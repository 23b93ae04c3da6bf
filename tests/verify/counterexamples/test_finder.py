from pathlib import Path

import pytest
import scipy.optimize

import vfec_cvx as vf
from oracles.cases import scenario
from vfec_cvx.verify.checks import Check
from vfec_cvx.verify.counterexamples.rational import RationalGame
from vfec_cvx.verify.counterexamples.refute import PROVERS

CATALOGUE = Path(__file__).parents[3] / "validation" / "catalogue"


@pytest.mark.parametrize("claim", PROVERS)
def test_the_catalogue_replays(claim):
    s = vf.load(CATALOGUE / f"{claim}.toml")
    report = vf.validate(s, only=[claim, f"{claim}-repaired"])
    assert report[claim].verdict == "fails"
    assert report[f"{claim}-repaired"].verdict != "fails"
    here = {"server.capacity": (s.server.capacity, s.server.capacity)}
    assert vf.search(claim, around=s, vary=here, trials=1).confirmed
    assert max(s.users.n, s.fleet.stay.size) <= 3


@pytest.mark.parametrize("claim", sorted(PROVERS.keys() - {"user-opt-out", "thresholds"}))
def test_a_false_witness_proves_nothing(claim):
    # Here the server always buys, there is one user and one type, and the optimum is at an end.
    game = RationalGame(scenario("thresholds"))
    solver = {"price": 21.0, "rsu_price": 4.0}
    assert PROVERS[claim](game, Check("fails", "", 1, 4.0, {"rsu": 22.0}, solver)) is None


@pytest.mark.parametrize("claim", ["theorem-1", "lemma-9"])
@pytest.mark.slow
def test_a_search_finds_shrinks_and_confirms(claim, tmp_path):
    result = vf.search(claim, seed=3)
    s = vf.Scenario.from_dict(result.scenario)
    assert (result.found, result.confirmed) == (True, True)
    assert (s.users.n, s.fleet.stay.size) == (2 if claim == "theorem-1" else 1, 1)
    assert all(float(f"{x:.2g}") == x for x in (*s.users.deadline, s.server.capacity))
    for name in ("saved.toml", "saved.json"):
        result.save(tmp_path / name)
        assert vf.load(tmp_path / name) == s


def test_finding_nothing_is_no_proof():
    result = vf.search("lemma-4", trials=25)
    assert (result.found, result.scenario, result.trials) == (False, None, 25)
    assert 0 < result.exercised < 25
    assert "not a proof" in result.summary


def test_a_fault_planted_in_a_repaired_formula_is_found(monkeypatch):
    pool = scipy.optimize.isotonic_regression
    monkeypatch.setattr(scipy.optimize, "isotonic_regression", lambda y, weights: pool(y))
    irregular = scenario("price-hold", {"fleet.stay": [1, 2, 3], "fleet.count": [10, 1, 10]})
    vary = {"server.capacity": (1, 5)}
    result = vf.search("theorem-2-repaired", around=irregular, vary=vary, trials=3)
    assert (result.found, result.confirmed) == (True, False)


@vf.claim
def capacity_helps_the_server(s):
    larger = s.replace({"server.capacity": 2 * s.server.capacity})
    return vf.solve(larger).server.utility >= vf.solve(s).server.utility * (1 - 1e-9) - 1e-9


def test_a_users_conjecture_is_searched_and_the_seed_fixes_the_result():
    first, again = (vf.search(capacity_helps_the_server, seed=1) for _ in range(2))
    assert first.found
    assert first.to_dict() == again.to_dict()
    assert first.scenario["users"]["n"] <= 2
