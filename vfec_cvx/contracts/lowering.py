"""The least of several menus that are equally good.

A solver leaves a coordinate that nobody minds, such as the pay in a welfare, anywhere in its box.
A rough answer also leaves a little too much of one that is hardly minded.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from vfec_cvx.basics.slacks import IC, IR
from vfec_cvx.basics.values import Array
from vfec_cvx.contracts.types import Types
from vfec_cvx.formulas.applied import Rules

REMAINDERS = np.array([0, *np.geomspace(1e-6, 0.1, 6)])  # of a step, that a rule may hold back


@np.errstate(all="ignore")
def lowered(
    types: Types,
    rules: Rules,
    items: dict[str, Array],
    is_optimal: Callable[[dict[str, Array]], bool],
    least_step: float,
) -> dict[str, Array]:
    """The menu, with each coordinate as near to 0 as it can move in all of a group's items."""
    together = types.may_take if rules.keeps(IC) else np.eye(len(types.count), dtype=bool)
    groups = connected_components(together, directed=False)[1]

    def smallest(x: Array) -> Array:
        return np.asarray(ndimage.minimum(x, groups, np.unique(groups)))[groups]

    for name, x in list(items.items()):
        step = smallest(np.maximum(x - max(types.least[name], 0.0), 0.0))
        step -= smallest(np.maximum(-x, 0.0))
        now, then = (types.utilities(items | {name: y}) for y in (x, x - step))
        share = np.where(then < now, (now - types.outside) / (now - then), 1.0)
        step *= smallest(share.clip(0, 1) if rules.keeps(IR) else np.ones(len(x)))
        if abs(step).max() > least_step * abs(x).max():
            menus = (items | {name: y} for y in x - np.outer(1 - REMAINDERS, step))
            items = next(filter(is_optimal, menus), items)
    return items
