"""Scaled instances of a table, side by side in one CVXPY problem: what a solver gets."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from vfec_cvx.basics.values import Array, Index
from vfec_cvx.convex import rescale
from vfec_cvx.convex.curves import ENTROPY
from vfec_cvx.convex.internals import substituted
from vfec_cvx.convex.rescale import Scaled
from vfec_cvx.convex.table import OBJECTIVE, ONE, Table, Values

DIGITS, FEW_DIGITS = 24, 4  # of an exponent, in binary; see `_below_mean`
ONE_CONE = (2.0, 0.5, -1.0)  # the exponents for which one second-order cone will do
NEARLY_LOG = 2.0**-9  # ε


class ConeProgram:
    """`x` has each instance's columns but the number 1. The data may be arrays or parameters."""

    def __init__(
        self, table: Table, x: cp.Expression, coefficients: Any, tilt: Any, times: Any = cp.multiply
    ) -> None:
        """`times` is the atom that multiplies data by columns."""
        self.table, self.x, self._times = table, x, times
        self._coefficients, self._tilt = coefficients, tilt
        self._instances = np.arange(x.size // (table.width - 1))[:, None]

    def rows(self, which: Index) -> cp.Expression:
        """These rows, instance after instance."""
        table, count = self.table, len(self._instances)
        terms = np.flatnonzero(np.isin(table.row, which))
        places = np.searchsorted(which, table.row[terms]) + len(which) * self._instances
        chosen = self._coefficients[(terms + len(table.row) * self._instances).ravel()]
        if isinstance(chosen, cp.Expression):
            adder = _picker(places.ravel(), count * len(which)).T
            return adder @ self._times(chosen, self.columns(table.column[terms]))
        return self._sums(places, table.column[terms], chosen, count * len(which))

    def columns(self, which: Index) -> cp.Expression:
        """These columns, instance after instance."""
        size = len(self._instances) * len(which)
        return self._sums(np.arange(size), which, np.ones(size), size)

    def _sums(self, places: Index, columns: Index, weights: Array, size: int) -> cp.Expression:
        """Each instance's columns, weighted and added up in their places.

        It is one matrix, which CVXPY compiles far faster than any formula for the same.
        """
        entries = columns - 1 + (self.table.width - 1) * self._instances
        is_one = np.broadcast_to(columns == ONE, entries.shape).ravel()
        places, entries, rest = places.ravel(), entries.ravel(), ~is_one
        constant = np.bincount(places[is_one], weights[is_one], size)
        if is_one.all():
            return cp.Constant(constant)
        matrix = sparse.csc_array(
            (weights[rest], (places[rest], entries[rest])), (size, self.x.size)
        )
        return matrix @ self.x + constant if is_one.any() else matrix @ self.x

    def _below_roots(self, z: Index, first: Index, second: Index) -> cp.Constraint:
        """z² ≤ first · second, for many triples of columns at once."""
        size = len(self._instances) * len(z)
        cone = np.arange(size).reshape(-1, len(z))
        top = self._sums(np.hstack([cone, cone]), np.append(first, second), np.ones(2 * size), size)
        places = np.hstack([2 * cone, 2 * cone, 2 * cone + 1])
        weights = np.tile(np.repeat([1.0, -1.0, 2.0], len(z)), len(self._instances))
        sides = self._sums(places, np.concatenate([first, second, z]), weights, 2 * size)
        return cp.SOC(top, _shaped(sides, (2, size)), axis=0)

    def objective(self) -> cp.Maximize:
        """The sum over the instances."""
        return cp.Maximize(cp.sum(self.rows(np.array([OBJECTIVE]))))

    def constraint(self, which: Index, shape: tuple[int, ...] | None = None) -> cp.Constraint:
        """Rows of one kind. Each dual is the gain for a unit added to its row."""
        rows = self.rows(which) if shape is None else _shaped(self.rows(which), shape)
        return -rows == 0 if self.table.is_equality[which[0]] else rows >= 0

    def cones(self, power_cones: bool = False, exponential: bool = True) -> Iterator[cp.Constraint]:
        """The constraints that tie the curves to their arguments, and the remaining cones.

        Without `exponential` cones the problem is a little relaxed: ln r ≥ (1 − r^−ε) / ε.
        An exponent may likewise become a nearby one. Polishing uses the true curves.
        """
        curves = self.table.curves
        roots = [curves.mean(x)[:3] for x in ONE_CONE if x in curves.exponent]
        if roots:
            yield self._below_roots(*np.hstack(roots))
        for exponent in np.setdiff1d(curves.exponent, (ENTROPY, *ONE_CONE)).tolist():
            below, first, second = map(self.columns, curves.mean(exponent)[:3])
            yield from _below_mean(below, first, second, curves.mean(exponent)[3], power_cones)
        if (which := np.flatnonzero(curves.exponent == ENTROPY)).size:
            value, top, bottom = (self.columns(column[which]) for column in curves[:3])
            tilt = self._tilt[(which + len(curves.exponent) * self._instances).ravel()]
            value = value - self._times(tilt, top)
            if exponential:
                yield cp.ExpCone(-value, top, bottom)
            else:
                mean = cp.Variable(top.size)
                yield top - NEARLY_LOG * value <= mean
                yield from _below_mean(mean, bottom, top, NEARLY_LOG, power_cones=False)
        for cone, arguments in self.table.cones:
            parts = [self.columns(np.ravel(columns)) for columns in arguments]
            yield cone.copy(
                [cp.reshape(x, a.shape, order="C") for x, a in zip(parts, arguments, strict=True)]
            )


class Rescaled:
    """One problem in new units, as a plain `cvxpy.Problem` that a user may solve.

    It follows later changes to its parameters. The `kept` variables get their values from it.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        written: cp.Problem,
        guess: Values,
        most_gain: Array | None,
        kept: Iterable[cp.Variable],
    ) -> None:
        table = Table(written)
        given = rescale.instances(table, {}, 1)
        first = rescale.scaled(table, given, rescale.typical_sizes(table, given, guess, most_gain))
        size, money = first.column_size[0], first.row_size.item(OBJECTIVE)

        def coefficients() -> Array:
            now = rescale.instances(table, {}, 1).coefficients
            return (now * size[table.column] / first.row_size[0, table.row])[0]

        data = (
            cp.CallbackParam(coefficients, len(table.row))
            if written.parameters()
            else coefficients()
        )
        x = cp.Variable(table.width - 1, name="x")
        program = ConeProgram(table, x, data, first.tilt[0])
        self._variables = {
            variable: cp.multiply(
                size[columns], _shaped(program.columns(columns.ravel("F")), variable.shape)
            )
            for variable in written.variables()
            if (columns := table.columns(variable)).size
        }
        self._rows, rest = {}, np.ones(table.height, bool)
        for row in written.constraints:
            if (which := table.rows.get(row.id)) is not None:
                self._rows[row.id], rest[which] = program.constraint(which, row.shape), False
        rest[OBJECTIVE] = False
        kinds = np.flatnonzero(rest & table.is_equality), np.flatnonzero(rest & ~table.is_equality)
        rows = [*self._rows.values(), *(program.constraint(kind) for kind in kinds if kind.size)]
        rows += [variable == self._variables[variable] for variable in kept]
        self.problem = cp.Problem(program.objective(), [*rows, *program.cones()])
        self.utility = money * self.problem.objective.expr

    def expression(self, written: cp.Expression) -> cp.Expression:
        """An expression of the written problem, in terms of the new variables."""
        return substituted(written, self._variables.items())

    def constraint(self, written: cp.Constraint) -> cp.Constraint:
        """What a constraint has become."""
        return self._rows[written.id] if written.id in self._rows else self.expression(written)


def _shaped(flat: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return cp.reshape(flat, shape, order="F")


def solver_data(table: Table, scaled: Scaled) -> tuple[Array, Array]:
    """The coefficients and tilts, flat. A row without a variable in it becomes 1 ≥ 0."""
    coefficients = scaled.coefficients.copy()
    constants = coefficients[:, : table.height]
    constants[:] = np.where(scaled.present, constants, ~table.is_equality)
    constants[:, OBJECTIVE] = 0.0
    return coefficients.ravel(), scaled.tilt.ravel()


def _below_mean(
    z: Any, first: Any, second: Any, weight: float, power_cones: bool
) -> list[cp.Constraint]:
    """|z| ≤ first^weight second^(1 − weight).

    Every solver has second-order cones. One halves the problem: z² ≤ first · s, where s is below
    the mean with the weight 2 · weight − 1. So it takes one for each binary digit of the weight,
    until the digits end, repeat, or are cut off. Polishing then uses the exact weight.
    """
    weights = [Fraction(weight).limit_denominator(2**DIGITS)]
    while (rest := 2 * weights[-1] % 1) and rest not in weights and len(weights) < DIGITS:
        weights.append(rest)
    if power_cones and len(weights) > FEW_DIGITS:
        return [cp.PowCone3D(first, second, z, weight)]
    means = cp.Variable((len(weights), z.size))
    last = means[weights.index(rest)] if rest in weights else first if rest > 0.5 else second
    larger = cp.hstack([first if digit >= 0.5 else second for digit in weights])
    flat = cp.vec(means, order="C")
    smaller = cp.hstack([flat[z.size :], last]) if len(weights) > 1 else last
    halved = cp.SOC(larger + smaller, cp.vstack([larger - smaller, 2 * flat]), axis=0)
    return [halved, z <= means[0], -z <= means[0]]


def _picker(places: Index, size: int) -> Any:
    """The matrix that picks these entries of a vector."""
    return sparse.csc_array(
        (np.ones(len(places)), (np.arange(len(places)), places)), (len(places), size)
    )
