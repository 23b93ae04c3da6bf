"""Column names: how they compare, the units they carry, and which row of a file holds them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from vfec_cvx.files.read.text import plain_text
from vfec_cvx.files.read.units import is_unit

Rows: TypeAlias = Sequence[Sequence[str]]
Wanted: TypeAlias = Callable[[str], bool]  # whether the reader is looking for such a name

TOP_ROWS = 200  # the header is among these
MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "–", "\\n"}
_BRACKETS = re.compile(r"[(\[](?:in )?([^()\[\]]*)[)\]]")
_VALUE = re.compile(r"\W{0,2}\d|.*(?<![-+\d])\d\d?:\d\d")  # a number, a date or a time


class Fit(NamedTuple):
    """How well a row serves as the header. Of two fits, the greater is the better."""

    names: int  # the wanted ones, less the cells that hold values
    values_below: int  # a title may name a wanted column too, but has no values beneath it
    cells: int


def find_header(rows: Rows, wanted: Wanted) -> tuple[Fit, int]:
    """The first row that names the most wanted columns, and how well it fits."""

    def fit(row: Sequence[str], below: Sequence[str]) -> Fit:
        names = sum(-1 if _VALUE.match(cell) else wanted(cell[:200]) for cell in row if cell)
        values = sum(bool(_VALUE.match(cell)) for cell in below[: len(row)])
        return Fit(names, values, sum(map(bool, row)))

    rows = rows or [[]]
    fits = list(map(fit, rows, [*rows[1:], []]))
    return max(fits), rows.index(rows[fits.index(max(fits))])  # a report may repeat its header


def row_of_units(rows: Rows) -> list[str]:
    """The units in the first of the rows below a header. If it is a row of data, there are none.

    A unit stands above a value. Elsewhere, "B" or "(closed)" is data.
    """
    cells = [plain_text(cell).strip(" ()[]").removeprefix("in ") for cell in rows[0]]
    units = ["" if is_missing(cell) or cell == "1" else cell for cell in cells]
    above_values = (
        unit for row in rows for unit, cell in zip(units, row, strict=False) if _VALUE.match(cell)
    )
    is_bare = "-" in cells and set(cells) <= {"", "-", "unit", "units"}
    if is_bare:
        return [""]
    return units if not any(map(_VALUE.match, units)) and any(map(is_unit, above_values)) else []


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds a usual mark for no value."""
    return cell.strip().lower() in MISSING


def words(name: str) -> list[str]:
    """The lower-case words of a name in any style: "StartTime", "start_time", "START TIME"."""
    return [word.casefold() for word in _split(name, camel=True)]


def is_id(name: str) -> bool:
    """Whether the name ends in the word "id"."""
    return words(name)[-1:] == ["id"]


def key(name: str) -> str:
    """What two spellings of one name have in common, whatever their case and spacing."""
    return "".join(words(name)) or name


def split_unit(name: str) -> tuple[str, str | None]:
    """A name without its unit, and the unit: "deadline (s)", "rate_kbit_s", "StayMinutes".

    Whatever stands in final brackets counts as the unit, so that an unknown one is an error.
    """
    name = plain_text(name).strip()
    for inner in _BRACKETS.finditer(name):
        if is_unit(inner[1]) or inner.end() == len(name):
            return name.replace(inner[0], ""), inner[1].strip() or None
    for camel in (False, True):
        parts = [part for part in _split(name, camel) if part.lower() not in ("per", "in")]
        for size in (2, 1):
            unit = "/".join(parts[-size:])
            # In "cpu_cycles", the word names the quantity and no unit.
            if is_unit(unit) and not re.fullmatch(r"(?i)cycles?(/.*cycles?)?", unit):
                return " ".join(parts[:-size]) or name, unit
    return name, None


def _split(name: str, camel: bool) -> list[str]:
    name = unicodedata.normalize("NFKC", name)
    if camel:
        name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", name)
