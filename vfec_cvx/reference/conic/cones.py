"""Scaled instances of a table, side by side in one CVXPY problem: what a solver gets."""

from collections.abc import Iterable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints.power import PowCone3DApprox
from scipy import sparse

from vfec_cvx.reference.conic import rescale
from vfec_cvx.reference.conic.rescale import Scaled
from vfec_cvx.reference.conic.table import ENTROPY, OBJECTIVE, ONE, Table, Values
from vfec_cvx.values import Array, Index


class ConeProgram:
    """`x` has each instance's columns but the number 1. The data may be arrays or parameters."""

    def __init__(self, table: Table, x: cp.Expression, coefficients: Any, tilt: Any) -> None:
        self.table, self.x, self._coefficients, self._tilt = table, x, coefficients, tilt
        self._instances = np.arange(x.size // (table.width - 1))[:, None]

    def rows(self, which: Index) -> cp.Expression:
        """These rows, instance after instance."""
        table, count = self.table, len(self._instances)
        terms = np.flatnonzero(np.isin(table.row, which))
        places = np.searchsorted(which, table.row[terms]) + len(which) * self._instances
        chosen = self._coefficients[(terms + len(table.row) * self._instances).ravel()]
        products = cp.multiply(chosen, self.columns(table.column[terms]))
        return _picker(places.ravel(), count * len(which)).T @ products

    def columns(self, which: Index) -> cp.Expression:
        """These columns, instance after instance."""
        places = np.where(which == ONE, -1, which - 1 + (self.table.width - 1) * self._instances)
        return _picker(places.ravel(), self.x.size) @ self.x + (places.ravel() < 0)

    def objective(self) -> cp.Maximize:
        """The sum over the instances."""
        return cp.Maximize(cp.sum(self.rows(np.array([OBJECTIVE]))))

    def constraint(self, which: Index, shape: tuple[int, ...] | None = None) -> cp.Constraint:
        """Rows of one kind. Each dual is the gain for a unit added to its row."""
        rows = self.rows(which) if shape is None else _shaped(self.rows(which), shape)
        return -rows == 0 if self.table.is_equality[which[0]] else rows >= 0

    def cones(self) -> Iterator[cp.Constraint]:
        """The constraints that tie the curves to their arguments, and the remaining cones."""
        curves = self.table.curves
        for p in np.unique(curves.p).tolist():
            which = np.flatnonzero(curves.p == p)
            t, z, y = (self.columns(column[which]) for column in curves[:3])
            if p == ENTROPY:
                tilt = self._tilt[(which + len(curves.p) * self._instances).ravel()]
                yield cp.ExpCone(cp.multiply(tilt, z) - t, z, y)
            elif p > 1:
                yield _below_mean(z, t, y, 1 / p)
            else:
                yield _below_mean(t, z, y, p) if p > 0 else _below_mean(y, t, z, 1 / (1 - p))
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
        self, written: cp.Problem, guess: Values, stake: Array | None, kept: Iterable[cp.Variable]
    ) -> None:
        table = Table(written)
        given = rescale.instances(table, {}, 1)
        first = rescale.scaled(table, given, rescale.typical_sizes(table, given, guess, stake))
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
            id(variable): cp.multiply(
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
        rows += [variable == self._variables[id(variable)] for variable in kept]
        self.problem = cp.Problem(program.objective(), [*rows, *program.cones()])
        self.utility = money * self.problem.objective.expr

    def expression(self, written: cp.Expression) -> cp.Expression:
        """An expression of the written problem, in terms of the new variables."""
        return written.tree_copy(self._variables)

    def constraint(self, written: cp.Constraint) -> cp.Constraint:
        """What a constraint has become."""
        return (
            self._rows.get(written.id)
            if written.id in self._rows
            else written.tree_copy(self._variables)
        )


def _shaped(flat: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return cp.reshape(flat, shape, order="F")


def solver_data(table: Table, scaled: Scaled) -> tuple[Array, Array]:
    """The coefficients and tilts, flat. A row without a variable in it becomes 1 ≥ 0."""
    coefficients = scaled.coefficients.copy()
    constants = coefficients[:, : table.height]
    constants[:] = np.where(scaled.present, constants, ~table.is_equality)
    constants[:, OBJECTIVE] = 0.0
    return coefficients.ravel(), scaled.tilt.ravel()


def _below_mean(z: Any, first: Any, second: Any, weight: float) -> cp.Constraint:
    """|z| ≤ first^weight second^(1 − weight), in second-order cones, which every solver has.

    For that CVXPY rounds the weight to a fraction. Polishing then uses the exact one.
    """
    if weight == 0.5:
        return cp.SOC(first + second, cp.vstack([first - second, 2 * z]), axis=0)
    return PowCone3DApprox(first, second, z, weight)


def _picker(places: Index, size: int) -> Any:
    """The matrix that picks these entries of a vector, and 0 for a negative place."""
    (rows,) = np.nonzero(places >= 0)
    return sparse.csc_array((np.ones(len(rows)), (rows, places[rows])), (len(places), size))
