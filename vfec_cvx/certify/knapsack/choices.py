"""The choices of users in a knapsack, as sets that can be bounded and split.

In general a set says which options each user may take. Where every option has a fixed size, it is
a list of the totals that can be reached, which is far shorter than the list of choices.
"""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from vfec_cvx.basics.tolerances import HAIR, RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.errors import SolveError

OUT = 0  # the first option of every user
RUNGS = 8  # the fixed prices on compute at which every set is bounded
MOST_TOTALS, MOST_CELLS = 100_000, 10_000_000  # rows of a list of totals; rows times users


class Options(Protocol):
    """Arrays with a row for each user and a column for each of its options, by rising demand."""

    allowed: Mask
    top_price: float

    def best_at(self, price: float) -> tuple[Array, Array]:
        """Each option's demand and worth where it gains the most; at ±∞, its least or most."""


class Branch(NamedTuple):
    """The choices of `fewest` to `most` users that are `allowed`: by option, or by row."""

    allowed: Any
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


class Choices:
    """All choices of some users. What it learns of them serves every later search."""

    whole: Branch

    def __init__(self, options: Options) -> None:
        self._options = options
        self._prices = list[float]()
        self.rungs = [0.0, *(options.top_price / 8.0**i for i in range(RUNGS - 1))]
        for price in (-math.inf, *self.rungs, math.inf):
            self.learn(price)

    def pick(self, branch: Branch, price: float) -> Pick:
        """The choice that gains most at a price that has been learnt."""
        raise NotImplementedError

    def lead(self, branch: Branch, pick: Pick) -> float:
        """At least how much less every other choice of the branch gains at the pick's price."""
        raise NotImplementedError

    def split(
        self, branch: Branch, more: Pick, less: Pick, demand: float, served: float
    ) -> Iterator[Branch]:
        """Smaller branches that part these picks, between which the given totals lie."""
        raise NotImplementedError

    def around(self, branch: Branch, demand: float) -> tuple[Pick, Pick]:
        """The picks at two neighbouring prices, one with at least this demand and one with less."""
        least = demand * (1 - RESOLUTION)
        place = bisect_right(self._prices, -least, key=lambda x: -self.pick(branch, x).demand)
        place = min(max(place, 1), len(self._prices) - 1)
        return self.pick(branch, self._prices[place - 1]), self.pick(branch, self._prices[place])

    def learn(self, price: float) -> float:
        """The price, or a known one that is as good as equal."""
        place = bisect_left(self._prices, price)
        for known in self._prices[max(place - 1, 0) : place + 1]:
            if math.isclose(known, price, rel_tol=HAIR):
                return known
        self._prepare(price)
        insort(self._prices, price)
        return price

    def _prepare(self, price: float) -> None:
        """Do the work that all picks at this price share."""


class ByUser(Choices):
    """A branch has a mask of the options that each user may take."""

    def __init__(self, options: Options) -> None:
        self._tables: dict[float, tuple[Array, Array]] = {}
        super().__init__(options)
        allowed = options.allowed
        self.whole = Branch(allowed, 1, int(allowed[:, 1:].any(axis=1).sum()))
        traits = np.hstack([allowed, *(x for pair in self._tables.values() for x in pair)])
        self._kind = np.unique(traits, axis=0, return_inverse=True)[1].ravel()  # equal if alike

    def pick(self, branch: Branch, price: float) -> Pick:
        """Of users who gain alike, the first are served."""
        gain = self._gains(branch, price)
        users = np.arange(len(gain))
        option = gain[:, 1:].argmax(axis=1) + 1
        claim = np.where(branch.allowed[:, OUT], gain[users, option], np.inf)
        size = min(max(np.count_nonzero(claim > 0), branch.fewest), branch.most)
        choice = np.zeros(len(gain), np.intp)
        served = np.argsort(-claim, kind="stable")[:size]
        choice[served] = option[served]
        return Pick(price, choice, *(float(x[users, choice].sum()) for x in self._tables[price]))

    def lead(self, branch: Branch, pick: Pick) -> float:
        return self._runner_up(branch, pick)[0]

    def split(
        self, branch: Branch, more: Pick, less: Pick, demand: float, served: float
    ) -> Iterator[Branch]:
        share = np.clip((demand - less.demand) / (more.demand - less.demand or 1.0), 0, 1)
        few, many = sorted([less.served, more.served])
        disputed = np.flatnonzero(more.choice != less.choice)
        if few < many:  # by their sizes, which settles many similar users at once
            size = min(math.floor(less.served + share * (more.served - less.served)), many - 1)
            parts = _by_size(branch, size)
        elif disputed.size:
            user = disputed.item(int(share * (len(disputed) - 0.5)))
            parts = self._by_option(branch, user, max(more.choice[user], less.choice[user]))
        elif branch.fewest < branch.most:  # a rule on their number may be in the way
            parts = _by_size(branch, math.floor(served + RESOLUTION))
        else:
            _, user, option = self._runner_up(branch, less if abs(less.price) < math.inf else more)
            parts = self._by_option(branch, user, max(option, less.choice[user]))
        return filter(_has_choices, parts)

    def _prepare(self, price: float) -> None:
        self._tables[price] = self._options.best_at(price)
        if np.isnan(self._tables[price]).any():  # it would compare as a loss
            raise SolveError(f"The users' law gives NaN where compute costs {price:.6g}.")

    def _gains(self, branch: Branch, price: float) -> Array:
        return np.where(branch.allowed, _gain(*self._tables[price], price), -np.inf)

    def _runner_up(self, branch: Branch, pick: Pick) -> tuple[float, int, int]:
        """The least loss from changing the pick, and a user and its new option in that change."""
        gain = self._gains(branch, pick.price)
        users = np.arange(len(pick.choice))
        loss = gain[users, pick.choice][:, None] - gain
        loss[users, pick.choice] = np.inf
        is_served = pick.choice[:, None] != OUT
        is_offer = np.arange(gain.shape[1]) != OUT

        def cheapest(among: Mask) -> tuple[float, int, int]:
            losses = np.where(among, loss, np.inf)[::-1]  # of equals, the last user's
            place, option = divmod(int(losses.argmin()), losses.shape[1])
            return losses.item(place, option), len(users) - 1 - place, option

        dropping = cheapest(is_served & ~is_offer)
        adding = cheapest(~is_served & is_offer)
        changes = [cheapest(is_served & is_offer), (dropping[0] + adding[0], *dropping[1:])]
        if pick.served > branch.fewest:
            changes.append(dropping)
        if pick.served < branch.most:
            changes.append(adding)
        return min(changes)

    def _by_option(self, branch: Branch, user: int, option: int) -> Iterator[Branch]:
        """Of users who are alike, an earlier one never has a lower option."""
        places = np.arange(len(self._kind))
        alike = self._kind == self._kind[user]
        is_high = np.arange(branch.allowed.shape[1]) >= option
        for who, kept in ((places <= user, is_high), (places >= user, ~is_high)):
            yield branch._replace(allowed=branch.allowed & (kept | ~(alike & who)[:, None]))


class _Totals(NamedTuple):
    """Rows by rising demand, each with the choice that is worth most for it."""

    demand: Array
    worth: Array
    served: Index
    choice: Any


class ByTotal(Choices):
    """A branch has the numbers of its rows in a list of totals."""

    def __init__(self, options: Options, totals: _Totals, counts_users: bool) -> None:
        super().__init__(options)
        self._totals = totals
        self._counts_users = counts_users
        self.whole = self._branch(np.flatnonzero(totals.served))

    def pick(self, branch: Branch, price: float) -> Pick:
        row = branch.allowed[self._gains(branch, price).argmax()]
        demand, worth, _, choice = (column[row] for column in self._totals)
        return Pick(price, choice.astype(np.intp), float(demand), float(worth))

    def lead(self, branch: Branch, pick: Pick) -> float:
        second, first = np.partition(np.append(self._gains(branch, pick.price), -np.inf), -2)[-2:]
        return float(first - second)

    def split(
        self, branch: Branch, more: Pick, less: Pick, demand: float, served: float
    ) -> Iterator[Branch]:
        rows = branch.allowed
        if self._counts_users and branch.fewest < branch.most:
            size = min(max(math.floor(served + RESOLUTION), branch.fewest), branch.most - 1)
            is_first = self._totals.served[rows] <= size
        else:
            count = int(np.sum(self._totals.demand[rows] <= demand * (1 + RESOLUTION)))
            is_first = np.arange(len(rows)) < min(max(count, 1), len(rows) - 1)
        return (self._branch(part) for part in (rows[is_first], rows[~is_first]) if part.size)

    def _branch(self, rows: Index) -> Branch:
        served = self._totals.served[rows] if rows.size else np.zeros(1, int)
        return Branch(rows, int(served.min()), int(served.max()))

    def _gains(self, branch: Branch, price: float) -> Array:
        return _gain(self._totals.demand[branch.allowed], self._totals.worth[branch.allowed], price)


def choices_of(options: Options, counts_users: bool, less_is_better: bool) -> Choices:
    """By their totals if those are few enough, and otherwise user by user.

    The two flags say whether the number of users matters, and whether demand is only a cost.
    """
    demand, worth = options.best_at(math.inf)
    most, _ = options.best_at(-math.inf)
    if np.array_equal(demand[options.allowed], most[options.allowed]):
        totals = _reachable(options.allowed, demand, worth, counts_users, less_is_better)
        if totals:
            return ByTotal(options, totals, counts_users)
    return ByUser(options)


def _reachable(
    allowed: Mask, demands: Array, worths: Array, counts_users: bool, less_is_better: bool
) -> _Totals | None:
    """Dynamic programming: the users join one by one, and of equal totals the best is kept."""
    unit = ROUND_OFF * demands.max(axis=1, initial=0.0, where=allowed).sum() or 1.0
    demand = np.zeros(1)
    worth = np.zeros(1)
    served = np.zeros(1, np.intp)
    steps = []
    for user, options in enumerate(map(np.flatnonzero, allowed)):
        before = np.tile(np.arange(len(demand)), len(options))
        option = np.repeat(options, len(demand))
        demand = demand[before] + demands[user, option]
        worth = worth[before] + worths[user, option]
        served = served[before] + (option != OUT)

        keys = np.array([served if counts_users else served > 0, np.round(demand / unit)])
        order = np.lexsort((-worth, *keys))
        kept = order[np.append(True, np.diff(keys[:, order]).any(axis=0))]
        if less_is_better and not counts_users:
            kept = kept[worth[kept] >= np.maximum.accumulate(worth[kept])]
        if len(kept) > min(MOST_TOTALS, MOST_CELLS // len(allowed)):
            return None
        demand = demand[kept]
        worth = worth[kept]
        served = served[kept]
        steps.append((before[kept].astype(np.int32), option[kept].astype(np.int8)))

    choice = np.zeros((len(demand), len(allowed)), np.int8)
    rows = np.arange(len(demand))
    for user, (before, option) in reversed(list(enumerate(steps))):
        choice[:, user] = option[rows]
        rows = before[rows]
    return _Totals(demand, worth, served, choice)


def _gain(demand: Array, worth: Array, price: float) -> Array:
    return -np.sign(price) * demand if abs(price) == math.inf else worth - price * demand


def _by_size(branch: Branch, size: int) -> Iterator[Branch]:
    size = min(max(size, branch.fewest), branch.most - 1)
    yield from (branch._replace(most=size), branch._replace(fewest=size + 1))


def _has_choices(branch: Branch) -> bool:
    needed = ~branch.allowed[:, OUT]
    possible = branch.allowed[:, 1:].any(axis=1)
    fits = needed.sum() <= branch.most and np.sum(possible) >= branch.fewest
    return bool(fits and np.all(possible | ~needed))
