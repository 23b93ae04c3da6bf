"""`vfec fleet`."""

from pathlib import Path
from typing import Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common
from vfec_cvx.cli.common import file_option, option
from vfec_cvx.cli.outputs import check_outputs
from vfec_cvx.files.write.files import write_file


def run(
    records: Annotated[Path, typer.Argument(help="A CSV, TSV or XLSX file, one row a stay.")],
    arrival: Annotated[list[str] | None, option("COL", "A column, or 'DATE + TIME'.")] = None,
    departure: Annotated[
        list[str] | None, option("COL", "The same; it may be a time of day only.")
    ] = None,
    duration: Annotated[str | None, option("COL", "A column with the length of each stay.")] = None,
    group: Annotated[str | None, option("COL", "A column of kinds, such as car or bus.")] = None,
    where: Annotated[
        list[str] | None,
        option("COLUMN=VALUE", "Keep only these rows; with != drop them. Repeatable."),
    ] = None,
    unit: Annotated[str | None, option("U", "Of plain numbers: s, min, h or day.")] = None,
    types: Annotated[int, option("M", "The number of vehicle types.")] = 10,
    step: Annotated[str, option("TIME", "The stay that separates two types.")] = "20min",
    vehicles: Annotated[
        float | None, option("L", "The fleet's size. Default: 1000, or one for each elapsed time.")
    ] = None,
    elapsed: Annotated[
        list[str] | None,
        option("TIME", "How long the vehicles have stayed: 30min, or 10min,1h for one each."),
    ] = None,
    at: Annotated[str | None, option("HH:MM", "Take the vehicles present at this time.")] = None,
    date_order: Annotated[str | None, option("ORDER", "dmy, mdy or ymd.")] = None,
    timezone: Annotated[str | None, option("ZONE", "The site's, such as Europe/Oslo.")] = None,
    decimal: Annotated[str | None, option("MARK", "The decimal mark: '.' or ','.")] = None,
    encoding: Annotated[str | None, option("NAME", "The file's, such as cp1250.")] = None,
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook.")] = None,
    out: Annotated[Path | None, file_option("Also write the [fleet] section here.")] = None,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Turn stay records into vehicle types.

    They are printed as a scenario's [fleet] section. In Python, help(vf.fleet_from_stays) lists
    the spellings of dates and durations that are read.
    """
    given = dict(locals())  # the options are named after the arguments of `fleet_from_stays`
    from vfec_cvx.cli.views.fleet_section import fleet_section
    from vfec_cvx.scenario.linked_files import RECORDS_KEYS

    check_outputs("fleet", force, [out], inputs=[records])
    times = [time for listed in elapsed or [] for time in listed.split(",")]
    given["elapsed"] = times[0] if len(times) == 1 else times or None
    result = vf.fleet_from_stays(**{name: given[name] for name in RECORDS_KEYS})
    section = fleet_section(result)
    if out:
        write_file(out, section)
    if as_json:
        common.print_json(result)
    else:
        print(section, end="")
