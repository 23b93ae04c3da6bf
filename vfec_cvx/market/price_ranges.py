"""The ranges of the server's price, and the set of users that each of them serves."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from vfec_cvx.basics.slacks import Slack
from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.market.payoffs import CLOSED
from vfec_cvx.scenario import Scenario, Users


@dataclass(eq=False)
class PriceRanges:
    """Ranges of the server's price, dearest first. On range k, `size[k]` users offload."""

    size: Index
    price_high: Array  # P_k
    price_low: Array  # P_{k+1}, and 0 for the last

    def __len__(self) -> int:
        return len(self.size)

    def count(self, k: int) -> int:
        """The number of users on range k."""
        return 0 if k == CLOSED else int(self.size[k])

    def attracted(self, price: float) -> int:
        """The range of the users whose reserve prices are above this price."""
        return bisect_left(self.price_high, -price, key=lambda reserve: -reserve) - 1

    def around(self, price: float, tolerance: float) -> range:
        """The ranges that hold this price, or one that is so near to it."""
        fewest, most = (self.attracted(price * (1 + way * tolerance)) for way in (1, -1))
        return range(fewest, most + 1)

    def slacks(self, k: int, price: float) -> dict[str, Slack]:
        """The indicators χ_i: a user offloads below its reserve price, and not above it."""
        return {
            "served users offload": Slack(self.price_high.item(k) - price, price),
            "other users stay out": Slack(price - self.price_low.item(k), price),
        }


@dataclass(eq=False)
class ServedSets(PriceRanges):
    """The ranges by the scenario's formulas: set k demands weight · p^(−1/α) − baseline."""

    weight: Array  # B_k
    urgency: Array  # S_k = Σ τ_i, which is the weight in the paper's game
    baseline: Array  # Δ_k
    demand_low: Array  # at price_high
    demand_high: Array  # at price_low
    alpha: float

    def demand(self, k: int, price: float) -> float:
        """What set k buys at this price."""
        if k == CLOSED:
            return 0.0
        return float(self.weight[k] / np.float64(price) ** (1 / self.alpha) - self.baseline[k])

    def members(self, users: Users, k: int) -> Mask:
        """Which users are in set k."""
        return users.reserve_price >= (np.inf if k == CLOSED else self.price_high[k])


def tied_groups(prices: Array) -> tuple[Index, Index, Array, Array]:
    """The positive prices in falling order, and the last place of each group of equal ones.

    With them come each group's price, and the next price below.
    """
    count = np.count_nonzero(prices)
    order = np.argsort(prices)[::-1][:count].copy()
    high = prices.take(order)
    low = np.append(high[1:], 0.0)[:count]
    last = np.flatnonzero(low < high * (1 - ROUND_OFF))
    return (order, last, high, low) if len(last) == count else (order, last, high[last], low[last])


def served_sets(scenario: Scenario) -> ServedSets:
    """Sort the users by falling reserve price. Tied users join and leave together."""
    users = scenario.users
    order, last, high, low = tied_groups(users.reserve_price)
    ends = last if len(last) < len(order) else slice(None)  # a slice copies nothing

    def sums(values: Array) -> Array:
        return values.take(order).cumsum()[ends]

    weight, baseline = sums(users.weight), sums(users.baseline)
    urgency = weight if users.alpha == 1 else sums(users.urgency)
    with np.errstate(divide="ignore"):
        demand_low, demand_high = (weight / p ** (1 / users.alpha) - baseline for p in (high, low))

    # A set that needs exactly the server's capacity must not seem to need a hair more:
    # the RSU would sell that hair for the server's whole profit.
    capacity = scenario.server.capacity
    k = np.searchsorted(demand_low, capacity, side="right")
    if capacity and k < len(last) and demand_low[k] <= capacity * (1 + ROUND_OFF):
        demand_low[k] = capacity
    return ServedSets(
        size=last + 1,
        price_high=high,
        price_low=low,
        weight=weight,
        urgency=urgency,
        baseline=baseline,
        demand_low=demand_low,
        demand_high=demand_high,
        alpha=users.alpha,
    )
