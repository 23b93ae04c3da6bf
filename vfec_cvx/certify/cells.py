"""A range of the RSU's price, and what is proved about the server's utility in it.

V_k(c) is the server's best utility with set k. It never rises with c, and unless a rule is on the
payment it is convex. So its chord between two solved prices lies above it: a *ceiling*. What a
solved strategy earns at other prices is a tangent below the best value: a *floor*. A set whose
ceiling stays under the floor needs no solve.
"""

import math
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.errors import SolveError
from vfec_cvx.reference.programs.answer import Answer

MOST_FAILURES = 3


class Cell(NamedTuple):
    """A range of prices, the best answers at its ends, and the sets that may be best inside.

    An end that has not been solved has no answer. The ceilings bound each set's value there.
    `fault` is why the last attempt to split it failed.
    """

    c_low: float
    c_high: float
    sets: Index
    left_ceiling: Array
    right_ceiling: Array
    convex: bool
    left: Answer | None = None
    right: Answer | None = None
    failures: int = 0
    fault: SolveError | None = None

    @property
    def ends(self) -> tuple[float, float]:
        """Its lowest and its highest price."""
        return self.c_low, self.c_high

    @property
    def is_stuck(self) -> bool:
        """Whether it cannot be split."""
        return self.failures > MOST_FAILURES

    @property
    def is_jump(self) -> bool:
        """Whether its two ends serve different users."""
        return bool(self.left and self.right and not self.left.same_users(self.right))

    @property
    def reach(self) -> tuple[float, float]:
        """Its prices and a little more: an answer may be the best only at a price so near."""
        return self.c_low * (1 - ROUND_OFF), self.c_high * (1 + ROUND_OFF)

    def is_narrow(self, width: float) -> bool:
        """Whether its prices are this close, relatively."""
        return self.c_high <= self.c_low * (1 + width)

    def ceiling(self, c: float) -> Array:
        """An upper bound on each set's value at c."""
        if self.left is None or self.c_high == math.inf or not self.convex:
            return self.left_ceiling  # there is no chord, but V_k never rises
        fall = np.where(self.right_ceiling > -np.inf, self.left_ceiling - self.right_ceiling, 0.0)
        return self.left_ceiling - fall * ((c - self.c_low) / (self.c_high - self.c_low))

    def floor(self, c: float) -> float:
        """A lower bound on the best value at c: the server may close, or act as at either end."""
        ends = [self.left if self.convex else None, self.right]  # a rule may bar a dearer purchase
        return max([0.0, *(end.utility_at(c) - 2 * end.error for end in ends if end)])

    def crossing(self) -> float:
        """Where the tangents at the two ends meet, which is the floor's one corner."""
        left, right = self.left, self.right
        if left is None or right is None or left.bought <= right.bought:
            return self.c_low
        lead = left.utility - right.utility_at(self.c_low)
        return min(self.c_low + max(lead, 0.0) / (left.bought - right.bought), self.c_high)

    def pruned(self) -> "Cell":
        """Without the sets whose highest value is below the lowest floor: neither rises with c."""
        if self.left is None or self.c_low == math.inf:
            return self
        kept = self.left_ceiling >= self.floor(self.c_high)
        return self._replace(
            sets=self.sets[kept],
            left_ceiling=self.left_ceiling[kept],
            right_ceiling=self.right_ceiling[kept],
        )

    def parted_at(self, answer: Answer) -> "Split":
        """A cell of as good as one price, split at an answer that orders between its ends."""
        return Split([answer], [self._replace(right=answer), self._replace(left=answer)])

    def given_up(self, fault: SolveError | None) -> "Split":
        """It stays whole, and is not tried again."""
        return Split([], [self._replace(failures=MOST_FAILURES + 1, fault=fault)])


class Split(NamedTuple):
    """The best answers at a price, by rising order, and the cells that take the old one's place.

    A solve that fails teaches nothing: there are no answers, and the old cell comes back.
    """

    answers: list[Answer]
    parts: list[Cell]
