"""`validate`: every claim on one scenario, and the tables of intervals."""

import platform
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import metadata
from typing import Any

from vfec_cvx import __version__, game, no_trade
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.paper import contract as published
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.model import Model
from vfec_cvx.reference.rsu import Deal, Solved
from vfec_cvx.results import Progress, no_progress
from vfec_cvx.scenario import Scenario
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
)
from vfec_cvx.verify.claim import Claim, ClaimResult
from vfec_cvx.verify.claims import rsu, select
from vfec_cvx.verify.evidence import Evidence
from vfec_cvx.verify.report import IntervalRow, Report, SolverRun, TrueIntervalRow


def validate(
    scenario: Scenario,
    solver: str | Sequence[str] | None = None,
    *,
    solver_options: Mapping[str, Any] | None = None,
    as_printed: bool = False,
    claims: Iterable[Claim] = (),
    only: Iterable[str] | None = None,
    progress: Progress = no_progress,
) -> Report:
    """Hold the paper's results against a conic solver, on every c-interval of this scenario.

    Parameters
    ----------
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
    Model(scenario)  # refuses what is too large
    names: list[Any] = (
        list(solver) if isinstance(solver, list | tuple) and solver else [solver or None]
    )
    if solver_options and len(names) > 1:
        raise ScenarioError("Solver options belong to one solver. Name only that one.")
    solvers = [Solver(name, solver_options) for name in names]
    chosen = select(claims, only)

    evidence, results, runs, problems = [], [], [], []
    for backend in solvers:
        start = time.perf_counter()
        evidence.append(Evidence(scenario, backend, as_printed, progress))
        results.append([claim.judge(evidence[-1]) for claim in chosen])
        runs.append(_run(evidence, results, start))
        for claim, result in zip(chosen, results[-1], strict=True):
            problems += [f"{backend.name}: {text}" for text in _problems(claim, result)]
    for result in results[0]:
        if {FAILS, HOLDS} <= {run.verdicts[result.id] for run in runs}:
            problems.append(f"The solvers disagree on {result.id}.")

    e = evidence[0]
    ours = next((r for r in results[0] if r.id == rsu.algorithm_3_repaired.id), None)
    return Report(
        tuple(results[0]),
        tuple(_interval_row(e, i, results[0]) for i in range(len(e.curves))),
        tuple(_true_rows(e, ours)) if ours else (),
        {
            "predicted": parties.gains(scenario, e.prediction),
            "realised": parties.realised(scenario, e.prediction),
            "optimum": parties.gains(scenario, e.optimum),
        },
        e.solver.name,
        e.solver.options,
        tuple(runs),
        tuple(problems),
        no_trade.why_no_trade(scenario, e.optimum),
        as_printed,
        dict(TOLERANCES),
        _versions(solvers),
        scenario.to_dict(),
        _evidence=e,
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


def _problems(claim: Claim, result: ClaimResult) -> Iterator[str]:
    checks = result._checks
    if claim.ours and any(c.verdict != HOLDS and (c.gap or 0.0) > OBJECTIVE for c in checks):
        yield f"{claim.id}, on which this package relies, disagrees with it. {result.reason}"
    elif checks and all(check.solver is None for check in checks):
        yield f"no answer for {claim.id} passes the checks. Try another solver, or other options."


def _interval_row(e: Evidence, i: int, results: list[ClaimResult]) -> IntervalRow:
    curve, fleet, paper = e.curves[i], e.scenario.fleet, None
    check = rsu.against(None, e.p7[i], curve)
    if run := e.algorithm_2().get(i):
        price, menu = float(run.price), published.theorem_2(fleet, float(run.eta))
        sold = curve.order(price)
        slacks = game.contract_slacks(fleet, menu, sold)
        slacks["supply"] = game.Slack(slacks["supply"].room, abs(sold) + 1e-4 * abs(curve.constant))
        paper = {
            "price": price,
            "utility": run.utility,
            "sold": sold,
            "feasible": all(slack.violation <= FEASIBILITY for slack in slacks.values()),
            "converged": run.converged,
            "iterations": run.iterations,
        }
        check = rsu.against(paper, e.p7[i], curve, slacks)
        if check.verdict != HOLDS and not run.converged:
            check = Check(INCONCLUSIVE, "Algorithm 2 did not converge.", check.gap)
    elif e.p7[i] is None:
        check = Check(NOT_APPLICABLE, "The interval is infeasible.")
    served, p7, p1 = e.sets.count(e.intervals.k[i]), _solution(e.p7[i]), _solution(e.p1[i])
    claims = {r.id: r._by_group[i] for r in results if r.unit == "intervals" and i in r._by_group}
    return IntervalRow(
        served, *curve[:2], paper, p7, p1, check.verdict, check.gap, check.reason, claims
    )


def _true_rows(e: Evidence, result: ClaimResult) -> Iterator[TrueIntervalRow]:
    for i, (row, deal) in enumerate(zip(e.true_intervals, [*e.true_optima, None], strict=True)):
        verdict = result._by_group.get(i, NOT_APPLICABLE)
        place = row.served, row.c_low, row.c_high, row.pricing, row.sourcing
        yield TrueIntervalRow(
            *place, row.best.to_dict() if row.best else None, _solution(deal), verdict
        )


def _solution(deal: Solved) -> dict[str, Any] | None:
    return None if deal is None or isinstance(deal, SolveError) else rsu.solution(deal)


def _versions(solvers: list[Solver]) -> dict[str, str]:
    versions = {"vfec_cvx": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "cvxpy", *(solver.name.lower() for solver in solvers)):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # a solver whose package has another name
            continue
    return versions
