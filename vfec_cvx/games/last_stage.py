"""The last stage's answers to the earlier choices, as many as its conditions lead to.

All of this is a guess. An answer counts only once `regret` has judged it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np
import sympy as sp

from vfec_cvx.basics.tolerances import (
    NEWTON_STEP,
    RESOLUTION,
    ROUND_OFF,
)
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.games.compiled import Compiled, slots_of
from vfec_cvx.games.conditions import Conditions, is_near
from vfec_cvx.games.form import Form
from vfec_cvx.games.ranges import rooms

MOST_SWITCHES, MOST_STARTS, MOST_KEPT = 4, 8, 2000


class LastStage:
    """Gives each equilibrium that it knows how to reach. `learn` teaches it further ones."""

    def __init__(self, form: Form, tick: Callable[[], None]) -> None:
        """`tick` is called before each solve."""
        self.form, self.conditions, self.tick = form, Conditions(form), tick
        self.players, self.choices = form.stages[-1], self.conditions.choices
        self._starts: list[Array] = []
        self._last: list[Array] = []  # the latest solution, to start from
        own = [x for player in self.players for x in player.own]
        is_curved = all(form.algebra.moves(form.conditions[x], [x]) for x in own)
        self.has_ties = not is_curved  # as far as is known
        self._random = np.random.default_rng(0)
        seen = set().union(*(formula.free_symbols for formula in form.conditions.values()))
        self._seen = slots_of(seen - form.conditions.keys())
        self._replies = lru_cache(MOST_KEPT)(self._new_replies)

    def replies(self, point: Array) -> list[Array]:
        """The point, with each equilibrium in turn. Only what the players see decides these."""
        self._asked = point
        return [self._with(point, x) for x in self._replies(point[self._seen].tobytes())]

    def near(self, point: Array) -> list[Array]:
        """The same, with a solution near the point's own guess too."""
        self._last, self._asked = [point], point
        return [self._with(point, x) for x in self._new_replies(b"")]

    @property
    def starts(self) -> int:
        """How many it has learned."""
        return len(self._starts)

    def learn(self, *points: Array) -> None:
        """Start from these points too from now on, as far as there is room for them."""
        if self.starts < MOST_STARTS:
            self._starts += points
            self._replies.cache_clear()

    def explore(self, point: Array) -> list[Array]:
        """The replies, and other solutions from far away. It learns those that lie apart.

        Where the point halfway to a known one is a solution too, a player is indifferent.
        """
        known = [*self.replies(point), *self._solutions(point, self._starts)]
        known = self.conditions.distinct(known)
        found = self.conditions.distinct([*known, *self._solutions(point, self._guesses(point))])
        for new in found[len(known) :]:
            halfway = (self.form.completed(new / 2 + x / 2) for x in known)
            if any(map(self.conditions.hold_at, halfway)):
                self.has_ties = True
            else:
                self.learn(*([] if self._starts else known[:1]), new)
            known.append(new)
        return found

    def _solutions(self, point: Array, starts: Iterable[Array]) -> Iterator[Array]:
        for start in starts:
            self.tick()
            found = self.conditions.solved(self._with(point, start[self.conditions.slots]))
            if found is not None:
                yield found

    def _new_replies(self, _: bytes) -> list[Array]:
        point = self._asked
        found = list(self._solutions(point, [*self._last, *self._starts]))
        if self._starts or not found:
            guesses = islice(self._guesses(point), 1 if found else 2)
            found += islice(self._solutions(point, guesses), 1)
        if self._divisors:
            starts = (self.conditions.cold_start(point, x) for x in (self._divisors, ()))
            found += self._solutions(point, starts)
        found = self.conditions.distinct(found)
        if self._starts or self._divisors:
            others = [*found, *self._starts]
            found = self.conditions.distinct([y for x in found for y in self._settled(x, others)])
        self._last = found[:1] or self._last
        return [x[self.conditions.slots] for x in found]

    def _with(self, point: Array, unknowns: Array) -> Array:
        point = point.copy()
        point[self.conditions.slots] = unknowns
        return self.form.completed(point)

    def _guesses(self, point: Array) -> Iterator[Array]:
        """The cold start, then points at random, then the two corners."""
        yield (cold := self.conditions.cold_start(point))
        slots, reach = self.choices, 10 * self.form.units(cold)[self.choices]
        low = np.maximum(self.form.low[slots], cold[slots] - reach)
        high = np.minimum(self.form.high[slots], cold[slots] + reach)
        for share in (*self._random.random((3, len(slots))), 0.0, 1.0):
            guess = cold.copy()
            guess[slots] = low + share * (high - low)
            yield guess

    def _settled(self, point: Array, others: Sequence[Array]) -> Iterator[Array]:
        """Let each player switch to what it does at another point, if that is better for it."""
        for _ in range(MOST_SWITCHES):
            best, least = point.copy(), self._payoffs(point, point)
            slopes = np.zeros(len(point))
            slopes[self.conditions.slots] = self.conditions.formulas.gross(
                self.conditions.at(point)[0]
            )
            least += ROUND_OFF * np.abs(least)
            for other in others:
                payoffs, noise = (
                    self._payoffs(point, other),
                    NEWTON_STEP * slopes * abs(other - point),
                )
                for i in np.flatnonzero(payoffs > least):
                    if payoffs[i] > least[i] + noise[slots := self.players[i].slots].sum():
                        best[slots], least[i] = other[slots], payoffs[i]
            if is_near(best, point, self.choices):
                yield point
                return
            if not (again := list(self._solutions(point, [best]))):
                return
            point = again[0]

    def _payoffs(self, point: Array, other: Array) -> Array:
        """What each player gets if it alone does as at the other point; −∞ if it may not."""
        count, (formulas, owner) = len(self.players), self._problems
        points = np.repeat(point[:, None], count, axis=1)
        for i, player in enumerate(self.players):
            points[player.slots, i] = other[player.slots]
        points = self.form.completed(points)
        own = np.arange(len(owner)), owner
        values, sizes = formulas.values(points)[own], formulas.gross(points)[own]
        breaks = np.bincount(owner[count:], ~(values >= -RESOLUTION * sizes)[count:], count)
        return np.where(breaks, -np.inf, values[:count])

    @cached_property
    def _divisors(self) -> set[int]:
        """The slots of the choices by which a player of several divides, as in share / bandwidth.

        Its conditions hold where both are 0, whether or not that is best.
        """
        found = set()
        for player in (x for x in self.players if len(x.own) > 1):
            utility = self.form.algebra.opened(player.utility, player.own, set())
            bases = {x.base for x in utility.atoms(sp.Pow) if x.exp.is_negative}
            found.update(slots_of(bases.intersection(player.own)).tolist())
        return found

    @cached_property
    def _problems(self) -> tuple[Compiled, Index]:
        """The utilities and then the rooms, each with its player."""
        pairs = [(player.utility, i) for i, player in enumerate(self.players)]
        for i, player in enumerate(self.players):
            pairs += [(room, i) for room in rooms(self.form.rows_of(player))]
        formulas, owner = zip(*pairs, strict=True)
        return Compiled(formulas), np.array(owner)
