"""What one price for all users makes of a law: the ranges between their breakpoints."""

import math
from bisect import bisect_right
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.convex import internals
from vfec_cvx.market.payoffs import CLOSED
from vfec_cvx.market.price_ranges import PriceRanges, tied_groups
from vfec_cvx.reference.users.breakpoints import Law
from vfec_cvx.reference.users.law import Buyers

MOST_CURVES = 12
RECENT = 32  # prices at which the users' demand is kept, since a check asks for the same few


class Market(PriceRanges):
    """The ranges of the server's price on which no user changes its ways, dearest first.

    Column k of `steps` has 1 for the `buyers` who start to buy their demand on range k, and −1 for
    those who stop. `fixed` is what the other users buy there.
    """

    def __init__(self, law: Law, capacity: float) -> None:
        """`capacity` is the server's."""
        self.law = law
        order, last, high, low = tied_groups(
            np.concatenate([law.reserve_price, law.dearest, law.cheapest])
        )
        places = np.full(3 * law.users.n, len(last))
        places[order] = np.searchsorted(last, np.arange(len(order)))
        self._joins, self._starts, self._stops = joins, starts, stops = places.reshape(3, -1)

        since = partial(_since, len(last))
        super().__init__(since(joins), high, low)
        first = law.first * (joins < starts)
        most = np.where(law.cheapest, law.most, 0.0)
        self.fixed = since(joins, first) - since(starts, first) + since(stops, most)
        self._choosers = since(starts) - since(stops)
        self.fixed[self.size == self._choosers] = 0.0
        self.has_fixed = bool(self.fixed.any())

        self.buyers = law.some(who := np.flatnonzero((starts < stops) & law.chooses))
        ends = np.tile(np.arange(len(who)), 2), np.append(starts[who], stops[who])
        signs = np.repeat([1.0, -1.0], len(who))
        shape = (self.buyers.size, len(last) + 1)
        self.steps = sparse.csc_array((signs, ends), shape)[:, :-1]
        self._y = self.buyers.variable()
        price = self.buyers.price(self._y)
        self._demand = self.buyers.demand(self._y, price)
        self._lump_sum, self._spending = _parted(self.buyers.spending(self._y, price))
        self.totals = cache(self._totals)
        self._wanted = lru_cache(RECENT)(partial(law.formula, "demand"))
        self._forgive_round_off(capacity)

    @property
    def able(self) -> Index:
        """The users whom some price attracts. If there are none, a rule is tried on the first."""
        return np.flatnonzero(self.law.reserve_price) if len(self) else np.arange(1)

    def served(self, k: int) -> Mask:
        """Which users offload on range k."""
        return self._joins <= k

    def choosing(self, k: int) -> Mask:
        """Which of them buy their demand there, and not a fixed amount."""
        return (self._starts <= k) & (k < self._stops)

    def choosers(self, k: int) -> Buyers:
        """The law for those."""
        return self.law.some(np.flatnonzero(self.choosing(k)))

    def purchases(self, k: int, price: float) -> Array:
        """What each user buys on range k at this price."""
        fixed: Array | float = 0.0
        if self.has_fixed:
            fixed = np.where(self._stops <= k, self.law.most, self.law.first * self.served(k))
        return np.where(self.choosing(k), self._wanted(float(price)), fixed)

    def demand(self, k: int, price: float) -> float:
        """What they buy in all."""
        return 0.0 if k == CLOSED else float(self.purchases(k, price).sum())

    def is_kink(self, k: int) -> bool:
        """Whether at the top of range k no user joins, and some only change their ways."""
        return 0 < k < len(self) and self.size[k] == self.size[k - 1]

    @cached_property
    @np.errstate(all="ignore")
    def has_one_form(self) -> bool:
        """Whether a few curves of the price serve all users, and are defined at every price."""
        parts = self._demand, self._spending
        nodes = (x for part in parts for x in internals.nodes(part) if x.args and x.variables())
        curves = {id(x): x.size for x in nodes if not isinstance(x, internals.Affine)}
        ends = self.price_high[[0, -1]] ** self.law.exponent if len(self) else ()
        values = (internals.evaluated(part, {self._y: y}) for part in parts for y in ends)
        return sum(curves.values()) <= MOST_CURVES and all(np.isfinite(x).all() for x in values)

    @property
    def most_revenue(self) -> float:
        """The users never pay more, as with the logarithm; or else infinity."""
        is_bounded = self._spending.is_nonpos() and not self.has_fixed
        return float(np.maximum(self._lump_sum, 0.0).sum()) if is_bounded else math.inf

    def y_range(self, k: Any) -> tuple[Any, Any]:
        """The law's variable at the top and at the bottom of range k, or of several."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.price_high[k] ** self.law.exponent, self.price_low[k] ** self.law.exponent

    @np.errstate(all="ignore")
    def _totals(self, y: float) -> Array:
        """Each range's demand and, up to a constant, its revenue, if its users stayed at this y."""
        found = np.outer([1.0, y if self.has_fixed else 0.0], self.fixed)
        who = self.buyers.who
        values = {self._y: y}
        for total, part in zip(found, (self._demand, self._spending), strict=True):
            each = internals.evaluated(part, values)[: len(who)]
            each = np.where(np.isnan(each), 0.0, each)
            came, left = (_since(len(self), x[who], each) for x in (self._starts, self._stops))
            total += np.where(self._choosers, came - left, 0.0)
        return found

    def _forgive_round_off(self, capacity: float) -> None:
        """A range that needs exactly the server's capacity must not seem to need a hair more.

        The RSU would sell that hair for the server's whole profit.
        """

        def least_demand(k: int) -> float:
            return self.demand(k, self.price_high.item(k))

        k = bisect_right(range(len(self)), capacity * (1 + ROUND_OFF), key=least_demand) - 1
        if capacity and k >= 0 and least_demand(k) > capacity * (1 - ROUND_OFF):
            self.fixed[k] -= least_demand(k) - capacity


def _since(ranges: int, places: Index, amounts: Array | None = None) -> Any:
    """For each range, how many places lie on it or before it; or the sum of their amounts."""
    return np.bincount(places, amounts, ranges + 1)[:-1].cumsum()


def _parted(total: cp.Expression) -> tuple[Any, cp.Expression]:
    """The value of a sum's constant terms, and the others, whose changes those would drown."""
    terms = total.args if isinstance(total, internals.Sum) else [total]
    fixed = sum(term.value for term in terms if not term.variables())
    return fixed, internals.Sum([term for term in terms if term.variables()] or [0 * total])
