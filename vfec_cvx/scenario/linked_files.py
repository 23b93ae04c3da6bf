"""Sections of a scenario that take their values from a table or from stay records."""

import inspect
import os
import re
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from vfec_cvx.basics.values import has_shuffled_rows, whole
from vfec_cvx.errors import ScenarioError
from vfec_cvx.scenario.fleet_types import fleet_from_stays

Result = TypeVar("Result")

FILE_OPTIONS = ("sheet", "encoding", "decimal", "where")
TABLE_KEYS = ("table", "skip_gaps", *FILE_OPTIONS)
RECORDS_KEYS = tuple(inspect.signature(fleet_from_stays).parameters)
_AMOUNT = re.compile(r"[-+.\s]*\d")  # "2 ms" is a value, and "DDL" names a column

# A sweep builds one scenario thousands of times, and reads its files once.
_recent: dict[str, Any] = {}
_KEPT = 16
_SETTLED = 2.0  # seconds; a younger file could change again without a new timestamp


def is_column(value: Any) -> bool:
    """Whether a user field is mapped to a column, as in ``{column = "DDL", unit = "s"}``."""
    return (
        isinstance(value, Mapping) and bool(value) and ("column" in value or set(value) == {"unit"})
    )


def fill_from_table(users: dict[str, Any], with_units: set[str]) -> None:
    """Replace `table`, its options and the mapped fields with the columns' values."""
    from vfec_cvx.scenario.users_table import FIELDS, read_users

    source = users.pop("table")
    options = {key: users.pop(key) for key in TABLE_KEYS if key in users}
    for key, value in users.items():
        if key in FIELDS and isinstance(value, str) and (key == "id" or not _AMOUNT.match(value)):
            users[key] = {"column": value}
    mapped = {key: users.pop(key) for key in list(users) if key in FIELDS and is_column(users[key])}
    for key, value in users.items() if has_shuffled_rows(source) else ():
        is_numbered = hasattr(value, "iloc") and value.index.dtype.kind in "iuf"
        if is_numbered and not value.index.equals(source.index):
            raise ScenarioError(
                f"users.{key} has its rows in another order than users.table. Make it a column of "
                "the table, or give `.to_numpy()` to go by position."
            )
    read, _ = _read_once(read_users, source, mapped=mapped, elsewhere=list(users), **options)
    for note in read.notes:
        warnings.warn(note, stacklevel=4)
    if whole("users.n", users.setdefault("n", read.rows)) != read.rows:
        raise ScenarioError(f"users.table has {read.rows:,} rows. Leave users.n out.")
    users |= read.values
    with_units |= read.with_units


def fill_from_records(fleet: dict[str, Any], with_units: set[str]) -> None:
    """Replace `records` and its options with the types that they give."""
    for key in ("stay", "count"):
        if key in fleet:
            raise ScenarioError(f"fleet.{key} comes from fleet.records. Give one or the other.")
    options = {key: fleet.pop(key) for key in RECORDS_KEYS if key in fleet}
    try:
        types, is_fresh = _read_once(fleet_from_stays, options.pop("records"), **options)
    except ScenarioError as error:
        raise ScenarioError(f"[fleet] {error}") from None
    for note in () if is_fresh else types.notes:
        warnings.warn(note, stacklevel=4)
    fleet |= {"stay": types.stay, "count": types.count}
    fleet |= {"group": list(types.group)} if types.group else {}
    with_units.add("fleet.stay")


def _read_once(read: Callable[..., Result], source: Any, **options: Any) -> tuple[Result, bool]:
    """``read(source, **options)``, remembered while the file is unchanged; and whether it ran."""
    if not (isinstance(source, str | os.PathLike) and os.path.isfile(source)):  # noqa: PTH113
        return read(source, **options), True
    status = Path(source).stat()
    version = status.st_ino, status.st_size, status.st_ctime_ns, status.st_mtime_ns
    key = repr((read, source, version, options))
    if key in _recent:
        return _recent[key], False
    is_settled = abs(time.time() - status.st_mtime) > _SETTLED
    result = read(source, **options)
    if is_settled and "..." not in key:  # the repr of a long array leaves items out
        _recent[key] = result
        if len(_recent) > _KEPT:
            del _recent[next(iter(_recent))]
    return result, True
