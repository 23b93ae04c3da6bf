"""A model's own replies hold, and replies that are a little wrong do not."""

from functools import partial

import cvxpy as cp
import pytest

import vfec_cvx as vf
from oracles.cases import tiny

GAME = tiny([1, 2], 10, 0.8, count=[60, 40], capacity=1)


def add_cloud(model, price):
    cloud = cp.Variable(nonneg=True, name="cloud")
    model.server.remove_constraint("market clears")
    model.server.add_constraint("three sources", lambda v: v.own + v.bought + cloud == v.demand)
    model.server.add_cost("cloud bill", lambda v: price * cloud)
    return model


def verdict(model, reply):
    return vf.validate(model, solution=vf.Solution(reply=reply), only="solution-reply").claims[0]


@pytest.mark.parametrize("price", [4, 1e4])
@pytest.mark.slow
def test_with_a_cloud_busy_or_idle(price):
    model = add_cloud(vf.Model(GAME), price)
    found = verdict(model, lambda _, c: model.respond(c))
    assert found.verdict == "holds", found.reason


@pytest.mark.slow
def test_a_search_finds_nothing_against_a_right_reply_with_a_cloud():
    def reply(scenario, c):
        server = vf.respond(scenario, min(c, 4)).server
        return {"price": server.price, "own": server.own, "bought": server.bought * (c <= 4)}

    extend, solution = partial(add_cloud, price=4), vf.Solution(reply=reply)
    assert not vf.search("solution-reply", extend=extend, solution=solution, trials=6).found


def test_a_reply_that_ignores_a_budget_which_barely_binds():
    model = vf.Model(GAME)
    model.server.add_constraint("budget", lambda v: v.payment <= 19.58)
    assert verdict(model, vf.respond).witness.broken == "budget"


def test_a_reply_that_is_wrong_only_near_the_equilibrium():
    best = vf.solve(GAME).rsu.price

    def reply(scenario, c):
        server = vf.respond(scenario, c).server
        own = server.own * (0.7 if abs(c / best - 1) < 0.02 else 1)
        return {"price": server.price, "own": own, "bought": server.own + server.bought - own}

    assert verdict(GAME, reply).verdict == "fails"
