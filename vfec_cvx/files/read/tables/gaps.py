"""Rows that cannot be used: counting them all, and leaving them out on request."""

from collections.abc import Callable
from typing import TypeVar

from vfec_cvx.basics.values import Mask
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.tables.table import Column, Table

Found = TypeVar("Found")


class Gap(ScenarioError):
    """A fault in some rows of a column. The message is about the first of them."""

    def __init__(self, message: str, column: Column, rows: Mask, kind: str) -> None:
        super().__init__(message)
        first = column.table.place(int(rows.argmax()))
        self.rows = rows
        self.count = f"{kind} in {column.name!r}: {rows.sum():,}, first in {first}."


def without_gaps(table: Table, read: Callable[[], Found], skip: bool) -> Found:
    """`read()`, once it meets no `Gap`. Without `skip`, any gap is an error that counts them."""
    gaps, notes, rows = list[Gap](), list(table.notes), len(table)
    while len(table):
        table.notes[:] = notes
        try:
            found = read()
            break
        except Gap as gap:
            gaps.append(gap)
            table.keep(~gap.rows)
        except ScenarioError:
            if skip or not gaps:
                raise
            break
    if not gaps:
        return found
    counts = f"{rows - len(table):,} of {rows:,} rows"
    lines = "".join(f"\n  {gap.count}" for gap in gaps)
    if not len(table):
        raise ScenarioError(f"{gaps[0]} No row can be used.{lines}")
    if not skip:
        raise ScenarioError(
            f"{gaps[0]} {counts} cannot be used. To leave them out, set skip_gaps = true under "
            f"[users].{lines}"
        )
    table.notes.append(f"{table.label}: skipped {counts}.{lines}")
    return found
