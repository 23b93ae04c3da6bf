"""Which columns of a table hold the arrival, the departure or the duration."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.stays import role_names
from vfec_cvx.files.read.stays.role_names import names_something_else, suggests
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.numeric import looks_numeric, read_numbers
from vfec_cvx.files.read.tables.table import Column, Table, quoted
from vfec_cvx.files.read.times.arrival_or_departure import read_end
from vfec_cvx.files.read.times.durations import looks_like_durations
from vfec_cvx.files.read.times.moments import read_bare_clocks, read_moments
from vfec_cvx.files.read.times.timespans import comes_first

Names: TypeAlias = str | Sequence[str] | None
Roles: TypeAlias = dict[str, list[Column]]  # two columns in a role are a date and a time
Choices: TypeAlias = dict[str, list[list[Column]]]  # the candidates for each role

ENDS = ("arrival", "departure")


def given_names(names: Names) -> list[str]:
    """The names in an option, which may be one name or a list."""
    if names is None:
        return []
    return [str(name) for name in names] if isinstance(names, list | tuple) else [str(names)]


def choose_columns(
    table: Table, given: dict[str, Names], needs_arrival: bool, unit: str | None
) -> Roles:
    """The columns that the user named, and for the other roles the one clear choice."""
    roles = {
        role: _named(table, role, names) for role, names in given.items() if given_names(names)
    }
    if "departure" in roles and "duration" in roles:
        raise ScenarioError("Give a departure or a duration, not both.")
    if "duration" in roles and ("arrival" in roles or not needs_arrival):
        return roles
    if "arrival" in roles and "departure" in roles:
        if roles["arrival"] == roles["departure"]:
            raise ScenarioError("The arrival and the departure are the same column. Name two.")
        return roles

    found = {role: _moment_choices(table, role) for role in ENDS}
    found["duration"] = _duration_choices(table)
    found |= {role: [columns] for role, columns in roles.items()}
    if unit is None and "duration" not in roles:
        found |= _judged_by_values(table, found, roles)
    if "duration" not in roles and found["departure"] and (found["arrival"] or roles):
        needed = ["arrival", "departure"]
    else:
        needed = ["arrival", "duration"] if needs_arrival or roles else ["duration"]
    if all(len(found[role]) == 1 for role in needed):
        chosen = {role: found[role][0] for role in needed}
        if _is_clear(chosen, roles, found["duration"]):
            return chosen
    if not (found["duration"] or (found["arrival"] and found["departure"])):
        # Where the names are clear and the cells are not, the reader can say what is wrong.
        named = {role: _by_name(table, role) for role in ENDS} | roles
        if all(len(columns) == 1 for columns in named.values()):
            return named
    choices = "".join(
        f"\n  {role}: {', '.join(repr(joined(columns)) for columns in options) or 'none found'}"
        for role, options in found.items()
    )
    raise ScenarioError(
        f"{table.label}: the columns are not clear. Name them with --arrival and --departure, or "
        f"with --duration{' and --arrival' if needs_arrival else ''}. Candidates:{choices}\n"
        f"  all columns: {quoted(table.columns)}"
    )


def joined(columns: list[Column]) -> str:
    """One column, or a date and a time, as an option spells it."""
    return " + ".join(column.name for column in columns)


def _named(table: Table, role: str, names: Names) -> list[Column]:
    parts = given_names(names)
    if len(parts) == 1 and not any(column.name == parts[0] for column in table.columns):
        parts = [part.strip() for part in parts[0].split("+")]
    if len(parts) > (1 if role == "duration" else 2):
        form = "one column" if role == "duration" else "one column, or a date and a time column"
        raise ScenarioError(f"{table.option(role)} takes {form}.")
    return [table.column(part) for part in parts]


def _by_name(table: Table, role: str) -> list[Column]:
    other = "departure" if role == "arrival" else "arrival"
    return [c for c in table.columns if suggests(c.name, role) and not suggests(c.name, other)]


def _moment_choices(table: Table, role: str) -> list[list[Column]]:
    named = _by_name(table, role)
    kinds = {column: _kind(column) for column in named}
    full, dates, clocks = ([c for c in named if kinds[c] == k] for k in ("full", "date", "clock"))
    if role == "arrival" and clocks and not dates:  # one date for both ends
        dates = [
            c for c in table.columns if role_names.names_the_date(c.name) and _kind(c) == "date"
        ]
    pairs = [[date, clock] for date in dates for clock in clocks]
    return (
        [*([column] for column in full), *pairs]
        or [[column] for column in clocks + dates]
        or [[column] for column in named if looks_numeric(column)]
    )


def _judged_by_values(table: Table, found: Choices, given: Roles) -> Choices:
    """Better choices, where the names lead to only one end, or to the mere hour of the day."""
    is_dated = any(_kind(c) in ("full", "date") for choice in found["departure"] for c in choice)
    sound = {
        role: [c for c in found[role] if not _is_no_moment(c, is_dated and role == "arrival")]
        for role in ENDS
    } | {role: found[role] for role in given}
    if all(sound.values()) or not (found["arrival"] or found["departure"]):
        return {}
    if any(_is_the_stay(column) for (column,) in found["duration"]):
        return {} if given else {"departure": []}
    named = {c: role for role, choices in sound.items() for choice in choices for c in choice}
    ends = _in_order([c for c in table.columns if c in named or _may_be_an_end(c)])
    if not ends or any(named.get(c, role) != role for role, c in zip(ENDS, ends, strict=True)):
        return {}
    table.notes.append(
        f"{table.label}: going by their values, {ends[0].name!r} was taken for the arrival and "
        f"{ends[1].name!r} for the departure. If that is wrong, set --arrival and --departure."
    )
    return {role: [[column]] for role, column in zip(ENDS, ends, strict=True)}


def _in_order(columns: list[Column]) -> list[Column]:
    """Two columns of dates with times, the earlier one first. Anything else gives none."""
    if [_kind(column) for column in columns] != ["full", "full"]:
        return []
    first, second = (read_end([column.sample()], None) for column in columns)
    if comes_first(first, second):
        return columns
    return columns[::-1] if comes_first(second, first) else []


def _is_no_moment(columns: list[Column], needs_date: bool) -> bool:
    """Whether these hold only a part of one, such as the hour or the day of the month."""
    if len(columns) > 1:
        return False
    sample = columns[0].sample()
    if kind := _kind(sample):
        return needs_date and kind == "clock"
    try:
        read_end([sample], None)
        values = read_numbers(sample, None)[0]
    except ScenarioError:
        return True
    return bool(np.isin(values[np.isfinite(values)], range(32)).all())


def _may_be_an_end(column: Column) -> bool:
    is_other = names_something_else(column.name) or role_names.names_bookkeeping(column.name)
    return not is_other and _kind(column) == "full"


def _kind(column: Column) -> str | None:
    sample = column.sample()
    moments = read_moments(sample)
    if not (moments.dated or moments.timed):
        moments = read_bare_clocks(sample)
    enough = sum(not headers.is_missing(cell) for cell in sample.text) / 2
    if moments.dated and moments.dated >= enough:
        return "full" if (moments.clock > 0).any() else "date"
    return "clock" if moments.timed and moments.timed >= enough else None


def _duration_choices(table: Table) -> list[list[Column]]:
    def fits(column: Column) -> bool:
        if suggests(column.name, "duration") or role_names.has_time_unit(column.name):
            return looks_numeric(column) or looks_like_durations(column) or not _kind(column)
        return not role_names.names_a_moment(column.name) and looks_like_durations(column)

    columns = table.columns if len(table.columns) == 1 else filter(fits, table.columns)
    return [[column] for column in columns]


def _is_clear(chosen: Roles, given: Roles, durations: list[list[Column]]) -> bool:
    """Whether the only candidates can be taken unasked. Charging may end before the stay does."""
    if "duration" in chosen:
        return "duration" in given or _is_the_stay(chosen["duration"][0])
    is_doubtful = "departure" not in given and names_something_else(chosen["departure"][0].name)
    return not (is_doubtful and any(_is_the_stay(column) for (column,) in durations))


def _is_the_stay(column: Column) -> bool:
    if names_something_else(column.name):
        return False
    return (
        len(column.table.columns) == 1
        or role_names.names_a_role(column.name)
        or "park" in column.name.lower()
    )
