"""The orders of magnitude in P5, read off a ladder of prices on which y doubles or halves.

They are guesses, which set the units that a solver works in.
"""

from typing import Any

import numpy as np

from vfec_cvx.basics.values import Array, Index
from vfec_cvx.reference.users.market import Market
from vfec_cvx.scenario import Server

MOST_DOUBLINGS = 900  # of y, either way from 1


@np.errstate(all="ignore")
def typical(
    server: Server, market: Market, k: Index, c: Array, price_range: bool = True
) -> tuple[dict[str, Array], Array]:
    """The sizes of P5's variables, and of the money that its price can change.

    They are those of the first rung from which a further step down the prices does not pay.
    """
    low = _rung(market, market.price_high[k])
    high = _rung(market, market.price_low[k])
    start = low.copy()
    reach = 1
    if not price_range:
        low = np.full(len(k), -MOST_DOUBLINGS)
        high = np.full(len(k), MOST_DOUBLINGS)
    while (wide := np.flatnonzero(high > low + 1)).size:  # it is mostly near the range's top
        middle = np.clip((low + high) // 2, start - reach, start + reach)[wide]
        reach *= 2
        (demand, revenue), (more, new) = (_totals(market, k[wide], middle + i) for i in (0, 1))
        own_cost = np.where(demand < server.capacity, server.marginal_cost(demand), np.inf)
        pays = (demand <= 0) | (new - revenue > np.minimum(c[wide], own_cost) * (more - demand))
        low[wide], high[wide] = np.where(pays, [middle, high[wide]], [low[wide], middle])
    y = _y_at(market, high)
    y = np.clip(y, *np.sort(market.y_range(k), axis=0)) if price_range else y
    before, here, after = (_totals(market, k, high + i)[1] for i in (-1, 0, 1))
    # The revenue may be level, at its peak or where fixed purchases make up for the others.
    gains = [abs(after - before) / 1.5, abs(after - here) / 2]
    if market.has_fixed:
        gains.append(market.fixed[k] * y)
    demand = _gross_demand(market, k, high)
    return {"y": y, "own": demand, "bought": demand}, np.fmax.reduce(gains)


def spending(market: Market) -> float:
    """The order of magnitude of the most money that is at stake."""
    gross = _gross_demand(market, np.arange(len(market)), _rung(market, market.price_high))
    return float(np.max(market.price_high * gross, initial=0.0))


@np.errstate(divide="ignore")
def _rung(market: Market, price: Array) -> Index:
    """The nearest one. Their numbers rise as the price falls."""
    rungs = -abs(market.law.exponent) * np.log2(price)
    return np.clip(rungs, -MOST_DOUBLINGS, MOST_DOUBLINGS).round().astype(np.intp)


def _y_at(market: Market, rung: Any) -> Any:
    return 2.0 ** (-np.sign(market.law.exponent) * rung)


def _totals(market: Market, k: Index, rung: Index) -> Array:
    """The demand and the revenue of each range k on its own rung."""
    found = np.empty((2, len(k)))
    for one in set(rung.tolist()):
        found[:, rung == one] = market.totals(_y_at(market, one))[:, k[rung == one]]
    return found


def _gross_demand(market: Market, k: Index, rung: Index) -> Array:
    """The demand, or the larger amounts of which it is a difference."""
    demand, more = (_totals(market, k, rung + i)[0] for i in (0, 1))
    return np.maximum(demand, more - demand)
