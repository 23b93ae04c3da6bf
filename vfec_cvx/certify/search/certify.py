"""From a search to a result that explains itself."""

import math
from collections.abc import Callable, Iterator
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
from vfec_cvx.market import no_trade, payoffs, signed
from vfec_cvx.market.results import Contract, Equilibrium, RsuResult
from vfec_cvx.reference.programs.answer import Answer, closed
from vfec_cvx.reference.programs.server import ServerProgram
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
    answer, upper, cause = closed(price), math.inf, UNSURE_ALONE
    notes: list[str] = []
    duals = {}
    try:
        with model.solver.within(budget.for_first_answer()._replace(solves=budget.solves)):
            answer, upper = model.envelope.at(price)[-1], model.envelope.ceilings[price]
            if _gap_alone(model, answer, upper) > gap:
                model.solver.require_time(1)
            duals = _server_duals(model.server, answer, notes.append)
    except OutOfBudget as stop:
        cause = str(stop)
    reply = model.checked(model.reply(answer), answer)
    reached = _gap_alone(model, answer, upper)
    if reached > gap:
        notes.insert(0, NOT_CONVERGED.format(cause))
    outcome = Equilibrium(
        "cvxpy",
        RsuResult(None, 0.0),
        reply.server,
        reply.users,
        payoffs.null_contract(model.fleet),
        gap=reached,
        lower_bound=reply.server.utility,
        upper_bound=max(upper, reply.server.utility) if reached else reply.server.utility,
        converged=reached <= gap,
        variables={"server": {name: tidy(x) for name, x in answer.variables.items()}},
    )
    standing = model.referee().standings(reply, answer.variables)["server"]
    if price == math.inf:
        del standing.slacks["purchase"]
    outcome = _with_standings(model, outcome, {"server": standing}, duals, "the served set")
    outcome = replace(outcome, notes=(*notes, *_on_law(outcome)))
    if model.scenario.has_fleet or price < math.inf:
        return outcome
    outcome = model.checked(outcome, answer)
    return (
        _with_reason(model, outcome, budget) if outcome.converged and not answer.price else outcome
    )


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
    solver, search = model.solver, Search(model, sunk)
    notes: list[str] = []
    duals = {}

    def report() -> None:
        low, high = search.lower - sunk, search.upper - sunk
        label = f"RSU utility in [{low:.6g}, {high:.6g}], gap {search.gap:.1e}"
        progress(label, max(0.0, math.log(max(search.gap, gap)) / math.log(gap)), 1.0)

    try:
        with solver.within(budget.for_first_answer()):
            search.start()
        with solver.within(budget):
            search.run(gap, report)
            if search.gap <= gap:
                duals = _rsu_duals(search, notes.append)
                duals |= _server_duals(search.server, search.answer, notes.append)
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
    outcome = _outcome(model, search, duals)
    outcome = replace(outcome, converged=converged, notes=(*notes, *_on_law(outcome)))
    if converged and not search.deal.sold:
        progress("Looking for the reason why nothing is traded", 0, None)
        outcome = _with_reason(model, outcome, budget)
    return outcome, search.answer


def _on_law(outcome: Equilibrium) -> Iterator[str]:
    spare = outcome.constraints["server"].get("market clears")
    if spare and spare.slack > OBJECTIVE * (outcome.server.own + outcome.server.bought):
        yield (
            f"A rule makes the server provide {spare.slack:.6g} GHz that no user buys. Under this "
            "law its sources need only cover the demand."
        )
    if np.isnan(outcome.users.utility).any():
        yield (
            "The users who stay local have no utility, since the benefit of buying nothing is not "
            "finite. Give the law a `local`."
        )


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


def _outcome(model: Compiled, search: Search, duals: dict[str, Any]) -> Equilibrium:
    deal, followers = search.deal, model.reply(search.answer)
    brought = {"server": search.answer.variables, "rsu": deal.variables}
    outcome = Equilibrium(
        "cvxpy",
        RsuResult(deal.price if deal.sold else None, deal.utility),
        followers.server,
        followers.users,
        deal.contract,
        gap=float(search.gap),
        lower_bound=float(search.lower),
        upper_bound=float(search.upper),
        variables={
            player: {name: tidy(value) for name, value in values.items()}
            for player, values in brought.items()
        },
    )
    standings = model.referee().standings(outcome)
    return _with_standings(model, outcome, standings, duals)


def _with_standings(
    model: Compiled,
    outcome: Equilibrium,
    standings: dict[str, Standing],
    duals: dict[str, Any],
    holds_fixed: str = "",
) -> Equilibrium:
    constraints = {
        player: {
            name: constraint_result(
                slack, duals.get(player, {}).get(name), holds_fixed or HOLDS_FIXED[player]
            )
            for name, slack in standing.slacks.items()
        }
        for player, standing in standings.items()
    }
    return replace(outcome, constraints=constraints, costs=model.costs(standings))


def _rsu_duals(search: Search, note: Callable[[str], None]) -> dict[str, Any]:
    try:
        if search.deal.sold and (peak := search.polish()):
            return {"rsu": search.hulls.duals(peak.solution)}
    except SolveError:
        note("The solver gave no duals for the RSU's constraints.")
    return {}


def _server_duals(
    server: ServerProgram, answer: Answer, note: Callable[[str], None]
) -> dict[str, Any]:
    try:
        if answer.price and server.solver.gives_duals:
            return {"server": server.duals(answer)}
    except SolveError:
        note("The solver gave no duals for the server's constraints.")
    return {}


def _with_reason(model: Compiled, outcome: Equilibrium, budget: Budget) -> Equilibrium:
    closed = outcome.server.price is None
    state = "The server stays closed" if closed else "Nothing is traded"
    if closed and model.scenario.has_fleet:
        state += " and nothing is traded"
    conflict: tuple[str, ...] = ()
    reasons: tuple[str, ...] = (f"{state}. The search for the reason was cut short.",)
    with suppress(OutOfBudget, SolveError), model.solver.within(budget):
        conflict = smallest_conflict(model, closed)
        names = " with ".join(map(repr, conflict))
        reasons = (f"{state}, because of {names}.",) if conflict else _in_numbers(model, closed)
    return replace(outcome, conflict=conflict, notes=outcome.notes + reasons)


def _in_numbers(model: Compiled, closed: bool) -> tuple[str, ...]:
    reserve = model.market.law.reserve_price
    last = last_sale(model) if reserve.any() and model.contracts.limit else None
    reasons = [no_trade.why_no_trade(model.scenario, reserve, closed, last)]
    if model.server_rules.costs or model.rsu_rules.costs:
        reasons.append("The added costs count towards this.")
    for added in (model.server.added, model.contracts.program.added):
        reasons += [
            f"{x.label} is defined only where {Text()(x.row)}, which may be the cause."
            for x in added.domains()
            if x.is_needed
        ]
    return tuple(reasons)
