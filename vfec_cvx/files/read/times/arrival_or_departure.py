"""One end of the stays, the arrivals or the departures, from one column or from two."""

from dataclasses import dataclass, replace

import numpy as np

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read import units
from vfec_cvx.files.read.tables.numeric import looks_numeric, read_numbers
from vfec_cvx.files.read.tables.table import Column
from vfec_cvx.files.read.times.durations import DAY
from vfec_cvx.files.read.times.moments import (
    Moments,
    from_wall_clock,
    read_bare_clocks,
    read_moments,
)

UNIX_TIMES = (1e9, 2e9)  # in seconds, the years 2001 to 2033
# The dates that pandas and spreadsheets put before a time of day that has none.
NO_DATES = np.array(["1899-12-30", "1899-12-31", "1900-01-01"], "datetime64[s]").astype(float)


@dataclass(frozen=True)
class End:
    """The moments, and the columns that they came from."""

    columns: list[Column]
    moments: Moments
    has_dates: bool


def read_end(columns: list[Column], unit: str | None) -> End:
    """Read one column of moments, or a date column and a time column."""
    if len(columns) == 2:
        return _date_and_time(columns, unit)
    (column,) = columns
    moments = _read(column, unit)
    if not (moments.timed or moments.dated):
        first = int((column.text != "").argmax())
        raise ScenarioError(
            f"{column.cell(first)}, and no cell of the column is a date or a time. "
            "Name another column, or write them like 2024-03-14 08:30."
        )
    if not moments.timed:
        raise ScenarioError(f"{column} has dates but no times of day. {join_hint(column)}")
    if np.isin(moments.date("ymd"), NO_DATES).sum() == moments.dated:
        moments = replace(moments, dates={"ymd": np.full_like(moments.clock, np.nan)})
    has_dates = 2 * moments.dated >= moments.timed
    return End(columns, _with_midnights(column, moments), has_dates)


def join_hint(column: Column) -> str:
    """How to add a time column to a date column."""
    return f"Name its time column too, as in '{column.name} + TIME COLUMN'."


def _read(column: Column, unit: str | None) -> Moments:
    if not looks_numeric(column):
        moments = read_moments(column)
        return moments if moments.timed or moments.dated else read_bare_clocks(column)
    if unit is None:  # 20240314 and 202403140830 are dates
        sample = read_moments(column.sample())
        if 2 * sample.dated > len(sample.clock):
            return read_moments(column)
    values, _ = read_numbers(column, None)
    values = np.where(np.isfinite(values), values, np.nan)
    if ratio := column.factor(unit, "s") if unit or units.is_unit(column.unit or "") else None:
        # A spreadsheet's serial date is good to the second, however many digits it has.
        seconds = units.scaled(values, ratio).round(0 if ratio == DAY else 3)
        return from_wall_clock(seconds, np.full_like(values, np.nan))
    typical = np.median(values[values > 0]) if (values > 0).any() else 0  # 0 may mean no time
    for scale in (1, 1e3, 1e6, 1e9):
        if UNIX_TIMES[0] <= typical / scale < UNIX_TIMES[1]:
            return from_wall_clock(values / scale, np.zeros_like(values))
    if (clocks := read_bare_clocks(column)).timed:
        return clocks
    raise ScenarioError(
        f"{column.cell(int(np.isfinite(values).argmax()))}, a number and no date. Set "
        f"{column.table.option('unit')} to what it counts: day for a spreadsheet's serial dates, "
        "or s, min or h. Write a time of day like 08:30."
    )


def _with_midnights(column: Column, moments: Moments) -> Moments:
    """Some programs write midnight as the date alone. Then they never write it as 00:00."""
    bare = moments.is_dated & np.isnan(moments.clock)
    if not bare.any() or (moments.clock == 0).any():
        return moments
    column.table.notes.append(
        f"{column.cell(int(bare.argmax()))}, a date without a time ({bare.sum():,} such in all). "
        "It was taken for midnight."
    )
    return replace(moments, clock=np.where(bare, 0.0, moments.clock))


def _date_and_time(columns: list[Column], unit: str | None) -> End:
    first, second = (read_moments(column.sample()) for column in columns)
    if second.dated > first.dated and not (second.clock > 0).any():
        columns = columns[::-1]
    date, time = _read(columns[0], unit), read_moments(columns[1])
    time = time if time.timed else read_bare_clocks(columns[1])
    if not (date.dated and time.timed) or (date.clock > 0).any():
        raise ScenarioError(
            f"{columns[0]} and {columns[1].name!r} are not a date and a time of day. "
            "Name one column like 2024-03-14 and one like 08:30, or one that has both."
        )
    return End(columns, Moments(date.dates, time.clock, time.offset), True)
