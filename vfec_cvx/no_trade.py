"""Why a market is empty, in words."""

import numpy as np

from vfec_cvx.results import Equilibrium
from vfec_cvx.scenario import Scenario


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


def why_no_trade(scenario: Scenario, outcome: Equilibrium) -> tuple[str, ...]:
    """The reason, if the RSU of the unextended game sells nothing."""
    if outcome.rsu.price is not None:
        return ()
    if reason := why_nobody_offloads(scenario):
        return (reason,)
    supply = scenario.fleet.max_supply
    if supply == 0:
        return ("Nothing is traded: the fleet supplies no compute. Check its count and capacity.",)
    return (
        "Nothing is traded: at each price the server orders nothing, or more than the "
        f"{supply:.4g} GHz that the vehicles supply, or more than the RSU can rent at a profit.",
    )
