"""The `vfec` command. A subcommand is the `run` of its module, and imports its work when called."""

from typing import Annotated

import typer

import vfec_cvx
from vfec_cvx.cli import figures, fleet, gallery, init, search, show, slots, solve, sweep, validate
from vfec_cvx.cli.running import reporting_faults

app = typer.Typer(
    help="The vehicular fog-edge computing game of Li et al. (2022): check it, solve it, study it.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (validate, solve, show, search, fleet, sweep, slots, figures, gallery, init):
    app.command(module.__name__.removeprefix("vfec_cvx.cli."))(module.run)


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
    with reporting_faults():
        app(arguments, prog_name="vfec")
