"""The last stage's answer to the earlier choices, from its first-order conditions.

All of this is a guess. An answer counts only once `regret` has judged it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import numpy as np
from scipy import optimize

from vfec_cvx.basics.tolerances import (
    HAIR,
    LAST_DIGITS,
    NEWTON_STEP,
    RESOLUTION,
    ROUND_OFF,
    STRATEGY,
)
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.games.compiled import Compiled, slots_of
from vfec_cvx.games.form import Form
from vfec_cvx.games.line import ladder
from vfec_cvx.games.ranges import rooms

DENSE = 150  # with more unknowns, the Jacobian is kept sparse
MOST_STEPS, MOST_RESCALINGS, MOST_SWITCHES, MOST_STARTS, MOST_KEPT = 100, 4, 4, 8, 2000
PATIENCE = 8  # steps without progress
HUGE = 1e60


class Conditions:
    """A complementarity problem: each of the `slots` has a formula, as in `Form`."""

    def __init__(self, form: Form) -> None:
        self.form, self.slots = form, slots_of(form.conditions)
        self.formulas = Compiled(list(form.conditions.values()), list(form.conditions))
        self.choices = form.following
        self.low, self.high = form.low[self.slots], form.high[self.slots]

    def solved(self, point: Array) -> Array | None:
        """A solution near the point, by SciPy's least squares, in units that fit it."""
        for attempt in range(MOST_RESCALINGS + 1):
            residual = _Residual(self, point)
            if residual.miss <= (NEWTON_STEP if attempt else HAIR):
                return point
            if attempt == MOST_RESCALINGS or not np.isfinite(residual.miss):
                break
            before, point = point, residual.reduced()
            if residual.miss > STRATEGY and (attempt or is_near(before, point, self.choices, 0.9)):
                break  # other units would hardly help
        return None

    def at(self, point: Array, formulas: Compiled | None = None) -> tuple[Array, Array, Array]:
        """The formulas and their slopes, at the point or, if they have no value there, beside it."""
        formulas = formulas or self.formulas
        values, entries = formulas.values(point), formulas.entries(point)
        if not np.isfinite(values.sum() + entries.sum()):
            point = self.form.inside(point)
            values, entries = formulas.values(point), formulas.entries(point)
        return point, values, entries

    def scales(self, point: Array, entries: Array) -> tuple[Array, Array]:
        """The size of each formula's terms, and the least move of each unknown that matches one.

        That move is infinite for an unknown that enters no formula.
        """
        row, column, slopes = self.formulas.entry_row, self.formulas.entry_column, np.abs(entries)
        usual, count = self.form.units(point)[self.slots], len(self.slots)
        sizes = self.formulas.gross(point)
        sizes += np.bincount(row, slopes * np.abs(point[self.slots])[column], count)
        sizes = np.where(sizes > 0, sizes, np.bincount(row, slopes * usual[column], count))
        sizes[sizes == 0] = 1.0
        moves = np.full(count, np.inf)
        np.fmin.at(moves, column, sizes[row] / slopes)
        return sizes, moves

    def units(self, point: Array, moves: Array | None = None) -> Array:
        """For the unknowns: those `moves`, within what their ranges and their values allow."""
        if moves is None:
            moves = self.scales(*self.at(point)[::2])[1]
        usual = self.form.units(point)[self.slots]
        is_choice = self.slots < self.form.size
        units = np.minimum(moves, np.where(is_choice, len(usual) * usual, self.high - self.low))
        return np.where((units > 0) & (units < np.inf), units, usual)

    def all_units(self, point: Array) -> Array:
        """Those of `Form`, with one for each multiplier that makes it matter."""
        units, is_multiplier = (
            self.form.units(point),
            np.isin(self.slots, slots_of(self.form.multipliers)),
        )
        units[self.slots[is_multiplier]] = self.units(point)[is_multiplier]
        return units

    def distinct(self, points: Sequence[Array]) -> list[Array]:
        """The first of each set whose choices are alike, or too near 0 to tell apart."""
        kept: list[Array] = []
        for point in points:
            if any(is_near(point, other, self.choices) for other in kept):
                continue
            noise = np.zeros(len(point))
            if kept:
                noise[self.slots] = np.nan_to_num(self.scales(*self.at(point)[::2])[1], posinf=0.0)
            if not any((abs(point - x) <= RESOLUTION * noise)[self.choices].all() for x in kept):
                kept.append(point)
        return kept

    def cold_start(self, point: Array) -> Array:
        """Raise all the entries of a variable in step, and stop each where it no longer gains."""
        form, point = self.form, point.copy()
        multipliers, others = slots_of(form.multipliers), self.slots[self.slots >= form.size]
        point[others] = form.data[others]
        point[self.choices] = form.point({})[self.choices]
        blocks = [x for x in form.places.values() if x[0] in self.choices]
        rows = np.zeros(len(point), np.intp)
        rows[self.slots] = np.arange(len(self.slots))
        for block in blocks * min(len(blocks), 2):
            rungs = ladder(form.low[block].min(), form.high[block].max(), 9, 2)
            points = np.repeat(point[:, None], len(rungs), axis=1)
            points[block] = np.clip(rungs, form.low[block, None], form.high[block, None])
            points = form.completed(points)
            for slots, weigh in (
                (slots_of(form.kink_slopes.values()), lambda x: x > 0),
                (multipliers, lambda x: np.maximum(HUGE * x, form.low[multipliers, None])),
            ):
                points[slots] = weigh(self.formulas.values(points)[rows[slots]])
            slopes = self.formulas.values(points)[rows[block]]
            is_past = np.logical_or.accumulate(slopes < 0, axis=1)
            last = np.where(~is_past & (slopes > 0), np.arange(len(rungs)), 0).max(axis=1)
            point[block] = points[block, last]
        return form.completed(point)


class _Residual:
    """Fischer and Burmeister's function of a step from a point, which is 0 just at a solution."""

    def __init__(self, conditions: Conditions, point: Array) -> None:
        self._conditions, self._point, self._start = conditions, point, point[conditions.slots]
        near, values, entries = conditions.at(point)
        self._sizes, moves = conditions.scales(near, entries)
        self._units = conditions.units(near, moves)
        self._room = (
            np.minimum((self._start - conditions.low) / self._units, HUGE),
            np.minimum((conditions.high - self._start) / self._units, HUGE),
        )
        self.miss, self._best = np.inf, np.zeros(len(self._start))
        self._norm, self._idle = np.inf, 0  # the last real progress, and the steps since
        self._take(self._best, values, entries)

    def reduced(self) -> Array:
        """The point with the least residual that is found, without round-off beside a bound."""
        conditions, count = self._conditions, len(self._start)
        functions = self._values, self._best, self._jacobian
        limits: Any = {"xtol": LAST_DIGITS, "ftol": LAST_DIGITS, "gtol": LAST_DIGITS}
        with suppress(StopIteration, np.linalg.LinAlgError):
            if count <= DENSE:
                optimize.leastsq(
                    *functions[:2], Dfun=functions[2], full_output=True, maxfev=MOST_STEPS, **limits
                )
            else:
                inner = {"atol": HAIR, "btol": HAIR}
                optimize.least_squares(
                    *functions, x_scale="jac", tr_options=inner, max_nfev=MOST_STEPS, **limits
                )
        return conditions.form.snapped(self._moved(self._best), conditions.slots, self._units)

    def _moved(self, step: Array) -> Array:
        conditions, point = self._conditions, self._point.copy()
        moved = self._start + self._units * step
        point[conditions.slots] = np.minimum(np.maximum(moved, conditions.low), conditions.high)
        return point

    def _values(self, step: Array) -> Array:
        if step.tobytes() != self._step.tobytes():
            self._take(step.copy(), *self._conditions.at(self._moved(step))[1:])
        if self.miss <= HAIR or self._idle > PATIENCE:
            raise StopIteration
        return self._residual

    def _take(self, step: Array, values: Array, entries: Array) -> None:
        above, below = self._room[0] + step, self._room[1] - step
        inner, by_below, by_value = _least(below, values / self._sizes)
        residual, by_above, by_inner = _least(above, -inner)
        self._step, self._own_slopes = step, by_above + by_inner * by_below
        formulas, is_inside = self._conditions.formulas, (above >= 0) & (below >= 0)
        self._entries = entries * (-by_inner * by_value / self._sizes)[formulas.entry_row]
        self._entries *= (self._units * is_inside)[formulas.entry_column]
        miss = np.abs(residual).max() + 0 * self._entries.sum()  # NaN if either has one
        self._residual = residual if np.isfinite(miss) else np.full(len(step), HUGE)
        self._idle += 1
        if (norm := np.linalg.norm(self._residual)) < 0.9 * self._norm:
            self._norm, self._idle = norm, 0
        if miss < self.miss:
            self.miss, self._best = miss, step

    def _jacobian(self, step: Array) -> Any:
        self._values(step)
        return self._conditions.formulas.matrix(self._entries, self._own_slopes, len(step) > DENSE)


def _least(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """a + b − √(a² + b²), which has the sign of the lesser; and its two derivatives."""
    length, total = np.hypot(a, b) + 1e-300, a + b
    value = np.where(total > 0, 2 * a * b / (total + length), total - length)
    return value, 1 - a / length, 1 - b / length


class LastStage:
    """Gives each equilibrium that it knows how to reach. `learn` teaches it further ones."""

    def __init__(self, form: Form, tick: Callable[[], None]) -> None:
        """`tick` is called before each solve."""
        self.form, self.conditions, self.tick = form, Conditions(form), tick
        self.players, self.choices = form.stages[-1], self.conditions.choices
        self._starts: list[Array] = []
        self._last: list[Array] = []  # the latest solution, to start from
        self.has_ties = False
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
            if any(_Residual(self.conditions, x).miss <= RESOLUTION for x in halfway):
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
        found = self.conditions.distinct(found)
        if self._starts:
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
    def _problems(self) -> tuple[Compiled, Index]:
        """The utilities and then the rooms, each with its player."""
        pairs = [(player.utility, i) for i, player in enumerate(self.players)]
        for i, player in enumerate(self.players):
            pairs += [(room, i) for room in rooms(self.form.rows_of(player))]
        formulas, owner = zip(*pairs, strict=True)
        return Compiled(formulas), np.array(owner)


def is_near(first: Array, second: Array, slots: Index, tolerance: float = STRATEGY) -> bool:
    """Whether two points have all but the same values in these slots."""
    a, b = first[slots], second[slots]
    sizes = np.maximum(np.abs(a), np.abs(b))
    return bool((np.abs(a - b) <= tolerance * np.maximum(sizes, STRATEGY * sizes.max())).all())
