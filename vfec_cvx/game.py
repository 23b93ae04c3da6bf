"""The game's definitions: served sets, each player's utility, and the named constraints.

Nothing here optimises. The three methods share this module and no other logic.
"""

from dataclasses import dataclass

import numpy as np

from vfec_cvx.results import Contract, RsuResult, ServerResult, UsersResult
from vfec_cvx.scenario import ROUND_OFF, Fleet, Scenario, Users
from vfec_cvx.values import Array, Index, Mask

CLOSED = -1  # stands for a set's index when the server serves nobody


@dataclass(frozen=True)
class ServedSets:
    """The sets of users that some server price attracts, smallest first.

    Set k has `size[k]` users, those with the highest reserve prices. Any server price
    p in [`price_low[k]`, `price_high[k]`] attracts it, and it then demands
    `urgency[k] / p - baseline[k]`.
    """

    size: Index
    urgency: Array  # S_k
    baseline: Array  # Δ_k
    price_high: Array  # P_k
    price_low: Array  # P_{k+1}, and 0 for the last set
    demand_low: Array  # at price_high
    demand_high: Array  # at price_low

    def __len__(self) -> int:
        return len(self.size)

    def count(self, k: int) -> int:
        """The number of users in set k."""
        return 0 if k == CLOSED else int(self.size[k])

    def members(self, users: Users, k: int) -> Mask:
        """Which users are in set k."""
        return users.reserve_price >= (np.inf if k == CLOSED else self.price_high[k])


def served_sets(scenario: Scenario) -> ServedSets:
    """Sort the users by falling reserve price. Tied users join and leave together."""
    users = scenario.users
    able = np.count_nonzero(users.reserve_price)
    order = np.argsort(users.reserve_price)[::-1][:able].copy()
    high = users.reserve_price.take(order)
    low = np.append(high[1:], 0.0)[:able]
    urgency = users.urgency.take(order).cumsum()
    baseline = users.baseline.take(order).cumsum()
    last = np.flatnonzero(low < high * (1 - ROUND_OFF))
    if len(last) < able:
        high, low, urgency, baseline = high[last], low[last], urgency[last], baseline[last]
    with np.errstate(divide="ignore"):
        demand_low, demand_high = urgency / high - baseline, urgency / low - baseline

    # A set that needs exactly the server's capacity must not seem to need a hair more:
    # the RSU would sell that hair for the server's whole profit.
    capacity = scenario.server.capacity
    k = np.searchsorted(demand_low, capacity, side="right")
    if capacity and k < len(last) and demand_low[k] <= capacity * (1 + ROUND_OFF):
        demand_low[k] = capacity
    return ServedSets(last + 1, urgency, baseline, high, low, demand_low, demand_high)


def purchases(users: Users, price: float | None, offloads: Mask) -> Array:
    """Stage III's rule: f_i = τ_i / p − a_i for a user who offloads, and 0 for the others."""
    if price is None:
        return np.zeros(users.n)
    return np.where(offloads, users.urgency / price - users.baseline, 0.0)


def users_result(users: Users, price: float | None, freq: Array) -> UsersResult:
    """Latency, and U_i = τ_i ln(f_i / f_i^l + δ) − p f_i."""
    offloads = freq > 0
    latency = users.cycles / np.where(offloads, freq, users.local_freq)
    latency += offloads * users.upload_time
    utility = users.urgency * np.log(freq / users.local_freq + users.delta)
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
    """U_MEC = p Σ f_i − k_e f_e² − c f_RSU."""
    energy = scenario.server.capacitance * own**2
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


def contract_result(fleet: Fleet, freq: Array, rent: Array) -> Contract:
    """U_V = θ_m p_m − k_v f_m²."""
    return Contract(freq, rent, fleet.stay * rent - fleet.energy_cost * freq**2)


def null_contract(fleet: Fleet) -> Contract:
    """The menu of an RSU that rents nothing."""
    return contract_result(fleet, np.zeros(fleet.stay.size), np.zeros(fleet.stay.size))


def occupied_types(fleet: Fleet) -> Index:
    """The types that have vehicles, by rising stay."""
    order = np.argsort(fleet.stay, kind="stable")
    return order[fleet.count[order] > 0]


def full_menu(fleet: Fleet, freq: Array, rent: Array) -> Contract:
    """The contract for all types, from the items of `occupied_types`.

    Each empty type copies the occupied one with the longest stay up to its own, if there is one.
    """
    occupied = occupied_types(fleet)
    source = np.searchsorted(fleet.stay[occupied], fleet.stay, side="right")
    source[occupied] = np.arange(1, len(occupied) + 1)
    return contract_result(fleet, np.append(0.0, freq)[source], np.append(0.0, rent)[source])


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

    Past a thousand types, only each type's worst entry is kept.
    """
    freq, rent = contract.freq, contract.rent
    energy = fleet.energy_cost * freq**2
    utility = fleet.stay * rent - energy
    if len(freq) <= 1000:
        loss = utility[:, None] - (np.outer(fleet.stay, rent) - energy)
    else:
        loss = utility - [(stay * rent - energy).max() for stay in fleet.stay]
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
