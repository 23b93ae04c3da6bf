"""What each party gets: as the paper predicts, as it turns out, and at the optimum."""

import math
from dataclasses import dataclass, replace

from vfec_cvx import exact, game
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.result_base import Record
from vfec_cvx.results import Equilibrium
from vfec_cvx.scenario import ROUND_OFF, Scenario


@dataclass(frozen=True, eq=False, repr=False)
class Gains(Record):
    """An outcome's prices and sale, and each party's utility; users and vehicles in total."""

    rsu_price: float | None
    server_price: float | None
    served: int
    sold: float
    rsu: float | None
    server: float
    users: float
    vehicles: float | None


def gains(scenario: Scenario, outcome: Equilibrium) -> Gains:
    """The outcome in a few numbers."""
    return Gains(
        outcome.rsu.price,
        outcome.server.price,
        int(outcome.users.offloads.sum()),
        outcome.server.bought,
        outcome.rsu.utility,
        outcome.server.utility,
        float(outcome.users.utility.sum()),
        float(scenario.fleet.count @ outcome.contract.utility),
    )


def realised(scenario: Scenario, prediction: Equilibrium) -> Gains:
    """The RSU posts the predicted price, and the followers answer rationally.

    The RSU then rents the real order at the least cost. If the fleet cannot supply it, the
    RSU's and the vehicles' utilities are None.
    """
    price, fleet = prediction.rsu.price, scenario.fleet
    reply = exact.respond(scenario, price or math.inf)
    menu = SupplyCost(fleet).menu(reply.server.bought)
    rsu = replace(game.rsu_result(fleet, price, reply.server.bought, menu), price=price)
    found = gains(scenario, Equilibrium("exact", rsu, reply.server, reply.users, menu))
    if reply.server.bought > fleet.max_supply * (1 + ROUND_OFF):
        return replace(found, rsu=None, vehicles=None)
    return found
