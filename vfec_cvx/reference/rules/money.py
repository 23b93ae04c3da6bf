"""A player's rules without prices and payments, as a planner obeys them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.convex.internals import Affine
from vfec_cvx.formulas.applied import Applied, Rules
from vfec_cvx.formulas.reading import Function, View, rows_of

MONEY = {"price", "inverse_price", "revenue", "payment", "rent", "total_rent", "vehicle_utility"}


def without_money(added: Applied, quantities: Mapping[str, Any]) -> tuple[Rules, list[str]]:
    """The rules that are left, and phrases for what is left out. `added` is on the `quantities`.

    Of a rule that is a list of constraints or a sum of costs, the other parts stay.
    """
    rules = added.rules
    left_out = []
    for reading in (x for x in added.readings if MONEY & x.uses.keys()):
        kind, name, rule = rules.added[reading.label]
        shapes = {x: reading.uses[x].shape for x in MONEY & reading.uses.keys()}
        rest = partial(_rest, rule, kind == "cost", shapes, "users" in reading.uses)
        kept = rest(View(rules.role, quantities))
        phrase = f"t{reading.label[1:]}"
        if kept.is_zero() if kind == "cost" else not kept:
            rules = rules.without(kind, name)
            left_out.append(phrase)
        else:
            rules = rules.with_rule(kind, name, rest)
            left_out.append(f"the money in {phrase}")
    return rules, left_out


def _rest(
    rule: Function, is_cost: bool, shapes: Mapping[str, tuple[int, ...]], by_user: bool, v: View
) -> Any:
    """The rule with stand-ins for money, less the parts in which they turn up."""
    money = {
        name: cp.Variable(len(v.users) if by_user and shape else shape)
        for name, shape in shapes.items()
    }
    result = rule(View(v._role, {name: partial(getattr, v, name) for name in dir(v)} | money))

    def has_money(part: Any) -> bool:
        return any(x is y for x in part.variables() for y in money.values())

    def stripped(part: Any) -> Any:
        if not has_money(part):
            return part
        if isinstance(part, Affine):
            return part.copy(list(map(stripped, part.args)))
        return cp.Constant(np.zeros(part.shape))

    if is_cost:
        return stripped(cp.Expression.cast_to_const(result))
    return [row for row in rows_of(result) if not has_money(row)]
