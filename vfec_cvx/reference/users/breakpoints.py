"""A law in numbers: the prices at which each user changes its ways, and what it buys."""

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import BESIDE, FAR, HAIR, NEARBY, RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import LARGEST, SMALLEST, Array, Index, Mask
from vfec_cvx.convex.internals import Affine, evaluated, nodes
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.entrywise import slopes
from vfec_cvx.reference.users.law import Buyers, Utility
from vfec_cvx.scenario import Users

HALVINGS = 44  # of the logarithm of a reserve price
MAX_CURVES = 50  # in a benefit: each is compiled on its own, again for every set of users


def require_few_curves(count: int) -> None:
    """A curve is one nonlinear function, such as a power, on any number of users."""
    if count > MAX_CURVES:
        raise ModelError(
            f"The utility has {count:,} different curves, past the limit of {MAX_CURVES}. "
            "Round its exponents to fewer values."
        )


def _is_curve(part: cp.Expression) -> bool:
    return bool(part.args) and not isinstance(part, Affine) and not part.is_constant()


class Law:
    """A `Utility` on a scenario's users, under the names that those have for their own formulas.

    As the price falls, a user first stays out. From its `reserve_price` down it buys `first`. From
    `dearest` down it buys its demand, and from `cheapest` down its `most`. Each of these prices is
    0 if the user has no such stage.
    """

    @np.errstate(all="ignore")
    def __init__(self, utility: Utility, users: Users) -> None:
        self.utility = utility
        self.users = users
        self.is_affine = True
        everyone = self.some(np.arange(users.n))
        self.threshold = everyone.least
        self.most = everyone.most
        self.exponent = everyone.exponent
        self._able = self.threshold < np.inf
        self.local = everyone.local
        self._require_ranges()
        self._freq = cp.Variable(users.n, name="freq")
        self._benefit = everyone.benefit(self._freq)
        everyone.require_alpha_used()
        require_few_curves(sum(map(_is_curve, nodes(self._benefit))))

        # These slopes are the duals of P3's bounds, at a price of zero.
        is_capped = self._able & (self.most < np.inf)
        has_range = self._able & (self.threshold < self.most)
        self.lowest_slope = np.maximum(self._slope_at_end(self.most, is_capped, -1), 0.0)
        at_least = np.maximum(self._slope_at_end(self.threshold, has_range, 1), 0.0)
        self._at_least = np.where(has_range, at_least, self.lowest_slope)
        self._require_no_kink(has_range & (self.threshold > 0))
        self.chooses = self._at_least > self.lowest_slope * (1 + ROUND_OFF)

        choosers = self.some(np.flatnonzero(self.chooses))
        self._y = choosers.variable((choosers.size,))
        price = choosers.price(self._y)
        self._demand = choosers.demand(self._y, price)
        self._spending = choosers.spending(self._y, price)
        self.is_affine = self._demand.is_affine()

        self.reserve_price = reserve = self._checked(self._reserve_prices())
        is_flat = (reserve <= self.lowest_slope * (1 + ROUND_OFF)) | (self.threshold == self.most)
        top = reserve if self.local is None else np.minimum(self._at_least, reserve)
        self.dearest, self.cheapest = np.where(is_flat, 0.0, [top, self.lowest_slope])
        self.first = np.where(reserve > 0, np.where(is_flat, self.most, self.threshold), 0.0)
        nothing = self.raw_benefit(np.zeros(users.n))
        self._at_home = np.where(np.isfinite(nothing), nothing, np.nan)
        if self.local is not None:
            buys_nothing = np.where(self.threshold == 0, self._at_home, np.nan)
            self._at_home = np.fmax(self.local, buys_nothing)

    def some(self, who: Index) -> Buyers:
        """The law for these users."""
        return Buyers(self.utility, self.users, who, self.is_affine)

    @property
    def has_pieces(self) -> bool:
        """Whether one of its formulas is put together from several, as a minimum is."""
        formulas = self._benefit, self._demand, self._spending
        has_huber = any(isinstance(x, cp.huber) for part in formulas for x in nodes(part))
        return has_huber or not all(part.is_smooth() for part in formulas)

    @property
    def highest_slope(self) -> Array:
        """The benefit's at the least purchase; or where that is infinite, at a larger one."""
        inside = self.slope(self._inside, self._able)
        return np.where(self._at_least < np.inf, self._at_least, 0.0 if inside is None else inside)

    def benefit(self, freq: Array) -> Array:
        """What each purchase is worth. For none it is what staying local is, or NaN if unknown."""
        return np.where(freq > 0, self.raw_benefit(freq), self._at_home)

    @np.errstate(all="ignore")
    def raw_benefit(self, freq: Array) -> Array:
        """The formula as it was given."""
        return evaluated(self._benefit, {self._freq: freq})

    def demand(self, price: float | Array) -> Array:
        """What each user buys if it offloads."""
        is_least = ~self.chooses | (self.local is not None and price >= self._at_least)
        wanted = np.where(is_least & self._able, self.threshold, self.formula("demand", price))
        return np.where((price <= self.lowest_slope) & (self.lowest_slope > 0), self.most, wanted)

    @np.errstate(all="ignore")
    def formula(self, name: str, price: float | Array) -> Array:
        """The "demand" or the "spending" as it was given; 0 for a user who has no choice."""
        found = np.zeros(self.users.n)
        if self.chooses.any():
            y = (np.asarray(price, float) ** self.exponent + found)[self.chooses]
            found[self.chooses] = evaluated(getattr(self, f"_{name}"), {self._y: y})
        if name == "demand":  # round-off would have a user offload, with a vast latency
            found[abs(found) < ROUND_OFF * self.users.local_freq] = 0.0
        return found

    def slope(self, freq: Array, among: Mask) -> Array | None:
        """The benefit's, for these users, and 0 for the others; None on the edge of its domain."""
        found = slopes(
            "The utility's benefit", self._benefit, self._freq, np.where(among, freq, self._inside)
        )
        return None if found is None else np.where(among, found, 0.0)

    @property
    def _inside(self) -> Array:
        """Purchases at which the benefit should have a slope."""
        least = np.where(self._able, self.threshold, self.users.cycles)
        return np.minimum(
            2 * least + self.users.local_freq, np.maximum((least + self.most) / 2, least)
        )

    def _slope_at_end(self, end: Array, among: Mask, inwards: int) -> Array:
        """The limit from within, which is infinite if it keeps on growing.

        At the end itself the formula may have no slope, or on a kink that of the other side.
        """
        if not among.any():
            return np.zeros(self.users.n)
        exact = self.slope(end, among)
        exact = np.full(self.users.n, np.nan) if exact is None else exact
        if self._benefit.is_smooth() and np.isfinite(exact).all():
            return exact
        step = inwards * np.where(end > 0, end, self.users.local_freq)
        near, nearer = (self.slope(end + share * step, among) for share in (RESOLUTION, HAIR))
        if near is None or nearer is None or np.isnan(nearer).any():
            raise ModelError(
                "The utility's benefit is not defined between least and most for some user. "
                "Give a `least` and a `most` within its domain."
            )
        limit = np.where(nearer > near + NEARBY * abs(near), np.inf, nearer)
        is_smooth = abs(nearer - exact) <= abs(near - nearer) + RESOLUTION * abs(nearer)
        return np.where(is_smooth, exact, limit)

    def _require_no_kink(self, among: Mask) -> None:
        """Without `local`, a user on one would still ask for its least above the slope there."""
        if self.local is not None or self._benefit.is_smooth() or not among.any():
            return
        far, below = (self.slope(self.threshold * (1 - x), among) for x in (RESOLUTION, HAIR))
        if far is None or below is None:
            return
        jump = below - self._at_least
        for i in np.flatnonzero(among & (jump > abs(far - below) + BESIDE * abs(below)))[:1]:
            raise ModelError(
                f"The utility's benefit has a kink at the least purchase of user {i + 1}. Give the "
                "utility a `local`, or write the benefit without its part below `least`."
            )

    def _reserve_prices(self) -> Array:
        """With `local`, the price at which the best purchase gives just that."""
        if self.local is None:
            # With the scenario's last digits, ties fall as in the other methods.
            agrees = np.allclose(self.users.reserve_price, self._at_least, rtol=ROUND_OFF, atol=0.0)
            return self.users.reserve_price if agrees else self._at_least
        low, high = np.full((2, self.users.n), [[SMALLEST], [LARGEST]])
        for _ in range(HALVINGS):
            middle = np.sqrt(low * high)
            freq = self.demand(middle)
            stays = (self.raw_benefit(freq) - middle * freq >= self.local) & (freq > 0)
            low = np.where(stays, middle, low)
            high = np.where(stays, high, middle)
        freq = self.demand(low)
        price = np.clip((self.raw_benefit(freq) - self.local) / freq, low, high)  # the last digits
        price = np.where(np.isclose(price, self._at_least, RESOLUTION, 0), self._at_least, price)
        return np.where(self._able & (low > SMALLEST), np.where(high < LARGEST, price, np.inf), 0.0)

    def _checked(self, reserve: Array) -> Array:
        for i in np.flatnonzero(reserve == np.inf)[:1]:
            dear, dearer = (self.formula("spending", price)[i] for price in (FAR, FAR**2))
            grows = ", and its spending grows without limit" if dearer > dear else ""
            raise ModelError(
                f"No price drives user {i + 1} out{grows}. Give the utility a `local`, which is "
                "what the user gets if it does not offload, or a larger `least`."
            )
        return reserve

    def _require_ranges(self) -> None:
        faults = {
            "is negative": self.threshold < 0,
            "is above its most": self._able & (self.threshold > self.most),
        }
        for fault, users in faults.items():
            for i in np.flatnonzero(users)[:1]:
                raise ModelError(
                    f"The utility's least {fault} for user {i + 1}: least is "
                    f"{self.threshold[i]:.6g}, and most is {self.most[i]:.6g}. Mend them. For a "
                    "user who should never offload, make least infinite."
                )
        if self.local is not None and np.isinf(self.local).any():
            raise ModelError("The utility's local is infinite for some user. Make it finite.")
        if self.exponent != 1 and (self.local is not None or (self.most < np.inf).any()):
            raise ModelError(
                "A utility with `most` or `local` must be written in the price itself, since a "
                "fixed purchase earns a multiple of that. Leave out `exponent`."
            )
