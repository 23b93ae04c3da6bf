"""From the searches and the judges to an answer, with what is known of it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.slacks import broken
from vfec_cvx.basics.tolerances import NEARBY, RECHECK
from vfec_cvx.basics.values import Array
from vfec_cvx.convex.solver import OutOfBudget
from vfec_cvx.errors import NoOptimumError, SolveError
from vfec_cvx.games import recheck, regret
from vfec_cvx.games.bound import Bound, upper_bound
from vfec_cvx.games.clock import Clock
from vfec_cvx.games.conditions import is_near
from vfec_cvx.games.form import Form
from vfec_cvx.games.last_stage import LastStage
from vfec_cvx.games.leader import NESTED, THOROUGH, Leader, Trial, best_of
from vfec_cvx.games.regret import Regret
from vfec_cvx.games.rivals import Stage

MOST_ATTEMPTS = 5
TIME, OUT_OF_TIME = "", "The time limit ended the search early. Raise time_limit."


class Outcome(NamedTuple):
    """A point with the regrets that could be had, which may be fewer than the players who move."""

    point: Array
    regrets: list[Regret]
    others: Sequence[Array] = ()  # further equilibria

    @property
    def deviator(self) -> Regret | None:
        """The player who gains most, if any gains."""
        return max((x for x in self.regrets if x.deviates), key=lambda x: x.gain, default=None)


class Solving:
    """One game's searches, which learn from its judges. Stages count from 0 here."""

    def __init__(self, form: Form, clock: Clock, gap: float, certify: bool) -> None:
        self.form, self.clock, self.gap, self.certify = form, clock, gap, certify
        self.last = LastStage(form, clock.tick)
        self.stages: list[Stage] = []
        for players in reversed(form.stages[:-1]):
            later = self.stages[0] if self.stages else self.last
            self.stages.insert(0, Stage(form, players, later))
        for earlier, stage in pairwise(self.stages):
            stage.earlier = earlier.leaders[0]
        self.notes: dict[str, str] = {}  # by the player that they are about
        self._judged: dict[bytes, Outcome] = {}

    def outcome(self, point: Array, first: int) -> Outcome:
        """The equilibrium from the stage `first` on, after the earlier choices at the point."""
        try:
            with self.clock.grace():
                is_last = first == len(self.stages)
                found = self._of_last(point) if is_last else self._of_earlier(point, first)
        except OutOfBudget:
            raise SolveError(
                "The time limit was reached before any answer could be judged. Raise time_limit."
            ) from None
        recheck.require_true(self.form, found.point, None if found.deviator else first)
        return found

    def judged(self, point: Array) -> Outcome:
        """With the last stage's regrets."""
        given, point = point, recheck.defined(self.form, point)
        if (key := point[: self.form.size].tobytes()) not in self._judged:
            # The hair by which the point may have been moved off 0 / 0 is no gain.
            sizes = self.form.sizes(point) if point is given else 10 * self.form.units(given)
            regrets = regret.regrets(self.form, point, sizes, self.clock, self.gap)
            self._judged[key] = Outcome(point, regrets)
        return self._judged[key]

    def regret_of(self, stage: Stage, leader: Leader, point: Array, search: bool = True) -> Regret:
        """An earlier player's, with replies that have been judged; bounded, if that can be done."""
        self.clock.say(f"Searching the choices of {leader.player.label}")
        for _ in range(MOST_ATTEMPTS):
            found = stage.regret(leader, point, THOROUGH if search else None, self.gap)
            if not found.deviates or self._holds_up(found.point):
                break
        if self.certify and stage.later is self.last and math.isfinite(found.gain):
            with self.clock.share(0.8 / len(stage.leaders)):
                return self._bounded(leader, leader.rated(point).score, found)
        return found

    def survey(self, point: Array, first: int) -> None:
        """Find out whether the last stage has several solutions, at a few earlier choices."""
        form = self.form
        slots = np.concatenate([stage.slots for stage in self.stages[first:]])
        for share in (0.5, 0.05, 0.9):
            choices = form.low[slots] + share * (form.high - form.low)[slots]
            probe = point.copy()
            probe[slots] = np.where(np.isfinite(choices), choices, point[slots])
            self.last.explore(form.completed(probe))

    def _bounded(self, leader: Leader, utility: float, found: Regret) -> Regret:
        """SCIP may also show a better choice than the search did."""
        label = leader.player.label
        self.notes.pop(label, None)
        self.clock.say(f"Bounding the utility of {label}")
        bound = Bound(math.inf, None, "the time limit was reached")
        with suppress(OutOfBudget):
            bound = upper_bound(self.form, leader.player, found.point, found.gap / 2, self.clock)
        most, guess, reason = bound
        promised = -math.inf if guess is None else leader.utility(guess) - utility
        if guess is not None and promised > found.gain + found.tolerance:
            with self.clock.grace(), suppress(OutOfBudget):
                if (best := self._true_trial(leader, guess)) and best.score - utility > found.gain:
                    found = found._replace(gain=best.score - utility, point=best.point)
        if most - utility < found.gain - found.gap:
            most, reason = math.inf, "SCIP's is below a utility that is reached, so it is not used"
        elif most - utility - promised <= found.gap < math.inf:
            reason = (
                "SCIP's best point could not be confirmed as an equilibrium. Round-off can cause "
                "that, and so can a follower whose utility is not concave"
            )
        if most - utility - found.gain > found.gap:
            self.notes[label] = f"No close bound for {label} is proved: {reason}."
        return found._replace(most=max(most - utility, found.gain))

    def _of_last(self, point: Array) -> Outcome:
        """Where the conditions mislead, the players take turns at their true best replies."""
        seen: list[Outcome] = []
        for _ in range(MOST_ATTEMPTS):
            outcomes = list(map(self.judged, self._ranked(self.last.explore(point))))
            if true := [x for x in outcomes if not x.deviator]:
                return true[0]._replace(others=[x.point for x in true[1:]])
            if not (seen := seen + outcomes):
                start = self.last.conditions.cold_start(point)
                seen = [self.judged(regret.feasible(self.form, start, self.clock))]
            seen.append(self._after_turns(seen[-1]))
            self.last.learn(seen[-1].point)
            if not seen[-1].deviator:
                return seen[-1]
        return min(seen, key=lambda outcome: max(x.gain for x in outcome.regrets))

    def _ranked(self, replies: list[Array]) -> list[Array]:
        """The best for the player who moves before them first."""
        if not (self.stages and len(replies) > 1):
            return replies
        leader = self.stages[-1].leaders[0]
        trials = [*map(leader.rated, replies), *leader.refined(replies[0], may_move=False)]
        trials.sort(key=lambda trial: -trial.score)
        points = [x.point for x in trials if x.has_reply]
        return self.last.conditions.distinct(points) or replies

    def _after_turns(self, outcome: Outcome) -> Outcome:
        """All who gain move at once, unless they would break a constraint together."""
        point = outcome.point.copy()
        for found in (x for x in outcome.regrets if x.deviates):
            point[found.player.slots] = found.point[found.player.slots]
        point = self.form.completed(point)
        if outcome.deviator and self._breaches(point, len(self.stages)):
            point = outcome.deviator.point
        return self.judged(point)

    def _breaches(self, point: Array, first: int) -> dict[str, float]:
        return broken(recheck.slacks(self.form, point, first), RECHECK)

    def _holds_up(self, point: Array) -> bool:
        """Whether the last stage's reply is a true one. If not, its search learns the deviation."""
        if (outcome := self.judged(point)).deviator:
            self.last.learn(point, self._after_turns(outcome).point)
        return not outcome.deviator

    def _true_trial(self, leader: Leader, guess: Array) -> Trial | None:
        """The leader's best near a point of SCIP's, with a reply that has been judged."""
        for is_rough in (False, True):
            best = best_of([*leader.refined(guess, is_rough), leader.beside(guess)])
            if not best.has_reply and not self._breaches(rounded := self._rounded(guess), -1):
                best = leader.rated(rounded)  # without Slater's condition it has no multipliers
            if best.is_open and self._holds_up(best.point):
                return best
        return None

    def _rounded(self, guess: Array) -> Array:
        """Onto any bound that is near: SCIP takes y = 1e-4 to meet y² ≤ 0."""
        slots = np.arange(self.form.size)
        widths = np.minimum(self.form.high - self.form.low, 1.0)[slots]
        return self.form.snapped(guess, slots, widths, NEARBY)

    def _of_earlier(self, point: Array, first: int) -> Outcome:
        stage, kept = self.stages[first], list[Trial]()
        self.survey(point, first)
        for _ in range(MOST_ATTEMPTS):
            points, known = self.searched(point, first), self.last.starts
            if self._holds_up(point := points[0]):
                kept.append(stage.leaders[0].rated(point))
                self.last.explore(point)
            if TIME in self.notes or self.last.starts == known:
                break
        if len(stage.leaders) == 1 and kept:
            points = [kept[-1].point if stage.earlier else best_of(kept).point]
        outcomes = sorted((self._with_regrets(x, first) for x in points), key=_is_false)
        for _ in range(MOST_ATTEMPTS):
            if not (again := self._again(outcomes[0], first)):
                break
            outcomes.insert(0, again)
        best, others = outcomes[0], [x.point for x in outcomes[1:] if not x.deviator]
        with suppress(OutOfBudget, NoOptimumError):
            replies = map(self.judged, self.last.explore(best.point)[:MOST_ATTEMPTS])
            true = [best.point, *(x.point for x in replies if not x.deviator)]
            others += self.last.conditions.distinct(true)[1:]
        return best._replace(others=others)

    def _again(self, outcome: Outcome, first: int) -> Outcome | None:
        """A new search, if a closer look has found a deviation that the first one missed."""
        stage, deviator = self.stages[first], outcome.deviator
        if not deviator or TIME in self.notes or deviator.player in self.last.players:
            return None
        if deviator.player not in self.form.stages[first]:
            if (middle := self.stages[-1]).effort is THOROUGH:
                return None
            middle.effort = THOROUGH
            return self._with_regrets(self.searched(outcome.point, first)[0], first)
        if stage.nearest_gain > deviator.tolerance:  # the first search found no equilibrium either
            return None
        with suppress(OutOfBudget):
            for point in stage.equilibria(deviator.point, starts=1):
                if not is_near(point, outcome.point, stage.slots):
                    return self._with_regrets(point, first)
        return None

    def searched(self, point: Array, first: int) -> list[Array]:
        """The stage's equilibria as its searches see them; or the nearest point."""
        stage = self.stages[first]
        leader, points = stage.leaders[0], list[Array]()
        stage.nearest, stage.nearest_gain, stage.cycle = None, math.inf, []
        self.clock.say(f"Searching the choices of stage {leader.player.group.stage}")
        try:
            with self.clock.share(0.7):
                if len(stage.leaders) == 1:
                    points = stage.best(point, THOROUGH if stage.later is self.last else NESTED)
                else:
                    points.extend(stage.equilibria(point))
                    points = points or stage.approach()
        except OutOfBudget:
            self.notes[TIME] = OUT_OF_TIME
        if points and stage.earlier:
            earlier = stage.earlier
            points.sort(key=lambda point: -earlier.rated(point).score)
        if points:
            return points if len(stage.leaders) > 1 else points[:1]
        if stage.nearest is not None:
            return [stage.nearest]
        best = leader.record or leader.tried(point, point[leader.slots])
        return [best.point if best.is_open else self._rescued(stage, best.point)]

    def _rescued(self, stage: Stage, point: Array) -> Array:
        """No choice that was tried is open. SCIP may find one; or else the cause is named."""
        leader = stage.leaders[0]
        if TIME in self.notes:
            raise OutOfBudget
        if stage.later is self.last:
            guess = upper_bound(self.form, leader.player, point, None, self.clock).point
            if guess is not None and (best := self._true_trial(leader, guess)):
                return best.point
        elif fault := self.stages[-1].fault:
            raise fault
        found = self._of_last(point)
        if not found.deviator and (names := self._breaches(found.point, 0)):
            raise NoOptimumError(
                f"No feasible choice was found. The nearest breaks {' and '.join(names)}, once "
                "the later stages have replied. Loosen that, or the bounds."
            )
        if not found.deviator:
            self.notes[TIME] = "The last stage's first-order conditions could not be solved."
        return found.point

    def _with_regrets(self, point: Array, first: int) -> Outcome:
        """A single leader who is shown a better choice takes it."""
        earlier: list[Regret] = []
        with suppress(OutOfBudget):
            for stage in self.stages[first:] if self._holds_up(point) else ():
                is_alone = len(stage.leaders) == 1 and stage is self.stages[first]
                for leader in stage.leaders:
                    found = self.regret_of(stage, leader, point, search=not is_alone)
                    if is_alone and found.gap < found.gain < math.inf:
                        # That bound had the units and the gap of a poor point.
                        found = self.regret_of(stage, leader, point := found.point, search=False)
                    if is_alone and math.isfinite(found.gain):
                        point = found.point
                        found = found._replace(gain=0.0, most=found.most - found.gain)
                    if leader.has_looked or found.is_proved or found.deviates:
                        earlier.append(found)
        outcome = self.judged(point)
        return outcome._replace(regrets=earlier + outcome.regrets)


def _is_false(outcome: Outcome) -> bool:
    return outcome.deviator is not None
