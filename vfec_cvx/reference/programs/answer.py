"""The server's answer to an RSU price, with its errors."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

from vfec_cvx.basics.values import Array
from vfec_cvx.convex.program import Solution
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.ruled import RuledProgram
from vfec_cvx.market.payoffs import CLOSED, Strategy


class Answer(NamedTuple):
    """The server's best on range k of its price, at the RSU price c.

    The true best utility is within `error` of `utility`. The true order is within `order_error` of
    `bought`, at an RSU price within `price_error` of c.
    """

    k: int
    c: float
    price: float | None
    own: float
    bought: float
    utility: float
    error: float = 0.0
    order_error: float = 0.0
    price_error: float = 0.0
    own_dual: float = 0.0  # ξ / c, where ξ is the multiplier of f_e ≥ 0
    purchase_dual: float = 0.0  # ν / c, where ν is the multiplier of f_RSU ≥ 0
    scale: float = 0.0  # of the amounts of which the order is a difference
    variables: Mapping[str, Array] = MappingProxyType({})
    solution: Solution | None = None
    program: RuledProgram | None = None  # which can read the solution
    prices: Array | None = None  # if each user has its own; `price` is then their mean

    @property
    def strategy(self) -> Strategy:
        """What the server does."""
        return Strategy(
            self.k, self.price if self.prices is None else self.prices, self.own, self.bought
        )

    def utility_at(self, c: float) -> float:
        """What the same strategy earns at another price: a tangent below V."""
        return self.utility + (self.c - c) * self.bought if self.bought else self.utility


Attempt: TypeAlias = Answer | SolveError | None  # None: the range is infeasible


def closed(c: float) -> Answer:
    """The server's standing option."""
    return Answer(CLOSED, c, None, 0.0, 0.0, 0.0)
