"""Newton's method on the optimality conditions, from a solver's answer down to round-off.

A solver finds an optimal value to about 1e-9, but the point that attains it only to about 1e-4.
The RSU's utility is linear in the server's order, so a certificate needs the point itself. An
answer is *polished* once it is feasible and stationary to round-off, with multipliers of the right
sign. In a convex problem that proves it optimal, whatever the solver said.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from vfec_cvx.basics.tolerances import EPSILON, HAIR, ROUGH_BINDING, ROUND_OFF, SMALL_TERM
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.convex.rescale import Scaled, positive_columns
from vfec_cvx.convex.table import OBJECTIVE, ONE, Table, collect

STEPS = 30
DENSE = 120  # a Newton system with more unknowns is solved as a sparse one
DAMPING = HAIR  # keeps the system solvable where the optimum or its multipliers are not unique
CREEPING = (2, 100)  # by such factors a residual falls in each step, if slowly but surely


class Points(NamedTuple):
    """For each instance: the columns, the rows' multipliers and values, and the largest residual.

    `error` bounds what the residuals and round-off can add to the objective. `hidden_gain` is the
    part of it from columns that are not at their best, though they cost too little for it to show.
    """

    x: Array
    duals: Any
    rows: Array
    residual: Array
    error: Array
    hidden_gain: Array

    @property
    def is_polished(self) -> Mask:
        """Which instances meet their conditions to round-off."""
        return self.residual <= ROUND_OFF


def polished(table: Table, scaled: Scaled, x: Array, duals: Array | None) -> Points:
    """The optimum near each of the points `x`, as far as it is found."""
    return _Newton(table, optimise=True).run(scaled, x, duals)


def nearest_feasible(table: Table, scaled: Scaled, x: Array) -> Points:
    """For a problem too awkward to polish: `x`, moved just enough to meet every constraint."""
    return _Newton(table, optimise=False).run(scaled, x, np.zeros((len(x), table.height)))


class _Newton:
    """An active-set method. The curves' columns follow the others, and are no unknowns."""

    def __init__(self, table: Table, optimise: bool) -> None:
        self.table, self.optimise = table, optimise
        curves = table.curves
        curve_of = np.full(table.width, -1)
        curve_of[curves.value] = np.arange(len(curves.value))
        self.free = np.flatnonzero(curve_of < 0)[1:]
        # By the chain rule, a term with a curve gives the Jacobian two entries.
        self.plain = np.flatnonzero(np.isin(table.column, self.free))
        self.curved = np.flatnonzero(curve_of[table.column] >= 0)
        self.curve = curve_of[table.column[self.curved]]
        self.row = table.row[np.concatenate([self.plain, self.curved, self.curved])]
        self.column = np.concatenate(
            [table.column[self.plain], curves.top[self.curve], curves.bottom[self.curve]]
        )
        is_bound = (np.bincount(table.row) == 2)[table.row[self.plain]]
        self.bounds = self.plain[is_bound & (table.row[self.plain] != OBJECTIVE)]

    def run(self, scaled: Scaled, x: Array, first_duals: Array | None) -> Points:
        """Step until each instance is polished, or is given up."""
        table, count = self.table, len(x)
        x = np.clip(x, scaled.low, scaled.high)
        positive = positive_columns(table)
        x[:, positive] = np.where(x > 0, x, np.minimum(ROUND_OFF, scaled.high))[:, positive]
        rows = table.by_row(scaled.coefficients * self._filled(scaled, x)[:, table.column])
        duals = (
            np.where(rows < ROUGH_BINDING, SMALL_TERM, 0.0) if first_duals is None else first_duals
        )
        active = ((duals > rows + EPSILON) | table.is_equality) & scaled.present
        active[:, OBJECTIVE] = False
        duals = np.where(active, duals, 0.0)
        duals[:, OBJECTIVE] = self.optimise

        best = Points(x.copy(), duals.copy(), rows, *np.full((3, count), np.inf))
        todo = np.arange(count)
        for _ in range(STEPS):
            points, system = self._linearised(scaled, x, duals, active)
            # The damping slows a column that hardly moves the objective. It goes on while it gains.
            fall = best.residual[todo] / points.residual
            creeps = (fall > CREEPING[0]) & (fall < CREEPING[1])
            settled = ((points.residual <= 4 * EPSILON) | best.is_polished[todo]) & ~creeps
            better = points.residual < best.residual[todo]
            for kept, new in zip(best, points, strict=True):
                kept[todo[better]] = new[better]
            going = ~settled & np.isfinite(points.residual)
            if not going.any():
                break
            if not going.all():
                todo, scaled, active = todo[going], scaled.take(going), active[going]
                points = Points._make(array[going] for array in points)
                system = tuple(array[going] for array in system)
            try:
                x, duals, active = self._step(scaled, points, active, *system)
            except (np.linalg.LinAlgError, RuntimeError):  # it is singular
                break
        return best

    def _filled(self, scaled: Scaled, x: Array) -> Array:
        curves = self.table.curves
        x = curves.at(x)
        x[:, curves.value] += scaled.tilt * x[:, curves.top]
        return x

    def _linearised(
        self, scaled: Scaled, x: Array, duals: Array, active: Mask
    ) -> tuple[Points, tuple[Any, ...]]:
        """How far the points are from optimal, and the derivatives for the next step."""
        table, curves, a = self.table, self.table.curves, scaled.coefficients
        x = self._filled(scaled, x)
        terms = np.where(a == 0, 0.0, a * x[:, table.column])
        rows, row_size = table.by_row(terms), table.by_row(np.abs(terms))
        breach = np.where(active, np.abs(rows), np.maximum(-rows, 0.0))
        breach[:, OBJECTIVE] = 0.0
        residual = (breach / (row_size + SMALL_TERM)).max(axis=1)

        by_top, by_bottom, bend = (_finite(slope) for slope in curves.slopes(x))
        curved = a[:, self.curved]
        slopes = [curved * slope[:, self.curve] for slope in (by_top + scaled.tilt, by_bottom)]
        jacobian = np.hstack([a[:, self.plain], *slopes]) * (self.column != ONE)
        pull = jacobian * duals[:, self.row]
        gradient = collect(pull, self.column, table.width)
        weight = collect(curved * duals[:, table.row[self.curved]], self.curve, len(curves.value))
        # Near zero such a column's curve is too steep for a straight step, and never reaches it.
        singular = (np.abs(weight) > 0) & (curves.exponent < 2) & (scaled.low[:, curves.top] >= 0)
        arguments = np.append(curves.top, curves.bottom)
        steep = collect(np.hstack([singular, weight != 0]) * 1.0, arguments, table.width) > 0
        steep &= scaled.high > 0

        gain = np.abs(gradient) * np.where(steep & (gradient < 0), x, np.maximum(np.abs(x), 1.0))
        pull_size = collect(np.abs(pull), self.column, table.width) * np.maximum(np.abs(x), 1.0)
        hidden_gain = np.maximum(gain - ROUND_OFF * pull_size, 0.0).sum(axis=1)
        if self.optimise:
            residual = np.maximum(residual, (gain / (pull_size + SMALL_TERM)).max(axis=1))
            wrong = (steep & (x <= 0)).any(axis=1) | (weight * curves.sense > ROUND_OFF).any(axis=1)
            residual = np.where(wrong, np.maximum(residual, 1.0), residual)
        error = gain.sum(axis=1) + (np.abs(duals) * (breach + EPSILON * row_size)).sum(axis=1)
        # A column may be tiny in its rows and yet costly, so that only its range shows a breach.
        outside = np.abs(x - np.clip(x, scaled.low, scaled.high))
        residual = np.maximum(residual, (outside / (np.abs(x) + 1)).max(axis=1))
        residual = np.where(np.isnan(residual), np.inf, residual)
        points = Points(x, duals, rows, residual, error, hidden_gain)
        return points, (jacobian, gradient, weight * bend, steep)

    def _step(
        self,
        scaled: Scaled,
        points: Points,
        active: Mask,
        jacobian: Array,
        gradient: Array,
        bend: Array,
        steep: Mask,
    ) -> tuple[Array, Array, Mask]:
        """One Newton step, cut short where a row starts or ceases to bind."""
        table, (x, duals, rows, *_) = self.table, points
        ignored = np.zeros_like(active)  # a steep column's bound at zero
        bound_rows = table.row[self.bounds]
        ignored[:, bound_rows] = steep[:, table.column[self.bounds]]
        ignored &= (scaled.coefficients[:, : table.height] == 0) & ~table.is_equality
        ignored |= ~scaled.present
        ignored[:, OBJECTIVE] = True
        active = (active | (rows < -EPSILON)) & ~ignored
        move, change = self._direction(x, rows, active, jacobian, gradient, bend)

        rise = collect(jacobian * move[:, self.column], self.row, table.height)
        blocks = ~active & ~ignored & (rows + rise < -EPSILON)
        releases = active & ~table.is_equality & (duals + change < 0) & self.optimise
        reach = np.where(blocks, rows / -rise, np.where(releases, duals / -change, np.inf))
        length = np.clip(reach.min(axis=1, keepdims=True), 0.0, 1.0)
        active = active ^ (reach <= length)
        move, duals = length * move, np.where(active, duals + length * change, 0.0)
        duals[:, OBJECTIVE] = 1.0
        x = np.where(
            steep & (move < -x / 2), x / 2 * np.exp(np.maximum(2 * move / x + 1, -20)), x + move
        )
        x = np.where(
            steep & (x <= 0), ROUND_OFF, np.where(scaled.high == scaled.low, scaled.low, x)
        )
        return x, duals * self.optimise, active

    def _direction(
        self, x: Array, rows: Array, active: Mask, jacobian: Array, gradient: Array, bend: Array
    ) -> tuple[Array, Array]:
        """Solve the linearised conditions for the change of the columns and the multipliers."""
        table, curves, count, n = self.table, self.table.curves, len(x), len(self.free)
        size = n + int(active.sum(axis=1).max()) + 1  # whatever is left out goes to the last place
        column_place = np.full(table.width, size - 1)
        column_place[self.free] = np.arange(n)
        row_place = np.where(active, n - 1 + active.cumsum(axis=1), size - 1)

        top, bottom = column_place[curves.top], column_place[curves.bottom]
        ratio = _finite(x[:, curves.top] / x[:, curves.bottom])
        hessian = np.hstack([bend, -bend * ratio, -bend * ratio, bend * ratio**2])
        border = row_place[:, self.row], column_place[self.column]
        diagonal = np.where(np.arange(size) < n, -DAMPING if self.optimise else -1.0, DAMPING)
        entries = [
            (
                np.concatenate([top, top, bottom, bottom]),
                np.concatenate([top, bottom] * 2),
                hessian,
            ),
            (*border, jacobian),
            (*border[::-1], jacobian),
            (np.arange(size), np.arange(size), diagonal),
        ]
        target = -collect(np.where(active, rows, 0.0), row_place, size)
        target[:, :n] = -gradient[:, self.free]
        solution = np.zeros((count, size))
        solution[:, :-1] = _solved(entries, target[:, :-1])
        return solution[:, column_place], np.take_along_axis(solution, row_place, axis=1)


def _solved(entries: list[tuple[Any, Any, Any]], target: Array) -> Array:
    """Each instance's linear system. Its entries (row, column, value) may lie one place past it."""
    count, size = target.shape
    if size <= DENSE:
        wide = size + 1
        parts = (
            collect(np.broadcast_to(x, (count, np.shape(x)[-1])), i * wide + j, wide**2)
            for i, j, x in entries
        )
        matrix = np.reshape(sum(parts), (count, wide, wide))[:, :-1, :-1]
        return np.asarray(np.linalg.solve(matrix, target[..., None])[..., 0], float)
    starts = size * np.arange(count)[:, None]
    i, j, x, start = np.concatenate(
        [np.broadcast_arrays(*part, starts) for part in entries], axis=2
    )
    kept = (i < size) & (j < size) & (x != 0)
    places = (i + start)[kept].astype(np.intp), (j + start)[kept].astype(np.intp)
    factors = splu(sparse.csc_array((x[kept], places), (target.size,) * 2))
    return factors.solve(target.ravel()).reshape(count, size)


def _finite(array: Array) -> Array:
    return np.where(np.isfinite(array), array, 0.0)
