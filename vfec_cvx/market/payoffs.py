"""The game's definitions: each player's utility, and the names of the constraints.

Nothing here optimises. The three methods share these definitions, but no way of solving.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from vfec_cvx.basics.slacks import IC, IR
from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.basics.values import Array, Index, Mask, is_list, number
from vfec_cvx.market.results import Contract, RsuResult, ServerResult, UsersResult
from vfec_cvx.scenario import Fleet, Scenario, Users
from vfec_cvx.scenario.sections import HARDWARE_FIELDS

CLOSED = -1  # stands for a set's index when the server serves nobody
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


def constraints_of(scenario: Scenario) -> dict[str, list[str]]:
    """The names of each player's built-in constraints in this game."""
    if scenario.has_fleet:
        return {player: list(names) for player, names in CONSTRAINTS.items()}
    return {"server": [name for name in CONSTRAINTS["server"] if name != "purchase"], "rsu": []}


def price_of_compute(scenario: Scenario, rsu_price: object) -> float:
    """A user's RSU price, checked. Without a fleet it is infinite, whatever was given."""
    return number("rsu_price", rsu_price) if scenario.has_fleet else math.inf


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


class Strategy(NamedTuple):
    """The server's served set, p, f_e and f_RSU."""

    k: int
    price: Any  # None if it is closed, and an array if it has one for each user
    own: float
    bought: float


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
    """The menu, with each type's utility from its own item. Round-off beside its cost is 0."""
    utility, cost = vehicle_utility(fleet, freq, rent), fleet.energy_price * fleet.energy(freq)
    return Contract(freq, rent, np.where(np.abs(utility) < ROUND_OFF * cost, 0.0, utility))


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
