"""A column of durations: plain numbers, numbers with units, H:MM:SS, or "1h 30m".

`pandas.to_timedelta` cannot serve: it takes "PT1.5H" for five hours and "1 02:30:00" for 102.
"""

import re

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import Array
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read import units
from vfec_cvx.files.read.numerals import LONGEST
from vfec_cvx.files.read.tables.numeric import read_numbers
from vfec_cvx.files.read.tables.table import Column

MINUTE, HOUR, DAY = 60, 3600, 86400

_CLOCK = re.compile(r"(-)?(?:(\d+)(?: ?d(?:ays?)?\.? ?|[. :]))?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_SHORT_CLOCK = re.compile(r"(\d+):([0-5]\d)")
# As a header may state them.
_LAYOUT = re.compile(r"(?i)[dhms]+([:. ][dhms]+)+|hhmm(ss)?")
_USUAL_LAYOUT = re.compile(r"(?i)(d+[:. ])?h+:m+:s+(\.s+)?|h+:m+|m+:s+|d+ h+ m+( s+)?|h+ m+( s+)?")
_PART = re.compile(r"(\d+(?:\.\d+)?) *(d(?=t)|[^\W\d]+)[.,: ]*(?:and )?")
# One number with its unit is left to the reader of numbers, which knows the decimal mark.
_SPELT = re.compile(rf"(?:{_PART.pattern}){{2,}}|\d+ ?m|p\d+d|p(?:\d+d)?t(?:{_PART.pattern})+")


def read_durations(column: Column, unit: str | None) -> Array:
    """The durations in seconds, NaN where unreadable. `unit` is that of plain numbers."""
    if column.cells.dtype.kind == "m":
        return column.cells.dt.total_seconds().to_numpy(float)
    if _LAYOUT.fullmatch(column.unit or "") and not _USUAL_LAYOUT.fullmatch(column.unit or ""):
        raise ScenarioError(f"{column}: that layout is not read. Write durations like 26:30:00.")
    seconds = np.full(len(column.cells), np.nan)
    if column.cells.dtype.kind not in "fiu" and re.search(r"[^\d.,]", "".join(column.text)):
        codes, cells = pd.factorize(column.text)
        seconds = np.array([_in_parts(cell.strip().lower(), column, unit) for cell in cells])[codes]
    rest = np.flatnonzero(np.isnan(seconds))
    seconds[rest], plain = read_numbers(column.take(rest), "s")
    bare = rest[plain & (np.abs(seconds[rest]) > 0)]
    if bare.size:
        if not (ratio := column.factor(unit, "s")):
            raise ScenarioError(
                f"{column.cell(bare[0])}, and nothing says in what unit. "
                f"Set {column.table.option('unit')} to s, min, h or day."
            )
        seconds[bare] = units.scaled(seconds[bare], ratio)
    return seconds


def _in_parts(cell: str, column: Column, unit: str | None) -> float:
    """The seconds in "26:30:00", "1:30", "1h 30m" or ISO 8601's "PT1H30M"."""
    if clock := _CLOCK.fullmatch(cell.replace(",", ".")):
        minus, days, hours, minutes, seconds = clock.groups("")
        total = (
            float(days or 0) * DAY + float(hours) * HOUR + int(minutes) * MINUTE + float(seconds)
        )
        return -total if minus else total
    if clock := _SHORT_CLOCK.fullmatch(cell):
        return (float(clock[1]) + int(clock[2]) / 60) * _leading_unit(cell, column, unit)
    cell = f"{cell}m" if re.fullmatch(r"\d+ ?h ?\d\d", cell) else cell
    if len(cell) > LONGEST or not _SPELT.fullmatch(cell):
        return np.nan
    parts = [(float(x), "min" if name == "m" else name) for x, name in _PART.findall(cell)]
    if not all(units.is_unit(name, like="s") for _, name in parts):
        return np.nan
    return sum(amount * float(units.factor(name, "s")) for amount, name in parts)


def _leading_unit(cell: str, column: Column, unit: str | None) -> float:
    """The seconds in the 1 of 1:30."""
    layouts = {"hh:mm": "h", "h:mm": "h", "mm:ss": "min"}
    named = layouts.get(str(column.unit).lower(), column.unit or "")
    if (lead := unit or units.canonical(named)) and units.factor(lead, "s") in (HOUR, MINUTE):
        return float(units.factor(lead, "s"))
    position = next(i for i, text in enumerate(column.text) if text.strip() == cell)
    raise ScenarioError(
        f"{column.cell(position)}, which may be hours and minutes or minutes and seconds. "
        f"Set {column.table.option('unit')} to h or min."
    )
