"""A leader's problem over its own choices and the last stage's conditions together.

SciPy's SLSQP climbs in it. That settles what a search on replies cannot: many choices at once,
equalities, and followers who are indifferent.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp
from scipy import optimize

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.basics.values import Array
from vfec_cvx.games.compiled import Compiled, slots_of
from vfec_cvx.games.form import Form, Player
from vfec_cvx.games.last_stage import LastStage

# Each distance from a bound, times the push away from it, may be this large in turn (Scholtes).
SLACKS = (1e-2, 1e-5, 1e-9, 1e-14)
MOST_STEPS = 100


def conditions_for(form: Form, player: Player) -> dict[sp.Symbol, sp.Expr]:
    """The last stage's, and those of the defined symbols that move in this leader's problem."""
    moving = frozenset(x for other in (player, *form.stages[-1]) for x in other.own)
    formulas = [player.utility, *(row.room for row in player.rows), *form.conditions.values()]
    return form.conditions | {x: form.definition(x) for x in form.algebra.reached(formulas, moving)}


class Joint:
    """Its first formulas are the conditions, its next the constraints, and its last the utility."""

    def __init__(self, form: Form, player: Player, later: LastStage) -> None:
        self.form, self._later = form, later
        conditions = conditions_for(form, player)
        symbols, self._count = [*conditions, *player.own], len(conditions)
        self._slots = slots_of(symbols)
        formulas = [*conditions.values(), *(row.room for row in player.rows), player.utility]
        self._formulas = Compiled(formulas, symbols)
        self._ends = np.transpose([form.ends(x) for x in symbols])
        self._equalities = self._count + np.flatnonzero([row.is_equality for row in player.rows])

    def climb(self, point: Array, is_rough: bool, may_move: bool) -> Iterator[Array]:
        """Guesses at a better point. Unless the leader `may_move`, only the replies change.

        A rough climb lets the followers err at first, so that it can pass a flat stretch.
        """
        self._low, self._high = self._ends.copy()
        if not may_move:
            self._low[self._count :] = self._high[self._count :] = point[self._slots[self._count :]]
        for slacks in (SLACKS, SLACKS[2:]) if is_rough else (SLACKS[2:],):
            guess = point
            for slack in slacks:
                guess = self._optimum(guess, slack, point)
            yield guess

    def _optimum(self, point: Array, slack: float, first: Array) -> Array:
        form, slots, count = self.form, self._slots, self._count
        units, sizes = self._scales(first)
        low, high = self._low / units, self._high / units
        has_low, has_high = np.isfinite(low[:count]), np.isfinite(high[:count])
        rules = np.arange(count, len(sizes) - 1)
        kept: dict[bytes, Any] = {}

        def at(x: Array) -> tuple[Array, Array]:
            if x.tobytes() not in kept:
                self._later.tick()
                moved = point.copy()
                moved[slots] = np.clip(x * units, form.low[slots], form.high[slots])
                _, values, entries = self._later.conditions.at(moved, self._formulas)
                kept.clear()
                slopes = self._formulas.matrix(entries) * units / sizes[:, None]
                kept[x.tobytes()] = np.nan_to_num(values / sizes, nan=-1e6), np.nan_to_num(slopes)
            return kept[x.tobytes()]

        def distances(x: Array) -> tuple[Array, Array]:
            return np.where(has_low, (x - low)[:count], 1), np.where(
                has_high, (high - x)[:count], 1
            )

        def room(x: Array) -> Array:
            (values, _), (above, below) = at(x), distances(x)
            pushes = values[:count]
            parts = [
                above * pushes + np.where(has_low, slack, SLACKS[-1]),
                np.where(has_high, slack, SLACKS[-1]) - below * pushes,
            ]
            return np.concatenate([*parts, values[rules], SLACKS[-1] - values[self._equalities]])

        def room_slopes(x: Array) -> Array:
            (values, slopes), (above, below) = at(x), distances(x)
            own = np.eye(count, len(x)) * values[:count, None]
            parts = [
                above[:, None] * slopes[:count] + has_low[:, None] * own,
                has_high[:, None] * own - below[:, None] * slopes[:count],
            ]
            return np.vstack([*parts, slopes[rules], -slopes[self._equalities]])

        with caught_warnings():  # of steps that are a hair outside the bounds
            found = optimize.minimize(
                lambda x: (-at(x)[0][-1], -at(x)[1][-1]),
                point[slots] / units,
                method="SLSQP",
                jac=True,
                bounds=optimize.Bounds(low, high),
                constraints={"type": "ineq", "fun": room, "jac": room_slopes},
                options={"maxiter": MOST_STEPS, "ftol": max(slack / 100, 1e-14)},
            )
        if not np.isfinite(found.x).all():
            return point
        point = point.copy()
        point[slots] = found.x * units
        return form.snapped(point, slots, units, RESOLUTION)

    def _scales(self, point: Array) -> tuple[Array, Array]:
        """The unit of each unknown, and the size of each formula."""
        conditions = self._later.conditions
        units = conditions.all_units(point)
        near, _, entries = conditions.at(point, self._formulas)
        moves = (
            np.abs(entries)
            * np.where(point == 0, 0.1 * units, np.abs(near))[self._slots][
                self._formulas.entry_column
            ]
        )
        sizes = np.bincount(self._formulas.entry_row, moves, self._formulas.shape[0])
        sizes = sizes + np.append(self._formulas.gross(near)[:-1], 0.0)  # a constant is no utility
        return units[self._slots], np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
