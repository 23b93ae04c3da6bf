"""The best single supply for many slots: the greatest Σ ω_t Rev_t(R) − K(R). See docs/slots.md.

Each slot's revenue lies between two piecewise linear functions, and so does their mean. A round
finds the supplies that may still beat the best one known, and refines each slot only there.
"""

from collections.abc import Sequence
from itertools import count

import numpy as np

from vfec_cvx.basics.tolerances import DRAWN, LAST_DIGITS, ROUND_OFF
from vfec_cvx.basics.values import Array, Index, Progress
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.exact.spans import SlotRevenue
from vfec_cvx.market.results import Contract
from vfec_cvx.scenario import Scenario

SPLITS, SPLITS_PER_SLOT = 500_000, 2000  # the limit on the search


class ExactPlanner:
    """Slots of one fleet, with positive weights that sum to 1."""

    def __init__(self, slots: Sequence[Scenario], weights: Array) -> None:
        self._slots, self._weights, self._cost = slots, weights, SupplyCost(slots[0].fleet)

    def best(self, progress: Progress) -> tuple[Contract, float, str]:
        """The best contract found, a bound on the optimum, and why the search stopped short."""
        revenues = [SlotRevenue(slot, self._cost) for slot in self._slots]
        splits, limit = 0, SPLITS + SPLITS_PER_SLOT * len(revenues)
        lower = supply = 0.0
        for round_ in count(1):
            progress(f"Searching, round {round_}", 0, None)
            _, supplies, floors = self._peaks(revenues, upper=False)
            if floors.max() >= lower:
                lower, supply = floors.max().item(), supplies.item(floors.argmax())
            starts, _, ceilings = self._peaks(revenues, upper=True)
            enough = lower + ROUND_OFF * (lower + self._cost(supply))
            hopeful = np.flatnonzero(ceilings > enough)
            ranges = np.append(starts, np.inf)[[hopeful, hopeful + 1]].tolist()
            if splits > limit:
                break
            before = splits
            for revenue in revenues:
                revenue.keep_for(*ranges)
                splits += revenue.refine(ROUND_OFF / 10)
            if splits == before:
                break
        cause = "the search reached its limit on steps" if hopeful.size and splits > limit else ""
        if not cause and supply < min(revenue.least_order for revenue in revenues):
            return self._cost.menu(0.0), 0.0, cause
        return self._cost.menu(supply), max(ceilings.max().item(), enough), cause

    def menu(self, supply: float) -> Contract:
        """The cheapest contract for a supply."""
        return self._cost.menu(supply)

    def utilities(self, supplies: Array, time_limit: float | None = None) -> Array:
        """The mean utility at rising supplies, to `DRAWN` of the revenue."""
        total = -np.array([self._cost(supply) for supply in supplies.tolist()])
        for slot, weight in zip(self._slots, self._weights, strict=True):
            revenue, grid, record = SlotRevenue(slot, self._cost), supplies.tolist(), 0.0
            while revenue.refine(DRAWN, DRAWN * record):
                revenue.keep_for(grid, grid)
                record = max((s.start for s in revenue.spans), default=0.0)
            starts, values, slopes = _mean([revenue], np.ones(1), upper=False)
            i = starts.searchsorted(supplies, side="right") - 1
            total += weight * (values[i] + slopes[i] * (supplies - starts[i]))
        return total

    def _peaks(self, revenues: list[SlotRevenue], upper: bool) -> tuple[Array, Array, Array]:
        """For each straight stretch of a bound: its start, its best supply, and the utility."""
        starts, values, slopes = _mean(revenues, self._weights, upper)
        free = [self._cost.supply_at(slope) for slope in slopes.tolist()]
        supplies = np.clip(free, starts, np.append(starts[1:], starts[-1]))
        rents = [self._cost(supply) for supply in supplies.tolist()]
        return starts, supplies, values + slopes * (supplies - starts) - rents


def _mean(revenues: list[SlotRevenue], weights: Array, upper: bool) -> tuple[Array, Array, Array]:
    """A bound on the mean revenue: where each straight stretch starts, its value, and its slope."""
    ramps = [list(revenue.ramps(upper)) for revenue in revenues]
    weight = np.repeat(weights, [len(some) for some in ramps])
    low, high, jump, rise = (
        np.array([x for some in ramps for r in some for x in r]).reshape(-1, 4).T
    )
    starts, places = np.unique(np.concatenate([[0.0], low, high]), return_inverse=True)
    first, last = places[1:].reshape(2, -1)

    def added(where: Index, amounts: Array) -> Array:
        return np.bincount(where, weight * amounts, len(starts)).astype(float)

    # Small orders can have vast slopes. Summed from the right, these spoil no wide stretch.
    slope = np.divide(rise, high - low, out=np.zeros(len(low)), where=rise > 0)
    changes = added(last, slope) - added(first, slope) * (
        1 - LAST_DIGITS if upper else 1 + LAST_DIGITS
    )
    slopes = np.append(np.maximum(changes[:0:-1].cumsum()[::-1], 0.0), 0.0)
    values = (added(first, jump) + np.append(0.0, slopes[:-1] * np.diff(starts))).cumsum()
    return starts, values, slopes
