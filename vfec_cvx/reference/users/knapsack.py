"""Whom to serve, when each user may be treated on its own: a knapsack, by branch and bound.

The users matter only through three totals: their demand, what it is worth, and their number. Any
price λ on compute gives a *cut*: the worth is at most λ times the demand, plus what each user's
best option gains at λ. The caller's problem under a few cuts bounds a branch, and the users' best
options are the choices that it tries. See docs/certificate.md.
"""

import heapq
import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple, Protocol

import cvxpy as cp
import numpy as np

from vfec_cvx.errors import SolveError
from vfec_cvx.reference.conic.program import Solution
from vfec_cvx.reference.conic.table import Values
from vfec_cvx.tolerances import BESIDE, HAIR, NEWTON_STEP, RESOLUTION
from vfec_cvx.values import Array, Index, Mask

OUT = 0  # the first option of every user
RUNGS, NEAR = 8, 6  # the cuts at fixed prices, and those at a branch's own
ROUNDS = 50  # of new cuts in one branch
PATIENCE = 2000  # in branches


class Options(Protocol):
    """Arrays with a row for each user and a column for each of its options, by rising demand."""

    allowed: Mask
    top_price: float

    def best_at(self, price: float) -> tuple[Array, Array]:
        """Each option's demand and worth where it gains the most; at ±∞, its least or most."""


class Branch(NamedTuple):
    """The choices of `fewest` to `most` users, each with an option that is `allowed`."""

    allowed: Mask
    fewest: int
    most: int


class Pick(NamedTuple):
    """A branch's best choice at a price on compute, with its totals."""

    price: float
    choice: Index
    demand: float
    worth: float

    @property
    def served(self) -> int:
        """How many users it has."""
        return int(np.count_nonzero(self.choice))

    def cut(self, demand: float) -> float:
        """No choice of the branch is worth more at this demand."""
        return (
            self.worth + self.price * (demand - self.demand)
            if abs(self.price) < math.inf
            else math.inf
        )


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
        """The parameters, and a guess at the totals. `picks` are those of `Knapsack.cuts`."""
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


class Knapsack:
    """The users' options. What it learns of them serves every later search."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._prices: list[float] = []
        self._tables: dict[float, tuple[Array, Array]] = {}
        self._rungs = [0.0, *(options.top_price / 8.0**i for i in range(RUNGS - 1))]
        for price in (-math.inf, *self._rungs, math.inf):
            self.learn(price)
        traits = np.hstack([options.allowed, *(x for pair in self._tables.values() for x in pair)])
        self._kind = np.unique(traits, axis=0, return_inverse=True)[1].ravel()  # equal if alike

    def best(
        self,
        relax: Callable[[Branch, list[Pick]], Peak | None],
        evaluate: Callable[[Pick], Leaf | None],
        first_price: float,
        patience: int,
    ) -> tuple[Leaf | None, float]:
        """The best choice, if it is as good as serving nobody, and a bound on all.

        The search stops after `patience` branches.
        """
        allowed = self._options.allowed
        whole = Branch(allowed, 1, int(allowed[:, 1:].any(axis=1).sum()))
        if not whole.most:
            return None, 0.0
        search = _Search(self, relax, evaluate)
        near = [self.learn(first_price)]
        near += search.attempt(self.pick(whole, near[0]))
        queue, tickets = [(-math.inf, 0, whole, near)], count(1)
        for _ in range(patience):
            if not queue or -queue[0][0] <= search.floor:
                break
            *_, branch, near = heapq.heappop(queue)
            for bound, part, prices in search.examine(branch, near):
                heapq.heappush(queue, (-bound, next(tickets), part, prices))
        return search.best, max(search.ceiling, -queue[0][0] if queue else 0.0)

    def pick(self, branch: Branch, price: float) -> Pick:
        """Of users who gain alike, the first are served."""
        demand, worth = self._tables[price]
        gain = -np.sign(price) * demand if abs(price) == math.inf else worth - price * demand
        gain = np.where(branch.allowed, gain, -np.inf)
        users, option = np.arange(len(gain)), gain[:, 1:].argmax(axis=1) + 1
        claim = np.where(branch.allowed[:, OUT], gain[users, option], np.inf)
        size = min(max(np.count_nonzero(claim > 0), branch.fewest), branch.most)
        choice, served = np.zeros(len(gain), np.intp), np.argsort(-claim, kind="stable")[:size]
        choice[served] = option[served]
        return Pick(price, choice, *(float(x[users, choice].sum()) for x in (demand, worth)))

    def cuts(self, branch: Branch, near: list[float]) -> list[Pick]:
        """The least and the most demand, and then the cuts."""
        return [self.pick(branch, x) for x in (math.inf, -math.inf, *self._rungs, *near[-NEAR:])]

    def around(self, branch: Branch, demand: float) -> tuple[Pick, Pick]:
        """The picks at two neighbouring prices, one with at least this demand and one with less."""
        least = demand * (1 - RESOLUTION)
        place = bisect_right(self._prices, -least, key=lambda x: -self.pick(branch, x).demand)
        place = min(max(place, 1), len(self._prices) - 1)
        return self.pick(branch, self._prices[place - 1]), self.pick(branch, self._prices[place])

    def split(self, branch: Branch, more: Pick, less: Pick, peak: Peak) -> Iterator[Branch]:
        """Two branches, neither of which holds the peak."""
        share = np.clip((peak.demand - less.demand) / (more.demand - less.demand or 1.0), 0, 1)
        few, many = sorted([less.served, more.served])
        disputed = np.flatnonzero(more.choice != less.choice)
        if few < many:  # by their sizes, which settles many similar users at once
            size = min(math.floor(less.served + share * (more.served - less.served)), many - 1)
        elif disputed.size:
            user = disputed.item(int(share * (len(disputed) - 0.5)))
            yield from self._by_option(branch, user, max(more.choice[user], less.choice[user]))
            return
        else:  # a rule on their number is in the way
            size = min(max(math.floor(peak.served + RESOLUTION), branch.fewest), branch.most - 1)
        if size >= branch.fewest:
            yield from (branch._replace(most=size), branch._replace(fewest=size + 1))

    def _by_option(self, branch: Branch, user: int, option: int) -> Iterator[Branch]:
        """Of users who are alike, an earlier one never has a lower option."""
        places, alike = np.arange(len(self._kind)), self._kind == self._kind[user]
        is_high = np.arange(branch.allowed.shape[1]) >= option
        for who, kept in ((places <= user, is_high), (places >= user, ~is_high)):
            yield branch._replace(allowed=branch.allowed & (kept | ~(alike & who)[:, None]))

    def learn(self, price: float) -> float:
        """The price, or a known one that is as good as equal."""
        place = bisect_left(self._prices, price)
        for known in self._prices[max(place - 1, 0) : place + 1]:
            if math.isclose(known, price, rel_tol=HAIR):
                return known
        self._tables[price] = self._options.best_at(price)
        if np.isnan(self._tables[price]).any():  # it would compare as a loss
            raise SolveError(f"The users' law gives NaN where compute costs {price:.6g}.")
        insort(self._prices, price)
        return price


class _Search:
    """One call of `Knapsack.best`. No choice outside the open branches beats `ceiling`."""

    def __init__(
        self,
        knapsack: Knapsack,
        relax: Callable[[Branch, list[Pick]], Peak | None],
        evaluate: Callable[[Pick], Leaf | None],
    ) -> None:
        self._knapsack, self._relax, self._evaluate = knapsack, relax, evaluate
        self.best: Leaf | None = None
        self.floor = self.ceiling = 0.0
        self._tried: set[bytes] = set()

    def attempt(self, pick: Pick) -> list[float]:
        """Solve a choice if it is new, and give the price that it suggests."""
        if (key := pick.choice.tobytes()) in self._tried:
            return []
        self._tried.add(key)
        if (leaf := self._evaluate(pick)) is None:
            return []
        if leaf.value > self.floor - NEWTON_STEP * abs(pick.worth) * (self.best is None):
            self.best, self.floor = leaf, max(leaf.value, 0.0)
        return [] if leaf.price is None else [self._knapsack.learn(leaf.price)]

    def examine(self, branch: Branch, near: list[float]) -> list[tuple[float, Branch, list[float]]]:
        """Add cuts until the branch is closed, or has to be split. Its parts come with a bound."""
        knapsack = self._knapsack
        for _ in range(ROUNDS):
            if not (peak := self._relax(branch, cuts := knapsack.cuts(branch, near))):
                return []
            more, less = knapsack.around(branch, peak.demand)
            noise = 2 * peak.error + NEWTON_STEP * abs(less.worth)
            if peak.bound <= self.floor + noise:
                break
            assumed, known = (min(x.cut(peak.demand) for x in xs) for xs in (cuts, (more, less)))
            if known < assumed - max((peak.bound - self.floor) / 4, noise):
                near = [*near, *(x.price for x in (more, less) if abs(x.price) < math.inf)]
                continue
            slope = (more.worth - less.worth) / (more.demand - less.demand or math.inf)
            attained = more.worth + slope * (peak.demand - more.demand)
            is_loose = known - attained > max((peak.bound - self.floor) / 4, noise)
            is_one_choice = np.array_equal(more.choice, less.choice)
            new = (
                [*self.attempt(less), *self.attempt(more)] if is_one_choice or not is_loose else []
            )
            if peak.bound <= self.floor + noise:
                break
            if is_loose and not new and slope not in (more.price, less.price):
                new = [knapsack.learn(slope)]
            if not new:
                parts = list(knapsack.split(branch, more, less, peak))
                if parts:
                    return [(peak.bound, x, near) for x in parts if _has_choices(x)]
                break
            near = [*near, *new]
        assert peak is not None
        self.ceiling = max(self.ceiling, peak.bound)
        return []


def _has_choices(branch: Branch) -> bool:
    needed, possible = ~branch.allowed[:, OUT], branch.allowed[:, 1:].any(axis=1)
    fits = needed.sum() <= branch.most and np.sum(possible) >= branch.fewest
    return bool(fits and np.all(possible | ~needed))
