"""From a search to a result that explains itself."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from vfec_cvx import game, no_trade, signed
from vfec_cvx.errors import SolveError
from vfec_cvx.reference.compiled import Compiled
from vfec_cvx.reference.conic.solver import Budget, OutOfBudget
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.search.branching import Search
from vfec_cvx.reference.search.conflict import last_sale, smallest_conflict
from vfec_cvx.reference.standing import constraint_result, tidy
from vfec_cvx.reference.sunk import once_signed
from vfec_cvx.results import Contract, Equilibrium, Progress, RsuResult
from vfec_cvx.scenario import Scenario
from vfec_cvx.tolerances import OBJECTIVE
from vfec_cvx.values import Array

UNSURE_ALONE = "For some served sets the solver found no answer without a purchase."
HOLDS_FIXED = {
    "server": "the RSU's price and the served set",
    "rsu": "the served set; the RSU may move its price, and the server answers",
}


def certified(
    model: Compiled, gap: float, budget: Budget, progress: Progress, menu: Contract | None = None
) -> Equilibrium:
    """`Model.solve`. The budget applies once the server's answer to no trade is known."""
    if menu is None:
        return _searched(model, gap, budget, progress)._from(model.origin)
    still_open, costs = once_signed(model, menu)
    cost = sum(costs.values())
    sunk = cost + game.total_rent(model.fleet, menu)

    def optimum(scenario: Scenario) -> Equilibrium:
        within_slot = replace(model, scenario=scenario, fleet=scenario.fleet, rsu_rules=still_open)
        return _searched(within_slot, gap, budget, progress, sunk)

    with_laws = replace(model.scenario, fleet=model.fleet)
    outcome = signed.play(with_laws, menu, optimum, cost, model.rsu_rules.removed)._from(
        model.origin
    )
    if not costs:
        return outcome
    return replace(outcome, costs=outcome.costs | {"rsu": outcome.costs.get("rsu", {}) | costs})


def without_rsu(model: Compiled, price: float) -> Equilibrium:
    """The server's best answer, if it can buy any amount at this price, which may be infinite."""
    answer = model.envelope.at(price)[-1]
    reply, freq = model.reply(answer), model.server.purchases(*answer.strategy[:2])
    standing = model.server.standing(price, answer.strategy, freq, answer.variables)
    is_unsure = model.server.unsure_alone
    return Equilibrium(
        "cvxpy",
        RsuResult(None, 0.0),
        reply.server,
        reply.users,
        game.null_contract(model.fleet),
        variables={"server": {name: tidy(x) for name, x in answer.variables.items()}},
        costs=model.costs({"server": standing}),
        converged=not is_unsure,
        notes=(UNSURE_ALONE,) * is_unsure,
    )


def _searched(
    model: Compiled, gap: float, budget: Budget, progress: Progress, sunk: float = 0.0
) -> Equilibrium:
    solver, search = model.solver, Search(model, sunk)
    notes: list[str] = []
    duals = {}

    def report() -> None:
        low, high = search.lower - sunk, search.upper - sunk
        label = f"RSU utility in [{low:.6g}, {high:.6g}], gap {search.gap:.1e}"
        progress(label, max(0.0, math.log(max(search.gap, gap)) / math.log(gap)), 1.0)

    try:
        with solver.within(budget):
            search.run(gap, report)
            if search.gap <= gap:
                duals = _duals(search, notes.append)
        if not solver.gives_duals:
            duals = {}
            notes.append(f"{solver.name} gives no duals.")
        report()
        cause = _why_open(search, gap)
    except OutOfBudget as stop:
        cause = str(stop)
    converged = bool(search.gap <= gap)
    if not converged:
        notes += [f"Not converged: {cause}. This is the best outcome so far.", *solver.trouble]
    if search.server.unsure_alone and not search.deal.sold:
        notes.append(UNSURE_ALONE)
    notes += [*model.server_rules.remarks.values(), *model.rsu_rules.remarks.values()]

    outcome = _outcome(model, search, duals)
    notes += _on_law(model, outcome, search.answer)
    outcome = replace(outcome, converged=converged, notes=tuple(notes))
    if converged and not search.deal.sold:
        progress("Looking for the reason why nothing is traded", 0, None)
        return _with_reason(model, outcome, budget)
    return outcome


def _on_law(model: Compiled, outcome: Equilibrium, answer: Answer) -> Iterator[str]:
    counted = model.server.count(answer.k) if answer.price else 0
    if (idle := counted - outcome.users.offloads.sum()) > 0 and "served" in model.server.added.uses:
        yield (
            f"The rules count {idle:,} more as served than offload. This is a limit: at its "
            "reserve price, such a user's purchase has shrunk to 0. Give the law a `least` above 0."
        )
    spare = outcome.constraints["server"].get("market clears")
    if spare and spare.slack > OBJECTIVE * (outcome.server.own + outcome.server.bought):
        yield (
            f"C9 is slack: the server has {spare.slack:.6g} GHz that no user buys. With this law "
            "C9 is an inequality, and unused compute is free or a rule rewards it."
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
            "a rule holds a rent or an energy up, under a curved reward or cost of your own. Put "
            "the floor on `vehicle_utility` instead"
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
    standings = model.standings(outcome)
    constraints = {
        player: {
            name: constraint_result(slack, duals.get(player, {}).get(name), HOLDS_FIXED[player])
            for name, slack in standing.slacks.items()
        }
        for player, standing in standings.items()
    }
    return replace(outcome, constraints=constraints, costs=model.costs(standings))


def _duals(search: Search, note: Callable[[str], None]) -> dict[str, dict[str, Array | None]]:
    duals = {}
    try:
        if search.deal.sold:
            peak = search.polish()
            duals["rsu"] = search.hulls.duals(peak.solution) if peak else {}
    except SolveError:
        note("The solver gave no duals for the RSU's constraints.")
    try:
        if search.answer.price:
            duals["server"] = search.server.duals(search.answer)
    except SolveError:
        note("The solver gave no duals for the server's constraints.")
    return duals


def _with_reason(model: Compiled, outcome: Equilibrium, budget: Budget) -> Equilibrium:
    closed = outcome.server.price is None
    state = "The server stays closed and nothing is traded" if closed else "Nothing is traded"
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
        reasons += added.domain_remarks()
    return tuple(reasons)
