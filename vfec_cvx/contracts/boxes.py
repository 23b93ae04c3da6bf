"""A screening problem with each coordinate in a box, and what a solution of it shows."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.slacks import IC
from vfec_cvx.basics.tolerances import (
    NEARBY,
    NEWTON_STEP,
    NUDGE,
    OBJECTIVE,
    ROUND_OFF,
    SMALL_TERM,
)
from vfec_cvx.basics.values import LARGEST, Array
from vfec_cvx.contracts import order
from vfec_cvx.contracts.incentives import NO_PAIRS, Pairs, Term
from vfec_cvx.contracts.menus import ScreeningProgram, at_menu, on_curves
from vfec_cvx.contracts.scales import share_of
from vfec_cvx.contracts.types import Types
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.convex.program import Outcome, Solution
from vfec_cvx.convex.solver import Solver
from vfec_cvx.convex.table import Values
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.evaluation import magnitude
from vfec_cvx.formulas.formulation import Formulation

MOST_PAIRS = 400  # of more incentive constraints, it starts with those between neighbours
MUTUAL = "mutual envy!"  # no user's name for a rule
BOX = 1e3  # a coordinate is held within this many times its size


class BoxedProgram(ScreeningProgram):
    """A *nudge* is a small slope in the objective, for a coordinate that hardly moves it."""

    def __init__(
        self, types: Types, rules: Rules, solver: Solver, pairs: Pairs, sizes: Mapping[str, Array]
    ) -> None:
        self.types, self._boxes = types, {name: cp.Parameter(nonneg=True) for name in types.least}
        self._nudges = {name: cp.Parameter(value=0.0) for name in types.least}
        m, j = pairs
        first, place = np.full(len(m), len(m) <= MOST_PAIRS or not rules.keeps(IC)), None
        self._mutual = NO_PAIRS  # neighbours, the better one first, of whom neither may envy
        better = "" if first.all() else order.at_least_as_good(types, sizes)
        if not isinstance(better, str):
            ranks = np.argsort(np.concatenate(order.chains(types, better)))
            first, upward = (ranks[m] - ranks[j] == step for step in (1, -1))
            is_mutual = np.isin(j[first], m[upward])
            self._mutual = m[first][is_mutual], j[first][is_mutual]
            place = ranks if (better | better.T)[m, j].all() and types.may_take.all() else None
        super().__init__(solver, rules, pairs, first, place)

    def _boxed(self, sizes: Mapping[str, Array], slopes: Mapping[str, float]) -> Outcome:
        """The optimum in units of these sizes, with nudges of these slopes."""
        for name, nudge in self._nudges.items():
            nudge.value = slopes.get(name, 0.0)
        boxes = {box: BOX * sizes[name].max(keepdims=True) for name, box in self._boxes.items()}
        return self.solve_lazily(boxes, partial(_guess, sizes))[0]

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
        changes = (abs(self._gain(solution, name, NEARBY)) / NEARBY for name in self._boxes)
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


@np.errstate(all="ignore")
def _guess(sizes: Mapping[str, Array], formulation: Formulation) -> Values:
    """The coordinates' sizes, and those of the terms' levels there."""
    halves = {name: x / 2 for name, x in sizes.items()}
    near, far, terms = at_menu(formulation, sizes), at_menu(formulation, halves), formulation.terms
    levels = np.array([[evaluated(x.level, at) for x in terms] for at in (near, far)])
    heights = np.fmax(abs(levels[0]), abs(levels[0] - levels[1]))
    weights = np.array([[term.weight.value.max()] for term in terms])
    beside = np.nan_to_num(weights * heights, posinf=0.0).max(axis=0) / weights
    for term, height, other in zip(terms, heights, beside, strict=True):
        if term.curve is not None:  # it may be flat here, and yet matter further on
            near[term.level] = np.where(height > 0, np.fmax(height, SMALL_TERM * other), other)
    return {x: np.where(np.isfinite(size), size, np.nan)[None] for x, size in near.items()}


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
