"""Each formula that the three methods share is spoilt in turn, and the validator must say so."""

import inspect
from dataclasses import is_dataclass, replace
from functools import cached_property

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles.cases import tiny
from vfec_cvx.basics.slacks import Slack
from vfec_cvx.errors import RecheckError
from vfec_cvx.market import payoffs, price_ranges
from vfec_cvx.market.recheck import players
from vfec_cvx.scenario import Fleet, Server, Users

CLAIMS = ["theorem-1-repaired", "theorem-2-repaired", "algorithm-3-repaired"]
# These hold no formula: they count, sort, name, or gather the results of those that do.
NO_FORMULA = [
    "to_dict",
    "group_index",
    "beyond_paper",
    "constraints_of",
    "price_of_compute",
    "followers",
    "contract_result",
    "null_contract",
    "occupied_types",
    "tied_groups",
    "price_slacks",
    "full_menu",
]


def scenario():
    return tiny([1, 1.25, 2], 3, 1, count=[60, 40]).replace({"users.delta": 1.5})


def spoilt(value):
    if isinstance(value, Slack):
        return replace(value, room=spoilt(value.room))
    if isinstance(value, dict):
        return {name: spoilt(item) for name, item in value.items()}
    if isinstance(value, price_ranges.ServedSets):
        return replace(value, weight=0.8 * value.weight)
    return replace(value, utility=0.8 * value.utility) if is_dataclass(value) else 0.8 * value


def formulas():
    for owner in (Users, Server, Fleet):
        for name, member in inspect.getmembers(owner):
            if name[0] != "_" and (
                inspect.isfunction(member) or isinstance(member, cached_property)
            ):
                yield owner, name
    for module in (payoffs, players, price_ranges):
        for name, member in inspect.getmembers(module, inspect.isfunction):
            if member.__module__ == module.__name__ and name[0] != "_":
                yield module, name
    yield price_ranges.ServedSets, "demand"


SHARED = {f"{x.__name__}.{name}": (x, name) for x, name in formulas() if name not in NO_FORMULA}


def test_nothing_is_reported_of_the_formulas_as_they_are():
    assert vf.validate(scenario(), only=CLAIMS).problems == ()


@pytest.mark.parametrize("label", SHARED)
@pytest.mark.slow
def test_a_spoilt_formula_is_a_problem(monkeypatch, label):
    owner, name = SHARED[label]
    member = getattr(owner, name)
    if isinstance(member, cached_property):
        wrong = property(lambda self: spoilt(member.func(self)))
    else:
        wrong = lambda *args: spoilt(member(*args))  # noqa: E731
    monkeypatch.setattr(owner, name, wrong)
    try:
        problems = vf.validate(scenario(), only=CLAIMS).problems
    except RecheckError as error:  # which may catch it first
        problems = [str(error)]
    assert problems


def test_the_reference_does_not_follow_a_wrong_reserve_price(monkeypatch):
    reserve = Users.reserve_price.func
    monkeypatch.setattr(Users, "reserve_price", property(lambda self: 0.8 * reserve(self)))
    with pytest.raises(RecheckError, match="served users offload"):
        vf.solve(scenario(), "cvxpy")


@pytest.mark.parametrize(("player", "quantity"), [("server", "own"), ("rsu", "freq_squared")])
def test_plain_cvxpy_objects_to_a_rule_that_was_misread(monkeypatch, player, quantity):
    model = vf.Model(vf.paper_scenario(10) if player == "server" else scenario())
    target = {"server": 20, "rsu": np.array([0.05, 0.0])}[player]
    term = lambda v: 0.01 * cp.sum((getattr(v, quantity) - target) ** 2)  # noqa: E731
    getattr(model, player).add_cost("target", term)
    assert vf.audit(model, model.solve()).ok
    monkeypatch.setattr(
        "vfec_cvx.convex.internals.own_domain",
        lambda x: [x.args[0] >= 0] * isinstance(x, cp.Power),
    )
    assert "Plain CVXPY finds" in vf.audit(model, model.solve()).faults[-1]
    assert "Plain CVXPY finds" in vf.validate(model, only="lemma-8").problems[-1]


def test_a_validation_runs_the_certified_solve_once():
    model, alone, within = vf.Model(scenario()), [], []
    model.server.add_cost("carbon", lambda v: v.energy)
    model.solve(progress=lambda label, *_: alone.append(label))
    solution = vf.Solution(rsu_price=lambda s: 1.0)
    vf.validate(model, solution=solution, progress=lambda label, *_: within.append(label))
    assert alone
    assert [label for label in within if label in alone] == alone
