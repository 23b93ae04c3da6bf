"""`vfec validate`."""

from pathlib import Path
from typing import Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common
from vfec_cvx.cli.common import file_option, option
from vfec_cvx.cli.outputs import check_outputs
from vfec_cvx.errors import SolveError
from vfec_cvx.files.write import terminal
from vfec_cvx.files.write.progress import progress_bar
from vfec_cvx.methods import scenario_of
from vfec_cvx.scenario.scenario import require_fleet


def run(
    file: common.ScenarioFile = None,
    extend: common.ExtendFile = None,
    solution: common.SolutionFile = None,
    solver: Annotated[
        list[str] | None, option("NAME", "CLARABEL (default), ECOS, SCS... Repeat to compare.")
    ] = None,
    solver_option: common.SolverOptions = None,
    as_printed: common.AsPrinted = False,
    claims: common.ClaimsFile = None,
    only: Annotated[list[str] | None, option("ID", "Judge only this claim. Repeatable.")] = None,
    intervals: Annotated[bool, typer.Option("--intervals", help="List every c-interval.")] = False,
    witnesses: Annotated[
        bool, typer.Option("--witnesses", help="Show both solutions for each failure.")
    ] = False,
    report: Annotated[Path | None, file_option("Write an HTML page with plots.")] = None,
    plot: Annotated[Path | None, file_option("Draw the claimed and true curves.")] = None,
    csv: Annotated[Path | None, file_option("Write the table of intervals.")] = None,
    save: common.SaveFile = None,
    latex: common.LatexFile = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 if a claim fails, or none holds.")
    ] = False,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Judge the paper's results, or your own.

    Each is held against a convex solver, on every c-interval.
    """
    from vfec_cvx.verify.views import report_tables

    inputs = [extend, solution, claims]
    check_outputs(
        "validate",
        force,
        [report, csv, save, latex],
        [plot],
        scenarios=[file],
        inputs=inputs,
        page=report,
    )
    game, options = common.game_from(file, extend), common.parse_solver_options(solver_option)
    if csv:
        require_fleet(scenario_of(game), "--csv, the table of c-intervals,")
    with progress_bar() as progress:
        result = vf.validate(
            game,
            solver,
            solution=common.solution_from(solution),
            solver_options=options,
            as_printed=as_printed,
            claims=common.claims_from(claims),
            only=only or None,
            progress=progress,
        )
    common.keep("validate", result, save, latex)
    if plot:
        from vfec_cvx.files.write import style
        from vfec_cvx.verify.views.report_page import prices_figure

        style.save(prices_figure(result), plot)
    if report:
        result.write_html(report)
    if csv:
        result.write_csv(csv, force=True)
    if as_json:
        common.print_json(result)
    else:
        blocks = report_tables.summary(result)
        for name, table in report_tables.witnesses(result) if witnesses else ():
            blocks += [table._replace(title=f"{name}, {table.title}")] if table.rows else []
        terminal.show([*blocks, *(report_tables.intervals(result) if intervals else ())])
    if result.problems:
        raise SolveError(result.problems[0])
    failed = [claim.id for claim in result.claims if claim.verdict == "fails"]
    if strict and failed:
        raise SolveError(f"With --strict, these claims fail the run: {', '.join(failed)}.")
    judged = [claim for claim in result.claims if claim.id.startswith("solution-")] or result.claims
    if strict and not any(claim.verdict == "holds" for claim in judged):
        raise SolveError("With --strict, the run fails: nothing could be checked.")
