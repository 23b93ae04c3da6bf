"""The server's answer to an RSU price, with its errors."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from vfec_cvx.basics.frozen import FrozenDict
from vfec_cvx.basics.tolerances import NARROW, ROUGH_RESOLUTION
from vfec_cvx.basics.values import Array
from vfec_cvx.convex.program import Solution
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.ruled import RuledProgram
from vfec_cvx.market.payoffs import CLOSED, Strategy


class Answer(NamedTuple):
    """The server's best with served set k, at the RSU price c.

    The true best utility is within `error` of `utility`. The true order is within `order_error` of
    `bought`, at an RSU price within `price_error` of c.
    """

    k: int  # the set's number among the replier's, or CLOSED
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
    variables: Mapping[str, Array] = FrozenDict()
    solution: Solution | None = None
    program: RuledProgram | None = None  # which can read the solution
    prices: Array | None = None  # if each user has its own; `price` is then their mean
    choice: tuple[int, ...] = ()  # and then each user's option in the knapsack

    @property
    def strategy(self) -> Strategy:
        """What the server does."""
        price = self.price if self.prices is None else self.prices
        return Strategy(self.k, price, self.own, self.bought)

    def same_users(self, other: "Answer") -> bool:
        """Then the two solve one convex problem, and any mix of them is feasible too."""
        return self.k == other.k and self.choice == other.choice

    def utility_at(self, c: float) -> float:
        """What the same strategy earns at another price: a tangent below V."""
        return self.utility + (self.c - c) * self.bought if self.bought else self.utility


Attempt: TypeAlias = Answer | SolveError | None  # None: the set is infeasible


def closed(c: float) -> Answer:
    """The server's standing option."""
    return Answer(CLOSED, c, price=None, own=0.0, bought=0.0, utility=0.0)


def beside(c: float) -> Array:
    """Two prices a hair below and above c."""
    return c * (1 + np.array([-1, 1]) * NARROW / 10)


def is_drop(more: Answer, less: Answer) -> bool:
    """Whether the answers at those two differ so much that the best order at c is not unique."""
    return less.bought < (1 - ROUGH_RESOLUTION) * more.bought
