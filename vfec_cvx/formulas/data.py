"""Data that CVXPY would take without its mask or its labels."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from vfec_cvx.basics.values import has_shuffled_rows, labels_of
from vfec_cvx.convex.internals import watching_data
from vfec_cvx.errors import ModelError

Orders = Iterable[Sequence[str] | None]


_orders: ContextVar[Orders | None] = ContextVar("orders", default=None)


@contextmanager
def labelled_by(orders: Orders) -> Iterator[None]:
    """Within this, the data of a researcher's functions is held against these labels."""
    before = _orders.set(orders)
    try:
        yield
    finally:
        _orders.reset(before)


def watching_labels() -> AbstractContextManager[None]:
    """For the call of such a function. It is slow, so it is for nothing else."""
    orders = _orders.get()
    return nullcontext() if orders is None else watching_data(partial(refuse_misread, orders))


def refuse_misread(orders: Orders, value: Any) -> None:
    """CVXPY reads the numbers under a mask, and the entries of a Series by position.

    `orders` has the labels of the users or the types, if they have any.
    """
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ModelError(
            "it uses a masked array, whose mask CVXPY would ignore. Fill the gaps, as in "
            "`x.filled(np.inf)` for a cap, or index both sides with `~x.mask`."
        )
    if not (given := labels_of(value)):
        return
    known = [order for order in orders if order and not set(order).isdisjoint(given)]
    if not any(_follows(given, order) for order in known) and (known or has_shuffled_rows(value)):
        raise ModelError(
            "it uses a pandas object whose labels are not in the order of the game, and CVXPY "
            "would read it by position. Put it in that order with `.loc[...]`, or give "
            "`.to_numpy()` if position is meant."
        )


def _follows(labels: Sequence[str], order: Sequence[str]) -> bool:
    remaining = iter(order)
    return all(label in remaining for label in labels)
