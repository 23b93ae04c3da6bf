"""`vfec validate`."""

from pathlib import Path
from typing import Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common
from vfec_cvx.errors import SolveError
from vfec_cvx.output.files import check_writable
from vfec_cvx.output.progress import progress_bar


def validate(
    file: common.ScenarioFile = None,
    solver: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="CLARABEL (default), ECOS, SCS... Repeat to compare."),
    ] = None,
    solver_option: common.SolverOptions = None,
    as_printed: common.AsPrinted = False,
    claims: common.ClaimsFile = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Judge only this claim. Repeatable.")
    ] = None,
    intervals: Annotated[bool, typer.Option("--intervals", help="List every c-interval.")] = False,
    witnesses: Annotated[
        bool, typer.Option("--witnesses", help="Show both solutions for each failure.")
    ] = False,
    report: Annotated[Path | None, common.file_option("Write an HTML page with plots.")] = None,
    csv: Annotated[Path | None, common.file_option("Write the table of intervals.")] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if a claim fails.")] = False,
    as_json: common.AsJson = False,
) -> None:
    """Hold the paper's results against a convex solver, on every c-interval."""
    from vfec_cvx.output import terminal
    from vfec_cvx.verify.views import report_tables

    for path in filter(None, (report, csv)):
        check_writable(path)
    scenario, options = common.scenario_from(file), common.parse_solver_options(solver_option)
    with progress_bar() as progress:
        result = vf.validate(
            scenario,
            solver,
            solver_options=options,
            as_printed=as_printed,
            claims=common.claims_from(claims),
            only=only or None,
            progress=progress,
        )
    if report:
        result.write_html(report)
    if csv:
        result.write_csv(csv)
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
