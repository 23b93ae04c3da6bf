"""Which slot each row of a task table falls into, by its time column."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vfec_cvx.basics.values import Array, Index, number
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read import units
from vfec_cvx.files.read.numerals import quoted_value
from vfec_cvx.files.read.tables.numeric import looks_numeric, read_numbers
from vfec_cvx.files.read.tables.table import Column, Table
from vfec_cvx.files.read.times.durations import DAY, MINUTE, read_durations
from vfec_cvx.files.read.times.moments import fitting_orders, read_moments, require_order
from vfec_cvx.studies.slots.day import require_few


class Times(NamedTuple):
    """Each row's time as a number, and how such numbers make slots."""

    columns: list[Column]
    values: Array
    length: float | None = None  # of a slot; without it, each value is one
    unit: float | None = None  # in which slots are named; without it, by the calendar


def read_times(
    table: Table, time: str, every: str | None, unit: str | None, date_order: str | None
) -> Times:
    """Read the column `time`, and skip the rows that have none."""
    if unit is not None and not units.is_unit(unit, like="s"):
        raise ScenarioError(f"--time-unit must be a unit of time, such as s or h, not {unit!r}.")
    require_order(date_order)
    columns = table.date_and_time(time)
    times = _by_value(columns) if every is None else _by_length(columns, every, unit, date_order)
    table.skip(~np.isfinite(times.values), f"missing or unreadable time in {time!r}", columns)
    return times


def cut(times: Times, table: Table) -> tuple[list[str], Index]:
    """The slots' names, empty ones included, and the place of each usable row's slot."""
    rows = np.flatnonzero(table.usable)
    values = times.values[rows]
    if times.length is None:
        _, first, places = np.unique(values, return_index=True, return_inverse=True)
        remedy = "For slots of a fixed length, add --every, as in --every 1h"
        require_few(len(first), remedy)
        if 2 * len(first) > len(rows) > 1:
            warnings.warn(
                f"Most values of {times.columns[0]} are a slot each. {remedy}.", stacklevel=2
            )
        return list(_cells(times.columns)[rows[first]]), places
    steps = values / times.length  # each slot starts at a multiple of its length
    steps = np.floor(steps + 4 * np.spacing(np.abs(steps)))  # 0.3 / 0.1 is just under 3
    count = np.ptp(steps) + 1
    ends = f"{table.place(rows[values.argmin()])} and {table.place(rows[values.argmax()])}"
    require_few(count, f"Take a longer --every, or check the times in {ends} of {table.label}")
    if empty := int(count) - len(np.unique(steps)):
        warnings.warn(
            f"{table.label}: no task is in {empty:,} of the {count:,.0f} slots between {ends}. "
            "Such a slot still pays the rent.",
            stacklevel=2,
        )
    starts = (steps.min() + np.arange(count)) * times.length
    places = (steps - steps.min()).astype(np.intp)
    if times.unit:
        return [f"{start / times.unit:.14g}" for start in starts], places
    date = "" if starts[0] // DAY == starts[-1] // DAY else "%Y-%m-%d "
    clock = (
        "%H:%M" if times.length % MINUTE == 0 else "%H:%M:%S.%f" if times.length % 1 else "%H:%M:%S"
    )
    return list(pd.to_datetime((starts * 1e6).round(), unit="us").strftime(date + clock)), places


def _cells(columns: list[Column]) -> NDArray[np.object_]:
    rows = zip(*(column.labels() for column in columns), strict=True)
    return np.array([" ".join(map(str.strip, row)) for row in rows], object)


def _by_value(columns: list[Column]) -> Times:
    """In the order of first appearance, or of size if they are numbers."""
    missing = np.any([column.missing(column.table.usable) for column in columns], axis=0)
    values = read_numbers(columns[0], None)[0]
    if len(columns) > 1 or np.isnan(values[~missing]).any():
        values = pd.factorize(_cells(columns))[0]
    return Times(columns, np.where(missing, np.nan, values))


def _by_length(columns: list[Column], every: str, unit: str | None, order: str | None) -> Times:
    column = columns[0]
    is_numeric = len(columns) == 1 and looks_numeric(column)
    if not isinstance(length := quoted_value(every), str):
        if not is_numeric:
            raise ScenarioError(f"--every {every} needs a unit, as in --every {every}min.")
        return Times(columns, read_numbers(column, None)[0], number("--every", length), unit=1)
    length = number("--every", units.convert("--every", every, "s"))
    if str(column.unit).lower() == "mm:ss":
        return Times(columns, read_durations(column, unit), length, unit=MINUTE)
    has_unit = is_numeric and (unit or units.is_unit(column.unit or ""))
    if has_unit or not read_numbers(column.sample, "s")[1].all():  # the time since some start
        ratio = column.factor(unit, "s") or 1
        return Times(columns, read_durations(column, unit), length, unit=float(ratio))
    if unit is not None:
        raise ScenarioError(f"{column} does not hold plain numbers. Leave out --time-unit.")
    moments = read_moments(columns, None, None)
    # By the clock of the first row, so that a change to summer time makes no slot longer.
    shift = np.nan_to_num(moments.offset - moments.offset[np.isfinite(moments.offset).argmax()])

    def measure(order: str) -> Array:
        days = moments.days[order]
        return days - days[np.isfinite(days).argmax()]

    order = fitting_orders([moments], order, measure)[0]
    return Times(columns, moments.days[order] + moments.clock - shift, length)
