"""A column of dates and times of day, read in every date order that it allows.

pandas takes a column's format from its first cell. Here each cell is read by its own shape, and
the order of day and month is left open, for the caller to settle from all the cells.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.files.read.tables.cells import Shape, shapes
from vfec_cvx.files.read.tables.table import Column
from vfec_cvx.files.read.times.durations import DAY, HOUR, MINUTE

ORDERS = ("dmy", "mdy", "ymd")
# In English, German, French, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages.
MONTHS = (
    "january januari janvier janeiro jänner enero gennaio",
    "february februari février febrero febbraio fevereiro",
    "march märz mrz mars marzo março maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro desember",
)
# Hours east of UTC. Where a name has several meanings, it has the North American or British one.
# Any other name is passed over, and its times are read as written.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
ZONES |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "hkt": 8, "sgt": 8, "awst": 8}
ZONES |= {"jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "hst": -10}
ZONES |= {"akst": -9, "akdt": -8, "pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "cst": -6}
ZONES |= {"cdt": -5, "est": -5, "edt": -4, "ast": -4, "adt": -3}
HALVES = {"a": 0, "p": 12, "上午": 0, "下午": 12, "午前": 0, "午後": 12, "오전": 0, "오후": 12}

_FRACTION = r"(?P<fraction>[.,:]0+)?"
_PREFIX = rf"(?:(?P<early>{'|'.join(half for half in HALVES if not half.isascii())}) ?)?"
_SUFFIX = (
    r"(?!0)(?: *(?P<half>[ap])(?:\.? ?m)?\b\.?| ?(?:uhr|hrs|h)\b|[分秒])?"
    rf"(?: *\(?(?P<zone>{'|'.join(ZONES)})\b)?"
    r"(?: *(?P<sign>[-+])(?P<zone_hours>00?):?(?P<zone_minutes>00)?(?!0))?"
    # A zone's name, as JavaScript, Java, Go and databases add it.
    r"(?:\)| *\(.*\)|\[.*\]| [a-z]+/[a-z_/]+| (?:utc|[a-z]{2,3}t)(?= 0000$| *$))?"
)
_NO_SECONDS = "(?P<second>)(?P<fraction>)"
# 8:05:30, also after a year and a colon; after a date, 8.05.30, 08-05-30 and 080530; 8h05; 8 PM.
_CLOCKS = [
    re.compile(rf"{_PREFIX}{clock}{_SUFFIX}")
    for clock in (
        rf"(?:t|(?<=0000):|(?<!0))(?P<hour>00?)[:时時](?P<minute>00?)"
        rf"(?:[:分](?P<second>00?){_FRACTION})?",
        rf"(?:(?<=0) |(?<=0,) |(?<=kl\.) |(?<=klo) |(?<=0000-00-00)[-_t])(?P<hour>00?)(?P<gap>[-.])"
        rf"(?P<minute>00)(?:(?P=gap)(?P<second>00){_FRACTION})?",
        rf"(?:(?<=^0{{8}})[t_ ]?|(?<=0000-00-00)[t ]|(?<=0/0000) )(?P<hour>00)(?P<minute>00)"
        rf"(?:(?P<second>00){_FRACTION})?",
        rf"(?<!0)(?P<hour>00?) ?h ?(?P<minute>00){_NO_SECONDS}",
        rf"(?<!0)(?P<hour>00?)(?P<minute>){_NO_SECONDS}(?= *[ap]\.?m\b)",
    )
]
_BARE_CLOCK = re.compile(r"\s*(0{0,2})\.?(00|^0$)(?:\.(00))?\s*")
# Exports wrap a cell in a tab or in ="..." to keep it text. In lower case, İ would be two letters.
_PADDING = str.maketrans("\t\n'=\"İ", "     i")
_FILLER = re.compile(
    r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|at|de|um|à|klo?)\b\.?|(?<=0)(?:st|nd|rd|th)\b"
)
_GAP, _NAME = r"[-/., 年月]+", r"(?P<name>[a-zäéûç]{3,10})"
_WEEKDAY = r"(?:[^\W\d]+[.,]+ *)?"  # in any language
_DATES = [
    re.compile(rf"[ ,]*{_WEEKDAY}{date}[-., 日]*")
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

    @cached_property
    def is_dated(self) -> Mask:
        """Which cells have a date in some order."""
        return np.any([np.isfinite(dates) for dates in self.dates.values()], axis=0)

    @property
    def dated(self) -> int:
        """The number of cells with a date."""
        return int(self.is_dated.sum())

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
    has_date, has_time = np.zeros((2, len(column.cells)), bool)
    dates = {"ymd": fixed}
    open_dates: list[tuple[Shape, re.Match[str]]] = []
    for shape in shapes(column.text):
        time, date = _parts(shape.text.translate(_PADDING).lower())
        has_date[shape.rows], has_time[shape.rows] = bool(date), bool(time)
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
    # A cell counts whole or not at all: what is left must not pass for a date or a time alone.
    no_date = np.all([np.isnan(midnights) for midnights in dates.values()], axis=0)
    broken = (has_date & no_date) | (has_time & np.isnan(clock))
    for part in (clock, *dates.values()):
        part[broken] = np.nan
    return Moments(dates, clock, offset)


def read_bare_clocks(column: Column) -> Moments:
    """Times of day written 0830, 8.30 or 8.30.00, if the column cannot be hours or minutes."""
    clock = np.full(len(column.cells), np.nan)
    is_proven = False
    for shape in shapes(column.text):
        if match := _BARE_CLOCK.fullmatch(shape.text):
            hour, minute, second = (shape.integer(match.span(part)) for part in (1, 2, 3))
            possible = (hour <= 24) & (minute < 60) & (second < 60)
            clock[shape.rows] = np.where(possible, hour * HOUR + minute * MINUTE + second, np.inf)
            is_proven |= bool(match[3] or (len(match[1]) == 2 and (hour < 10).any()))
        else:
            clock[shape.rows] = np.inf
    # Among many decimal hours or counts of minutes, some would end in 60 to 99.
    is_proven |= len(np.unique(clock[np.isfinite(clock)] % HOUR)) >= 12
    nothing = np.full_like(clock, np.nan)
    return Moments(
        {"ymd": nothing}, clock if is_proven and np.inf not in clock else nothing, nothing
    )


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
    half = HALVES.get(match["half"] or match["early"])
    if half == 12:
        hour[hour < 12] += 12
    elif half == 0:
        hour = np.where(hour > 12, np.nan, hour % 12)
    clock = hour * HOUR + minute * MINUTE + second
    if match["fraction"]:
        start, end = match.span("fraction")
        clock += shape.integer((start + 1, end)) / 10.0 ** (end - start - 1)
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
        named = [i for i, names in enumerate(MONTHS, 1) if f" {name}" in f" {names}"]
        month = np.full_like(day, named[0] if len(named) == 1 else 0)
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
