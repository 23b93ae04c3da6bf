"""User fields from the columns of a table."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from vfec_cvx.basics.values import LARGEST, Array, number
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.read import units
from vfec_cvx.files.read.numerals import split_quantity
from vfec_cvx.files.read.stays import row_filter
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.gaps import Gap, without_gaps
from vfec_cvx.files.read.tables.numeric import read_numbers
from vfec_cvx.files.read.tables.table import Column, Table, quoted, read_table
from vfec_cvx.files.write.files import as_typed
from vfec_cvx.scenario.distributions import LEAST
from vfec_cvx.scenario.field_units import FIELD_UNITS

REQUIRED = ("data", "rate", "local_freq", "deadline")
WORKLOADS = ("cycles", "cycles_per_bit")  # one or the other
FIELDS = ("id", *LEAST)
MAGNITUDES = ("k", "m", "g", "thousand", "thousands", "million", "millions", "billion", "billions")


@dataclass(frozen=True)
class TableUsers:
    """The fields that a table gives, in the paper's units."""

    rows: int
    values: dict[str, Any]
    with_units: set[str]
    notes: list[str]


def read_users(
    source: Any, mapped: Mapping[str, Any], elsewhere: list[str], **options: Any
) -> TableUsers:
    """Read the `mapped` fields, and those with a column of their name and no value `elsewhere`.

    A `Table` comes from a caller who deals with its gaps.
    """
    for name, mapping in mapped.items():
        for key in mapping:
            if key not in ("column", "unit"):
                raise ScenarioError(f"users.{name}: {unknown('key', key, ['column', 'unit'])}")
    if isinstance(source, Table):
        return _users_of(source, mapped, elsewhere)
    table, skip = open_table(source, [str(x.get("column", "")) for x in mapped.values()], **options)
    return without_gaps(table, lambda: _users_of(table, mapped, elsewhere), skip)


def open_table(
    source: Any, columns: list[str], where: Any = None, skip_gaps: Any = False, **file_options: Any
) -> tuple[Table, bool]:
    """The rows that `where` keeps, and whether to skip gaps. `columns` help to find the header."""
    if not isinstance(skip_gaps, bool | np.bool_):
        raise ScenarioError("users.skip_gaps must be true or false.")
    conditions = row_filter.conditions(where)
    keys = {headers.key(name) for name in (*FIELDS, *columns, *(x.column for x in conditions))}

    def wanted(name: str) -> bool:
        return bool(keys - {""} & headers.keys(name)) or _is_id(name) or "cycle" in name.lower()

    table = read_table(source, "users", wanted, **file_options)
    row_filter.keep_rows(table, conditions)
    return table, bool(skip_gaps)


def _users_of(table: Table, mapped: Mapping[str, Any], elsewhere: list[str]) -> TableUsers:
    if table.overlong.any():
        raise ScenarioError(
            f"{table.label}, {table.place(int(table.overlong.argmax()))} has more cells than the "
            "header. Quote any cell that holds the delimiter, or name every column."
        )
    values: dict[str, Any] = {}
    with_units = set()
    for name, column in _choose_columns(table, mapped, elsewhere).items():
        if name == "id":
            values[name] = tuple((as_typed(x) if "'" in x else x).strip() for x in column.text)
            continue
        values[name], has_unit = _read_field(name, column, mapped.get(name, {}).get("unit"))
        if has_unit:
            with_units.add(f"users.{name}")
    return TableUsers(len(table), values, with_units, table.notes)


def _choose_columns(
    table: Table, mapped: Mapping[str, Any], elsewhere: list[str]
) -> dict[str, Column]:
    columns = {name: table.column(mapping.get("column", name)) for name, mapping in mapped.items()}
    for name in FIELDS:
        found = [column for column in _named_for(table, name) if column not in columns.values()]
        if name in columns or not found:
            continue
        if name in elsewhere:
            table.notes.append(f"users.{name} is set in the scenario, so {found[0]} is not used.")
        elif not (name in WORKLOADS and {*columns, *elsewhere} & set(WORKLOADS)):
            columns[name] = table.only(found, name)

    spare = [column for column in table.columns if column not in columns.values()]
    given = {*columns, *elsewhere}
    for name in (*REQUIRED, *(() if given & set(WORKLOADS) else WORKLOADS[:1])):
        if name not in given:
            raise ScenarioError(
                f"users.{name} is missing, and {table.label} has no such column. Give a value for "
                f'all users, or write {name} = {{ column = "NAME", unit = "UNIT" }}. '
                f"Unused columns: {quoted(spare)}."
            )
    unset = [name for name in LEAST if name not in given and name not in WORKLOADS]
    for column in spare:
        for name in get_close_matches(column.stem.lower().strip(), unset, n=1, cutoff=0.8):
            table.notes.append(f"{column} is not used. Rename it if it is meant for users.{name}.")
    ids = [column for column in spare if _is_id(column.name)]
    if "id" not in given and len(ids) == 1:
        columns["id"] = ids[0]
    return columns


def _named_for(table: Table, name: str) -> list[Column]:
    """The columns of a field's name. A workload's may be named by a unit, as "cycles/byte" is."""
    if name not in WORKLOADS:
        return table.matches(name)
    own, other = (FIELD_UNITS[f"users.{w}"] for w in sorted(WORKLOADS, key=name.__ne__))
    named = [c for c in table.matches(name) if not units.is_unit(c.unit or "", like=other)]
    return named or [
        column
        for column in table.columns
        if units.is_unit(column.unit or "", like=own)
        and (units.is_unit(column.name) or column in table.matches("cycles"))
    ]


def _is_id(name: str) -> bool:
    return headers.words(name)[-1:] == ["id"]


def _note_loose_unit(column: Column, target: str) -> None:
    """Warn of a name like "size_kB_mean" or "cycles_G", whose unit is not where units stand."""
    for word in headers.words(column.name):
        if word in MAGNITUDES or ("cycle" not in word[:5] and units.is_unit(word, like=target)):
            column.table.notes.append(
                f"{column} is read as {target}, though its name has {word!r}. State its unit."
            )


def _read_field(name: str, column: Column, unit: str | None) -> tuple[Array, bool]:
    """The column in the paper's unit, and whether the user stated a unit."""
    target = FIELD_UNITS.get(f"users.{name}")
    if column.cells.dtype.kind == "m":
        column = Column(column.table, column.name, column.cells.dt.total_seconds(), False)
        unit = "s"
    ratio = column.factor(unit, target)
    values, plain = read_numbers(column, target)
    if np.isnan(values).any():
        first = int(np.isnan(values).argmax())
        message = f"{column.cell(first)}: {_fault(column, first, target)}"
        raise Gap(message, column, np.isnan(values), "missing or unreadable value")
    if ratio:
        values = np.where(plain, units.scaled(values, ratio), values)
    elif plain.any() and not plain.all():
        raise ScenarioError(
            f"{column.cell(int(plain.argmax()))}, without the unit that other cells have. "
            "Add it to the cell or to the header."
        )
    elif target and plain.any():
        _note_loose_unit(column, target)
    column.note_bare_total(values)
    if not (valid := (values >= LEAST[name]) & (values <= LARGEST)).all():
        first = int(valid.argmin())
        try:
            number(f"{column.cell(first)}: users.{name}", values[first], LEAST[name])
        except ScenarioError as error:
            raise Gap(str(error), column, ~valid, "value out of range") from None
    return values, bool(ratio) or not plain.any()


def _fault(column: Column, position: int, target: str | None) -> str:
    cell = column.text[position]
    if headers.is_missing(cell):
        return "a value is missing. Fill it in, or remove the row."
    parts = split_quantity(cell)
    if parts is None:
        return f"{reprlib.repr(cell)} is not a number. Mend the cell."
    try:
        if parts[1]:
            units.factor(parts[1], target)
    except ScenarioError as error:
        return str(error)
    return "its decimal mark is not that of the other cells. Mend the cell."
