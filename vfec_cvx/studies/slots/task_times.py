"""Which slot each row of a task table falls into, by its time column."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import Array, Index, Mask, number
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.read import units
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.gaps import Gap
from vfec_cvx.files.read.tables.numeric import looks_numeric, read_numbers
from vfec_cvx.files.read.tables.table import Column, Table
from vfec_cvx.files.read.times.arrival_or_departure import End, read_end
from vfec_cvx.files.read.times.durations import DAY, MINUTE, read_durations
from vfec_cvx.files.read.times.moments import ORDERS
from vfec_cvx.files.read.times.timespans import ORDER_NAMES
from vfec_cvx.studies.slots.day import require_few

Cut: TypeAlias = tuple[list[str], Index]  # the slots' names, and the place of each row's slot


def slots_of_rows(
    table: Table, time: str, every: str | None, unit: str | None, date_order: str | None
) -> Cut:
    """Slots of the length `every`, empty ones included; without it, one for each value."""
    names = [time] if any(column.name == time for column in table.columns) else time.split("+")
    if len(names) > 2:
        raise ScenarioError("--time takes one column, or a date and a time as in 'DATE + TIME'.")
    columns = [table.column(name.strip()) for name in names]
    if date_order not in (None, *ORDERS):
        raise ScenarioError(unknown("--date-order", date_order, ORDERS))
    if unit is not None and not units.is_unit(unit, like="s"):
        raise ScenarioError(f"--time-unit must be a unit of time, such as s or h, not {unit!r}.")
    if every is None:
        return _by_value(columns)
    try:
        length = float(every)
    except ValueError:
        length = number("--every", units.convert("--every", every, "s"))
        return _by_duration(columns, length, unit, date_order)
    if len(columns) > 1 or not looks_numeric(columns[0]):
        raise ScenarioError(f"--every {every} needs a unit, as in --every {every}min.")
    starts, places = _cut(columns[0], read_numbers(columns[0], None)[0], number("--every", length))
    return [f"{start:.14g}" for start in starts], places


def _by_value(columns: list[Column]) -> Cut:
    """In the order of first appearance, or of size if they are numbers."""
    for column in columns:
        _require(column, np.array([not headers.is_missing(cell) for cell in column.text]))
    cells = [" ".join(map(str.strip, row)) for row in zip(*(c.text for c in columns), strict=True)]
    places, values = pd.factorize(np.array(cells, object))
    labels = list(values)
    if len(columns) == 1 and np.isfinite(numbers := read_numbers(columns[0], None)[0]).all():
        _, first, places = np.unique(numbers, return_index=True, return_inverse=True)
        labels = [cells[row] for row in first]
    remedy = "For slots of a fixed length, add --every, as in --every 1h"
    require_few(len(labels), remedy)
    if 2 * len(labels) > len(cells) > 1:
        columns[0].table.notes.append(
            f"{columns[0]} has {len(labels):,} different values in {len(cells):,} rows, and each "
            f"is a slot. {remedy}."
        )
    return labels, places


def _by_duration(columns: list[Column], length: float, unit: str | None, order: str | None) -> Cut:
    column = columns[0]
    is_numeric = len(columns) == 1 and looks_numeric(column)
    has_unit = is_numeric and (unit or units.is_unit(column.unit or ""))
    ratio = column.factor(unit, "s") if has_unit else None
    if ratio or not read_numbers(column.sample(), "s")[1].all():  # the time since some start
        starts, places = _cut(column, read_durations(column, unit), length)
        return [f"{start / float(ratio or 1):.14g}" for start in starts], places
    if unit is not None:
        raise ScenarioError(f"{column} does not hold plain numbers. Leave out --time-unit.")
    try:
        end = read_end(columns, None)
    except ScenarioError:
        if not is_numeric:
            raise
        raise ScenarioError(
            f"{column.cell(0)}, and nothing says in what unit. Set --time-unit to s, min, h or day."
        ) from None
    starts, places = _cut(columns[-1], _seconds(end, order), length)
    precision: Any = "m" if length % MINUTE == 0 else "s" if length % 1 == 0 else "us"
    moments = np.datetime_as_string((starts * 1e6).round().astype("datetime64[us]"), precision)
    one_day = starts[0] // DAY == starts[-1] // DAY
    return [x.partition("T")[2] if one_day else x.replace("T", " ") for x in moments], places


def _seconds(end: End, order: str | None) -> Array:
    """By the clock of the first row, so that a change to summer time makes no slot longer."""
    moments, column = end.moments, end.columns[0]
    clock = moments.clock - np.nan_to_num(moments.offset - moments.offset[0])
    if not end.has_dates:
        return clock
    dates = {name: moments.date(name) for name in ([order] if order else moments.dates)}
    read = {name: np.isfinite(days).sum() for name, days in dates.items()}
    dates = {name: days for name, days in dates.items() if read[name] == max(read.values())}
    _require(column, np.isfinite(next(iter(dates.values()))))
    spans = {name: np.ptp(days) for name, days in dates.items()}
    # 14/03/24 can nearly always be read year first. That is a rival only if it is shorter.
    if any(span <= spans.get("ymd", -1) for name, span in spans.items() if name != "ymd"):
        del dates["ymd"]
    (first, days), *rivals = dates.items()
    for rival, other in rivals:
        if (differ := days - days[0] != other - other[0]).any():
            raise ScenarioError(
                f"{column.cell(int(differ.argmax()))}. The dates may be {ORDER_NAMES[first]} or "
                f"{ORDER_NAMES[rival]}. Set --date-order to {first} or {rival}."
            )
    return days + clock


def _cut(column: Column, times: Array, length: float) -> tuple[Array, Index]:
    """Each slot starts at a multiple of `length`."""
    _require(column, np.isfinite(times))
    steps = times / length
    steps = np.floor(steps + 4 * np.spacing(np.abs(steps)))  # 0.3 / 0.1 is just under 3
    count, table = np.ptp(steps) + 1, column.table
    ends = f"{table.place(int(times.argmin()))} and {table.place(int(times.argmax()))}"
    require_few(count, f"Take a longer --every, or check the times in {ends} of {table.label}")
    places = (steps - steps.min()).astype(np.intp)
    if empty := int(count) - len(np.unique(places)):
        table.notes.append(
            f"{table.label}: no task is in {empty:,} of the {count:,.0f} slots between {ends}. "
            "Such a slot still pays the rent."
        )
    return (steps.min() + np.arange(count)) * length, places


def _require(column: Column, readable: Mask) -> None:
    if not readable.all():
        cell = column.cell(int(readable.argmin()))
        message = f"{cell}, which is no time. Mend it, or remove the row."
        raise Gap(message, column, ~readable, "missing or unreadable time")
