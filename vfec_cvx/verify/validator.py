"""`validate`: every claim on one scenario, and the tables of intervals."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from vfec_cvx.basics.slacks import broken
from vfec_cvx.basics.tolerances import FEASIBILITY, OBJECTIVE
from vfec_cvx.basics.values import Progress, no_progress
from vfec_cvx.contracts.problem import Screening
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.files.write.progress import reporting
from vfec_cvx.market import payoffs
from vfec_cvx.market.recheck.referee import Referee
from vfec_cvx.methods import Game, model_of
from vfec_cvx.reference.programs.rsu import Deal, Solved
from vfec_cvx.results.origin import installed_versions
from vfec_cvx.verify import formulas, parties
from vfec_cvx.verify.checks import (
    FAILS,
    HOLDS,
    INCONCLUSIVE,
    NOT_APPLICABLE,
    TOLERANCES,
    Check,
    NoMeaning,
    relative_gap,
)
from vfec_cvx.verify.claim import Claim, ClaimResult
from vfec_cvx.verify.claims import rsu
from vfec_cvx.verify.claims.listing import select
from vfec_cvx.verify.evidence import Evidence
from vfec_cvx.verify.findings import IntervalRow, SolverRun, TrueIntervalRow
from vfec_cvx.verify.report import Report
from vfec_cvx.verify.screening.lemmas import Contract
from vfec_cvx.verify.screening.verdicts import Verdicts
from vfec_cvx.verify.solution import Solution, require_solution


def validate(
    scenario: "Game | Screening",
    solver: str | Sequence[str] | None = None,
    *,
    solution: Solution | None = None,
    solver_options: Mapping[str, Any] | None = None,
    as_printed: bool = False,
    claims: Iterable[Claim] = (),
    only: Iterable[str] | None = None,
    progress: Progress | bool | None = no_progress,
) -> Any:
    """Hold the paper's results against a conic solver, on every c-interval of this game.

    It returns a `Report`. For a `Screening` it judges the usual lemmas, and returns `Verdicts`.

    Parameters
    ----------
    scenario
        A scenario or a `Model`. The claims are judged in the game as its rules and fields have
        changed it, and one that has no meaning there is "not applicable".
    solution
        Formulas of your own, judged as the claims "solution-reply", "solution-contract" and
        "solution-price"; or for a `Screening`, as "solution-menu".
    solver, solver_options
        One solver (default CLARABEL), or several to put side by side, and their own settings.
    as_printed
        Judge the formulas with their misprints and unscaled steps. The prices tried stay those
        of the mended intervals.
    claims, only
        Claims of your own to add, and the ids to keep.
    progress
        Called with (label, done, total). True shows it on standard error.
    """
    is_game = not isinstance(scenario, Screening)
    if solution := require_solution(solution, is_game):
        solution._require_callable({})
    names: list[Any] = (
        list(solver) if isinstance(solver, list | tuple) and solver else [solver or None]
    )
    if solver_options and len(names) > 1:
        raise ScenarioError("Solver options belong to one solver. Name only that one.")
    solvers = [Solver(name, solver_options) for name in names]
    chosen = select(claims, only, solution is not None, is_game)
    if isinstance(scenario, Screening):
        if as_printed:
            raise ScenarioError("as_printed is for the paper's game. Leave it out.")
        return _of_contract([Contract(scenario, backend, solution) for backend in solvers], chosen)
    model = model_of(scenario)
    with reporting(progress) as report:
        return _of_game([Evidence(model, x, as_printed, report, solution) for x in solvers], chosen)


def _of_game(evidence: list[Evidence], chosen: list[Claim]) -> Report:
    """The first solver's verdicts, with the others' beside them."""
    e, results, runs, problems = evidence[0], [], [], []
    for each in evidence:
        start = time.perf_counter()
        results.append([claim.judge(each) for claim in chosen])
        runs.append(_run(each, e, results, start))
        for claim, result in zip(chosen, results[-1], strict=True):
            found = _problems(claim.ours and not e.model.changes, result)
            problems += [f"{each.solver.name}: {text}" for text in found]
    problems += [*_errors(results[0]), *_disagreements(results)]

    if e.model.changes and not e.optimum.converged:
        problems.append(f"The model's optimum is not known. {e.optimum.notes[0]}")
    problems += [*formulas.mismatches(e), *e.objections(e.optimum)]
    gains = {"optimum": parties.gains(e.scenario, e.optimum)}
    is_about_paper = e.scenario.has_fleet and any(claim.assumes for claim in chosen)
    notes = e.optimum.notes[not e.optimum.converged :]  # why it has not is among the problems
    with suppress(NoMeaning):
        if not is_about_paper:
            raise NoMeaning
        e.require_papers("users", "server", "vehicles")
        papers = {"predicted": parties.gains(e.scenario, e.prediction), "realised": e.realised}
        gains = {name: found for name, found in papers.items() if found} | gains
        notes += tuple(Referee.of(e.scenario).infeasibility(e.prediction))
    return Report(
        tuple(results[0]),
        _interval_rows(e, results[0]) if is_about_paper else (),
        tuple(_true_rows(e, {result.id: result for result in results[0]})),
        gains,
        e.solver.name,
        e.solver.options,
        tuple(runs),
        tuple(problems),
        (*notes, *getattr(vars(e).get("true_intervals"), "notes", ())),  # if they were needed
        e.as_printed,
        dict(TOLERANCES),
        installed_versions(run.solver for run in runs),
        e.scenario.to_dict(),
        (*payoffs.beyond_paper(e.scenario), *e.model.changes),
        _evidence=e,
        _origin=e.compiled.origin,
    )


def _of_contract(contracts: list[Contract], chosen: list[Claim]) -> Verdicts:
    """The first solver's verdicts."""
    first, menu = contracts[0], contracts[0].menu
    results = [[claim.judge(contract) for claim in chosen] for contract in contracts]
    problems = *_errors(results[0]), *first.objections(), *_disagreements(results)
    return Verdicts(tuple(results[0]), menu, first.solver.name, problems, _origin=menu._origin)


def _errors(results: list[ClaimResult]) -> Iterator[str]:
    return (f"Your formula has an error: {x._error}" for x in results if x._error)


def _disagreements(results: list[list[ClaimResult]]) -> Iterator[str]:
    for by_solver in zip(*results, strict=True):
        if {FAILS, HOLDS} <= {result.verdict for result in by_solver}:
            yield f"The solvers disagree on {by_solver[0].id}."


def _run(
    last: Evidence, first: Evidence, results: list[list[ClaimResult]], start: float
) -> SolverRun:
    """The last solver's run, beside the first's."""
    differences = []
    with suppress(NoMeaning):
        pairs = (
            ()
            if last is first or not first.scenario.has_fleet
            else zip(first.p1, last.p1, strict=True)
        )
        deals = [(a, b) for a, b in pairs if isinstance(a, Deal) and isinstance(b, Deal)]
        differences = [relative_gap(a.utility, b.utility) for a, b in deals]
    return SolverRun(
        last.solver.name,
        time.perf_counter() - start,
        last.solver.solves,
        {result.id: result.verdict for result in results[-1]},
        sum(a.verdict == b.verdict for a, b in zip(results[0], results[-1], strict=True)),
        max(differences, default=0.0),
    )


def _problems(relied_on: bool, result: ClaimResult) -> Iterator[str]:
    checks = result._checks
    if relied_on and any(c.verdict != HOLDS and (c.gap or 0.0) > OBJECTIVE for c in checks):
        yield f"{result.id}, on which this package relies, disagrees with it. {result.reason}"
    elif checks and all(check.solver is None and check.verdict != FAILS for check in checks):
        yield f"no answer for {result.id} passes the checks. Try another solver, or other options."


def _interval_rows(e: Evidence, results: list[ClaimResult]) -> tuple[IntervalRow, ...]:
    try:
        return tuple(_interval_row(e, i, results) for i in range(len(e.curves)))
    except NoMeaning:
        return ()


def _interval_row(e: Evidence, i: int, results: list[ClaimResult]) -> IntervalRow:
    curve, served = e.curves[i], e.sets.count(e.intervals.k[i])
    claims = {r.id: r._by_group[i] for r in results if r.unit == "intervals" and i in r._by_group}
    try:
        if i not in e.intact:
            raise NoMeaning(e.why_not_intact)
        paper, check = _papers_best(e, i)
    except NoMeaning as reason:
        paper, check = None, Check(NOT_APPLICABLE, str(reason))
    p7, p1 = (_solution(deals[i]) if i in e.intact else None for deals in (e.p7, e.p1))
    return IntervalRow(
        served, *curve[:2], paper, p7, p1, check.verdict, check.gap, check.reason, claims
    )


def _papers_best(e: Evidence, i: int) -> tuple[dict[str, Any] | None, Check]:
    """Theorem 2 with Algorithm 2 on an interval, and how it stands to P7."""
    curve, paper = e.curves[i], None
    check = rsu.against(None, e.p7[i], curve)
    if run := e.algorithm_2().get(i):
        standing, price = rsu.standing_of(e, i, run), float(run.price)
        paper = {
            "price": price,
            "utility": run.utility - standing.cost,
            "sold": curve.order(price),
            "feasible": not broken(standing.slacks, FEASIBILITY),
            "converged": run.converged,
            "iterations": run.iterations,
        }
        check = rsu.against(paper, e.p7[i], curve, standing.slacks)
        if check.verdict != HOLDS and not run.converged:
            check = Check(INCONCLUSIVE, "Algorithm 2 did not converge.", check.gap)
    elif e.p7[i] is None:
        check = Check(NOT_APPLICABLE, "The interval is infeasible.")
    return paper, check


def _true_rows(e: Evidence, results: dict[str, ClaimResult]) -> Iterator[TrueIntervalRow]:
    """They are listed if a claim is about them."""
    ours, reply = results.get(rsu.algorithm_3_repaired.id), results.get("solution-reply")
    if not (e.scenario.has_fleet and (ours or (reply and reply.checked))):
        return
    has_formula = ours and not (e.model.changes or e.changes_to_order)
    deals = dict(enumerate(e.true_optima)) if has_formula else {}
    for i, row in enumerate(e.true_intervals):
        best = getattr(row, "best", None)
        yield TrueIntervalRow(
            *(row.served, row.c_low, row.c_high, row.pricing, row.sourcing),
            best.to_dict() if best else None,
            _solution(deals.get(i)),
            ours._by_group.get(i, NOT_APPLICABLE)
            if ours and not e.model.changes
            else NOT_APPLICABLE,
            getattr(row, "binding", None),
            reply._by_group.get(i) if reply else None,
            getattr(row, "supplied", best is not None),
        )


def _solution(deal: Solved) -> dict[str, Any] | None:
    return None if deal is None or isinstance(deal, SolveError) else rsu.solution(deal)
