"""Scaling for rules, which users write in the scenario's units."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import Power

COMPARISONS = cp.constraints.Inequality | cp.constraints.Equality


def is_fixed(part: Any) -> bool:
    """Whether an expression or a constraint has no variable in it."""
    return not part.variables()


def scaled_row(row: cp.Constraint, rewrite: Callable[[Any], Any]) -> tuple[cp.Constraint, float]:
    """The rewritten constraint divided by the size of its constant side, and that size."""
    if not isinstance(row, COMPARISONS):
        return row, 1.0
    sides = [side for side in row.args if is_fixed(side) and not side.parameters()]
    scale = max((float(np.abs(side.value).max()) for side in sides), default=0.0) or 1.0
    left, right = (rewrite(side) / scale for side in row.args)
    return type(row)(left, right), scale


def recentred(expression: cp.Expression) -> cp.Expression:
    """The same function, with each power's argument about 1 at the variables' current values.

    CVXPY writes x² as a cone that holds both x² and 1, which solvers cannot resolve at x = 1000.
    """
    if is_fixed(expression) or not expression.args:
        return expression
    args = [recentred(arg) for arg in expression.args]
    if isinstance(expression, Power):
        size = _size(expression.args[0])
        return size ** float(expression.p.value) * expression.copy([args[0] / size])
    if isinstance(expression, cp.quad_over_lin):
        top, bottom = map(_size, expression.args)
        return top**2 / bottom * expression.copy([args[0] / top, args[1] / bottom])
    return expression.copy(args)


def _size(expression: cp.Expression) -> float:
    size = float(np.abs(expression.value).max())
    return size if 1e-30 < size < 1e30 else 1.0
