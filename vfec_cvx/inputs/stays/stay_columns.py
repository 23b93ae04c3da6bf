"""Which columns of a table hold the arrival, the departure or the duration."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from vfec_cvx.errors import ScenarioError
from vfec_cvx.inputs import units
from vfec_cvx.inputs.tables import headers
from vfec_cvx.inputs.tables.numeric import looks_numeric
from vfec_cvx.inputs.tables.table import Column, Table, quoted
from vfec_cvx.inputs.times.durations import looks_like_durations
from vfec_cvx.inputs.times.moments import read_bare_clocks, read_moments

Names: TypeAlias = str | Sequence[str] | None
Roles: TypeAlias = dict[str, list[Column]]  # two columns in a role are a date and a time

_TAIL = "(date|time|datetime|timestamp|s?zeit(punkt)?|s?datum|tijd|tid|时间)?"
ROLE_WORDS = {
    "arrival": re.compile(
        "(arriv(al|ed?)|arr|start(ed)?|begin|entry|enter(ed)?|entrance|(check|plug|time|date)?in"
        "|connect(ed|ion)?|from|ankunft|einfahrt|beginn|von|arrivée|entrée|d[ée]but|entrada"
        f"|llegada|in[ií]cio|arrivo|ingresso|inizio|aankomst|ankomst|入场|进场|驶入|开始){_TAIL}"
    ),
    "departure": re.compile(
        "(depart(ure|ed)?|dep|end(ed|e)?|stop(ped)?|finish(ed)?|exit(ed)?|leave|left|unplug(ged)?"
        "|(check|plug|time|date)?out|disconnect(ed|ion)?|to|until|abfahrt|ausfahrt|bis|départ"
        f"|sortie|fin|salida|sa[ií]da|partenza|uscita|vertrek|slutt?|出场|离场|驶出|结束){_TAIL}"
    ),
    "duration": re.compile(
        r"(total|parking|park)?(durations?|stays?|dwell|dauer|durée|duraci[oó]n|durata)\w*|停车时长"
    ),
}
_DATE_NAMES = ("date", "datum", "fecha", "dato", "日期")
_NOT_THE_STAY = re.compile(r"charg\w*|idle|vio\w*|over\w*|max\w*|limit|allowed|paid|wait\w*")


def names_a_role(name: str) -> bool:
    """Whether a header suggests an arrival, a departure or a duration."""
    is_parking_time = "park" in name.lower() and _has_time_unit(name)
    return is_parking_time or units.is_unit(name) or any(_suggests(name, r) for r in ROLE_WORDS)


def given_names(names: Names) -> list[str]:
    """The names in an option, which may be one name or a list."""
    if names is None:
        return []
    return [str(name) for name in names] if isinstance(names, list | tuple) else [str(names)]


def choose_columns(table: Table, given: dict[str, Names], needs_arrival: bool) -> Roles:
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

    found = {role: _moment_choices(table, role) for role in ("arrival", "departure")}
    found["duration"] = _duration_choices(table)
    found |= {role: [columns] for role, columns in roles.items()}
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
        named = {role: _by_name(table, role) for role in ("arrival", "departure")} | roles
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


def _suggests(name: str, role: str) -> bool:
    words = headers.words(re.sub(r"(?i)\bin (?=(sec|min|hour|day))", "", name.replace("_", " ")))
    return any(ROLE_WORDS[role].fullmatch(word) for word in words)


def _by_name(table: Table, role: str) -> list[Column]:
    other = "departure" if role == "arrival" else "arrival"
    return [c for c in table.columns if _suggests(c.name, role) and not _suggests(c.name, other)]


def _moment_choices(table: Table, role: str) -> list[list[Column]]:
    named = _by_name(table, role)
    kinds = {column: _kind(column) for column in named}
    full, dates, clocks = ([c for c in named if kinds[c] == k] for k in ("full", "date", "clock"))
    if role == "arrival" and clocks and not dates:  # one date for both ends
        dates = [
            c for c in table.columns if headers.key(c.stem) in _DATE_NAMES and _kind(c) == "date"
        ]
    pairs = [[date, clock] for date in dates for clock in clocks]
    return (
        [*([column] for column in full), *pairs]
        or [[column] for column in clocks + dates]
        or [[column] for column in named if looks_numeric(column)]
    )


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
        if _suggests(column.name, "duration") or _has_time_unit(column.name):
            return looks_numeric(column) or looks_like_durations(column) or not _kind(column)
        is_moment = _suggests(column.name, "arrival") or _suggests(column.name, "departure")
        return not is_moment and looks_like_durations(column)

    columns = table.columns if len(table.columns) == 1 else filter(fits, table.columns)
    return [[column] for column in columns]


def _has_time_unit(header: str) -> bool:
    """As in "parked (min)" or "minutes", but not "hour" or "start_day", which place a moment."""
    unit = (headers.split_unit(header)[1] or "").lower()
    is_time = any(re.fullmatch(f"{name}s|{rest}", unit) for name, rest in units.TIMES.items())
    return is_time and not (_suggests(header, "arrival") or _suggests(header, "departure"))


def _is_clear(chosen: Roles, given: Roles, durations: list[list[Column]]) -> bool:
    """Whether the only candidates can be taken unasked. Charging may end before the stay does."""
    if "duration" in chosen:
        return "duration" in given or _is_the_stay(chosen["duration"][0])
    is_doubtful = "departure" not in given and _is_something_else(chosen["departure"][0])
    return not (is_doubtful and any(_is_the_stay(column) for (column,) in durations))


def _is_something_else(column: Column) -> bool:
    return any(_NOT_THE_STAY.fullmatch(word) for word in headers.words(column.name))


def _is_the_stay(column: Column) -> bool:
    if _is_something_else(column):
        return False
    return (
        len(column.table.columns) == 1 or names_a_role(column.name) or "park" in column.name.lower()
    )
