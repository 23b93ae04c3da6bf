"""The corrected Theorem 2: the cheapest contract for a supply, and its cost K(r).

docs/theorems.md proves it for the paper's game. In the general game, divide type m's utility by its
energy cost k_m. It then ranks items as q_m p − f^γ does, where q_m = θ_m / k_m is its quality. So
within a group that proof holds with the types ordered by quality:

    p_m = p_{m−1} + (f_m^γ − f_{m−1}^γ) / q_m,    μ_m = Σ_{j≥m} l_j θ_j / q_m,

where the sum is over the group. The total rent is Σ w_m f_m^γ, with w_m = μ_m − μ_{m+1}.

Give the supply the multiplier λ. Each group minimises Σ (w_m f_m^γ − λ l_m f_m) over non-decreasing
f within its capacity. A block of pooled types is best at γ f^(γ − 1) = λ Σ l_m / Σ w_m. That f
rises with the same ratio for every γ, so the blocks are again those of the isotonic regression g.
Hence, with β = 1 / (γ − 1) and one λ for all groups,

    f_m = min((λ g_m / γ)^β, f_m^max),    K′(r) = λ.

The supply rises with λ, so K is convex.
"""

import sys
from bisect import bisect_left
from itertools import accumulate, pairwise
from typing import Protocol

import numpy as np
import scipy  # `optimize` loads on first use

from vfec_cvx.basics.values import Array
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Contract
from vfec_cvx.scenario import Fleet


class ConvexCost(Protocol):
    """All that the search needs of K(r): that it is convex and rising up to `limit`, from 0."""

    limit: float

    def __call__(self, supply: float) -> float:
        """K(r)."""

    def marginal(self, supply: float) -> float:
        """K′(r)."""

    def supply_at(self, price: float) -> float:
        """The r at which K′(r) reaches `price`, or the limit."""


class SupplyCost:
    """The RSU's cost K(r) of renting r GHz by contract.

    At the marginal cost λ = K′(r), type m gives the share min(λ / λ_m, 1)^β of its capacity,
    where β = 1 / (γ − 1). The types fill up in the order of their λ_m. On piece i of K, those
    before the i-th are full, and the others supply open_i (λ / λ_i)^β.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.limit = fleet, fleet.max_supply
        self._exponent = fleet.energy_exponent
        self._power = 1 / (self._exponent - 1)
        types = payoffs.occupied_types(fleet)
        self._quality, count = fleet.quality[types], fleet.count[types]
        self._capacity = np.full(fleet.stay.size, fleet.capacity)[types]
        sizes = np.bincount(fleet.group_index[types]).tolist()
        self._groups = [slice(a, b) for a, b in pairwise(accumulate(sizes, initial=0)) if a < b]

        shape, hours = np.empty(len(types)), count * fleet.stay[types]
        for group in self._groups:
            shape[group] = _shape(count[group], hours[group], self._quality[group])
        full_at = self._exponent * self._capacity ** (self._exponent - 1) / shape
        self._full_at = np.maximum(full_at, sys.float_info.min)  # λ_m

        size = count * self._capacity
        knots = sorted(zip(self._full_at[size > 0].tolist(), size[size > 0].tolist(), strict=True))
        self._prices = [price for price, _ in knots] or [1.0]
        self._open = [size for _, size in knots] or [0.0]
        self._full = list(accumulate(self._open, initial=0.0))
        self._rents = list(accumulate((price * size for price, size in knots), initial=0.0))
        for i in range(len(knots) - 1, 0, -1):
            self._open[i - 1] += self._open[i] * self._share(self._prices[i - 1], i)
        self._supplies = [full + rest for full, rest in zip(self._full, self._open, strict=False)]

    def __call__(self, supply: float) -> float:
        """K(r)."""
        i, share = self._piece(supply)
        rising = self._prices[i] * self._open[i] * share**self._exponent
        return (self._rents[i] + rising) / self._exponent

    def marginal(self, supply: float) -> float:
        """K′(r)."""
        i, share = self._piece(supply)
        return self._prices[i] * share ** (self._exponent - 1)

    def supply_at(self, price: float) -> float:
        """The r at which K′(r) reaches `price`, or the fleet's limit."""
        i = bisect_left(self._prices, price)
        if i == len(self._prices):
            return self.limit
        return self._full[i] + self._open[i] * self._share(price, i)

    def menu(self, supply: float) -> Contract:
        """The cheapest contract that supplies `supply` GHz."""
        i, share = self._piece(supply)
        price = self._prices[i]
        filling = share * (price / np.maximum(self._full_at, price)) ** self._power
        freq = self._capacity * np.where(self._full_at < price, 1.0, filling)
        # Each item's rent exceeds that of the item below by just what its type needs to prefer it.
        rent, steps = np.empty(len(freq)), freq**self._exponent
        for group in self._groups:
            steps[group][1:] -= steps[group][:-1]
            rent[group] = (steps[group] / self._quality[group]).cumsum()
        return payoffs.full_menu(self.fleet, freq, rent)

    def _share(self, price: float, i: int) -> float:
        return (price / self._prices[i]) ** self._power

    def _piece(self, supply: float) -> tuple[int, float]:
        """The piece that holds this supply, and the share (λ / λ_i)^β there."""
        i = bisect_left(self._supplies, supply, 0, len(self._supplies) - 1)
        rest, most = supply - self._full[i], self._open[i]
        return i, 0.0 if rest <= 0 else 1.0 if rest >= most else rest / most


def _shape(count: Array, hours: Array, quality: Array) -> Array:
    """g for one group: the isotonic regression of l / w, where the total rent is Σ w_m f_m^γ."""
    # w_m = μ_m − μ_{m+1}, written as a sum so that nothing cancels
    weight = hours / quality
    step = (quality[1:] - quality[:-1]) / quality[1:] / quality[:-1]
    weight[:-1] += hours[:0:-1].cumsum()[::-1] * step
    return scipy.optimize.isotonic_regression(count / weight, weights=weight).x
