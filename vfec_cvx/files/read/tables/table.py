"""The one table reader: CSV, TSV, XLSX or a DataFrame, as named columns with numbered rows."""

import os
import reprlib
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.read import units
from vfec_cvx.files.read.numerals import DECIMAL_MARKS
from vfec_cvx.files.read.tables import headers
from vfec_cvx.files.read.tables.cells import cell_text
from vfec_cvx.files.read.tables.delimited import check_size, read_grid
from vfec_cvx.files.read.tables.raw_rows import Grid, blank_rows, remarks
from vfec_cvx.files.read.text import read_bytes, to_utf8

MAX_BYTES = 2_000_000_000


@dataclass(eq=False)
class Table:
    """Columns of cells, and what is known of how they were written."""

    label: str  # the file, as messages name it
    section: str  # "users" or "fleet": where its options are set
    decimal: str | None = None
    delimiter: str | None = None  # None for a workbook or a DataFrame
    columns: list["Column"] = field(default_factory=list)
    first_rows: list[list[str]] = field(default_factory=list)  # as a file has them
    overlong: Mask = field(init=False)  # the rows with more cells than the header
    notes: list[str] = field(default_factory=list)  # to be shown as warnings

    def __len__(self) -> int:
        return len(self.overlong)

    def option(self, name: str) -> str:
        """How the user sets an option of this table."""
        if self.section == "users":
            return f"users.{name}"
        return f"--{name.replace('_', '-')} ({name} in Python or a scenario)"

    def matches(self, name: str) -> list["Column"]:
        """The columns called `name`: exactly, or else in any case and spacing, or with a unit."""
        key = headers.key(name) or name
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
            raise ScenarioError(f"{self.label}: {unknown('column', name, names)}")
        if len(found) > 1:
            raise ScenarioError(
                f"{self.label} has several columns for {name!r}: {quoted(found)}. "
                "Name one exactly, or rename the others."
            )
        return found[0]

    def keep(self, rows: Mask) -> None:
        """Drop the other rows. Those that stay keep their numbers."""
        self.columns, self.overlong = [c.take(rows) for c in self.columns], self.overlong[rows]

    def place(self, position: int) -> str:
        """The row at a position, by the number that a spreadsheet shows or a DataFrame's index."""
        return f"row {self.columns[0].cells.index[position]}"


@dataclass(frozen=True, eq=False)
class Column:
    """One column. Cells from a file are text; a DataFrame's keep their type."""

    table: Table
    name: str
    cells: pd.Series
    is_text: bool

    def __str__(self) -> str:
        return f"{self.table.label}, column {self.name!r}"

    @property
    def stem(self) -> str:
        """The name without its unit."""
        return headers.split_unit(self.name)[0]

    @property
    def unit(self) -> str | None:
        """The unit in the name."""
        return headers.split_unit(self.name)[1]

    @cached_property
    def text(self) -> NDArray[np.object_]:
        """The cells as text."""
        if self.is_text:
            return self.cells.to_numpy(object)
        return np.array([cell_text(cell) for cell in self.cells], object)

    def take(self, positions: Any) -> "Column":
        """The column with only some of its rows."""
        return Column(self.table, self.name, self.cells.iloc[positions], self.is_text)

    def sample(self) -> "Column":
        """A few hundred rows from all over the column."""
        return self.take(slice(None, None, len(self.cells) // 300 + 1))

    def cell(self, position: int) -> str:
        """Where a cell is and what it holds, for a message."""
        place = f"{self.table.label}, row {self.cells.index[position]}, column {self.name!r}"
        return f"{place} holds {self.take([position]).text[0][:80]!r}"

    def note_bare_total(self, values: Array) -> None:
        """Warn if the last row has empty cells and the sum of this column, read as `values`."""
        is_sum = len(values) > 2 and np.isclose(values[-1], np.nansum(values[:-1]), 1e-4, 0)
        if is_sum and any(column.take([-1]).text[0] == "" for column in self.table.columns):
            self.table.notes.append(
                f"{self.cell(-1)}, the sum of the rows above. If that row is a total, remove it."
            )

    def factor(self, unit: str | None, target: str | None) -> Fraction | None:
        """What turns a plain number into `target`, by `unit` or the header; None without either."""
        named = self.unit if target else None
        try:
            given = None if unit is None else units.factor(unit, target)
        except ScenarioError as error:
            raise ScenarioError(f"{self}: {error}") from None
        try:
            found = units.factor(named, target) if named else None
        except ScenarioError as error:
            if given:  # what the header holds is then no unit of this field
                return given
            raise ScenarioError(f"{self}: {error} Mend the header, or state the unit.") from None
        if given and found and given != found:
            raise ScenarioError(
                f"{self}: the header says {named!r}, but the unit given is {unit!r}. "
                "Leave the unit out, or mend the header."
            )
        return given or found


def quoted(columns: list[Column]) -> str:
    """The columns' names, for a message."""
    return ", ".join(repr(column.name) for column in columns) or "none"


def read_table(
    source: Any,
    section: str,
    wanted: headers.Wanted,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read a file or a DataFrame. `wanted` knows the names that mark the header row."""
    is_file = isinstance(source, str | os.PathLike)
    table = Table(str(source) if is_file else "The DataFrame", section, decimal)
    for name, value in {"sheet": sheet, "encoding": encoding, "decimal": decimal}.items():
        if not isinstance(value, str | None):
            raise ScenarioError(f"{table.option(name)} must be text, not {reprlib.repr(value)}.")
    if decimal not in (None, *DECIMAL_MARKS):
        raise ScenarioError(f"{table.option('decimal')} must be '.' or ',', not {decimal!r}.")
    if is_file:
        _fill_from_grid(table, _file_grid(table, wanted, sheet, encoding), wanted)
    elif isinstance(source, pd.DataFrame | pd.Series):
        _fill_from_frame(table, pd.DataFrame(source))
    else:
        raise ScenarioError(f"A table must be a path or a DataFrame, not {reprlib.repr(source)}.")
    check_size(table.label, len(table), 1)
    if not (len(table) and table.columns):
        raise ScenarioError(f"{table.label} has no rows below its header. Export it again.")
    return table


def _file_grid(
    table: Table, wanted: headers.Wanted, sheet: str | None, encoding: str | None
) -> Grid:
    data = read_bytes(table.label, MAX_BYTES)
    if data.startswith(b"PK\x03\x04"):
        from vfec_cvx.files.read.tables.workbook import read_sheet

        grid, sheet = read_sheet(data, table.label, wanted, sheet, table.option("sheet"))
        table.label += f", sheet {sheet!r}"
        return grid
    if sheet is not None:
        raise ScenarioError(f"{table.label} is no workbook. Leave out {table.option('sheet')}.")
    data, guess = to_utf8(data, table.label, encoding, wanted)
    if guess:
        table.notes.append(
            f"{table.label} is not UTF-8, and was read as {guess}. "
            f"If its text looks wrong, set {table.option('encoding')}."
        )
    return read_grid(data, table.label, wanted, table.notes)


def _fill_from_frame(table: Table, frame: pd.DataFrame) -> None:
    check_size(table.label, *frame.shape)
    top = [[cell_text(cell) for cell in row] for row in frame.head(20).itertuples(index=False)]
    if frame.columns.nlevels == 1:
        names, start = headers.names_at([list(map(str, frame.columns)), *top], 0, table.label)
        frame = frame.iloc[start - 1 :].set_axis(names, axis=1) if start > 1 else frame
    named_index = [name for name in frame.index.names if name and name not in frame.columns]
    series = [(name, frame.index.get_level_values(name).to_series()) for name in named_index]
    for name, cells in [*series, *frame.items()]:
        name = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
        table.columns.append(Column(table, name.strip(), cells.set_axis(frame.index), False))
    table.overlong = np.zeros(len(frame), bool)


def _fill_from_grid(table: Table, grid: Grid, wanted: headers.Wanted) -> None:
    header = headers.find_header(grid.top, wanted)
    if header.text_cells <= 0:
        raise ScenarioError(f"{table.label} has no header row. Add one that names the columns.")
    names, start = headers.names_at(grid.top, header.row, table.label)
    cells = grid.cells.set_axis(pd.RangeIndex(1, len(grid.cells) + 1)).iloc[start:]
    if (blank := blank_rows(cells)).any():
        cells = cells[~blank]
    if left_out := remarks(cells):
        cells = cells.drop(index=list(left_out))
        shown = ", ".join(f"row {row} ({text[:40]!r})" for row, text in list(left_out.items())[:5])
        more = f" and {len(left_out) - 5:,} more" if len(left_out) > 5 else ""
        table.notes.append(f"{table.label}: left out as a total or a remark: {shown}{more}.")

    table.delimiter, table.first_rows = grid.delimiter, grid.top[start:]
    table.columns = [
        Column(table, name, cells.iloc[:, i], i not in grid.typed)
        for i, name in enumerate(names)
        if name
    ]
    # In a workbook, a remark beside the table shifts no cell.
    table.overlong = ~blank_rows(cells.iloc[:, len(names) : None if grid.delimiter else 0])
    if len(table) and table.overlong.all():
        raise ScenarioError(
            f"{table.label}: every row has more cells than the header. Name every column, and "
            "quote any cell that holds the delimiter, such as a number with a decimal comma."
        )
    if grid.widths is not None and len(table):
        widths = grid.widths[cells.index - 1]
        usual = np.bincount(np.append(widths, len(names))).argmax()  # the header breaks a tie
        if (odd := (widths != usual) & ~table.overlong).any():
            table.notes.append(
                f"{table.label}, {table.place(int(odd.argmax()))} has more or fewer cells than "
                f"most rows ({odd.sum():,} such in all). Check that no value is in a wrong column."
            )
