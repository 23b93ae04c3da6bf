"""`vfec show`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common
from vfec_cvx.cli.common import file_option, option
from vfec_cvx.cli.outputs import check_outputs
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write import terminal
from vfec_cvx.files.write.files import write_file
from vfec_cvx.files.write.tables import Table

if TYPE_CHECKING:
    from vfec_cvx.results.origin import Origin

MOST_ROWS = 60  # of a CSV file, in the terminal


def run(
    file: Annotated[Path, typer.Argument(help="A saved result, or a CSV file that vfec wrote.")],
    table: Annotated[str | None, option("NAME", "Only this table, such as contract.")] = None,
    plot: Annotated[Path | None, file_option("Draw it to a .png, .pdf or .svg.")] = None,
    latex: common.LatexFile = None,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Print or draw a saved result, without solving again."""
    check_outputs("show", force, [latex], [plot], inputs=[file])
    if file.suffix.lower() in (".csv", ".tsv"):
        if table or plot or as_json:
            raise ScenarioError(f"{file} is a table and no saved result. It takes only --latex.")
        _show_csv(file, latex)
        return
    result = vf.load_result(file)
    blocks = result._chosen(table) if table else [*result._summary(), _origin_note(result.origin)]
    if plot:
        from vfec_cvx.cli.views.result_plots import draw_result

        draw_result(plot, result)
    if latex:
        write_file(latex, result.to_latex(table))
    common.print_result(result, as_json, lambda: blocks)


def _origin_note(origin: "Origin") -> str:
    """The method, the solver, the rules and the versions, as far as the file has them."""
    facts = {
        "Method": origin.method,
        "Solver": origin.solver,
        "Options": ", ".join(f"{name}={value}" for name, value in origin.options.items()),
        "Rules": ", ".join(rule.phrase for rule in origin.rules),
        "Versions": ", ".join(map(" ".join, origin.versions.items())),
    }
    lines = [f"{label}: {fact}." for label, fact in facts.items() if fact]
    return "\n".join(lines) or "The file has no scenario, rules or versions. --save keeps them."


def _show_csv(file: Path, latex_file: Path | None) -> None:
    from vfec_cvx.cli.views.written_csv import read_written_csv
    from vfec_cvx.files.write.latex import latex

    table = read_written_csv(file)
    if latex_file:
        write_file(latex_file, latex([_for_print(table)]))
    terminal.show([table.head(MOST_ROWS)])


def _for_print(table: Table) -> Table:
    """A table of methods gets its headers in words. Any other stays as it is."""
    if "method" not in table.headers:
        return table
    import pandas as pd

    from vfec_cvx.studies.sweeps.means import with_extension_named
    from vfec_cvx.studies.sweeps.sweep_table import as_table

    runs = with_extension_named(pd.DataFrame(table.rows, columns=table.headers))
    return as_table(runs.drop(columns=["extended", "reason"], errors="ignore"), table.keys, "")
