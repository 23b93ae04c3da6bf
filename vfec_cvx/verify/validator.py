"""`validate`: every claim on one scenario, and the tables of intervals."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from vfec_cvx import game, no_trade
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.methods import Game, model_of
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.programs.rsu import Deal, Solved
from vfec_cvx.results import Origin, Progress, no_progress
from vfec_cvx.results.origin import installed_versions
from vfec_cvx.verify import parties
from vfec_cvx.verify.checks import (
    FAILS,
    FEASIBILITY,
    HOLDS,
    INCONCLUSIVE,
    NOT_APPLICABLE,
    OBJECTIVE,
    TOLERANCES,
    Check,
    NoMeaning,
)
from vfec_cvx.verify.claim import Claim, ClaimResult
from vfec_cvx.verify.claims import rsu
from vfec_cvx.verify.claims.listing import select
from vfec_cvx.verify.evidence import Evidence
from vfec_cvx.verify.report import IntervalRow, Report, SolverRun, TrueIntervalRow
from vfec_cvx.verify.solution import Solution, require_solution


def validate(
    scenario: Game,
    solver: str | Sequence[str] | None = None,
    *,
    solution: Solution | None = None,
    solver_options: Mapping[str, Any] | None = None,
    as_printed: bool = False,
    claims: Iterable[Claim] = (),
    only: Iterable[str] | None = None,
    progress: Progress = no_progress,
) -> Report:
    """Hold the paper's results against a conic solver, on every c-interval of this game.

    Parameters
    ----------
    scenario
        A scenario or a `Model`. The claims are judged in the game as its rules and fields have
        changed it, and one that has no meaning there is "not applicable".
    solution
        Formulas of your own, judged as the claims "solution-reply", "solution-contract" and
        "solution-price".
    solver, solver_options
        One solver (default CLARABEL), or several to put side by side, and their own settings.
    as_printed
        Judge the formulas with their misprints and unscaled steps. The prices tried stay those
        of the mended intervals.
    claims, only
        Claims of your own to add, and the ids to keep.
    progress
        Called with (label, done, total).
    """
    model, solution = model_of(scenario), require_solution(solution)
    names: list[Any] = (
        list(solver) if isinstance(solver, list | tuple) and solver else [solver or None]
    )
    if solver_options and len(names) > 1:
        raise ScenarioError("Solver options belong to one solver. Name only that one.")
    solvers = [Solver(name, solver_options) for name in names]
    chosen = select(claims, only, solution is not None)

    evidence, results, runs, problems = [], [], [], []
    for backend in solvers:
        start = time.perf_counter()
        evidence.append(Evidence(model, backend, as_printed, progress, solution))
        results.append([claim.judge(evidence[-1]) for claim in chosen])
        runs.append(_run(evidence, results, start))
        for claim, result in zip(chosen, results[-1], strict=True):
            found = _problems(claim.ours and not model.changes, result)
            problems += [f"{backend.name}: {text}" for text in found]
    for result in results[0]:
        if {FAILS, HOLDS} <= {run.verdicts[result.id] for run in runs}:
            problems.append(f"The solvers disagree on {result.id}.")

    e = evidence[0]
    if model.changes and not e.optimum.converged:
        problems.append(f"The model's optimum is not known. {e.optimum.notes[0]}")
    gains = {"optimum": parties.gains(e.scenario, e.optimum)}
    with suppress(NoMeaning):
        gains = {
            "predicted": parties.gains(e.scenario, e.prediction),
            "realised": e.realised,
        } | gains
    return Report(
        tuple(results[0]),
        tuple(_interval_row(e, i, results[0]) for i in range(len(e.curves))),
        tuple(_true_rows(e, {result.id: result for result in results[0]})),
        gains,
        e.solver.name,
        e.solver.options,
        tuple(runs),
        tuple(problems),
        _notes(e),
        as_printed,
        dict(TOLERANCES),
        installed_versions(solver.name for solver in solvers),
        e.scenario.to_dict(),
        (*game.beyond_paper(e.scenario), *model.changes),
        _evidence=e,
        _origin=Origin.of_model(e.scenario, e.solver, (e.server_rules, e.rsu_rules)),
    )


def _run(evidence: list[Evidence], results: list[list[ClaimResult]], start: float) -> SolverRun:
    """The last solver's run, beside the first's."""
    differences = [
        abs(a.utility - b.utility) / (max(abs(a.utility), abs(b.utility)) or 1.0)
        for a, b in zip(evidence[0].p1, evidence[-1].p1, strict=True)
        if isinstance(a, Deal) and isinstance(b, Deal)
    ]
    return SolverRun(
        evidence[-1].solver.name,
        time.perf_counter() - start,
        evidence[-1].solver.solves,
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


def _notes(e: Evidence) -> tuple[str, ...]:
    if not e.model.changes:
        return no_trade.why_no_trade(e.scenario, e.optimum)
    return tuple(note for note in e.optimum.notes if not note.startswith("Not converged"))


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
        (slacks, cost), price = rsu.standing_of(e, i, run), float(run.price)
        paper = {
            "price": price,
            "utility": run.utility - cost,
            "sold": curve.order(price),
            "feasible": all(slack.violation <= FEASIBILITY for slack in slacks.values()),
            "converged": run.converged,
            "iterations": run.iterations,
        }
        check = rsu.against(paper, e.p7[i], curve, slacks)
        if check.verdict != HOLDS and not run.converged:
            check = Check(INCONCLUSIVE, "Algorithm 2 did not converge.", check.gap)
    elif e.p7[i] is None:
        check = Check(NOT_APPLICABLE, "The interval is infeasible.")
    return paper, check


def _true_rows(e: Evidence, results: dict[str, ClaimResult]) -> Iterator[TrueIntervalRow]:
    """They are listed if a claim is about them."""
    ours, reply = results.get(rsu.algorithm_3_repaired.id), results.get("solution-reply")
    if not (ours or (reply and reply.checked)):
        return
    has_formula = ours and not (e.model.changes or e.server_fields)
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
