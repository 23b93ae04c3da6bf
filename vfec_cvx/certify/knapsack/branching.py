"""Whom to serve, when each user may be treated on its own: a knapsack, by branch and bound.

The users matter only through three totals: their demand, what it is worth, and their number. Any
price λ on compute gives a *cut*: the worth is at most λ times the demand, plus what each user's
best option gains at λ. The caller's problem under a few cuts bounds a branch, and the users' best
options are the choices that it tries. See docs/certificate.md.

Every cut is valid. So which prices are cut at, and where a branch is split, only cost time.
"""

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import BESIDE, NEWTON_STEP
from vfec_cvx.certify.knapsack.choices import RUNGS, Branch, Choices, Pick
from vfec_cvx.convex.program import Solution
from vfec_cvx.convex.solver import OutOfBudget
from vfec_cvx.convex.table import Values
from vfec_cvx.formulas.ruled import RuledProgram

NEAR = 6  # the cuts at a branch's own prices, beside those at the rungs
CUTS = RUNGS + NEAR
ROUNDS = 50  # of new cuts in one branch
PATIENCE = 2000  # in branches

# It solves the caller's problem on the totals. It gets the cuts, a guess at the totals, and the
# pick that this guess comes from.
Relax: TypeAlias = Callable[[Values, Values, Pick], Solution | None]


class Leaf(NamedTuple):
    """The caller's optimum for one choice."""

    value: float
    result: Any


class Totals:
    """The three totals as variables, and a branch's cuts on them."""

    def __init__(self) -> None:
        self.demand = cp.Variable(name="demand")
        self.worth = cp.Variable(name="revenue")
        self.served = cp.Variable(name="served")
        self._prices = cp.Parameter(CUTS)
        self._gains = cp.Parameter(CUTS)
        self._ends = least, most, fewest, largest = [cp.Parameter() for _ in range(4)]
        self.rows = [
            self.worth <= self._prices * self.demand + self._gains,
            self.demand >= least,
            self.demand <= most,
            self.served >= fewest,
            self.served <= largest,
        ]

    def solve(self, relax: Relax, branch: Branch, picks: list[Pick]) -> Solution | None:
        """The `picks` are those with the least and the most demand, and then the cuts."""
        least, most, *cuts = picks
        prices = np.zeros((1, CUTS))
        gains = np.full((1, CUTS), np.inf)
        for i, cut in enumerate(cuts):
            prices[0, i] = cut.price
            gains[0, i] = cut.cut(0)
        ends = np.array([[least.demand], [most.demand], [branch.fewest], [branch.most]], float)
        values = dict(zip(self._ends, ends, strict=True))
        values |= {self._prices: prices, self._gains: gains}
        # At a user's reserve price its demand may be mere round-off, which sets no scale.
        near = cuts[-1] if cuts[-1].demand > BESIDE * cuts[2].demand else cuts[2]
        sizes = {self.demand: near.demand, self.worth: abs(near.worth), self.served: near.served}
        return relax(values, {x: np.array([size or 1.0], float) for x, size in sizes.items()}, near)


def sources(program: RuledProgram, demand: float) -> Values:
    """A guess, for units: either source of compute may meet the whole demand."""
    choices = program.formulation.choices
    return dict.fromkeys((choices["own"], choices["bought"]), np.array([demand or 1.0]))


@dataclass
class BestChoice:
    """A search for the best choice, if that is as good as serving nobody.

    No choice outside its open branches beats both `floor` and `_ceiling`.
    """

    choices: Choices
    totals: Totals
    relax: Relax
    evaluate: Callable[[Pick], Leaf | None]
    floor: float = 0.0
    _ceiling: float = -math.inf
    _best: Leaf | None = None
    _tried: set[bytes] = field(default_factory=set)

    def run(self, first_price: float) -> tuple[Leaf | None, float]:
        """The choice found, and a bound on all. It holds even if the budget or `PATIENCE` ends."""
        whole = self.choices.whole
        if not whole.most:
            return None, -math.inf
        first_price = self.choices.learn(first_price)
        queue = [(-math.inf, 0, whole, [first_price])]
        tickets = count(1)
        with suppress(OutOfBudget):
            self._attempt(self.choices.pick(whole, first_price))
            for _ in range(PATIENCE):
                if not queue or self._is_beaten(-queue[0][0], 0.0):
                    break
                parts = self._examine(*queue[0][2:])
                heapq.heappop(queue)  # only now, so that a branch that is cut short keeps its bound
                for bound, part, near in parts:
                    heapq.heappush(queue, (-bound, next(tickets), part, near))
        return self._best, max(self._ceiling, -queue[0][0] if queue else -math.inf)

    def _consider(self, leaf: Leaf, pick: Pick) -> None:
        """The first leaf need only tie with serving nobody."""
        noise = 0.0 if self._best else NEWTON_STEP * abs(pick.worth)
        if leaf.value > self.floor - noise:
            self._best = leaf
            self.floor = max(leaf.value, 0.0)

    def _is_beaten(self, bound: float, noise: float) -> bool:
        return bound <= self.floor + noise

    def _attempt(self, pick: Pick) -> None:
        if (key := pick.choice.tobytes()) not in self._tried:
            self._tried.add(key)
            if leaf := self.evaluate(pick):
                self._consider(leaf, pick)

    def _examine(
        self, branch: Branch, near: list[float]
    ) -> list[tuple[float, Branch, list[float]]]:
        """Add cuts until the branch is closed, or has to be split. Its parts come with a bound."""
        choices = self.choices

        def for_untried(pick: Pick) -> Pick:
            """A choice that has been solved needs no bound, so its cut drops to the next best."""
            if abs(pick.price) == math.inf or pick.choice.tobytes() not in self._tried:
                return pick
            return pick._replace(worth=pick.worth - choices.lead(branch, pick))

        for _ in range(ROUNDS):
            prices = math.inf, -math.inf, *choices.rungs, *near[-NEAR:]
            cuts = [for_untried(choices.pick(branch, price)) for price in prices]
            if cuts[-1].worth == -math.inf:  # its one choice has been solved
                return []
            if not (peak := self.totals.solve(self.relax, branch, cuts)):
                return []
            bound = peak.value + peak.error
            demand = float(peak.of(self.totals.demand))
            more, less = pair = choices.around(branch, demand)
            noise = 2 * peak.error + NEWTON_STEP * abs(less.worth)
            if self._is_beaten(bound, noise):
                break

            # The rest is a guess at what helps most: a known cut, a leaf, a new cut or a split.
            worthwhile = max((bound - self.floor) / 4, noise)
            assumed = min(x.cut(demand) for x in cuts)
            if min(for_untried(x).cut(demand) for x in pair) < assumed - worthwhile:
                near = [*near, *(x.price for x in pair if abs(x.price) < math.inf)]
                continue
            # Mixes of the two picks attain the line through them. A cut far above it is loose.
            slope = (more.worth - less.worth) / (more.demand - less.demand or math.inf)
            attained = more.worth + slope * (demand - more.demand)
            is_loose = min(x.cut(demand) for x in pair) - attained > worthwhile
            tried = len(self._tried)
            if not is_loose or np.array_equal(more.choice, less.choice):
                self._attempt(less)
                self._attempt(more)
            if self._is_beaten(bound, noise):
                break
            if is_loose and slope not in (more.price, less.price):
                near = [*near, choices.learn(slope)]
            elif len(self._tried) == tried:
                parts = choices.split(
                    branch, more, less, demand, float(peak.of(self.totals.served))
                )
                return [(bound, part, near) for part in parts]
        self._ceiling = max(self._ceiling, bound)
        return []


class AnyChoice(BestChoice):
    """A search for any choice whose leaf has a result, for which it must reach the `floor`.

    That stays where it is, so a branch that merely ties is not closed.
    """

    def _consider(self, leaf: Leaf, pick: Pick) -> None:
        if leaf.result and not self._best:
            self._best = leaf

    def _is_beaten(self, bound: float, noise: float) -> bool:
        return self._best is not None or bound < self.floor
