"""A table as named columns with numbered rows, and the account of the rows that are skipped."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vfec_cvx.basics.values import Mask
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.read import units
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.text import MAY_BE_GARBLED, WESTERN

MOST_NAMED = 20  # totals, in a message
UNSAVED = "a formula without a saved value"  # stands in a workbook's cell
# Only a label that says no more than this: "total variation" and "median filter" are names.
_TOTAL = re.compile(
    r"(?i)\W*((\w+ |sub)?(totaa?l[est]?|sum(me|a)?|average)|gesamt\w*|итого|[合总總][计計]|합계)"
    r"( (duration|stay|time|of|for)\b.*)?( ?\(.*\))?\W*"
)
_STATISTIC = re.compile(r"(?i)\W*(mean|avg|median|min(imum)?|max(imum)?|count|all|std)?\W*")


@dataclass(eq=False)
class Table:
    """Columns of cells, and what is known of how they were written."""

    label: str  # the file, as messages name it
    section: str  # "users" or "fleet": where its options are set
    decimal: str | None
    delimiter: str | None = None
    is_encoding_assumed: bool = False
    first_cells: list[str] = field(default_factory=list)  # of a text file, in all its columns
    columns: list["Column"] = field(default_factory=list)
    usable: Mask = field(init=False)
    skipped: dict[str, int] = field(default_factory=dict)  # the other rows, counted by reason
    account: str = ""  # a line for each reason
    filtered: list[str] = field(default_factory=list)  # the columns that `where` looked at
    filtered_out: int = 0
    notes: list[str] = field(default_factory=list)  # to be shown as warnings

    def option(self, name: str) -> str:
        """How the user sets an option of this table."""
        if self.section == "users":
            return f"users.{name}"
        return f"--{name.replace('_', '-')} ({name} in Python or a scenario)"

    @property
    def encoding_hint(self) -> str:
        """What to add to a message about text that may have been garbled."""
        if not self.is_encoding_assumed:
            return ""
        return (
            f" The file is not UTF-8, and was read as {WESTERN}. Set {self.option('encoding')} to "
            "that or to its true code page, such as cp1250, cp1251, gbk or cp932."
        )

    def matches(self, name: str) -> list["Column"]:
        """The columns called `name`: exactly, or else in any case and spacing, or with a unit."""
        key = headers.key(name)
        return (
            [column for column in self.columns if column.name == name]
            or [column for column in self.columns if headers.key(column.name) == key]
            or [column for column in self.columns if headers.key(column.stem) == key]
        )

    def column(self, name: Any) -> "Column":
        """The one column called `name`."""
        return self.only(self.matches(str(name)), name)

    def only(self, found: list["Column"], name: Any) -> "Column":
        """The one column among those `found` for `name`."""
        if not found:
            names = (repr(column.name)[1:-1] for column in self.columns)
            raise ScenarioError(
                f"{self.label}: {unknown('column', name, names)}{self.encoding_hint}"
            )
        if len(found) > 1:
            raise ScenarioError(
                f"{self.label} has several columns for {name!r}: {quoted(found)}. "
                "Name one exactly, or rename the others."
            )
        return found[0]

    def date_and_time(self, name: str) -> list["Column"]:
        """The one column called `name`, or the two in "DATE + TIME"."""
        is_one = any(column.name == name for column in self.columns)
        return [self.column(part.strip()) for part in ([name] if is_one else name.split("+", 1))]

    def place(self, position: Any) -> str:
        """The row at a position, by the number that a spreadsheet shows or a DataFrame's index."""
        return f"row {self.columns[0].cells.index[position]}"

    def skip(self, rows: Mask, reason: str, shown: list["Column"], advice: str = "") -> None:
        """Count the rows that are still usable under this reason, with the first as an example."""
        if (rows := rows & self.usable).any():
            self.usable &= ~rows
            self.skipped[reason], first = int(rows.sum()), rows.argmax()
            cells = ", ".join(column.quote(first) for column in shown)
            line = f"{reason}: {rows.sum():,}, first in {self.place(first)} ({cells}). {advice}"
            self.account += f"\n  {line.strip()}"

    def require_rows(self) -> None:
        """Refuse a table without a usable one."""
        if not self.usable.any():
            raise ScenarioError(
                f"{self.label}: no row can be used. Check the columns.{self.account}"
            )

    def refuse_totals(self, values: list["Column"], ids: "Column | None") -> None:
        """A total has such a word for its id; or stands last, and lacks the id of all others.

        Unless the `ids` are known, they are in the first column, or else in one without `values`.
        """
        others = [column for column in self.columns if column not in values]
        others.sort(key=lambda x: x is not self.columns[0] and not headers.is_id(x.name))
        rows = np.flatnonzero(self.usable)
        if not (column := ids or next(iter(others), None)) or rows.size < 3:
            return
        last = column.take(rows[-1:]).text[0]
        if not (_TOTAL.fullmatch(last) or _STATISTIC.fullmatch(last) or self.filtered):
            return  # subtotals end in a total too, unless that is filtered out
        labels = pd.Series(column.take(rows).text, rows).drop_duplicates(keep=False)
        is_total = labels.str.fullmatch(_TOTAL)
        for row in rows[::-1]:  # a word like "mean", or none, counts only below the last real row
            if row not in labels or not (is_total[row] or _STATISTIC.fullmatch(labels[row])):
                break
            is_total[row] = True
        if len(totals := labels[is_total]):
            filters = ", ".join(f"'{column.name}!={label}'" for label in totals[:MOST_NAMED])
            raise ScenarioError(
                f"{column.cell(totals.index[0])}, so the row may be a total. Give it an id, or "
                f"leave out each such row: set {self.option('where')} to {filters}."
            )

    def finish(self) -> None:
        """Note the skipped rows."""
        self.require_rows()
        if self.skipped:
            counts = f"{(~self.usable).sum():,} of {self.usable.size:,} rows"
            self.notes.append(f"{self.label}: skipped {counts}.{self.account}")


@dataclass(frozen=True, eq=False)
class Column:
    """One column. The cells of a workbook or a DataFrame keep their types."""

    table: Table
    name: str
    stem: str  # the name without its unit
    unit: str | None
    cells: pd.Series

    def __str__(self) -> str:
        return f"{self.table.label}, column {self.name!r}"

    @cached_property
    def text(self) -> NDArray[np.object_]:
        """The cells as text."""
        if pd.api.types.infer_dtype(self.cells) == "string":
            return self.cells.to_numpy(object, na_value="")
        return np.array(list(map(cell_text, self.cells)), object)

    def labels(self) -> NDArray[np.object_]:
        """The cells as text whose every letter matters."""
        if self.table.is_encoding_assumed:
            for position, cell in enumerate(self.text):
                if MAY_BE_GARBLED.search(cell):
                    raise ScenarioError(f"{self.cell(position)}.{self.table.encoding_hint}")
        return self.text

    def missing(self, rows: Mask) -> Mask:
        """Which of these rows have no value here."""
        found = rows.copy()
        found[rows] = list(map(headers.is_missing, self.take(rows).text))
        return found

    def take(self, positions: Any) -> "Column":
        """The column with only some of its rows."""
        return replace(self, cells=self.cells.iloc[positions])

    @cached_property
    def sample(self) -> "Column":
        """A few hundred rows from all over the column."""
        filled = np.flatnonzero(self.cells.notna())
        return self.take(filled[:: filled.size // 300 + 1])

    def quote(self, position: Any) -> str:
        """What a cell holds, for a message."""
        return repr(cell_text(self.cells.iloc[position])[:80])

    def cell(self, position: Any) -> str:
        """Where a cell is and what it holds, for a message."""
        place = f"{self.table.label}, row {self.cells.index[position]}, column {self.name!r}"
        return f"{place} holds {self.quote(position)}"

    def factor(self, unit: str | None, target: str | None) -> Fraction | None:
        """What turns a plain number into `target`, by `unit` or the header; None without either."""
        # Beside a given unit, whatever else the header's brackets hold is no unit of this field.
        is_named = target and self.unit and (unit is None or units.is_unit(self.unit, like=target))
        stated = ([] if unit is None else [unit]) + ([self.unit] if is_named and self.unit else [])
        try:
            factors = {units.factor(x, target) for x in stated}
        except ScenarioError as error:
            raise ScenarioError(f"{self}: {error} Mend the header, or state the unit.") from None
        if len(factors) > 1:
            raise ScenarioError(
                f"{self}: the header says {self.unit!r}, but the unit given is {unit!r}. "
                "Leave the unit out, or mend the header."
            )
        return factors.pop() if factors else None


def quoted(columns: list[Column]) -> str:
    """The columns' names, for a message."""
    return ", ".join(repr(column.name) for column in columns) or "none"


def cell_text(cell: Any) -> str:
    """A workbook's or a DataFrame's cell as text."""
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds()), 6), 60)
        sign = "-" if cell < timedelta(0) else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def as_text(rows: Iterable[Sequence[Any]]) -> list[list[str]]:
    """Rows of such cells as text."""
    return [list(map(cell_text, row)) for row in rows]
