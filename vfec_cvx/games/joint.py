"""A leader's problem over its own choices and the last stage's conditions together.

SciPy's SLSQP climbs in it. That settles what a search on replies cannot: many choices at once,
equalities, and followers who are indifferent.
"""

from collections.abc import Iterator
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg, optimize

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.basics.tolerances import LAST_DIGITS, RESOLUTION
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.games.compiled import Compiled, slots_of
from vfec_cvx.games.form import Form, Player
from vfec_cvx.games.last_stage import LastStage

# Each distance from a bound, times the push away from it, may be this large in turn (Scholtes).
SLACKS = (1e-2, 1e-5, 1e-9)
MOST_STEPS = 100


def conditions_for(form: Form, player: Player) -> dict[sp.Symbol, sp.Expr]:
    """The last stage's, and those of the defined symbols that move in this leader's problem."""
    moving = frozenset(x for other in (player, *form.stages[-1]) for x in other.own)
    formulas = [player.utility, *(row.room for row in player.rows), *form.conditions.values()]
    return form.conditions | {x: form.definition(x) for x in form.algebra.reached(formulas, moving)}


class Joint:
    """Its first formulas are the conditions, its next the constraints, and its last the utility."""

    def __init__(self, form: Form, player: Player, later: LastStage) -> None:
        self.form, self.later = form, later
        conditions = conditions_for(form, player)
        symbols, self.count = [*conditions, *player.own], len(conditions)
        self.slots = slots_of(symbols)
        formulas = [*conditions.values(), *(row.room for row in player.rows), player.utility]
        self.formulas = Compiled(formulas, symbols)
        self.ends = np.transpose([form.ends(x) for x in symbols])
        self.is_equality = np.array([row.is_equality for row in player.rows], bool)

    def climb(self, point: Array, is_rough: bool, may_move: bool) -> Iterator[Array]:
        """Guesses at a better point. Unless the leader `may_move`, only the replies change.

        The first keeps each follower on its side of its bounds. A rough one lets the followers err
        for a while, so that it can pass a flat stretch.
        """
        climb = _Climb(self, point, may_move)
        yield climb.point(climb.on_piece(climb.start))
        if is_rough:
            yield climb.point(climb.on_piece(reduce(climb.relaxed, SLACKS, climb.start)))


class _Climb:
    """The problem in units that fit one point."""

    def __init__(self, joint: Joint, point: Array, may_move: bool) -> None:
        self._joint, self._point, count = joint, point, joint.count
        self._units, self._sizes = self._scales()
        self.start = point[joint.slots] / self._units
        self._low, self._high = joint.ends / self._units
        if not may_move:
            self._low[count:] = self._high[count:] = self.start[count:]
        rules = count + np.arange(len(joint.is_equality))
        self._equalities, self._inequalities = rules[joint.is_equality], rules[~joint.is_equality]
        self._at = lru_cache(1)(self._evaluated)

    def point(self, x: Array) -> Array:
        """In the game's own units."""
        joint, point = self._joint, self._point.copy()
        point[joint.slots] = x * self._units
        return joint.form.snapped(point, joint.slots, self._units)

    def relaxed(self, x: Array, slack: float) -> Array:
        """With each distance from a bound, times the push away from it, at most the slack."""
        count = self._joint.count
        ends = np.array([self._low[:count], self._high[:count]])
        ways, rows = np.nonzero(np.tile(np.isfinite(ends).any(axis=0), (2, 1)))
        sign, end = 1 - 2 * ways, ends[ways, rows]
        own, is_finite = np.eye(len(x))[rows], np.isfinite(end)

        def rooms(x: Array) -> tuple[Array, Array]:
            values, slopes = self._at(x.tobytes())
            distance = np.where(is_finite, x[rows] - end, sign)
            room = distance * values[rows] + slack
            return room, distance[:, None] * slopes[rows] + (is_finite * values[rows])[
                :, None
            ] * own

        free = np.flatnonzero(np.isinf(ends).all(axis=0))
        return self._optimum(x, self._low, self._high, free, rooms, slack / 100)

    def on_piece(self, x: Array) -> Array:
        """With each unknown held at the bound that it pushes against, or else with no push."""
        count, low, high = self._joint.count, self._low.copy(), self._high.copy()
        pushes = self._at(x.tobytes())[0][:count]
        at_low, at_high = (x - low)[:count] < -pushes, (high - x)[:count] < pushes
        high[:count][at_low], low[:count][at_high] = low[:count][at_low], high[:count][at_high]
        held = np.flatnonzero(at_low | at_high)
        sign = np.where(at_high, 1.0, -1.0)[held]

        def rooms(x: Array) -> tuple[Array, Array]:
            values, slopes = self._at(x.tobytes())
            return sign * values[held], sign[:, None] * slopes[held]

        free = np.flatnonzero(~(at_low | at_high))
        return self._optimum(np.clip(x, low, high), low, high, free, rooms, LAST_DIGITS)

    def _optimum(
        self, x: Array, low: Array, high: Array, free: Index, rooms: Any, tolerance: float
    ) -> Array:
        """The `free` unknowns have no push. SLSQP needs equalities that are independent."""
        zero = np.append(free, self._equalities)
        if zero.size:
            slopes = self._at(x.tobytes())[1][zero] * (low < high)
            triangle, order = linalg.qr(slopes.T, mode="r", pivoting=True)
            zero = zero[order[: np.count_nonzero(abs(triangle.diagonal()) > RESOLUTION)]]

        def part(rows: Any, i: int) -> Any:
            return lambda x: self._at(x.tobytes())[i][rows]

        more = self._inequalities
        with caught_warnings():  # of steps that are a hair outside the bounds
            found = optimize.minimize(
                lambda x: tuple(-y[-1] for y in self._at(x.tobytes())),
                x,
                method="SLSQP",
                jac=True,
                bounds=optimize.Bounds(low, high),
                constraints=[
                    {"type": "eq", "fun": part(zero, 0), "jac": part(zero, 1)},
                    {"type": "ineq", "fun": part(more, 0), "jac": part(more, 1)},
                    {"type": "ineq", "fun": lambda x: rooms(x)[0], "jac": lambda x: rooms(x)[1]},
                ],
                options={"maxiter": MOST_STEPS, "ftol": tolerance},
            )
        return found.x if np.isfinite(found.x).all() else x

    def _evaluated(self, key: bytes) -> tuple[Array, Array]:
        joint, moved = self._joint, self._point.copy()
        joint.later.tick()
        ends = joint.form.low[joint.slots], joint.form.high[joint.slots]
        moved[joint.slots] = np.clip(np.frombuffer(key) * self._units, *ends)
        _, values, entries = joint.later.conditions.at(moved, joint.formulas)
        slopes = joint.formulas.matrix(entries) * self._units / self._sizes[:, None]
        return np.nan_to_num(values / self._sizes, nan=-1e6), np.nan_to_num(slopes)

    def _scales(self) -> tuple[Array, Array]:
        """The unit of each unknown, and the size of each formula."""
        joint, formulas = self._joint, self._joint.formulas
        units = joint.later.conditions.all_units(self._point)[joint.slots]
        near, _, entries = joint.later.conditions.at(self._point, formulas)
        row, column, slopes = formulas.entry_row, formulas.entry_column, np.abs(entries)
        sizes = np.append(formulas.gross(near)[:-1], 0.0)  # a constant is no utility
        sizes += np.bincount(row, slopes * np.abs(near[joint.slots])[column], len(sizes))
        sizes = np.where(sizes > 0, sizes, np.bincount(row, slopes * units[column], len(sizes)))
        sizes = np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
        moves = np.full(len(units), np.inf)  # an unknown that is all but 0 must still move freely
        np.fmin.at(moves, column, sizes[row] / slopes)
        moves = np.minimum(moves, np.diff(joint.ends, axis=0)[0])
        return np.where((moves > 0) & (moves < np.inf), moves, units), sizes
