"""The corrected Theorem 1: the server's best answer to an RSU price."""

import math
from typing import NamedTuple

import numpy as np

from vfec_cvx import game
from vfec_cvx.game import CLOSED
from vfec_cvx.scenario import ROUND_OFF, Scenario
from vfec_cvx.values import Array, Index

BLOCK = 256  # long ranges of sets are screened this many at a time


class SetAnswer(NamedTuple):
    """The server's best with one served set, as functions of the RSU price c, in plain floats."""

    k: int
    urgency: float  # S
    baseline: float  # Δ
    demand_low: float
    demand_alone: float  # the least demand it would choose at any c
    demand_high: float
    energy_cost: float
    capacity: float

    def supply(self, c: float) -> tuple[float, float]:
        """Own compute f_e and the order f_RSU."""
        _, urgency, baseline, _, alone, high, energy_cost, capacity = self
        demand = math.sqrt(urgency * baseline / c) - baseline
        demand = alone if demand < alone else high if demand > high else demand
        own = c / (2 * energy_cost)
        own = capacity if own > capacity else own
        return (own, demand - own) if own < demand else (demand, 0.0)

    def order(self, c: float) -> float:
        """r(c)."""
        return self.supply(c)[1]

    def value(self, c: float) -> float:
        """V_k(c)."""
        own, bought = self.supply(c)
        revenue = self.urgency * (own + bought) / (own + bought + self.baseline)
        return revenue - self.energy_cost * own * own - c * bought

    def price_at(self, demand: float) -> float:
        """The c at which marginal revenue S Δ / (D + Δ)² equals c at this demand."""
        return self.urgency * self.baseline / (demand + self.baseline) ** 2


class ServerAnswers:
    """The server's answers over all served sets."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.sets = game.served_sets(scenario)
        self._energy_cost = scenario.server.energy_cost
        self._capacity = scenario.server.capacity

    def __getitem__(self, k: int) -> SetAnswer:
        if k == CLOSED:
            return SetAnswer(k, 0.0, 1.0, 0.0, 0.0, 0.0, self._energy_cost, self._capacity)
        sets = self.sets
        urgency, baseline = sets.urgency.item(k), sets.baseline.item(k)
        low, high = sets.demand_low.item(k), sets.demand_high.item(k)
        alone = float(_own_demand(urgency, baseline, self._energy_cost))
        alone = min(max(min(alone, self._capacity), low), high)
        return SetAnswer(k, urgency, baseline, low, alone, high, self._energy_cost, self._capacity)

    def best_alone(self) -> int:
        """The best set when nothing can be bought."""
        able = int(np.searchsorted(self.sets.demand_low, self._capacity, side="right"))
        k, value = self.best(math.inf, 0, able)
        return k if value >= 0 else CLOSED

    def best(self, c: float, start: int, stop: int) -> tuple[int, float]:
        """The best of the sets `start` to `stop − 1` at price c, and its value."""
        if start >= stop:
            return CLOSED, -math.inf
        if stop - start <= 8 * BLOCK:
            values = self._values(c, slice(start, stop))
            best = int(values.argmax())
            return start + best, values.item(best)
        contenders = self._contenders(c, start, stop)
        values = self._values(c, contenders)
        best = int(values.argmax())
        return int(contenders[best]), values.item(best)

    def tied_best(self, c: float) -> list[int]:
        """Every set, or CLOSED, that is best at price c up to round-off."""
        values = np.append(0.0, self._values(c, slice(None)))
        noise = ROUND_OFF * np.append(0.0, self.sets.urgency)
        best = int(values.argmax())
        return (np.flatnonzero(values + noise >= values[best] - noise[best]) - 1).tolist()

    def price_window(self) -> tuple[float, float]:
        """Below the first price the largest set is best; above the second nothing is bought."""
        sets, last = self.sets, self[len(self.sets) - 1]
        # The largest set earns at least S − 2 √(c S Δ), and no other as much as its own S_k.
        lead = max(last.urgency - self[last.k - 1].urgency, ROUND_OFF * last.urgency)
        low = min(last.price_at(last.demand_low), lead**2 / (4 * last.urgency * last.baseline))
        # At higher prices a set buys only what its least demand exceeds the capacity by.
        high = max(sets.price_high.item(0), 2 * self._energy_cost * self._capacity)
        short = int(np.searchsorted(sets.demand_low, self._capacity, side="right"))
        if short < len(sets):
            high = max(high, last.urgency / (sets.demand_low.item(short) - self._capacity))
        return low / 2, high * 2

    def _values(self, c: float, which: slice | Index) -> Array:
        """`SetAnswer.value` for many sets."""
        sets = self.sets
        urgency, baseline = sets.urgency[which], sets.baseline[which]
        low, high = sets.demand_low[which], sets.demand_high[which]
        demand = np.sqrt(urgency * baseline / c) - baseline
        if low.size and low[0] < self._own_limit(c):  # else every one of them buys
            alone = np.minimum(_own_demand(urgency, baseline, self._energy_cost), self._capacity)
            demand = np.maximum(demand, alone)
        demand = np.minimum(np.maximum(demand, low), high)
        return urgency * demand / (demand + baseline) - self._cost(c, demand)

    def _own_limit(self, c: float) -> float:
        return min(c / (2 * self._energy_cost), self._capacity)

    def _cost(self, c: float, demand: Array) -> Array:
        own = np.minimum(demand, self._own_limit(c))
        energy = self._energy_cost * own * own
        return energy if c == math.inf else energy + c * (demand - own)

    def _contenders(self, c: float, start: int, stop: int) -> Index:
        """The sets of those blocks that might beat the best of the blocks' first sets."""
        first = np.arange(start, stop, BLOCK)
        last = np.minimum(first + BLOCK, stop) - 1
        sets = self.sets
        ceiling = sets.price_high[first] * sets.demand_high[last]
        ceiling -= self._cost(c, sets.demand_low[first])
        values = self._values(c, first)
        kept = first[(ceiling >= values.max()) | (values == values.max())]
        contenders = (kept[:, None] + np.arange(BLOCK)).ravel()
        return contenders[contenders < stop]


def _own_demand(urgency: Array | float, baseline: Array | float, energy_cost: float) -> Array:
    """The root D of S Δ / (D + Δ)² = 2 k_e D. With D = Δ t² it is a cubic, t³ + t = const."""
    angle = np.arcsinh(np.sqrt(urgency * (27 / 8 / energy_cost)) / baseline)
    return baseline * (4 / 3) * np.sinh(angle / 3) ** 2
