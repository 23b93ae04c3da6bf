"""The optimal menu of a screening problem, at any scale."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from vfec_cvx.errors import NoMenuError, SolveError, UnboundedError
from vfec_cvx.game import IC, IR
from vfec_cvx.reference.conic.internals import evaluated
from vfec_cvx.reference.conic.program import Outcome, Solution
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.conic.table import Values
from vfec_cvx.reference.programs.screening import ScreeningProgram, at_menu, on_curves
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.screening import order
from vfec_cvx.reference.screening.scales import Scales
from vfec_cvx.reference.screening.types import Types
from vfec_cvx.reference.stages import NO_PAIRS, Pairs, Stage
from vfec_cvx.reference.standing import Standing, Standings, magnitude, room
from vfec_cvx.tolerances import NEARBY, NEGLIGIBLE, NEWTON_STEP, OBJECTIVE, ROUND_OFF, SMALL_TERM
from vfec_cvx.values import Array

MOST_PAIRS = 400  # of more incentive constraints, it starts with those between neighbours
MUTUAL = "mutual envy!"  # no user's name for a rule
BOX, BOXES = 1e3, 6  # a coordinate is held within this many times its size, which grows so often
FIT = 30  # an answer that is within this factor of the sizes needs no other units
REMAINDERS = np.array([0, *np.geomspace(1e-6, 0.1, 6)])  # of a step, that a rule may hold back
NO_ROOM = " A rule that leaves no room, such as a budget of 0, can be the cause: give it a little."


class Design(ScreeningProgram):
    """`pairs` may be fewer incentive constraints than the types have."""

    def __init__(
        self, types: Types, rules: Rules, solver: Solver, pairs: Pairs | None = None
    ) -> None:
        self.types, self._boxes = types, {name: cp.Parameter(nonneg=True) for name in types.least}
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

    def stage(self, envy: Pairs) -> Stage:
        """Similar types' two constraints against each other are all but parallel, which defeats a
        solver. So it starts with one of them, and with their sum."""
        stage, walls, (high, low) = self.types.stage(envy), {}, self._mutual
        if high.size:
            gains = (
                cp.multiply(
                    x.weight.value[high] - x.weight.value[low], x.level[high] - x.level[low]
                )
                for x in stage.terms
            )
            walls[MUTUAL] = sum(gains) >= 0
        for name, box in self._boxes.items():
            walls[_wall(name)] = stage.choices[name] <= box
            if self.types.least[name] == -np.inf:
                walls[f"{name} is not far below 0"] = stage.choices[name] >= -box
        return stage.within(walls)

    def named_duals(self, solution: Solution, size: int) -> dict[str, Any]:
        duals: dict[str, Any] = super().named_duals(solution, size)
        if (shared := duals.get(MUTUAL)) is not None:
            duals[IC][self._mutual] += shared
            duals[IC][self._mutual[::-1]] += shared
        return duals

    def optimum(self) -> Solution | None:
        """That of the convex problem; None if it is infeasible.

        Nothing tells how large a menu is, and a solver cannot see a utility that grows like a
        logarithm. So each coordinate is kept in a box, which grows while the answer touches it.
        """
        sizes, touching = dict(self._sizes), list[str]()
        outcomes, accurate = list[Outcome](), list[Solution]()
        for _ in range(BOXES):
            outcomes.append(found := self._boxed(sizes))
            if not isinstance(found, Solution):
                if accurate:
                    break
                sizes = {name: BOX * x for name, x in sizes.items()}
                continue
            reached = self._reached(found, sizes)
            touching = [name for name in sizes if self._is_held(found, name, sizes[name])]
            growth = [x.max() / sizes[name].max() for name, x in reached.items()]
            if not touching and self._is_accurate(found):
                accurate.append(found)
                fits = min(growth) > 1 / FIT and max(growth) < FIT
                if (found.is_polished and fits) or len(outcomes) > 2:
                    break
            sizes = reached if max(growth) < FIT else self._scales.visible(reached)
        if accurate:  # the last answer has the most fitting units, unless it lost sight of a gain
            floor = max(x.value - x.error - NEGLIGIBLE * self._objective_scale(x) for x in accurate)
            return [x for x in accurate if x.value + x.error >= floor][-1]
        if touching and isinstance(outcomes[-2], Solution | SolveError):
            raise UnboundedError(
                f"The problem has no optimum: the principal gains from ever more of "
                f"{' and '.join(map(repr, touching))}. Give it a cost in the objective or in a "
                "term, or bound it with a constraint."
            )
        if outcomes[0] is None and not any(isinstance(x, Solution) for x in outcomes):
            return None
        fault = outcomes[0] if isinstance(outcomes[0], SolveError) else None
        fault = fault or self.solver.refusal("it is too rough")
        raise type(fault)(f"{fault}{NO_ROOM * bool(self.rules.constraints)}")

    def items(self, solution: Solution) -> tuple[dict[str, Array], list[str]]:
        """The true menu, and the coordinates that could be larger in every item at no loss."""
        least = self.types.least
        choices = self.closed(solution, {name: (x, np.inf) for name, x in least.items()})
        items = {name: np.maximum(choices[name], x) for name, x in least.items()}
        lowered = self._lowered(solution, items)
        return items | lowered, list(lowered)

    @np.errstate(all="ignore")
    def values_of(self, solution: Solution) -> dict[Any, Array]:
        """Without the round-off that would pass for a small menu, or for a level off its curve."""
        values = super().values_of(solution)
        sizes = {x: solution.column_size[solution.table.columns(x)] for x in values}
        for x in filter(solution.has, sizes):
            values[x] = values[x] * np.any(abs(values[x]) >= ROUND_OFF * sizes[x])
        for x, on_curve in on_curves(self.built(solution).stage, values).items():
            if solution.has(x):
                is_on = abs(on_curve - values[x]) < NEWTON_STEP * sizes[x]
                values[x] = np.where(is_on, on_curve, values[x])
        return values

    def tidied(self, stage: Stage, values: Values) -> Values | None:
        """A type without members may as well get its favourite item, or none."""
        types, is_empty = self.types, self.types.count == 0
        if not is_empty.any():
            return None
        items = {name: values[stage.choices[name]] for name in types.least}
        options = np.nan_to_num(np.where(is_empty, np.nan, types.options(items)[0]), nan=-np.inf)
        favourite, takes_it = options.argmax(axis=1), options.max(axis=1) >= types.outside
        for name, x in items.items():
            taken = np.where(takes_it, x[favourite], max(types.least[name], 0.0))
            items[name] = np.where(is_empty, taken, x)
        return at_menu(stage, items, values)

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

    def _boxed(self, sizes: Mapping[str, Array]) -> Outcome:
        @np.errstate(all="ignore")
        def guess(stage: Stage) -> Values:
            near, far = at_menu(stage, sizes), at_menu(stage, {n: x / 2 for n, x in sizes.items()})
            levels = np.array([[evaluated(x.level, at) for x in stage.terms] for at in (near, far)])
            heights = np.fmax(abs(levels[0]), abs(levels[0] - levels[1]))
            weights = np.array([[term.weight.value.max()] for term in stage.terms])
            beside = np.nan_to_num(weights * heights, posinf=0.0).max(axis=0) / weights
            for term, height, other in zip(stage.terms, heights, beside, strict=True):
                if term.curve is not None:  # it may be flat here, and yet matter further on
                    near[term.level] = np.where(
                        height > 0, np.fmax(height, SMALL_TERM * other), other
                    )
            return {x: np.where(np.isfinite(size), size, np.nan)[None] for x, size in near.items()}

        boxes = {box: BOX * sizes[name].max(keepdims=True) for name, box in self._boxes.items()}
        return self.solve_lazily(boxes, guess)[0]

    def _reached(self, solution: Solution, sizes: Mapping[str, Array]) -> dict[str, Array]:
        """The item of a type without members may be of any size, and is left out."""
        choices, found = self.built(solution).stage.choices, {}
        items = {name: solution.of(choices[name]) for name in sizes}
        items |= self._lowered(solution, items)
        for name, size in sizes.items():
            x = abs(items[name])
            x = np.where(self.types.count > 0, x, x[self.types.count > 0].max())
            is_held = self._is_held(solution, name, size)
            is_zero = x.max() < ROUND_OFF * size.max()
            found[name] = size if is_zero else np.maximum(x, NEARBY * x.max())
            found[name] = np.maximum(found[name], BOX * size * is_held)
        return found

    @np.errstate(all="ignore")
    def _lowered(self, solution: Solution, items: dict[str, Array]) -> dict[str, Array]:
        """Those coordinates that can move towards 0 in all of a group's items, and stay optimal.

        A solver leaves one that nobody minds, such as the pay in a welfare, anywhere in its box.
        """
        types, stage, found = self.types, self.built(solution).stage, dict[str, Array]()
        together = types.may_take if self.rules.keeps(IC) else np.eye(len(types.count), dtype=bool)
        groups = connected_components(together, directed=False)[1]

        def smallest(x: Array) -> Array:
            return np.asarray(ndimage.minimum(x, groups, np.unique(groups)))[groups]

        for name, x in items.items():
            step = smallest(np.maximum(x - max(types.least[name], 0.0), 0.0))
            step -= smallest(np.maximum(-x, 0.0))
            now, then = (types.utilities(items | found | {name: y}) for y in (x, x - step))
            share = np.where(then < now, (now - types.outside) / (now - then), 1.0)
            step *= smallest(share.clip(0, 1) if self.rules.keeps(IR) else np.ones(len(x)))
            if not abs(step).max() > NEARBY * abs(x).max():
                continue
            for y in x - np.outer(1 - REMAINDERS, step):
                moved = at_menu(stage, items | found | {name: y}, self.values_of(solution))
                if self.is_optimal(solution, moved):
                    found[name] = y
                    break
        return found

    @np.errstate(all="ignore")
    def _is_accurate(self, solution: Solution) -> bool:
        """In units that are far too large, even a polished answer may be off, or break IR or IC."""
        rows, values = self.built(solution).rows, self.values_of(solution)
        utility = self._scales.largest_effect(self._sizes, "mean_utility")
        for row in (*rows.get(IR, ()), *rows.get(IC, ())):
            if np.min(room(row, values)) < -OBJECTIVE * np.max(magnitude(row, values) + utility):
                return False
        return solution.error <= OBJECTIVE * self._objective_scale(solution)

    def _objective_scale(self, solution: Solution) -> float:
        """The size of the objective, which may itself be 0."""
        choices = self.built(solution).stage.choices
        sizes = {
            name: abs(solution.of(choices[name])) * (self.types.count > 0) for name in self._sizes
        }
        effects = map(self._scales.largest_effect, (sizes, self._sizes))
        return max(abs(solution.value), *effects) or np.inf

    def _is_held(self, solution: Solution, name: str, size: Array) -> bool:
        """Whether the coordinate's box holds back an item that matters."""
        stage = self.built(solution).stage
        touches = abs(solution.of(stage.choices[name])) > BOX * size.max() / 1.01
        pushes = solution.clear_duals[solution.table.rows[stage.constraints[_wall(name)].id]] > 0
        return bool((touches & (pushes | (self.types.count > 0))).any())


def _wall(coordinate: str) -> str:
    return f"{coordinate} is small"


def standing(
    types: Types,
    rules: Rules,
    solver: Solver,
    items: Mapping[str, Array],
    variables: Mapping[str, Any],
) -> Standing:
    """How any menu stands with the constraints. Its `cost` is minus the principal's objective."""
    stage = types.stage()
    largest = {name: np.full(len(x), abs(x).max()) for name, x in items.items()}
    values, sizes = at_menu(stage, items), at_menu(stage, largest)
    return Standings(rules, solver).at(stage, types.slacks(items), values, sizes, variables)
