"""From a table of parking records to the stays that can be used, and an account of the rest."""

from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.read.stays import row_filter, stay_warnings
from vfec_cvx.files.read.stays.empty_bays import about_empty_bays
from vfec_cvx.files.read.stays.groups import read_groups
from vfec_cvx.files.read.stays.role_names import names_a_role
from vfec_cvx.files.read.stays.stay_columns import Names, Roles, choose_columns, given_names, joined
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.table import Column, Table, read_table
from vfec_cvx.files.read.times.arrival_or_departure import End, join_hint, read_end
from vfec_cvx.files.read.times.durations import DAY, read_durations
from vfec_cvx.files.read.times.moments import ORDERS
from vfec_cvx.files.read.times.timespans import local_clock, settle_order

LONGEST_STAY = 366 * DAY  # beyond it lie placeholders such as 9999-12-31
ADVICE = {
    "too many cells": "A cell may hold an unquoted delimiter.",
    "UTC offset at one end only": "Give the other end's zone with the option timezone.",
    "negative stay": "Check for swapped columns, or for day and month swapped in some rows, "
    "which would also make other stays too long.",
}


@dataclass(frozen=True)
class StayRecords:
    """The usable stays, and how they were read."""

    seconds: Array
    arrival_clock: Array | None  # seconds since midnight, if asked for
    rows: int
    skipped: dict[str, int]
    columns: dict[str, str]
    date_order: str | None
    notes: list[str]
    groups: dict[str, Mask]  # which stays belong to each group, if asked for


def read_stays(
    source: Any,
    names: dict[str, Names],
    *,
    group: str | None,
    where: Any,
    unit: str | None,
    date_order: str | None,
    timezone: str | None,
    with_clock: bool,
    **file_options: str | None,
) -> StayRecords:
    """Read the records. `names` has the user's column, or None, for each role."""
    if date_order is not None and str(date_order) not in ORDERS:
        raise ScenarioError(unknown("date order", date_order, ORDERS))
    zone, conditions = _zone(timezone), row_filter.conditions(where)
    asked = [
        part
        for given in (*names.values(), group, [rule.column for rule in conditions])
        for name in given_names(given)
        for part in (name, *name.split("+"))
    ]
    keys = {headers.key(name) for name in asked}

    def wanted(name: str) -> bool:
        return names_a_role(name) or bool(keys & headers.keys(name))

    table = read_table(source, "fleet", wanted, **file_options)
    rows = len(table)
    filtered = row_filter.keep_rows(table, conditions)
    labels = None if group is None else table.column(group)
    table.columns = [column for column in table.columns if column is not labels] or table.columns
    roles = choose_columns(table, names, with_clock, unit)
    table.notes += about_empty_bays(table, roles, filtered)
    faults: dict[str, Mask] = {}
    order_used = clock = None
    if "duration" in roles:
        seconds = read_durations(roles["duration"][0], unit)
        roles["duration"][0].note_bare_total(seconds)
        if with_clock:
            arrival = read_end(roles["arrival"], None)
        else:
            roles.pop("arrival", None)
    else:
        arrival, departure = _read_ends(table, roles, unit)
        spans, order_used = settle_order(arrival, departure, date_order, zone)
        seconds, faults = spans.seconds, {"UTC offset at one end only": spans.half_zoned}
        table.notes += stay_warnings.about_spans(arrival, departure, spans, zone is not None)
    if with_clock:
        clock = local_clock(arrival, date_order, zone)
        seconds = np.where(np.isnan(clock), np.nan, seconds)
        table.notes += stay_warnings.about_clock(arrival, clock, zone is not None)

    # To the millisecond, so that 0.666666667 h is 40 minutes and no more.
    seconds = np.clip(seconds, -1, 2 * LONGEST_STAY).round(3)
    groups: dict[str, Mask] = {}
    if labels is not None:
        roles["group"] = [labels]
        groups, faults["no group"] = read_groups(labels)
    used, skipped = _sort_out(table, [c for role in roles.values() for c in role], seconds, faults)
    return StayRecords(
        seconds[used],
        None if clock is None else clock[used],
        rows,
        ({"filtered out": rows - len(table)} if rows > len(table) else {}) | skipped,
        {role: joined(columns) for role, columns in roles.items()},
        order_used,
        table.notes,
        {label: rows[used] for label, rows in groups.items() if rows[used].any()},
    )


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        raise ScenarioError(f"Unknown timezone {name!r}. Name one like Europe/Oslo.") from None


def _read_ends(table: Table, roles: Roles, unit: str | None) -> tuple[End, End]:
    # One date column for both ends cannot show a departure on the next day.
    roles["departure"] = [c for c in roles["departure"] if c not in roles["arrival"]] or roles[
        "departure"
    ]
    arrival, departure = read_end(roles["arrival"], unit), read_end(roles["departure"], unit)
    if departure.has_dates and not arrival.has_dates:
        raise ScenarioError(
            f"{arrival.columns[0]} has no dates, though the departures do. "
            f"Name its date column too, as in 'DATE COLUMN + {arrival.columns[0].name}'."
        )
    midnight = [e.columns[0] for e in (arrival, departure) if not (e.moments.clock > 0).any()]
    if len(midnight) == 2:
        raise ScenarioError(f"{midnight[0]} has no time but midnight. {join_hint(midnight[0])}")
    if midnight and len(table) > 1:
        table.notes.append(f"{midnight[0]} has no time but midnight. {join_hint(midnight[0])}")
    return arrival, departure


def _sort_out(
    table: Table, columns: list[Column], seconds: Array, faults: dict[str, Mask]
) -> tuple[Mask, dict[str, int]]:
    """The usable rows, and the number of the others by the first reason that applies."""
    unread = np.flatnonzero(np.isnan(seconds))
    missing = np.zeros(len(table), bool)
    for column in columns:
        missing[unread] |= np.fromiter(map(headers.is_missing, column.take(unread).text), bool)
    reasons = {
        "too many cells": table.overlong,
        "missing value": missing,
        "unreadable value": np.isnan(seconds),
        **faults,
        "zero stay": seconds == 0,
        "negative stay": seconds < 0,
        "longer than a year": seconds > LONGEST_STAY,
    }
    used = np.ones(len(table), bool)
    skipped, lines = {}, ""
    for reason, rows in reasons.items():
        if (rows := rows & used).any():
            used &= ~rows
            skipped[reason], first = int(rows.sum()), int(rows.argmax())
            cells = ", ".join(repr(column.take([first]).text[0][:80]) for column in columns)
            line = f"{reason}: {skipped[reason]:,}, first in {table.place(first)} ({cells})."
            lines += f"\n  {line} {ADVICE.get(reason, '')}".rstrip()
    if not used.any():
        raise ScenarioError(f"{table.label}: no row gives a stay. Check the columns.{lines}")
    if skipped:
        count = sum(skipped.values())
        table.notes.append(f"{table.label}: skipped {count:,} of {len(table):,} rows.{lines}")
    return used, skipped
