"""The `vfec` command. Each subcommand is a thin function that imports its work when called."""

import sys
import warnings
from typing import Annotated, Any

import typer

import vfec_cvx
from vfec_cvx.cli import figures, fleet, init, search, solve, sweep, validate
from vfec_cvx.cli.common import warn
from vfec_cvx.errors import ScenarioError, SolveError

app = typer.Typer(
    help="The vehicular fog-edge computing game of Li et al. (2022): check it, solve it, study it.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(validate.validate)
app.command()(solve.solve)
app.command()(search.search)
app.command()(fleet.fleet)
app.command()(sweep.sweep)
app.command()(figures.figures)
app.command()(init.init)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"vfec_cvx {vfec_cvx.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Options that come before a subcommand."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit with 0 when done, 1 without a trustworthy answer, 2 on bad input."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        warn(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            app(arguments, prog_name="vfec")
        except (ScenarioError, SolveError) as error:
            warn("\n".join([f"Error: {error}", *getattr(error, "__notes__", ())]))
            sys.exit(2 if isinstance(error, ScenarioError) else 1)
