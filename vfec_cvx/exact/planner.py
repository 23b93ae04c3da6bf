"""The social optimum: what a planner who knows every cost would give each user.

A user gets nothing or at least its threshold, so the choice of users is a knapsack. Any price on
compute bounds welfare: by what the users would gain at that price, and the sources earn. Where the
best such bound is not attained, the search branches. See docs/baselines.md.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import EXACT_GAP, ROUND_OFF
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.exact.roots import falling_root
from vfec_cvx.scenario import Scenario

# The search stops once its branches, times the users and a thousand more, pass this.
WORK = 2_000_000


class Allocation(NamedTuple):
    """Each user's compute, its two sources, and the welfare gained over everybody staying local."""

    freq: Array
    own: float
    rented: float
    gain: float


class Branch(NamedTuple):
    """The sets of `fewest` to `most` users that hold all who `must` be served, and who `may`."""

    must: Mask
    may: Mask
    fewest: int
    most: int


class Market(NamedTuple):
    """A branch's best set at a price, its demand less the supply, and the bound on the gain."""

    price: float
    served: Mask
    excess: float
    bound: float


def with_known_types(scenario: Scenario) -> Scenario:
    """The game in which the RSU sees each vehicle's type, and so pays it just its cost."""
    labels = tuple(map(str, range(scenario.fleet.stay.size)))
    return replace(scenario, fleet=replace(scenario.fleet, group=labels))


def optimum(scenario: Scenario) -> tuple[Allocation, float]:
    """The best allocation found, and how much more welfare any other might have."""
    planner, users = _Planner(scenario), scenario.users
    best, unresolved = Allocation(np.zeros(users.n), 0.0, 0.0, 0.0), 0.0
    able = users.threshold <= planner.limit * (1 + ROUND_OFF)
    whole, tickets = Branch(np.zeros(users.n, bool), able, 1, users.n), count(1)
    queue = [(-math.inf, 0, whole, float(users.reserve_price.max()))] if able.any() else []
    for _ in range(3 + WORK // (users.n + 1000)):
        if not queue or -queue[0][0] <= best.gain * (1 + EXACT_GAP):
            break
        ceiling, _, branch, price = heapq.heappop(queue)
        short, spare = planner.clear(branch, price, best.gain)
        bound = min(-ceiling, short.bound, spare.bound)
        if bound <= best.gain:
            continue
        settled = np.array_equal(short.served, spare.served)
        for market in [spare] if settled else [spare, short]:
            if (found := planner.allocate(market.served)) and found.gain > best.gain:
                best = found
        if settled:
            unresolved = max(unresolved, bound)
            continue
        for part in planner.split(branch, short, spare):
            if part.must.sum() <= part.most and part.may.sum() >= part.fewest:
                heapq.heappush(queue, (-bound, next(tickets), part, spare.price))
    return best, max(best.gain, unresolved, -queue[0][0] if queue else 0.0) - best.gain


class _Planner:
    def __init__(self, scenario: Scenario) -> None:
        self._users, self._server = scenario.users, scenario.server
        self._fleet = SupplyCost(with_known_types(scenario).fleet)
        self._local = self._users.benefit(np.zeros(self._users.n))
        self.limit = self._server.capacity + self._fleet.limit
        self._top_price = max(  # here no user wants more than its threshold, and all is supplied
            float(self._users.reserve_price.max()),
            self._server.full_price,
            self._fleet.marginal(self._fleet.limit),
        )

    def allocate(self, served: Mask) -> Allocation | None:
        """The optimum that serves just these users; None if their thresholds do not fit."""

        def excess(price: float) -> float:
            return float(self._purchases(price)[served].sum()) - self._supply(price)[0]

        if excess(2 * self._top_price) > 0:
            return None
        price = falling_root(excess, 0.0, 2 * self._top_price)
        freq = np.where(served, self._purchases(price), 0.0)
        gain = float((self._users.benefit(freq) - self._local).sum()) - self._supply(price)[1]
        return Allocation(freq, self._server.own_limit(price), self._fleet.supply_at(price), gain)

    def clear(self, branch: Branch, price: float, cutoff: float) -> tuple[Market, Market]:
        """The markets just below and just above the price with the least bound.

        The bound is convex in the price, with the slope −`excess`. Bisection finds its least,
        unless it falls to `cutoff` on the way.
        """
        short, spare, step = None, None, 1.1
        while (market := self._market(branch, price)).bound > cutoff:
            short, spare = (market, spare) if market.excess > 0 else (short, market)
            if not (short and spare):
                price, step = price * step if short else price / step, min(step * step, 1e6)
                continue
            price = math.sqrt(short.price) * math.sqrt(spare.price)
            error = (spare.price - short.price) * min(short.excess, -spare.excess)
            if error <= EXACT_GAP / 10 * min(short.bound, spare.bound):
                return short, spare
            if not short.price < price < spare.price:
                return short, spare
        return market, market

    def split(self, branch: Branch, short: Market, spare: Market) -> Iterator[Branch]:
        """Part two sets that tie, where a mix of them would clear the market."""
        share = spare.excess / (spare.excess - short.excess)
        few, many = int(spare.served.sum()), int(short.served.sum())
        if few != many:  # by their sizes, which settles many similar users at once
            size = min(math.floor(few + share * (many - few)), max(few, many) - 1)
            yield from (branch._replace(most=size), branch._replace(fewest=size + 1))
            return
        disputed = np.flatnonzero(short.served & ~spare.served)
        better, worse = self._rivals(disputed.item(int(share * (len(disputed) - 0.5))))
        yield branch._replace(must=branch.must | better)
        yield branch._replace(may=branch.may & ~worse)

    def _rivals(self, user: int) -> tuple[Mask, Mask]:
        """Those who need no more than this user and value each GHz no less, and the reverse.

        Some optimum serves none of the worse before the better. Of equals, the first is better.
        """
        users = self._users
        merits = np.array([-users.threshold, users.weight, users.weight / users.baseline])
        better, worse = (
            f(merits, merits[:, [user]]).all(0) for f in (np.greater_equal, np.less_equal)
        )
        place = np.arange(users.n)
        return better & (~worse | (place <= user)), worse & (~better | (place >= user))

    def _market(self, branch: Branch, price: float) -> Market:
        freq, (supply, cost) = self._purchases(price), self._supply(price)
        surplus = self._users.benefit(freq) - self._local - price * freq
        claim = np.where(branch.must, np.inf, np.where(branch.may, surplus, -np.inf))
        served = claim > 0
        if not branch.fewest <= (size := np.count_nonzero(served)) <= branch.most:
            served = _highest(claim, branch.fewest if size < branch.fewest else branch.most)
        bound = float(surplus[served].sum()) + price * supply - cost
        return Market(price, served, float(freq[served].sum()) - supply, bound)

    def _purchases(self, price: float) -> Array:
        """What each user takes if it is served. The cap never binds, and keeps it finite."""
        wanted = np.maximum(self._users.demand(price), self._users.threshold)
        return np.minimum(wanted, 2 * self.limit)

    def _supply(self, price: float) -> tuple[float, float]:
        """All the compute whose marginal cost is below the price, and its cost."""
        server, rented = self._server, self._fleet.supply_at(price)
        own = server.own_limit(price)
        cost = server.energy_price * server.energy(own) + self._fleet(rented)
        return (own + rented) * (1 + ROUND_OFF), cost  # thresholds may add up to just the limit


def _highest(values: Array, size: int) -> Mask:
    """Which are the `size` highest values. Of equal ones, the first."""
    cut = np.partition(values, -size)[-size]
    chosen = values > cut
    chosen[np.flatnonzero(values == cut)[: size - np.count_nonzero(chosen)]] = True
    return chosen
