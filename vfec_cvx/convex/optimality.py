"""How far a point is from the optimality conditions (KKT) of a table.

The problem is to maximise row 0, f_0(x), while every other row has f_r(x) ≥ 0. With multipliers
λ_r ≥ 0 and λ_0 = 1, the Lagrangian is L(x) = Σ_r λ_r f_r(x). In a convex problem x is optimal if:

1. It is feasible: f_r(x) ≥ 0, and f_r(x) = 0 in each *active* row. Only those have a λ_r ≠ 0.
2. It is stationary: ∂L/∂x_j = Σ_r λ_r ∂f_r/∂x_j = 0 for each column j.
3. L is concave: each convex curve has a weight ≤ 0 in it, and each concave curve a weight ≥ 0.

This file holds the proof. How the point was found, in `polish`, does not matter to it.
"""

from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import EPSILON, ROUND_OFF, SMALL_TERM
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.convex.rescale import Scaled
from vfec_cvx.convex.table import OBJECTIVE, ONE, Table, collect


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


class Derivatives(NamedTuple):
    """At each instance's point."""

    jacobian: Array  # ∂f_r/∂x_j, at the places `Conditions.row` and `Conditions.column`
    gradient: Array  # ∂L/∂x_j
    curvature: Array  # each curve's weight in L, times its second derivative by its top
    is_singular_at_zero: Mask  # the columns of curves such as √x, whose derivatives blow up there


class Conditions:
    """The curves' columns follow from the others, which are the `unknowns`.

    Unless it is to `optimise`, only the first condition counts.
    """

    def __init__(self, table: Table, optimise: bool) -> None:
        self.table, self.optimise = table, optimise
        curves = table.curves
        curve_of = np.full(table.width, -1)
        curve_of[curves.value] = np.arange(len(curves.value))
        self.unknowns = np.flatnonzero(curve_of < 0)[1:]
        self.linear_terms = np.flatnonzero(np.isin(table.column, self.unknowns))
        self._curved_terms = curved = np.flatnonzero(curve_of[table.column] >= 0)
        self._curve = curve_of[table.column[curved]]
        # By the chain rule, a term with a curve gives the Jacobian two entries: top and bottom.
        self.row = table.row[np.concatenate([self.linear_terms, curved, curved])]
        self.column = np.concatenate(
            [table.column[self.linear_terms], curves.top[self._curve], curves.bottom[self._curve]]
        )

    def on_curves(self, scaled: Scaled, x: Array) -> Array:
        """The points, with the curves' columns computed from the others."""
        curves = self.table.curves
        x = curves.at(x)
        x[:, curves.value] += scaled.tilt * x[:, curves.top]
        return x

    def at(
        self, scaled: Scaled, x: Array, duals: Array, active: Mask
    ) -> tuple[Points, Derivatives]:
        """Each residual is relative to the size of the terms that should cancel in it."""
        table, a = self.table, scaled.coefficients
        x = self.on_curves(scaled, x)
        derivatives, weight, gradient_size = self._derivatives(scaled, x, duals)

        # Condition 1. A column may be tiny in its rows, so that only its range shows a breach.
        terms = np.where(a == 0, 0.0, a * x[:, table.column])
        rows, row_size = table.by_row(terms), table.by_row(np.abs(terms))
        breach = np.where(active, np.abs(rows), np.maximum(-rows, 0.0))
        breach[:, OBJECTIVE] = 0.0
        outside = np.abs(x - np.clip(x, scaled.low, scaled.high))
        residuals = [breach / (row_size + SMALL_TERM), outside / (np.abs(x) + 1)]

        # Condition 2. L is concave, so a move of x_j gains at most |∂L/∂x_j| times its length.
        _, gradient, _, is_singular = derivatives
        reach = np.maximum(np.abs(x), 1.0)
        gain = np.abs(gradient) * np.where(is_singular & (gradient < 0), x, reach)  # down to 0
        gain_size = gradient_size * reach
        if self.optimise:
            residuals.append(gain / (gain_size + SMALL_TERM))
            residuals.append(is_singular & (x <= 0))  # it has no derivative there
            residuals.append(weight * table.curves.sense > ROUND_OFF)  # condition 3

        residual = np.hstack(residuals).max(axis=1)
        worth_of_breaches = np.abs(duals) * (breach + EPSILON * row_size)
        points = Points(
            x,
            duals,
            rows,
            residual=np.where(np.isnan(residual), np.inf, residual),
            error=gain.sum(axis=1) + worth_of_breaches.sum(axis=1),
            hidden_gain=np.maximum(gain - ROUND_OFF * gain_size, 0.0).sum(axis=1),
        )
        return points, derivatives

    def _derivatives(
        self, scaled: Scaled, x: Array, duals: Array
    ) -> tuple[Derivatives, Array, Array]:
        """With each curve's weight in L, and the size of the terms of each ∂L/∂x_j."""
        table, curves, a = self.table, self.table.curves, scaled.coefficients
        by_top, by_bottom, second = map(finite, curves.slopes(x))
        curved = a[:, self._curved_terms]
        chained = [curved * slope[:, self._curve] for slope in (by_top + scaled.tilt, by_bottom)]
        jacobian = np.hstack([a[:, self.linear_terms], *chained]) * (self.column != ONE)
        summands = jacobian * duals[:, self.row]  # λ_r ∂f_r/∂x_j
        weights = curved * duals[:, table.row[self._curved_terms]]
        weight = collect(weights, self._curve, len(curves.value))

        in_top = (np.abs(weight) > 0) & (curves.exponent < 2) & (scaled.low[:, curves.top] >= 0)
        in_bottom, arguments = weight != 0, np.append(curves.top, curves.bottom)
        is_singular = collect(np.hstack([in_top, in_bottom]) * 1.0, arguments, table.width) > 0
        gradient = collect(summands, self.column, table.width)
        derivatives = Derivatives(
            jacobian, gradient, weight * second, is_singular & (scaled.high > 0)
        )
        return derivatives, weight, collect(np.abs(summands), self.column, table.width)


def finite(array: Array) -> Array:
    """With 0 in place of what is not."""
    return np.where(np.isfinite(array), array, 0.0)
