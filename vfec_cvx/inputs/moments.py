"""A column of dates and times of day, read in every date order that it allows.

pandas takes a column's format from its first cell. Here each cell is read by its own shape, and
the order of day and month is left open, for the caller to settle from all the cells.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vfec_cvx.fields import Array
from vfec_cvx.inputs.cells import Shape, shapes
from vfec_cvx.inputs.durations import DAY, HOUR, MINUTE
from vfec_cvx.inputs.table import Column

ORDERS = ("dmy", "mdy", "ymd")
MONTHS = "january february march april may june july august september october november december"
# Hours east of UTC. Where a name has several meanings, it has the North American or British one.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
ZONES |= {"eet": 2, "eest": 3, "msk": 3, "hkt": 8, "sgt": 8, "awst": 8, "jst": 9, "kst": 9}
ZONES |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "hst": -10, "akst": -9, "akdt": -8}
ZONES |= {"pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "cst": -6, "cdt": -5, "est": -5, "edt": -4}

_FRACTION = r"(?P<fraction>[.,]0+)?"
_SUFFIX = (
    r"(?!0)(?: *(?P<half>[ap])\.? ?m\b\.?| uhr)?"
    rf"(?: *(?P<zone>{'|'.join(ZONES)})\b)?"
    r"(?: *(?P<sign>[-+])(?P<zone_hours>00?):?(?P<zone_minutes>00)?(?!0))?"
    r"(?: *\(.*\)|\[.*\])?"  # a zone's name, after JavaScript's or Java's offset
)
# 8:05:30, also after a year and a colon; 8.05.30 after a date; 20240301T080530; 8 PM.
_CLOCKS = [
    re.compile(rf"{clock}{_SUFFIX}")
    for clock in (
        rf"(?:t|(?<=0000):|(?<!0))(?P<hour>00?):(?P<minute>00?)(?::(?P<second>00?){_FRACTION})?",
        rf"(?<=0) (?P<hour>00?)\.(?P<minute>00)(?:\.(?P<second>00){_FRACTION})?",
        rf"(?<=^0{{8}})[t ]?(?P<hour>00)(?P<minute>00)(?:(?P<second>00){_FRACTION})?",
        r"(?<!0)(?P<hour>00?)(?P<minute>)(?P<second>)(?P<fraction>)(?= *[ap]\.?m\b)",
    )
]
_FILLER = re.compile(r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?|at)\b|(?<=0)(?:st|nd|rd|th)\b")
_GAP, _NAME = r"[-/., 年月]+", r"(?P<name>[a-z]{3,9})"
_DATES = [
    re.compile(rf"[ ,]*{date}[-., 日]*")
    for date in (
        rf"(?P<y>0000){_GAP}(?P<m>00?){_GAP}(?P<d>00?)",
        r"(?P<y>0000)(?P<m>00)(?P<d>00)",
        r"(?P<first>00?)(?P<gap>[-/.]) ?(?P<middle>00?)(?P=gap) ?(?P<last>0000|00?)",
        rf"(?P<d>00?)[-/., ]*{_NAME}[-/., ]*(?P<y>0000|00)",
        rf"{_NAME}{_GAP}(?P<d>00?){_GAP}(?P<y>0000|00)",
        rf"(?P<y>0000){_GAP}{_NAME}{_GAP}(?P<d>00?)",
    )
]


@dataclass(frozen=True)
class Moments:
    """The parts of each cell in seconds, NaN where a part is absent or unreadable."""

    dates: dict[str, Array]  # midnight since 1970, for each order; one array if no order matters
    clock: Array  # since midnight
    offset: Array  # east of UTC

    def date(self, order: str) -> Array:
        """The dates, read in one of `ORDERS`."""
        return self.dates.get(order, self.dates["ymd"])

    @property
    def dated(self) -> int:
        """The number of cells with a date in some order."""
        return int(np.any([np.isfinite(dates) for dates in self.dates.values()], axis=0).sum())

    @property
    def timed(self) -> int:
        """The number of cells with a time of day."""
        return int(np.isfinite(self.clock).sum())


def read_moments(column: Column) -> Moments:
    """Read dates, times of day, or both."""
    if column.cells.dtype.kind == "M":
        wall = epoch_seconds(column.cells.dt.tz_localize(None))
        offset = wall - (epoch_seconds(column.cells) if column.cells.dt.tz else np.nan)
        return from_wall_clock(wall, offset)
    fixed, clock, offset = np.full((3, len(column.cells)), np.nan)
    dates = {"ymd": fixed}
    open_dates: list[tuple[Shape, re.Match[str]]] = []
    for shape in shapes(column.text):
        time, date = _parts(shape.text.lower())
        if time:
            clock[shape.rows], offset[shape.rows] = _clock(shape, time), _offset(shape, time)
        if date and "first" in date.groupdict():
            open_dates.append((shape, date))
        elif date:
            fixed[shape.rows] = _midnight(shape, date, {part: part for part in "ymd"})
    if open_dates:
        dates = {order: fixed.copy() for order in ORDERS}
    for shape, date in open_dates:
        for order in ORDERS:
            groups = dict(zip(order, ("first", "middle", "last"), strict=True))
            dates[order][shape.rows] = _midnight(shape, date, groups)
    return Moments(dates, clock, offset)


def from_wall_clock(wall: Array, offset: Array) -> Moments:
    """Moments from seconds since 1970 as the local clock shows them."""
    clock = wall % DAY
    return Moments({"ymd": wall - clock}, clock, offset)


def epoch_seconds(times: pd.Series) -> Array:
    """Timestamps as seconds since 1970."""
    if times.dt.tz is not None:
        times = times.dt.tz_convert(None)
    return (times.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _parts(text: str) -> tuple[re.Match[str] | None, re.Match[str] | None]:
    """The time and the date in a shape. Neither counts if anything else is left over."""
    time = next(filter(None, (pattern.search(text) for pattern in _CLOCKS)), None)
    if time:
        text = text[: time.start()] + " " * len(time[0]) + text[time.end() :]
    text = _FILLER.sub(lambda word: " " * len(word[0]), text)
    date = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
    return (time, date) if date or not text.strip() else (None, None)


def _clock(shape: Shape, match: re.Match[str]) -> Array:
    hour, minute, second = (shape.integer(match.span(p)) for p in ("hour", "minute", "second"))
    if match["half"] == "p":
        hour[hour < 12] += 12
    elif match["half"] == "a":
        hour = np.where(hour > 12, np.nan, hour % 12)
    clock = hour * HOUR + minute * MINUTE + second
    if match["fraction"]:
        clock += shape.number(match.span("fraction"), match["fraction"][0])
    return np.where((minute < 60) & (second <= 60) & (clock <= DAY), clock, np.nan)


def _offset(shape: Shape, match: re.Match[str]) -> Array | float:
    if not match["sign"]:
        return ZONES.get(match["zone"], np.nan) * HOUR
    hours, minutes = (shape.integer(match.span(part)) for part in ("zone_hours", "zone_minutes"))
    return (hours * HOUR + minutes * MINUTE) * (-1 if match["sign"] == "-" else 1)


def _midnight(shape: Shape, match: re.Match[str], groups: dict[str, str]) -> Array | float:
    """Seconds from 1970 to the date whose y, m and d are in these groups; NaN if there is none."""
    year, day = (shape.integer(match.span(groups[part])) for part in "yd")
    if name := match.groupdict().get("name"):
        named = (i for i, month in enumerate(MONTHS.split(), 1) if month.startswith(name))
        month = np.full_like(day, next(named, 0))
    else:
        month = shape.integer(match.span(groups["m"]))
    if len(match[groups["y"]]) == 1:
        return np.nan
    if len(match[groups["y"]]) == 2:
        year += np.where(year < 69, 2000, 1900)
    months = ((year - 1970) * 12 + month - 1).astype(int).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(int) for m in (months, months + 1))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(exists, (first + day - 1) * DAY, np.nan)
