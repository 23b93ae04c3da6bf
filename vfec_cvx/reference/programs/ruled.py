"""A stage problem under a player's rules, ready to be solved many times."""

from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.errors import ModelError, SolveError, UnboundedError
from vfec_cvx.reference.conic.program import Outcome, Program, Solution
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.conic.table import Table, Values
from vfec_cvx.reference.printing.notation import Text
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.rules.reading import TITLES, nodes
from vfec_cvx.reference.stages import Stage
from vfec_cvx.values import Array, Mask

BOXES = (1e6, 1e12, 1e18)
KINKED = cp.maximum, cp.minimum, cp.max, cp.min, cp.abs, cp.norm1, cp.norm_inf


class RuledProgram:
    """`more` are constraints of the caller's own, which have no name."""

    def __init__(self, stage: Stage, rules: Rules, solver: Solver, *more: cp.Constraint) -> None:
        self.stage, self.added, self._solver = stage, rules.apply(stage.quantities), solver
        self.rows = self.added.rows(stage)
        self._domains = list(self.added.domains())
        self._more = [*more, *(row for _, row in self._domains)]
        self._kinks = {
            name: [x for x in nodes(cost.parts[0]) if isinstance(x, KINKED) and x.variables()]
            for name, cost in self.added.costs.items()
        }
        kinks = [atom for atoms in self._kinks.values() for atom in atoms]
        self._program = Program(self.added.problem(stage, *self._more), solver, kinks)
        self.table, self._may_be_unbounded = self._program.table, bool(self.added.variables)
        if solver.lacks(self.table.cone_kinds):
            self._name_the_cone()

    def solve(
        self, values: Values, guess: Values, stake: Array | None = None, sharp: bool = False
    ) -> list[Outcome]:
        """As `Program.solve`. It notes in the rules' remarks where a hidden domain binds."""
        try:
            outcomes = self._program.solve(values, guess, stake, sharp)
            failed = [i for i, outcome in enumerate(outcomes) if isinstance(outcome, SolveError)]
            if failed and self._may_be_unbounded:
                self._may_be_unbounded = False
                self._check_bounded(values, guess, failed[0])
        except UnboundedError:
            raise UnboundedError(
                f"The extension leaves the {TITLES[self.added.rules.player]}'s utility unbounded. "
                "Bound the added variables, or restore a removed constraint."
            ) from None
        solutions = [outcome for outcome in outcomes if isinstance(outcome, Solution)]
        for label, row in self._domains:
            if any(np.min(x.slack(row)) <= x.no_room for x in solutions):
                self.added.rules.remarks[label] = _domain_remark(label, row, "here it binds")
        return outcomes

    def domain_remarks(self) -> list[str]:
        """For a game without trade: the hidden domains that may have left no room at all."""
        seen = self.added.rules.remarks
        return [
            _domain_remark(*d, "it may be the cause") for d in self._domains if d[0] not in seen
        ]

    def own_variables(self, solution: Solution) -> dict[str, Array]:
        """The values of the rules' own variables."""
        return {name: solution.of(variable) for name, variable in self.added.variables.items()}

    def tight_entries(self, solution: Solution) -> dict[str, Mask]:
        """For each named constraint, which entries of its inequalities bind."""
        return {
            name: _tight(solution, [x for x in rows if isinstance(x, cp.constraints.Inequality)])
            for name, rows in self.rows.items()
        }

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

    def _check_bounded(self, values: Values, guess: Values, instance: int) -> None:
        """A utility that grows like a logarithm has no ray for a solver to find.

        So hold the rules' variables in ever larger boxes, and see whether the gains fade.
        """
        copies = [instance] * len(BOXES)
        values, guess = ({key: x[copies] for key, x in d.items()} for d in (values, guess))
        box, variables = cp.Parameter(), self.added.variables.values()
        walls = [wall for x in variables for wall in (x <= box, x >= -box)]
        boxed = Program(self.added.problem(self.stage, *self._more, *walls), self._solver)
        sizes = {x: np.outer(BOXES, np.ones(x.size)) for x in variables}
        found: list[Any] = boxed.solve({**values, box: np.array(BOXES)}, {**guess, **sizes})
        if all(isinstance(outcome, Solution) for outcome in found):
            first, second = np.diff([solution.value for solution in found])
            if second >= 0.99 * first > 10 * (found[0].error + found[1].error):
                raise UnboundedError

    def _name_the_cone(self) -> None:
        for reading in self.added.readings:
            rows = [x <= 0 if isinstance(x, cp.Expression) else x for x in reading.convex]
            if lack := self._solver.lacks(Table(cp.Problem(cp.Maximize(0), rows)).cone_kinds):
                raise ModelError(f"{reading.label} needs {lack}.")


def _tight(solution: Solution, parts: list[Any]) -> Mask:
    slacks = [solution.slacks[solution.table.rows[part.id]] for part in parts]
    return np.concatenate([np.zeros(0), *slacks]) <= solution.no_room


def _domain_remark(label: str, row: cp.Constraint, effect: str) -> str:
    return (
        f"{label} is defined only where {Text()(row)}. CVXPY enforces that domain as a constraint, "
        f"and {effect}. If that is not meant, put the argument in cp.pos or cp.abs."
    )


def join(parts: list[Any]) -> Array:
    """One constraint's values as they are, or those of several in one flat array."""
    if len(parts) == 1:
        return np.asarray(parts[0], dtype=float)
    return np.concatenate([np.zeros(0), *map(np.ravel, parts)])
