"""The knapsack's options: what a server can offer each user, and what a planner can give it."""

import math

import numpy as np

from vfec_cvx.basics.tolerances import BESIDE, FAR, ROUND_OFF
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.errors import ModelError
from vfec_cvx.reference.rules.per_user import Bounds
from vfec_cvx.reference.users.breakpoints import Law

LEAST, CURVE, MOST = 1, 2, 3  # the options besides staying out
GOLDEN, SECTIONS = (math.sqrt(5) - 1) / 2, 42


class Offers:
    """What a server can offer each user, within the `bounds` that its rules set.

    A user may buy its least at the highest price that it accepts, a point of its demand curve
    between the prices `low` and `high`, or its most.
    """

    def __init__(self, law: Law, bounds: Bounds) -> None:
        self._law = law
        floor, cap = bounds.price
        least, most = bounds.user_freq
        wants_more = least > law.threshold
        wants_less = most < law.most
        cap = np.where(wants_more, np.minimum(cap, self._slope(least, wants_more)), cap)
        floor = np.where(wants_less, np.maximum(floor, self._slope(most, wants_less)), floor)
        cap = np.where((least > law.most) | (most < law.threshold), 0.0, cap)

        tops = np.minimum([law.reserve_price, law.dearest, law.cheapest], cap)
        is_offered = (tops > 0) & (tops * (1 + ROUND_OFF) >= floor)
        is_offered[0] &= tops[0] > law.dearest
        is_offered[1] &= law.chooses & (tops[1] >= law.cheapest)
        is_offered[2] &= ~is_offered[1]
        self.allowed = np.column_stack([np.ones(law.users.n, bool), *is_offered])
        self.prices = np.column_stack([np.full(law.users.n, np.nan), *tops])
        self.high = np.where(is_offered[1], tops[1], 1.0)
        self.low = np.minimum(np.maximum(law.cheapest, floor), self.high)
        self.top_price = float(tops.max())
        self.fixed = np.zeros(self.allowed.shape)  # what is bought off the curve
        self.fixed[:, LEAST] = law.first
        self.fixed[:, MOST] = law.most
        self.fixed[~self.allowed] = 0.0

    @np.errstate(all="ignore")
    def best_at(self, price: float) -> tuple[Array, Array]:
        """As for `Options`: the worth is what the user pays."""
        demand = self.fixed.copy()
        paid = self.fixed * np.nan_to_num(self.prices)
        if (has_curve := self.allowed[:, CURVE]).any():
            best = self.best_prices(price)
            demand[has_curve, CURVE] = np.maximum(self._law.formula("demand", best), 0.0)[has_curve]
            paid[has_curve, CURVE] = self._law.formula("spending", best)[has_curve]
        return demand, paid

    @np.errstate(all="ignore")
    def best_prices(self, cost: float) -> Array:
        """Where on its curve each user earns the server most, if compute has this cost."""
        low = np.minimum(np.maximum(np.maximum(self.low, self.high / FAR), cost), self.high)
        if abs(cost) == math.inf:
            return low

        def gain(log_price: Array) -> Array:
            price = np.exp(log_price)
            return self._law.formula("spending", price) - cost * self._law.formula("demand", price)

        # The gain is concave in the law's variable, so a golden section finds its one peak.
        ends = np.log([low, self.high])
        near, far = ends
        inner = near + (1 - GOLDEN) * (far - near)
        best = gain(inner)
        for _ in range(SECTIONS):
            trial = inner + (1 - GOLDEN) * (far - inner)
            is_better = (value := gain(trial)) > best
            near, far = np.where(is_better, [inner, far], [trial, near])
            inner, best = np.where(is_better, [trial, value], [inner, best])
        winner = np.argmax([gain(ends[0]), gain(ends[1]), best], axis=0)
        return np.choose(winner, [low, self.high, np.exp(inner)])

    def _slope(self, freq: Array, among: Mask) -> Array:
        """The price at which each of these users asks for `freq`; infinite if there is none."""
        law = self._law
        inside = among & (freq >= law.threshold) & (freq <= law.most) & (freq > 0)
        found = law.slope(freq, inside) if inside.any() else None
        return np.where(inside, np.inf if found is None else found, np.inf)


class Needs:
    """A user stays local, or gets between `least` and `most`."""

    @np.errstate(all="ignore")
    def __init__(self, law: Law, least: Array, most: Array) -> None:
        self._law = law
        self.home = law.benefit(np.zeros(law.users.n))
        if np.isnan(self.home).any():
            raise ModelError(
                "The users' utility has no `local`, and no finite benefit of buying nothing, so "
                "there is no welfare to maximise."
            )
        self.top_price = float(law.reserve_price.max() or law.highest_slope.max()) or 1.0
        self.likely_price = self.top_price / 8  # a first guess at the price of compute
        least = np.maximum(least, law.threshold)
        most = np.minimum(most, law.most)
        self.able = (least <= most) & (least < np.inf)
        self.allowed = np.column_stack([np.ones_like(self.able), self.able])
        self.least, self.most = np.where(self.able, [least, most], 0.0)

    def wanted(self, price: float) -> Array:
        """What each user should get, if it is served and compute has this price."""
        price = min(max(price, self.top_price / FAR), self.top_price / BESIDE)
        return np.clip(self._law.demand(price), self.least, self.most)

    @np.errstate(all="ignore")
    def best_at(self, price: float) -> tuple[Array, Array]:
        """As for `Options`: the worth is the gain over staying local."""
        freq = self.wanted(price)
        gain = np.where(self.able, self._law.raw_benefit(freq) - self.home, 0.0)
        return np.outer(freq, [0.0, 1.0]), np.outer(gain, [0.0, 1.0])
