"""The `vfec` command. Each subcommand is a thin function that imports its work when called."""

from typing import Annotated

import typer

import vfec_cvx
from vfec_cvx.cli import figures, fleet, gallery, init, search, show, slots, solve, sweep, validate
from vfec_cvx.cli.running import guard_files, reporting_faults

app = typer.Typer(
    help="The vehicular fog-edge computing game of Li et al. (2022): check it, solve it, study it.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(validate.validate)
app.command()(solve.solve)
app.command()(show.show)
app.command()(search.search)
app.command()(fleet.fleet)
app.command()(sweep.sweep)
app.command()(slots.slots)
app.command()(figures.figures)
app.command()(gallery.gallery)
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


guard_files(app)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit with 0 when done, 1 without a trustworthy answer, 2 on bad input."""
    with reporting_faults():
        app(arguments, prog_name="vfec")
