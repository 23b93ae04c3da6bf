"""The last stage's first-order conditions, solved by SciPy from a given start."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from vfec_cvx.basics.tolerances import (
    HAIR,
    LAST_DIGITS,
    NEWTON_STEP,
    RECHECK,
    RESOLUTION,
    STRATEGY,
)
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.games.compiled import Compiled, slots_of
from vfec_cvx.games.form import Form
from vfec_cvx.games.line import ladder

DENSE = 150  # with more unknowns, the Jacobian is kept sparse
MOST_STEPS, MOST_RESCALINGS = 100, 4
PATIENCE = 8  # steps without progress
HUGE = 1e60


class Conditions:
    """A complementarity problem: each of the `slots` has a formula, as in `Form`."""

    def __init__(self, form: Form) -> None:
        self.form, self.slots = form, slots_of(form.conditions)
        self.formulas = Compiled(list(form.conditions.values()), list(form.conditions))
        self.choices = form.following
        self.low, self.high = form.low[self.slots], form.high[self.slots]
        self._is_constraint = np.isin(self.slots, slots_of(form.multipliers))

    def solved(self, point: Array) -> Array | None:
        """A solution near the point, by SciPy's least squares, in units that fit it."""
        for attempt in range(MOST_RESCALINGS + 1):
            residual = _Residual(self, point)
            if residual.miss <= (NEWTON_STEP if attempt else HAIR):
                return None if self._is_at_pole(point) else residual.cleaned()
            if attempt == MOST_RESCALINGS or not np.isfinite(residual.miss):
                break
            before, point = point, residual.reduced()
            if residual.miss > STRATEGY and (attempt or is_near(before, point, self.choices, 0.9)):
                break  # other units would hardly help
        return None

    def hold_at(self, point: Array) -> bool:
        """Whether it is a solution."""
        return _Residual(self, point).miss <= RESOLUTION and not self._is_at_pole(point)

    def _is_at_pole(self, point: Array) -> bool:
        """At a pole a constraint is so steep that any breach of it looks like round-off."""
        if not self._is_constraint.any():
            return False
        breaches = np.where(self._is_constraint, self.formulas.values(point), 0.0)
        sizes = np.nan_to_num([self.formulas.gross(point), self._usual_sizes], posinf=0.0)
        return not np.all(breaches <= RECHECK * sizes.max(axis=0))

    @cached_property
    def _usual_sizes(self) -> Array:
        """Those of the formulas in the middle of the bounds."""
        return self.scales(*self.at(self.form.point({}))[::2])[0]

    def at(self, point: Array, formulas: Compiled | None = None) -> tuple[Array, Array, Array]:
        """The formulas and their slopes at the point; or beside it, if they have none there."""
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
        units = self.form.units(point)
        beside = point.copy()  # at a flat optimum the slopes' terms may all vanish
        beside[self.choices] += 0.1 * units[self.choices]
        beside = self.form.snapped(beside, self.choices, 0 * self.choices)
        found = np.maximum(self.units(point), STRATEGY * self.units(beside))
        units[self.slots[self._is_constraint]] = found[self._is_constraint]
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

    def cold_start(self, point: Array, first: Collection[int] = ()) -> Array:
        """Raise all the entries of a variable in step, and stop each where it no longer gains.

        The variables with one of the slots `first` go before the others.
        """
        form, point = self.form, point.copy()
        multipliers, others = slots_of(form.multipliers), self.slots[self.slots >= form.size]
        kinks = slots_of(form.kink_slopes.values())
        point[others] = form.data[others]
        point[self.choices] = form.point({})[self.choices]
        blocks = [x for x in form.places.values() if x[0] in self.choices]
        blocks.sort(key=lambda block: block[0] not in first)
        rows = np.zeros(len(point), np.intp)
        rows[self.slots] = np.arange(len(self.slots))
        for block in blocks * min(len(blocks), 2):
            rungs = ladder(form.low[block].min(), form.high[block].max(), 9, 2)
            points = np.repeat(point[:, None], len(rungs), axis=1)
            points[block] = np.clip(rungs, form.low[block, None], form.high[block, None])
            points = form.completed(points)
            points[kinks] = self.formulas.values(points)[rows[kinks]] > 0
            breaches = self.formulas.values(points)[rows[multipliers]]  # these outweigh any gain
            points[multipliers] = np.maximum(HUGE * breaches, form.low[multipliers, None])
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
        self._sizes, self._moves = conditions.scales(near, entries)
        self._units = conditions.units(near, self._moves)
        self._room = (
            np.minimum((self._start - conditions.low) / self._units, HUGE),
            np.minimum((conditions.high - self._start) / self._units, HUGE),
        )
        self.miss, self._best = np.inf, np.zeros(len(self._start))
        self._norm, self._idle = np.inf, 0  # the last real progress, and the steps since
        self._take(self._best, values, entries)

    def cleaned(self) -> Array:
        """The point, with 0 in place of what moves no formula, if that is a solution too."""
        conditions, moves = self._conditions, np.nan_to_num(self._moves, posinf=0.0)
        if not np.any((self._start != 0) & (abs(self._start) < HAIR * moves)):
            return self._point
        plain = conditions.form.snapped(self._point, conditions.slots, moves, HAIR)
        return plain if _Residual(conditions, plain).miss <= NEWTON_STEP else self._point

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
        if (norm := float(np.linalg.norm(self._residual))) < 0.9 * self._norm:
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


def is_near(first: Array, second: Array, slots: Index, tolerance: float = STRATEGY) -> bool:
    """Whether two points have all but the same values in these slots."""
    a, b = first[slots], second[slots]
    sizes = np.maximum(np.abs(a), np.abs(b))
    return bool((np.abs(a - b) <= tolerance * np.maximum(sizes, STRATEGY * sizes.max())).all())
