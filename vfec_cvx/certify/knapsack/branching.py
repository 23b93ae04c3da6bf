"""Whom to serve, when each user may be treated on its own: a knapsack, by branch and bound.

The users matter only through three totals: their demand, what it is worth, and their number. Any
price λ on compute gives a *cut*: the worth is at most λ times the demand, plus what each user's
best option gains at λ. The caller's problem under a few cuts bounds a branch, and the users' best
options are the choices that it tries. See docs/certificate.md.
"""

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import BESIDE, NEWTON_STEP
from vfec_cvx.certify.knapsack.choices import RUNGS, Branch, Choices, Pick
from vfec_cvx.convex.program import Solution
from vfec_cvx.convex.solver import OutOfBudget
from vfec_cvx.convex.table import Values

NEAR = 6  # the cuts at a branch's own prices, beside those at the rungs
ROUNDS = 50  # of new cuts in one branch
PATIENCE = 2000  # in branches


class Peak(NamedTuple):
    """The caller's optimum under some cuts. The `bound` includes the solver's `error`."""

    bound: float
    error: float
    demand: float
    served: float


class Leaf(NamedTuple):
    """The caller's optimum for one choice, and the price on compute that supports it, if known."""

    value: float
    price: float | None
    result: Any


class Totals:
    """The three totals as variables, and a branch's cuts on them."""

    def __init__(self) -> None:
        names = "demand", "revenue", "served"
        self.variables = [cp.Variable(name=name) for name in names]
        self.demand, self.worth, self.served = self.variables
        self._prices, self._gains = cp.Parameter(RUNGS + NEAR), cp.Parameter(RUNGS + NEAR)
        self._ends = [cp.Parameter() for _ in range(4)]
        self.rows = [self.worth <= self._prices * self.demand + self._gains]
        for i, total in enumerate((self.demand, self.served)):
            self.rows += [total >= self._ends[2 * i], total <= self._ends[2 * i + 1]]

    def values(self, branch: Branch, picks: list[Pick]) -> tuple[Values, Values]:
        """The parameters, and a guess at the totals.

        The `picks` are those with the least and the most demand, and then the cuts.
        """
        least, most, *cuts = picks
        prices, gains = np.zeros(RUNGS + NEAR), np.full(RUNGS + NEAR, np.inf)
        prices[: len(cuts)], gains[: len(cuts)] = [x.price for x in cuts], [x.cut(0) for x in cuts]
        ends = np.array([[least.demand], [most.demand], [branch.fewest], [branch.most]], float)
        values = {self._prices: prices[None], self._gains: gains[None]}
        # At a user's reserve price its demand may be mere round-off, which sets no scale.
        plenty = cuts[2].demand
        near = cuts[-1] if cuts[-1].demand > BESIDE * plenty else cuts[2]
        sizes = {self.demand: near.demand, self.worth: abs(near.worth), self.served: near.served}
        guess = {total: np.array([size or 1.0], float) for total, size in sizes.items()}
        return values | dict(zip(self._ends, ends, strict=True)), guess

    def peak(self, solution: Solution | None) -> Peak | None:
        """What a solution of the caller's problem under the cuts says."""
        if solution is None:
            return None
        demand, served = (float(solution.of(total)) for total in (self.demand, self.served))
        return Peak(solution.value + solution.error, solution.error, demand, served)


Relax: TypeAlias = Callable[[Branch, list[Pick]], Peak | None]
Evaluate: TypeAlias = Callable[[Pick], Leaf | None]


def best_choice(
    choices: Choices, relax: Relax, evaluate: Evaluate, first_price: float
) -> tuple[Leaf | None, float]:
    """The best choice found, if it is as good as serving nobody, and a bound on all."""
    return _Search(choices, relax, evaluate).run(first_price)


def choice_reaching(
    level: float, choices: Choices, relax: Relax, evaluate: Evaluate, first_price: float
) -> tuple[Leaf | None, float]:
    """Any choice whose leaf has a result, which needs this value; and a bound on all such."""
    return _SearchForAny(choices, relax, evaluate, level).run(first_price)


class _Search:
    """No choice outside the open branches beats both `floor` and `ceiling`."""

    def __init__(
        self, choices: Choices, relax: Relax, evaluate: Evaluate, floor: float = 0.0
    ) -> None:
        self._choices, self._relax, self._evaluate = choices, relax, evaluate
        self.best: Leaf | None = None
        self.floor, self.ceiling = floor, -math.inf
        self._tried: set[bytes] = set()

    def run(self, first_price: float) -> tuple[Leaf | None, float]:
        """It stops after `PATIENCE` branches, or when the budget is spent, with a true bound."""
        whole, near = self._choices.whole, [self._choices.learn(first_price)]
        queue, tickets = [(-math.inf, 0, whole, near)] if whole.most else [], count(1)
        with suppress(OutOfBudget):
            near += self._attempt(self._choices.pick(whole, near[0])) if queue else []
            for _ in range(PATIENCE):
                if not queue or self._is_beaten(-queue[0][0], 0.0):
                    break
                parts = self._examine(*queue[0][2:])
                heapq.heappop(queue)
                for bound, part, prices in parts:
                    heapq.heappush(queue, (-bound, next(tickets), part, prices))
        return self.best, max(self.ceiling, -queue[0][0] if queue else -math.inf)

    def _consider(self, leaf: Leaf, pick: Pick) -> None:
        if leaf.value > self.floor - NEWTON_STEP * abs(pick.worth) * (self.best is None):
            self.best, self.floor = leaf, max(leaf.value, 0.0)

    def _is_beaten(self, bound: float, noise: float) -> bool:
        return bound <= self.floor + noise

    def _attempt(self, pick: Pick) -> list[float]:
        """Solve a choice if it is new, and give the price that it suggests."""
        if (key := pick.choice.tobytes()) in self._tried:
            return []
        leaf = self._evaluate(pick)
        self._tried.add(key)
        if leaf is None:
            return []
        self._consider(leaf, pick)
        return [] if leaf.price is None else [self._choices.learn(leaf.price)]

    def _for_untried(self, branch: Branch, pick: Pick) -> Pick:
        """A choice that has been solved needs no bound, so its cut drops to the next best."""
        if abs(pick.price) == math.inf or pick.choice.tobytes() not in self._tried:
            return pick
        return pick._replace(worth=pick.worth - self._choices.lead(branch, pick))

    def _examine(
        self, branch: Branch, near: list[float]
    ) -> list[tuple[float, Branch, list[float]]]:
        """Add cuts until the branch is closed, or has to be split. Its parts come with a bound."""
        choices, lowered = self._choices, partial(self._for_untried, branch)
        for _ in range(ROUNDS):
            prices = math.inf, -math.inf, *choices.rungs, *near[-NEAR:]
            cuts = [lowered(choices.pick(branch, price)) for price in prices]
            if cuts[-1].worth == -math.inf or not (peak := self._relax(branch, cuts)):
                return []
            more, less = choices.around(branch, peak.demand)
            noise = 2 * peak.error + NEWTON_STEP * abs(less.worth)
            if self._is_beaten(peak.bound, noise):
                break
            worthwhile = max((peak.bound - self.floor) / 4, noise)
            assumed = min(x.cut(peak.demand) for x in cuts)
            if min(lowered(x).cut(peak.demand) for x in (more, less)) < assumed - worthwhile:
                near = [*near, *(x.price for x in (more, less) if abs(x.price) < math.inf)]
                continue

            # Mixes of the two picks attain the line through them. A cut far above it is loose.
            slope = (more.worth - less.worth) / (more.demand - less.demand or math.inf)
            attained = more.worth + slope * (peak.demand - more.demand)
            is_loose = min(x.cut(peak.demand) for x in (more, less)) - attained > worthwhile
            tried, new = len(self._tried), []
            if not is_loose or np.array_equal(more.choice, less.choice):
                new = [*self._attempt(less), *self._attempt(more)]
            if self._is_beaten(peak.bound, noise):
                break
            if is_loose and not new and slope not in (more.price, less.price):
                new = [choices.learn(slope)]
            if not new and len(self._tried) == tried:
                parts = choices.split(branch, more, less, peak.demand, peak.served)
                return [(peak.bound, part, near) for part in parts]
            near = [*near, *new]
        assert peak is not None
        self.ceiling = max(self.ceiling, peak.bound)
        return []


class _SearchForAny(_Search):
    """Its floor stays where it is, so a branch that merely ties is not closed."""

    def _consider(self, leaf: Leaf, pick: Pick) -> None:
        if leaf.result and not self.best:
            self.best = leaf

    def _is_beaten(self, bound: float, noise: float) -> bool:
        return self.best is not None or bound < self.floor
