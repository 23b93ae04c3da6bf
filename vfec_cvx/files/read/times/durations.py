"""A column of durations: plain numbers, numbers with units, H:MM:SS, or "1h 30m"."""

import re

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import Array
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read import units
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.cells import Shape, shapes
from vfec_cvx.files.read.tables.numeric import read_numbers
from vfec_cvx.files.read.tables.table import Column

MINUTE, HOUR, DAY = 60, 3600, 86400

_CLOCK = re.compile(
    r"\s*(?P<minus>-)?(?:(?P<days>0+)(?: *d(?:ays?)?,? *\+?|[. :](?=0+:00:00)))?"
    r"(?P<first>0+):(?P<second>00?)(?::(?P<third>00?)(?P<fraction>[.,]0+)?)?\s*",
    re.I,
)
SIZES = {"day": DAY, "hour": HOUR, "minute": MINUTE, "second": 1}


def _part(name: str, other_spellings: str = "") -> str:
    spellings = f"{name}s?|{units.TIMES[name]}{other_spellings}"
    return rf"(?:(?P<{name}>0+(?:[.,]0+)?) *(?:{spellings})[.,: ]*(?:and )?)?"


# "1 h 30 min", "1h30", "1d 2h" and ISO 8601's "PT1H30M". Before T, an M would be months.
# "1.500 s" is left to the reader of numbers, which knows the decimal mark.
_SPELT = re.compile(
    r"\s*(?P<minus>-)?(?!0+[.,]0+(?! *m$)\D+$)(?:P(?=0+D|T))?"
    rf"{_part('day')}T?{_part('hour')}{_part('minute', '|m|(?<=h00)$')}{_part('second')}\s*",
    re.I,
)


def read_durations(column: Column, unit: str | None) -> Array:
    """The durations in seconds, NaN where unreadable. `unit` is that of plain numbers."""
    if column.cells.dtype.kind == "m":
        return (column.cells / pd.Timedelta(seconds=1)).to_numpy(float)
    seconds = np.full(len(column.cells), np.nan)
    if column.cells.dtype.kind not in "fiu":
        for shape in shapes(column.text):
            if match := _CLOCK.fullmatch(shape.text):
                seconds[shape.rows] = _clock(shape, match, column, unit)
            elif match := _SPELT.fullmatch(shape.text):
                seconds[shape.rows] = _spelt(shape, match)

    rest = np.flatnonzero(np.isnan(seconds))
    values, plain = read_numbers(column.take(rest), "s")
    seconds[rest] = values
    bare = rest[plain & np.isfinite(values) & (values != 0)]
    if not bare.size:
        return seconds
    if ratio := column.factor(unit, "s") if unit or not _layout(column) else None:
        seconds[bare] = units.scaled(seconds[bare], ratio)
    elif 2 * bare.size > np.isfinite(seconds).sum():
        raise ScenarioError(
            f"{column.cell(bare[0])}, and nothing says in what unit. "
            f"Set {column.table.option('unit')} to s, min, h or day."
        )
    else:
        seconds[bare] = np.nan
    return seconds


def looks_like_durations(column: Column) -> bool:
    """Whether a sample of the column is mostly H:MM:SS or spelt-out durations."""
    sample = column.sample()
    fitting = (
        s for s in shapes(sample.text) if _CLOCK.fullmatch(s.text) or _SPELT.fullmatch(s.text)
    )
    return 2 * sum(len(shape.rows) for shape in fitting) > (sample.text != "").sum()


def _clock(shape: Shape, match: re.Match[str], column: Column, unit: str | None) -> Array:
    days, first, second, third = (
        shape.integer(match.span(part)) for part in ("days", "first", "second", "third")
    )
    lead = HOUR if match["third"] or match["days"] else _leading_unit(shape, column, unit)
    total = days * DAY + first * lead + second * (lead / 60) + third
    if match["fraction"]:
        total += shape.number(match.span("fraction"), match["fraction"][0])
    total[(second >= 60) | (third >= 60)] = np.nan
    return -total if match["minus"] else total


def _spelt(shape: Shape, match: re.Match[str]) -> Array:
    total = np.sum([shape.number(match.span(part), ".,") * SIZES[part] for part in SIZES], axis=0)
    return -total if match["minus"] else total


def _layout(column: Column) -> int | None:
    """The seconds in the first part, if the header spells a layout such as hh:mm or mm:ss."""
    name = " ".join(headers.words(column.name))
    if re.search(r"\bhh? ?mm\b", name):
        return HOUR
    return MINUTE if re.search(r"\bmm? ?ss\b", name) else None


def _leading_unit(shape: Shape, column: Column, unit: str | None) -> float:
    """The seconds in the 1 of 1:30. Under hh:mm:ss, either end may have been dropped."""
    lead = (_layout(column) if unit is None else None) or column.factor(unit, "s")
    is_cut = unit is None and lead == HOUR and "mmss" in headers.key(column.name)
    if is_cut or lead not in (HOUR, MINUTE):
        raise ScenarioError(
            f"{column.cell(shape.rows[0])}, which may be hours and minutes or minutes and "
            f"seconds. Set {column.table.option('unit')} to h or min."
        )
    return float(lead)
