"""How strategies stand with the game's built-in constraints."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vfec_cvx import game
from vfec_cvx.game import IC, IR, Law
from vfec_cvx.results import Contract
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.values import Array, Mask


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
    utility = game.vehicle_utility(fleet, freq, rent)

    def losses(j: slice) -> Array:
        instead = game.vehicle_utility(fleet, freq[j, None], rent[j, None])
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
        "supply": Slack(game.supply(fleet, contract) - sold, abs(sold)),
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
