"""The optimal menu beside the usual baselines, and beside an author's formula."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.record import Record
from vfec_cvx.basics.slacks import IC, IR, Standing, agreement, broken, require
from vfec_cvx.basics.tolerances import RECHECK, RESOLUTION
from vfec_cvx.basics.values import Array
from vfec_cvx.contracts.problem import GOAL, Screening
from vfec_cvx.contracts.standing import standing
from vfec_cvx.convex.internals import substituted
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ModelError, SolveError
from vfec_cvx.studies.measures import NOT_APPLICABLE, RESULT, Outcome, rule_measures
from vfec_cvx.verify.solution import Solution, menu_of

MEASURES = ("value", "first_best", "information_cost", "information_rent", "pooled")
RATE = "rate of pay"


class Setup(NamedTuple):
    """`money` names the coordinate that linear pricing pays in."""

    problem: Screening
    solver: Solver
    money: str = "pay"


@dataclass(frozen=True, eq=False, repr=False)
class Taken(Record):
    """What each type takes, where there is no optimal `Menu`. The fields are as in one."""

    value: float
    items: dict[str, Array]
    utility: Array
    count: Array


def optimal(setup: Setup, with_first_best: bool = True) -> Outcome:
    """The best menu."""
    menu = setup.problem._menu(setup.solver, with_first_best)
    outcome = {name: getattr(menu, name) for name in MEASURES}
    outcome |= rule_measures({"": menu.variables}, {"": menu.costs})
    outcome["pooled"] = sum(map(len, menu.pooled))
    return outcome | {"status": "ok", "reason": " ".join(menu.notes), RESULT: menu}


def complete_information(setup: Setup) -> Outcome:
    """The principal sees each type."""
    problem = copy(setup.problem)
    if IC in problem.constraints:
        problem.remove_constraint(IC)
    return optimal(setup._replace(problem=problem), with_first_best=False)


def one_item(setup: Setup) -> Outcome:
    """One item, which every type accepts."""
    problem, coordinates = copy(setup.problem), list(setup.problem._types.least)
    problem.add_constraint(
        "one item!", lambda v: [getattr(v, x) == getattr(v, x)[0] for x in coordinates]
    )
    return complete_information(setup._replace(problem=problem))


def linear_pricing(setup: Setup) -> Outcome:
    """The best single rate of pay for work, at which each type chooses its work: a `Game`.

    A constraint on the work alone, with a row for each type, limits that type's choice.
    """
    from vfec_cvx.games.game import Game

    (problem, solver, money), types = setup, setup.problem._types
    others = [name for name in types.least if name != money]
    if len(types.least) != 2 or len(others) != 1:
        reason = (
            f"Linear pricing needs one coordinate of work, and {money!r} for the money, but there "
            f"are {', '.join(map(repr, types.least))}. Name another with money=."
        )
        return {"status": NOT_APPLICABLE, "reason": reason}
    formulation, rules = types.formulation(), problem._checked_rules()
    added, rate = rules.apply(formulation.quantities), cp.Variable(nonneg=True, name=RATE)
    work, pay = formulation.choices[others[0]], formulation.choices[money]
    curves = [(term.level, term.curve) for term in formulation.terms if term.curve is not None]

    def paid(part: Any) -> Any:
        return substituted(substituted(part, curves), [(pay, rate * work)])

    rows = [row for rule in added.constraints.values() for row in rule.parts]
    rows += [x for name, x in formulation.constraints.items() if name.startswith("least ")]
    own = [x for x in rows if x.shape == work.shape and set(x.variables()) == {work}]
    rows = [paid(row) for row in rows if row not in own]
    rows += [paid(formulation.constraints[IR])] if rules.keeps(IR) else []
    goal, game = -sum(paid(cost.parts[0]) for cost in added.costs.values()), Game()
    game.add_player("principal", 1, [rate, *added.variables.values()], goal, rows)
    game.add_players("type", 2, work, paid(formulation.quantities["utility"]), own)
    play = game.solve(solver.name, certify=False, solver_options=solver.options, progress=False)
    if not play.equilibria:
        raise SolveError(f"No best rate was found. {play.deviation or ' '.join(play.notes)}")
    items = {work.name(): np.array(play.values[work.name()])}
    items[money] = play.values[RATE] * items[work.name()]
    variables = {name: play.values[x.name()] for name, x in added.variables.items()}
    found = standing(types, replace(rules, removed=rules.removed | {IC}), solver, items, variables)
    claim = agreement(play.utility["principal"], -found.cost, found.cost_size)
    require(found.slacks | {"stated value": claim}, "Linear pricing")
    outcome = _measured(problem, items, types.utilities(items), found)
    return outcome | {"reason": f"The rate is {play.values[RATE]:.7g}."}


def formula(setup: Setup, solution: Solution) -> Outcome:
    """Each type takes the item that it likes best, its own in a tie; or else it declines.

    Then its item is 0, and no constraint is about it.
    """
    problem, solver, _ = setup
    types, rules = problem._types, problem._checked_rules()
    offered, own = menu_of(solution, problem, list(types.least)), np.arange(len(types.count))
    options, sizes = types.options(offered)
    options, noise = np.nan_to_num(options, nan=-np.inf), RECHECK * sizes.max(axis=1)
    is_content = options.diagonal() >= options.max(axis=1) - noise
    taken = np.where(is_content | (not rules.keeps(IC)), own, options.argmax(axis=1))
    accepts = (options[own, taken] >= types.outside - noise) | (not rules.keeps(IR))
    rules = replace(rules, removed=rules.removed | {IR, IC})
    items = {name: x[taken] * accepts for name, x in offered.items()}
    found = among = standing(types, rules, solver, items, {})
    if accepts.any() and not accepts.all():
        with suppress(ModelError):  # a formula may be written for just so many types
            kept = {name: x[accepts] for name, x in items.items()}
            among = standing(types.some(own[accepts]), rules, solver, kept, {})
    breaches = [f"It breaks {name!r}." for name in broken(among.slacks, RECHECK)]
    if not np.isfinite(found.cost):  # as with a delay of 1 / work
        found, breaches = among, [*breaches, "The value is that of the types who stay."]
    if not np.isfinite(found.cost):
        raise SolveError("The objective has no finite value at what the types take.")
    moves = [f"Type {m + 1} takes item {taken[m] + 1}." for m in own[accepts & (taken != own)]]
    moves += [f"Type {m + 1} declines." for m in own[~accepts]]
    utility = np.where(accepts, options[own, taken], types.outside)
    verdict = {"status": "infeasible" if breaches else "ok", "reason": " ".join(breaches + moves)}
    return _measured(problem, items, utility, found) | verdict


def _measured(
    problem: Screening, items: dict[str, Array], utility: Array, found: Standing
) -> Outcome:
    value, rent = 0.0 - found.cost, float(problem.count @ (utility - problem.outside))
    rent = rent if abs(rent) > RESOLUTION * found.cost_size else 0.0
    costs = {name: x for name, x in found.costs.items() if name != GOAL}
    outcome = {"value": value, "information_rent": rent, "status": "ok", "reason": ""}
    taken = Taken(value, items, utility, problem.count)
    return outcome | rule_measures({}, {"": costs}) | {RESULT: taken}


SCHEMES: Mapping[str, Callable[[Setup], Outcome]] = {
    "cvxpy": optimal,
    "complete-information": complete_information,
    "one-item": one_item,
    "linear-pricing": linear_pricing,
}
