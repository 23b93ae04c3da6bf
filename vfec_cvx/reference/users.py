"""Solving P3."""

from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.errors import SolveError
from vfec_cvx.reference import stages
from vfec_cvx.reference.program import Coefficients
from vfec_cvx.reference.solver import Problem, Solver
from vfec_cvx.scenario import Users
from vfec_cvx.values import Array, Index

STACK = 25  # exponential cones lose accuracy in larger stacks


def scale(users: Users, who: Index | int, price: Array | float) -> dict[str, Any]:
    """P3's coefficients, with compute in units of what τ buys, and utility in units of τ."""
    unit = np.maximum(users.urgency[who] / price, users.threshold[who])
    return {
        "unit": unit,
        "baseline": users.baseline[who] / unit,
        "threshold": users.threshold[who] / unit,
        "price": price * unit / users.urgency[who],
    }


def best_purchases(users: Users, who: Index, prices: Array, solver: Solver) -> Array:
    """P3's optimum for each user in `who` at its price; NaN where the solver gives no answer."""
    found = np.full(len(who), np.nan)
    data = Coefficients()
    for name in ("baseline", "threshold", "price"):
        data.shaped(name, (STACK,), nonneg=True)
    stage = stages.p3(data, (STACK,))
    problem = Problem(cp.Maximize(cp.sum(stage.utility)), list(stage.constraints.values()))
    for start in range(0, len(who), STACK):
        part = np.resize(np.arange(start, min(start + STACK, len(who))), STACK)
        values = scale(users, who[part], prices[part])
        data.load(values)
        try:
            if solver.solve(problem):
                found[part] = stage.variables["freq"].value * values["unit"]
        except SolveError:
            continue
    return found
