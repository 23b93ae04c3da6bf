"""The RSU's best price while the server keeps one served set."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

from scipy.optimize import brentq

from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.exact.server import SetAnswer
from vfec_cvx.game import CLOSED
from vfec_cvx.scenario import ROUND_OFF

NEAR_ZERO = 1e-200  # stands for c = 0, where the largest set's order is infinite


class Piece(NamedTuple):
    """A true c-interval. The names of the regimes are those of `TrueInterval`."""

    c_low: float
    c_high: float
    pricing: str
    sourcing: str
    feasible: bool


def pieces(answer: SetAnswer, cost: SupplyCost, c_low: float, c_high: float) -> Iterator[Piece]:
    """Cut a range of prices wherever the form of the order changes. It may be a single price."""
    floor_ends, hold_starts = (
        answer.price_at(answer.demand_high),
        answer.price_at(answer.demand_low),
    )
    full_from = 2 * answer.energy_cost * answer.capacity
    stops_at = _price_for_order(answer, 0.0, c_low, c_high)
    fits_at = _price_for_order(answer, cost.limit, c_low, c_high)
    kinks = [c for c in (floor_ends, hold_starts, full_from, fits_at) if c < stops_at]
    cuts = sorted({c for c in (*kinks, stops_at) if c_low < c < c_high})
    for low, high in pairwise([c_low, *cuts, c_high]):
        if low >= stops_at:
            yield Piece(low, high, pricing_alone(answer), "alone", True)
            continue
        pricing = "held" if low >= hold_starts else "floor" if low < floor_ends else "interior"
        sourcing = "full" if low >= full_from else "mixed"
        yield Piece(low, high, pricing, sourcing, low >= fits_at)
    if c_low < c_high == fits_at < stops_at:  # the order fits at the very last price only
        yield from pieces(answer, cost, c_high, c_high)


def pricing_alone(answer: SetAnswer) -> str:
    """Where the server's price sits when it buys nothing."""
    if answer.k == CLOSED:
        return "closed"
    ends = {answer.demand_high: "floor", answer.demand_low: "held"}
    return ends.get(answer.demand_alone, "interior")


def best_on(answer: SetAnswer, cost: SupplyCost, piece: Piece) -> tuple[float, float]:
    """The RSU's utility and price at its best on a feasible piece, where the utility is concave."""
    if piece.sourcing == "alone":
        return 0.0, piece.c_low
    curvature = math.sqrt(answer.urgency * answer.baseline) / 2 * (piece.pricing == "interior")
    slope = (piece.sourcing == "mixed") / (2 * answer.energy_cost)

    def derivative(c: float) -> float:
        order = answer.order(c)
        return order - (c - cost.marginal(order)) * (curvature / c**1.5 + slope)

    price = falling_root(derivative, piece.c_low, piece.c_high)
    return utility(answer, cost, price), price


def utility(answer: SetAnswer, cost: SupplyCost, c: float) -> float:
    """c r − K(r)."""
    order = answer.order(c)
    return c * order - cost(order)


def fits(answer: SetAnswer, limit: float, c: float) -> bool:
    """Whether the order at price c is within `limit`, up to round-off."""
    return answer.order(c) <= limit * (1 + ROUND_OFF)


def falling_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a falling function of a price crosses zero, or the nearer end if it does not."""
    low = max(low, NEAR_ZERO)
    if function(high) >= 0:
        return high
    if function(low) <= 0:
        return low
    while high > 4 * low:  # prices span hundreds of decades, where Brent's method crawls
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return brentq(function, low, high, xtol=NEAR_ZERO, rtol=1e-15, maxiter=500)


def _price_for_order(answer: SetAnswer, order: float, c_low: float, c_high: float) -> float:
    """The least price in the range at which the server orders at most `order`, or infinity."""
    if not fits(answer, order, c_high):
        return math.inf
    if fits(answer, order, max(c_low, NEAR_ZERO)):
        return c_low
    target = max(order, answer.order(c_high))

    def excess(c: float) -> float:
        demand = math.sqrt(answer.urgency * answer.baseline / c) - answer.baseline
        demand = min(max(demand, answer.demand_low), answer.demand_high)
        own = min(c / (2 * answer.energy_cost), answer.capacity)
        # Where the order stays at the target for a while, the root is the start of that stretch.
        return demand - own - target or -math.ulp(demand)

    price = falling_root(excess, c_low, c_high)
    while answer.order(price) > target:  # an order that is small beside the demand is coarse
        price = min(price * (1 + 1e-15), c_high)
    return price
