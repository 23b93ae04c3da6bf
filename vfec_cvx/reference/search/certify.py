"""From a search to a result that explains itself."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from vfec_cvx import game, no_trade
from vfec_cvx.errors import SolveError
from vfec_cvx.reference import explain
from vfec_cvx.reference.conic.solver import OutOfBudget, Solver
from vfec_cvx.reference.programs.server import Answer, ServerProgram
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.search.branching import Search
from vfec_cvx.reference.search.conflict import smallest_conflict
from vfec_cvx.results import Equilibrium, Progress, Reply, RsuResult
from vfec_cvx.scenario import Scenario
from vfec_cvx.values import Array


class Limits(NamedTuple):
    """When a search stops. They apply once the server's answer to no trade is known."""

    gap: float
    deadline: float  # on time.monotonic's clock
    solves: float


def certified(
    scenario: Scenario,
    solver: Solver,
    rules: tuple[Rules, Rules],
    limits: Limits,
    progress: Progress,
    sunk: float = 0.0,
) -> Equilibrium:
    """`Model.solve`."""
    (server, rsu), gap = rules, limits.gap
    solver.deadline = solver.max_solves = math.inf
    search = Search(scenario, solver, server, rsu, sunk)
    solver.deadline, solver.max_solves = limits.deadline, limits.solves
    notes: list[str] = []
    duals = {}

    def report() -> None:
        low, high = search.lower - sunk, search.upper - sunk
        label = f"RSU utility in [{low:.6g}, {high:.6g}], gap {search.gap:.1e}"
        progress(label, max(0.0, math.log(max(search.gap, gap)) / math.log(gap)), 1.0)

    cause = (
        f"{solver.name}'s answers are not accurate enough to show a gap of {gap:g}. "
        "Ask for a larger one, or try another solver"
    )
    try:
        search.run(gap, report)
        if search.gap <= gap:
            duals = _duals(search, notes.append)
        if not solver.gives_duals:
            duals = {}
            notes.append(f"{solver.name} gives no duals.")
        report()
    except OutOfBudget as stop:
        cause = (
            str(stop) or "the limit on time or solves was reached. Raise max_solves or time_limit"
        )
    converged = bool(search.gap <= gap)
    if not converged:
        notes.append(f"Not converged: {cause}. This is the best outcome so far.")
        notes += solver.trouble

    if search.server.unsure_alone and not search.deal.sold:
        notes.append("For some served sets the solver found no answer without a purchase.")
    notes += [*server.remarks.values(), *rsu.remarks.values()]

    deal, followers = search.deal, reply(search.server, search.answer)
    leader = RsuResult(deal.price if deal.sold else None, deal.utility)
    brought = {"server": search.answer.variables, "rsu": deal.variables}
    outcome = Equilibrium(
        "cvxpy",
        leader,
        followers.server,
        followers.users,
        deal.contract,
        gap=float(search.gap),
        lower_bound=float(search.lower),
        upper_bound=float(search.upper),
        converged=converged,
        variables={
            player: {name: explain.tidy(value) for name, value in values.items()}
            for player, values in brought.items()
        },
    )
    standings = {
        "server": explain.server_standing(scenario, server, followers, brought["server"], solver),
        "rsu": explain.rsu_standing(scenario.fleet, rsu, deal, brought["rsu"], solver),
    }
    constraints = {
        player: explain.constraint_results(player, standing, duals.get(player, {}))
        for player, standing in standings.items()
    }
    outcome = replace(outcome, constraints=constraints, notes=tuple(notes))
    if converged and not deal.sold:
        progress("Looking for the reason why nothing is traded", 0, None)
        programs = search.server.largest, search.contracts.program
        hidden = [remark for program in programs for remark in program.domain_remarks()]
        return _with_reason(scenario, solver, server, rsu, outcome, hidden)
    return outcome


def reply(program: ServerProgram, answer: Answer) -> Reply:
    """An answer as a result. The server's utility is net of its added costs."""
    scenario = program.scenario
    served = program.sets.members(scenario.users, answer.k)
    server, users = game.followers(
        scenario, answer.c, answer.price, answer.own, answer.bought, served
    )
    if program.rules.costs:
        server = replace(server, utility=answer.utility)
    return Reply(answer.c, server, users)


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


def _with_reason(
    scenario: Scenario,
    solver: Solver,
    server: Rules,
    rsu: Rules,
    outcome: Equilibrium,
    hidden: list[str],
) -> Equilibrium:
    closed = outcome.server.price is None
    state = "The server stays closed and nothing is traded" if closed else "Nothing is traded"
    conflict: tuple[str, ...] = ()
    reasons: tuple[str, ...] = (f"{state}. The search for the reason was cut short.",)
    with suppress(OutOfBudget, SolveError):
        conflict = smallest_conflict(scenario, solver, server, rsu, closed)
        names = " with ".join(map(repr, conflict))
        reasons = (f"{state}, because of {names}.",) if conflict else ()
    if not reasons:
        reasons = no_trade.why_no_trade(scenario, outcome)
        if server.costs or rsu.costs:
            reasons += ("The added costs count towards this.",)
        reasons += tuple(hidden)
    return replace(outcome, conflict=conflict, notes=outcome.notes + reasons)
