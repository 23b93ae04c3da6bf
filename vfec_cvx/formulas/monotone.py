"""Which way an expression moves with one of its parts, and the bounds that this makes linear."""

from collections.abc import Collection
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.convex.internals import (
    Atom,
    Equality,
    Inequality,
    Negation,
    Promotion,
    Quotient,
    Selection,
    Slice,
    Sum,
)

RISES, FALLS = 1, -1


def directions(expression: Any, part: cp.Expression) -> set[int]:
    """The ways in which the expression may move as `part` rises: none, one, or both."""
    if expression is part:
        return {RISES}
    return {
        way * inner
        for i, arg in enumerate(expression.args)
        for inner in directions(arg, part)
        for way in _ways(expression, i)
    }


def _ways(expression: Any, i: int) -> list[int]:
    """The same for one of its arguments. A constraint moves as its breach does."""
    if isinstance(expression, Inequality):
        return [FALLS if i else RISES]
    if isinstance(expression, Atom):
        if expression.is_incr(i):
            return [RISES]
        if expression.is_decr(i):
            return [FALLS]
    return [RISES, FALLS]


class _Scaled(NamedTuple):
    """scale · base^exponent + offset, entry by entry."""

    scale: Any
    base: cp.Expression
    exponent: float
    offset: Any


def linear_bound(row: cp.Constraint, positive: Collection[int]) -> cp.Constraint | None:
    """A bound on a power of one variable, such as `price >= 25`, as a bound on that variable.

    `positive` has the ids of the variables that are never negative. The new row has the old
    one's slope where it binds, and so the same dual. None if the row is of another kind.
    """
    if not isinstance(row, Inequality | Equality) or not (form := _peeled(row.expr, positive)):
        return None
    scale, base, exponent, offset = form
    if not np.any(scale):
        return None
    with np.errstate(all="ignore"):
        target = np.broadcast_to(-offset / scale, row.shape)
        root = np.where(target > 0, target ** (1 / exponent), target if exponent > 0 else np.inf)
        slope = scale * exponent * root ** (exponent - 1)
    regular = (target > 0) & np.isfinite(slope) & (slope != 0)
    slope = np.where(regular, slope, np.sign(scale * exponent))
    limit = np.where(scale == 0, -offset, slope * np.where(scale == 0, 0.0, root))
    return type(row)(cp.multiply(slope, base), cp.Constant(limit))


def _peeled(part: Any, positive: Collection[int]) -> _Scaled | None:
    if isinstance(part, cp.Power):
        (base,) = part.args
        if not (isinstance(base, cp.Variable) and base.id in positive and part.p.value):
            return None
        return _Scaled(1.0, base, float(part.p.value), 0.0)
    moving = [arg for arg in part.args if arg.variables()]
    fixed = [arg.value for arg in part.args if not arg.variables()]
    if len(moving) != 1 or any(value is None for value in fixed):
        return None
    if not (inner := _peeled(moving[0], positive)):
        return None
    scale, base, exponent, offset = inner
    if isinstance(part, Slice | Selection | Promotion):
        scale, offset = (
            part.numeric([np.broadcast_to(x, moving[0].shape)]) for x in (scale, offset)
        )
        return _Scaled(scale, part.copy([base]), exponent, offset)
    if isinstance(part, Sum):
        return inner._replace(offset=offset + sum(fixed))
    if isinstance(part, Negation):
        factor = -1.0
    elif isinstance(part, cp.multiply):
        factor = fixed[0]
    elif isinstance(part, Quotient) and moving[0] is part.args[0]:
        factor = 1 / fixed[0]
    else:
        return None
    return _Scaled(factor * scale, base, exponent, factor * offset)
