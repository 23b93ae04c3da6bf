"""User fields from the columns of a table."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.basics.values import LARGEST, POSITIVE, Array, Mask
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.read import units
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.numeric import read_numbers
from vfec_cvx.files.read.tables.opening import read_table
from vfec_cvx.files.read.tables.table import Column, Table, quoted
from vfec_cvx.files.write.files import as_typed
from vfec_cvx.scenario.distributions import LEAST
from vfec_cvx.scenario.field_units import FIELD_UNITS

REQUIRED = ("data", "rate", "local_freq", "deadline")
WORKLOADS = ("cycles", "cycles_per_bit")  # one or the other
FIELDS = ("id", *LEAST)
MAGNITUDES = ("k", "m", "g", "thousand", "thousands", "million", "millions", "billion", "billions")


class TableUsers(NamedTuple):
    """The fields that a table gives, in the paper's units."""

    rows: int
    values: dict[str, Any]
    with_units: set[str]
    notes: list[str]


def open_table(source: Any, columns: list[str], **options: Any) -> Table:
    """A table of tasks. The `columns` that the user named help to find its header."""

    def is_likely(name: str) -> bool:
        return headers.is_id(name) or "cycle" in name.lower()

    return read_table(source, "users", [*FIELDS, *columns], is_likely, **options)


def read_users(
    source: Any,
    mapped: Mapping[str, Any],
    elsewhere: list[str],
    skip_gaps: Any = False,
    **options: Any,
) -> TableUsers:
    """Read the `mapped` fields, and those with a column of their name and no value `elsewhere`."""
    if not isinstance(skip_gaps, bool | np.bool_):
        raise ScenarioError("users.skip_gaps must be true or false.")
    for name, mapping in mapped.items():
        for key in mapping.keys() - {"column", "unit"}:
            raise ScenarioError(f"users.{name}: {unknown('key', key, ['column', 'unit'])}")
    named = [str(mapping.get("column", name)) for name, mapping in mapped.items()]
    table = source if isinstance(source, Table) else open_table(source, named, **options)
    columns = _choose_columns(table, dict(zip(mapped, named, strict=True)), elsewhere)
    ids = columns.pop("id", None)
    read = {x: _read_field(x, columns[x], mapped.get(x, {}).get("unit")) for x in columns}
    if table.skipped and not skip_gaps:
        raise ScenarioError(
            f"{table.label}: {(~table.usable).sum():,} of {table.usable.size:,} rows cannot be "
            f"used. Mend them, or set skip_gaps = true under [users].{table.account}"
        )
    table.refuse_totals(list(columns.values()), ids)
    table.finish()
    values: dict[str, Any] = {name: numbers[table.usable] for name, (numbers, _) in read.items()}
    if ids:
        values["id"] = [
            (as_typed(x) if "'" in x else x).strip() for x in ids.take(table.usable).labels()
        ]
    with_units = {f"users.{name}" for name, (_, has_unit) in read.items() if has_unit}
    return TableUsers(int(table.usable.sum()), values, with_units, table.notes)


def _choose_columns(table: Table, named: dict[str, str], elsewhere: list[str]) -> dict[str, Column]:
    columns = {name: table.column(column) for name, column in named.items()}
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
    for name in REQUIRED if "cycles_per_bit" in given else (*REQUIRED, "cycles"):
        if name not in given:
            raise ScenarioError(
                f"users.{name} is missing, and {table.label} has no such column. Give a value for "
                f'all users, or write {name} = {{ column = "NAME", unit = "UNIT" }}. '
                f"Unused columns: {quoted(spare)}."
            )
    unset = LEAST.keys() - given - set(WORKLOADS)
    for column in spare:
        for name in get_close_matches(column.stem.lower().strip(), unset, n=1, cutoff=0.8):
            table.notes.append(f"{column} is not used. Rename it if it is meant for users.{name}.")
    ids = [column for column in spare if headers.is_id(column.name)]
    if "id" not in given and len(ids) == 1:
        columns["id"] = ids[0]
    return columns


def _named_for(table: Table, name: str) -> list[Column]:
    """The columns of a field's name. Which workload a column of cycles holds is in its unit."""
    if name not in WORKLOADS:
        return table.matches(name)
    by_unit = [column for column in table.columns if units.is_unit(column.name)]
    return [
        column
        for column in table.matches(name) or table.matches("cycles") or by_unit
        if units.is_unit(column.unit or "", like=FIELD_UNITS[f"users.{name}"])
        or (
            column in table.matches(name)
            and not units.is_unit(column.unit or "", like="cycles/bit")
        )
    ]


def _read_field(name: str, column: Column, unit: str | None) -> tuple[Array, bool]:
    """The column in the paper's unit, and whether the user stated a unit. Gaps are skipped."""
    target, table = FIELD_UNITS.get(f"users.{name}"), column.table
    if column.cells.dtype.kind == "m":
        column, unit = replace(column, cells=column.cells.dt.total_seconds(), unit=None), "s"
    ratio = column.factor(unit, target)
    values, plain = read_numbers(column, target)
    unread, advice = (
        np.isnan(values),
        f"Write a number, and any unit like {target}." if target else "",
    )
    table.skip(column.missing(unread), f"missing value in {column.name!r}", [column])
    table.skip(unread, f"unreadable value in {column.name!r}", [column], advice)
    plain &= table.usable
    if ratio:
        values = np.where(plain, units.scaled(values, ratio), values)
    elif target and plain.any():
        _require_no_other_unit(column, plain, target)
    least = "positive" if LEAST[name] == POSITIVE else f"at least {LEAST[name]:g}"
    outside, advice = (values < LEAST[name]) | (values > LARGEST), f"It must be finite and {least}."
    table.skip(outside, f"value out of range in {column.name!r}", [column], advice)
    return values, bool(ratio) or not plain.any()


def _require_no_other_unit(column: Column, plain: Mask, target: str) -> None:
    """Plain numbers are in the field's own unit, unless other cells or the name suggest not."""
    if (column.table.usable & ~plain).any():
        raise ScenarioError(
            f"{column.cell(plain.argmax())}, without the unit that other cells have. "
            "Add it to the cell or to the header."
        )
    for word in headers.words(column.name):  # as in "size_kB_mean" or "cycles_G"
        if word in MAGNITUDES or ("cycle" not in word[:5] and units.is_unit(word, like=target)):
            raise ScenarioError(
                f"{column} may not be in {target}, for its name has {word!r}. State its unit, "
                f'as in {{ column = "{column.name}", unit = "{target}" }}.'
            )
