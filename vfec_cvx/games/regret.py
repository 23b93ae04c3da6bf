"""The judge of the last stage: what each player could gain by deviating alone.

Each player's own problem is solved with the others held fixed: in CVXPY where it is DCP, and
otherwise globally, by SCIP. The first-order conditions play no part. A gain counts as the
formulas, just as the user wrote them, give it at a point that meets their constraints.
"""

import math
from collections import ChainMap
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import sympy as sp

from vfec_cvx.basics.tolerances import BESIDE, EPSILON, LONG_SUM, NEARBY, OBJECTIVE, RECHECK
from vfec_cvx.basics.values import Array
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.convex.program import Program, Solution
from vfec_cvx.convex.solver import OutOfBudget
from vfec_cvx.errors import NoOptimumError, UnboundedError
from vfec_cvx.formulas.evaluation import gross as gross_of
from vfec_cvx.formulas.evaluation import room
from vfec_cvx.formulas.reading import domains_of
from vfec_cvx.games import scip
from vfec_cvx.games.clock import Clock
from vfec_cvx.games.compiled import Compiled, slot_of, slots_of, symbol_at
from vfec_cvx.games.form import Form, Player
from vfec_cvx.games.line import FURTHEST, ladder
from vfec_cvx.games.ranges import DOUBLINGS, Box, OwnProblem, Range, Row, gross, interval, rooms
from vfec_cvx.games.recheck import utilities
from vfec_cvx.games.statement import Values

SECONDS = 5.0  # that SCIP gets for one player
FEW = 6  # choices of one player, which are also scanned together
MOST_COUPLED = 100  # with more players who interact, SCIP is faster than CVXPY


class Regret(NamedTuple):
    """A player's `gain` by moving to `point`. It is proved that none gains more than `most`.

    A gain below `tolerance` is round-off, and a bound below `gap` is close enough.
    """

    player: Player
    gain: float
    point: Array
    most: float
    tolerance: float
    gap: float

    @property
    def deviates(self) -> bool:
        """Whether the gain is a real one."""
        return not self.gain <= self.tolerance

    @property
    def is_proved(self) -> bool:
        """Whether the player is proved to be at its best."""
        return self.most <= self.gap and not self.deviates


def regrets(form: Form, point: Array, sizes: Array, clock: Clock, gap: float) -> list[Regret]:
    """Of each player of the last stage, at a feasible point whose choices have these sizes."""
    box, found = Box(form.algebra, point, point), []
    is_stuck = False  # once one bound stays open, the others cannot mend that
    for group in (x for x in form.statement.groups if x.stage == form.statement.stages[-1]):
        players = [x for x in form.players if x.group is group]
        judges = [
            Judge(form, player, point, sizes, box) for player in clock.counted(players, "Judging")
        ]
        if len(players) == 1 or not _interact(form, players):
            _in_cvxpy(judges, clock)
        elif len(judges) <= MOST_COUPLED and not any(x.has_domain for x in judges):
            for judge in judges:
                if not _in_cvxpy([judge], clock):
                    break
        for judge in judges:
            if not (judge.regret(gap).is_proved or is_stuck):
                with suppress(OutOfBudget):
                    clock.tick()
                    judge.in_scip(clock, gap)
            found.append(judge.regret(gap))
            is_stuck = is_stuck or not (found[-1].is_proved or found[-1].deviates)
    return found


class Judge:
    """One player's best deviation so far, and the bound on its gain."""

    def __init__(self, form: Form, player: Player, point: Array, sizes: Array, box: Box) -> None:
        self.form, self.player, self.point, self._sizes = form, player, point, sizes
        self.problem = OwnProblem(box, player.own, player.utility, form.rows_of(player))
        self.bounds = [(form.low[i], form.high[i]) for i in player.slots]
        self.best, self.gain, self.most = point, 0.0, math.inf
        self.utility = self._utility(point)
        self._scan()

    @property
    def has_domain(self) -> bool:
        """Whether a formula's domain may bind. CVXPY would impose it on the others too."""
        return any(row.name == "domain" for row in self.player.rows)

    def regret(self, gap: float) -> Regret:
        """As it stands."""
        noise, size = LONG_SUM * abs(self.utility), self._size(BESIDE * self._sizes)
        limits = min(OBJECTIVE, gap) * size + noise, gap * max(size, self.scale()) + noise
        gain = self.gain if self.gain > noise + LONG_SUM * size else 0.0
        return Regret(self.player, gain, self.best, self.most, *limits)

    def scale(self) -> float:
        """Of its utility, for a solver's accuracy."""
        return self._size(0.1 * self.form.units(self.point))

    def _size(self, step: Array) -> float:
        """Of the terms that the player can move: here, at the deviation, and a step away."""
        slots, own = self.player.slots, self.player.own
        terms = [x for x in sp.Add.make_args(self.problem.utility) if x.has_free(*own)]
        here, step = self.point[slots], step[slots]
        sizes = [0.0]
        for values in (here, self.best[slots], np.minimum(here + step, self.form.high[slots])):
            at = self._held(values)
            sizes.append(sum(gross(term, at) for term in terms))
        return max(filter(math.isfinite, sizes))

    def offer(self, values: Array) -> None:
        """Take these choices as the deviation, if the formulas as written allow and prefer them."""
        form, slots = self.form, self.player.slots
        for share in (1.0, 1 - 1e-12, 1 - 1e-6):  # the best may be a limit, such as 0 / 0
            moved = self.point.copy()
            moved[slots] = share * values + (1 - share) * moved[slots]
            moved[slots] = np.clip(moved[slots], form.low[slots], form.high[slots])
            moved = form.completed(moved)
            gain = self._utility(moved) - self.utility
            if gain == math.inf and self._allows(moved):
                raise unbounded(form, self.player, self.player.own[0])
            if math.isfinite(gain) and self._allows(moved):
                if gain > max(self.gain, self._round_off(moved)):
                    self.best, self.gain = moved, gain
                return

    def in_scip(self, clock: Clock, gap: float) -> None:
        """Solve it globally."""
        ranges = self.problem.narrow(self.bounds)
        if all(low == high for low, high in ranges):
            self.offer(np.array(ranges)[:, 0])
            self.most = self.gain
            return
        best = self.best[self.player.slots]
        units = self.form.units(self.best)[self.player.slots]
        units = np.where(best == 0, units, np.maximum(abs(best), NEARBY * units))
        self.most, found = self._in_units(units, ranges, clock, gap)
        # In units that are far too small, SCIP sees only the neighbourhood of the point.
        reach = np.abs(ranges).max(axis=1)
        reach = np.where(reach < math.inf, reach, np.abs(found))
        if (is_wide := reach > scip.FAR * units).any() and not self.regret(gap).deviates:
            most, _ = self._in_units(np.where(is_wide, reach, units), ranges, clock, gap)
            self.most = max(self.most, most)
        if self.most < self.gain - self.regret(gap).gap:  # SCIP has missed a point that we know
            self.most = math.inf

    def _in_units(
        self, units: Array, ranges: list[Range], clock: Clock, gap: float
    ) -> tuple[float, Array]:
        """SCIP's bound on the gain, and its best choices."""
        best = self.best[self.player.slots]
        problem = scip.Problem(self._held(best), has_start=False)
        for x, ends, unit in zip(self.player.own, ranges, units, strict=True):
            problem.add(x, ends, unit_for(ends, unit))
        for row in self.problem.rows:
            problem.require(row.room, row.is_equality)
        within = min(OBJECTIVE, gap) * self.scale() / 2
        bound, _, values = problem.maximum(
            self.problem.utility, within, clock.left(2 * SECONDS) / 2, clock.tick
        )
        if values:
            self.offer(best := np.array(list(values.values())))
        return bound - self.utility, best

    def _held(self, values: Array) -> Any:
        own = {x: (y, y) for x, y in zip(self.player.own, values.tolist(), strict=True)}
        return ChainMap(own, self.problem.ranges)

    def _utility(self, point: Array) -> float:
        return float(utilities(self.player.group, self.form.values(point))[self.player.place])

    def _round_off(self, point: Array) -> float:
        """Of the utility as written. Far away, terms that cancel can leave any number."""
        sizes = gross_of(self.player.group.utility, self.form.values(point))
        return float(EPSILON * np.ravel(sizes)[self.player.place])

    def _allows(self, point: Array) -> bool:
        group, form = self.player.group, self.form
        own = [row for rows in group.constraints.values() for row in rows]
        shared = [row for rows in form.statement.shared.values() for row in rows]
        values, sizes = form.values(point), form.values(form.sizes(point))
        for row in own + shared:
            holds = room(row, values) >= -RECHECK / 10 * gross_of(row, sizes)
            if not np.all(holds[self.player.place] if group.count and row in own else holds):
                return False
        at = self._held(point[self.player.slots])
        domains = (row.room for row in self.problem.rows if row.name == "domain")
        return all(interval(x, at)[0] >= -RECHECK / 10 * gross(x, at) for x in domains)

    def _scan(self) -> None:
        """Try each choice at every order of magnitude, which a solver might not see from here.

        Several may gain only together, as a share and a bandwidth do. So start mid-range too.
        """
        formulas = [self.problem.utility, *rooms(self.problem.rows)]
        own, slots = self.player.own, self.player.slots
        symbols = sorted(set(own).union(*(x.free_symbols for x in formulas)), key=str)
        local = {x: symbol_at(i) for i, x in enumerate(symbols)}  # so that a point is short
        compiled = Compiled([formula.xreplace(local) for formula in formulas])

        def climbed(values: Array, j: int) -> Array:
            at, rungs = self._held(values), ladder(*self.bounds[j], 9, 2)
            points = np.repeat([[at[y][0]] for y in symbols], len(rungs), axis=1)
            points[symbols.index(own[j])] = rungs
            utility, *left = compiled.values(points)
            utility[~np.isfinite(utility) | ~np.all(np.array(left) >= 0, axis=0)] = -np.inf
            values[j] = rungs[utility.argmax()]
            if utility.max() > self.utility + self.gain:
                self.offer(values)
            return values

        for j, (low, high) in enumerate(self.bounds):
            climbed(self.best[slots], j)
            is_far = self.gain and abs(self.best[slots][j]) > FURTHEST / 10
            if is_far and math.isinf(high - low):
                raise unbounded(self.form, self.player, own[j])
        for order in (range(len(own)), range(len(own))[::-1]) if 1 < len(own) <= FEW else ():
            reduce(climbed, [*order, *order], self.form.point({})[slots])


def unit_for(ends: Range, usual: float) -> float:
    """A variable's unit for SCIP: its usual size, unless its range is smaller and not just 0."""
    reach = max(map(abs, ends))
    return min(usual, reach) if reach > DOUBLINGS[1] else usual


def unbounded(form: Form, player: Player, x: sp.Symbol) -> UnboundedError:
    """The error for a player who gains from ever more of a choice."""
    return UnboundedError(
        f"The utility of {player.label} has no maximum: it gains without end by moving "
        f"{form.algebra.names[slot_of(x)]}. Give that a cost, or narrower bounds."
    )


def _interact(form: Form, players: Sequence[Player]) -> bool:
    others = {x for player in players for x in player.own}
    for player in players:
        others.difference_update(player.own)
        formulas = [player.utility, *(row.room for row in form.rows_of(player))]
        if any(form.algebra.moves(formula, others) for formula in formulas):
            return True
        others.update(player.own)
    return False


def _in_cvxpy(judges: Sequence[Judge], clock: Clock) -> bool:
    """Solve the problems of neighbours who do not interact as one. Return whether they are DCP."""
    form, point, group = judges[0].form, judges[0].point, judges[0].player.group
    values, first = form.values(point), judges[0].player.place
    members = slice(first, first + len(judges)) if group.count else Ellipsis
    low, high, sizes = (form.values(x) for x in (form.low, form.high, form.units(point)))
    own, whole, rows = {}, {}, []
    for x in group.variables:
        floor, cap = low[x][members], high[x][members]
        own[x] = new = cp.Variable(floor.shape, nonneg=bool(np.all(floor >= 0)))
        rows += [new >= floor, new <= cap]
        parts = [values[x][:first], new, values[x][first + len(judges) :]] if group.count else [new]
        parts = [part for part in parts if part.size]
        whole[x] = cp.concatenate(parts) if len(parts) > 1 else new

    def pick(part: Any) -> Any:
        held = _held(part, whole, values)
        return held[members] if group.count and held.shape else held

    for row in (row for rule in group.constraints.values() for row in rule):
        rows.append(type(row)(*map(pick, row.args)))
    rows += [_held(row, whole, values) for rule in form.statement.shared.values() for row in rule]
    weights = np.array([1 / (judge.scale() or 1.0) for judge in judges])
    goal = weights @ cp.vec(pick(group.utility), order="C")
    problem = cp.Problem(cp.Maximize(goal), [row for row in rows if row.variables()])
    domains = (x for part in (goal, *problem.constraints) for x in domains_of("", part))
    if not problem.is_dcp() or not all(x.is_needed or x.row.expr.is_nonpos() for x in domains):
        return False
    guess = {new: np.reshape(sizes[x][members], (1, -1)) for x, new in own.items()}
    (solution,) = Program(problem, clock.solver).solve({}, guess, precise=True)
    if isinstance(solution, Solution):
        best = np.hstack([solution.of(x).reshape(len(judges), -1) for x in own.values()])
        for judge, choices in zip(judges, best, strict=True):
            judge.offer(choices)
        reached = weights @ [judge.utility + judge.gain for judge in judges]
        for judge, weight in zip(judges, weights, strict=True):
            judge.most = judge.gain + (abs(solution.value - reached) + solution.error) / weight
    return True


def _held(part: Any, own: dict[cp.Variable, Any], values: Values) -> Any:
    """With the player's new variables, and a number for all that does not move with them."""
    if isinstance(part, cp.Expression) and own.keys().isdisjoint(part.variables()):
        return cp.Constant(evaluated(part, values))
    return part.copy([_held(x, own, values) for x in part.args]) if part.args else own[part]


def feasible(form: Form, point: Array, clock: Clock) -> Array:
    """The point with choices of the last stage that meet its constraints, if SCIP finds some."""
    own = [x for player in form.stages[-1] for x in player.own]
    rows = [row for player in form.stages[-1] for row in player.rows] + form.shared
    box, units = Box(form.algebra, point, point), form.units(point)

    def attempt(rows: list[Row]) -> scip.Answer:
        moving = [x for x in own if any(form.algebra.moves(row.room, [x]) for row in rows)]
        fixed = rooms(row for row in rows if not form.algebra.moves(row.room, moving))
        if any(interval(x, box)[0] < 0 for x in fixed):
            return scip.Answer(-math.inf, -math.inf, None)
        written = OwnProblem(box, moving, sp.S.Zero, rows)
        problem = scip.Problem(ChainMap({x: box[x] for x in own}, written.ranges), has_start=False)
        for x in moving:
            problem.add(x, form.ends(x), units[slot_of(x)])
        for row in written.rows:
            problem.require(row.room, row.is_equality)
        return problem.maximum(sp.S.Zero, 1.0, clock.left(SECONDS), clock.tick)

    bound, _, values = attempt(rows)
    if bound == -math.inf:
        stuck = (x for x in form.stages[-1] if x.rows and attempt(x.rows).bound == -math.inf)
        who, rows = next(((x.label, x.rows) for x in stuck), ("The last stage", rows))
        names = " and ".join(map(repr, dict.fromkeys(row.name for row in rows)))
        raise NoOptimumError(
            f"{who} has no feasible choice: none within the bounds meets {names}. Loosen that."
        )
    point = point.copy()
    point[slots_of(values or {})] = list((values or {}).values())
    return form.snapped(point, slots_of(own), units[slots_of(own)])
