"""A problem as written, solved for many values of its parameters."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any, NamedTuple, TypeAlias, TypeVar

import cvxpy as cp
import numpy as np

from vfec_cvx.basics import tolerances
from vfec_cvx.basics.tolerances import (
    BINDING,
    LONG_SUM,
    NEGLIGIBLE,
    RESOLUTION,
    ROUGH_BINDING,
    ROUND_OFF,
)
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.convex import polish, rescale
from vfec_cvx.convex.optimality import Points
from vfec_cvx.convex.posing import largest_stack, posed
from vfec_cvx.convex.rescale import MOST_SHRUNK, Instances, Scaled
from vfec_cvx.convex.solver import Declined, Optimum, RejectedAnswer, Solver
from vfec_cvx.convex.table import OBJECTIVE, ONE, Table, Values, shaped
from vfec_cvx.errors import SolveError, UnboundedError

FEWEST_STACKED = 2
MOST_RESIZED, MOST_RESIZINGS = 1e5, 10  # by one solve, and how often
MOST_POLISHED_TERMS = 32_000  # at once: more are no faster


class Solution(NamedTuple):
    """An optimum in the units that the problem was written in. It is feasible to round-off.

    The optimal value is within `error` of `value`. A polished point is optimal to round-off.
    """

    table: Table
    value: float
    error: float
    hidden_gain: float  # as in `Points`
    is_polished: bool
    x: Array
    duals: Array | None
    slacks: Array  # each relative to the size of its row
    row_size: Array
    column_size: Array
    pinned: Mask  # the columns to which the constraints leave one value
    fits_units: bool  # whether the objective's terms are not far below their sizes

    def has(self, variable: cp.Variable) -> bool:
        """Whether the problem uses it."""
        return bool(self.table.columns(variable).size)

    def of(self, variable: cp.Variable) -> Array:
        """A variable's value."""
        columns = self.table.columns(variable)
        return self.x[columns] if columns.size else np.zeros(variable.shape)

    def cleaned(self, variable: cp.Variable) -> Array:
        """The same, with 0 in place of round-off."""
        columns = self.table.columns(variable)
        noise = LONG_SUM * self.column_size[columns] if columns.size else 0.0
        return np.where(abs(self.of(variable)) > noise, self.of(variable), 0.0)

    def is_pinned(self, variable: cp.Variable) -> bool:
        """Whether the constraints leave the variable no choice."""
        return bool(self.pinned[self.table.columns(variable)].all())

    def dual(self, constraint: cp.Constraint) -> Array | None:
        """The gain for each unit that a comparison is relaxed, or added to its right side."""
        rows = self.table.rows.get(constraint.id)
        if rows is None or self.duals is None:
            return None
        return shaped(self.duals[rows], constraint.shape)

    def slack(self, constraint: cp.Constraint) -> Any:
        """The room left in each entry of a comparison, relative to the size of its terms."""
        return shaped(self.slacks[self.table.rows[constraint.id]], constraint.shape)

    @property
    def clear_duals(self) -> Array:
        """Each row's dual; NaN where it moves the objective by no more than round-off could."""
        duals = np.zeros(len(self.slacks)) if self.duals is None else self.duals
        return np.where(
            duals * self.row_size > RESOLUTION * self.row_size[OBJECTIVE], duals, np.nan
        )

    @property
    def no_room(self) -> float:
        """A row with less slack than this binds."""
        return BINDING if self.is_polished else ROUGH_BINDING


Outcome: TypeAlias = Solution | SolveError | None  # None: the instance is infeasible


class Program:
    """One convex problem. An *instance* of it has a value for each parameter.

    Instances are first *stacked*: solved side by side in few calls. Those that this does not
    settle are solved one by one.
    """

    def __init__(
        self, problem: cp.Problem, solver: Solver, watched: Sequence[cp.Expression] = ()
    ) -> None:
        solver.require_time()
        self.table, self.solver = Table(problem, watched), solver
        self._sign = 1 if isinstance(problem.objective, cp.Maximize) else -1
        self._has_exponential = not solver.lacks([cp.ExpCone])

    @np.errstate(all="ignore")
    def solve(
        self, values: Values, guess: Values, most_gain: Array | None = None, precise: bool = False
    ) -> list[Outcome]:
        """Solve each instance. `values`, `guess` and `most_gain` have an entry for each.

        The last two are as for `typical_sizes`. If `precise`, it tries harder to polish.
        """
        table, count = self.table, len(next(iter(guess.values())))
        given = rescale.instances(table, values, count)
        sizes = rescale.typical_sizes(table, given, guess, most_gain)
        todo = np.flatnonzero(given.possible)
        found: dict[int, Outcome] = {}
        most = 0 if table.cones else MOST_POLISHED_TERMS // len(table.row)
        if min(len(todo), most) >= FEWEST_STACKED:
            for part in _parts(todo, most):
                found |= self._stacked(part, rescale.scaled(table, given.take(part), sizes[part]))
        left = [i for i in todo.tolist() if i not in found]
        found |= {i: self._outcome(given.take([i]), sizes[[i]], precise) for i in left}
        # Sizes assume that large costs are avoided. If one is forced, only an optimum is believed.
        if left := [i for i in left if not isinstance(found[i], Solution)]:
            generous = rescale.typical_sizes(table, given, guess, money=math.inf)
            for i in (i for i in left if (sizes[i] * MOST_SHRUNK < generous[i]).any()):
                found[i] = self._outcome(given.take([i]), generous[[i]], precise)
        for i, outcome in found.items() if precise else ():
            if isinstance(outcome, Solution) and not outcome.fits_units:
                found[i] = self._in_fitting_units(given.take([i]), outcome)
        return [found.get(i) for i in range(count)]

    def _in_fitting_units(self, given: Instances, solution: Solution) -> Solution:
        """A rule may keep the optimum far below the guess. Then solve again, in smaller units."""
        for _ in range(MOST_RESIZINGS):
            if solution.fits_units:
                break
            wanted = np.maximum(np.abs(solution.x), solution.column_size / MOST_RESIZED)
            sizes = rescale.resized(self.table, given, solution.column_size[None], wanted[None])
            closer = self._outcome(given, sizes, precise=True)
            if not (isinstance(closer, Solution) and closer.error < solution.error):
                break
            solution = closer
        return solution

    def _stacked(self, which: Index, scaled: Scaled) -> Iterator[tuple[int, Solution]]:
        """The instances that a few large solves let us polish. A budget counts those as one."""
        answers = []
        for stack in _parts(np.arange(len(which)), largest_stack(self.table)):
            with suppress(RejectedAnswer, Declined, UnboundedError):
                if answer := self._call(scaled.take(stack), 0, cost=int(stack[0] == 0)):
                    answers.append((stack, *answer[1:]))
        if answers:
            solved, x, duals = (_joined(parts) for parts in zip(*answers, strict=True))
            scaled = scaled.take(solved)
            points = polish.polished(self.table, scaled, x, duals)
            found = zip(which[solved].tolist(), self._solutions(scaled, points), strict=True)
            yield from compress(found, points.is_polished)

    def _outcome(self, given: Instances, sizes: Array, precise: bool) -> Outcome:
        """Try other units, and then other settings of the solver, until an answer passes."""
        rough, fault = None, self.solver.refusal("it is too rough")
        scaled = rescale.scaled(self.table, given, sizes)
        first = scaled.column_size
        for units, setting, exponential in self._attempts(given, sizes, scaled):
            if isinstance(units, Scaled):
                scaled = units
            elif (reached := self._reached(given, scaled, first / units)) is not None:
                scaled = rescale.scaled(self.table, given, reached)
            else:
                continue
            try:
                answer = self._call(scaled, setting, exponential)
            except UnboundedError as error:
                if exponential:  # or else the relaxation may be to blame
                    return error
                continue
            except RejectedAnswer as error:
                fault = error
                continue
            if answer is None:
                return rough
            optimum, x, duals = answer
            points = polish.polished(self.table, scaled, x, duals)
            if points.is_polished[0] and self._meets_cones(points.x):
                return self._solutions(scaled, points)[0]
            if (scaled.column_size * MOST_SHRUNK < first).any():
                continue  # its residuals would hide what a shrunk column could still gain
            found = self._rough(scaled, optimum, x, duals)
            if rough and found:
                return min(rough, found, key=lambda solution: solution.error)
            if (rough := rough or found) and not precise:
                break
        return rough or fault

    def _attempts(
        self, given: Instances, sizes: Array, first: Scaled
    ) -> Iterator[tuple[Scaled | float, int, bool]]:
        """Units, a setting, and whether to use exponential cones.

        A number stands for the point last reached, but at most so far below the first units.
        """
        yield from ((first, 0, True), (MOST_RESIZED, 0, True), (MOST_RESIZED, 1, True))
        if cp.ExpCone in self.table.cone_kinds:  # on which a solver may stall at any setting
            yield from ((first, 0, False), (MOST_RESIZED, 0, False))
        # A stall is often a matter of luck with the numbers.
        yield rescale.scaled(self.table, given, sizes / 3), 0, True
        yield from ((first, setting, True) for setting in range(1, self.solver.settings))
        # In units that have shrunk this little, an answer counts even if it is not polished.
        yield from ((MOST_SHRUNK / 2, setting, True) for setting in (0, 1))

    def _rough(
        self, scaled: Scaled, optimum: Optimum, x: Array, duals: Array | None
    ) -> Solution | None:
        """The solver's own answer, if its residuals are small and it can be made feasible."""
        points = polish.nearest_feasible(self.table, scaled, x)
        value = points.rows[0, OBJECTIVE] - scaled.coefficients[0, OBJECTIVE]
        error = optimum.error + abs(value - optimum.value) + points.error[0] + ROUND_OFF
        if not (
            points.is_polished[0]
            and error <= tolerances.OBJECTIVE
            and self._meets_cones(points.x, NEGLIGIBLE)
        ):
            return None
        (solution,) = self._solutions(scaled, points._replace(duals=duals))
        return solution._replace(error=error * scaled.row_size.item(OBJECTIVE), is_polished=False)

    def _solutions(self, scaled: Scaled, points: Points) -> list[Solution]:
        """Each instance's point in the written units, taken to be polished."""
        table, money = self.table, scaled.row_size[:, OBJECTIVE]
        x, terms = np.clip(points.x, scaled.low, scaled.high), table.objective_terms
        moved = np.abs(scaled.coefficients[:, terms] * x[:, table.column[terms]]).sum(axis=1)
        values, errors = self._sign * money * points.rows[:, OBJECTIVE], money * points.error
        duals = None if points.duals is None else points.duals * money[:, None] / scaled.row_size
        x, slacks = x * scaled.column_size, np.where(scaled.present, points.rows, np.inf)
        hidden_gains, pinned = money * points.hidden_gain, scaled.low == scaled.high
        return [
            Solution(
                table=table,
                value=values.item(i),
                error=errors.item(i),
                hidden_gain=hidden_gains.item(i),
                is_polished=True,
                x=x[i],
                duals=None if duals is None else duals[i],
                slacks=slacks[i],
                row_size=scaled.row_size[i],
                column_size=scaled.column_size[i],
                pinned=pinned[i],
                fits_units=moved.item(i) * MOST_RESIZED >= 1,
            )
            for i in range(len(x))
        ]

    def _meets_cones(self, x: Array, tolerance: float = ROUND_OFF) -> bool:
        return all(
            np.max(cone.copy([cp.Constant(x[0, part]) for part in arguments]).residual) <= tolerance
            for cone, arguments in self.table.cones
        )

    def _call(
        self, scaled: Scaled, setting: int, exponential: bool = True, cost: int = 1
    ) -> tuple[Optimum, Array, Array | None] | None:
        """The solver's optimum, columns and duals, or None if it proves that there are none."""
        table, count = self.table, len(scaled.tilt)
        problem, self._x, _ = posed(
            table, scaled, self.solver, exponential and self._has_exponential
        )
        optimum = self.solver.solve(problem, setting, cost)
        if optimum is None:
            return None
        duals: Array | None = np.zeros((count, table.height))
        for which, block in zip(table.blocks, problem.constraints, strict=False):
            if block.dual_value is None or duals is None:
                duals, self.solver.gives_duals = None, False
            else:
                duals[:, which] = np.reshape(block.dual_value, (-1, len(which)))[:count]
        x = self._x.value.reshape(-1, table.width - 1)[:count]
        return optimum, np.insert(x, ONE, 1.0, axis=1), duals

    def _reached(self, given: Instances, scaled: Scaled, least: Array) -> Array | None:
        """The point where the last solve ended, as sizes to try next."""
        if self._x.value is None or not np.isfinite(self._x.value).all():
            return None
        reached = np.minimum(np.abs(np.insert(self._x.value, ONE, 1.0)), MOST_RESIZED)
        wanted = np.maximum(scaled.column_size * reached, least)
        return rescale.resized(self.table, given, scaled.column_size, wanted)


def _parts(which: Index, most: int) -> list[Index]:
    return np.split(which, range(most, len(which), most))


def _joined(parts: Sequence[Any]) -> Any:
    """None if one is missing."""
    return None if any(part is None for part in parts) else np.concatenate(parts)


Found = TypeVar("Found")


def required(outcome: Found | SolveError) -> Found:
    """The outcome, unless it is an error, which is raised."""
    if isinstance(outcome, SolveError):
        raise outcome
    return outcome
