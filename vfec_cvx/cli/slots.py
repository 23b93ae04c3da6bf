"""`vfec slots`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common
from vfec_cvx.cli.common import file_option, option
from vfec_cvx.cli.outputs import check_outputs
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.files.write.progress import progress_bar


def run(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="One scenario a slot, or one to make slots from."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        option("FIELD=VALUES", "A slot for each value, as in a sweep. Repeatable."),
    ] = None,
    seeds: Annotated[int | None, option("N", "A slot for each of N random draws.")] = None,
    time: Annotated[
        str | None, option("COL", "Cut users.table into slots by this column, or 'DATE + TIME'.")
    ] = None,
    every: Annotated[
        str | None, option("TIME", "The length of a slot, as 1h. Default: a slot for each value.")
    ] = None,
    time_unit: Annotated[
        str | None, option("U", "Of plain numbers in --time: s, min, h, day.")
    ] = None,
    date_order: Annotated[str | None, option("ORDER", "Of --time: dmy, mdy or ymd.")] = None,
    weights: Annotated[
        str | None, option("W,W,...", "One for each slot, or each varied value. Default: equal.")
    ] = None,
    contract: Annotated[Path | None, file_option("Try the contract of this saved result.")] = None,
    method: Annotated[str | None, option("NAME", "exact (default) or cvxpy.")] = None,
    extend: Annotated[
        Path | None, file_option("Run this file's extend(model) on each slot. Implies cvxpy.")
    ] = None,
    solver: common.SolverName = None,
    solver_option: common.SolverOptions = None,
    gap: common.Gap = None,
    time_limit: common.TimeLimit = None,
    max_solves: common.MaxSolves = None,
    out: Annotated[Path | None, file_option("Write one row a slot: CSV, or .tex.")] = None,
    plot: Annotated[
        Path | None, file_option("Draw the utility against the supply, and the sales.")
    ] = None,
    save: common.SaveFile = None,
    latex: common.LatexFile = None,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Find the best single contract for many slots of demand."""
    inputs = [extend, contract, *common.varied_files(vary)]
    check_outputs("slots", force, [out, save, latex], [plot], scenarios=files or [], inputs=inputs)
    times = {"--every": every, "--time-unit": time_unit, "--date-order": date_order}
    scenarios = _scenarios(files or [], vary, seeds, time, times)
    shares = None if weights is None else _weights(weights, len(scenarios), seeds or 1)
    signed, add_rules = common.contract_from(contract), common.rules_from(extend)
    with progress_bar() as progress:
        plan = vf.solve_slots(
            _extended(scenarios, add_rules) if add_rules else scenarios,
            shares,
            method or ("cvxpy" if extend or solver else "exact"),
            solver,
            contract=signed,
            gap=gap,
            solver_options=common.parse_solver_options(solver_option),
            time_limit=time_limit,
            max_solves=max_solves,
            progress=progress,
        )
    common.keep("slots", plan, save, latex)
    if out:
        from vfec_cvx.files.write.table_files import write_table

        write_table(out, plan._slots_table({}), "slots")
    if plot:
        from vfec_cvx.cli.views.result_plots import draw_result

        draw_result(plot, plan)
    common.print_result(plan, as_json, plan._summary)
    if not plan.converged:
        raise SolveError(plan.notes[0])


def _scenarios(
    files: list[Path],
    vary: list[str] | None,
    seeds: int | None,
    time: str | None,
    times: dict[str, str | None],
) -> dict[str, "vf.Scenario"]:
    from vfec_cvx.studies.slots import sources

    given = [name for name, value in times.items() if value is not None]
    if given and time is None:
        raise ScenarioError(f"{given[0]} goes with --time, the column to cut the tasks by. Add it.")
    if given and "--every" not in given:
        raise ScenarioError(f"{given[0]} goes with --every, the length of a slot. Add it.")
    is_grid = bool(vary) or seeds is not None
    if time is not None and is_grid:
        raise ScenarioError("--time does not go with --vary or --seeds. Leave one out.")
    if time is not None:
        if len(files) != 1:
            raise ScenarioError("--time takes one scenario file, with a users.table. Name one.")
        return sources.from_tasks(files[0], time, *times.values())
    if is_grid:
        if len(files) > 1:
            raise ScenarioError("--vary and --seeds make slots from one scenario file. Name one.")
        file = files[0] if files else None
        return sources.from_grid(file, common.parse_varied(vary), 1 if seeds is None else seeds)
    if not files:
        raise ScenarioError(
            "There are no slots. Name a scenario file for each, or make them with --vary, --seeds "
            "or --time, as in `vfec slots --vary users.n=20,100,50`."
        )
    return sources.from_files(files)


def _weights(text: str, slots: int, seeds: int) -> list[float]:
    """A varied value's weight goes to each of its seeds."""
    try:
        weights = [float(part) for part in text.split(",")]
    except ValueError:
        raise ScenarioError(
            f"--weights {text[:80]!r} must be numbers between commas, as in 2,1,0.5."
        ) from None
    return [w for w in weights for _ in range(seeds)] if len(weights) * seeds == slots else weights


def _extended(
    scenarios: dict[str, "vf.Scenario"], add_rules: Callable[..., None]
) -> dict[str, "vf.Model"]:
    from vfec_cvx.studies.slots.day import naming

    models = {}
    for name, scenario in scenarios.items():
        with naming(f"Slot {name!r}", ScenarioError):
            models[name] = vf.Model(scenario)
            add_rules(models[name])
    return models
