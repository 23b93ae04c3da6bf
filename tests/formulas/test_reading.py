"""A rule means what its author meant, or says why not."""

import math
import pickle

import cloudpickle
import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import vfec_cvx as vf
from oracles.cases import SOLVERS, every_solver

GAME = vf.paper_scenario(n_users=12)
CAPS = np.array([1e-4] + [1] * 9)


def with_rule(kind, rule):
    """`kind` is "server constraint" or "rsu cost", say."""
    model, (player, kind) = vf.Model(GAME), kind.split()
    getattr(getattr(model, player), f"add_{kind}")("mine", rule)
    return model


@pytest.mark.parametrize(
    ("kind", "rule", "utility"),
    [
        ("rsu constraint", lambda v: v.freq_squared <= CAPS, 316.475),
        ("server constraint", lambda v: len(v.users) <= 8, 137.856),
        ("server constraint", lambda v: [len(v.users) <= 8, v.own >= 0], 137.856),
        ("server constraint", lambda v: v.served <= 8, 137.856),
        ("rsu constraint", lambda v: v.freq_squared <= [math.inf] * 9 + [1e-4], 77.835),
        ("rsu constraint", lambda v: v.freq <= [math.inf] * 9 + [1e-2], 77.835),
        ("server constraint", lambda v: cp.NonNeg(5 - v.own), 393.943),
        ("server constraint", lambda v: [v.own <= 5, v.bought <= np.inf], 393.943),
        ("server constraint", lambda v: v.energy <= 25 * GAME.server.capacitance, 393.943),
        ("server cost", lambda v: cp.exp(0.6 * v.own), 402.971),
        ("server cost", lambda v: 2**v.own, 411.469),
    ],
)
def test_a_rule_gives_the_known_optimum(kind, rule, utility):
    outcome = with_rule(kind, rule).solve()
    assert (outcome.rsu.utility, outcome.converged) == (pytest.approx(utility, rel=2e-4), True)


@every_solver
def test_an_exponential_cost_solves(solver):
    outcome = with_rule("server cost", lambda v: cp.exp(0.3 * v.own)).solve(solver)
    assert (outcome.rsu.utility, outcome.converged) == (pytest.approx(353.524, rel=2e-4), True)


@pytest.mark.parametrize(
    "rule",
    [
        lambda v: -cp.sqrt(v.bought),
        lambda v: -10 * cp.log(v.bought),
        lambda v: cp.inv_pos(v.bought),
    ],
    ids=["root", "logarithm", "inverse"],
)
@pytest.mark.slow
def test_a_cost_with_no_slope_at_zero_has_one_answer_on_every_solver(rule):
    outcomes = [with_rule("server cost", rule).solve(solver) for solver in SOLVERS]
    assert all(outcome.converged for outcome in outcomes)
    assert max(x.lower_bound for x in outcomes) <= min(x.upper_bound for x in outcomes)


@pytest.mark.parametrize(
    ("rule", "same"),
    [
        (lambda v: v.price >= 28, lambda v: v.inverse_price <= 1 / 28),
        (lambda v: 2 * v.price - 6 == 44, lambda v: v.inverse_price == 1 / 25),
    ],
)
def test_a_price_takes_a_bound_in_either_direction(rule, same):
    first, second = (with_rule("server constraint", x).respond(10).server for x in (rule, same))
    assert first.to_dict() == pytest.approx(second.to_dict())
    assert first.price != pytest.approx(vf.respond(GAME, 10).server.price)


@pytest.mark.parametrize(
    ("kind", "rule", "message"),
    [
        ("rsu constraint", lambda v: v.freq_squared <= CAPS[:, None], r"shapes .*\(10, 1\)"),
        ("rsu cost", lambda v: cp.sum(v.rent + CAPS[:, None]), r"shapes .*\(10, 1\)"),
        ("server cost", lambda v: max(v.own - 5, 0), r"cp\.maximum"),
        ("server cost", lambda v: -min(v.own, 5), r"cp\.minimum"),
        ("server cost", lambda v: math.exp(v.own), r"cp\.exp"),
        ("rsu cost", lambda v: np.sum(v.rent), r"cp\.sum"),
        ("rsu cost", lambda v: np.dot(CAPS, v.rent), "`a @ "),
        ("rsu cost", lambda v: pd.Series(CAPS) @ v.rent, r"\.to_numpy\(\)"),
        ("server cost", lambda v: 10 / v.own, r"cp\.inv_pos"),
        ("server constraint", lambda v: v.own / v.demand >= 0.5, "Multiply out"),
        ("server constraint", lambda v: 1 <= v.own <= 5, "as the list"),
        ("server constraint", lambda v: cp.FiniteSet(v.own, [1, 2]), "an integer rule"),
        ("server constraint", lambda v: v.own <= np.nan, "NaN"),
        ("server constraint", lambda v: v.own <= np.random.default_rng().random(), "random"),
        ("server constraint", lambda v: v.payment >= 10, "voids the certificate"),
        ("server constraint", lambda v: v.payment <= v.revenue / 2, "voids the certificate"),
        ("server cost", lambda v: -0.1 * v.payment, "voids the certificate"),
        ("server cost", lambda v: cp.square(v.payment - 10), "voids the certificate"),
    ],
)
def test_a_refusal_names_the_rule_and_the_form_that_works(kind, rule, message):
    with pytest.raises(vf.ModelError, match=f"'mine'.*{message}"):
        with_rule(kind, rule)


def test_a_parameter_may_change_and_survives_pickling():
    cap = cp.Parameter(value=30.0)
    model = with_rule("server constraint", lambda v: v.price <= cap)
    cap.value = 20.0
    outcome = pickle.loads(cloudpickle.dumps(model)).solve()
    assert (outcome.server.price, outcome.notes) == (pytest.approx(20), ())


@every_solver
@pytest.mark.slow
def test_a_logarithm_without_end_is_unbounded(solver):
    z = cp.Variable(nonneg=True)
    with pytest.raises(vf.UnboundedError):
        with_rule("server cost", lambda v: -cp.log(1 + z)).solve(solver)


def test_an_impossible_price_is_the_conflict():
    outcome = with_rule("server constraint", lambda v: v.price <= 0).solve()
    assert (outcome.converged, outcome.rsu.price, outcome.conflict) == (True, None, ("mine",))


@pytest.mark.skipif("ECOS" not in SOLVERS, reason="ECOS is not installed")
def test_a_cone_that_a_solver_lacks_is_named():
    model = with_rule("server constraint", lambda v: cp.bmat([[5, v.own], [v.own, 5]]) >> 0)
    with pytest.raises(vf.ModelError, match=r"'mine' needs semidefinite .*CLARABEL, SCS"):
        model.solve("ECOS")
    assert model.respond(20).server.own == pytest.approx(5, rel=1e-5)


def test_a_stage_problem_that_cannot_obey_a_rule_says_so():
    with pytest.raises(vf.ModelError, match="the server's constraint 'mine' changes"):
        with_rule("server constraint", lambda v: v.bought <= 1).p1(12, 1, 2)
    model = with_rule("rsu constraint", lambda v: v.vehicle_utility >= 0.01)
    with pytest.raises(vf.ModelError, match=r"tight IR.*Use P1"):
        model.p7(12, 1, 2)
    formulation = model.p1(12, 3, 4)
    formulation.problem.solve()
    assert formulation.v.vehicle_utility.value.min() == pytest.approx(0.01, rel=1e-4)


def test_the_energy_cost_is_changed_in_the_scenario():
    with pytest.raises(vf.ModelError, match=r"no added cost.*server\.energy_price"):
        vf.Model(GAME).server.remove_cost("energy")
