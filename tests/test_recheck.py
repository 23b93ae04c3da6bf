"""An answer is spoilt on each path, and the recheck catches it."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from tests.faults.inputs import alone, four, hire, with_law
from vfec_cvx import exact
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.planner import Planner
from vfec_cvx.certify.search import certify
from vfec_cvx.contracts import design
from vfec_cvx.contracts.menus import ScreeningProgram
from vfec_cvx.exact import planner, wage
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.exact.slots import ExactPlanner
from vfec_cvx.market import payoffs, signed
from vfec_cvx.market.recheck.referee import Referee
from vfec_cvx.reference.users import checking

CAUGHT = "fails its recheck"


def scaled(result, path, factor):
    """The result with one number, or one array, off by a factor; or away from 0."""
    name, _, rest = path.partition(".")
    part = getattr(result, name)
    if rest:
        return replace(result, **{name: scaled(part, rest, factor)})
    return replace(result, **{name: part * factor if np.any(abs(part) > 1e-9) else factor - 1})


def spoil(monkeypatch, owner, name, change):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *x, **y: change(right(*x, **y)))


def ruled(pricing="uniform"):
    model = with_law(four(), vf.utilities.delay(), pricing)
    model.server.add_cost("carbon", lambda v: v.energy)
    model.rsu.add_cost("backhaul", lambda v: 0.1 * v.sold)
    return model


OF_REPLY = ["server.own", "server.bought", "server.utility", "users.freq", "users.utility"]
OF_EQUILIBRIUM = [
    *OF_REPLY,
    *("server.price", "rsu.price", "rsu.utility", "contract.freq", "contract.rent"),
    "contract.utility",
]
off = pytest.mark.parametrize("factor", [0.9999, 1.0001])


@off
@pytest.mark.parametrize("path", [*OF_EQUILIBRIUM, "lower_bound", "upper_bound"])
def test_an_exact_equilibrium(monkeypatch, path, factor):
    spoil(monkeypatch, exact, "solve", lambda x: scaled(x, path, factor))
    with pytest.raises(vf.SolveError, match=CAUGHT):
        vf.solve(four())


@pytest.fixture(scope="module", params=["uniform", "per-user"])
def certified(request):
    compiled = ruled(request.param)._compiled()
    return compiled, certify._searched(compiled, 1e-2, certify.Budget(), lambda *_: None)


@pytest.mark.parametrize("factor", [0.999, 1.001])
@pytest.mark.parametrize("path", OF_EQUILIBRIUM)
def test_a_certified_equilibrium(monkeypatch, certified, path, factor):
    compiled, (outcome, answer) = certified
    model = ruled()
    monkeypatch.setattr(vf.Model, "_compiled", lambda *_, **__: compiled)
    monkeypatch.setattr(certify, "_searched", lambda *_: (scaled(outcome, path, factor), answer))
    with pytest.raises(vf.SolveError, match=CAUGHT):
        model.solve()


@pytest.mark.parametrize("path", OF_REPLY)
@pytest.mark.parametrize(
    ("owner", "name", "ask"),
    [
        (exact, "respond", lambda: vf.respond(four(), 2)),
        (Compiled, "reply", lambda: ruled().respond(2)),
    ],
)
def test_a_reply(monkeypatch, owner, name, ask, path):
    spoil(monkeypatch, owner, name, lambda x: scaled(x, path, 1.001))
    with pytest.raises(vf.SolveError, match=CAUGHT):
        ask()


@pytest.mark.parametrize(
    ("owner", "name", "method"), [(exact, "solve", "exact"), (Compiled, "reply", "cvxpy")]
)
def test_a_game_without_a_fleet(monkeypatch, owner, name, method):
    spoil(monkeypatch, owner, name, lambda x: scaled(x, "server.utility", 1.001))
    with pytest.raises(vf.SolveError, match=CAUGHT):
        vf.solve(alone(6), method)


@pytest.mark.parametrize("method", ["exact", "cvxpy"])
def test_a_signed_contract(monkeypatch, method):
    contract = vf.solve(four()).contract
    spoil(monkeypatch, signed, "play", lambda x: scaled(x, "rsu.utility", 1.001))
    with pytest.raises(vf.SolveError, match=CAUGHT):
        vf.solve(four(), method, contract=contract)


def test_purchases_that_add_up_but_are_not_the_users_best():
    scenario, best = four(), vf.solve(four())
    served = np.flatnonzero(best.users.offloads)
    freq = best.users.freq.copy()
    freq[served[:2]] += [-0.02, 0.02]
    users = payoffs.users_result(scenario.users, best.server.price, freq)
    with pytest.raises(vf.SolveError, match="each user buys its best"):
        Referee.of(scenario).checked(replace(best, users=users))


def test_a_wrong_demand_that_slips_through_the_check_of_the_law(monkeypatch):
    monkeypatch.setattr(checking, "check", lambda law: None)
    law = vf.Utility(
        benefit=lambda v: cp.multiply(v.urgency, v.freq - v.freq**2 / 7.9),
        demand=lambda v: 4 - 4 * v.price / v.urgency,
        spending=lambda v: 4 * v.price - 4 * v.price**2 / v.urgency,
        least=0,
    )
    with pytest.raises(vf.SolveError, match="each user buys its best"):
        with_law(four(), law).solve()


def test_a_rule_that_the_solver_never_saw(monkeypatch):
    model = vf.Model(four())
    model.server.add_constraint("cap", lambda v: v.price <= 5)
    plain = certify._searched(vf.Model(four())._compiled(), 1e-2, certify.Budget(), lambda *_: None)
    monkeypatch.setattr(certify, "_searched", lambda *_: plain)
    with pytest.raises(vf.SolveError, match="'cap'"):
        model.solve()


@pytest.mark.parametrize(("name", "factor"), [("pay", 0.999), ("pay", 1.001), ("work", 1.001)])
@pytest.mark.parametrize("of_first_best", [False, True])
def test_a_menu_and_a_first_best(monkeypatch, name, factor, of_first_best):
    right = ScreeningProgram.closed

    def closed(program, *arguments):
        choices = right(program, *arguments)
        is_target = bool(program.rules.removed) == of_first_best
        return choices | {name: choices[name] * factor} if is_target else choices

    monkeypatch.setattr(ScreeningProgram, "closed", closed)
    monkeypatch.setattr(design, "lowered", lambda types, rules, items, *_: items)
    if of_first_best:
        menu = hire().solve()
        assert (menu.first_best, CAUGHT in menu.notes[0]) == (None, True)
    else:
        with pytest.raises(vf.SolveError, match=CAUGHT):
            hire().solve()


def test_a_menu_that_fails_once_is_solved_again(monkeypatch):
    right, factors = ScreeningProgram.closed, iter([0.5])

    def closed(*arguments):
        choices = right(*arguments)
        return choices | {"pay": choices["pay"] * next(factors, 1)}

    monkeypatch.setattr(ScreeningProgram, "closed", closed)
    assert hire().solve().value == pytest.approx(33.5451, rel=1e-5)


def cheaper(contract):
    return scaled(contract, "rent", 0.99)


@pytest.mark.parametrize(
    ("method", "owner", "name", "change"),
    [
        ("exact", exact, "solve", lambda x: scaled(x, "rsu.utility", 1.01)),
        ("complete-information", SupplyCost, "menu", cheaper),
        ("server-alone", exact, "respond", lambda x: scaled(x, "server.own", 1.01)),
        ("cloud", exact, "respond", lambda x: scaled(x, "server.bought", 1.01)),
        ("vehicles-alone", SupplyCost, "menu", cheaper),
        ("uniform", SupplyCost, "menu", cheaper),
        ("random", payoffs, "server_result", lambda x: scaled(x, "bought", 0.9)),
        ("linear-pricing", wage, "solve", lambda x: (scaled(x[0], "rsu.utility", 1.01), x[1])),
        ("social-optimum", planner, "optimum", lambda x: (x[0]._replace(own=9.0), x[1])),
        ("per-user-pricing", Compiled, "reply", lambda x: scaled(x, "users.freq", 1.01)),
    ],
)
def test_a_baseline_as_a_row_of_a_sweep(monkeypatch, method, owner, name, change):
    scenario = four() if method == "per-user-pricing" else four(users__data=5, fleet__capacity=2)
    vary = {"cloud.price": [1], "cloud.delay": [0]} if method == "cloud" else {}
    vary = {"uniform.rsu": [2]} if method == "uniform" else vary
    assert vf.sweep(scenario, vary, methods=method, progress=False)["status"].tolist() == ["ok"]
    spoil(monkeypatch, owner, name, change)
    with pytest.warns(UserWarning, match=CAUGHT):
        runs = vf.sweep(scenario, vary, methods=method, jobs=1, progress=False)
    assert runs["status"].tolist() == ["failed"]
    assert runs["welfare"].isna().all()


@pytest.mark.parametrize("path", ["server.own", "users.utility", "contract.freq"])
def test_a_planner_with_rules(monkeypatch, path):
    spoil(monkeypatch, Planner, "outcome", lambda x: scaled(x, path, 1.01))
    with pytest.warns(UserWarning, match=CAUGHT):
        vf.sweep(ruled(), methods="social-optimum", jobs=1, progress=False)


@pytest.mark.parametrize(
    "change",
    [lambda x: (cheaper(x[0]), np.inf, x[2]), lambda x: (x[0], 0.99 * x[1], x[2])],
    ids=["contract", "bound"],
)
def test_a_plan_for_many_slots(monkeypatch, change):
    spoil(monkeypatch, ExactPlanner, "best", change)
    with pytest.raises(vf.SolveError, match=f"The plan {CAUGHT}"):
        vf.solve_slots([four(), four(users__deadline=2)])
