"""What each party gets from an outcome."""

from dataclasses import dataclass
from typing import Self

from vfec_cvx.basics.record import Record
from vfec_cvx.market.results import Contract, Equilibrium, Reply
from vfec_cvx.scenario import Fleet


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

    @classmethod
    def _of(cls, fleet: Fleet, outcome: Equilibrium) -> Self:
        rsu = outcome.rsu
        return cls._of_reply(fleet, outcome, rsu.price, rsu.utility, outcome.contract)

    @classmethod
    def _of_reply(
        cls,
        fleet: Fleet,
        reply: Reply | Equilibrium,
        rsu_price: float | None,
        earned: float | None,
        menu: Contract | None,
    ) -> Self:
        """There is no menu if the RSU cannot supply the order."""
        return cls(
            rsu_price=rsu_price,
            server_price=reply.server.price,
            served=int(reply.users.offloads.sum()),
            sold=reply.server.bought,
            rsu=earned,
            server=reply.server.utility,
            users=float(reply.users.utility.sum()),
            vehicles=float(fleet.count @ menu.utility) if menu else None,
        )
