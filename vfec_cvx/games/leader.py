"""A search for the best choice of a player who moves before others, and foresees their replies.

It gives a lower bound on the player's utility. The upper one comes from `bound`.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
import sympy as sp
from scipy import optimize

from vfec_cvx.basics.tolerances import NEARBY, NEWTON_STEP, OBJECTIVE, RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.convex.optimality import finite
from vfec_cvx.games.compiled import Compiled, slots_of
from vfec_cvx.games.conditions import is_near
from vfec_cvx.games.form import Form, Player
from vfec_cvx.games.joint import Joint
from vfec_cvx.games.last_stage import LastStage
from vfec_cvx.games.line import CLIFF, FURTHEST, NEAREST, ladder, summits
from vfec_cvx.games.ranges import gross, rooms
from vfec_cvx.games.regret import unbounded

NEAR = np.array([-1, -0.2, -0.02, 0, 0.02, 0.2, 1, 4])  # the steps of a local search, in units
NO_REPLY = -3 * CLIFF
MOST_CLIMBS, HALVINGS = 4, 6
MOST_JOINT = 450  # unknowns, of a dense local method


class Later(Protocol):
    """The next stage."""

    def replies(self, point: Array) -> list[Array]:
        """The point with each of its equilibria that is found, and those of the stages after it."""


class Effort(NamedTuple):
    """A line has `evenly` spaced points, and `passes` that refine them."""

    evenly: int
    passes: int
    samples: int  # at random, of several choices at once
    climbs: int  # local searches from the best of them


QUICK = Effort(evenly=17, passes=5, samples=12, climbs=1)
NESTED = Effort(evenly=33, passes=10, samples=12, climbs=1)  # where each trial takes a search
THOROUGH = Effort(evenly=65, passes=12, samples=60, climbs=4)


class Trial(NamedTuple):
    """The `score` is the utility; or below `-CLIFF`, the nearness to a choice that is allowed."""

    score: float
    point: Array

    @property
    def is_open(self) -> bool:
        """Whether the later stages have a reply, and the player's constraints hold."""
        return self.score > -CLIFF

    @property
    def has_reply(self) -> bool:
        """Whether the later stages have one."""
        return self.score > NO_REPLY


class Leader:
    """Of several replies it counts on its best. `record` is the best trial of its last search."""

    def __init__(self, form: Form, player: Player, later: Later) -> None:
        self.form, self.player, self.later, self.slots = form, player, later, player.slots
        self.low, self.high = form.low[self.slots], form.high[self.slots]
        self.record: Trial | None = None
        self.has_looked = False  # whether a search has got across its whole range
        formulas = [player.utility, *rooms(player.rows)]
        self._columns = sorted(set().union(*(x.free_symbols for x in formulas)), key=str)
        self._seen = slots_of(self._columns)
        self._goal = Compiled(formulas, self._columns)

    def rated(self, point: Array) -> Trial:
        """A point at which the later stages have replied."""
        near, values = point, self._goal.values(point)
        if np.isnan(values).any():  # 0 / 0 counts only if it has one limit
            near = self.form.inside(point)
            values, other = map(self._goal.values, (near, self.form.inside(point, is_uneven=True)))
            noise = RESOLUTION * finite(self._goal.gross(self.form.units(point)))
            values[~np.isclose(values, other, OBJECTIVE, np.minimum(noise, RESOLUTION))] = -np.inf
        if not (np.isfinite(values[0]) and np.all(values > -np.inf)):
            return Trial(-2 * CLIFF, point)
        if values[1:].min(initial=0.0) < 0 and (breach := self._breach(near, values)) > NEWTON_STEP:
            return Trial(-CLIFF * (1 + breach), point)
        return Trial(float(np.clip(values[0], -CLIFF / 10, CLIFF / 10)), point)

    def utility(self, point: Array) -> float:
        """Whether or not the point is allowed."""
        return float(self._goal.values(point)[0])

    def tried(self, point: Array, choices: Any) -> Trial:
        """These choices of its own, with the other players of its stage as at the point."""
        point = point.copy()
        point[self.slots] = np.clip(choices, self.low, self.high)
        return self._best_of(self.later.replies(point := self.form.completed(point)), point)

    def best(self, point: Array, effort: Effort) -> list[Trial]:
        """The best choice that is found anywhere, and then those that tie with it."""
        before, self.record = self.record, None
        has_equality = any(row.is_equality for row in self.player.rows)
        if effort is QUICK and has_equality and self._joint and before and before.is_open:
            # No line meets an equality. Lines only show the scale, which the last search has found.
            top = self._climbed(self.tried(point, before.point[self.slots]))
            if top.is_open:
                return [top]
        trials = self._along(point, np.arange(len(self.slots)), effort)
        self.has_looked = True
        if len(self.slots) > 1:
            trials.insert(0, self._of_many(trials[0], effort))
        elif effort is THOROUGH or not trials[0].is_open or self._may_tie:
            starts = [trials[0].point, *self._jumps(effort.climbs * 2)]
            if self._may_tie:
                starts += [x.point for x in trials[1 :: 1 + len(trials) // effort.climbs]]
                starts += [self._line[end(self._line)].point for end in (min, max)]
            trials += [trial for start in starts for trial in self.refined(start)]
        top = best_of(trials)
        if trials[0].score >= top.score - RESOLUTION * abs(top.score):  # it has the more digits
            top = trials[0]
        top = self._without_end(top) if top is not trials[0] else top
        if effort is not QUICK and not isinstance(self.later, LastStage):
            top = self._past_early_jump(top)
        top = self._at_bounds(top)
        return [top, *self.ties(top, trials)]

    def ties(self, top: Trial, trials: Iterable[Trial]) -> Iterator[Trial]:
        """Those that are as good as the best, with other choices."""
        noise = 10 * RESOLUTION * self.size(top.point) if top.is_open else -1.0
        for trial in trials:
            if top.score - trial.score <= noise and not is_near(trial.point, top.point, self.slots):
                yield trial

    def nearby(self, point: Array) -> Trial:
        """The best choice that is found by climbing from its choice at the point."""
        if len(self.slots) > 1:
            return self._climbed(self.tried(point, point[self.slots]))
        here, unit = point[self.slots], self.form.units(point)[self.slots]
        grid = np.clip(here + unit * NEAR, self.low, self.high)
        return self.tried(point, summits(lambda x: self.tried(point, x).score, grid, 0)[0])

    def refined(
        self, point: Array, is_rough: bool = True, may_move: bool = True
    ) -> Iterator[Trial]:
        """From a point that need not be feasible, by moving its choices and the replies at once."""
        if self._joint:
            yield from map(self.beside, self._joint.climb(point, is_rough, may_move))

    def beside(self, guess: Array) -> Trial:
        """Its choices at a guess, with the last stage starting from what the guess has for it."""
        assert isinstance(self.later, LastStage)
        return self._best_of(self.later.near(guess), guess)

    def size(self, point: Array) -> float:
        """Of its utility, for a relative gap. Where that is near 0, its terms' size counts."""
        algebra = self.form.algebra
        terms = sp.Add.make_args(self.player.utility)
        terms = [term for term in terms if algebra.moves(term, algebra.choices)]
        step = np.zeros(len(point))
        step[: self.form.size] = 0.1 * self.form.units(point)[: self.form.size]
        for near in (point, self.form.completed(point + step)):
            at = {x: (y, y) for x, y in zip(self._columns, near[self._seen].tolist(), strict=True)}
            if 0 < (size := sum(gross(term, at) for term in terms)) < math.inf:
                size = size if near is point else min(size, 1.0)  # a range may be far too wide
                return float(np.clip(abs(self.rated(point).score), size / 100, size))
        return 0.0

    def _breach(self, point: Array, values: Array) -> float:
        """The worst of its constraints, beside the size of their terms."""
        goal, sizes = self._goal, self.form.sizes(point)
        sizes[: self.form.size] = abs(point[: self.form.size])
        moves = abs(goal.entries(point)) * sizes[self._seen][goal.entry_column]
        sizes = goal.gross(point) + np.bincount(goal.entry_row, finite(moves), len(values))
        return float(np.nanmax(-values[1:] / sizes[1:]))

    def _jumps(self, most: int) -> Iterator[Array]:
        """Points within steps of the replies on the last line, by the best. A tie may lie there."""
        line = [x for _, x in sorted(self._line.items()) if x.has_reply and self._may_tie]
        sizes = np.max([abs(x.point[self.form.following]) for x in line], axis=0, initial=0.0)

        def step(pair: tuple[Trial, Trial]) -> float:
            change = abs(pair[0].point - pair[1].point)[self.form.following]
            return float(finite(change / sizes).max() + (pair[0].is_open != pair[1].is_open))

        pairs = [pair for pair in pairwise(line) if step(pair) > 0.01]
        for left, right in sorted(pairs, key=lambda pair: -best_of(pair).score)[:most]:
            for _ in range(HALVINGS):
                middle = self.tried(left.point, (left.point + right.point)[self.slots] / 2)
                left, right = max((left, middle), (middle, right), key=step)
            yield self.form.completed(left.point / 2 + right.point / 2)

    def _without_end(self, trial: Trial) -> Trial:
        """Climb on from where a climb has ended. Indifferent followers may give ever more."""
        first = abs(trial.point[self.form.following]).max()
        for _ in range(MOST_CLIMBS):
            higher = best_of([trial, *self.refined(trial.point, is_rough=False)])
            if higher.score - trial.score <= abs(trial.score) / 10 or not trial.is_open:
                return higher
            trial = higher
        if abs(trial.point[self.form.following]).max() > first / NEARBY > 0:
            raise unbounded(self.form, self.player, self.player.own[0])
        return trial

    def _past_early_jump(self, top: Trial) -> Trial:
        """The middle stage's search can miss the higher of two close peaks, and so jump too early.

        A trial from beside the top starts on that peak, and cannot miss it.
        """
        for _ in range(MOST_CLIMBS):
            steps = np.diag(self.form.units(top.point)[self.slots]) * NEARBY / 10
            places = top.point[self.slots] + np.vstack([steps, -steps])
            beside = best_of(self.tried(top.point, choices) for choices in places)
            if beside.score - top.score <= OBJECTIVE * abs(top.score):
                break
            top = best_of([beside, self.nearby(beside.point)])
        return top

    @property
    def _may_tie(self) -> bool:
        """Whether followers may be indifferent, and their ties can be settled."""
        return isinstance(self.later, LastStage) and self.later.has_ties and bool(self._joint)

    def _at_bounds(self, top: Trial) -> Trial:
        """A choice that is all but at a bound goes there, or else it may be running into a pole."""
        choices = top.point[self.slots]
        for i, x in enumerate(self.player.own if top.is_open else ()):
            if math.isinf(self.high[i] - self.low[i]) and abs(choices[i]) > FURTHEST / 100:
                raise unbounded(self.form, self.player, x)
            end = min(self.low[i], self.high[i], key=lambda end: abs(end - choices[i]))
            if 0 < abs(choices[i] - end) < RESOLUTION * max(abs(end), 1.0):
                moved = np.arange(len(choices)) == i
                on, closer = (
                    self.tried(top.point, np.where(moved, end + share * (choices - end), choices))
                    for share in (0, NEARBY)
                )
                if on.score >= top.score - ROUND_OFF * abs(top.score):
                    top, choices = on, on.point[self.slots]
                elif closer.score > top.score + abs(top.score) / 100:
                    raise unbounded(self.form, self.player, x)
        return top

    @cached_property
    def _joint(self) -> Joint | None:
        if isinstance(self.later, LastStage) and len(self.form.conditions) <= MOST_JOINT:
            return Joint(self.form, self.player, self.later)
        return None

    def _best_of(self, replies: Sequence[Array], point: Array) -> Trial:
        trial = max(map(self.rated, replies), key=_score, default=Trial(NO_REPLY, point))
        self.record = best_of([self.record or trial, trial])
        return trial

    def _along(self, point: Array, entries: Index, effort: Effort) -> list[Trial]:
        """The line on which these entries of its choices are equal."""
        self._line = trials = dict[float, Trial]()

        @cache
        def height(value: float) -> float:
            choices = point[self.slots]
            choices[entries] = value
            trials[value] = self.tried(point, choices)
            return trials[value].score

        ends = self.low[entries].min(), self.high[entries].max()
        grid = ladder(*ends, effort.evenly, per_decade=2 if effort is THOROUGH else 1)
        grid = np.append(grid, point[self.slots][entries[0]])
        tops = summits(height, grid, effort.passes)
        reach = 3 * abs(tops[0])
        is_too_wide = abs(tops[0]) > NEAREST and 10 * reach < ends[1] - ends[0]
        if effort is not QUICK and is_too_wide:
            even = np.linspace(max(ends[0], -reach), min(ends[1], reach), effort.evenly)
            tops = summits(height, [*tops, *even], effort.passes)
        return [trials[x] for x in tops]

    def _of_many(self, best: Trial, effort: Effort) -> Trial:
        """Lines for each variable, points at random, and climbs; then lines for each entry."""
        blocks = [np.flatnonzero(np.isin(self.slots, x)) for x in self.form.places.values()]
        blocks = [block for block in blocks if block.size]
        for block in blocks * 2 if len(blocks) > 1 else ():
            best = best_of([best, self._along(best.point, block, QUICK)[0]])
        reach = 3 * self.form.units(best.point)[self.slots]
        reach[self.high - self.low < 30 * reach] = math.inf
        low = np.maximum(self.low, best.point[self.slots] - reach)
        high = np.minimum(self.high, best.point[self.slots] + reach)
        draws = np.random.default_rng(0).uniform(low, high, (effort.samples, len(low)))
        trials = sorted((self.tried(best.point, x) for x in draws), key=_score, reverse=True)
        best = best_of(map(self._climbed, [best, *trials[: effort.climbs - 1]]))
        for _ in range(effort.climbs):
            before = best
            for entry in range(len(self.slots)):
                found = self._along(best.point, np.array([entry]), QUICK._replace(passes=2))[0]
                if found.score > best.score + OBJECTIVE * abs(best.score):
                    best = found
            if best is before:
                break
            best = self._climbed(best)
        return best

    def _climbed(self, trial: Trial) -> Trial:
        if self._joint:
            for turn in range(MOST_CLIMBS):  # each in the units of the last one's end
                before, trial = trial, best_of([trial, *self.refined(trial.point, not turn)])
                if trial.score - before.score <= ROUND_OFF * abs(trial.score):
                    break
            return trial
        units = self.form.units(trial.point)[self.slots]
        found = optimize.minimize(
            lambda x: -self.tried(trial.point, x * units).score,
            trial.point[self.slots] / units,
            method="Nelder-Mead",
            bounds=optimize.Bounds(self.low / units, self.high / units),
            options={"xatol": 1e-6, "fatol": math.inf, "adaptive": True},
        )
        return best_of([trial, self.tried(trial.point, found.x * units)])


def _score(trial: Trial) -> float:
    return trial.score


def best_of(trials: Iterable[Trial]) -> Trial:
    """The first of those with the highest score."""
    return max(trials, key=_score)
