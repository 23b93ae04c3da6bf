"""`vfec figures`."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common
from vfec_cvx.cli.common import file_option, option
from vfec_cvx.files.write.progress import progress_bar

KINDS = ("csv", "png", "pdf")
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
    as_json: common.AsJson = False,
) -> None:
    """Redraw the paper's result figures.

    The true equilibrium stands beside the paper's method.
    """
    from vfec_cvx.basics.record import plain
    from vfec_cvx.files.write.figure_files import COLUMN, check_folder, make_folder, save_for_print
    from vfec_cvx.files.write.files import csv_text, write_file
    from vfec_cvx.files.write.table_files import write_table
    from vfec_cvx.studies.replication.figures import NAMES
    from vfec_cvx.studies.sweeps.sweep_table import as_table

    kinds = (*KINDS, "tex") if latex else KINDS
    check_folder(out, [f"{name}.{kind}" for name in NAMES for kind in kinds])
    with common.containing_users_code():
        function = common.extension_from(extend)[0]
        data = vf.figure_data(file, seeds=seeds, extend=function, jobs=jobs)
        if trends:
            data["trends"] = vf.check_trends(file, seeds=seeds, extend=function, jobs=jobs)

    make_folder(out)
    with progress_bar() as report:
        for done, (name, table) in enumerate(data.items()):
            report(f"Drawing {name}", done, len(data))
            numbers, *pictures = (out / f"{name}.{kind}" for kind in KINDS)
            write_file(numbers, csv_text([table.columns, *plain(table.to_numpy(object).tolist())]))
            if latex:
                keys = list(table).index("method") + 1
                write_table(out / f"{name}.tex", as_table(table, keys, f"The figure {name}."))
            save_for_print(partial(vf.plot_figure, name, table), pictures, SIZES.get(name, COLUMN))
    if as_json:
        print(json.dumps({name: plain(table.to_dict("records")) for name, table in data.items()}))
    else:
        print(
            f"Wrote to {out}, each as {', '.join(f'.{kind}' for kind in kinds)}:", *data, sep="\n  "
        )
