"""From a table of parking records to the stays that can be used, and an account of the rest."""

import re
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import Array, Mask, is_list
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.stays.spans import local_clock, stay_seconds
from vfec_cvx.files.read.stays.stay_columns import choose_columns, joined, role_of
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.opening import read_table
from vfec_cvx.files.read.tables.row_filter import label_key, tidy_label
from vfec_cvx.files.read.tables.table import Column, Table
from vfec_cvx.files.read.times.durations import DAY, read_durations
from vfec_cvx.files.read.times.moments import read_moments, require_order

LONGEST_STAY = 366 * DAY  # beyond it lie placeholders such as 9999-12-31
MAX_GROUPS = 100
MOST_STATES = 8  # a column with more values is no flag
_OCCUPANCY = re.compile(
    r"(is|vehicle|car|bay)?(not|un)?(occupied|present|vacant|empty|available|inuse)|belegt|占用"
)
_WORD_AMONG_NUMBERS = re.compile(r"\d\D{0,9}[^\W\d]{2}\D{0,9}\d|^[^\W\d]{3,}\W+\d+\W+\d")


@dataclass(frozen=True)
class StayRecords:
    """The usable stays, and how they were read."""

    table: Table
    seconds: Array
    arrival_clock: Array  # seconds since midnight, if asked for
    groups: dict[str, Mask]  # which stays belong to each group, if asked for
    columns: dict[str, str]
    date_order: str | None


def read_stays(
    source: Any,
    names: dict[str, Any],
    *,
    unit: str | None,
    date_order: str | None,
    timezone: str | None,
    with_clock: bool,
    **file_options: Any,
) -> StayRecords:
    """Read the records. `names` has the user's column, or None, for each role and the group."""
    require_order(date_order)
    try:
        zone = None if timezone is None else ZoneInfo(timezone)
    except (KeyError, ValueError, TypeError, OSError):
        raise ScenarioError(f"Unknown timezone {timezone!r}. Name one like Europe/Oslo.") from None
    given = {
        role: " + ".join(map(str, name)) if is_list(name) else str(name)
        for role, name in names.items()
        if name not in (None, [])
    }

    def is_likely(name: str) -> bool:
        return not given.keys() >= {"arrival", "departure"} and role_of(name) is not None

    table = read_table(source, "fleet", ["date", *given.values()], is_likely, **file_options)
    roles = choose_columns(table, given, with_clock)
    values = [column for columns in roles.values() for column in columns]
    _refuse_empty_bays(table, values)

    half_zoned, clock, order = np.zeros_like(table.usable), np.zeros(len(table.usable)), None
    if "duration" in roles:
        seconds = read_durations(roles["duration"][0], unit)
        if with_clock:
            clock = local_clock(read_moments(roles["arrival"], None, zone), date_order, zone)
    else:
        # One date column for both ends cannot show a departure on the next day.
        roles["departure"] = [x for x in roles["departure"] if x not in roles["arrival"]]
        if not roles["departure"]:
            raise ScenarioError("The arrival and the departure are the same column. Name two.")
        arrival, departure = (read_moments(x, unit, zone) for x in roles.values())
        seconds, order = stay_seconds(arrival, departure, date_order, zone)
        if zone is None:
            half_zoned = np.isnan(arrival.offset) != np.isnan(departure.offset)
        if with_clock:
            clock = local_clock(arrival, date_order, zone)
    # To the millisecond, so that 0.666666667 h is 40 minutes and no more.
    seconds = np.clip(seconds, -1, 2 * LONGEST_STAY).round(3)

    _skip_unread(table, values, np.isnan(seconds + clock))
    table.skip(half_zoned, "UTC offset at one end only", values, f"Set {table.option('timezone')}.")
    groups = {}
    if "group" in given:
        roles["group"] = [table.column(given["group"])]
        groups = _read_groups(*roles["group"])
    table.skip(seconds == 0, "zero stay", values)
    advice = "Check for swapped columns, or for day and month swapped in some rows, which would "
    table.skip(seconds < 0, "negative stay", values, f"{advice}also make other stays too long.")
    table.skip(seconds > LONGEST_STAY, "longer than a year", values)
    if "duration" in roles:  # moments have no sum
        table.refuse_totals(values, None)
    table.finish()
    used = table.usable
    return StayRecords(
        table,
        seconds=seconds[used],
        arrival_clock=clock[used],
        groups={label: rows[used] for label, rows in groups.items() if rows[used].any()},
        columns={role: joined(columns) for role, columns in roles.items()},
        date_order=order,
    )


def _refuse_empty_bays(table: Table, values: list[Column]) -> None:
    """A bay's sensor logs the time between two vehicles too. Such a row is no stay."""
    for column in table.columns:
        if (
            column in values
            or column.name in table.filtered
            or len(set(column.sample.text)) > MOST_STATES
        ):
            continue
        states = [x for x in column.take(~column.cells.duplicated().to_numpy()).text if x.strip()]
        if len(states) > 1 and any(
            _OCCUPANCY.fullmatch(headers.key(x)) for x in (column.name, *states)
        ):
            raise ScenarioError(
                f"{column} holds {states[:MOST_STATES]}, so some rows may be times when a bay was "
                f"empty. Say which are stays: set {table.option('where')} to '{column.name}=VALUE'."
            )


def _skip_unread(table: Table, columns: list[Column], unread: Mask) -> None:
    """Skip gaps and slips. A spelling such as "14. Mai" is refused, lest whole months be lost."""
    table.skip(np.any([x.missing(unread) for x in columns], axis=0), "missing value", columns)
    rows = np.flatnonzero(unread & table.usable)
    spelt = [
        (row, cells)
        for row, *cells in zip(rows, *(column.take(rows).text for column in columns), strict=True)
        if all(re.search(r"\d", x) for x in cells) and any(map(_WORD_AMONG_NUMBERS.search, cells))
    ]
    if len(spelt) > 1:
        row, cells = spelt[0]
        raise ScenarioError(
            f"{table.label}, {table.place(row)} holds {cells}, and {len(spelt):,} such rows cannot "
            "be read. Write dates like 2024-03-14 08:30, and durations like 1:30:00."
        )
    table.skip(unread, "unreadable value", columns)


def _read_groups(column: Column) -> dict[str, Mask]:
    """The rows of each group, in alphabetical order, under the commonest spelling of its label."""
    codes, cells = pd.factorize(column.labels())
    spellings: dict[str, list[int]] = {}
    for code in np.argsort(-np.bincount(codes), kind="stable"):
        if not headers.is_missing(cells[code]):
            spellings.setdefault(label_key(cells[code]), []).append(code)
    if len(spellings) > MAX_GROUPS:
        raise ScenarioError(
            f"{column} has {len(spellings):,} different labels, past the limit of {MAX_GROUPS} "
            f"groups. Set {column.table.option('group')} to a column of kinds, such as car or bus."
        )
    column.table.skip(column.missing(column.table.usable), "no group", [column])
    return {tidy_label(cells[x[0]]): np.isin(codes, x) for _, x in sorted(spellings.items())}
