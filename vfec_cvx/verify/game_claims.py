"""The claims about a researcher's formulas for a `Game`. Each is judged by regret."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.basics.record import brief
from vfec_cvx.basics.slacks import broken
from vfec_cvx.basics.tolerances import FEASIBILITY, GAP, NEGLIGIBLE, OBJECTIVE, STRATEGY
from vfec_cvx.basics.values import Array, Progress, no_progress
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import NoOptimumError, ScenarioError, UnboundedError, unknown
from vfec_cvx.formulas.reading import View
from vfec_cvx.formulas.role import Role
from vfec_cvx.games import recheck
from vfec_cvx.games.clock import Clock
from vfec_cvx.games.compiled import Compiled
from vfec_cvx.games.form import Form
from vfec_cvx.games.game import Game, deviation
from vfec_cvx.games.line import ladder
from vfec_cvx.games.ranges import rooms
from vfec_cvx.games.regret import Regret
from vfec_cvx.games.solving import Outcome, Solving
from vfec_cvx.games.statement import shaped
from vfec_cvx.verify.checks import FAILS, HOLDS, INCONCLUSIVE, NOT_APPLICABLE, Check, percent
from vfec_cvx.verify.claim import built_in
from vfec_cvx.verify.solution import NoAnswer, Solution, answer_of, fields_of

SCREENED = 80  # earlier choices at even steps, at which a reply is compared with the true one
SPREAD, SUSPECTS = 7, 3  # it is judged at so many across them, and so many where it differs most
HALVINGS = 12
SEARCHED = "No player was found to gain, but that is searched and not proved."
NOT_VARIATIONAL = "It is an equilibrium, but not the variational one that `solve` gives."
VIEW = Role("game", "game")


class Claimed(NamedTuple):
    """A point with a formula's values for the stages from `first` to `last`, counting from 0."""

    point: Array
    first: int
    last: int


class GameEvidence:
    """What a claim about a game may take. A researcher's own gets the game as `scenario`."""

    def __init__(
        self,
        game: Game,
        solver: Solver,
        solution: Solution | None,
        progress: Progress = no_progress,
        certify: bool = True,
    ) -> None:
        self.scenario = self.model = game.replace({})
        with np.errstate(all="ignore"):
            form = Form(self.scenario._statement)
            solving = Solving(form, Clock(solver, None, progress), GAP, certify)
        self.referee, self.solution = Referee(solving, self.scenario.parameters), solution
        self.arguments: dict[str, float] = {}

    def require(self, assumed: Collection[str]) -> None:
        """No claim about a game assumes anything."""


class Referee:
    """Reads a formula's values, and finds out who would deviate from them."""

    def __init__(self, solving: Solving, parameters: Any) -> None:
        self.solving, self.form, self.parameters = solving, solving.form, parameters
        self.statement, self.final = solving.form.statement, len(solving.stages)

    def read(self, solution: Solution, name: str, point: Array) -> Claimed:
        """A `choice` sees the parameters. A `reply` also sees the choices before its own stage."""
        stated, stages = self.statement, self.statement.stages
        earlier = stated.chosen_in(*stages[:-1]) if name == "reply" else []
        known = {**self.parameters, **self.form.named(point, earlier)}
        view = View(VIEW, {x: np.array(value, float)[()] for x, value in known.items()})

        def read(result: Any) -> Claimed:
            given = fields_of(result.values if hasattr(result, "regret") else result)
            for key in (x for x in given if x not in stated.variables):
                raise ScenarioError(unknown("variable", key, stated.variables))
            has = [i for i, x in enumerate(stages) if given.keys() & stated.chosen_in(x)]
            first = min(has, default=self.final) if name == "reply" else 0
            if name == "reply" and first == 0 < self.final:
                raise ScenarioError("the first stage's values belong in `choice`.")
            last = max(has, default=first)
            fields_of(given, *(own := stated.chosen_in(*stages[first : last + 1])))
            for key in view._used.keys() & own:
                raise ScenarioError(f"it reads v.{key}, which it must give.")
            values = {x: shaped(stated.variables[x], given[x]) for x in own}
            return Claimed(self.form.point(values, point), first, last)

        return answer_of(solution, name, read, view, "v")

    @cached_property
    def earlier_choices(self) -> list[Array]:
        """Across the earlier players' ranges, at each order of magnitude, and around their best."""
        form, point = self.form, self.form.point({})
        if not self.final:
            return [point]
        slots = np.concatenate([stage.slots for stage in self.solving.stages])
        low, high, points = form.low[slots], form.high[slots], []
        rules = [row for stage in form.stages[:-1] for player in stage for row in player.rows]
        with suppress(NoOptimumError, UnboundedError):
            points.append(point := self.solving.searched(point, 0)[0])
        units = form.units(point)[slots]
        near = np.maximum(low, point[slots] - 3 * units), np.minimum(high, point[slots] + 3 * units)
        low = np.where(np.isfinite(low), low, np.minimum(point[slots], 0) - 30 * units)
        high = np.where(np.isfinite(high), high, np.maximum(point[slots], 0) + 30 * units)
        random, table = np.random.default_rng(0), []
        for least, most, start, stop in zip(low, high, *near, strict=True):
            rungs = np.union1d(
                ladder(least, most, SCREENED // 2, 2), np.linspace(start, stop, SCREENED // 2)
            )
            table.append(
                np.resize(random.permutation(rungs), 2 * SCREENED) if len(slots) > 1 else rungs
            )
        for choices in zip(*table, strict=False):
            points.append(moved := point.copy())
            moved[slots] = choices
        return [x for x in map(form.completed, points) if self._is_allowed(x, rules)]

    def beside_jumps(self, solution: Solution, claims: list[Claimed]) -> list[Claimed]:
        """On both sides of each place where the formula jumps. A wrong threshold shows there."""
        slots = [x for stage in self.solving.stages[: claims[0].first] for x in stage.slots]
        if len(slots) != 1:
            return []
        own = np.concatenate([player.slots for player in self.form.stages[claims[0].first]])

        def step(pair: tuple[Claimed, Claimed]) -> float:
            return float(np.abs(pair[0].point[own] - pair[1].point[own]).sum())

        places, firsts = np.unique([x.point[slots[0]] for x in claims], return_index=True)
        pairs = list(pairwise(claims[i] for i in firsts))
        slopes = np.array(list(map(step, pairs))) / np.diff(places)
        beside = np.pad(slopes, 1, constant_values=np.inf)
        excess = np.nan_to_num(slopes / np.maximum(beside[:-2], beside[2:]))
        found: list[Claimed] = []
        for left, right in (pairs[i] for i in np.argsort(-excess)[:SPREAD] if excess[i] > 1.2):
            with suppress(NoAnswer):
                for _ in range(HALVINGS):
                    middle = self.read(solution, "reply", left.point / 2 + right.point / 2)
                    left, right = max((left, middle), (middle, right), key=step)
                found += left, right
        return found

    def distance(self, claimed: Claimed) -> float:
        """From the reply that the searches find. It only says where to judge."""
        solving, (point, first, _) = self.solving, claimed
        is_last = first == self.final
        slots = self.form.following if is_last else solving.stages[first].slots
        inside = self.form.snapped(point, slots, np.zeros(len(slots)))
        replies = solving.last.near(inside) if is_last else solving.stages[first].replies(inside)
        sizes = (np.maximum(self.form.sizes(x), self.form.sizes(point))[slots] for x in replies)
        gaps = (abs(x - point)[slots] / size for x, size in zip(replies, sizes, strict=True))
        return min((float(np.nan_to_num(gap).max()) for gap in gaps), default=NEGLIGIBLE * 2)

    def check(self, claimed: Claimed, usual: Array) -> Check:
        """`usual` has the choices' usual sizes, beside which a formula's round-off is 0."""
        form, (point, first, last) = self.form, claimed
        shown = form.named(point, self.statement.chosen_in(*self.statement.stages[: last + 1]))
        slots = np.concatenate([x.slots for stage in form.stages[first : last + 1] for x in stage])
        inside = form.snapped(point, slots, np.maximum(usual, form.sizes(point))[slots])
        outside = np.abs(inside - point)[slots] / np.maximum(usual, form.sizes(point))[slots]
        faults = []
        if (gap := float(np.nan_to_num(outside).max())) > FEASIBILITY:
            i = slots[np.nan_to_num(outside).argmax()]
            faults.append(
                f"{form.algebra.names[i]} = {point[i]:.6g} is outside its bounds, "
                f"[{form.low[i]:g}, {form.high[i]:g}]."
            )
        try:
            outcome, breaches = self._outcome(Claimed(inside, first, last))
        except (NoOptimumError, UnboundedError) as error:
            return Check(FAILS, " ".join([*faults, str(error)]), 1.0, claimed=shown)
        faults += [f"It breaks {name} by {percent(size)}." for name, size in breaches.items()]
        own = [x for x in outcome.regrets if x.player.slots[0] in slots]
        if deviator := Outcome(inside, own).deviator:
            start = "Even within the bounds, " if faults else ""
            faults.append(f"{start}{deviation(form, deviator)}.")
        if faults:
            gap = max(gap, *breaches.values(), _share(deviator))
            better, name = deviator and form.named(deviator.point), next(iter(breaches), None)
            return Check(FAILS, " ".join(faults), gap, claimed=shown, solver=better, broken=name)
        gap = max(map(_share, own), default=0.0)
        unsure = [x for x in outcome.regrets if not x.is_proved]
        if outcome.deviator or not own or any(x.player in form.stages[-1] for x in unsure):
            reason = "The later stages' equilibrium could not be found, or proved."
            return Check(INCONCLUSIVE, reason, claimed=shown)
        return Check(HOLDS, SEARCHED if unsure else "", gap, claimed=shown)

    def truth(self, point: Array, first: int) -> dict[str, Any] | None:
        """The equilibrium from this stage on, if there is one."""
        certify, self.solving.certify = self.solving.certify, False
        try:
            outcome = self.solving.outcome(point, first)
        except (NoOptimumError, UnboundedError):
            return None
        finally:
            self.solving.certify = certify
        return None if outcome.deviator else self.form.named(outcome.point)

    def place(self, point: Array, first: int) -> str:
        """The earlier choices, to begin a sentence."""
        named = self.form.named(point, self.statement.chosen_in(*self.statement.stages[:first]))
        listed = " and ".join(f"{name} = {brief(x)}" for name, x in named.items())
        return listed and f"At {listed}: "

    def _outcome(self, claimed: Claimed) -> tuple[Outcome, dict[str, float]]:
        """With the later stages' replies and all the regrets; or else the broken constraints."""
        solving, (point, first, last) = self.solving, claimed
        later = solving.outcome(point, last + 1) if last < self.final else Outcome(point, [])
        if later.deviator:
            return later, {}
        if breaches := broken(recheck.slacks(self.form, later.point, first), FEASIBILITY):
            return later, breaches
        later = later if last < self.final else solving.judged(point)
        stages = [] if later.deviator else solving.stages[first : last + 1]
        if stages:
            solving.survey(later.point, first)
        regrets = [
            solving.regret_of(x, leader, later.point) for x in stages for leader in x.leaders
        ]
        return later._replace(regrets=regrets + later.regrets), {}

    def _is_allowed(self, point: Array, rules: list[Any]) -> bool:
        following = {x for player in self.form.stages[-1] for x in player.own}
        own = [row for row in rules if not self.form.algebra.moves(row.room, following)]
        formulas = Compiled(rooms(own))
        return bool(np.all(formulas.values(point) >= -FEASIBILITY * formulas.gross(point)))


def _share(regret: Regret | None) -> float:
    """The gain, as a share of the size of the player's utility."""
    return (
        min(regret.gain * GAP / regret.gap, 1.0)
        if regret and regret.gap
        else float(bool(regret and regret.gain))
    )


@built_in("your reply is an equilibrium", unit="choices", vacuous="No earlier choice has a reply.")
@np.errstate(all="ignore")
def solution_reply(referee: Referee, solution: Solution) -> list[Check]:
    """Whatever the earlier players choose, no player gains by deviating from your reply."""
    solution._require("reply")
    claims, missing = list[Claimed](), list[tuple[Array, NoAnswer]]()
    for point in referee.earlier_choices:
        try:
            claims.append(referee.read(solution, "reply", point))
        except NoAnswer as fault:
            missing.append((point, fault))
    first = claims[0].first if claims else referee.final
    checks = []
    for point, lack in _spread(missing, SUSPECTS):  # it need not answer where nobody can
        if (truth := referee.truth(point, first)) or not claims:
            checks.append(_placed(lack.check(truth), referee.place(point, first)))
    if not claims:
        return checks
    claims += referee.beside_jumps(solution, claims)
    usual = np.median([referee.form.sizes(x.point) for x in claims], axis=0)
    distances = np.array(
        [
            referee.distance(x)
            for x in referee.solving.clock.counted(claims, "Comparing the replies")
        ]
    )
    suspects = [i for i in np.argsort(-distances)[:SUSPECTS] if distances[i] > NEGLIGIBLE]
    for i in dict.fromkeys([*_spread(list(range(len(claims))), SPREAD), *suspects]):
        point, first, _ = claims[i]
        check = referee.check(claims[i], usual)
        if check.verdict == HOLDS and referee.form.shared and distances[i] > STRATEGY:
            check = replace(check, reason=NOT_VARIATIONAL, gap=max(check.gap or 0.0, OBJECTIVE))
        if check.verdict == FAILS:
            truth = referee.truth(point, first)
            is_closed = truth is None and check.broken is not None
            check = replace(check, solver=truth, verdict=NOT_APPLICABLE if is_closed else FAILS)
        checks.append(_placed(check, referee.place(point, first)))
    return checks


@built_in("your choice is the best", unit="games")
@np.errstate(all="ignore")
def solution_choice(referee: Referee, solution: Solution) -> list[Check]:
    """With the later stages replying, no player of the first gains by leaving your choice."""
    solution._require("choice")
    point = referee.form.point({})
    try:
        claimed = referee.read(solution, "choice", point)
    except NoAnswer as fault:
        return [fault.check(referee.truth(point, 0))]
    return [referee.check(claimed, np.zeros(len(point)))]


def _placed(check: Check, place: str) -> Check:
    return check if check.verdict == HOLDS else replace(check, reason=place + check.reason)


def _spread(items: list[Any], count: int) -> list[Any]:
    """A few at even steps, the middle one first."""
    places = np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)
    return [items[i] for i in sorted(places, key=lambda i: abs(2 * i - len(items)))]
