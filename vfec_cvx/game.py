"""The game's definitions: served sets, each player's utility, and the named constraints.

Nothing here optimises. The three methods share these definitions, but no way of solving.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vfec_cvx.results import Contract, RsuResult, ServerResult, UsersResult
from vfec_cvx.scenario import ROUND_OFF, Fleet, Scenario, Users
from vfec_cvx.scenario.sections import HARDWARE_FIELDS
from vfec_cvx.values import Array, Index, Mask, is_list

CLOSED = -1  # stands for a set's index when the server serves nobody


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


@dataclass(frozen=True)
class ServedSets:
    """The sets of users that some server price attracts, smallest first.

    Set k has `size[k]` users, those with the highest reserve prices. Any server price
    p in [`price_low[k]`, `price_high[k]`] attracts it, and it then demands
    `weight[k] * p ** (-1 / α) - baseline[k]`.
    """

    size: Index
    weight: Array  # B_k
    urgency: Array  # S_k = Σ τ_i, which is the weight in the paper's game
    baseline: Array  # Δ_k
    price_high: Array  # P_k
    price_low: Array  # P_{k+1}, and 0 for the last set
    demand_low: Array  # at price_high
    demand_high: Array  # at price_low
    alpha: float

    def __len__(self) -> int:
        return len(self.size)

    def count(self, k: int) -> int:
        """The number of users in set k."""
        return 0 if k == CLOSED else int(self.size[k])

    def attracted(self, price: float) -> int:
        """The set of the users whose reserve prices are above this price."""
        return bisect_left(self.price_high, -price, key=lambda reserve: -reserve) - 1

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
    price: float | None
    own: float
    bought: float


def served_sets(scenario: Scenario) -> ServedSets:
    """Sort the users by falling reserve price. Tied users join and leave together."""
    users = scenario.users
    able = np.count_nonzero(users.reserve_price)
    order = np.argsort(users.reserve_price)[::-1][:able].copy()
    high = users.reserve_price.take(order)
    low = np.append(high[1:], 0.0)[:able]
    last = np.flatnonzero(low < high * (1 - ROUND_OFF))
    ends = last if len(last) < able else slice(None)  # a slice copies nothing

    def sums(values: Array) -> Array:
        return values.take(order).cumsum()[ends]

    high, low, weight, baseline = high[ends], low[ends], sums(users.weight), sums(users.baseline)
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
        last + 1, weight, urgency, baseline, high, low, demand_low, demand_high, users.alpha
    )


def purchases(users: Users, price: float | None, offloads: Mask) -> Array:
    """Stage III's rule: its demand for a user who offloads, and 0 for the others."""
    if price is None:
        return np.zeros(users.n)
    return np.where(offloads, users.demand(price), 0.0)


def users_result(users: Users, price: float | None, freq: Array) -> UsersResult:
    """Latency, and U_i = benefit − p f_i."""
    offloads = freq > 0
    latency = users.cycles / np.where(offloads, freq, users.local_freq)
    latency += offloads * users.upload_time
    utility = users.benefit(freq)
    utility -= (price or 0.0) * freq
    return UsersResult(offloads, freq, latency, utility)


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
    return ServerResult(price, float(own), float(bought), float(energy), float(utility))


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
    return fleet.stay * rent - fleet.energy_price * fleet.energy(freq)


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
        breach = np.maximum(-np.asarray(self.room), 0.0)
        with np.errstate(invalid="ignore"):
            relative = breach / np.maximum(np.maximum(self.scale, breach), np.finfo(float).tiny)
        return float(np.max(np.nan_to_num(relative, nan=1.0), initial=0.0))


def server_slacks(scenario: Scenario, own: float, bought: float, demand: float) -> dict[str, Slack]:
    """C7 to C9."""
    scale = max(abs(own), abs(bought), demand)
    return {
        "own use": Slack(own, scale),
        "capacity": Slack(scenario.server.capacity - own, scale),
        "purchase": Slack(bought, scale),
        "market clears": Slack(-abs(own + bought - demand), scale),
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
    money = max(float(np.abs(fleet.stay * rent).max()), float(energy.max()))
    return {
        "vehicle use": Slack(freq, top),
        "vehicle capacity": Slack(fleet.capacity - freq, top),
        "supply": Slack(supply(fleet, contract) - sold, abs(sold)),
        "individual rationality": Slack(utility, money),
        "incentive compatibility": Slack(loss, money),
    }


def price_slacks(users: Users, price: float | None, offloads: Mask) -> dict[str, Slack]:
    """The indicators χ_i: a user offloads below its reserve price, and not above it."""
    if price is None:
        return {"served users offload": Slack(-float(offloads.any()), 1.0)}
    reserve = users.reserve_price
    return {
        "served users offload": Slack(reserve[offloads].min(initial=np.inf) - price, price),
        "other users stay out": Slack(price - reserve[~offloads].max(initial=0.0), price),
    }


# The paper's label for each named constraint.
LABELS = {
    "vehicle use": "C2",
    "vehicle capacity": "C2",
    "supply": "C3",
    "individual rationality": "C4",
    "incentive compatibility": "C5",
    "own use": "C7",
    "capacity": "C7",
    "purchase": "C8",
    "market clears": "C9",
    "faster than local": "C10",
    "served users offload": "C10",
    "other users stay out": "χ",
    "rents rise": "C12",
}
