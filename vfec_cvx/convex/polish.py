"""Newton's method on the optimality conditions, from a solver's answer down to round-off.

A solver finds an optimal value to about 1e-9, but the point that attains it only to about 1e-4.
A leader's utility is linear in its follower's choice, so a certificate needs the point itself. An
answer is *polished* once it meets the conditions of `optimality`, whatever the solver said.
Everything here is a way to get there: a poor step costs time, but never gives a wrong answer.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from vfec_cvx.basics.tolerances import EPSILON, HAIR, ROUGH_BINDING, ROUND_OFF, SMALL_TERM
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.convex.optimality import Conditions, Derivatives, Points, finite
from vfec_cvx.convex.rescale import Scaled, in_bounds, positive_columns
from vfec_cvx.convex.table import OBJECTIVE, Table, collect

STEPS = 30
DENSE = 120  # a Newton system with more unknowns is solved as a sparse one
DAMPING = HAIR  # δ: keeps the system solvable where the optimum or its multipliers are not unique
SLOW_FALL = (2, 100)  # by such factors the damping lets a residual fall in each step


def polished(table: Table, scaled: Scaled, x: Array, duals: Array | None) -> Points:
    """The optimum near each of the points `x`, as far as it is found."""
    return _Newton(table, optimise=True).run(scaled, x, duals)


def nearest_feasible(table: Table, scaled: Scaled, x: Array) -> Points:
    """For a problem too awkward to polish: `x`, moved just enough to meet every constraint."""
    return _Newton(table, optimise=False).run(scaled, x, np.zeros((len(x), table.height)))


class _Newton(Conditions):
    """An active-set method: it takes some rows to bind, and changes that set as it goes."""

    def run(self, scaled: Scaled, x: Array, first_duals: Array | None) -> Points:
        """Step until each instance is polished, or is given up."""
        x, duals, rows, active = self._start(scaled, x, first_duals)
        best = Points(x.copy(), duals.copy(), rows, *np.full((3, len(x)), np.inf))
        todo = np.arange(len(x))
        for _ in range(STEPS):
            points, derivatives = self.at(scaled, x, duals, active)
            # A column that hardly moves the objective converges slowly. It goes on while it gains.
            fall = best.residual[todo] / points.residual
            falls_slowly = (fall > SLOW_FALL[0]) & (fall < SLOW_FALL[1])
            settled = ((points.residual <= 4 * EPSILON) | best.is_polished[todo]) & ~falls_slowly
            better = points.residual < best.residual[todo]
            for kept, new in zip(best, points, strict=True):
                kept[todo[better]] = new[better]
            going = ~settled & np.isfinite(points.residual)
            if not going.any():
                break
            if not going.all():
                todo, scaled, active = todo[going], scaled.take(going), active[going]
                points = Points._make(array[going] for array in points)
                derivatives = Derivatives._make(array[going] for array in derivatives)
            try:
                x, duals, active = self._step(scaled, points, derivatives, active)
            except (np.linalg.LinAlgError, RuntimeError):  # the system is singular
                break
        return best

    def _start(
        self, scaled: Scaled, x: Array, duals: Array | None
    ) -> tuple[Array, Array, Array, Mask]:
        """A point in the curves' domains. A row starts active if its dual exceeds its slack."""
        table, x = self.table, np.clip(x, scaled.low, scaled.high)
        positive = positive_columns(table)
        x[:, positive] = np.where(x > 0, x, np.minimum(ROUND_OFF, scaled.high))[:, positive]
        rows = table.by_row(scaled.coefficients * self.on_curves(scaled, x)[:, table.column])
        if duals is None:
            duals = np.where(rows < ROUGH_BINDING, SMALL_TERM, 0.0)
        active = ((duals > rows + EPSILON) | table.is_equality) & scaled.present
        active[:, OBJECTIVE] = False
        duals = np.where(active, duals, 0.0)
        duals[:, OBJECTIVE] = self.optimise
        return x, duals, rows, active

    def _step(
        self, scaled: Scaled, points: Points, derivatives: Derivatives, active: Mask
    ) -> tuple[Array, Array, Mask]:
        """One step, cut short where a row f_r or a multiplier λ_r would fall below 0."""
        table, (x, duals, rows, *_) = self.table, points
        is_singular = derivatives.is_singular_at_zero
        may_bind = self._may_bind(scaled, is_singular)
        active = (active | (rows < -EPSILON)) & may_bind
        move, dual_move = self._direction(points, derivatives, active)

        row_move = collect(derivatives.jacobian * move[:, self.column], self.row, table.height)
        joins = ~active & may_bind & (rows + row_move < -EPSILON)
        leaves = active & ~table.is_equality & (duals + dual_move < 0) & self.optimise
        to_zero = np.where(joins, rows / -row_move, np.where(leaves, duals / -dual_move, np.inf))
        length = np.clip(to_zero.min(axis=1, keepdims=True), 0.0, 1.0)
        active = active ^ (to_zero <= length)
        duals = np.where(active, duals + length * dual_move, 0.0)
        duals[:, OBJECTIVE] = 1.0

        # A singular column goes straight for half of its way to 0, and then decays towards it.
        move = length * move
        decayed = x / 2 * np.exp(np.maximum(2 * move / x + 1, -20))
        x = np.where(is_singular & (move < -x / 2), decayed, x + move)
        pinned = np.where(scaled.high == scaled.low, scaled.low, x)
        return np.where(is_singular & (x <= 0), ROUND_OFF, pinned), duals * self.optimise, active

    def _may_bind(self, scaled: Scaled, is_singular: Mask) -> Mask:
        """Any row with a variable but x_j ≥ 0 for a singular column, which never gets there."""
        table = self.table
        bounds = self.linear_terms[in_bounds(table)[self.linear_terms]]
        is_floor = np.zeros_like(scaled.present)
        is_floor[:, table.row[bounds]] = is_singular[:, table.column[bounds]]
        is_floor &= (scaled.coefficients[:, : table.height] == 0) & ~table.is_equality
        may_bind = scaled.present & ~is_floor
        may_bind[:, OBJECTIVE] = False
        return may_bind

    def _direction(
        self, points: Points, derivatives: Derivatives, active: Mask
    ) -> tuple[Array, Array]:
        """Δx and Δλ, from the Hessian H of L, and the Jacobian J and values f of the active rows:

            (H − δ) Δx + J' Δλ = −∇L
                  J Δx + δ  Δλ = −f

        If only feasibility is sought, H − δ is −1, which gives the shortest step.
        """
        table, curves, x, n = self.table, self.table.curves, points.x, len(self.unknowns)
        size = n + int(active.sum(axis=1).max()) + 1  # whatever is left out goes to the last place
        column_place = np.full(table.width, size - 1)
        column_place[self.unknowns] = np.arange(n)
        row_place = np.where(active, n - 1 + active.cumsum(axis=1), size - 1)

        # A curve is homogeneous, so its Hessian is its curvature times [[1, −r], [−r, r²]].
        top, bottom = column_place[curves.top], column_place[curves.bottom]
        curvature, r = derivatives.curvature, finite(x[:, curves.top] / x[:, curves.bottom])
        hessian = np.hstack([curvature, -curvature * r, -curvature * r, curvature * r**2])
        corners = np.concatenate([top, top, bottom, bottom]), np.concatenate([top, bottom] * 2)
        border = row_place[:, self.row], column_place[self.column]
        diagonal = np.where(np.arange(size) < n, -DAMPING if self.optimise else -1.0, DAMPING)
        entries = [
            (*corners, hessian),
            (*border, derivatives.jacobian),
            (*border[::-1], derivatives.jacobian),
            (np.arange(size), np.arange(size), diagonal),
        ]
        target = -collect(np.where(active, points.rows, 0.0), row_place, size)
        target[:, :n] = -derivatives.gradient[:, self.unknowns]
        solution = np.zeros((len(x), size))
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
