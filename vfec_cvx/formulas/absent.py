"""Formulas in vectors of which some entries are absent, as is the item of a type that declines."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.values import Mask
from vfec_cvx.convex import internals

# For an atom that combines entries, the entry that would leave it as it is.
NEUTRAL = {
    **dict.fromkeys((internals.Total, internals.Product, cp.Pnorm, cp.norm1, cp.norm_inf), 0.0),
    cp.max: -np.inf,
    cp.min: np.inf,
}


@np.errstate(all="ignore")
def reads(part: Any, marks: Mapping[Any, Any]) -> Mask:
    """Which entries of a formula or a constraint depend on a marked entry of these leaves."""
    if not part.args:
        return np.broadcast_to(marks.get(part, False), part.shape)
    args = [reads(arg, marks) for arg in part.args]
    if isinstance(part, internals.Inequality | internals.Equality):
        return np.logical_or(*args)
    if isinstance(part, cp.Constraint):
        return np.array(any(map(np.any, args)))
    return np.isnan(part.numeric([np.where(x, np.nan, 1.0) for x in args]))


def without(marks: Mapping[Any, Any], part: Any, values: Mapping[Any, Any]) -> Any:
    """A formula's value if its sums and extremes skip the marked entries; NaN if it needs them."""
    if not reads(part, marks).any():
        return internals.evaluated(part, values)
    args = [without(marks, arg, values) for arg in part.args]
    if not args:
        return np.where(marks[part], np.nan, values[part])
    is_entrywise = isinstance(part, cp.multiply)  # which CVXPY derives from the matrix product
    for kind, neutral in () if is_entrywise else NEUTRAL.items():
        if isinstance(part, kind):
            args = [np.where(np.isnan(x), neutral, x) for x in args]
    return part.numeric(args)
