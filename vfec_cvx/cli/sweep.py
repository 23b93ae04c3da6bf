"""`vfec sweep`."""

import json
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vfec_cvx.basics.record import plain
from vfec_cvx.cli import common
from vfec_cvx.cli.common import file_option, option
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.files.write.files import write_file

if TYPE_CHECKING:
    import pandas as pd

    from vfec_cvx.studies.sweeps.plan import Plan

MOST_SHOWN = 60


def run(
    file: common.ScenarioFile = None,
    vary: Annotated[
        list[str] | None,
        option(
            "FIELD=VALUES",
            "Values as 100,200,300, a range as 100:300:50 or 0.01:10:x10. Repeat for a grid.",
        ),
    ] = None,
    seeds: Annotated[int, option("N", "Random draws for each value.")] = 1,
    method: Annotated[
        list[str] | None,
        option(
            "NAME",
            "exact (default), cvxpy, paper, or a baseline: server-alone, cloud, "
            "vehicles-alone, random, uniform, social-optimum, complete-information, "
            "linear-pricing or per-user-pricing. Repeatable.",
        ),
    ] = None,
    extend: Annotated[
        Path | None, file_option("Python with extend(model), and perhaps a dict measures.")
    ] = None,
    solver: common.SolverName = None,
    solver_options: common.SolverOptions = None,
    gap: Annotated[float | None, typer.Option(help="The relative gap for cvxpy runs.")] = None,
    time_limit: Annotated[
        float | None, typer.Option(help="For each cvxpy run, in seconds.")
    ] = None,
    max_solves: Annotated[int | None, typer.Option(help="For each cvxpy run.")] = None,
    contract: Annotated[
        Path | None, file_option("Keep the contract of this earlier result in every run.")
    ] = None,
    jobs: common.Jobs = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Run on this Dask scheduler's workers.")
    ] = None,
    out: Annotated[
        Path | None, file_option("A CSV file for the runs. The same sweep resumes it.")
    ] = None,
    plot: Annotated[Path | None, file_option("Draw the means to a .png, .pdf or .svg.")] = None,
    latex: Annotated[Path | None, file_option("Write the table of means as LaTeX.")] = None,
    y: Annotated[
        str | None,
        typer.Option("--y", metavar="COLUMN", help="The result to draw. Default: rsu.utility."),
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Solve over a grid of values, seeds and methods."""
    from vfec_cvx.studies.sweeps.means import ANARCHY, require_columns
    from vfec_cvx.studies.sweeps.plan import Plan
    from vfec_cvx.studies.sweeps.sweep import completed, read_parts, warn_of_unusable

    if out and out.suffix.lower() == ".tex":
        raise ScenarioError(f"--out keeps the runs as CSV. For a table, give --latex {out}.")
    common.check_outputs(out, latex, picture=plot)
    methods = [name.strip() for names in method for name in names.split(",")] if method else None
    options = common.parse_solver_options(solver_options)
    search = {"solver": solver, "solver_options": options, "gap": gap}
    search |= {"time_limit": time_limit, "max_solves": max_solves}
    signed = common.contract_from(contract)
    with common.containing_users_code():
        function, measures = common.extension_from(extend)
        fields = common.parse_varied(vary)
        plan = Plan(file, fields, seeds, methods, function, search, signed, measures)
    derived = [ANARCHY] * ("social-optimum" in plan.methods and len(plan.methods) > 1)
    y = y or plan.headlines[0]
    require_columns([y], [*plan.numeric, *derived])
    shown = list(dict.fromkeys([y, *plan.headlines, *plan.own_columns, *derived]))
    if plot:
        from vfec_cvx.files.write.figure_files import save_for_print
        from vfec_cvx.studies.sweeps.sweep_plot import choose_axes, draw_means

        sizes = {axis.name: len(axis.values) for axis in plan.grid.axes}
        x, others = choose_axes(sizes, len(plan.methods))

    try:
        with completed(plan, out, jobs, scheduler, progress=True) as path:
            unusable, error = warn_of_unusable(read_parts(plan, path))
            table = _means(plan, read_parts(plan, path), shown)
            if as_json:
                _print_rows(read_parts(plan, path))
            else:
                _print_means(plan, table, out)
    except KeyboardInterrupt:
        kept = f"{out} keeps the finished runs, and the same command resumes."
        common.warn(f"Stopped. {kept if out else 'With --out FILE a sweep can be resumed.'}")
        raise typer.Exit(130) from None
    if unusable == plan.runs:
        raise SolveError("No run gave a usable answer.")
    if latex:
        _write_latex(plan, table, latex)
    if plot:
        save_for_print(lambda ax: draw_means(ax, table, x, y, others), [plot], (4.8, 3.6))
    if error:
        raise SolveError(f"Your code fails in some runs. {error}")


def _write_latex(plan: "Plan", table: "pd.DataFrame", path: Path) -> None:
    from vfec_cvx.files.write.latex import latex
    from vfec_cvx.studies.sweeps.sweep_table import as_table

    write_file(path, latex([as_table(table, len(plan.grid.axes) + 1, "Means over the seeds.")]))


def _means(plan: "Plan", parts: Iterable["pd.DataFrame"], columns: list[str]) -> "pd.DataFrame":
    from vfec_cvx.studies.sweeps.means import means, with_anarchy, with_extension_named

    by = [*(axis.name for axis in plan.grid.axes), "method"]
    return means((with_extension_named(with_anarchy(part)) for part in parts), by, columns)


def _print_rows(parts: Iterable["pd.DataFrame"]) -> None:
    """One JSON object, printed a part at a time."""
    print('{"runs": [', end="")
    for i, part in enumerate(parts):
        rows = json.dumps(plain(part.to_dict("records")), allow_nan=False)
        print(", " * bool(i) + rows[1:-1], end="")
    print("]}")


def _print_means(plan: "Plan", table: "pd.DataFrame", out: Path | None) -> None:
    from vfec_cvx.studies.sweeps.means import with_interval

    head = table.head(MOST_SHOWN).copy()
    if (head["status"] == "ok").all():
        del head["status"]
    if any(map(plan.is_extended, plan.methods)):
        head["method"] = [method.split(", ")[0] for method in head["method"]]
        head.insert(len(plan.grid.axes) + 1, "extended", head["method"].map(plan.is_extended))
    for name in [name for name in table if f"{name}.ci" in table]:
        head[name] = head[name].combine(head.pop(f"{name}.ci"), partial(with_interval, sign="+/-"))
    print(head.to_string(index=False, float_format="{:.10g}".format))
    if len(table) > MOST_SHOWN:
        print(f"... and {len(table) - MOST_SHOWN:,} more")
    if plan.seeds > 1:
        print(f"Means over {plan.seeds:,} seeds, with 95% confidence intervals.")
    if plan.extend and (bare := [name for name in plan.methods if name not in plan.extended]):
        print(f"Solved without the extension: {', '.join(bare)}.")
    if "paper" in plan.methods:
        print("Method paper is what the paper's formulas predict.")
    print(f"All {plan.runs:,} runs are in {out}." if out else "Add --out FILE to keep every run.")
