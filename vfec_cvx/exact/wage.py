"""Linear pricing: the RSU posts one wage for a GHz-hour, and each vehicle chooses what to give.

The wage bill K(r) rises with the supply but need not be convex. So the exact search is run on
ranges of supply, each with a convex cost that is nowhere above the bill. See docs/baselines.md.
"""

import heapq
import math
import sys
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.exact import branch_and_bound, followers
from vfec_cvx.exact.roots import falling_root
from vfec_cvx.exact.server import ServerAnswers
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Contract, Equilibrium
from vfec_cvx.scenario import Fleet, Scenario


def solve(scenario: Scenario) -> tuple[Equilibrium, float]:
    """The equilibrium in which the RSU chooses its price and a wage, and that wage."""
    answers, bill = ServerAnswers(scenario), WageBill(scenario.fleet)
    utility, price, supply, answer = 0.0, math.inf, 0.0, answers.alone
    queue = [(-math.inf, 0.0, bill.ends[-1])] if bill.ends else []
    while queue and -queue[0][0] > utility:
        _, low, high = heapq.heappop(queue)
        cost = _Relaxed(bill, low, high)
        c, reply = branch_and_bound.optimum(answers, cost)
        if c == math.inf:
            continue
        order = min(reply.order(c), high)
        earned, bound = c * order - bill(order), c * order - bill(low) - cost(order)
        if earned > utility:
            utility, price, supply, answer = earned, c, order, reply
        if bound > earned + ROUND_OFF * c * order and low < (cut := cost.cut(order)) < high:
            heapq.heappush(queue, (-bound, low, cut))
            heapq.heappush(queue, (-bound, cut, high))

    server, users = followers(answers, answer, price)
    contract = bill.offers(supply)
    leader = payoffs.rsu_result(scenario.fleet, price, server.bought, contract)
    return Equilibrium("exact", leader, server, users, contract, gap=0.0), bill.wage(supply)


class _Piece(NamedTuple):
    """The wages up to `wage`, at which the next types fill up.

    At the wage `wage` · s^(γ−1) the supply is `full` + `open` · s, and likewise the GHz-hours.
    """

    wage: float
    full: float
    open: float
    full_hours: float
    open_hours: float
    least_share: float

    def share(self, supply: float) -> float:
        return min(max((supply - self.full) / self.open, self.least_share), 1.0)


class WageBill:
    """K(r). Type m gives f_m = min((θ_m w / γ k_m)^(1/(γ−1)), capacity), and gets w θ_m f_m."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.exponent = fleet, fleet.energy_exponent
        full_at = fleet.marginal_cost(fleet.capacity) / fleet.stay
        self._full_at = np.maximum(full_at, sys.float_info.min)
        size = fleet.count * fleet.capacity
        wages, knot = np.unique(self._full_at[size > 0], return_inverse=True)
        sizes = np.array([np.bincount(knot, x[size > 0]) for x in (size, size * fleet.stay)], float)
        least = (np.append(0.0, wages)[:-1] / wages) ** (1 / (self.exponent - 1))
        full, rest = np.insert(sizes, 0, 0.0, axis=1).cumsum(axis=1)[:, :-1], sizes
        for i in range(len(wages) - 1, 0, -1):
            rest[:, i - 1] += rest[:, i] * least[i]
        columns = np.array([wages, full[0], rest[0], full[1], rest[1], least])
        self.pieces = [_Piece(*values) for values in columns.T.tolist()]
        self.ends: list[float] = np.maximum.accumulate(full[0] + rest[0]).tolist()

    def __call__(self, supply: float) -> float:
        """K(r)."""
        piece = self.pieces[bisect_left(self.ends, supply)]
        return self.wage(supply) * (piece.full_hours + piece.open_hours * piece.share(supply))

    def wage(self, supply: float) -> float:
        """The least wage that brings this supply."""
        if not supply:
            return 0.0
        piece = self.pieces[bisect_left(self.ends, supply)]
        return piece.wage * piece.share(supply) ** (self.exponent - 1)

    def offers(self, supply: float) -> Contract:
        """What each type gives at the wage for this supply, and what it is paid for an hour."""
        if not supply:
            return payoffs.null_contract(self.fleet)
        piece = self.pieces[bisect_left(self.ends, supply)]
        with np.errstate(over="ignore"):  # from the share, as a steep law can round the wage to 0
            share = piece.share(supply) * (piece.wage / self._full_at) ** (1 / (self.exponent - 1))
        freq = self.fleet.capacity * np.minimum(share, 1.0)
        return payoffs.contract_result(self.fleet, freq, self.wage(supply) * freq)


class _Relaxed:
    """A convex cost that is 0 up to the supply `low`, and at most K(r) − K(low) up to `limit`.

    Over several pieces it is 0. On one it is exact, but for a concave term, which gives way to
    its chord. A best order below `low` costs no more than it seems to, and so settles the range.
    """

    def __init__(self, bill: WageBill, low: float, limit: float) -> None:
        self._low, self.limit = low, limit
        first = bisect_right(bill.ends, low)
        self._knots = bill.ends[first : bisect_left(bill.ends, limit)]
        self._piece = piece = bill.pieces[first]
        self._start, end = piece.share(low), piece.share(limit)
        factor, power = piece.wage * piece.full_hours, bill.exponent - 1
        if power < 1:
            chord = (end**power - self._start**power) / (end - self._start or 1.0)
            factor, power = factor * chord, 1.0
        terms = [(factor, power), (piece.wage * piece.open_hours, bill.exponent)]
        self._terms = [] if self._knots else terms  # each is a factor and a power of the share

    def __call__(self, supply: float) -> float:
        share = max(self._piece.share(supply), self._start)
        return sum(factor * (share**power - self._start**power) for factor, power in self._terms)

    def marginal(self, supply: float) -> float:
        if supply < self._low:
            return 0.0
        share = self._piece.share(supply)
        return sum(f * power * share ** (power - 1) for f, power in self._terms) / self._piece.open

    def supply_at(self, price: float) -> float:
        return falling_root(lambda supply: price - self.marginal(supply), self._low, self.limit)

    def cut(self, order: float) -> float:
        """Where to split the range: between its pieces, or else near the order."""
        if self._knots:
            return self._knots[len(self._knots) // 2]
        margin = (self.limit - self._low) / 8
        return min(max(order, self._low + margin), self.limit - margin)
