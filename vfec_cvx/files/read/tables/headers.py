"""Column names: how they compare, the units they carry, and which row of a file holds them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.text import plain_text
from vfec_cvx.files.read.units import canonical, is_unit

Rows: TypeAlias = Sequence[Sequence[str]]
Wanted: TypeAlias = Callable[[str], bool]  # whether the reader is looking for such a name

TOP_ROWS = 200  # the header is among these
MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "\\n"}
_ANY_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_BRACKETS = re.compile(rf"{_ANY_BRACKETS.pattern}\s*$")
_NO_UNIT = re.compile(r"[-–—]+|1|(?i:unitless|dimensionless)")
_VALUE = re.compile(r"^(?:\W{0,2}\d|PT?\d|.*\d:\d\d|.*\d, \d{4})")


class Header(NamedTuple):
    """A candidate for the header row. Its fields before `row` rank it, in their order."""

    has_data: bool
    is_wanted: bool
    text_cells: int  # less the cells that hold values
    wanted_cells: int
    touches_data: bool
    row: int


def find_header(rows: Rows, wanted: Wanted) -> Header:
    """The row that names the columns, below any title, export details or group names."""
    filled = {i: cells for i, row in enumerate(rows) if (cells := _filled(row))}
    values = {i: sum(map(is_value, cells)) for i, cells in filled.items()}
    order = list(filled)
    best = Header(False, False, 0, 0, False, 0)
    for place, i in enumerate(order):
        if (text_cells := len(filled[i]) - 2 * values[i]) <= 0:
            continue
        if best.is_wanted and order[place - 1] == best.row and _are_units(filled[i]):
            continue
        data = [j for j in order[place + 1 : place + 6] if values[j]]
        between = (j for j in order[place + 1 : place + 6] if data and j < data[0])
        named = (j for j in between if any(map(wanted, filled[j])) and not _are_units(filled[j]))
        if any(j - 1 not in filled for j in named):
            continue  # a title: an empty row follows, and then the header
        # A sentence with commas splits into more cells than the table has columns.
        text_cells = min(text_cells, max((len(rows[j]) for j in data), default=text_cells))
        count = 0 if values[i] and best.is_wanted else sum(map(wanted, filled[i]))
        candidate = Header(bool(data), count > 0, text_cells, count, i + 1 in data, i)
        best = candidate if candidate[:-1] > best[:-1] else best
    return best


def is_value(cell: str) -> bool:
    """Whether the cell looks like a number, a date or a time."""
    return bool(_VALUE.match(cell)) and not re.search(r"[;\t|]", cell)


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds a usual mark for no value."""
    return cell.strip().lower() in MISSING


def names_at(rows: Rows, header: int, label: str) -> tuple[list[str], int]:
    """The columns' names, with the units that a second row may give, and the first row of data."""
    names = [" ".join(name.split()) for name in rows[header]]
    below = next((i for i in range(header + 1, len(rows)) if "".join(rows[i]).strip()), header)
    if below == header or not _is_units_row(rows[below], rows[below + 1 :]):
        return names, header + 1
    for i, (name, cell) in enumerate(zip(names, rows[below], strict=False)):
        own, unit = split_unit(name)[1], _bare_unit(cell)
        if not (name and unit):
            continue
        if not (own and is_unit(own)):
            names[i] += f" ({unit})"
        elif is_unit(unit) and canonical(unit) != canonical(own):
            raise ScenarioError(f"{label}, column {name!r} has {unit!r} below it. Keep one unit.")
    return names, below + 1


def _is_units_row(row: Sequence[str], below: Rows) -> bool:
    """A unit stands above values. Elsewhere, "B" or "(closed)" is data.

    A row of dashes says that no column has a unit.
    """
    cells = [cell.strip() for cell in row]
    if any(is_value(_bare_unit(cell)) for cell in cells) or ("1" in cells and not _are_units(row)):
        return False
    if not any(map(_bare_unit, cells[1:])) and cells[0].lower() in ("", "-", "#", "unit", "units"):
        return any(_NO_UNIT.fullmatch(cell.strip("()[]")) for cell in cells)
    return any(
        (is_unit(_bare_unit(cell)) or _BRACKETS.match(cell))
        and any(is_value(values[i]) for values in below if i < len(values))
        for i, cell in enumerate(cells)
    )


def _are_units(cells: Sequence[str]) -> bool:
    given = [unit for cell in cells if (unit := _bare_unit(cell))]
    return len(given) > 1 and 2 * sum(map(is_unit, given)) > len(given)


def _bare_unit(cell: str) -> str:
    """The unit in "[ms]" or "in ms"; nothing for a mark that says "a plain number"."""
    unit = re.sub(r"(?i)^in ", "", plain_text(cell).strip().strip(" ()[]"))
    return "" if is_missing(unit) or _NO_UNIT.fullmatch(unit) else unit


def words(name: str) -> list[str]:
    """The lower-case words of a name in any style: "StartTime", "start_time", "START TIME"."""
    return [word.casefold() for word in _split(name, camel=True)]


def key(name: str) -> str:
    """What two spellings of one name have in common, whatever their case and spacing."""
    return "".join(words(name))


def keys(name: str) -> set[str]:
    """The `key` of a name, both with and without its unit."""
    return {key(name), key(split_unit(name)[0])}


def split_unit(name: str) -> tuple[str, str | None]:
    """A name without its unit, and the unit: "deadline (s)", "rate_kbit_s", "StayMinutes".

    Whatever stands in final brackets counts as the unit, so that an unknown one is an error.
    """
    name = plain_text(name).strip()
    for inner in _ANY_BRACKETS.finditer(name):
        if is_unit(inner[1]):
            return name[: inner.start()] + name[inner.end() :], inner[1].strip()
    if match := _BRACKETS.search(name):
        return name[: match.start()], re.sub(r"(?i)^in ", "", match[1].strip()) or None
    for camel in (False, True):
        parts = _split(name, camel)
        for size in range(min(3, len(parts)), 0, -1):
            stem, tail = parts[:-size], [part for part in parts[-size:] if part.lower() != "per"]
            # In "cpu_cycles" and "cycles_mcycles", the word names the quantity and no unit.
            if tail and tail[0].lower() in ("cycle", "cycles") and not _is_ratio(tail):
                continue
            if parts[-size].lower() != "per" and is_unit(unit := "/".join(tail)):
                stem = stem[:-1] if stem and stem[-1].lower() == "in" else stem
                return " ".join(stem) or name, unit
    return name, None


def _is_ratio(tail: list[str]) -> bool:
    return len(tail) == 2 and "cycle" not in tail[1].lower()


def _split(name: str, camel: bool) -> list[str]:
    name = unicodedata.normalize("NFKC", name)
    if camel:
        name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", name)


def _filled(row: Sequence[str]) -> list[str]:
    return [plain_text(cell).strip()[:200] for cell in row if not is_missing(cell)]
