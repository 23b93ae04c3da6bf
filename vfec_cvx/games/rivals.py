"""The equilibria among the players of a stage that is not the last. Each foresees the replies."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle

import numpy as np
from scipy import optimize

from vfec_cvx.basics.tolerances import LONG_SUM, NEARBY, NEGLIGIBLE, OBJECTIVE
from vfec_cvx.basics.values import Array
from vfec_cvx.errors import UnboundedError
from vfec_cvx.games.conditions import is_near
from vfec_cvx.games.form import Form, Player
from vfec_cvx.games.leader import QUICK, Effort, Later, Leader, Trial
from vfec_cvx.games.regret import Regret

MOST_ROUNDS = 12  # of best replies, from one start


class Stage:
    """It remembers the `nearest` point to an equilibrium, and a `cycle` of best replies."""

    def __init__(self, form: Form, players: list[Player], later: Later) -> None:
        self.form, self.later = form, later
        self.leaders = [Leader(form, player, later) for player in players]
        self.slots = np.concatenate([player.slots for player in players])
        self.nearest: Array | None = None
        self.nearest_gain = math.inf
        self.cycle: list[Array] = []
        self.fault: UnboundedError | None = None
        self.effort = QUICK
        self.earlier: Leader | None = None  # to whom its ties go
        self._known: list[Array] = []  # the latest equilibria, to start from

    def replies(self, point: Array) -> list[Array]:
        """As the middle stage: its ties or its equilibria, for the first stage to choose from."""
        try:
            if len(self.leaders) == 1:
                return self.best(point, self.effort)
            near = (self._fixed_point(self._with(point, x[self.slots])) for x in self._known)
            found = list(filter(self._is_equilibrium, near))
            if len(found) < len(self._known) or not found:
                found += self.equilibria(point, starts=1 if self._known else 4)
        except UnboundedError as error:  # then the earlier choice is not open
            self.fault = error
            return []
        found = [
            x for i, x in enumerate(found) if not any(is_near(x, y, self.slots) for y in found[:i])
        ]
        self._known = found + self._known[len(found) :]
        return found

    def best(self, point: Array, effort: Effort) -> list[Array]:
        """A single player's best choice, and then those that tie with it. None may be open."""
        trials = self.leaders[0].best(point, effort)
        return [trial.point for trial in [*trials, *self._favoured(trials[0])] if trial.is_open]

    def _favoured(self, top: Trial) -> Iterator[Trial]:
        """A tie along a whole line: lean a little towards the earlier player, and climb back."""
        leader = self.leaders[0]
        if self.earlier and top.is_open and len(leader.slots) > 1:
            lean = NEARBY * (leader.size(top.point) or 1.0) / (self.earlier.size(top.point) or 1.0)
            utility = leader.player.utility + lean * self.earlier.player.utility
            leaning = Leader(self.form, leader.player._replace(utility=utility), self.later)
            for trial in leaning.refined(top.point, is_rough=False):
                if not is_near(trial.point, top.point, leader.slots, 10 * NEARBY):
                    yield from leader.ties(top, leader.refined(trial.point, is_rough=False))

    def equilibria(self, point: Array, starts: int = 4) -> Iterator[Array]:
        """Distinct ones. The players take turns, and Newton's method finishes what they begin."""
        found: list[Array] = []
        orders = cycle([self.leaders, self.leaders[::-1]])
        for start, leaders in zip(self._starts(point, starts), orders, strict=False):
            for guess in self._guesses(start, leaders):
                if any(is_near(guess, other, self.slots) for other in found):
                    break
                if self._is_equilibrium(guess):
                    found.append(guess)
                    yield guess
                    break

    def regret(self, leader: Leader, point: Array, effort: Effort | None, gap: float) -> Regret:
        """By a search, unless one has just chosen the point. It is infinite at a closed point."""
        here = leader.rated(point)
        best = leader.best(point, effort)[0] if effort else here
        gain = max(best.score - here.score, 0.0) if here.is_open else math.inf
        size, noise = leader.size(point if here.is_open else best.point), LONG_SUM * abs(best.score)
        noise = noise if best.is_open else 0.0
        limits = min(OBJECTIVE, gap) * size + noise, gap * size + noise
        return Regret(leader.player, gain, best.point if gain else point, math.inf, *limits)

    def approach(self) -> list[Array]:
        """Bring the `nearest` point nearer. Return the equilibrium, if that leads to one."""
        if (point := self.nearest) is None:
            return []
        units = self.form.units(point)[self.slots]
        first = point[self.slots] / units
        steps = 0.2 * np.where(point[self.slots] < self.form.high[self.slots], 1, -1)
        optimize.minimize(
            lambda x: min(self._worst(self._answered(self._with(point, x * units)))[0], 1e100),
            first,
            method="Nelder-Mead",
            options={"maxfev": 30, "initial_simplex": np.vstack([first, first + np.diag(steps)])},
        )
        guess = self._fixed_point(point if self.nearest is None else self.nearest)
        return [guess] if self._is_equilibrium(guess) else []

    def _starts(self, point: Array, count: int) -> Iterator[Array]:
        yield point
        reach = 3 * self.form.units(point if self.nearest is None else self.nearest)[self.slots]
        low, high = self.form.low[self.slots], self.form.high[self.slots]
        low = np.where(np.isfinite(low), low, np.minimum(high, 0) - reach)
        high = np.where(np.isfinite(high), high, low + 2 * reach)
        shares = np.arange(len(low)) % 2, 0.01, 1.0  # far apart, both low, and both high
        yield from (self._with(point, low + x * (high - low)) for x in shares[: count - 1])

    def _guesses(self, point: Array, leaders: list[Leader]) -> Iterator[Array]:
        path: list[Array] = []
        for turn in range(MOST_ROUNDS):
            for leader in leaders:
                path.append(point := leader.best(point, QUICK)[0].point)
            earlier = range(len(leaders) - 1, len(path) - 1, len(leaders))
            again = [i for i in earlier if is_near(path[i], point, self.slots)]
            if again and again[-1] < len(path) - 1 - len(leaders):
                self.cycle = path[again[-1] + 1 :]
                yield self._fixed_point(self._with(point, np.mean(self.cycle, axis=0)[self.slots]))
                return
            if again:
                yield point
            if again or turn in (0, 3, MOST_ROUNDS - 1):
                yield self._fixed_point(point)
            if again and is_near(path[again[-1]], point, self.slots, OBJECTIVE):
                return

    def _fixed_point(self, point: Array) -> Array:
        """Of the nearby best replies. It is found even where taking turns would lead away."""
        units = self.form.units(point)[self.slots]

        moves: dict[tuple[float, ...], Array] = {}

        def move(x: Array) -> Array:
            """In units, and shifted by 1, so that a relative step from 0 is not lost."""
            if (key := tuple(x)) not in moves:
                here = self._with(point, (x - 1) * units)
                best = [leader.nearby(here).point[leader.slots] for leader in self.leaders]
                moves[key] = np.concatenate(best) / units - (x - 1)
            misses = [np.abs(x).max() for x in moves.values()]
            patience = len(units) + 4  # it stalls where a best reply jumps
            earlier = min(misses[:-patience], default=np.inf)
            if misses[-1] < NEGLIGIBLE or min(misses) > 0.7 * earlier:
                raise StopIteration
            return moves[key]

        with suppress(StopIteration):
            options = {"maxfev": 10 + 3 * len(units), "eps": 1e-8}
            optimize.root(move, point[self.slots] / units + 1, options=options)
        x, step = min(moves.items(), key=lambda item: np.abs(item[1]).max())
        moved = self._with(point, (np.array(x) - 1 + step * (np.abs(step).max() < NEARBY)) * units)
        return self._answered(self.form.snapped(moved, self.slots, units))

    def _with(self, point: Array, choices: Array) -> Array:
        point = point.copy()
        point[self.slots] = np.clip(choices, self.form.low[self.slots], self.form.high[self.slots])
        return self.form.completed(point)

    def _answered(self, point: Array) -> Array:
        return self.leaders[0].tried(point, point[self.leaders[0].slots]).point

    def _is_equilibrium(self, point: Array) -> bool:
        return not self._worst(point)[1]

    def _worst(self, point: Array) -> tuple[float, bool]:
        """The largest gain, and whether any is real."""
        if not self.later.replies(point):
            return math.inf, True
        regrets = [self.regret(leader, point, QUICK, OBJECTIVE) for leader in self.leaders]
        gain = max(x.gain for x in regrets)
        if gain < self.nearest_gain:
            self.nearest, self.nearest_gain = point, gain
        return gain, any(x.deviates for x in regrets)
