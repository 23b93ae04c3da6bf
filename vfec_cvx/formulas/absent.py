"""Formulas in vectors of which some entries are absent, as is the item of a type that declines."""

from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.values import Mask
from vfec_cvx.convex import internals

EXTREMES = cp.max, cp.min, cp.norm_inf
# For an atom that combines entries, the entry that would leave it as it is.
NEUTRAL = {
    **dict.fromkeys((internals.Total, internals.Product, cp.quad_over_lin), 0.0),
    **dict.fromkeys((cp.Pnorm, cp.norm1, cp.norm_inf), 0.0),
    **dict.fromkeys((cp.max, cp.log_sum_exp, cp.sum_largest), -np.inf),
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
    if isinstance(part, internals.Product) and any(map(_is_number, part.args)):  # 0 reads nothing
        pairs = zip(part.args, args, strict=True)
        return (
            np.asarray(part.numeric([abs(x.value) if _is_number(x) else y for x, y in pairs])) > 0
        )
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


def entry_by_entry(row: Any, leaves: Iterable[Any]) -> list[Any]:
    """A bound on the largest or the least of some entries, as a bound on each; or else the row.

    By CVXPY's rules on curvature, a row is the harder to meet the more extreme that entry is.
    """
    marks = dict.fromkeys(leaves, True)
    extremes = {id(x): x for x in internals.nodes(row) if isinstance(x, EXTREMES) and x.size == 1}
    found = [x for x in extremes.values() if reads(x, marks).any()]
    if len(found) != 1:
        return [row]
    entries = cp.vec(found[0].args[0], order="C")
    entries = cp.abs(entries) if isinstance(found[0], cp.norm_inf) else entries
    return [internals.substituted(row, [(found[0], entry)]) for entry in entries]


def _is_number(part: Any) -> bool:
    return not (part.variables() or part.parameters())
