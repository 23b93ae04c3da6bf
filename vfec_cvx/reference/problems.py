"""The stage problems as plain CVXPY problems, for a user to read, change and solve."""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.errors import ScenarioError
from vfec_cvx.game import ServedSets, served_sets
from vfec_cvx.reference import stages, users
from vfec_cvx.reference.intervals import IntervalProgram, OrderCurve
from vfec_cvx.reference.program import Coefficients, Program, Values
from vfec_cvx.reference.rules import Rules, View
from vfec_cvx.reference.server import ServerProgram
from vfec_cvx.reference.solver import Solver
from vfec_cvx.scenario import ROUND_OFF, Scenario
from vfec_cvx.values import number, whole


class StageProblem(NamedTuple):
    """A `cvxpy.Problem`, scaled so that solvers can take it, and the way back to real units.

    `utility` and the quantities of `v`, which a rule would see, are CVXPY expressions in the
    scenario's units. `constraints` has the problem's rows by name.
    """

    problem: cp.Problem
    utility: cp.Expression
    v: View
    constraints: dict[str, list[cp.Constraint]]


def p3(scenario: Scenario, user: int, price: float) -> StageProblem:
    """See `Model.p3`."""
    everyone = scenario.users
    i, price = whole("user", user, 0, everyone.n - 1), number("price", price)
    if everyone.threshold[i] == math.inf:
        raise ScenarioError(f"User {i} can never offload, so its P3 has no feasible point.")
    values = users.scale(everyone, i, price)
    stage = stages.p3(Coefficients(values))
    freq = values["unit"] * stage.variables["freq"]
    utility = everyone.urgency[i] * (
        stage.utility + np.log(values["unit"] / everyone.local_freq[i])
    )
    problem = cp.Problem(cp.Maximize(stage.utility), list(stage.constraints.values()))
    rows = {name: [row] for name, row in stage.constraints.items()}
    return StageProblem(problem, utility, View("user", {"freq": lambda: freq}), rows)


def p5(scenario: Scenario, rules: Rules, served: int, rsu_price: float) -> StageProblem:
    """See `Model.p5`."""
    server = ServerProgram(scenario, Solver(), rules)
    k = _set_of(server.sets, served)
    return _plain(server.program(k), server.scale(k, number("rsu_price", rsu_price)))


def p1(
    scenario: Scenario, rules: Rules, served: int, c_low: float, c_high: float, reduced: bool
) -> StageProblem:
    """See `Model.p1`."""
    sets, server = served_sets(scenario), scenario.server
    k, c_low = _set_of(sets, served), number("c_low", c_low, 0.0)
    c_high = number("c_high", c_high, max(c_low, 1e-40))
    full_from = 2 * server.energy_cost * server.capacity
    full = c_low >= full_from * (1 - ROUND_OFF)
    if not full and c_high > full_from * (1 + ROUND_OFF):
        raise ScenarioError(f"Split the interval at 2 k_e f_e^max = {full_from!r}.")
    root = math.sqrt(sets.urgency[k] * sets.baseline[k])
    constant = -sets.baseline.item(k) - full * server.capacity
    curve = OrderCurve(c_low, c_high, root, constant, (not full) / (2 * server.energy_cost))
    interval = IntervalProgram(scenario.fleet, Solver(), rules, reduced)
    return _plain(interval.program, interval.scale(curve))


def _set_of(sets: ServedSets, served: int) -> int:
    k = int(np.searchsorted(sets.size, whole("served", served, 1)))
    if k == len(sets) or sets.size[k] != served:
        near = ", ".join(map(str, sets.size[max(k - 2, 0) : k + 2])) or "none"
        raise ScenarioError(f"No price attracts exactly {served} users. Nearby sizes: {near}.")
    return k


def _plain(program: Program, values: Values) -> StageProblem:
    view = program.view
    for name in dir(view):  # each quantity makes its parameters on first use
        getattr(view, name)
    program.data.load(values)
    objective = program.problem.objective
    problem = cp.Problem(objective, program.problem.constraints + program.conditions)
    return StageProblem(problem, values["money"] * objective.expr, view, program.named_rows())
