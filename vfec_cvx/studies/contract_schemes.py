"""The optimal menu beside the usual baselines."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.record import Record
from vfec_cvx.basics.slacks import IC, IR, Standing, agreement, require
from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.basics.values import Array
from vfec_cvx.contracts.problem import GOAL, Screening
from vfec_cvx.contracts.standing import standing
from vfec_cvx.convex.internals import Equality, Inequality, substituted
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas import absent
from vfec_cvx.studies.measures import NOT_APPLICABLE, RESULT, Outcome, rule_measures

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

    A constraint on one type's work alone limits that type's choice.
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
    parted = [_by_type(x, work) for row in rows for x in absent.entry_by_entry(row, [work])]
    own = [row for own_rows, _ in parted for row in own_rows]
    rows = [paid(row) for _, other_rows in parted for row in other_rows]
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
    outcome = measured(problem, items, types.utilities(items), found)
    return outcome | {"reason": f"The rate is {play.values[RATE]:.7g}."}


def _by_type(row: Any, work: cp.Variable) -> tuple[list[cp.Constraint], list[cp.Constraint]]:
    """A constraint's entries on one type's work, as rows of the types' own; and its others."""
    if set(row.variables()) != {work} or not isinstance(row, Inequality | Equality):
        return [], [row]
    each = np.eye(work.size, dtype=bool)
    uses = np.column_stack([absent.reads(row, {work: one}).ravel() for one in each])
    if row.shape == work.shape and np.array_equal(uses, each):
        return [row], []

    def compared(part: Any) -> cp.Constraint:
        return part <= 0 if isinstance(row, Inequality) else part == 0

    excess, is_own = cp.vec(row.expr, order="C"), uses.sum(axis=1) == 1
    own = [compared(excess[i] * uses[i].astype(float)) for i in np.flatnonzero(is_own)]
    return own, [] if is_own.all() else [compared(excess[~is_own])]


def measured(
    problem: Screening, items: dict[str, Array], utility: Array, found: Standing
) -> Outcome:
    """The row for what each type takes and gets."""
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
