"""The optimal menu of a screening problem, at any scale."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.slacks import IC, IR, Standing, agreement, require
from vfec_cvx.basics.tolerances import (
    NEARBY,
    NEGLIGIBLE,
    NEWTON_STEP,
    NUDGE,
    OBJECTIVE,
    RECHECK,
    ROUND_OFF,
    SMALL_TERM,
)
from vfec_cvx.basics.values import LARGEST, Array
from vfec_cvx.contracts import order
from vfec_cvx.contracts.incentives import NO_PAIRS, Pairs, Term
from vfec_cvx.contracts.lowering import lowered
from vfec_cvx.contracts.menus import ScreeningProgram, at_menu, on_curves
from vfec_cvx.contracts.scales import Scales, share_of
from vfec_cvx.contracts.standing import standing
from vfec_cvx.contracts.types import Types
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.convex.program import Outcome, Solution
from vfec_cvx.convex.solver import RejectedAnswer, Solver
from vfec_cvx.convex.table import Values
from vfec_cvx.errors import NoMenuError, RecheckError, SolveError, UnboundedError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.evaluation import magnitude
from vfec_cvx.formulas.formulation import Formulation

MOST_PAIRS = 400  # of more incentive constraints, it starts with those between neighbours
MUTUAL = "mutual envy!"  # no user's name for a rule
BOX, BOXES = 1e3, 8  # a coordinate is held within this many times its size, which changes so often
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


class Design(ScreeningProgram):
    """`pairs` may be fewer incentive constraints than the types have."""

    def __init__(
        self, types: Types, rules: Rules, solver: Solver, pairs: Pairs | None = None
    ) -> None:
        self.types, self._boxes = types, {name: cp.Parameter(nonneg=True) for name in types.least}
        self._nudges = {name: cp.Parameter(value=0.0) for name in types.least}
        self._scales = Scales(types, rules)
        self._sizes = self._scales.first()
        m, j = pairs = types.pairs if pairs is None else pairs
        first, place = np.full(len(m), len(m) <= MOST_PAIRS or not rules.keeps(IC)), None
        self._mutual = NO_PAIRS  # neighbours, the better one first, of whom neither may envy
        better = "" if first.all() else order.at_least_as_good(types, self._sizes)
        if not isinstance(better, str):
            ranks = np.argsort(np.concatenate(order.chains(types, better)))
            first, upward = (ranks[m] - ranks[j] == step for step in (1, -1))
            is_mutual = np.isin(j[first], m[upward])
            self._mutual = m[first][is_mutual], j[first][is_mutual]
            place = ranks if (better | better.T)[m, j].all() and types.may_take.all() else None
        super().__init__(solver, rules, pairs, first, place)

    def formulation(self, envy: Pairs) -> Formulation:
        """Similar types' two constraints against each other are all but parallel, which defeats a
        solver. So it starts with one of them, and with their sum."""
        formulation, walls, (high, low) = self.types.formulation(envy), {}, self._mutual
        if high.size:
            gains = (
                cp.multiply(
                    x.weight.value[high] - x.weight.value[low], x.level[high] - x.level[low]
                )
                for x in formulation.terms
            )
            walls[MUTUAL] = sum(gains) >= 0
        for name, box in self._boxes.items():
            walls[_wall(name)] = formulation.choices[name] <= box
            if self.types.least[name] == -np.inf:
                walls[f"{name} is not far below 0"] = formulation.choices[name] >= -box
        for term in formulation.terms:
            if (lowest := _lowest_level(term, self.types.least)) is not None:
                walls[f"{term.name} is on its range"] = term.level >= lowest
        nudge = sum(
            slope * cp.sum(formulation.choices[name]) for name, slope in self._nudges.items()
        )
        return formulation._replace(utility=nudge).within(walls)

    def named_duals(self, solution: Solution, size: int) -> dict[str, Any]:
        duals: dict[str, Any] = super().named_duals(solution, size)
        if (shared := duals.get(MUTUAL)) is not None:
            duals[IC][self._mutual] += shared
            duals[IC][self._mutual[::-1]] += shared
        return duals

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
        for _ in range(BOXES):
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
            except (NoMenuError, RecheckError, RejectedAnswer) as error:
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
        raise type(fault)(f"{fault}{NO_ROOM * bool(self.rules.constraints)}")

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

    @np.errstate(all="ignore")
    def values_of(self, solution: Solution) -> dict[Any, Array]:
        """Without the round-off that would pass for a small menu, or for a level off its curve."""
        values = super().values_of(solution)
        sizes = {x: solution.column_size[solution.table.columns(x)] for x in values}
        for x in filter(solution.has, sizes):
            values[x] = values[x] * np.any(abs(values[x]) >= ROUND_OFF * sizes[x])
        for x, on_curve in on_curves(self.built(solution).formulation, values).items():
            if solution.has(x):
                is_on = abs(on_curve - values[x]) < NEWTON_STEP * sizes[x]
                values[x] = np.where(is_on, on_curve, values[x])
        return values

    def tidied(self, formulation: Formulation, values: Values) -> Values | None:
        """A type without members may as well get its favourite item, or none."""
        types, is_empty = self.types, self.types.count == 0
        if not is_empty.any():
            return None
        items = {name: values[formulation.choices[name]] for name in types.least}
        options = np.nan_to_num(np.where(is_empty, np.nan, types.options(items)[0]), nan=-np.inf)
        favourite, takes_it = options.argmax(axis=1), options.max(axis=1) >= types.outside
        for name, x in items.items():
            taken = np.where(takes_it, x[favourite], max(types.least[name], 0.0))
            items[name] = np.where(is_empty, taken, x)
        return at_menu(formulation, items, values)

    def conflict(self) -> NoMenuError:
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
        return NoMenuError(
            f"No menu meets {listed}, within the coordinates' lower bounds. Loosen or remove one "
            "of them."
        )

    def _boxed(self, sizes: Mapping[str, Array], slopes: Mapping[str, float]) -> Outcome:
        @np.errstate(all="ignore")
        def guess(formulation: Formulation) -> Values:
            near, far = (
                at_menu(formulation, sizes),
                at_menu(formulation, {n: x / 2 for n, x in sizes.items()}),
            )
            levels = np.array(
                [[evaluated(x.level, at) for x in formulation.terms] for at in (near, far)]
            )
            heights = np.fmax(abs(levels[0]), abs(levels[0] - levels[1]))
            weights = np.array([[term.weight.value.max()] for term in formulation.terms])
            beside = np.nan_to_num(weights * heights, posinf=0.0).max(axis=0) / weights
            for term, height, other in zip(formulation.terms, heights, beside, strict=True):
                if term.curve is not None:  # it may be flat here, and yet matter further on
                    near[term.level] = np.where(
                        height > 0, np.fmax(height, SMALL_TERM * other), other
                    )
            return {x: np.where(np.isfinite(size), size, np.nan)[None] for x, size in near.items()}

        for name, nudge in self._nudges.items():
            nudge.value = slopes.get(name, 0.0)
        boxes = {box: BOX * sizes[name].max(keepdims=True) for name, box in self._boxes.items()}
        return self.solve_lazily(boxes, guess)[0]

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

    def _beats(self, nudged: Solution, plain: Solution) -> bool:
        """Whether it is better without its nudge too, so that the other was no optimum."""
        values, costs = self.values_of(nudged), self.built(nudged).added.costs.values()
        value = -sum(np.sum(evaluated(cost.parts[0], values)) for cost in costs)
        doubt = nudged.error + plain.error + OBJECTIVE * self._objective_size(plain)
        return bool(value > plain.value + doubt)

    def _is_accurate(self, solution: Solution) -> bool:
        size = self._objective_size(solution)
        return solution.error <= OBJECTIVE * size if size else solution.is_polished

    @np.errstate(all="ignore")
    def _objective_size(self, solution: Solution) -> float:
        """That of its terms at this solution; or, as a logarithm may be 0, of their changes."""
        values = on_curves(self.built(solution).formulation, self.values_of(solution))
        terms = sum(
            magnitude(x.parts[0], values) for x in self.built(solution).added.costs.values()
        )
        changes = (abs(self._gain(solution, name, NEARBY)) / NEARBY for name in self._sizes)
        return float(np.nanmax([terms, *changes]))

    @np.errstate(all="ignore")
    def _gain(self, solution: Solution, name: str, share: float) -> float:
        """What the objective gains if a coordinate grows by this share of its size."""
        program, values = self.built(solution), self.values_of(solution)
        x = program.formulation.choices[name]
        own = {x.id, *(term.level.id for term in program.formulation.terms if term.coordinate is x)}
        ends = (
            on_curves(program.formulation, values | {x: values[x] + y * abs(values[x])})
            for y in (0, share)
        )
        costs = [cost.parts[0] for cost in program.added.costs.values()]
        now, then = (sum(float(share_of(cost, own, end)[0]) for cost in costs) for end in ends)
        return now - then

    def _slopes_to_add(self, solution: Solution, sizes: Mapping[str, Array]) -> dict[str, float]:
        """A solver leaves a coordinate anywhere, and its terms slack, if it hardly moves the
        objective. So nudge it the way that the objective leans, or else down."""
        least, slopes = NUDGE * self._objective_size(solution), {}
        for name, size in sizes.items():
            if abs(gain := self._gain(solution, name, 1.0)) < least:
                slopes[name] = (least if gain > 0 else -least) / size.sum()
        return slopes

    def _is_held(self, solution: Solution, name: str, size: Array) -> bool:
        """Whether the coordinate's box holds back an item that matters."""
        formulation = self.built(solution).formulation
        touches = abs(solution.of(formulation.choices[name])) > BOX * size.max() / 1.01
        pushes = (
            solution.clear_duals[solution.table.rows[formulation.constraints[_wall(name)].id]] > 0
        )
        return bool((touches & (pushes | (self.types.count > 0))).any())


def _sizes_of(items: Mapping[str, Array], before: Mapping[str, Array]) -> dict[str, Array]:
    """A coordinate that is 0 in every item has no size of its own, and gets a far smaller one."""
    return {
        name: np.maximum(abs(x), NEARBY * abs(x).max())
        if abs(x).max() > ROUND_OFF * before[name].max()
        else ROUND_OFF * before[name]
        for name, x in items.items()
    }


@np.errstate(all="ignore")
def _lowest_level(term: Term, floors: Mapping[str, float]) -> Array | None:
    """A rising curve's value at a floor on its coordinate: no item has a lower level."""
    if term.coordinate is None or (least := floors[term.coordinate.name()]) <= 0:
        return None
    low, high = (
        evaluated(term.curve, {term.coordinate: np.full(term.level.size, x)})
        for x in (least, LARGEST)
    )
    return low if np.isfinite(low).all() and (high > low).all() else None


def _wall(coordinate: str) -> str:
    return f"{coordinate} is small"
