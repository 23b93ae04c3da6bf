"""What a served set pays, as a function of the demand D that it is sold."""

import math
from typing import Any, NamedTuple

from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.basics.values import Index
from vfec_cvx.market.price_ranges import ServedSets

MOST_LOG = 575.0  # a demand of e^575 baselines stands for any greater one


class Revenue(NamedTuple):
    """R(D) = s D / (D + Δ)^α with s = B^α: rising and concave. It holds for D in [low, high].

    The fields are floats for one set. `price`, `total` and `marginal` also take arrays of sets.
    """

    alpha: float
    scale: Any  # s, which is S in the paper's game
    baseline: Any  # Δ
    low: Any
    high: Any

    @classmethod
    def of_set(cls, sets: ServedSets, k: int) -> "Revenue":
        """The curve of set k."""
        ends = sets.demand_low.item(k), sets.demand_high.item(k)
        return cls(sets.alpha, sets.weight.item(k) ** sets.alpha, sets.baseline.item(k), *ends)

    @classmethod
    def of_sets(cls, sets: ServedSets, which: slice | Index) -> "Revenue":
        """The curves of many sets."""
        ends = sets.demand_low[which], sets.demand_high[which]
        return cls(sets.alpha, sets.weight[which] ** sets.alpha, sets.baseline[which], *ends)

    def price(self, demand: Any) -> Any:
        """The server price at which the set demands D."""
        return self.scale / (demand + self.baseline) ** self.alpha

    def total(self, demand: Any) -> Any:
        """R(D)."""
        return self.price(demand) * demand

    def marginal(self, demand: Any) -> Any:
        """R′(D)."""
        alpha, scale, baseline, _, _ = self
        shifted = demand + baseline
        return scale / shifted**alpha * (1 - alpha + alpha * baseline / shifted)

    def bend(self, demand: float) -> float:
        """−R″(D)."""
        alpha, shifted = self.alpha, demand + self.baseline
        factor = alpha * (1 - alpha + (1 + alpha) * self.baseline / shifted)
        return factor * self.price(demand) / shifted

    def demand_at(self, c: float) -> float:
        """L(c), the D at which R′(D) = c, clipped to the set's range."""
        alpha, scale, baseline, low, high = self
        if alpha == 1:  # the closed form saves up to a fifth of a solve
            demand = math.sqrt(scale * baseline / c) - baseline
        elif c >= self.marginal(low):
            return low
        elif c <= self.marginal(high):
            return high
        else:
            demand = baseline * math.expm1(_log_root(alpha, c / self.price(0.0)))
        return low if demand < low else high if demand > high else demand


def _log_root(alpha: float, ratio: float) -> float:
    """The t = ln(1 + D / Δ) at which R′(D) / R′(0) = e^(−α t) (1 − α + α e^(−t)) is `ratio`.

    The logarithm of that is convex and falling in t, so Newton's method climbs to the root from 0.
    """
    t, step, target = 0.0, math.inf, math.log(max(ratio, math.ulp(0.0)))
    while step > RESOLUTION and t < MOST_LOG:  # the next step would be about the square of this one
        tail = alpha * math.exp(-t)
        factor = 1 - alpha + tail
        step = (math.log(factor) - alpha * t - target) / (alpha + tail / factor)
        t += step
    return min(t, MOST_LOG)
