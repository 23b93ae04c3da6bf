"""A problem under a player's rules, ready to be solved many times."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.convex.internals import Inequality, nodes
from vfec_cvx.convex.program import Outcome, Program, Solution
from vfec_cvx.convex.solver import RejectedAnswer, Solver
from vfec_cvx.convex.table import Values, taken
from vfec_cvx.errors import ModelError, UnboundedError
from vfec_cvx.formulas.applied import Applied
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.role import Role

BOXES = (1e6, 1e12, 1e18)
KINKED = cp.maximum, cp.minimum, cp.max, cp.min, cp.abs, cp.norm1, cp.norm_inf


class RuledProgram:
    """`more` are constraints of the caller's own, which have no name."""

    def __init__(
        self, formulation: Formulation, added: Applied, solver: Solver, *more: cp.Constraint
    ) -> None:
        self.formulation, self.added, self._solver = formulation, added, solver
        self.rows = self.added.rows(formulation)
        self.domains = domains = list(self.added.domains())
        self._needless = [x for x in domains if not x.is_needed]
        self._unnamed, self._more = more, [*more, *(x.row for x in domains)]
        self._kinks = {
            name: [x for x in nodes(cost.convex[0]) if isinstance(x, KINKED) and x.variables()]
            for name, cost in self.added.costs.items()
        }
        kinks = [atom for atoms in self._kinks.values() for atom in atoms]
        self._program = Program(self.added.problem(formulation, *self._more), solver, kinks)
        self.table = self._program.table
        self._is_bounded = not added.variables  # as far as is known; it saves asking again
        if solver.lacks(self.table.cone_kinds):
            self._name_the_cone()

    def solve(
        self, values: Values, guess: Values, most_gain: Array | None = None, precise: bool = False
    ) -> list[Outcome]:
        """As `Program.solve`. A domain that no formula needs must not change any outcome."""
        outcomes = self._program.solve(values, guess, most_gain, precise)
        failed = [i for i, outcome in enumerate(outcomes) if isinstance(outcome, RejectedAnswer)]
        if failed and not self._is_bounded:
            self._is_bounded = not self._grows_without_limit(values, guess, failed[0])
            if not self._is_bounded:
                outcomes[failed[0]] = UnboundedError()
        error = unbounded(self.added.rules.role)
        outcomes = [error if isinstance(x, UnboundedError) else x for x in outcomes]
        if self._needless:
            self._refuse_needless(outcomes, values, guess)
        return outcomes

    @cached_property
    def places(self) -> dict[str, int]:
        """By name, the column of each choice and the row of each constraint that is one number."""
        columns = {name: self.table.columns(x) for name, x in self.formulation.choices.items()}
        rows = {
            name: self.table.rows[x.id]
            for name, x in self.formulation.constraints.items()
            if name in self.rows and x.id in self.table.rows
        }
        return {name: x.item() for name, x in (columns | rows).items() if x.size == 1}

    def own_variables(self, solution: Solution) -> dict[str, Array]:
        """The values of the rules' own variables."""
        return {name: solution.cleaned(x) for name, x in self.added.variables.items()}

    def tight_entries(self, solution: Solution) -> dict[str, Mask]:
        """For each named constraint, which entries of its inequalities bind."""
        return {
            name: _tight(solution, [x for x in rows if isinstance(x, Inequality)])
            for name, rows in self.rows.items()
        }

    def margins(self, solution: Solution) -> Array:
        """How far each inequality and kink is from changing: its slack, or else its dual.

        A dual that is no more than round-off is left out, as NaN.
        """
        parts = [x for rows in self.rows.values() for x in rows if isinstance(x, Inequality)]
        parts += [atom for atoms in self._kinks.values() for atom in atoms]
        rows = np.concatenate([self.table.rows[part.id] for part in parts])
        slacks, size = solution.slacks[rows], solution.row_size[rows]
        return np.where(slacks > solution.no_room, slacks * size, solution.clear_duals[rows])

    def pieces(self, solution: Solution) -> tuple[tuple[str, bytes], ...]:
        """For each cost with kinks, a mark that is the same while it stays on one piece."""
        kinks = self._kinks.items()
        return tuple((name, _tight(solution, atoms).tobytes()) for name, atoms in kinks if atoms)

    def duals(self, solution: Solution) -> dict[str, Array | None]:
        """Each named constraint's duals. One without a variable has none."""
        found: dict[str, Array | None] = {}
        for name, rows in self.rows.items():
            duals = [solution.dual(row) if row.variables() else None for row in rows]
            parts = [
                np.full(r.shape, np.nan) if d is None else d
                for r, d in zip(rows, duals, strict=True)
            ]
            found[name] = None if all(dual is None for dual in duals) else join(parts)
        return found

    def _refuse_needless(self, outcomes: list[Outcome], values: Values, guess: Values) -> None:
        """Such a domain may bind, or leave no room at all."""
        solutions = [outcome for outcome in outcomes if isinstance(outcome, Solution)]
        for domain in self._needless:
            if any(np.min(x.slack(domain.row)) <= x.no_room for x in solutions):
                raise domain.refusal
        if empty := [i for i, outcome in enumerate(outcomes) if outcome is None]:
            freed = self._without_needless
            known = {x: size for x, size in guess.items() if freed.table.columns(x).size}
            if any(freed.solve(taken(values, empty), taken(known, empty))):
                raise self._needless[0].refusal

    @cached_property
    def _without_needless(self) -> Program:
        suspects = {domain.label for domain in self._needless}
        kept = {x.label: x for x in self.added.readings if x.label not in suspects}
        others = self.added.rules.only(kept).with_readings(kept)
        return Program(others.problem(self.formulation, *self._unnamed), self._solver)

    def _grows_without_limit(self, values: Values, guess: Values, instance: int) -> bool:
        """A utility that grows like a logarithm has no ray for a solver to find.

        So hold the rules' variables in ever larger boxes, and see whether the gains fade.
        """
        copies = [instance] * len(BOXES)
        values, guess = taken(values, copies), taken(guess, copies)
        box, variables = cp.Parameter(), self.added.variables.values()
        walls = [wall for x in variables for wall in (x <= box, x >= -box)]
        boxed = Program(self.added.problem(self.formulation, *self._more, *walls), self._solver)
        sizes = {x: np.outer(BOXES, np.ones(x.size)) for x in variables}
        found: list[Any] = boxed.solve({**values, box: np.array(BOXES)}, {**guess, **sizes})
        if not all(isinstance(outcome, Solution) for outcome in found):
            return False
        first, second = np.diff([solution.value for solution in found])
        return bool(second >= 0.99 * first > 10 * (found[0].error + found[1].error))

    def _name_the_cone(self) -> None:
        for reading in self.added.readings:
            if lack := self._solver.lacks(reading.cone_kinds()):
                raise ModelError(f"{reading.label} needs {lack}.")


def unbounded(role: Role) -> UnboundedError:
    """The error for a player who can gain without limit."""
    return UnboundedError(
        f"The extension leaves the {role.title}'s utility unbounded. "
        "Bound the added variables, or restore a removed constraint."
    )


def _tight(solution: Solution, parts: list[Any]) -> Mask:
    slacks = [solution.slacks[solution.table.rows[part.id]] for part in parts]
    return np.concatenate([np.zeros(0), *slacks]) <= solution.no_room


def join(parts: list[Any]) -> Array:
    """One constraint's values as they are, or those of several in one flat array."""
    if len(parts) == 1:
        return np.asarray(parts[0], dtype=float)
    return np.concatenate([np.zeros(0), *map(np.ravel, parts)])
