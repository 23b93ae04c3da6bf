"""A `Game`'s equilibrium beside its social optimum, and beside an author's formula."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import EPSILON, RECHECK
from vfec_cvx.basics.values import Array
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.evaluation import magnitude
from vfec_cvx.games.cancelling import is_same
from vfec_cvx.games.game import Game
from vfec_cvx.games.leader import THOROUGH, Later
from vfec_cvx.games.planner import planners_game
from vfec_cvx.games.play import Play
from vfec_cvx.games.rivals import Stage
from vfec_cvx.studies.measures import NOT_APPLICABLE, RESULT, Outcome
from vfec_cvx.verify.game_claims import GameEvidence, Referee
from vfec_cvx.verify.solution import FormulaError, NoAnswer, Solution


class Setup(NamedTuple):
    """`search` has the arguments of `Game.solve`."""

    problem: Game
    search: Mapping[str, Any]


def columns_of(game: Game) -> list[str]:
    """A group's utility, and a variable's value, are totals."""
    stated = game._statement
    utilities = (f"utility.{group.name}" for group in stated.groups)
    return [*utilities, *(f"values.{x}" for x in stated.variables), "welfare", "regret", "gap"]


def equilibrium(setup: Setup) -> Outcome:
    """The game as it is played."""
    return _measured(setup.problem.solve(**setup.search))


@np.errstate(all="ignore")
def social_optimum(setup: Setup) -> Outcome:
    """A planner makes every choice, for the largest sum of all utilities.

    A payment leaves that sum alone, so neither it nor any one player's utility has a value here.
    """
    planner = planners_game(setup.problem)
    play = planner.solve(**setup.search)
    outcome = _measured(play) | {"regret": None}
    if not play.deviation:
        reason = "Certified." if play.equilibria else "Checked. No larger welfare was found."
        outcome |= {"status": "ok", "reason": reason}
    (group,), variables = planner._statement.groups, planner._statement.variables
    best = {x: np.asarray(play.values[name]) for name, x in variables.items()}
    usual = magnitude(group.utility, {x: np.ones(x.shape) for x in best})
    size = max(abs(evaluated(group.utility, best)), usual)
    if EPSILON * magnitude(group.utility, best) > RECHECK * size:
        raise SolveError(
            "The planner's welfare is lost in the round-off of payments that cancel. Give the "
            "prices narrower bounds."
        )
    for name, x in variables.items():
        others = (best | {x: np.where(best[x] == 0, k - 1, k * best[x])} for k in (1.1, 2))
        if all(is_same(group.utility, best, other) for other in others):
            outcome[f"values.{name}"] = None
    return outcome


@np.errstate(all="ignore")
def formula(setup: Setup, solution: Solution) -> Outcome:
    """The first stage takes the formula's `choice`, and the later ones reply as they really would.

    Without a `choice` it does what would be best if the formula's `reply` were true.
    """
    game, stated = setup.problem, setup.problem._statement
    if len(stated.stages) == 1:
        return {"status": NOT_APPLICABLE, "reason": "In a game of one stage nobody replies."}
    referee = GameEvidence(game, Solver(), solution).referee
    form, point = referee.form, referee.form.point({})
    if solution.choice:
        point = referee.read(solution, "choice", point).point
    else:
        point = _believed(referee, solution, point)
    play = game.respond(form.named(point, stated.chosen_in(stated.stages[0])), **setup.search)
    outcome = _measured(play) | {"gap": None}
    outcome["reason"] = f"The replies: {outcome['reason']}"
    return outcome | {"status": "infeasible"} if play._is_infeasible else outcome


class _Believed(NamedTuple):
    """A stage that is taken to follow a formula."""

    referee: Referee
    solution: Solution

    def replies(self, point: Array) -> list[Array]:
        try:
            point, _, last = self.referee.read(self.solution, "reply", point)
        except FormulaError:
            raise
        except NoAnswer:
            return []
        return [point] if last == self.referee.final else self.referee.solving.last.replies(point)


def _believed(referee: Referee, solution: Solution, point: Array) -> Array:
    later: Later = _Believed(referee, solution)
    for players in reversed(referee.form.stages[: referee.read(solution, "reply", point).first]):
        later = stage = Stage(referee.form, players, later)
    stage.effort = THOROUGH
    if not (found := stage.replies(point)):
        raise stage.fault or SolveError("Under the formula, the first stage has no best choice.")
    return found[0]


def _measured(play: Play) -> Outcome:
    outcome: Outcome = {f"utility.{name}": float(np.sum(x)) for name, x in play.utility.items()}
    outcome["welfare"] = sum(outcome.values())
    outcome |= {f"values.{name}": float(np.sum(x)) for name, x in play.values.items()}
    outcome["regret"] = max((float(np.max(x)) for x in play.regret.values()), default=None)
    if play.lower_bound and play.upper_bound is not None and play.upper_bound < np.inf:
        outcome["gap"] = round(abs(play.upper_bound / play.lower_bound - 1), 12)
    deviation = [f"{play.deviation}."] if play.deviation else []
    reason = " ".join([f"{play.status.capitalize()}.", *deviation, *play.notes])
    status = "ok" if play.equilibria else "unconverged"
    return outcome | {"status": status, "reason": reason, RESULT: play}


SCHEMES: Mapping[str, Callable[[Setup], Outcome]] = {
    "equilibrium": equilibrium,
    "social-optimum": social_optimum,
}
