"""The corrected Theorem 2: the cheapest contract for a supply, and its cost K(r)."""

from bisect import bisect_right

import numpy as np
from scipy.optimize import isotonic_regression

from vfec_cvx import game
from vfec_cvx.results import Contract
from vfec_cvx.scenario import Fleet


class SupplyCost:
    """The RSU's cost K(r) of renting r GHz: convex and piecewise quadratic.

    The total rent is k_v Σ w_m f_m². The cheapest rising menu is f = min(t g, f_v^max), where
    the shape g is the isotonic regression of l / w with weights w. The level t is piecewise
    linear in r, with a knot wherever a type reaches its capacity, and K′(r) = 2 k_v t.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.limit = fleet.max_supply
        self._energy_cost = fleet.energy_cost
        types = game.occupied_types(fleet)
        self._stay, count = fleet.stay[types], fleet.count[types]
        if self.limit == 0:
            self._shape = count
            self._levels, self._supplies, self._costs = [0.0, 1.0], [0.0, 1.0], [0.0, 0.0]
            return
        # w_m = μ_m − μ_{m+1}, written as a sum so that nothing cancels
        hours_above = np.append((count * self._stay)[:0:-1].cumsum()[::-1], 0.0)
        step = np.append(np.diff(self._stay) / self._stay[1:], 0.0) / self._stay
        weight = count + hours_above * step
        self._shape = isotonic_regression(count / weight, weights=weight).x

        levels = np.append(0.0, fleet.capacity / self._shape[::-1])
        growth = (count * self._shape).cumsum()[::-1] * np.diff(levels)
        costs = self._energy_cost * (levels[:-1] + levels[1:]) * growth
        knots = np.append(True, growth > 0)
        self._levels = levels[knots].tolist()
        self._supplies = np.append(0.0, growth.cumsum())[knots].tolist()
        self._costs = np.append(0.0, costs.cumsum())[knots].tolist()

    def __call__(self, supply: float) -> float:
        """K(r)."""
        i, level = _interpolate(supply, self._supplies, self._levels)
        mean_slope = self._energy_cost * (self._levels[i] + level)
        return self._costs[i] + mean_slope * (supply - self._supplies[i])

    def marginal(self, supply: float) -> float:
        """K′(r)."""
        return 2 * self._energy_cost * _interpolate(supply, self._supplies, self._levels)[1]

    def supply_at(self, price: float) -> float:
        """The r at which K′(r) reaches `price`, or the fleet's limit."""
        return _interpolate(price / (2 * self._energy_cost), self._levels, self._supplies)[1]

    def menu(self, supply: float) -> Contract:
        """The cheapest contract that supplies `supply` GHz."""
        level = _interpolate(supply, self._supplies, self._levels)[1]
        freq = np.minimum(level * self._shape, self.fleet.capacity)
        rent = np.cumsum(self._energy_cost * np.diff(freq**2, prepend=0.0) / self._stay)
        return game.full_menu(self.fleet, freq, rent)


def _interpolate(x: float, xs: list[float], ys: list[float]) -> tuple[int, float]:
    """The piece that holds x, and the value there. Many times faster than np.interp on a float."""
    i = bisect_right(xs, x) - 1
    if i == len(xs) - 1:
        return i, ys[i]
    return i, ys[i] + (ys[i + 1] - ys[i]) * ((x - xs[i]) / (xs[i + 1] - xs[i]))
