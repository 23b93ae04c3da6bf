"""The time from each arrival to its departure, with the date order settled from both columns."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.times.arrival_or_departure import End
from vfec_cvx.files.read.times.durations import DAY, MINUTE
from vfec_cvx.files.read.times.moments import ORDERS, epoch_seconds

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
LAST_MOMENT = 9e9  # pandas' calendar ends soon after, and as long before 1970


@dataclass(frozen=True)
class Spans:
    """Stays in seconds, NaN where unknown."""

    seconds: Array
    order: str
    overnight: Mask  # the departure was a time of day only, earlier than the arrival's
    half_zoned: Mask  # only one end has a UTC offset


def settle_order(
    arrival: End, departure: End, order: str | None, zone: ZoneInfo | None
) -> tuple[Spans, str]:
    """The stays, and the date order in words. Stop if two orders fit and give different stays."""
    ends = [end for end in (arrival, departure) if len(end.moments.dates) > 1]
    if not ends:
        plain = "as written" if arrival.has_dates else "no dates"
        return _spans(arrival, departure, "ymd", zone), plain
    if order := order or _order_in_header(ends):
        return _spans(arrival, departure, order, zone), ORDER_NAMES[order]

    def failures(order: str) -> int:
        return sum(e.moments.dated - int(np.isfinite(e.moments.date(order)).sum()) for e in ends)

    # A few slips do not make an order doubtful, if its rivals fail far more often.
    failed = {order: failures(order) for order in ORDERS}
    fewest = min(failed.values())
    readings = {o: _spans(arrival, departure, o, zone) for o in ORDERS if failed[o] <= 10 * fewest}
    # 14/03/24 can nearly always be read year first. That is a rival only if it shortens the stays.
    length = {order: np.nansum(np.abs(spans.seconds)) for order, spans in readings.items()}
    if len(readings) > 1 and length.get("ymd", 0) >= min(length[o] for o in length if o != "ymd"):
        readings.pop("ymd", None)

    (first, spans), *rivals = readings.items()
    for rival, other in rivals:
        differ = ~np.isclose(spans.seconds, other.seconds, rtol=0, equal_nan=True)
        if differ.any():
            column = ends[-1].columns[0]
            raise ScenarioError(
                f"{column.cell(int(differ.argmax()))}. The dates may be {ORDER_NAMES[first]} or "
                f"{ORDER_NAMES[rival]}, and the stays differ. "
                f"Set {column.table.option('date_order')} to {first} or {rival}."
            )
    names = " or ".join(ORDER_NAMES[order] for order in readings)
    return spans, f"{names}, with the same stays" if rivals else names


def comes_first(one: End, other: End) -> bool:
    """Whether one end is before the other in nearly all rows, in the date order that reads most."""
    readings = (_spans(one, other, order, None).seconds for order in ORDERS)
    seconds = max(readings, key=lambda spans: np.isfinite(spans).sum())
    return bool((seconds > 0).sum() > 10 * (seconds < 0).sum())


def local_clock(arrival: End, order: str | None, zone: ZoneInfo | None) -> Array:
    """Each arrival's time of day: as written, or in `zone` where it has a UTC offset."""
    moments = arrival.moments
    if zone is None or not arrival.has_dates or np.isnan(moments.offset).all():
        return moments.clock
    if order is None and len(moments.dates) > 1:  # the offset of the zone depends on the date
        read = {o: int(np.isfinite(moments.date(o)).sum()) for o in ORDERS}
        order, *rivals = (o for o in ORDERS if read[o] == max(read.values()))
        if rivals:
            column = arrival.columns[0]
            raise ScenarioError(f"{column}: set {column.table.option('date_order')} as well.")
    utc = _timestamps(moments.date(order or "ymd") + moments.clock - moments.offset)
    local = epoch_seconds(utc.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None))
    return np.where(np.isnan(moments.offset), moments.clock, local % DAY)


def _order_in_header(ends: list[End]) -> str | None:
    """The order that a name such as "arrival (dd/mm/yyyy)" spells."""
    names = " ".join(end.columns[0].name for end in ends).lower()
    layouts = {"dmy": "dd.mm.yy|tt.mm.jj|jj.mm.aa", "mdy": "mm.dd.yy", "ymd": "yy.mm.dd"}
    found = [order for order, layout in layouts.items() if re.search(layout, names)]
    return found[0] if len(found) == 1 else None


def _spans(arrival: End, departure: End, order: str, zone: ZoneInfo | None) -> Spans:
    start, end = arrival.moments, departure.moments
    start_offset, end_offset = start.offset, end.offset
    start_wall = start.clock + (start.date(order) if arrival.has_dates else 0)
    overnight = np.zeros(len(start_wall), bool)
    if departure.has_dates:
        end_wall = end.date(order) + end.clock
    else:
        end_offset = np.where(np.isnan(end_offset), start_offset, end_offset)
        gap = end.clock - start.clock
        # A departure of 10:23 after an arrival at 10:23:45 has lost its seconds, not gained a day.
        overnight = gap - np.nan_to_num(end_offset - start_offset) <= -MINUTE
        end_wall = start_wall + gap + DAY * overnight
        if end.dated:  # a date is written only where it differs from the arrival's
            overnight &= ~end.is_dated
            written = end.date(order) + end.clock if arrival.has_dates else np.nan
            end_wall = np.where(end.is_dated, written, end_wall)
    if zone is not None and arrival.has_dates:
        start_wall, start_offset = _in_utc(start_wall, start_offset, zone)
        end_wall, end_offset = _in_utc(end_wall, end_offset, zone)
    seconds = end_wall - start_wall - np.nan_to_num(end_offset - start_offset)
    half_zoned = np.isfinite(seconds) & (np.isnan(start_offset) != np.isnan(end_offset))
    return Spans(seconds, order, overnight, half_zoned)


def _in_utc(wall: Array, offset: Array, zone: ZoneInfo) -> tuple[Array, Array]:
    """Times without an offset are in `zone`. Those that its clocks skip or repeat are NaN."""
    local = _timestamps(wall).dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return np.where(np.isnan(offset), epoch_seconds(local), wall - offset), np.zeros_like(wall)


def _timestamps(seconds: Array) -> pd.Series:
    known = np.abs(seconds) < LAST_MOMENT
    times = np.where(known, seconds * 1e3, 0).round().astype(np.int64).astype("datetime64[ms]")
    return pd.Series(times).where(known)
