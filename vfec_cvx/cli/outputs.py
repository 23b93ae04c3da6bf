"""The one rule for files that exist, which a command applies before it does any work.

An input is never replaced. Pictures and pages are, and so is what is plainly the command's own
earlier output, so that a rerun works. Anything else, such as a scenario, needs --force.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product
from pathlib import Path

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.files import check_replaceable, check_writable
from vfec_cvx.results.saving import BEGINNING

PAGES = (".html", ".htm")
# How a command's own files begin, as regular expressions. Its LaTeX has a stamp instead.
OWN = {
    "solve": (
        BEGINNING + 'equilibrium"',
        r"id,offloads,freq \(GHz\),latency \(ms\),utility,(price,)?cycles \(Mcycles\),"
        r"data \(kbit\),rate \(Mbit/s\),local_freq \(GHz\),deadline \(ms\)\n",
    ),
    "validate": (
        BEGINNING + 'report"',
        r"served,c_low,c_high,((paper|p7|p1)\.\w+,)+verdict,gap,reason(,\w+-\d)+\n",
    ),
    "slots": (
        BEGINNING + 'plan"',
        r"slot,weight,rsu_price,server_price,sold,served,in_use,utility\n",
    ),
    "figures": (
        r"method,users\.n,iteration,rsu\.utility,distance\n",
        r"method,((a|users\.n|type|stay),)*(([\w.]+),\4\.ci,)+runs,status(,reason)?\n",
        r"figure,statement,method,k,vehicles,infeasible,verdict,steps,agree,disagree,steady\n",
    ),
}


def check_outputs(
    command: str,
    force: bool,
    files: Iterable[Path | None],
    pictures: Iterable[Path | None] = (),
    *,
    scenarios: Sequence[Path | None] = (),
    inputs: Sequence[Path | None] = (),
    resumed: Path | None = None,
    page: Path | None = None,
) -> None:
    """Refuse an output that cannot be written, or may not. An option that is not given is None.

    `resumed` is a sweep's file, which the sweep itself judges by its rows. `page` is the one of
    the `files` that gets a page.
    """
    written, drawn = list(filter(None, files)), list(filter(None, pictures))
    if drawn:
        from vfec_cvx.files.write.style import check_picture

        drawn = list(map(check_picture, drawn))
    outputs = [*map(check_writable, filter(None, [resumed, *written])), *drawn]
    for first, second in combinations(outputs, 2):
        if _is_same(first, second):
            raise ScenarioError(
                f"Cannot write {second}: another output goes there. Give each its own file."
            )
    if existing := [path for path in outputs if path.is_file()]:
        for path, source in product(
            existing, filter(None, [*inputs, *scenarios, *_linked(scenarios)])
        ):
            if _is_same(path, source):
                raise ScenarioError(
                    f"Cannot write {path}: it is {source}, an input of this command, which would "
                    "be lost. Name another file for the output."
                )
    for path in written:
        if path.suffix.lower() in (".xlsx", ".xls"):
            raise ScenarioError(f"Cannot write {path}: it would be no workbook. Name a .csv file.")
        if not (force or (path == page and path.suffix.lower() in PAGES)):
            check_replaceable(path, OWN.get(command, ()), command, "--force")


def _is_same(first: Path, second: Path) -> bool:
    """Also through a link, and before either exists."""
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def _linked(scenarios: Iterable[Path | None]) -> Iterator[Path]:
    """The tables and records that these scenario files name."""
    from vfec_cvx.scenario.loading import read_spec
    from vfec_cvx.scenario.spec import FILE_KEYS

    for scenario in filter(None, scenarios):
        spec = read_spec(scenario) if scenario.is_file() else {}  # a pipe can be read only once
        for name, (key, *_) in FILE_KEYS.items():
            if isinstance(section := spec.get(name), dict) and key in section:
                yield Path(str(section[key]))
