"""The game's definitions: served sets, each player's utility, and the named constraints.

Nothing here optimises. The three methods share these definitions, but no way of solving.
"""

import math
import sys
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from vfec_cvx.results import Contract, RsuResult, ServerResult, UsersResult
from vfec_cvx.scenario import Fleet, Scenario, Users
from vfec_cvx.scenario.sections import HARDWARE_FIELDS
from vfec_cvx.tolerances import ROUND_OFF
from vfec_cvx.values import Array, Index, Mask, is_list

CLOSED = -1  # stands for a set's index when the server serves nobody
IR, IC = "individual rationality", "incentive compatibility"
# Each player's built-in constraints by name, with the paper's label.
CONSTRAINTS = {
    "server": {
        "served users offload": "C10",
        "other users stay out": "χ",
        "own use": "C7",
        "capacity": "C7",
        "purchase": "C8",
        "market clears": "C9",
    },
    "rsu": {"vehicle use": "C2", "vehicle capacity": "C2", "supply": "C3", IR: "C4", IC: "C5"},
}
LABELS = CONSTRAINTS["server"] | CONSTRAINTS["rsu"]
LABELS |= {"faster than local": "C10", "rents rise": "C12"}  # of P3, and of P7


def beyond_paper(scenario: Scenario) -> list[str]:
    """The fields that make this a game which the paper does not cover."""
    fleet = scenario.fleet
    differs = {
        "users.alpha": scenario.users.alpha != 1,
        "server.energy_exponent": scenario.server.energy_exponent != 2,
        "fleet.energy_exponent": fleet.energy_exponent != 2,
        "fleet.group": len(set(fleet.group or ())) > 1,
    }
    differs |= {f"fleet.{name}": is_list(getattr(fleet, name)) for name in HARDWARE_FIELDS}
    return [name for name in differs if differs[name]]


class Law(Protocol):
    """The users' utility in numbers: the scenario's own formulas, or a model's."""

    @property
    def threshold(self) -> Array: ...
    @property
    def reserve_price(self) -> Array: ...
    def benefit(self, freq: Array) -> Array: ...
    def demand(self, price: float | Array) -> Array: ...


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

    def slacks(self, k: int, price: float) -> dict[str, "Slack"]:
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


class Strategy(NamedTuple):
    """The server's served set, p, f_e and f_RSU."""

    k: int
    price: Any  # None if it is closed, and an array if it has one for each user
    own: float
    bought: float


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
        last + 1, high, low, weight, urgency, baseline, demand_low, demand_high, users.alpha
    )


def purchases(law: Law, price: float | Array | None, offloads: Mask) -> Array:
    """Stage III's rule: its demand for a user who offloads, and 0 for the others."""
    if price is None:
        return np.zeros(len(offloads))
    return np.where(offloads, law.demand(price), 0.0)


def users_result(users: Users, price: Any, freq: Array, law: Law | None = None) -> UsersResult:
    """Latency, and U_i = benefit − p f_i."""
    offloads = freq > 0
    latency = users.cycles / np.where(offloads, freq, users.local_freq)
    latency += offloads * users.upload_time
    utility = (law or users).benefit(freq)
    if isinstance(price, np.ndarray):  # one for each user, and NaN where there is none
        return UsersResult(offloads, freq, latency, utility - np.nan_to_num(price) * freq, price)
    utility -= (price or 0.0) * freq
    prices = np.ndarray(len(freq), float, np.float64(price or np.nan).tobytes(), strides=(0,))
    return UsersResult(offloads, freq, latency, utility, prices)


def mean_price(price: float | Array | None, freq: Array) -> float | None:
    """The revenue over the demand, if the users have prices of their own."""
    if not isinstance(price, np.ndarray):
        return price
    served = freq > 0
    return float(price[served] @ freq[served] / freq.sum()) if served.any() else None


def server_result(
    scenario: Scenario,
    rsu_price: float | None,
    price: float | None,
    own: float,
    bought: float,
    demand: float,
) -> ServerResult:
    """U_MEC = p Σ f_i − k_e f_e^γ − c f_RSU."""
    energy = scenario.server.energy(np.float64(own))
    payment = rsu_price * bought if rsu_price and bought else 0.0
    utility = (price or 0.0) * demand - scenario.server.energy_price * energy - payment
    price = None if price is None else float(price)
    return ServerResult(price, float(own) + 0.0, float(bought), float(energy), float(utility))


def followers(
    scenario: Scenario,
    rsu_price: float | None,
    price: float | None,
    own: float,
    bought: float,
    offloads: Mask,
) -> tuple[ServerResult, UsersResult]:
    """The server's and the users' results when the users in `offloads` buy by the rule."""
    freq = purchases(scenario.users, price, offloads)
    server = server_result(scenario, rsu_price, price, own, bought, float(freq.sum()))
    return server, users_result(scenario.users, price, freq)


def vehicle_utility(fleet: Fleet, freq: Array, rent: Array) -> Array:
    """U_V = θ_m p − k_m f^γ, with the types along the last axis."""
    return fleet.stay * fleet.reward(rent) - fleet.energy_price * fleet.energy(freq)


def contract_result(fleet: Fleet, freq: Array, rent: Array) -> Contract:
    """The menu, with each type's utility from its own item."""
    return Contract(freq, rent, vehicle_utility(fleet, freq, rent))


def null_contract(fleet: Fleet) -> Contract:
    """The menu of an RSU that rents nothing."""
    return contract_result(fleet, np.zeros(fleet.stay.size), np.zeros(fleet.stay.size))


def occupied_types(fleet: Fleet) -> Index:
    """The types that have vehicles, group by group, and in a group by rising θ / k."""
    order = np.lexsort((fleet.quality, fleet.group_index))
    return order[fleet.count[order] > 0]


def full_menu(fleet: Fleet, freq: Array, rent: Array) -> Contract:
    """The contract for all types, from the items of `occupied_types`.

    Each empty type copies the occupied one of its group with the highest θ / k up to its own.
    If there is none, it gets nothing.
    """
    occupied, empty = occupied_types(fleet), fleet.count == 0
    item = np.zeros(fleet.stay.size, int)  # 0 is the null item
    item[occupied] = np.arange(1, len(occupied) + 1)
    if len(occupied) < len(item):
        order = np.lexsort((empty, fleet.quality, fleet.group_index))
        item[order] = np.maximum.accumulate(item[order])
        item[np.append(-1, fleet.group_index[occupied])[item] != fleet.group_index] = 0
    return contract_result(fleet, np.append(0.0, freq)[item], np.append(0.0, rent)[item])


def total_rent(fleet: Fleet, contract: Contract) -> float:
    """Σ l_m θ_m p_m."""
    return float((fleet.count * fleet.stay) @ contract.rent)


def supply(fleet: Fleet, contract: Contract) -> float:
    """Σ l_m f_m."""
    return float(fleet.count @ contract.freq)


def rsu_result(fleet: Fleet, price: float | None, sold: float, contract: Contract) -> RsuResult:
    """U_RSU = c f_RSU − Σ l_m θ_m p_m."""
    if price is None or sold == 0:
        return RsuResult(None, 0.0 - total_rent(fleet, contract))
    return RsuResult(float(price), float(price * sold - total_rent(fleet, contract)))


@dataclass(frozen=True)
class Slack:
    """The room left in a constraint, negative where it is broken, and the size of its terms."""

    room: Array | float
    scale: Array | float

    @property
    def violation(self) -> float:
        """The worst breach, relative to the size of the terms: between 0 and 1."""
        if (
            isinstance(self.room, float)
            and isinstance(self.scale, float)
            and math.isfinite(self.room)
        ):
            return 0.0 if self.room >= 0 else -self.room / max(-self.room, self.scale)  # far faster
        if not (breach := np.maximum(-np.asarray(self.room), 0.0)).any():
            return 0.0
        with np.errstate(invalid="ignore"):
            relative = breach / np.maximum(np.maximum(self.scale, breach), sys.float_info.min)
        return float(np.fmin(relative, 1.0).max())  # a NaN counts as 1


def broken(slacks: Mapping[str, Slack], tolerance: float) -> dict[str, float]:
    """The constraints that are breached by more than the tolerance, each with its breach."""
    return {name: size for name, x in slacks.items() if (size := x.violation) > tolerance}


def server_slacks(
    scenario: Scenario, own: float, bought: float, demand: float, may_idle: bool = False
) -> dict[str, Slack]:
    """C7 to C9. If compute `may_idle`, C9 is an inequality."""
    scale, spare = max(abs(own), abs(bought), demand), own + bought - demand
    return {
        "own use": Slack(own, scale),
        "capacity": Slack(scenario.server.capacity - own, scale),
        "purchase": Slack(bought, scale),
        "market clears": Slack(spare if may_idle else -abs(spare), scale),
    }


def contract_slacks(fleet: Fleet, contract: Contract, sold: float) -> dict[str, Slack]:
    """C2 to C5. Entry [m, j] of the last is what type m loses by taking item j.

    It is 0 for the item of another group, which a vehicle cannot take. Past a thousand types,
    only each type's worst entry is kept.
    """
    freq, rent, group = contract.freq, contract.rent, fleet.group_index
    energy = fleet.energy_price * fleet.energy(freq)
    utility = vehicle_utility(fleet, freq, rent)

    def losses(j: slice) -> Array:
        instead = vehicle_utility(fleet, freq[j, None], rent[j, None])
        return np.where(group[j, None] == group, utility - instead, 0.0).T

    if len(freq) <= 1000:
        loss = losses(slice(None))
    else:
        loss = np.min([losses(slice(j, j + 50)).min(axis=1) for j in range(0, len(freq), 50)], 0)
    top = float(np.abs(freq).max())
    money = max(float(np.abs(fleet.stay * fleet.reward(rent)).max()), float(energy.max()))
    return {
        "vehicle use": Slack(freq, top),
        "vehicle capacity": Slack(fleet.capacity - freq, top),
        "supply": Slack(supply(fleet, contract) - sold, abs(sold)),
        IR: Slack(utility, money),
        IC: Slack(loss, money),
    }


def price_slacks(law: Law, price: float | Array | None, offloads: Mask) -> dict[str, Slack]:
    """As `PriceRanges.slacks`, for any choice of users. With a price each, NaN is no offer."""
    if isinstance(price, np.ndarray):
        room, refuses = law.reserve_price - price, ~offloads & ~np.isnan(price)
        return {
            "served users offload": Slack(room[offloads], price[offloads]),
            "other users stay out": Slack(-room[refuses], price[refuses]),
        }
    if price is None:
        return {"served users offload": Slack(-float(offloads.any()), 1.0)}
    reserve = law.reserve_price
    return {
        "served users offload": Slack(reserve[offloads].min(initial=np.inf) - price, price),
        "other users stay out": Slack(price - reserve[~offloads].max(initial=0.0), price),
    }
