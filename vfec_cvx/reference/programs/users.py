"""Solving P3."""

import cvxpy as cp
import numpy as np

from vfec_cvx.reference import stages
from vfec_cvx.reference.conic.program import Program, Solution
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.stages import User
from vfec_cvx.scenario import Users
from vfec_cvx.values import Array, Index


def user_data(users: Users, who: Index | int) -> User:
    """The data of one user, or of several."""
    return User._make(getattr(users, name)[who] for name in User._fields)


def typical(users: Users, who: Index, prices: Array) -> Array:
    """The order of magnitude of each purchase: what the user's urgency pays for."""
    return np.maximum(users.weight[who] * prices ** (-1 / users.alpha), users.threshold[who])


def best_purchases(users: Users, who: Index, prices: Array, solver: Solver) -> Array:
    """P3's optimum for each user in `who` at its price; NaN where the solver gives no answer."""
    *data, price = parameters = [cp.Parameter(pos=True) for _ in (*User._fields, "price")]
    stage = stages.p3(User(*data), users.alpha, price)
    program = Program(cp.Problem(cp.Maximize(stage.utility), [*stage.constraints.values()]), solver)
    values = dict(zip(parameters, (*user_data(users, who), prices), strict=True))
    (freq,) = stage.choices
    found = program.solve(values, {freq: typical(users, who, prices)}) if len(who) else []
    return np.array([x.of(freq) if isinstance(x, Solution) else np.nan for x in found])
