"""How strategies stand with the game's built-in constraints."""

import numpy as np

from vfec_cvx.basics.slacks import IC, IR, Slack
from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.market import payoffs
from vfec_cvx.market.payoffs import Law
from vfec_cvx.market.results import Contract
from vfec_cvx.scenario import Fleet, Scenario

MOST_PAIRED = 200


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

    It is 0 for the item of another group, which a vehicle cannot take. Past `MOST_PAIRED` types,
    only each type's worst entry is kept.
    """
    freq, rent, group = contract.freq, contract.rent, fleet.group_index
    energy = fleet.energy_price * fleet.energy(freq)
    utility = payoffs.vehicle_utility(fleet, freq, rent)

    def losses(j: slice) -> Array:
        instead = payoffs.vehicle_utility(fleet, freq[j, None], rent[j, None])
        return np.where(group[j, None] == group, utility - instead, 0.0).T

    top = float(np.abs(freq).max())
    money = max(float(np.abs(fleet.stay * fleet.reward(rent)).max()), float(energy.max()))
    if len(freq) <= MOST_PAIRED:
        loss = losses(slice(None))
    elif (loss := _loss_to_neighbours(fleet, contract, utility)).min() < -ROUND_OFF * money:
        loss = np.min([losses(slice(j, j + 50)).min(axis=1) for j in range(0, len(freq), 50)], 0)
    return {
        "vehicle use": Slack(freq, top),
        "vehicle capacity": Slack(fleet.capacity - freq, top),
        "supply": Slack(payoffs.supply(fleet, contract) - sold, abs(sold)),
        IR: Slack(utility, money),
        IC: Slack(loss, money),
    }


def _loss_to_neighbours(fleet: Fleet, contract: Contract, utility: Array) -> Array:
    """Where no type envies its two neighbours in θ / k, none envies anyone: single crossing."""
    order = np.lexsort((contract.freq, fleet.quality, fleet.group_index))
    loss = np.zeros(len(order))
    for step in (1, -1):
        other = np.roll(order, step)[np.argsort(order)]
        instead = payoffs.vehicle_utility(fleet, contract.freq[other], contract.rent[other])
        is_in_group = fleet.group_index[other] == fleet.group_index
        loss = np.minimum(loss, np.where(is_in_group, utility - instead, 0.0))
    return loss


def price_slacks(law: Law, price: float | Array | None, offloads: Mask) -> dict[str, Slack]:
    """A user offloads below its reserve price, and not above it. NaN is no offer."""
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
