"""The time from each arrival to its departure, and the arrivals' times of day."""

from zoneinfo import ZoneInfo

import numpy as np

from vfec_cvx.basics.values import Array
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.times.durations import DAY, HOUR, MINUTE
from vfec_cvx.files.read.times.moments import ORDERS, Moments, fitting_orders, offset_in


def stay_seconds(
    arrival: Moments, departure: Moments, order: str | None, zone: ZoneInfo | None
) -> tuple[Array, str]:
    """The stays, NaN where unknown, and the date order in words."""
    if departure.dated.any() and not arrival.dated.any():
        raise ScenarioError(
            f"{arrival.column} has no dates, though the departures do. "
            f"Name its date column too, as in 'DATE COLUMN + {arrival.column.name}'."
        )
    for end in (arrival, departure):
        if (end.clock == 0).sum() > 1 and not (end.clock > 0).any():
            raise ScenarioError(
                f"{end.column} has no time but midnight. "
                f"Name its time column too, as in '{end.column.name} + TIME COLUMN'."
            )
    next_day = _next_day(arrival, departure)

    def measure(order: str) -> Array:
        day = np.where(departure.dated, departure.days[order], arrival.days[order] + next_day)
        start, end = arrival.days[order] + arrival.clock, day + departure.clock
        return _in_utc(end, departure.offset, zone) - _in_utc(start, arrival.offset, zone)

    orders = fitting_orders([arrival, departure], order, measure)
    words = " or ".join(ORDERS[name] for name in orders)
    if len(orders) == len(ORDERS):
        words = "as written" if arrival.dated.any() else "no dates"
    elif len(orders) > 1:
        words += ", with the same stays"
    return measure(orders[0]), words


def local_clock(arrival: Moments, order: str | None, zone: ZoneInfo | None) -> Array:
    """Each arrival's time of day: as written, or in `zone` where it has a UTC offset."""
    if zone is None or not arrival.dated.any():
        if (arrival.offset[np.isfinite(arrival.clock)] == 0).all():
            table = arrival.column.table
            table.notes.append(
                f"{arrival.column} is marked as UTC, so the time of day is UTC too. "
                f"For local time, set {table.option('timezone')}."
            )
        return arrival.clock

    def measure(order: str) -> Array:
        utc = arrival.days[order] + arrival.clock - arrival.offset
        local = (utc + offset_in(zone, utc, is_utc=True)) % DAY
        return np.where(np.isnan(arrival.offset), arrival.clock, local)

    return measure(fitting_orders([arrival], order, measure)[0])


def _next_day(arrival: Moments, departure: Moments) -> Array:
    """A day for each departure that has no date, and whose time is before the arrival's."""
    # A departure of 10:23 after an arrival at 10:23:45 has lost its seconds, not gained a day.
    is_later = ~departure.dated & (departure.clock <= arrival.clock - MINUTE)
    if is_later.any():
        fact = f"{departure.column.cell(is_later.argmax())}, which is before the arrival"
        clocks = np.append(arrival.clock, departure.clock)
        if not ((clocks < HOUR) | (clocks >= 13 * HOUR)).any():
            raise ScenarioError(
                f"{fact}. It may be in the afternoon or on the next day. Write AM and PM, name "
                "a --duration, or name the departures' own dates, as in --departure 'DATE + TIME'."
            )
        departure.column.table.notes.append(
            f"{fact} ({is_later.sum():,} such in all). It was taken for the next day."
        )
    return np.where(is_later, DAY, 0.0)


def _in_utc(wall: Array, offset: Array, zone: ZoneInfo | None) -> Array:
    """Times without an offset are in `zone` or, without one, count as written."""
    return wall - np.where(
        np.isnan(offset), offset_in(zone, wall, is_utc=False) if zone else 0, offset
    )
