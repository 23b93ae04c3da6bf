"""Why a market is empty, in words."""

from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.values import Array
from vfec_cvx.scenario import Scenario


class Sale(NamedTuple):
    """The server's last order as the RSU's price rises, and what the RSU would pay to fill it.

    It has the highest price and the least size of all orders, so if it does not pay, none does.
    """

    price: float
    order: float
    cost: float | None  # None if it cannot be filled


def why_nobody_offloads(scenario: Scenario) -> str | None:
    """The reason, if no price could attract any user."""
    users = scenario.users
    if users.reserve_price.any():
        return None
    local_time = users.cycles / users.local_freq
    if users.enforce_deadline and (users.upload_time < local_time).any():
        rival, time, remedy = "the deadline or local execution", users.deadline, "users.deadline"
    else:
        rival, time, remedy = "local execution", local_time, "users.local_freq"
    return (
        f"Nobody can offload: every upload takes at least as long as {rival} "
        f"(medians {np.median(users.upload_time):.4g} ms and {np.median(time):.4g} ms). "
        f"Check the values and units of users.data, users.rate, users.cycles and {remedy}."
    )


def why_no_trade(
    scenario: Scenario, reserve_price: Array, is_closed: bool, last: Sale | None
) -> str:
    """Why the RSU sells nothing. `last` is None if the server never orders anything."""
    supply, top = scenario.fleet.max_supply, float(reserve_price.max())
    if not top:
        return why_nobody_offloads(scenario) or (
            "Nobody offloads: under the users' utility, staying local is better at every price. "
            "Check its `local` and `least`."
        )
    if not (supply or is_closed):
        return "Nothing is traded with the RSU: the fleet supplies no compute."
    if not scenario.has_fleet:
        text = ""
    elif not supply:
        text = "Nothing is traded: the fleet supplies no compute. Check its count and capacity."
    elif last is None:
        text = "Nothing is traded: the server orders nothing, even at the lowest prices."
    else:
        text = (
            f"Nothing is traded: the server buys only up to the price c = {last.price:.4g}, and "
            f"then no less than {last.order:.4g} GHz, "
        )
        if last.order > supply:
            text += f"but the vehicles have {supply:.4g} GHz. Raise fleet.count or fleet.capacity."
        elif last.cost is None:
            text += "which no contract can supply."
        else:
            text += (
                f"for {last.price * last.order:.4g} in all. The vehicles would cost the RSU "
                f"{last.cost:.4g}. Lower fleet.energy_price or fleet.capacitance."
            )
    if not is_closed:
        return text
    urgency = np.median(scenario.users.urgency)
    return (
        f"{text} The server stays closed, since it cannot serve anyone at a profit with its own "
        f"{scenario.server.capacity:.4g} GHz. No user pays more than {top:.4g} for a GHz, at a "
        f"median urgency of {urgency:.4g}. That is users.sensitivity over the deadline in ms: to "
        "have them pay more, raise the sensitivity."
    ).strip()
