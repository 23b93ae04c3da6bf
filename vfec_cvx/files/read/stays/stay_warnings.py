"""Warnings about stays that can be read, but may not be what the records mean."""

from collections.abc import Iterator

import numpy as np

from vfec_cvx.basics.values import Array, Index
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.times.arrival_or_departure import End
from vfec_cvx.files.read.times.durations import DAY
from vfec_cvx.files.read.times.timespans import Spans

MONTH, WEEK = 27 * DAY, 7 * DAY


def about_spans(arrival: End, departure: End, spans: Spans, has_zone: bool) -> Iterator[str]:
    """What the user should know of the times from arrival to departure."""
    column = departure.columns[0]
    table = column.table
    if count := int(spans.overnight.sum()):
        yield (
            f"{column} has no dates. Its time is before the arrival in {count:,} of the rows "
            f"(first in {table.place(int(spans.overnight.argmax()))}), and was taken for "
            "the next day. A stay of more than a day needs a departure date."
        )
    if (rows := _swapped(arrival, departure, spans)).size:
        yield (
            f"{column.cell(rows[0])}, which makes a stay of {spans.seconds[rows[0]] / DAY:,.0f} "
            f"days ({rows.size:,} such in all). With day and month swapped it would be short. "
            "The dates were used as written: check them."
        )
    zones = [c for c in table.columns if {"zone", "timezone", "tz"} & set(headers.words(c.name))]
    if len(zones) == 2 and not has_zone and np.isnan(arrival.moments.offset).all():
        changed = (zones[0].text != zones[1].text) & np.isfinite(spans.seconds)
        if changed.any():
            yield (
                f"{zones[0]} differs from {zones[1].name!r} in {changed.sum():,} of the rows, and "
                f"neither is used. To allow for clock changes, set {table.option('timezone')}."
            )


def about_clock(arrival: End, clock: Array, has_zone: bool) -> Iterator[str]:
    """What the user should know of the arrivals' times of day."""
    column, known = arrival.columns[0], np.isfinite(clock)
    offset = arrival.moments.offset
    option = column.table.option("timezone")
    if not has_zone and (offset[known] == 0).all():
        yield (
            f"{column} is marked as UTC, so the time of day is UTC too. "
            f"For local time, set {option}."
        )
    moved = known & (offset != 0) & (np.abs(clock - arrival.moments.clock) > 1)
    if moved.any():
        first = int(moved.argmax())
        yield (
            f"{column.cell(first)}, which was taken for UTC{offset[first] / 3600:+g} and moved to "
            f"the zone given. If it is local time already, leave out {option}."
        )


def _swapped(arrival: End, departure: End, spans: Spans) -> Index:
    """The rows whose long stay is a short one once day and month change places, at either end."""
    rows = np.flatnonzero(spans.seconds > MONTH)
    start, end = (_shift(e.moments.date(spans.order)[rows]) for e in (arrival, departure))
    others = spans.seconds[rows] + np.array([end - start, end, -start])
    return rows[((others > 0) & (others < WEEK)).any(axis=0)]


def _shift(midnights: Array) -> Array:
    """How far each date moves if its day and month are swapped; NaN if they cannot be."""
    known = np.abs(midnights) < 1e12
    days = (np.where(known, midnights, 0) // DAY).astype(int).astype("datetime64[D]")
    months, years = days.astype("datetime64[M]"), days.astype("datetime64[Y]")
    day, month = (days - months).astype(int), (months - years).astype(int)
    swapped = (years.astype("datetime64[M]") + day).astype("datetime64[D]") + month
    return np.where(known & (day < 12), (swapped - days).astype(int) * DAY, np.nan)
