"""Solving for a menu: with few of its incentive constraints, and then onto its terms' curves."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from vfec_cvx.basics.slacks import IC
from vfec_cvx.basics.tolerances import NEGLIGIBLE, NEWTON_STEP, OBJECTIVE, ROUND_OFF
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.contracts.incentives import Pairs, Term
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.convex.program import Outcome, Solution
from vfec_cvx.convex.solver import Solver
from vfec_cvx.convex.table import Table, Values, taken
from vfec_cvx.errors import NoOptimumError, UnboundedError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.evaluation import magnitude, room
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.ruled import RuledProgram

AT_ONCE = 6  # of a type's broken constraints, where the types have no order
DOUBLINGS, HALVINGS = 70, 120


class ScreeningProgram:
    """Any problem that is built on `incentives.screening`.

    Of many incentive constraints it starts with a few, and adds those that an answer breaks. An
    answer that breaks none is optimal for them all.
    """

    def __init__(
        self, solver: Solver, rules: Rules, pairs: Pairs, first: Mask, place: Index | None
    ) -> None:
        """It starts with the `first` of the `pairs`. `place` has each type's, in their order."""
        self.solver, self.rules = solver, rules
        self._pairs, self._included, self._place = pairs, first, place
        self._built: dict[Table, tuple[RuledProgram, Mask]] = {}  # an answer is read with its own
        self._build()

    def formulation(self, envy: Pairs) -> Formulation:
        """The problem with these incentive constraints."""
        raise NotImplementedError

    def solve_lazily(self, values: Values, guess: Callable[[Formulation], Values]) -> list[Outcome]:
        """As `Program.solve`, for all the incentive constraints."""
        outcomes: dict[int, Outcome] = {}
        todo = list(range(len(next(iter(values.values())))))
        while todo:
            # While constraints are still being found, one instance finds them for the others.
            part = todo if self._included.all() or outcomes else todo[:1]
            found = self.program.solve(
                taken(values, part), taken(guess(self.program.formulation), part)
            )
            if not self._included.all() and any(isinstance(x, UnboundedError) for x in found):
                self._include(np.arange(len(self._included)))
                continue
            broken = [self._broken(x) if isinstance(x, Solution) else np.arange(0) for x in found]
            outcomes |= {i: x for i, x, b in zip(part, found, broken, strict=True) if not b.size}
            todo = [i for i in todo if i not in outcomes]
            if any(pairs.size for pairs in broken):
                self._include(np.concatenate(broken))
        return [outcomes[i] for i in range(len(outcomes))]

    def built(self, solution: Solution) -> RuledProgram:
        """The program that it solves."""
        return self._built[solution.table][0]

    def named_duals(self, solution: Solution, size: int) -> dict[str, Array | None]:
        """Every named constraint's. Entry [m, j] of IC's is for type m against item j."""
        program, included = self._built[solution.table]
        duals = program.duals(solution)
        if solution.duals is not None and self.rules.keeps(IC):
            pairs = np.zeros((size, size))
            pairs[self._pairs[0][included], self._pairs[1][included]] = duals.get(IC, [])
            duals[IC] = pairs
        return duals

    @np.errstate(all="ignore")
    def closed(self, solution: Solution, ranges: Mapping[str, tuple[Any, Any]]) -> dict[str, Array]:
        """The choices by name, with every level on its curve. `ranges` are the coordinates'.

        A level that is slack is closed by moving its coordinate, or else by moving the level.
        """
        formulation, values = self.built(solution).formulation, self.values_of(solution)
        loose = [term for term in formulation.terms if _is_loose(term, values).any()]
        for candidate in _closings(formulation, loose, values, ranges):
            if (tidy := self.tidied(formulation, candidate)) and self.is_optimal(solution, tidy):
                return {name: tidy[x] for name, x in formulation.choices.items()}
            if not loose or self.is_optimal(solution, candidate):
                return {name: candidate[x] for name, x in formulation.choices.items()}
        if self.is_optimal(
            solution, chosen := self._as_chosen(formulation, on_curves(formulation, values))
        ):
            return {name: chosen[x] for name, x in formulation.choices.items()}
        types = np.flatnonzero(_is_loose(loose[0], values)).tolist()
        raise NoOptimumError(
            f"The convex problem gives no true menu: its {loose[0].name} stays slack for type "
            f"{types[0]}, so it counts on a utility that the item does not give. That happens when "
            "both sides want a coordinate to move the same way, when a rule pins it, or when the "
            "type's count is 0. Give the coordinate a cost on one side, take the term's value as "
            "the coordinate, or leave the empty type out."
        )

    def tidied(self, formulation: Formulation, values: Values) -> Values | None:
        """Plainer values, to be taken if they are as good."""
        return None

    def values_of(self, solution: Solution) -> dict[Any, Array]:
        """By variable."""
        program = self.built(solution)
        variables = *program.formulation.choices.values(), *program.added.variables.values()
        return {x: solution.of(x) for x in variables}

    def is_optimal(self, solution: Solution, values: Values) -> bool:
        """Whether other values of the variables are feasible too, and as good."""
        program = self.built(solution)
        rows = [row for rows in program.rows.values() for row in rows]
        rows += [domain.row for domain in program.domains]
        for row in (x for x in rows if all(p.value is not None for p in x.parameters())):
            if not np.all(room(row, values) >= -NEGLIGIBLE * magnitude(row, values)):
                return False
        utility = program.added.utility(program.formulation)
        least = solution.value - OBJECTIVE / 10 * magnitude(utility, values) - solution.error
        envied = self.rules.keeps(IC) and self._gains(program.formulation, values, NEGLIGIBLE).any()
        return bool(evaluated(utility, values) >= least and not envied)

    def _as_chosen(self, formulation: Formulation, values: Values) -> Values:
        """Each type with the item that it likes best. That settles items which differ by a hair."""
        gains, (m, j) = self._gains(formulation, values, 0.0), self._pairs
        item, order = np.arange(formulation.terms[0].level.size), np.argsort(gains)
        order = order[gains[order] > 0] if self.rules.keeps(IC) else order[:0]
        item[m[order]] = j[order]  # of a type's several gains, the largest comes last
        own = {x for term in formulation.terms for x in (*term.level.variables(), term.coordinate)}
        return {x: value[item] if x in own else value for x, value in values.items()}

    def _build(self) -> None:
        m, j = (side[self._included] for side in self._pairs)
        formulation = self.formulation((m, j))
        self.program = RuledProgram(
            formulation, self.rules.apply(formulation.quantities), self.solver
        )
        self._built[self.program.table] = self.program, self._included.copy()

    def _include(self, pairs: Index) -> None:
        self._included[pairs] = True
        self._build()

    def _gains(self, formulation: Formulation, values: Values, tolerance: float) -> Array:
        """For each pair, what the type gains by the other item, relatively; 0 if hardly any."""
        weights = np.column_stack([term.sign * term.weight.value for term in formulation.terms])
        levels = np.array([evaluated(term.level, values) for term in formulation.terms])
        (m, j), table = self._pairs, weights @ levels
        gains = (table[m, j] - table[m, m]) / (abs(weights) @ abs(levels).max(axis=1))[m]
        return np.where(gains > tolerance, gains, 0.0)

    @np.errstate(all="ignore")
    def _broken(self, solution: Solution) -> Index:
        """Of the constraints not yet included that each type breaks: the nearest, or the worst."""
        if self._included.all():
            return np.arange(0)
        gains = self._gains(self.built(solution).formulation, self.values_of(solution), ROUND_OFF)
        broken = np.flatnonzero(~self._included & (gains > 0))
        m, j = (side[broken] for side in self._pairs)
        place, most = self._place, AT_ONCE if self._place is None else 1
        order = np.lexsort((-gains[broken] if place is None else abs(place[m] - place[j]), m))
        rank = np.arange(len(order)) - np.searchsorted(m[order], m[order])
        return broken[order[rank < most]]


def on_curves(formulation: Formulation, values: Values) -> dict[Any, Array]:
    """The values, with each level computed from its coordinate."""
    curved = (term for term in formulation.terms if term.curve is not None)
    return {**values, **{term.level: evaluated(term.curve, values) for term in curved}}


@np.errstate(all="ignore")
def at_menu(
    formulation: Formulation, items: Mapping[str, Array], others: Values | None = None
) -> dict[Any, Array]:
    """The same for a menu, whose coordinates replace their values among the `others`."""
    return on_curves(
        formulation, {**(others or {}), **{formulation.choices[n]: x for n, x in items.items()}}
    )


def _is_loose(term: Term, values: Values) -> Mask:
    if term.curve is None:
        return np.zeros(1, bool)
    level = values[term.level]
    noise = NEWTON_STEP * abs(level) + ROUND_OFF * abs(level).max()
    return term.sign * (evaluated(term.curve, values) - level) > noise


def _closings(
    formulation: Formulation,
    loose: list[Term],
    values: Values,
    ranges: Mapping[str, tuple[Any, Any]],
) -> Iterator[dict[Any, Array]]:
    for way in (1, -1) if loose else ():
        moved = dict(values)
        for term in loose:
            assert term.coordinate is not None
            moved[term.coordinate] = _moved(term, values, way, *ranges[term.coordinate.name()])
        yield on_curves(formulation, moved)
    yield on_curves(formulation, values)


def _moved(term: Term, values: Values, way: int, low: Any, high: Any) -> Array:
    """The coordinate, moved until its curve meets the level; that `way`, if both lead there."""
    start, level = values[term.coordinate], values[term.level]

    def is_past(x: Array) -> Mask:
        return ~(term.sign * (evaluated(term.curve, {term.coordinate: x}) - level) > 0)

    far = np.full(len(start), np.nan)
    for direction in (way, -way):
        for step in (abs(start).max() or 1.0) * 2.0 ** np.arange(-30, DOUBLINGS - 30):
            x = np.clip(start + direction * step, low, high)
            far = np.where(np.isnan(far) & is_past(x), x, far)
    far = np.where(np.isnan(far), low, far)  # by round-off, the level may lie just beyond it
    near, far = start, np.where(np.isfinite(far) & _is_loose(term, values), far, start)
    for _ in range(HALVINGS):
        middle = (near + far) / 2
        near, far = np.where(is_past(middle), [near, middle], [middle, far])
    return near
