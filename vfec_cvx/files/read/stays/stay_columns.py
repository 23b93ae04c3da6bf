"""Which columns of a table hold the arrival, the departure or the duration."""

import re
from itertools import product
from typing import TypeAlias

import numpy as np

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.table import Column, Table, quoted
from vfec_cvx.files.read.times.moments import read_text

Roles: TypeAlias = dict[str, list[Column]]  # two columns in a role are a date and a time

ROLES = ("arrival", "departure", "duration")
_ENDS = {
    "arrival": "arriv(al|ed?)|arr|start(ed)?|begin|entry|enter(ed)?|entrance|from"
    "|(check|plug|time|date)?in|connect(ed|ion)?",
    "departure": "depart(ure|ed)?|dep|end(ed)?|stop(ped)?|finish(ed)?|exit(ed)?|leave|left|to"
    "|until|(check|plug|time|date)?out|disconnect(ed|ion)?|unplug(ged)?",
}
_DURATION = r"(total)?(duration|stay|dwell)\w*"
_PARKED = "(time)?(parked|parking)(time)?|(total)?(hours|minutes|mins|seconds|secs)(parked)?"
_NOT_THE_STAY = r"(re)?charg\w*|idle|vio\w*|over\w*|max\w*|limit|allowed|paid|wait\w*"


def role_of(name: str) -> str | None:
    """The role that a header suggests."""
    stem = headers.split_unit(name)[0]
    ends = [
        role
        for role, words in _ENDS.items()
        if _has_word(stem, f"(parking|session)?({words})(date)?(time)?(stamp)?")
    ]
    if _has_word(stem, _DURATION) or (not ends and re.fullmatch(_PARKED, headers.key(stem))):
        return None if headers.is_id(name) else "duration"
    return ends[0] if len(ends) == 1 else None


def choose_columns(table: Table, given: dict[str, str], needs_arrival: bool) -> Roles:
    """The columns that the user named, and for the other roles the one clear choice."""
    if "departure" in given and "duration" in given:
        raise ScenarioError("Give a departure or a duration, not both.")
    named = {role: [x for x in table.columns if role_of(x.name) == role] for role in ROLES}
    durations = [
        [column]
        for column in (table.columns if len(table.columns) == 1 else named["duration"])
        if not _has_word(column.name, _NOT_THE_STAY)
        and re.search(r"\d", "".join(column.sample.text))
    ]
    # Plain numbers come last: "start SoC" is no moment, and "start hour" only a part of one.
    arrivals = _times(named["arrival"], table.matches("date")) or [[x] for x in named["arrival"]]
    departures = _times(named["departure"], [])
    if not durations:
        departures = departures or [[x] for x in named["departure"]]
    found = {"arrival": arrivals, "departure": departures, "duration": durations}
    found |= {role: [table.date_and_time(given[role])] for role in _ENDS if role in given}
    if "duration" in given:
        found["duration"] = [[table.column(given["duration"])]]

    if "departure" in given or ("duration" not in given and found["arrival"] and departures):
        needed = ["arrival", "departure"]
        # Charging may end before the stay does.
        is_clear = "departure" in given or not (
            durations and _has_word(joined(departures[0]), _NOT_THE_STAY)
        )
    else:
        needed, is_clear = ["arrival", "duration"] if needs_arrival else ["duration"], True
    if is_clear and all(len(found[role]) == 1 for role in needed):
        return {role: found[role][0] for role in needed}
    choices = "".join(
        f"\n  {role}: {list(map(joined, found[role])) or 'none found'}" for role in ROLES
    )
    raise ScenarioError(
        f"{table.label}: the columns are not clear. Name them with --arrival and --departure, or "
        f"with --duration.{table.encoding_hint} Candidates:{choices}\n"
        f"  all columns: {quoted(table.columns)}"
    )


def joined(columns: list[Column]) -> str:
    """One column, or a date and a time, as an option spells it."""
    return " + ".join(column.name for column in columns)


def _times(named: list[Column], shared_dates: list[Column]) -> list[list[Column]]:
    """Among the columns of one end, whole moments and pairs of date and time, or else clocks."""
    kinds = {column: _kind(column) for column in named + shared_dates}
    whole, dates, clocks = ([x for x in named if kinds[x] == k] for k in ("whole", "date", "clock"))
    dates = dates or [x for x in shared_dates if kinds[x] == "date"]
    return [[x] for x in whole] + list(map(list, product(dates, clocks))) or [[x] for x in clocks]


def _kind(column: Column) -> str | None:
    moments = read_text(column.sample)
    if (timed := moments.clock > 0).any():
        return "whole" if moments.dated[timed].any() else "clock"
    has_dates = np.isfinite(list(moments.days.values()))[:, moments.dated].any()
    return "date" if has_dates or "date" in column.name.lower() else None


def _has_word(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in headers.words(name))
