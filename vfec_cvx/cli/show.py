"""`vfec show`."""

from pathlib import Path
from typing import Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common
from vfec_cvx.errors import ScenarioError
from vfec_cvx.output.files import write_file
from vfec_cvx.output.tables import Table

MOST_ROWS = 60  # of a CSV file, in the terminal


def show(
    file: Annotated[Path, typer.Argument(help="A saved result, or a CSV file that vfec wrote.")],
    table: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this table, such as contract.")
    ] = None,
    plot: Annotated[Path | None, common.file_option("Draw it to a .png, .pdf or .svg.")] = None,
    latex: common.LatexFile = None,
    as_json: common.AsJson = False,
) -> None:
    """Print or draw a saved result, without solving again."""
    from vfec_cvx.cli.views.origin_note import origin_note
    from vfec_cvx.output import terminal

    common.check_outputs(latex, picture=plot)
    if file.suffix.lower() in (".csv", ".tsv"):
        if table or plot or as_json:
            raise ScenarioError(f"{file} is a table and no saved result. It takes only --latex.")
        _show_csv(file, latex)
        return
    result = vf.load_result(file)
    blocks = result._chosen(table) if table else [*result._summary(), origin_note(result.origin)]
    if plot:
        from vfec_cvx.cli.views.result_plots import draw_result

        draw_result(plot, result)
    if latex:
        write_file(latex, result.to_latex(table))
    if as_json:
        common.print_json(result)
    else:
        terminal.show(blocks)


def _show_csv(file: Path, latex_file: Path | None) -> None:
    from vfec_cvx.cli.views.written_csv import read_written_csv
    from vfec_cvx.output import terminal
    from vfec_cvx.output.latex import latex

    table = read_written_csv(file)
    if latex_file:
        write_file(latex_file, latex([_for_print(table)]))
    more = [f"... and {len(table.rows) - MOST_ROWS:,} more"] * (len(table.rows) > MOST_ROWS)
    terminal.show([table._replace(rows=table.rows[:MOST_ROWS]), *more])


def _for_print(table: Table) -> Table:
    """A table of methods gets its headers in words. Any other stays as it is."""
    if "method" not in table.headers:
        return table
    import pandas as pd

    from vfec_cvx.studies.sweeps.means import with_extension_named
    from vfec_cvx.studies.sweeps.sweep_table import as_table

    runs = with_extension_named(pd.DataFrame(table.rows, columns=table.headers))
    return as_table(runs.drop(columns=["extended", "reason"], errors="ignore"), table.keys, "")
