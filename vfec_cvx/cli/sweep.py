"""`vfec sweep`."""

import json
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.basics.record import plain
from vfec_cvx.cli import common
from vfec_cvx.cli.common import file_option, option
from vfec_cvx.cli.outputs import check_outputs
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.files.write.files import stamped, write_file

if TYPE_CHECKING:
    import pandas as pd

HEADLINES = ("rsu.utility", "server.utility", "users.share")  # what the summary shows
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
    gap: common.Gap = None,
    time_limit: common.TimeLimit = None,
    max_solves: common.MaxSolves = None,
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
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Solve over a grid of values, seeds and methods."""
    from vfec_cvx.studies.measures import ANARCHY, USABLE
    from vfec_cvx.studies.sweeps.means import require_columns
    from vfec_cvx.studies.sweeps.plan import Plan
    from vfec_cvx.studies.sweeps.sweep import completed, warn_of_unusable

    if out and out.suffix.lower() == ".tex":
        raise ScenarioError(f"--out keeps the runs as CSV. For a table, give --latex {out}.")
    inputs = [extend, contract, *common.varied_files(vary)]
    check_outputs("sweep", force, [latex], [plot], scenarios=[file], inputs=inputs, resumed=out)
    methods = [name.strip() for names in method for name in names.split(",")] if method else None
    options = common.parse_solver_options(solver_options)
    search = {"solver": solver, "solver_options": options, "gap": gap}
    search |= {"time_limit": time_limit, "max_solves": max_solves}
    signed = common.contract_from(contract)
    with redirect_stdout(sys.stderr):
        function, measures = common.extension_from(extend)
        fields = common.parse_varied(vary)
        plan = Plan(file, fields, seeds, methods, function, search, signed, measures)
    methods = list(plan.subject.methods)
    derived = [ANARCHY] if "social-optimum" in methods and len(methods) > 1 else []
    headlines = [name for name in HEADLINES if name in plan.numeric]
    y = y or headlines[0]
    require_columns([y], [*plan.numeric, *derived])
    shown = list(dict.fromkeys([y, *headlines, *plan.subject.rule_columns, *measures, *derived]))
    if plot:
        from vfec_cvx.files.write.figure_files import save_for_print
        from vfec_cvx.studies.sweeps.sweep_plot import choose_axes

        choose_axes({axis.name: len(axis.values) for axis in plan.grid.axes}, len(methods))

    try:
        with redirect_stdout(sys.stderr):
            runs = completed(plan, out, jobs, scheduler, progress=True, force=force)
    except KeyboardInterrupt:
        kept = f"{out} keeps the finished runs, and the same command resumes."
        common.warn(f"Stopped. {kept if out else 'With --out FILE a sweep can be resumed.'}")
        raise typer.Exit(130) from None
    error = warn_of_unusable(runs)
    if as_json:
        print(json.dumps({"runs": plain(runs.to_dict("records"))}, allow_nan=False))
    else:
        _print_means(runs, shown)
        print(
            f"All {len(runs):,} runs are in {out}." if out else "Add --out FILE to keep every run."
        )
    if not runs["status"].isin(USABLE).any():
        raise SolveError("No run gave a usable answer.")
    if latex:
        write_file(latex, stamped(vf.sweep_to_latex(runs, shown), "sweep"))
    if plot:
        save_for_print(lambda ax: vf.plot_sweep(runs, y, ax=ax), [plot], (4.8, 3.6))
    if error:
        raise SolveError(f"Your code fails in some runs. {error}")


def _print_means(runs: "pd.DataFrame", columns: list[str]) -> None:
    from vfec_cvx.studies.sweeps.means import means, varied, with_anarchy, with_interval

    by = [*varied(runs), "method", "extended"]
    table = means(with_anarchy(runs), by if runs["extended"].any() else by[:-1], columns)
    head = table.head(MOST_SHOWN).copy()
    if (head["status"] == "ok").all():
        del head["status"]
    for name in columns:
        head[name] = head[name].combine(head.pop(f"{name}.ci"), partial(with_interval, sign="+/-"))
    print(head.to_string(index=False, float_format="{:.10g}".format))
    if len(table) > MOST_SHOWN:
        print(f"... and {len(table) - MOST_SHOWN:,} more")
    if (seeds := runs["seed"].nunique()) > 1:
        print(f"Means over {seeds:,} seeds, with 95% confidence intervals.")
    if runs["extended"].nunique() > 1:
        bare = runs["method"][~runs["extended"]].unique()
        print(f"Solved without the extension: {', '.join(bare)}.")
    if (runs["method"] == "paper").any():
        print("Method paper is what the paper's formulas predict.")
