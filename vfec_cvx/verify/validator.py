"""`validate`: every claim on one scenario."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from vfec_cvx.basics.tolerances import OBJECTIVE
from vfec_cvx.basics.values import Progress, no_progress
from vfec_cvx.contracts.problem import Screening
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.progress import reporting
from vfec_cvx.market.recheck.referee import Referee
from vfec_cvx.methods import GAME, MARKET, PaperGame, kind_of, model_of
from vfec_cvx.reference.programs.rsu import Deal
from vfec_cvx.results.origin import Origin, installed_versions
from vfec_cvx.verify import formulas, interval_rows
from vfec_cvx.verify.checks import (
    FAILS,
    HOLDS,
    TOLERANCES,
    NoMeaning,
    relative_gap,
)
from vfec_cvx.verify.claim import Claim, ClaimResult
from vfec_cvx.verify.claims.listing import of_paper, select
from vfec_cvx.verify.evidence import Evidence
from vfec_cvx.verify.findings import SolverRun
from vfec_cvx.verify.gains import Gains
from vfec_cvx.verify.report import Report
from vfec_cvx.verify.screening.lemmas import ContractEvidence
from vfec_cvx.verify.solution import Solution, require_solution
from vfec_cvx.verify.verdicts import Verdicts

if TYPE_CHECKING:
    from vfec_cvx.games.game import Game


def validate(
    scenario: "PaperGame | Screening | Game",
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

    It returns a `Report`. For a `Screening` it judges the usual lemmas, and for a `Game` just your
    own formulas. Then it returns `Verdicts`.

    Parameters
    ----------
    scenario
        A scenario or a `Model`. The claims are judged in the game as its rules and fields have
        changed it, and one that has no meaning there is "not applicable".
    solution
        Formulas of your own, judged as the claims "solution-reply", "solution-contract" and
        "solution-price"; for a `Screening`, as "solution-menu"; and for a `Game`, as
        "solution-reply" and "solution-choice".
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
    kind = kind_of(scenario)
    require_solution(solution, kind)
    solution = solution and solution._given({}, kind)
    names: Any = solver if isinstance(solver, list | tuple) and solver else [solver or None]
    if solver_options and len(names) > 1:
        raise ScenarioError("Solver options belong to one solver. Name only that one.")
    solvers = [Solver(name, solver_options) for name in names]
    chosen = select(claims, only, solution is not None, kind)
    if as_printed and kind != MARKET:
        raise ScenarioError("as_printed is for the paper's game. Leave it out.")
    if isinstance(scenario, Screening):
        return _of_contract([ContractEvidence(scenario, x, solution) for x in solvers], chosen)
    with reporting(progress) as report:
        if kind == GAME:
            return _of_game(scenario, solvers, solution, chosen, report)
        model = model_of(scenario)
        return _of_market(
            [Evidence(model, x, as_printed, report, solution) for x in solvers], chosen
        )


def _of_market(evidence: list[Evidence], chosen: list[Claim]) -> Report:
    """The first solver's verdicts, with the others' beside them."""
    first, truth = evidence[0], evidence[0].truth
    scenario, results, runs, problems = truth.scenario, [], [], []
    for each in evidence:
        start = time.perf_counter()
        results.append([claim.judge(each) for claim in chosen])
        runs.append(_run(each, first, results, start))
        for claim, result in zip(chosen, results[-1], strict=True):
            found = _problems(claim.ours and not truth.model.changes, result)
            problems += [f"{runs[-1].solver}: {text}" for text in found]
    problems += [*_errors(results[0]), *_disagreements(results)]

    notes = list(truth.optimum.notes)
    if not truth.optimum.converged:
        problems.append(f"The model's optimum is not known. {notes.pop(0)}")
    problems += formulas.mismatches(truth) + truth.objections(truth.optimum)

    gains = {}
    is_about_paper = scenario.has_fleet and any(claim in of_paper() for claim in chosen)
    if is_about_paper and not truth.compiled.laws.changes:
        with suppress(NoMeaning):
            prediction = first.algorithms.prediction
            gains["predicted"] = Gains._of(scenario.fleet, prediction)
            if realised := first.algorithms.realised:
                gains["realised"] = realised
            notes += Referee.of(scenario).infeasibility(prediction)
    true_rows = tuple(interval_rows.true(first, results[0]))
    notes += getattr(vars(truth).get("intervals"), "notes", ())  # if anything has asked for them
    return Report(
        claims=tuple(results[0]),
        intervals=interval_rows.papers(first, results[0]) if is_about_paper else (),
        true_intervals=true_rows,
        equilibrium=gains | {"optimum": Gains._of(scenario.fleet, truth.optimum)},
        solver=truth.solver.name,
        solver_options=truth.solver.options,
        solvers=tuple(runs),
        problems=tuple(problems),
        notes=tuple(notes),
        as_printed=first.as_printed,
        tolerances=dict(TOLERANCES),
        versions=installed_versions(run.solver for run in runs),
        scenario=scenario.to_dict(),
        changes=truth.changes,
        _evidence=first,
        _origin=truth.compiled.origin,
    )


def _of_contract(evidence: list[ContractEvidence], chosen: list[Claim]) -> Verdicts:
    """The first solver's verdicts."""
    first, menu = evidence[0].contract, evidence[0].contract.menu
    results = [[claim.judge(each) for claim in chosen] for each in evidence]
    problems = *_errors(results[0]), *first.objections(), *_disagreements(results)
    return Verdicts(tuple(results[0]), menu, first.solver.name, problems, _origin=menu._origin)


def _of_game(
    game: Any,
    solvers: list[Solver],
    solution: Solution | None,
    chosen: list[Claim],
    report: Progress,
) -> Verdicts:
    """The first solver's verdicts."""
    from vfec_cvx.verify.game_claims import GameEvidence

    evidence = (GameEvidence(game, solver, solution, report) for solver in solvers)
    results = [[claim.judge(each) for claim in chosen] for each in evidence]
    problems = *_errors(results[0]), *_disagreements(results)
    origin = Origin.of_model(None, solvers[0], [])
    return Verdicts(
        tuple(results[0]), None, solvers[0].name, problems, dict(game.parameters), _origin=origin
    )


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
    solver, verdicts = last.truth.solver, {result.id: result.verdict for result in results[-1]}
    differences = []
    if last is not first and first.scenario.has_fleet:
        with suppress(NoMeaning):
            pairs = zip(first.stage_1.p1, last.stage_1.p1, strict=True)
            deals = [(a, b) for a, b in pairs if isinstance(a, Deal) and isinstance(b, Deal)]
            differences = [relative_gap(a.utility, b.utility) for a, b in deals]
    return SolverRun(
        solver=solver.name,
        seconds=time.perf_counter() - start,
        solves=solver.solves,
        verdicts=verdicts,
        agree=sum(result.verdict == verdicts[result.id] for result in results[0]),
        largest_difference=max(differences, default=0.0),
    )


def _problems(relied_on: bool, result: ClaimResult) -> Iterator[str]:
    checks = result._checks
    if relied_on and any(c.verdict != HOLDS and (c.gap or 0.0) > OBJECTIVE for c in checks):
        yield f"{result.id}, on which this package relies, disagrees with it. {result.reason}"
    elif checks and all(check.solver is None and check.verdict != FAILS for check in checks):
        yield f"no answer for {result.id} passes the checks. Try another solver, or other options."
