"""Stage II as published: Proposition 1, Theorem 1 and Algorithm 1."""

import math
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.values import Array, Index
from vfec_cvx.market.payoffs import CLOSED, Strategy
from vfec_cvx.market.price_ranges import ServedSets
from vfec_cvx.scenario import Server


class Intervals(NamedTuple):
    """c-intervals as arrays. On each, the order is `root / √c + constant − slope · c`."""

    k: Index
    c_low: Array
    c_high: Array
    root: Array
    constant: Array
    slope: Array

    def order(self, c: Array) -> Array:
        """L_k − f_e, before it is cut off at zero."""
        return self.root / np.sqrt(c) + self.constant - self.slope * c

    def take(self, which: Index) -> "Intervals":
        """Some of the intervals."""
        return Intervals._make(column[which] for column in self)


def thresholds(sets: ServedSets, as_printed: bool = False) -> Array:
    """T_k. Solving q_k < P_k for c gives P_k² Δ_k / S_k; the paper prints P_k √Δ_k / S_k."""
    if as_printed:
        return sets.price_high * np.sqrt(sets.baseline) / sets.urgency
    return sets.price_high**2 * sets.baseline / sets.urgency


def algorithm_1(limits: Array, c: float) -> int:
    """Drop users from the last until c < T_k. Return the set that remains."""
    remaining = np.flatnonzero(c < limits)
    return int(remaining[-1]) if remaining.size else CLOSED


def own_compute(server: Server, c: float) -> float:
    """f_e* = min(c / 2k_e, f_e^max)."""
    return (
        min(c / (2 * server.energy_cost), server.capacity)
        if server.energy_cost
        else server.capacity
    )


def demand(sets: ServedSets, k: int, c: float) -> float:
    """L_k = √(S_k Δ_k / c) − Δ_k."""
    return math.sqrt(sets.urgency[k] * sets.baseline[k] / c) - float(sets.baseline[k])


def proposition_1(server: Server, sets: ServedSets, k: int, c: float) -> Strategy:
    """p* = q_k = √(c S_k / Δ_k), f_e*, and f_RSU* = [L_k − f_e*]⁺, for the users of set k."""
    own = own_compute(server, c)
    price = math.sqrt(c * sets.urgency[k] / sets.baseline[k])
    return Strategy(k, price, own, max(demand(sets, k, c) - own, 0.0))


def theorem_1(server: Server, sets: ServedSets, c: float, as_printed: bool = False) -> Strategy:
    """Proposition 1 on the set that Algorithm 1 leaves.

    Cases (i) to (iii) differ only in where c / 2k_e reaches f_e^max, which `own_compute` covers.
    As printed, case (iii) takes the order from the next larger set on the interval of that point.
    """
    limits = thresholds(sets, as_printed)
    k = algorithm_1(limits, c)
    if k == CLOSED:
        return Strategy(CLOSED, None, 0.0, 0.0)
    strategy = proposition_1(server, sets, k, c)
    full_from = 2 * server.energy_cost * server.capacity
    if as_printed and limits[-1] < full_from < limits[0] and algorithm_1(limits, full_from) == k:
        return strategy._replace(bought=proposition_1(server, sets, k + 1, c).bought)
    return strategy


def price_ranges(sets: ServedSets, as_printed: bool = False) -> tuple[Array, Array]:
    """Each set's range of c in Stage I. It is empty if its ends are out of order.

    Algorithm 1 gives set k the range [max_{j>k} T_j, T_k). P6 and P7 print [T_k, T_{k−1}).
    """
    limits = thresholds(sets, as_printed)
    if as_printed:
        return limits, np.append(np.inf, limits)[:-1]
    return np.maximum.accumulate(np.append(limits, 0.0)[:0:-1])[::-1], limits


def intervals(server: Server, sets: ServedSets, as_printed: bool = False) -> Intervals:
    """The non-empty ranges by rising c, split at 2 k_e f_e^max: Stage I's three cases in one."""
    low, high = price_ranges(sets, as_printed)
    full_from = 2 * server.energy_cost * server.capacity
    k = np.tile(np.arange(len(sets)), 2)
    full = np.repeat([False, True], len(sets))
    c_low = np.append(low, np.maximum(low, full_from))
    c_high = np.append(np.minimum(high, full_from), high)
    root = np.sqrt(sets.urgency * sets.baseline)[k]
    constant = -sets.baseline[k] - full * server.capacity
    slope = ~full / (2 * server.energy_cost or 1.0)
    kept = np.flatnonzero(c_low < c_high)
    rising = kept[np.argsort(c_low[kept], kind="stable")]
    return Intervals(k, c_low, c_high, root, constant, slope).take(rising)
