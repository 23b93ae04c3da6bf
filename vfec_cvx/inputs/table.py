"""The one table reader: CSV, TSV, XLSX or a DataFrame, as named columns with numbered rows."""

import os
import re
import reprlib
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.fields import Mask
from vfec_cvx.inputs import headers, units
from vfec_cvx.inputs.cells import cell_text
from vfec_cvx.inputs.delimited import check_size, read_grid
from vfec_cvx.inputs.numerals import DECIMAL_MARKS
from vfec_cvx.inputs.text import read_bytes, to_utf8

MAX_BYTES = 2_000_000_000
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|totalt|totaal|sum|summe|gesamt|average|mean|median|合计|合計)"
    r"( *\(.*\))?:?",
    re.I,
)


@dataclass(eq=False)
class Table:
    """Columns of cells, and what is known of how they were written."""

    label: str  # the file, as messages name it
    section: str  # "users" or "fleet": where its options are set
    decimal: str | None = None
    delimiter: str | None = None  # None for a workbook or a DataFrame
    columns: list["Column"] = field(default_factory=list)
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
        found = self.matches(str(name))
        if not found:
            names = (repr(column.name)[1:-1] for column in self.columns)
            raise ScenarioError(f"{self.label}: {unknown('column', name, names)}")
        if len(found) > 1:
            raise ScenarioError(
                f"{self.label} has several columns for {name!r}: {quoted(found)}. "
                "Name one exactly, or rename the others."
            )
        return found[0]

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

    def factor(self, unit: str | None, target: str | None) -> Fraction | None:
        """What turns a plain number into `target`, by `unit` or the header; None without either."""
        named = self.unit if target else None
        if unit is not None and not (named and units.is_unit(named)):
            named = None
        try:
            given = None if unit is None else units.factor(unit, target)
        except ScenarioError as error:
            raise ScenarioError(f"{self}: {error}") from None
        try:
            found = units.factor(named, target) if named else None
        except ScenarioError as error:
            if given:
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
    if not (len(table) and table.columns):
        raise ScenarioError(f"{table.label} has no rows below its header. Export it again.")
    return table


def _file_grid(
    table: Table, wanted: headers.Wanted, sheet: str | None, encoding: str | None
) -> pd.DataFrame:
    data = read_bytes(table.label, MAX_BYTES)
    if data.startswith(b"PK\x03\x04"):
        from vfec_cvx.inputs.workbook import read_sheet

        grid, sheet = read_sheet(data, table.label, wanted, sheet, table.option("sheet"))
        table.label += f", sheet {sheet!r}"
        return grid
    if sheet is not None:
        raise ScenarioError(f"{table.label} is no workbook. Leave out {table.option('sheet')}.")
    data, guess = to_utf8(data, table.label, encoding)
    if guess:
        table.notes.append(
            f"{table.label} is not UTF-8, and was read as {guess}. "
            f"If its text looks wrong, set {table.option('encoding')}."
        )
    grid, table.delimiter = read_grid(data, table.label, wanted, table.notes)
    return grid


def _fill_from_frame(table: Table, frame: pd.DataFrame) -> None:
    check_size(table.label, *frame.shape)
    named_index = [name for name in frame.index.names if name and name not in frame.columns]
    series = [(name, frame.index.get_level_values(name).to_series()) for name in named_index]
    for name, cells in [*series, *frame.items()]:
        name = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
        table.columns.append(Column(table, name.strip(), cells.set_axis(frame.index), False))
    table.overlong = np.zeros(len(frame), bool)


def _fill_from_grid(table: Table, grid: pd.DataFrame, wanted: headers.Wanted) -> None:
    top = grid.iloc[: headers.TOP_ROWS].to_numpy().tolist()
    header = headers.find_header(top, wanted)
    if header.text_cells <= 0:
        raise ScenarioError(f"{table.label} has no header row. Add one that names the columns.")
    names = [" ".join(name.split()) for name in top[header.row]]
    start = header.row + 1
    if start < len(top) and headers.is_units_row(top[start]):
        for i, unit in enumerate(top[start]):
            if names[i] and not headers.is_missing(unit := unit.strip(" ()[]")):
                names[i] += f" ({unit})"
        start += 1
    grid = grid.set_axis(pd.RangeIndex(1, len(grid) + 1)).iloc[start:]
    if (blank := _blank_rows(grid)).any():
        grid = grid[~blank]
    grid = _without_summary(table, grid)

    width = max(i for i, name in enumerate(names) if name) + 1
    # In a workbook, a remark beside the table shifts no cell.
    table.overlong = ~_blank_rows(grid.iloc[:, width : None if table.delimiter else 0])
    table.columns = [
        Column(table, name, grid.iloc[:, i], True) for i, name in enumerate(names) if name
    ]


def _blank_rows(grid: pd.DataFrame) -> Mask:
    blank = np.ones(len(grid), bool)
    for _, cells in grid.items():
        text = cells.to_numpy(object)[blank]
        blank[blank] = (text == "") | np.fromiter(map(str.isspace, text), bool, len(text))
    return blank


def _without_summary(table: Table, grid: pd.DataFrame) -> pd.DataFrame:
    """Drop totals and averages at the foot. A label that data rows have too is just a name."""
    summaries = {}
    for row, cells in grid.iloc[-5:].iterrows():
        for place, cell in enumerate(cells):
            if _SUMMARY.fullmatch(cell.strip()) and (grid.iloc[:, place] == cell).sum() == 1:
                summaries[row] = cell.strip()
    for row, label in summaries.items():
        table.notes.append(f"{table.label}, row {row} is a summary ({label!r}), and was left out.")
    return grid.drop(index=list(summaries)) if summaries else grid
