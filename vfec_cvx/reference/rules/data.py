"""Data that CVXPY would take without its mask or its labels."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from vfec_cvx.errors import ModelError
from vfec_cvx.values import labels_of


def refuse_misread(orders: Iterable[Sequence[str] | None], value: Any) -> None:
    """CVXPY reads the numbers under a mask, and the entries of a Series by position.

    `orders` has the labels of the users or the types, if they have any.
    """
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ModelError(
            "it uses a masked array, whose mask CVXPY would ignore. Fill the gaps, as in "
            "`x.filled(np.inf)` for a cap, or index both sides with `~x.mask`."
        )
    for order in filter(None, orders) if (given := labels_of(value)) else ():
        remaining = iter(order)
        if not set(order).isdisjoint(given) and not all(x in remaining for x in given):
            raise ModelError(
                "it uses a pandas object whose labels are not in the order of the game, and CVXPY "
                "would read it by position. Put it in that order with `.loc[...]`."
            )
