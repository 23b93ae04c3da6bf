"""A column of dates and times of day, read in every date order that it allows.

Left to itself, pandas takes a column's format from its first cell, or guesses cell by cell. So it
is given each date and each clock apart, with strict formats.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from operator import itemgetter
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.read import units
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.numeric import looks_numeric, read_numbers
from vfec_cvx.files.read.tables.table import Column
from vfec_cvx.files.read.text import plain_text
from vfec_cvx.files.read.times.durations import DAY, HOUR, MINUTE

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# The formats of a date's words: those that have one reading, and those of each order.
CLEAR_FORMATS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
FORMATS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}
UNIX_TIMES = (1e9, 2e9)  # in seconds, the years 2001 to 2033
LAST_MOMENT = 9e9  # pandas' zones end soon after, and as long before 1970

_BETWEEN_WORDS = re.compile(
    r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*(?=.*\d)|\bat\b|(?<=\d)(t|st|nd|rd|th)\b|"
    r"(?<=sep)t\b|[\W年月日]"
    r"|(?<=^\d{4})(?=\d{4}(?!\d))|(?<=^\d{6})(?=\d\d(?!\d))"
    r"|(?<=\d)(?=[a-z]{3}\d)|(?<=\d[a-z]{3})(?=\d)"
)
# Other layouts, and how each becomes a date followed by its time. A column's first cell decides.
_LAYOUTS = {
    r"^((?:19|20)\d{6})[T ]?(\d\d)(\d\d)$": r"\1 \2:\3",
    r"^((?:19|20)\d{6})[T ]?(\d\d)(\d\d)(\d\d)(Z?)$": r"\1 \2:\3:\4\5",
    r"^([^:]*\d) (\d\d?:[\d:]+(?: [A-Z]+)?) (\d{4})$": r"\1 \3 \2",  # Mon Mar 04 08:05:00 2024
    r"^(\d\d?:[\d:]+(?: ?[APap][Mm])?),? (\d+[-./]\w+[-./]\d+)$": r"\2 \1",  # the time first
    r"^([^:]*\D\d{4}):(?=\d\d:)": r"\1 ",  # 04Mar2024:08:05:00
}
_WITHOUT_COLON = re.compile(r"(?:(?<=\d )|^(?=\d+h))(\d\d?)[.h](\d\d)(?:\.(\d\d))?$")  # 08h30, 8.30
_SUFFIX = re.compile(
    r"(?:(?P<half>[AP])\.? ?M\b\.?|UHR|HRS)? *(?P<name>Z|UTC|[A-Z]{1,4}T)? *"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: *\(.*\)|\[.*\]| [A-Z]+)?)?"
)
_HALVES = {"A": 0, "P": 12, None: -1}  # the hours to add on a clock of 12, or none on one of 24


@dataclass(frozen=True)
class Moments:
    """The parts of each cell in seconds, NaN where unreadable."""

    column: Column
    days: dict[str, Array]  # midnight since 1970, in each date order; 0 for a cell without a date
    dated: Mask
    clock: Array  # since midnight
    offset: Array  # east of UTC, NaN for a cell without one
    zone_names: set[str] = field(default_factory=set)  # such as CST, whose offset is not known


def read_moments(columns: list[Column], unit: str | None, zone: ZoneInfo | None) -> Moments:
    """Read one column of moments, or a date column and a time column."""
    if len(columns) == 1:
        is_numeric = looks_numeric(columns[0]) and not _layout(columns[0])
        moments = _read(columns[0], unit, zone, is_numeric)
        _fill_midnights(moments)
    else:
        both = (_read(x, unit, zone, bool(unit) and looks_numeric(x)) for x in columns)
        date, time = sorted(both, key=lambda part: (part.clock > 0).sum())
        if (date.clock > 0).any() or not date.dated.any():
            raise ScenarioError(
                f"{columns[0]} and {columns[1].name!r} are not a date and a time of day. "
                "Name one column like 2024-03-14 and one like 08:30, or one that has both."
            )
        days = {order: np.where(date.dated, x, np.nan) for order, x in date.days.items()}
        moments = replace(time, column=date.column, days=days, dated=np.ones_like(date.dated))
    if np.isnan(moments.clock).all():
        raise ScenarioError(
            f"{columns[-1].cell(0)}, and no cell has a time that can be read. Write it like "
            "2024-03-14 08:30. If another column has the time, name both, as in "
            f"'{columns[0].name} + TIME COLUMN'."
        )
    if any({"utc", "gmt"} & set(headers.words(x.name)[-1:]) for x in columns):
        moments.offset[np.isnan(moments.offset)] = 0
    return moments


def read_text(column: Column, zone: ZoneInfo | None = None) -> Moments:
    """Read dates, times of day, or both, from text."""
    # Cut at its first colon, "14.03.2024 08:30:15" gives a head and a tail that many cells share.
    cells = [x if ":" in x else _with_colon(x) for x in _in_usual_layout(column)]
    head, heads = _distinct(_beside_colon(cells, 0))
    tail, tails = _distinct(_beside_colon(cells, 2))
    days, dated, hours = _read_heads(heads)
    seconds, suffix, suffixes = _read_tails(tails)
    hours, suffix = hours[head], suffix[tail]
    half = np.array([_HALVES[x["half"]] if x else np.nan for x in suffixes])[suffix]
    clock = np.where(half < 0, hours, hours % 12 + half) * HOUR + seconds[tail]
    return Moments(
        column,
        days={order: midnights[head] for order, midnights in days.items()},
        dated=dated[head],
        clock=np.where(clock <= DAY, clock, np.nan),
        offset=np.array([_offset(x, zone) if x else np.nan for x in suffixes])[suffix],
        zone_names={x["name"] for x in suffixes if x and x["name"] and np.isnan(_offset(x, zone))},
    )


def require_order(order: str | None) -> None:
    """Refuse a date order that is not known."""
    if order not in (None, *ORDERS):
        raise ScenarioError(unknown("date order", order, ORDERS))


def fitting_orders(
    ends: list[Moments], order: str | None, measure: Callable[[str], Array]
) -> list[str]:
    """The date orders that fit the cells. If there are several, `measure` must agree on them."""
    column = ends[-1].column
    if len(names := {name for end in ends for name in end.zone_names}) > 1:
        raise ScenarioError(
            f"{column}: the times are marked {' and '.join(sorted(names))}, and such names differ "
            "by country. Write offsets like +01:00 or, for stay records, set --timezone."
        )
    days = {name: np.concatenate([end.days[name][end.dated] for end in ends]) for name in ORDERS}
    if all(np.array_equal(x, days["ymd"], equal_nan=True) for x in days.values()):
        return list(ORDERS)
    first, *rivals = [order] if order else _likely_orders(days)
    for rival in rivals:
        if not (same := np.isclose(measure(first), measure(rival), rtol=0, equal_nan=True)).all():
            raise ScenarioError(
                f"{column.cell(same.argmin())}. The dates may be {ORDERS[first]} or "
                f"{ORDERS[rival]}. Set --date-order (date_order in Python or a scenario) to "
                f"{first} or {rival}."
            )
    return [first, *rivals]


def offset_in(zone: ZoneInfo, seconds: Array, *, is_utc: bool) -> Array:
    """The zone's offset at these times. A local time that its clocks skip or repeat has NaN."""
    known = np.where(np.abs(seconds) < LAST_MOMENT, seconds, np.nan)
    times = pd.DatetimeIndex(np.floor(known).astype("datetime64[s]"))
    times = times.tz_localize("UTC" if is_utc else zone, ambiguous="NaT", nonexistent="NaT")
    return _seconds(times.tz_convert(zone).tz_localize(None)) - _seconds(times.tz_convert(None))


def _likely_orders(days: dict[str, Array]) -> list[str]:
    """The orders that read the most dates. A few slips do not rule one out."""
    dated = np.isfinite(np.fmax.reduce(list(days.values())))
    failed = {order: np.isnan(x[dated]).sum() for order, x in days.items()}
    fitting = [order for order in days if failed[order] <= 10 * min(failed.values())]
    fitting = [order for order in fitting if failed[order] < dated.sum()]
    # 14/03/24 can nearly always be read year first. That is a rival only if it spans less time.
    span = {order: np.nanmax(days[order]) - np.nanmin(days[order]) for order in fitting}
    shortest = min(span, key=span.__getitem__)
    return [order for order in fitting if order != "ymd" or order == shortest]


def _read(column: Column, unit: str | None, zone: ZoneInfo | None, is_numeric: bool) -> Moments:
    offset = np.full(len(column.cells), np.nan)
    if column.cells.dtype.kind == "M":
        times = pd.DatetimeIndex(column.cells)
        wall = _seconds(times.tz_localize(None))
        offset = wall - _seconds(times.tz_convert(None)) if times.tz else offset
    elif not is_numeric:
        return read_text(column, zone)
    elif (unit or units.is_unit(column.unit or "")) and (ratio := column.factor(unit, "s")):
        # A spreadsheet's serial date is good to the second, however many digits it has.
        wall = units.scaled(read_numbers(column, None)[0], ratio).round(0 if ratio == DAY else 3)
    else:
        wall, offset = _unix_times(column), np.zeros_like(offset)
    wall[np.isinf(wall)] = np.nan
    days = dict.fromkeys(ORDERS, wall - wall % DAY)
    return Moments(column, days, np.isfinite(wall), wall % DAY, offset)


def _fill_midnights(moments: Moments) -> None:
    """Some programs write midnight as the date alone. Then they never write it as 00:00."""
    column, clock = moments.column, moments.clock
    rows = np.flatnonzero(moments.dated & np.isnan(clock))
    rows = rows[np.array([":" not in cell for cell in column.take(rows).text], bool)]
    if rows.size and (clock > 0).any() and not (clock == 0).any():
        clock[rows] = 0
        column.table.notes.append(f"{column.cell(rows[0])}. A date alone was taken for midnight.")


def _unix_times(column: Column) -> Array:
    values = read_numbers(column, None)[0]
    typical = pd.Series(values[values > 0]).median()  # 0 may mean no time
    for scale in (1, 1e3, 1e6, 1e9):
        if UNIX_TIMES[0] <= typical / scale < UNIX_TIMES[1]:
            return values / scale
    option = "--time-unit" if column.table.section == "users" else column.table.option("unit")
    raise ScenarioError(
        f"{column.cell(np.isfinite(values).argmax())}, a number and no date. Set {option} to what "
        "it counts: s, min, h, or day for a spreadsheet's dates. Write a time of day like 08:30."
    )


def _read_heads(heads: list[str]) -> tuple[dict[str, Array], Mask, Array]:
    """For text such as "14.03.2024 08": the date in each order, if it has one, and the hour."""
    texts = [re.sub(r"\d\d?$", "", head) for head in heads]
    hours = [head.removeprefix(text) or "nan" for head, text in zip(heads, texts, strict=True)]
    date, dates = _distinct(texts)
    words = [" ".join(_BETWEEN_WORDS.sub(" ", plain_text(x)).split()) for x in dates]
    if all("1899" in x.split() for x in words if re.search(r"\d", x)):  # Access's times alone
        words = ["" if "1899" in x else x for x in words]
    clear = np.where(list(map(bool, words)), _parse(words, *CLEAR_FORMATS), 0)
    days = {order: np.fmax(clear, _parse(words, *FORMATS[order]))[date] for order in ORDERS}
    dated = np.array([re.search(r"\d", x) for x in words], bool)
    return days, dated[date], np.array(hours, float)


def _read_tails(tails: list[str]) -> tuple[Array, Index, list[re.Match[str] | None]]:
    """For text such as "30:15 PM": the seconds past the hour, and which of the suffixes follows."""
    suffix, suffixes = _distinct(tail.lstrip("0123456789:.,") for tail in tails)
    minutes = [tail.removesuffix(suffixes[i]) for tail, i in zip(tails, suffix, strict=True)]
    seconds = _parse([f"1970-01-01 00:{x.replace(',', '.')}" for x in minutes], "ISO8601")
    return (
        seconds,
        suffix,
        [_SUFFIX.fullmatch(plain_text(x).upper().strip(" '\"")) for x in suffixes],
    )


def _offset(suffix: re.Match[str], zone: ZoneInfo | None) -> float:
    """Seconds east of UTC. A name such as CST has a meaning only within a given zone."""
    if suffix["sign"]:
        size = int(suffix["hours"]) * HOUR + int(suffix["minutes"] or 0) * MINUTE
        return -size if suffix["sign"] == "-" else size
    if suffix["name"] in ("Z", "UTC", "GMT"):
        return 0
    if not (suffix["name"] and zone):
        return np.nan
    for month in (1, 7):  # in winter or in summer
        moment = pd.Timestamp.now(zone).replace(month=month, day=15)
        if moment.tzname() == suffix["name"]:
            return moment.utcoffset().total_seconds()
    raise ScenarioError(
        f"Some times are marked {suffix['name']}, unlike those of {zone}. Give their timezone."
    )


def _layout(column: Column) -> str | None:
    first = "".join(column.sample.text[:1])
    return next((layout for layout in _LAYOUTS if re.match(layout, first)), None)


def _in_usual_layout(column: Column) -> Iterable[str]:
    if not (layout := _layout(column)):
        return column.text
    return map(partial(re.compile(layout).sub, _LAYOUTS[layout]), column.text)


def _with_colon(cell: str) -> str:
    """A clock such as 08h30 or 8.30 in the usual form. A cell without one gets an empty clock."""
    if not (clock := _WITHOUT_COLON.search(cell)):
        return f"{cell} :"
    return cell[: clock.start()] + ":".join(filter(None, clock.groups()))


def _beside_colon(cells: list[str], side: int) -> Iterable[str]:
    """As `x.partition(":")[side]` for each, which would take most of the time of a large file."""
    return map(itemgetter(side), map(str.partition, cells, repeat(":")))


def _distinct(texts: Iterable[str]) -> tuple[Index, Any]:
    return pd.factorize(np.fromiter(texts, object))


def _parse(texts: list[str], *formats: str) -> Array:
    """Seconds since 1970, by whichever format fits a text."""
    readings = (pd.to_datetime(texts, format=x, errors="coerce", cache=False) for x in formats)
    return np.fmax.reduce(list(map(_seconds, readings)))


def _seconds(times: pd.DatetimeIndex) -> Array:
    return (times.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
