"""Which types are better than which, where their weights tell."""

from collections.abc import Mapping

import numpy as np

from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.contracts.types import Types

SHARES = np.linspace(0.01, 1, 12)


def at_least_as_good(types: Types, reach: Mapping[str, Array]) -> Mask | str:
    """Entry [m, j]: beside each of its costs, type m values each gain no less than type j does.

    A term is a gain if it rises up to the items `reach`. One that turns is given by name instead.
    """
    tops = {name: np.full(len(x), abs(x).max() or 1.0) for name, x in reach.items()}
    lows = {name: max(least, 0.0) for name, least in types.least.items()}
    points = (
        {n: lows[n] + share * abs(top - lows[n]) for n, top in tops.items()} for share in SHARES
    )
    with np.errstate(invalid="ignore"):
        steps = np.diff([types.levels(items)[:, 0] for items in points], axis=0)
    gains, costs = (~(way * steps < 0).any(axis=0) for way in (1, -1))
    for term, is_monotone in zip(types.terms, np.asarray(gains | costs), strict=True):
        if not is_monotone and np.ptp(term.weight):
            return term.name
    weights = np.array([term.weight for term in types.terms])
    better = np.ones(types.may_take.shape, bool)
    for gain in weights[gains | ~costs]:
        for cost in weights[costs | ~gains]:
            better &= np.outer(gain, cost) * (1 + ROUND_OFF) >= np.outer(cost, gain)
    return better


def chains(types: Types, better: Mask) -> list[Index]:
    """Each group's types from the worst up. Of equal ones, one with fewer options is worse."""
    group = np.array(types.group or [""] * len(types.count))
    order = np.lexsort(
        (types.may_take.sum(axis=1), (better & (group[:, None] == group)).sum(axis=1))
    )
    return [order[group[order] == name] for name in dict.fromkeys(group.tolist())]


def neighbours(ordered: list[Index]) -> tuple[Index, Index]:
    """Each type but the worst of its group, and the next worse one."""
    return np.concatenate([x[1:] for x in ordered]), np.concatenate([x[:-1] for x in ordered])
