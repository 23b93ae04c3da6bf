"""What each party gets: as the paper predicts, as it turns out, and at the optimum."""

import math
from dataclasses import dataclass, replace

from vfec_cvx import exact
from vfec_cvx.basics.record import Record
from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Contract, Equilibrium, Reply, RsuResult
from vfec_cvx.scenario import Scenario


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


def realised(scenario: Scenario, price: float | None) -> Gains:
    """The RSU posts a price, the followers answer rationally, and it rents the order at the least
    cost."""
    reply, cost = exact.respond(scenario, price or math.inf), SupplyCost(scenario.fleet)
    sold, menu = reply.server.bought, cost.menu(reply.server.bought)
    earned = payoffs.rsu_result(scenario.fleet, price, sold, menu).utility
    return realised_by(
        scenario, reply, (earned, menu) if sold <= cost.limit * (1 + ROUND_OFF) else None
    )


def realised_by(scenario: Scenario, reply: Reply, deal: tuple[float, Contract] | None) -> Gains:
    """`deal` has the RSU's utility and its menu. Without one, it cannot supply the order."""
    price = None if reply.rsu_price == math.inf else reply.rsu_price
    earned, menu = deal or (0.0, payoffs.null_contract(scenario.fleet))
    found = gains(
        scenario, Equilibrium("", RsuResult(price, earned), reply.server, reply.users, menu)
    )
    return found if deal else replace(found, rsu=None, vehicles=None)
