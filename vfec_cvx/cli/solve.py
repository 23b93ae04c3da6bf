"""`vfec solve`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common
from vfec_cvx.cli.common import file_option
from vfec_cvx.cli.outputs import check_outputs
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.files.write.progress import progress_bar


def run(
    file: common.ScenarioFile = None,
    method: Annotated[str | None, typer.Option(help="exact (default), cvxpy or paper.")] = None,
    solver: common.SolverName = None,
    solver_option: common.SolverOptions = None,
    gap: common.Gap = None,
    time_limit: common.TimeLimit = None,
    max_solves: common.MaxSolves = None,
    as_printed: common.AsPrinted = False,
    extend: Annotated[
        Path | None, file_option("Run this Python file's extend(model). Implies cvxpy.")
    ] = None,
    contract: Annotated[Path | None, file_option("Keep the contract of this saved result.")] = None,
    plot: Annotated[Path | None, file_option("Draw order and utility against c.")] = None,
    users_csv: Annotated[
        Path | None, file_option("Write one row a user: CSV, or LaTeX to a .tex file.")
    ] = None,
    save: common.SaveFile = None,
    latex: common.LatexFile = None,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Find the equilibrium."""
    check_outputs(
        "solve",
        force,
        [users_csv, save, latex],
        [plot],
        scenarios=[file],
        inputs=[extend, contract],
    )
    if extend and (as_printed or method not in (None, "cvxpy")):
        clash = "--as-printed" if as_printed else f"--method {method}"
        raise ScenarioError(f"{clash} does not go with --extend. Leave one out.")
    if plot and contract:
        raise ScenarioError("--plot draws the game in which the contract is chosen. Leave one out.")
    game = common.game_from(file, extend)
    method = method or ("cvxpy" if extend or solver else "paper" if as_printed else "exact")
    options = common.parse_solver_options(solver_option)
    search: dict[str, Any] = {"solver": solver, "gap": gap, "time_limit": time_limit}
    search |= {"max_solves": max_solves, "solver_options": options}
    search = {name: value for name, value in search.items() if value is not None}

    with progress_bar() as progress:
        search |= {"progress": progress} if method == "cvxpy" else {}
        signed = common.contract_from(contract)
        outcome = vf.solve(game, method, contract=signed, as_printed=as_printed, **search)
    common.keep("solve", outcome, save, latex)
    if users_csv:
        from vfec_cvx.files.write.table_files import write_table

        write_table(users_csv, outcome._chosen("users")[0], "solve")
    if plot and not outcome._has_rsu:
        from vfec_cvx.files.write import style
        from vfec_cvx.verify.views import server_curve

        style.save(server_curve.figure(game, outcome, solver=solver), plot)
    elif plot:
        from vfec_cvx.files.write import style
        from vfec_cvx.verify.views import price_curves

        optimum = vf.solve(game) if outcome.method == "paper" else outcome
        prediction = outcome if outcome.method == "paper" else price_curves.predicted(game)
        curves = price_curves.curves(game, optimum, prediction, as_printed)
        style.save(price_curves.prices_figure(curves), plot)
    common.print_result(outcome, as_json, outcome._summary)
    if not outcome.converged and method == "cvxpy":
        raise SolveError(outcome.notes[0])
