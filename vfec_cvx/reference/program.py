"""The plumbing between a stage problem and the solver: coefficients, added rules and duals."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx.errors import UnboundedError
from vfec_cvx.reference.rescale import (
    COMPARISONS,
    is_fixed,
    move_off_zero,
    padded,
    recentred,
    scaled_row,
)
from vfec_cvx.reference.rules import TITLES, Rules, View
from vfec_cvx.reference.solver import (
    ACCURACY,
    Optimum,
    Problem,
    RejectedAnswer,
    Solver,
    magnitude,
    room,
)
from vfec_cvx.values import Array

Constraints: TypeAlias = dict[str, cp.Constraint]
Values: TypeAlias = Mapping[str, Any]


class Coefficients:
    """The numbers in a stage problem, by name.

    Given values, they are constants. Otherwise each is a CVXPY parameter, made on first use,
    and the problem is compiled once and then re-solved.
    """

    def __init__(self, values: Values | None = None) -> None:
        self._values = values
        self._parameters: dict[str, cp.Parameter] = {}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self.shaped(name, (), nonneg=True)

    def shaped(self, name: str, shape: tuple[int, ...] = (), nonneg: bool = False) -> Any:
        """A coefficient that may be an array, or negative."""
        if self._values is not None:
            return self._values[name]
        if name not in self._parameters:
            self._parameters[name] = cp.Parameter(shape, name=f"<{name}>", nonneg=nonneg)
        return self._parameters[name]

    def at_most(self, expression: cp.Expression, name: str) -> cp.Constraint:
        """`expression <= bound`, in a form that stays well scaled for a huge or infinite bound."""
        return cp.multiply(getattr(self, f"{name}_weight"), expression) <= getattr(self, name)

    def load(self, values: Values) -> None:
        """Give the parameters their values."""
        for name, parameter in self._parameters.items():
            parameter.value = values[name]


def bound(name: str, limit: Any) -> dict[str, Any]:
    """The two coefficients behind `Coefficients.at_most`: the row divided by a bound above 1."""
    return {name: np.minimum(limit, 1.0), f"{name}_weight": 1 / np.maximum(limit, 1.0)}


class Program:
    """A stage problem with a player's rules applied, ready to be solved many times.

    `utility` is in units of the coefficient `money`, and `view` in the scenario's units.
    `last_resort` is the error to accept when all else has failed.
    """

    def __init__(
        self,
        data: Coefficients,
        utility: cp.Expression,
        built_in: Constraints,
        view: View,
        rules: Rules,
        last_resort: float = ACCURACY,
    ) -> None:
        self._last_resort = last_resort
        self.data, self.view = data, view
        self._written = {name: row for name, row in built_in.items() if rules.keeps(name)}
        self.added = rules.apply(view)
        # A constraint with no variable in it is simply true or false, and upsets solvers.
        self.conditions = [r for rs in self.added.constraints.values() for r in rs if is_fixed(r)]
        self._utility = utility
        self._assemble()

    def solve(self, solver: Solver, values: Values, patient: bool = True) -> Optimum | None:
        """The optimal utility in the scenario's money, or None if there is no feasible point.

        Unless `patient`, the solver's slow settings are not tried.
        """
        self.data.load(values)
        for row in self.conditions:
            if room(row).min() < -1e-7 * max(map(magnitude, row.args)):
                return None
        try:
            optimum = self._solve_or_recentre(solver, None if patient else 1)
        except UnboundedError:
            raise UnboundedError(
                f"The extension leaves the {TITLES[self.view._player]}'s utility unbounded. "
                "Bound the added variables, or restore a removed constraint."
            ) from None
        money = float(values["money"])
        return optimum and Optimum(optimum.value * money, max(optimum.error, 1e-10) * money)

    def named_rows(self) -> dict[str, list[cp.Constraint]]:
        """The problem's constraints by name, as the solver gets them."""
        added = {name: [row for row, _ in rows] for name, rows in self._scaled.items()}
        return {name: [row] for name, row in self.built_in.items()} | added

    def own_variables(self) -> dict[str, Array]:
        """The values of the rules' own variables at the last solve."""
        return {name: np.array(variable.value) for name, variable in self.added.variables.items()}

    def added_duals(self, money: float) -> dict[str, Array | None]:
        """Each added constraint's duals at the last solve, in the scenario's units."""
        duals: dict[str, Array | None] = {}
        for name, rows in self._scaled.items():
            parts = [
                row.dual_value * money / scale if _has_dual(row) else np.full(row.shape, np.nan)
                for row, scale in rows
            ]
            duals[name] = join(parts) if any(_has_dual(row) for row, _ in rows) else None
        return duals

    def _assemble(
        self, rewrite: Callable[[Any], Any] = lambda part: part, divide: bool = True
    ) -> None:
        self.built_in = {name: rewrite(row) for name, row in self._written.items()}
        self._scaled = {
            name: [scaled_row(rewrite(row)) if divide else (rewrite(row), 1.0) for row in rows]
            for name, rows in self.added.constraints.items()
        }
        rows = [row for rows in self.named_rows().values() for row in rows if not is_fixed(row)]
        utility = rewrite(self._utility)
        for cost in self.added.costs.values():
            scaled_cost = cp.Variable()
            rows.append(rewrite(cost) <= self.data.money * scaled_cost)
            utility = utility - scaled_cost
        self.problem = Problem(cp.Maximize(utility), rows)

    def _solve_or_recentre(self, solver: Solver, attempts: int | None) -> Optimum | None:
        """If the solver has trouble, centre the cones on the point that it reached."""
        for _ in range(2):
            with suppress(RejectedAnswer):
                return solver.solve(self.problem, attempts=1)
            for variable in self.problem.variables():
                move_off_zero(variable)
            with np.errstate(all="ignore"):
                self._assemble(recentred)
        with suppress(RejectedAnswer):
            return solver.solve(self.problem, attempts)
        self._assemble(padded, divide=False)  # that point, or a rule's constant, may mislead
        return solver.solve(self.problem, attempts, self._last_resort)


def join(parts: list[Any]) -> Array:
    """One constraint's values as they are, or those of several in one flat array."""
    if len(parts) == 1:
        return np.asarray(parts[0], dtype=float)
    return np.concatenate([np.zeros(0), *map(np.ravel, parts)])


def _has_dual(row: cp.Constraint) -> bool:
    return isinstance(row, COMPARISONS) and not is_fixed(row)
