import json
import pickle

import numpy as np
import pytest

import vfec_cvx as vf
from oracles.cases import every_solver, scenario

every_method = pytest.mark.parametrize("method", ["exact", "cvxpy", "paper"])


@every_method
@pytest.mark.parametrize("name", ["price-hold", "mixed-3"])
def test_results_are_strict_json_and_read_only(method, name):
    outcome = vf.solve(scenario(name), method)
    saved = json.loads(json.dumps(outcome.to_dict(), allow_nan=False))
    assert saved["users"]["freq"] == outcome.users.freq.tolist()
    assert (saved["gap"] is None) == (method == "paper")
    assert "RsuResult(price=" in repr(outcome)
    assert "<table>" in outcome._repr_html_()
    with pytest.raises(ValueError, match="read-only"):
        outcome.users.freq[0] = 1


@every_method
def test_every_method_honours_deadlines_and_minimum_purchases(method):
    s = vf.paper_scenario(n_users=12).replace(
        {"users.deadline": 0.5, "users.sensitivity": np.linspace(15, 200, 12)}
    )
    for changes, broken in [
        ({"users.enforce_deadline": True}, lambda users: users.latency > s.users.deadline + 1e-9),
        ({"users.min_purchase": 5}, lambda users: users.freq < 5 - 1e-9),
    ]:
        free, bound = (vf.respond(x, 4.0, method).users for x in (s, s.replace(changes)))
        assert (free.offloads & broken(free)).any()
        assert bound.offloads.any()
        assert not (bound.offloads & broken(bound)).any()


@pytest.mark.parametrize("method", ["exact", "cvxpy"])
def test_a_signed_contract_is_sunk_and_limits_the_supply(method):
    s = scenario("mixed-0")
    signed = vf.solve(s)
    same = vf.solve(s, method, contract=signed.contract)
    assert same.rsu.utility == pytest.approx(signed.rsu.utility, rel=2e-4)

    busier = s.replace({"users.sensitivity": 300, "server.capacity": 1})
    slot = vf.solve(busier, method, contract=signed.to_dict()["contract"])
    rent = (s.fleet.count * s.fleet.stay) @ signed.contract.rent
    assert slot.contract.rent == pytest.approx(signed.contract.rent)
    assert 0 < slot.server.bought <= signed.server.bought * (1 + 1e-8)
    assert slot.rsu.utility == pytest.approx(slot.rsu.price * slot.server.bought - rent)
    assert vf.audit(busier, slot).ok

    empty = vf.solve(s.replace({"users.data": 1e4}), method, contract=signed.contract)
    assert (empty.rsu.price, empty.rsu.utility) == (None, pytest.approx(-rent))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: vf.solve(s, "exakt"), "Did you mean 'exact'"),
        (lambda s: vf.solve(s, solver="SCS"), "calls no solver"),
        (lambda s: vf.solve(s, as_printed=True), "goes with method 'paper'"),
        (lambda s: vf.solve(s, "cvxpy", solver="GUROBO"), "Unknown solver 'GUROBO'"),
        (lambda s: vf.solve(s, "cvxpy", gap=0), "gap must be"),
        (lambda s: vf.solve(s, contract={"freq": [1, 2], "rent": 1}), "contract.freq has 2"),
        (lambda s: vf.solve(s.to_dict()), "Expected a Scenario"),
        (lambda s: vf.Model(vf.Model(s)), "Give model.scenario"),
        (lambda s: vf.solve(s, "cvxpy", solver="XPRESS"), "XPRESS is not installed"),
        (lambda s: vf.respond(s, -1), "rsu_price must be positive"),
        (lambda s: vf.respond(s, float("nan")), "rsu_price must be a number"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(vf.ScenarioError, match=message):
        call(scenario("thresholds"))


def test_every_public_name_loads():
    assert [name for name in vf.__all__ if not callable(getattr(vf, name))] == ["utilities"]


@every_solver
def test_a_solvers_contract_still_covers_the_order_on_its_jump(solver):
    s = vf.paper_scenario(10, 1).replace({"server.capacity": 10})
    signed = vf.solve(s, "cvxpy", solver=solver)
    rounded = {"freq": signed.contract.freq * (1 - 1e-6), "rent": signed.contract.rent}
    for contract in (signed.contract, rounded):
        assert vf.solve(s, contract=contract).rsu.utility == pytest.approx(237.69, abs=0.03)


def test_copies_are_whole_and_read_only():
    s = scenario("price-hold")
    report = vf.validate(s, only="theorem-2")
    twin, outcome, saved = pickle.loads(pickle.dumps((s, vf.solve(s), report)))
    assert (twin, repr(saved)) == (s, repr(report))
    assert not twin.users.deadline.flags.writeable
    assert not outcome.users.freq.flags.writeable


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_may_be_switched_on_and_off(progress):
    game = vf.paper_scenario(3)
    assert vf.Model(game).solve(progress=progress).converged
    assert vf.validate(game, only="lemma-8", progress=progress)["lemma-8"].verdict == "holds"
    assert vf.search("lemma-8", trials=1, progress=progress).trials == 1
