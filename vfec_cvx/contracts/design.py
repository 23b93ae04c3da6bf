"""The optimal menu of a screening problem, at any scale.

The sizes and the nudges are guesses. A menu counts only once `_rechecked` has passed it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.slacks import IC, IR, Standing, agreement, require
from vfec_cvx.basics.tolerances import (
    NEARBY,
    NEGLIGIBLE,
    RECHECK,
    ROUND_OFF,
)
from vfec_cvx.basics.values import Array
from vfec_cvx.contracts.boxes import BOX, BoxedProgram
from vfec_cvx.contracts.incentives import Pairs
from vfec_cvx.contracts.lowering import lowered
from vfec_cvx.contracts.menus import at_menu
from vfec_cvx.contracts.scales import Scales
from vfec_cvx.contracts.standing import standing
from vfec_cvx.contracts.types import Types
from vfec_cvx.convex.program import Outcome, Solution
from vfec_cvx.convex.solver import RejectedAnswer, Solver
from vfec_cvx.errors import NoOptimumError, RecheckError, SolveError, UnboundedError
from vfec_cvx.formulas.applied import Rules

MOST_SOLVES = 8  # from one start, each in other units
FIT = 30  # an answer that is within this factor of the sizes needs no other units
NO_ROOM = " A rule that leaves no room, such as a budget of 0, can be the cause: give it a little."


class Optimum(NamedTuple):
    """A true menu that has passed the recheck, and the solution of the convex problem behind it.

    `free` names the coordinates that could be larger in every item at no loss.
    """

    solution: Solution
    items: dict[str, Array]
    free: list[str]
    variables: dict[str, Array]
    standing: Standing

    @property
    def value(self) -> float:
        """The principal's objective, as it was written."""
        return 0.0 - self.standing.cost


class Design(BoxedProgram):
    """`pairs` may be fewer incentive constraints than the types have."""

    def __init__(
        self, types: Types, rules: Rules, solver: Solver, pairs: Pairs | None = None
    ) -> None:
        self._scales = Scales(types, rules)
        self._sizes = self._scales.first()
        super().__init__(types, rules, solver, types.pairs if pairs is None else pairs, self._sizes)

    def optimum(self, near: Mapping[str, Array] | None = None) -> Optimum | None:
        """None if no menu is feasible. `near` is a menu of about the right size.

        An answer counts only if it passes the recheck. If none does, other units are tried.
        """
        starts = [self._sizes, {name: np.ones(len(x)) for name, x in self._sizes.items()}]
        if near:
            starts.insert(0, self._scales.visible(_sizes_of(near, self._sizes)))
        faults: list[SolveError] = []
        for sizes in starts:
            try:
                if (found := self._from(sizes)) or not faults:
                    return found
            except UnboundedError as error:
                raise faults[0] if faults else error from None
            except SolveError as error:
                faults.append(error)
        raise faults[0]

    def _from(self, sizes: Mapping[str, Array]) -> Optimum | None:
        """Solve again and again, each time in the units of the last answer, until those fit.

        Nothing tells how large a menu is, and a solver cannot see a utility that grows like a
        logarithm. So each coordinate is kept in a box, which grows while the answer touches it.
        """
        outcomes, passed, touching = list[Outcome](), list[Optimum](), list[str]()
        fault: SolveError | None = None
        plain: Solution | None = None  # the last solution without a nudge
        slopes: dict[str, float] = {}
        for _ in range(MOST_SOLVES):
            outcomes.append(found := self._boxed(sizes, slopes))
            if not isinstance(found, Solution):
                if passed:
                    break
                sizes, slopes = {name: BOX * x for name, x in sizes.items()}, {}
                continue
            touching = [name for name in sizes if self._is_held(found, name, sizes[name])]
            before, reached = sizes, self._reached(found, sizes)
            sizes = self._scales.visible(reached)
            # In units that are far too small, a solver cannot see what a coordinate would gain.
            seen = {name: max(before[name].max(), reached[name].max()) for name in sizes}
            if touching or any(x.max() > FIT * seen[name] for name, x in sizes.items()):
                slopes = {}
                continue
            if plain and slopes and self._beats(found, plain):
                passed, slopes = [], {}
                continue
            plain = plain if plain and slopes else found
            fits = all(1 / FIT < x.max() / before[name].max() < FIT for name, x in sizes.items())
            was_nudged = bool(slopes)
            try:
                passed.append(self._rechecked(found, plain))
                if fits and found.is_polished:
                    break
            except (NoOptimumError, RecheckError, RejectedAnswer) as error:
                fault = error if fits or not fault else fault
            slopes = self._slopes_to_add(found, sizes) if self._is_accurate(plain) else {}
            if fits and len(outcomes) > 1 and (was_nudged or not slopes):
                break
        if passed:  # the last answer has the most fitting units, unless it lost sight of a gain
            floor = max(x.value - NEGLIGIBLE * self._objective_size(x.solution) for x in passed)
            return [x for x in passed if x.value >= floor][-1]
        if touching and isinstance(outcomes[-2], Solution | SolveError):
            raise UnboundedError(
                f"The problem has no optimum: the principal gains from ever more of "
                f"{' and '.join(map(repr, touching))}. Give it a cost in the objective or in a "
                "term, or bound it with a constraint."
            )
        if outcomes[0] is None and not any(isinstance(x, Solution) for x in outcomes):
            return None
        fault = fault or (outcomes[0] if isinstance(outcomes[0], SolveError) else None)
        fault = fault or self.solver.refusal("it is too rough")
        raise type(fault)(f"{fault}{NO_ROOM}") if self.rules.constraints else fault

    def _rechecked(self, solution: Solution, plain: Solution) -> Optimum:
        """A solution's true menu, held against the terms and the rules as they were written.

        It must have the value of the `plain` solution, which had no nudge.
        """
        if not self._is_accurate(plain):
            raise self.solver.refusal("it is too rough")
        least = self.types.least
        choices = self.closed(solution, {name: (x, np.inf) for name, x in least.items()})
        items = {name: np.maximum(choices[name], x) for name, x in least.items()}
        solved, items = items, self._lowered(solution, items)
        free = [n for n, x in solved.items() if abs(items[n] - x).max() > NEARBY * abs(x).max()]
        variables = self.built(solution).own_variables(solution)
        found = standing(self.types, self.rules, self.solver, items, variables, self._pairs)
        size = max(found.cost_size, self._objective_size(solution)) + plain.error / RECHECK
        claim = agreement(plain.value, -found.cost, size)
        require(found.slacks | {"stated value": claim}, "The menu", "Try another solver.")
        return Optimum(plain, items, free, variables, found)

    def conflict(self) -> NoOptimumError:
        """For an infeasible problem: constraints that no menu meets together, none to spare."""
        rules = self.rules
        for name in (IC, *rules.constraints, IR):
            removed = rules.removed | {name} & {IR, IC}
            fewer = replace(rules.without("constraint", name), removed=removed)
            try:
                rules = rules if Design(self.types, fewer, self.solver).optimum() else fewer
            except SolveError:
                continue
        names = [*rules.constraints, *filter(rules.keeps, (IR, IC))]
        listed = " together with ".join(map(repr, names)) or "the domains of the terms"
        return NoOptimumError(
            f"No menu meets {listed}, within the coordinates' lower bounds. Loosen or remove one "
            "of them."
        )

    def _reached(self, solution: Solution, sizes: Mapping[str, Array]) -> dict[str, Array]:
        """The item of a type without members may be of any size, and is left out."""
        choices, counts = self.built(solution).formulation.choices, self.types.count > 0
        items = {name: solution.of(choices[name]) for name in sizes}
        items = self._lowered(solution, items)
        items = {name: np.where(counts, x, abs(x[counts]).max()) for name, x in items.items()}
        return {
            name: np.maximum(x, BOX * sizes[name] * self._is_held(solution, name, sizes[name]))
            for name, x in _sizes_of(items, sizes).items()
        }

    def _lowered(self, solution: Solution, items: dict[str, Array]) -> dict[str, Array]:
        def is_optimal(menu: dict[str, Array]) -> bool:
            values = at_menu(self.built(solution).formulation, menu, self.values_of(solution))
            return self.is_optimal(solution, values)

        least_step = NEARBY if solution.is_polished else RECHECK
        return lowered(self.types, self.rules, items, is_optimal, least_step)


def _sizes_of(items: Mapping[str, Array], before: Mapping[str, Array]) -> dict[str, Array]:
    """A coordinate that is 0 in every item has no size of its own, and gets a far smaller one."""
    return {
        name: np.maximum(abs(x), NEARBY * abs(x).max())
        if abs(x).max() > ROUND_OFF * before[name].max()
        else ROUND_OFF * before[name]
        for name, x in items.items()
    }
