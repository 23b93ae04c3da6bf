"""A game's social optimum: one planner makes every choice, for the sum of all utilities."""

from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.convex.internals import Negation, Sum, Total, evaluated, nodes, substituted
from vfec_cvx.formulas.evaluation import magnitude
from vfec_cvx.formulas.ruled import KINKED
from vfec_cvx.games.game import Game
from vfec_cvx.games.statement import Group, Statement

PLANNER = "the planner"
POINTS = 100


def planners_game(game: Game) -> Game:
    """It has one player, who is bound by the constraints of all."""
    stated = game.replace({})._statement
    stated.require_complete()
    groups, alone = stated.groups, Game()
    rules = {f"{name} of {x.name}": rows for x in groups for name, rows in x.constraints.items()}
    planner = Group(
        name=PLANNER,
        stage=1,
        count=None,
        variables=tuple(stated.variables.values()),
        bounds=[row for group in groups for row in group.bounds],
        utility=_without_payments(sum(cp.sum(group.utility) for group in groups)),
        constraints=rules | stated.shared,
    )
    alone._statement = Statement((planner,), {})
    return alone


@np.errstate(all="ignore")
def _without_payments(welfare: Any) -> Any:
    """With a number for each variable that cancels, as a price does.

    Its round-off would pass for a gain. Without a kink, a formula that is constant in it at random
    points of all magnitudes is constant in it everywhere.
    """
    rng, variables = np.random.default_rng(0), welfare.variables()
    points = [
        {x: 10 ** (reach * rng.uniform(-1, 1)) * rng.random(x.shape) for x in variables}
        for reach in np.linspace(0, 15, POINTS)
    ]
    points = [point for point in points if np.isfinite(evaluated(welfare, point))]
    for x, value in product(variables, (0.0, 1.0)):
        fixed = np.full(x.shape, value)
        cancels = all(is_same(welfare, point, point | {x: fixed}) for point in points)
        if points and cancels and not _meets_kink(welfare, x):
            welfare = substituted(welfare, [(x, cp.Constant(fixed))])
    return welfare


def is_same(welfare: Any, first: Any, second: Any) -> bool:
    """Whether it has one value at two points, up to round-off."""
    change = abs(evaluated(welfare, first) - evaluated(welfare, second))
    return bool(change <= ROUND_OFF * max(magnitude(welfare, x) for x in (first, second)))


def _meets_kink(part: Any, x: cp.Variable) -> bool:
    """Whether a summand has both the variable and a kink."""
    if isinstance(part, Sum | Negation | Total):
        return any(_meets_kink(arg, x) for arg in part.args)
    return x in set(part.variables()) and any(
        isinstance(y, (*KINKED, cp.huber)) for y in nodes(part)
    )
