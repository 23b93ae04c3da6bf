"""The order of magnitude of a menu, before anything is solved."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import COST_SHARES, ROUND_OFF, SMALL_TERM, SMALLEST_GUESS, VISIBLE
from vfec_cvx.basics.values import Array
from vfec_cvx.contracts.menus import on_curves
from vfec_cvx.contracts.types import Types
from vfec_cvx.convex.internals import Affine, evaluated
from vfec_cvx.convex.table import Values
from vfec_cvx.formulas.applied import Applied, Rules
from vfec_cvx.formulas.evaluation import room
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.reading import domains_of

GRID = np.geomspace(1e-21, 1e21, 71)
MOST_POINTS = 2000


class Profile(NamedTuple):
    """What one coordinate adds, on a coarse grid, if it is the same in every item."""

    point: Any
    objective: Any
    mean_utility: Any
    best_utility: Any  # with the most favourable weight of each term
    is_allowed: Any


class Scales:
    """The objective is taken for a sum over the coordinates. That is a guess, and may be poor."""

    def __init__(self, types: Types, rules: Rules) -> None:
        self._types, formulation = types, types.formulation()
        added = rules.apply(formulation.quantities)
        self._profiles = {name: _profile(types, formulation, added, name) for name in types.least}

    def first(self) -> dict[str, Array]:
        """Roughly the best item for the mean type, or for the best type if that is larger.

        If no trade pays, it is the item that would be best at a fraction of the types' costs.
        """
        ones = np.ones(len(self._types.count))
        matters = np.array([np.ptp(x.objective) > 0 for x in self._profiles.values()])
        for share in COST_SHARES:
            items = np.array([self._best_item(f"{x}_utility", share) for x in ("mean", "best")])
            guess = np.where((items > SMALLEST_GUESS) & (items < GRID[-2]), items, 0.0).max(axis=0)
            if guess[matters].any():
                guess = np.maximum(guess, SMALLEST_GUESS)
                pairs = zip(self._profiles, guess, strict=True)
                sizes = self.visible({name: x * ones for name, x in pairs})
                return {name: x if x[0] > SMALLEST_GUESS else ones for name, x in sizes.items()}
        return self.visible(dict.fromkeys(self._profiles, ones))

    def visible(self, sizes: Mapping[str, Array]) -> dict[str, Array]:
        """The sizes, raised until each coordinate matters beside the others.

        A solver would take any value of a coordinate for optimal, if its unit moved nothing. It is
        enough that it moves the objective, or that it moves the types' utility.
        """
        floors = dict.fromkeys(sizes, np.inf)
        for effect in ("mean_utility", "objective"):
            steps = {name: _steps(profile, effect) for name, profile in self._profiles.items()}
            largest = max(_effect(sizes[name].max(), *steps[name]) for name in sizes)
            for name, (point, step) in steps.items():
                size = sizes[name].max()
                is_seen = np.interp(size, point, step) > SMALL_TERM * largest
                larger = point[(point > size) & (step > VISIBLE * largest)]
                floors[name] = min(floors[name], size if is_seen else larger.min(initial=np.inf))
        return {
            name: x * max(floors[name] / x.max(), 1.0) if floors[name] < np.inf else x
            for name, x in sizes.items()
        }

    def _best_item(self, whose: str, cost_share: float) -> Array:
        front = np.zeros((1, 2))  # the utility and the objective, and then the coordinates
        for profile in self._profiles.values():
            utility = getattr(profile, whose)
            utility = np.where(utility < 0, cost_share * utility, utility)
            table = np.column_stack([utility, profile.objective, profile.point])
            front = _joined(front, table[profile.is_allowed >= profile.is_allowed.max()])
        count = self._types.count
        outside = np.average(self._types.outside[count > 0], weights=count[count > 0])
        front = front[front[:, 0] >= min(outside, front[:, 0].max())]
        return abs(front[front[:, 1].argmax(), 2:])


@np.errstate(all="ignore")
def _profile(types: Types, formulation: Formulation, added: Applied, name: str) -> Profile:
    x, least, size = formulation.choices[name], types.least[name], len(types.count)
    variables = (*formulation.choices.values(), *added.variables.values())
    rest = {other: np.full(other.shape, GRID[0]) for other in variables}
    pairs = zip(formulation.terms, types.terms, strict=True)
    terms = [term for term, given in pairs if given.coordinate == name]
    rows = (row for rule in added.constraints.values() for row in rule.parts)
    curves = [term for term in terms if term.curve is not None]
    own_rows = [row for row in rows if [id(used) for used in row.variables()] == [id(x)]]
    domains = [row for _, row, _ in added.domains()]
    domains += [row for term in curves for _, row, _ in domains_of("", term.curve)]
    domains = [row for row in domains if [id(used) for used in row.variables()] == [id(x)]]
    own, goal = {x.id, *(term.level.id for term in curves)}, added.utility(formulation)
    found: list[Profile] = []
    for point in (GRID + max(least, 0.0)).tolist() + (-GRID[least < -GRID]).tolist():
        values = on_curves(formulation, rest | {x: np.full(size, point)})
        if not all(np.all(room(row, values) >= 0) for row in domains):
            continue  # CVXPY has a number for 1 / x there too, but of the wrong sign
        objective, noise = map(np.sum, share_of(goal, own, values))
        if found and abs(objective - found[-1].objective) < noise:  # as where the pay cancels
            objective = found[-1].objective
        levels = (share_of(term.curve, own, values) for term in curves)
        if found and any(np.any(abs(level) < noise) for level, noise in levels):
            continue  # as with exp(x) − 1 near 0
        utilities = np.array([term.weight.value * evaluated(term.level, values) for term in terms])
        found.append(
            Profile(
                point,
                objective,
                np.average(utilities.sum(axis=0), weights=types.count),
                utilities[:, types.count > 0].max(axis=1).sum(),
                all(np.all(room(row, values) >= 0) for row in own_rows),
            )
        )
    table = np.array(found, float)
    table = table[np.isfinite(table).all(axis=1)]
    return Profile(*(table if len(table) else np.ones((1, len(Profile._fields)))).T)


def _steps(profile: Profile, effect: str) -> tuple[Array, Array]:
    """Rising sizes of the coordinate, and the change up to each; on a flat part, the last one."""
    step = abs(np.diff(getattr(profile, effect), prepend=np.nan))
    step[np.diff(abs(profile.point), prepend=np.inf) < 0] = 0.0  # where a sign begins
    order = np.argsort(abs(profile.point))
    last = np.maximum.accumulate(np.where(step[order] > 0, np.arange(len(order)), 0))
    return abs(profile.point)[order], step[order][last]


def _effect(size: float, point: Array, step: Array) -> float:
    """The change up to this size; or, if all is flat so far, the first change beyond it."""
    moves = step > 0
    return float(np.interp(size, point[moves], step[moves])) if moves.any() else 0.0


def share_of(part: Any, own: set[int], values: Values) -> tuple[Any, Any]:
    """A formula without the summands that have only other variables, and its round-off."""

    def net_and_gross(part: Any) -> tuple[Any, Any]:
        if (used := {x.id for x in part.variables()}) and not used & own:
            return (np.zeros(part.shape),) * 2
        if not isinstance(part, Affine):
            return (value := evaluated(part, values)), abs(value)
        net, gross = zip(*map(net_and_gross, part.args), strict=True)
        return part.numeric(net), abs(part.numeric(gross))

    net, gross = net_and_gross(part)
    return net, ROUND_OFF * gross


def _joined(front: Array, table: Array) -> Array:
    """Each point with each value of a further coordinate, unless both sides prefer another."""
    old, new = np.repeat(front, len(table), axis=0), np.tile(table, (len(front), 1))
    points = np.column_stack([old[:, :2] + new[:, :2], old[:, 2:], new[:, 2]])
    points = points[np.lexsort((-points[:, 1], -points[:, 0]))]
    kept = points[points[:, 1] > np.append(-np.inf, np.maximum.accumulate(points[:, 1])[:-1])]
    return kept[:: 1 + len(kept) // MOST_POINTS]
