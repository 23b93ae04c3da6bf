"""Rewriting expressions so that solvers can resolve them. Their values never change."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean

from vfec_cvx.values import Array

COMPARISONS = cp.constraints.Inequality | cp.constraints.Equality


def is_fixed(part: Any) -> bool:
    """Whether an expression or a constraint has no variable in it."""
    return not part.variables()


def scaled_row(row: cp.Constraint) -> tuple[cp.Constraint, float]:
    """The constraint divided by the size of its constant side, and that size."""
    if not isinstance(row, COMPARISONS):
        return row, 1.0
    sides = [side for side in row.args if is_fixed(side) and not side.parameters()]
    scale = max((float(np.abs(side.value).max()) for side in sides), default=0.0) or 1.0
    return type(row)(*(side / scale for side in row.args)), scale


def recentred(part: Any) -> Any:
    """The same expression or constraint, with each cone centred on the variables' values.

    CVXPY writes x² as a cone that holds both x² and 1, which solvers cannot resolve at x = 1000.
    """
    if is_fixed(part) or not part.args:
        return part
    args = [recentred(arg) for arg in part.args]
    if isinstance(part, Power | GeoMean):  # f(x) = f(s) f(x / s)
        # For a menu's tiny items, going halfway suits SCS better than either extreme.
        size = _size(part.args[0]) ** (0.5 if isinstance(part, GeoMean) else 1.0)
        return cp.multiply(part.copy([cp.Constant(size)]).value, part.copy([args[0] / size]))
    if isinstance(part, cp.quad_over_lin):
        top, bottom = (_size(arg).max() for arg in part.args)
        return top**2 / bottom * part.copy([args[0] / top, args[1] / bottom])
    if isinstance(part, cp.Constraint):
        return type(part)(*args) if isinstance(part, COMPARISONS) else part
    return part.copy(args)


def padded(part: Any) -> Any:
    """An inequality with a slack variable, so that no solver blows a far-off bound's row up."""
    if not isinstance(part, cp.constraints.Inequality) or is_fixed(part):
        return part
    return part.args[0] + cp.Variable(part.shape, nonneg=True) <= part.args[1]


def move_off_zero(variable: cp.Variable) -> None:
    """Give the variable a value whose sizes can serve as units."""
    value = np.zeros(variable.shape) if variable.value is None else np.nan_to_num(variable.value)
    least = 1e-6 * np.abs(value).max() if np.abs(value).max() > 1e-7 else 1.0
    variable.save_value(np.where(np.abs(value) < least, least, value))


def _size(expression: cp.Expression) -> Array:
    size = np.abs(expression.value)
    return np.where((size > 1e-30) & (size < 1e30), size, 1.0)
