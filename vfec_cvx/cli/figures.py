"""`vfec figures`."""

import json
import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common
from vfec_cvx.cli.common import file_option, option
from vfec_cvx.cli.outputs import check_outputs
from vfec_cvx.files.write.progress import progress_bar
from vfec_cvx.files.write.tables import Table

PICTURES = ("png", "pdf")
# In inches. The other figures are one column wide.
SIZES = {
    "convergence": (3.5, 4.8),
    "offloading-users": (3.5, 3.9),
    "comparison": (7.16, 2.2),
    "trends": (7.16, 4.6),
}


def run(
    file: common.ScenarioFile = None,
    out: Annotated[
        Path, option("DIR", "The folder for the figures. It is made if need be.")
    ] = Path("figures"),
    seeds: Annotated[int, option("N", "Random draws for each point.")] = 20,
    trends: Annotated[
        bool, typer.Option("--trends", help="Also test the paper's trends, which takes minutes.")
    ] = False,
    extend: Annotated[
        Path | None, file_option("Run this Python file's extend(model) on every game.")
    ] = None,
    latex: Annotated[
        bool, typer.Option("--latex", help="Also write each figure's numbers as a .tex table.")
    ] = False,
    jobs: common.Jobs = None,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Redraw the paper's result figures.

    The true equilibrium stands beside the paper's method.
    """
    from vfec_cvx.basics.record import plain
    from vfec_cvx.files.write.figure_files import COLUMN, save_for_print
    from vfec_cvx.files.write.table_files import write_table
    from vfec_cvx.studies.replication.figures import NAMES
    from vfec_cvx.studies.sweeps.sweep_table import as_table

    tables = ("csv", "tex") if latex else ("csv",)
    names = [name for name in NAMES if trends or name != "trends"]

    def paths(names: Iterable[str], kinds: Iterable[str]) -> list[Path]:
        return [out / f"{name}.{kind}" for name, kind in product(names, kinds)]

    common.make_folder(out)
    check_outputs(
        "figures",
        force,
        paths(names, tables),
        paths(names, PICTURES),
        scenarios=[file],
        inputs=[extend],
    )
    with redirect_stdout(sys.stderr):
        function = common.extension_from(extend)[0]
        data = vf.figure_data(file, seeds=seeds, extend=function, jobs=jobs)
        if trends:
            data["trends"] = vf.check_trends(file, seeds=seeds, extend=function, jobs=jobs)

    with progress_bar() as report:
        for done, (name, table) in enumerate(data.items()):
            report(f"Drawing {name}", done, len(data))
            write_table(out / f"{name}.csv", Table(table.columns, plain(table.to_numpy(object))))
            if latex:
                keys = list(table).index("method") + 1
                write_table(
                    out / f"{name}.tex", as_table(table, keys, f"The figure {name}."), "figures"
                )
            draw = partial(vf.plot_figure, name, table)
            save_for_print(draw, paths([name], PICTURES), SIZES.get(name, COLUMN))
    if as_json:
        print(json.dumps({name: plain(table.to_dict("records")) for name, table in data.items()}))
    else:
        print(f"Wrote to {out}, each as .{', .'.join(tables + PICTURES)}:", *data, sep="\n  ")
