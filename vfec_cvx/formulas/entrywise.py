"""Checking a researcher's formula for each user or each type, and reading it in numbers."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from vfec_cvx.basics.values import LARGEST, Array
from vfec_cvx.convex import internals
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.notation import Text
from vfec_cvx.formulas.reading import domains_of

TIPS = {
    "concave": "A cost is subtracted, as in `-(x**2)`. For `-x * log(x)` write `cp.entr(x)`, for "
    "`a / x` write `cp.multiply(a, cp.inv_pos(x))`, and multiply out a product of two formulas.",
    "convex": "For `a / x` write `cp.multiply(a, cp.inv_pos(x))`, and for `log(a / x)` write "
    "`np.log(a) - cp.log(x)`.",
}
UNSIGNED = "Give its cp.Parameter a sign, as in `cp.Parameter(nonneg=True)`."
MIXES = "{} mixes its entries. Each may depend on its own argument alone."


def entrywise(
    label: str,
    result: Any,
    size: int,
    curvature: str,
    arguments: Iterable[cp.Expression],
    tip: str = "",
) -> cp.Expression:
    """What a function returned, if it has this size and curvature, and only these arguments.

    `tip` is further advice for the wrong curvature.
    """
    if not isinstance(result, cp.Expression):
        try:
            result = cp.Constant(np.broadcast_to(np.asarray(result, float), size))
        except (TypeError, ValueError):
            raise ModelError(f"{label} must return a CVXPY vector of length {size}.") from None
    if result.size == 1 == size and result.shape != (1,):
        result = internals.Promotion(cp.sum(result), (1,))
    if result.shape != (size,):
        raise ModelError(
            f"{label} has the shape {result.shape}, but needs one entry for each of {size}. In "
            "CVXPY `*` between two vectors is their inner product: write `cp.multiply(a, x)`."
        )
    known = {variable.id for argument in arguments for variable in argument.variables()}
    if any(variable.id not in known for variable in result.variables()):
        raise ModelError(f"{label} has a CVXPY variable of its own. It may use only its argument.")
    for leaf in (*result.constants(), *result.parameters()):
        value = leaf.value.data if sparse.issparse(leaf.value) else leaf.value
        if value is None or np.iscomplexobj(value) or not np.isfinite(value).all():
            raise ModelError(f"{label} holds a NaN, an infinity or an unset value. Check its data.")
    if not getattr(result, f"is_{curvature}")():
        is_unsigned = any(not (p.is_nonneg() or p.is_nonpos()) for p in result.parameters())
        raise ModelError(
            f"{label} is not {curvature} by CVXPY's rules (DCP): {Text()(result)[:200]}. "
            + (UNSIGNED if is_unsigned else TIPS[curvature] + tip)
        )
    return result


@np.errstate(all="ignore")
def require_no_needless_domain(label: str, formula: Any, x: cp.Variable, least: float) -> None:
    """Refuse a whole power that CVXPY would not take for every x from `least` up."""
    for domain in domains_of(label, formula):
        for end in () if domain.is_needed else (max(least, -LARGEST), LARGEST):
            if np.any(internals.evaluated(domain.row.expr, {x: np.full(x.size, end)}) > 0):
                raise domain.refusal


@np.errstate(all="ignore")
def slopes(label: str, formula: cp.Expression, x: cp.Variable, at: Array) -> Array | None:
    """Each entry's slope in its own entry of x. None on the edge of the formula's domain."""
    if not formula.variables():
        return np.zeros(x.size)
    if (matrix := internals.gradient(formula, x, at)) is None:
        return None
    if np.any(matrix.data[matrix.row != matrix.col]):
        raise ModelError(MIXES.format(label))
    return np.asarray(matrix.diagonal(), float)
