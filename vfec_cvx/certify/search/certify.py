"""From a search to a result that explains itself."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from vfec_cvx.basics.slacks import Standing
from vfec_cvx.basics.tolerances import OBJECTIVE, RESOLUTION
from vfec_cvx.basics.values import Progress
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.knapsack.branching import PATIENCE
from vfec_cvx.certify.search.branching import BREAKING_EVEN, Search
from vfec_cvx.certify.search.conflict import last_sale, smallest_conflict
from vfec_cvx.convex.solver import Budget, OutOfBudget
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.evaluation import constraint_result, tidy
from vfec_cvx.formulas.notation import Text
from vfec_cvx.formulas.role import Role
from vfec_cvx.market import no_trade, payoffs, signed
from vfec_cvx.market.results import Contract, Equilibrium, Reply, RsuResult
from vfec_cvx.reference.programs.answer import Answer, closed
from vfec_cvx.reference.programs.rsu import Deal
from vfec_cvx.reference.rules.roles import RSU, SERVER
from vfec_cvx.reference.rules.sunk import RsuRules
from vfec_cvx.scenario import Scenario

NOT_CONVERGED = "Not converged: {}. This is the best outcome so far."
UNSURE_ALONE = (
    f"the server's answer is not proved best, within {PATIENCE:,} branches of its choice of users "
    "and the solver's accuracy. Ask for a larger gap, or try another solver"
)
HOLDS_FIXED = {
    "server": "the RSU's price and the served set",
    "rsu": "the served set; the RSU may move its price, and the server answers",
}


def certified(
    model: Compiled, gap: float, budget: Budget, progress: Progress, menu: Contract | None = None
) -> Equilibrium:
    """`Model.solve`."""
    if not model.scenario.has_fleet:
        return without_rsu(model, math.inf, gap, budget)._from(model.origin)
    if menu is None:
        return model.checked(*_searched(model, gap, budget, progress))._from(model.origin)

    still_open, costs = RsuRules(model.rsu_rules, model.solver, model.fleet).once_signed(menu)
    cost = sum(costs.values())
    sunk = cost + payoffs.total_rent(model.fleet, menu)

    def optimum(scenario: Scenario) -> Equilibrium:
        within_slot = replace(model, scenario=scenario, fleet=scenario.fleet, rsu_rules=still_open)
        return _searched(within_slot, gap, budget, progress, sunk)[0]

    with_laws = replace(model.scenario, fleet=model.fleet)
    outcome = signed.play(with_laws, menu, optimum, cost, model.rsu_rules.removed)
    if costs:
        all_costs = outcome.costs.get("rsu", {}) | costs
        outcome = replace(outcome, costs=outcome.costs | {"rsu": all_costs})
    return model.referee().checked(outcome)._from(model.origin)


def without_rsu(model: Compiled, price: float, gap: float, budget: Budget) -> Equilibrium:
    """The server's best answer, with bounds on its utility, if it can buy any amount at this price.

    At an infinite price that is the game without a fleet.
    """
    answer = closed(price)
    upper = math.inf
    cause = UNSURE_ALONE
    notes: list[str] = []
    duals = {}
    try:
        with model.solver.within(budget.for_first_answer()._replace(solves=budget.solves)):
            answer = model.envelope.at(price)[-1]
            upper = model.envelope.ceilings[price]
            if _gap_alone(model, answer, upper) > gap:
                model.solver.require_time(1)  # if the budget is to blame, say so
            duals["server"] = _server_duals(model, answer, notes)
    except OutOfBudget as stop:
        cause = str(stop)
    reached = _gap_alone(model, answer, upper)
    if reached > gap:
        notes.insert(0, NOT_CONVERGED.format(cause))
    no_deal = Deal(math.inf, 0.0, 0.0, payoffs.null_contract(model.fleet))
    reply = model.checked(model.reply(answer), answer)
    lower = reply.server.utility
    outcome = replace(
        _outcome(reply, no_deal, {"server": answer.variables}),
        gap=reached,
        lower_bound=lower,
        upper_bound=max(upper, lower) if reached else lower,
        converged=reached <= gap,
    )
    standings = model.referee().standings(reply, answer.variables)
    if price == math.inf:
        del standings["server"].slacks["purchase"]
    outcome = _explained(model, outcome, standings, duals, notes, {"server": "the served set"})
    if model.scenario.has_fleet or price < math.inf:
        return outcome
    outcome = model.checked(outcome, answer)
    is_closed = outcome.converged and not answer.price
    return _with_reason(model, outcome, budget) if is_closed else outcome


def _gap_alone(model: Compiled, answer: Answer, upper: float) -> float:
    """The distance from the server's utility to a ceiling on it, relative to that ceiling."""
    if upper - answer.utility <= RESOLUTION * model.server.spending and not answer.price:
        return 0.0
    if upper == math.inf:
        return 1.0
    revenue = (answer.price or 0.0) * (answer.own + answer.bought)
    return max(upper - answer.utility, 0.0) / (max(upper, BREAKING_EVEN * revenue) or 1.0)


def _searched(
    model: Compiled, gap: float, budget: Budget, progress: Progress, sunk: float = 0.0
) -> tuple[Equilibrium, Answer]:
    """The outcome, and the server's answer in it."""
    solver = model.solver
    search = Search(model, sunk)
    notes: list[str] = []
    duals = {}

    def report() -> None:
        low = search.lower - sunk
        high = search.upper - sunk
        label = f"RSU utility in [{low:.6g}, {high:.6g}], gap {search.gap:.1e}"
        progress(label, max(0.0, math.log(max(search.gap, gap)) / math.log(gap)), 1.0)

    try:
        with solver.within(budget.for_first_answer()):
            search.start()
        with solver.within(budget):
            search.run(gap, report)
            if search.gap <= gap:
                duals["rsu"] = _duals(RSU, search.duals, notes)
                duals["server"] = _server_duals(model, search.answer, notes)
        report()
        cause = _why_open(search, gap) if search.gap > gap else UNSURE_ALONE
    except OutOfBudget as stop:
        cause = str(stop)
    if not solver.gives_duals:
        duals = {}
        notes.append(f"{solver.name} gives no duals.")
    is_proved = search.deal.sold or _gap_alone(model, search.answer, search.most_alone) <= gap
    converged = bool(search.gap <= gap and is_proved)
    if not converged:
        notes = [NOT_CONVERGED.format(cause), *solver.trouble, *notes]
    variables = {"server": search.answer.variables, "rsu": search.deal.variables}
    outcome = replace(
        _outcome(model.reply(search.answer), search.deal, variables),
        gap=float(search.gap),
        lower_bound=float(search.lower),
        upper_bound=float(search.upper),
        converged=converged,
    )
    standings = model.referee().standings(outcome)
    outcome = _explained(model, outcome, standings, duals, notes, HOLDS_FIXED)
    if converged and not search.deal.sold:
        progress("Looking for the reason why nothing is traded", 0, None)
        outcome = _with_reason(model, outcome, budget)
    return outcome, search.answer


def _why_open(search: Search, gap: float) -> str:
    if search.without_menu > search.lower * (1 + gap):
        return (
            "at sales that may be better, the convex problem gives no true menu. That happens when "
            "a rule holds a rent up or a frequency down, under a curved reward or cost of your "
            "own. Bound `vehicle_utility` or `energy` instead"
        )
    if not (search.stuck and search.stuck.ceiling == search.upper):
        return (
            f"{search.server.solver.name}'s answers are not accurate enough to show a gap of "
            f"{gap:g}. Ask for a larger one, or try another solver"
        )
    cell = search.stuck.cell
    if search.is_free(cell) or (cell.left is None and not cell.c_low and cell.c_high < math.inf):
        return (
            "the server's order keeps growing as the RSU's price falls, and nothing bounds what "
            f"the RSU could earn below c = {cell.c_high:.3g}. Give its price a floor"
        )
    return (
        f"the server's problem has no answer between c = {cell.c_low:.6g} and {cell.c_high:.6g}. "
        + str(cell.fault or "Its prices there are too far from the users'").rstrip(".")
    )


def _outcome(reply: Reply, deal: Deal, variables: Mapping[str, Mapping[str, Any]]) -> Equilibrium:
    return Equilibrium(
        "cvxpy",
        RsuResult(deal.price if deal.sold else None, deal.utility),
        reply.server,
        reply.users,
        deal.contract,
        variables={
            player: {name: tidy(value) for name, value in values.items()}
            for player, values in variables.items()
        },
    )


def _explained(
    model: Compiled,
    outcome: Equilibrium,
    standings: dict[str, Standing],
    duals: dict[str, Any],
    notes: list[str],
    holds_fixed: dict[str, str],
) -> Equilibrium:
    """The outcome with its constraints, its added costs and its notes."""
    constraints = {
        player: {
            name: constraint_result(slack, duals.get(player, {}).get(name), holds_fixed[player])
            for name, slack in standing.slacks.items()
        }
        for player, standing in standings.items()
    }
    spare = constraints["server"].get("market clears")
    if spare and spare.slack > OBJECTIVE * (outcome.server.own + outcome.server.bought):
        notes.append(
            f"A rule makes the server provide {spare.slack:.6g} GHz that no user buys. Under this "
            "law its sources need only cover the demand."
        )
    if np.isnan(outcome.users.utility).any():
        notes.append(
            "The users who stay local have no utility, since the benefit of buying nothing is not "
            "finite. Give the law a `local`."
        )
    costs = model.costs(standings)
    return replace(outcome, constraints=constraints, costs=costs, notes=tuple(notes))


def _duals(role: Role, find: Callable[[], Any], notes: list[str]) -> Any:
    try:
        return find()
    except SolveError:
        notes.append(f"The solver gave no duals for the {role.title}'s constraints.")
        return {}


def _server_duals(model: Compiled, answer: Answer, notes: list[str]) -> Any:
    has_duals = answer.price and model.solver.gives_duals
    return _duals(SERVER, lambda: model.server.duals(answer), notes) if has_duals else {}


def _with_reason(model: Compiled, outcome: Equilibrium, budget: Budget) -> Equilibrium:
    is_closed = outcome.server.price is None
    state = "The server stays closed" if is_closed else "Nothing is traded"
    if is_closed and model.scenario.has_fleet:
        state += " and nothing is traded"
    conflict: tuple[str, ...] = ()
    reasons: tuple[str, ...] = (f"{state}. The search for the reason was cut short.",)
    with suppress(OutOfBudget, SolveError), model.solver.within(budget):
        conflict = smallest_conflict(model, is_closed)
        names = " with ".join(map(repr, conflict))
        reasons = (f"{state}, because of {names}.",) if conflict else _in_numbers(model, is_closed)
    return replace(outcome, conflict=conflict, notes=outcome.notes + reasons)


def _in_numbers(model: Compiled, is_closed: bool) -> tuple[str, ...]:
    reserve = model.market.law.reserve_price
    last = last_sale(model) if reserve.any() and model.contracts.limit else None
    reasons = [no_trade.why_no_trade(model.scenario, reserve, is_closed, last)]
    if model.server_rules.costs or model.rsu_rules.costs:
        reasons.append("The added costs count towards this.")
    for added in (model.server.added, model.contracts.program.added):
        reasons += [
            f"{x.label} is defined only where {Text()(x.row)}, which may be the cause."
            for x in added.domains()
            if x.is_needed
        ]
    return tuple(reasons)
