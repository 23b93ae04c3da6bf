"""The share of each vehicle type, by the paper's conditional stay formula.

Times are in milliseconds. Whole numbers of them add exactly, so a stay that ends on the edge of
a type belongs to that type.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from vfec_cvx.basics.values import Array
from vfec_cvx.errors import ScenarioError

Survival: TypeAlias = Callable[[Array], Array]  # 1 − F(t), or any multiple of it

SECOND, MINUTE, HOUR, DAY = 1_000, 60_000, 3_600_000, 86_400_000


def empirical_survival(stays: Array) -> Survival:
    """The number of stays that are longer than t."""
    ordered = np.sort(stays)
    return lambda t: (len(ordered) - np.searchsorted(ordered, t, side="right")).astype(float)


def shares_after(groups: list[Survival], elapsed: Array, edges: Array) -> Array:
    """The mean over vehicles that have stayed for θ' of P(θ > t + θ' | θ > θ'), type by type.

    That probability is (1 − F(t + θ')) / (1 − F(θ')). `edges` are the types' lower ends. The
    `groups` add up to 1 − F, and the result has the types of each group in turn.
    """
    elapsed, vehicles = np.unique(elapsed, return_counts=True)
    still_there = np.sum([survival(elapsed) for survival in groups], axis=0)
    if not (still_there > 0).all():
        minutes = elapsed[np.argmin(still_there > 0)] / MINUTE
        raise ScenarioError(
            f"No stay is longer than the elapsed time of {minutes:g} min, so nothing is known "
            "of such a vehicle. Give a shorter elapsed time."
        )
    beyond = [
        [np.average(survival(elapsed + t) / still_there, weights=vehicles) for t in edges]
        for survival in groups
    ]
    return np.maximum(-np.diff(beyond, append=0.0), 0.0).ravel()


def present_by_type(stays: Array, arrival_clock: Array, at: float, edges: Array) -> Array:
    """The number of vehicles present at a time of day, by their remaining stay.

    This is the same formula with F taken from the vehicles that arrive at each time of day.
    A vehicle counts once for every day on which it is there.
    """
    remaining = stays - (at - arrival_clock) % DAY
    counts = np.zeros(len(edges))
    while (remaining := remaining[remaining > 0]).size:
        counts += np.bincount(np.searchsorted(edges, remaining) - 1, minlength=len(edges))
        remaining = remaining - DAY
    return counts
