"""The RSU's best price while the server keeps one served set."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from vfec_cvx.basics.tolerances import LAST_DIGITS, ROUND_OFF, TINY
from vfec_cvx.exact.contract import ConvexCost
from vfec_cvx.exact.revenue import Revenue
from vfec_cvx.exact.roots import falling_root
from vfec_cvx.exact.server import SetAnswer
from vfec_cvx.market.payoffs import CLOSED


class Piece(NamedTuple):
    """A true c-interval. The names of the regimes are those of `TrueInterval`."""

    c_low: float
    c_high: float
    pricing: str
    sourcing: str
    feasible: bool


def pieces(answer: SetAnswer, cost: ConvexCost, c_low: float, c_high: float) -> Iterator[Piece]:
    """Cut a range of prices wherever the form of the order changes. It may be a single price."""
    revenue, full_from = answer.revenue, answer.server.full_price
    floor_ends, hold_starts = revenue.marginal(revenue.high), revenue.marginal(revenue.low)
    stops_at = _price_for_order(answer, 0.0, c_low, c_high)
    fits_at = _price_for_order(answer, cost.limit, c_low, c_high)
    kinks = [c for c in (floor_ends, hold_starts, full_from, fits_at) if c < stops_at]
    cuts = sorted({c for c in (*kinks, stops_at) if c_low < c < c_high})
    for low, high in pairwise([c_low, *cuts, c_high]):
        if low >= stops_at:
            yield Piece(low, high, pricing_alone(answer), "alone", True)
            continue
        pricing = "held" if low >= hold_starts else "floor" if low < floor_ends else "interior"
        sourcing = "full" if low >= full_from else "mixed"
        yield Piece(low, high, pricing, sourcing, low >= fits_at)
    if c_low < c_high == fits_at < stops_at:  # the order fits at the very last price only
        yield from pieces(answer, cost, c_high, c_high)


def pricing_alone(answer: SetAnswer) -> str:
    """Where the server's price sits when it buys nothing."""
    if answer.k == CLOSED:
        return "closed"
    ends = {answer.revenue.high: "floor", answer.revenue.low: "held"}
    return ends.get(answer.demand_alone, "interior")


def best_on(answer: SetAnswer, cost: ConvexCost, piece: Piece) -> tuple[float, float]:
    """The RSU's utility and price at its best on a feasible piece."""
    if piece.sourcing == "alone":
        return 0.0, piece.c_low
    profit, low, high = _Profit(answer, cost, piece), piece.c_low, piece.c_high
    safe = one_peak_from(answer.revenue) if piece.pricing == "interior" else 0.0
    if safe <= low:
        return profit.peak(low, high)
    best = profit.peak(min(safe, high), high)
    return profit.highest_peak(low, min(safe, high), best)


def one_peak_from(revenue: Revenue) -> float:
    """The price above which the profit is proved to have one peak. Below it c L(c) is convex.

    On a piece where the server buys, its order is r = D − f̄. The demand D is constant or L(c), and
    f̄ is constant or a multiple of c^β. The symbols and the derivatives of R are in `server.py`.
    Of K we use only that it is convex and rising.

    Proposition. U = c r − K(r) has one peak if D is constant, if α ≤ 7/9, if α = 1, or where

        D / Δ ≤ z₀ = (√((1 + α) / (1 − α)) − 2) / (1 − α).

    Proof. If r is constant, U rises. Otherwise let ρ = −r′ = f̄′ − D′ > 0, and let φ = c − r / ρ be
    the RSU's marginal revenue for one more GHz. Then U′ = ρ (K′(r) − φ), where K′(r) is positive
    and never rises with c. So it is enough that φ never falls where it is positive, that is where
    r < c ρ: once U′ is negative, it then stays so.

    Now φ′ = 2 − r r″ / ρ², with r″ = D″ − f̄″. The own compute has −f̄″ = (1 − β) f̄′ / c ≤ f̄′ / c,
    and so −r f̄″ ≤ ρ f̄′. That settles a constant D. For D = L it remains to show r L″ ≤ 2 ρ |L′|.
    We have |L′| = 1 / |R″| and L″ = R‴ / |R″|³. With z = L / Δ, either of two conditions is enough.

    1. c L″ ≤ 2 |L′|, since r < c ρ. This says that c L(c) is concave. It is R′ R‴ ≤ 2 R″², which
       reduces to (1 − α) ((1 − α) z + 2)² ≤ 1 + α. That holds at α = 1, and otherwise for z ≤ z₀.
    2. L L″ ≤ 2 L′², since r ≤ L and |L′| ≤ ρ. It is L R‴ ≤ 2 |R″|, which reduces to
       (1 − α)² z² + (3 − 5 α) z + 4 ≥ 0. That holds for every z ≥ 0 when α ≤ 7/9. ∎

    Elsewhere there can be two peaks. Take one user with τ = 100, a = h = 1 and α = 0.9, a server
    without compute, and K(r) = 10⁻¹¹ r². U has a peak near r = 1, and a higher one beyond r = 10⁵.
    """
    alpha = revenue.alpha
    if alpha <= 7 / 9 or alpha == 1:
        return 0.0
    demand = revenue.baseline * (math.sqrt((1 + alpha) / (1 - alpha)) - 2) / (1 - alpha)
    return revenue.marginal(demand)


class _Profit(NamedTuple):
    """U(c) = c r − K(r) on one piece. It need not be concave: see `one_peak_from`."""

    answer: SetAnswer
    cost: ConvexCost
    piece: Piece

    def at(self, c: float) -> tuple[float, float]:
        return utility(self.answer, self.cost, c), c

    def peak(self, low: float, high: float) -> tuple[float, float]:
        """A local maximum and its price."""

        def slope(c: float) -> float:
            _, order, demand_drop, own_rise = rates(self.answer, self.piece, c)
            return order - (c - self.cost.marginal(order)) * (demand_drop + own_rise)

        return self.at(falling_root(slope, low, high))

    def highest_peak(
        self, low: float, high: float, best: tuple[float, float]
    ) -> tuple[float, float]:
        """The better of `best` and the maximum on a range where c L(c) is convex, by bisection.

        A range is dropped if U′ keeps one sign on it, or if even the greatest slope cannot lift U
        above the best value found. Any other range is halved.
        """
        best, ranges = max(best, self.at(low), self.at(high)), [(low, high)]
        while ranges:
            low, high = ranges.pop()
            least, most = self._slopes(low, high)
            ceiling = self.at(low)[0] + most * (high - low)
            if least >= 0 or most <= 0 or ceiling <= best[0] + ROUND_OFF * abs(best[0]):
                continue  # monotone, or too low
            if not low < best[1] < high:
                best = max(best, self.peak(low, high))
            if high > low * (1 + ROUND_OFF):
                middle = math.sqrt(low) * math.sqrt(high)
                ranges += [(low, middle), (middle, high)]
        return best

    def _slopes(self, low: float, high: float) -> tuple[float, float]:
        """Bounds on U′ = (c L)′ − (c f̄)′ + K′(r) (f̄′ − L′), whose every part is monotone in c."""
        parts = []
        for c in (low, high):
            own, order, demand_drop, own_rise = rates(self.answer, self.piece, c)
            rising, falling = own + order - c * demand_drop, -own - c * own_rise
            parts.append((rising, falling, self.cost.marginal(order), demand_drop, own_rise))
        bounds = []
        for pick in (min, max):
            rising, falling, marginal, demand_drop, own_rise = map(pick, *parts)
            bounds.append(rising + falling + marginal * (demand_drop + own_rise))
        return bounds[0], bounds[1]


def rates(answer: SetAnswer, piece: Piece, c: float) -> tuple[float, float, float, float]:
    """The server's own compute f̄ and its order r; and −L′ and f̄′, whose sum is −r′."""
    own, order = answer.supply(c)
    demand_drop = own_rise = 0.0
    if piece.pricing == "interior":
        demand_drop = 1 / answer.revenue.bend(own + order)
    if piece.sourcing == "mixed":
        own_rise = own / (c * (answer.server.energy_exponent - 1))
    return own, order, demand_drop, own_rise


def utility(answer: SetAnswer, cost: ConvexCost, c: float) -> float:
    """c r − K(r)."""
    order = answer.order(c)
    return c * order - cost(order)


def fits(answer: SetAnswer, limit: float, c: float) -> bool:
    """Whether the order at price c is within `limit`, up to round-off."""
    return answer.order(c) <= limit * (1 + ROUND_OFF)


def _price_for_order(answer: SetAnswer, order: float, c_low: float, c_high: float) -> float:
    """The least price in the range at which the server orders at most `order`, or infinity."""
    if not fits(answer, order, c_high):
        return math.inf
    if fits(answer, order, max(c_low, TINY)):
        return c_low
    target = max(order, answer.order(c_high))

    def excess(c: float) -> float:
        demand, own = answer.revenue.demand_at(c), answer.server.own_limit(c)
        # Where the order stays at the target for a while, the root is the start of that stretch.
        return demand - own - target or -math.ulp(demand)

    price, step = falling_root(excess, c_low, c_high), LAST_DIGITS
    while answer.order(price) > target:  # an order that is small beside the demand is coarse
        price, step = min(price * (1 + step), c_high), 2 * step
    return price
