"""The corrected Theorem 1: the server's best answer to an RSU price.

docs/theorems.md proves it for the paper's game. In the general game, let B be the sum of the served
users' weights, and s = B^α. The revenue is R(D) = s D / (D + Δ)^α, with

    R′ =            s ((1 − α) D +   Δ) / (D + Δ)^(α + 1),
    R″ =        − α s ((1 − α) D + 2 Δ) / (D + Δ)^(α + 2),
    R‴ = α (1 + α)  s ((1 − α) D + 3 Δ) / (D + Δ)^(α + 3).

So R is still rising and strictly concave, which is all that the proof uses. With the server's
energy exponent γ, and β = 1 / (γ − 1), the theorem holds for these three amounts:

    f̄ = min((c / γ k_e)^β, f_e^max);
    L, the root of R′(L) = c;
    D_own, the root of R′(D) = γ k_e D^(γ − 1), or f_e^max if that is less.

That neither the order nor the best set grows with c is proved word for word as there.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.exact.revenue import Revenue
from vfec_cvx.exact.roots import falling_root
from vfec_cvx.market import price_ranges
from vfec_cvx.market.payoffs import CLOSED
from vfec_cvx.scenario import Scenario, Server

FEW = 2048  # so many sets are best looked at all at once
BLOCK = 256  # more are screened this many at a time
KEPT = 50_000  # of more sets, most are never looked at, so their ends are not worked out ahead
_NOBODY = Revenue(alpha=1.0, scale=0.0, baseline=1.0, low=0.0, high=0.0)


class SetAnswer(NamedTuple):
    """The server's best with one served set, as functions of the RSU price c, in plain floats."""

    k: int
    revenue: Revenue
    demand_alone: float  # the least demand it would choose at any c
    server: Server

    def supply(self, c: float) -> tuple[float, float]:
        """Own compute f_e and the order f_RSU."""
        _, revenue, alone, server = self
        demand, own = revenue.demand_at(c), server.own_limit(c)
        demand = alone if demand < alone else demand
        return (own, demand - own) if own < demand else (demand, 0.0)

    def order(self, c: float) -> float:
        """r(c)."""
        return self.supply(c)[1]

    def value_and_order(self, c: float) -> tuple[float, float]:
        """V_k(c), and r(c), at which rate it falls with c."""
        _, revenue, _, server = self
        own, bought = self.supply(c)
        cost = server.energy_price * server.energy(own) + c * bought
        return revenue.total(own + bought) - cost, bought


class ServerAnswers:
    """The server's answers over all served sets."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.sets = price_ranges.served_sets(scenario)
        self._server = scenario.server
        self._known = {CLOSED: SetAnswer(CLOSED, _NOBODY, 0.0, self._server)}
        # The number of sets whose least demand the server can meet by itself.
        self._able = int(self.sets.demand_low.searchsorted(self._server.capacity, side="right"))
        self._all_ends = self._ends(slice(None)) if len(self.sets) <= KEPT else None

    def __getitem__(self, k: int) -> SetAnswer:
        if k not in self._known:
            server, revenue = self._server, Revenue.of_set(self.sets, k)
            alone = revenue.low
            if alone < server.capacity:
                alone = falling_root(
                    lambda demand: revenue.marginal(demand) - server.marginal_cost(demand),
                    alone,
                    min(revenue.high, server.capacity),
                )
            self._known[k] = SetAnswer(k, revenue, alone, server)
        return self._known[k]

    @cached_property
    def alone(self) -> SetAnswer:
        """The best set when nothing can be bought."""
        k, value = self.best(math.inf, 0, self._able)
        return self[k if value >= 0 else CLOSED]

    def best(self, c: float, start: int, stop: int) -> tuple[int, float]:
        """The best of the sets `start` to `stop − 1` at price c, and its value."""
        if start >= stop:
            return CLOSED, -math.inf
        if stop - start <= (FEW if self._all_ends is None else KEPT):
            values, _ = self._values(c, slice(start, stop))
            best = int(values.argmax())
            return start + best, values.item(best)
        contenders = self._contenders(c, start, stop)
        values, _ = self._values(c, contenders)
        best = int(values.argmax())
        return contenders.item(best), values.item(best)

    def tied_best(self, c: float) -> list[int]:
        """Every set, or CLOSED, that is best at price c up to round-off."""
        count = len(self.sets)
        sets = np.arange(count) if count <= FEW else self._contenders(c, 0, count)
        which = slice(0, count) if len(sets) == count else sets  # a slice copies nothing
        values, sales = (np.append(0.0, x) for x in self._values(c, which))
        noise, best = ROUND_OFF * sales, values.argmax()
        return np.append(CLOSED, sets)[values + noise >= values[best] - noise[best]].tolist()

    def highest_price(self) -> float:
        """An RSU price above which nothing is bought.

        It can be far above every reserve price. If the only user needs 2 GHz and the server has
        1.99, the server will pay its whole profit for the missing 0.01 GHz.
        """
        sets, short = self.sets, self._able
        # Above these two, a set buys only what its least demand exceeds the capacity by,
        price = max(sets.price_high.item(0), self._server.full_price)
        if short < len(sets):  # and cannot pay more for that than its whole revenue.
            excess = 1 - self._server.capacity / sets.demand_low.item(short)
            price = max(price, sets.price_high.item(short) / excess)
        return 2 * price

    def _values(self, c: float, which: slice | Index) -> tuple[Array, Array]:
        """V_k(c) for many sets, and their revenues.

        Nearly every set is best at an end of its range of demands. Only the others need a root.
        """
        server, limit = self._server, self._server.own_limit(c)
        ends = self._ends(which) if self._all_ends is None else self._all_ends[..., which]
        marginal_cost: float | Array = c
        all_buy = not ends.size or ends.item(0) >= limit
        if not all_buy:
            own = np.minimum(ends[0], limit)
            marginal_cost = np.where(own < limit, server.marginal_cost(own), c)
        rises = ends[2] > marginal_cost
        chosen = np.where(rises[1], ends[:2, 1], ends[:2, 0])
        for i in (rises[0] > rises[1]).nonzero()[0].tolist():
            answer = self[which.start + i if isinstance(which, slice) else which.item(i)]
            demand = sum(answer.supply(c))
            chosen[0, i], chosen[1, i] = demand, answer.revenue.total(demand)
        if all_buy and c < math.inf:  # with the same own compute, which spares most of the work
            energy = server.energy_price * server.energy(limit)
            return chosen[1] - (energy + c * (chosen[0] - limit)), chosen[1]
        return chosen[1] - self._cost(c, chosen[0]), chosen[1]

    def _ends(self, which: slice | Index) -> Array:
        """D, R(D) and R′(D), each at the low end and at the high end of every set."""
        revenue = Revenue.of_sets(self.sets, which)
        demand = np.array([revenue.low, revenue.high])
        with np.errstate(invalid="ignore"):  # the last set's high end is infinite, and never best
            return np.array([demand, revenue.total(demand), revenue.marginal(demand)])

    def _cost(self, c: float, demand: Array) -> Array:
        own = np.minimum(demand, self._server.own_limit(c))
        energy = self._server.energy_price * self._server.energy(own)
        return energy if c == math.inf else energy + c * (demand - own)

    def _contenders(self, c: float, start: int, stop: int) -> Index:
        """The sets of those blocks that might beat the best of the blocks' first sets."""
        first = np.arange(start, stop, BLOCK)
        last = np.minimum(first + BLOCK, stop) - 1
        sets = self.sets
        ceiling = sets.price_high[first] * sets.demand_high[last]
        ceiling -= self._cost(c, sets.demand_low[first])
        values, _ = self._values(c, first)
        kept = first[(ceiling >= values.max()) | (values == values.max())]
        contenders = (kept[:, None] + np.arange(BLOCK)).ravel()
        return contenders[contenders < stop]
