"""The one table reader, for CSV, TSV, XLSX and DataFrames."""

import os
import reprlib
from collections.abc import Iterable
from functools import cache
from itertools import chain, zip_longest
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.numerals import SEPARATORS
from vfec_cvx.files.read.tables import delimited, headers, row_filter
from vfec_cvx.files.read.tables.headers import TOP_ROWS, Rows, Wanted
from vfec_cvx.files.read.tables.table import UNSAVED, Column, Table, as_text
from vfec_cvx.files.read.text import read_bytes, to_utf8
from vfec_cvx.files.read.units import canonical

# The header, the row of units, and the filled rows below, numbered as in a spreadsheet.
Parts: TypeAlias = tuple[list[str], list[str], pd.DataFrame]

MAX_BYTES = 2_000_000_000


def read_table(
    source: Any,
    section: str,
    names: Iterable[str],
    is_likely: Wanted,
    *,
    where: Any = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """The rows of a file or a DataFrame that `where` keeps.

    The header is found by the wanted columns: those of these `names`, and the likely ones.
    """
    conditions = row_filter.conditions(where)
    names = [*names, *(rule.column for rule in conditions)]
    keys = {headers.key(part) for name in names for part in (name, *name.split("+"))}

    @cache
    def wanted(name: str) -> bool:
        return is_likely(name) or bool(
            keys & {headers.key(name), headers.key(headers.split_unit(name)[0])}
        )

    is_file = isinstance(source, str | os.PathLike)
    table = Table(str(source) if is_file else "The DataFrame", section, decimal)
    for name, value in {"sheet": sheet, "encoding": encoding, "decimal": decimal}.items():
        if not isinstance(value, str | None):
            raise ScenarioError(f"{table.option(name)} must be text, not {reprlib.repr(value)}.")
    if decimal not in (None, *SEPARATORS):
        raise ScenarioError(f"{table.option('decimal')} must be '.' or ',', not {decimal!r}.")
    if is_file:
        data = read_bytes(source, MAX_BYTES)
        if data.startswith(b"PK\x03\x04"):
            header, units, cells = _from_workbook(table, data, wanted, sheet)
        elif sheet is not None:
            raise ScenarioError(f"{source} is no workbook. Leave out {table.option('sheet')}.")
        else:
            data, table.is_encoding_assumed = to_utf8(data, table.label, encoding)
            header, units, cells = _from_text(table, data, wanted)
    elif isinstance(source, pd.DataFrame | pd.Series):
        header, units, cells = _from_frame(pd.DataFrame(source))
    else:
        raise ScenarioError(f"A table must be a path or a DataFrame, not {reprlib.repr(source)}.")
    delimited.check_size(table.label, len(cells), len(header))
    if not (len(cells) and any(header)):
        raise ScenarioError(f"{table.label} has no rows below its header. Export it again.")
    table.columns = [
        _column(table, " ".join(name.split()), unit, cells.iloc[:, i])
        for i, (name, unit) in enumerate(zip_longest(header, units, fillvalue=""))
        if name.strip()
    ]
    kept = row_filter.keep_rows(table, conditions) if conditions else np.ones(len(cells), bool)
    table.usable = np.ones(kept.sum(), bool)
    if table.delimiter:  # in a workbook, a remark beside the table shifts no cell
        advice = "Name every column, and quote any cell that holds the delimiter."
        table.skip(
            cells.iloc[kept, -1].notna().to_numpy(), "too many cells", table.columns[:1], advice
        )
        table.require_rows()
    return table


def _column(table: Table, name: str, below: str, cells: pd.Series) -> Column:
    stem, unit = headers.split_unit(name)
    if below and len({canonical(below), canonical(unit or "")} - {None}) > 1:
        raise ScenarioError(
            f"{table.label}, column {name!r} has {below!r} below it. Keep one unit."
        )
    return Column(table, name, stem, unit if canonical(unit or "") else below or unit, cells)


def _from_workbook(table: Table, data: bytes, wanted: Wanted, sheet: str | None) -> Parts:
    from vfec_cvx.files.read.tables.workbook import read_sheet

    rows = read_sheet(data, table, wanted, sheet)
    header, units, start = _head(table, as_text(rows[:TOP_ROWS]), wanted)
    cells = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object).iloc[start:]
    for i in _needed(header, wanted):
        if (unsaved := cells[i] == UNSAVED).any():
            raise ScenarioError(
                f"{table.label}, row {unsaved.idxmax()}, column {header[i]!r} holds {UNSAVED}. "
                "Open the workbook in a spreadsheet program, and save it."
            )
    return header, units, cells.mask(cells.isin(["", " "])).dropna(how="all")


def _from_text(table: Table, data: bytes, wanted: Wanted) -> Parts:
    text = data[: delimited.TOP_BYTES].decode(errors="ignore")
    table.delimiter = delimiter = delimited.find_delimiter(text, wanted)
    top = delimited.top_rows(text, delimiter)
    header, units, start = _head(table, top, wanted)
    table.first_cells = list(chain(*top[start:]))
    needed = _needed(header, wanted)
    cells = delimited.read_cells(data, table.label, delimiter, start, len(header), needed)
    cells = cells.set_axis(cells.index + start + 1).dropna(how="all")
    widths = delimited.cells_per_row(data, delimiter).take(cells.index - 1, mode="clip")
    usual = np.bincount(np.append(widths, len(header))).argmax()  # the header breaks a tie
    if (odd := (widths != usual) & (widths > 1) & cells.iloc[:, -1].isna()).any():
        table.notes.append(
            f"{table.label}, row {odd.idxmax()} has more or fewer cells than most rows "
            f"({odd.sum():,} such in all). Check that no value is in a wrong column."
        )
    return header, units, cells


def _needed(header: list[str], wanted: Wanted) -> list[int]:
    return [i for i, name in enumerate(header) if wanted(name) or len(header) == 1]


def _head(table: Table, top: Rows, wanted: Wanted) -> tuple[list[str], list[str], int]:
    """The header, the row of units if there is one, and the number of rows before the data."""
    fit, row = headers.find_header(top, wanted)
    if fit.names < 0 or not fit.cells:
        raise ScenarioError(f"{table.label} has no header row. Add one that names the columns.")
    below = next((i for i in range(row + 1, len(top)) if any(top[i])), None)
    if below and (units := headers.row_of_units(top[below:])):
        return list(top[row]), units, below + 1
    return list(top[row]), [], row + 1


def _from_frame(frame: pd.DataFrame) -> Parts:
    """A DataFrame's named index counts as columns."""
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels).set_axis(frame.index)
    header = [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in frame.columns]
    units = headers.row_of_units(as_text(frame.head(20).to_numpy(object)) or [[]])
    return header, units, frame.iloc[1:] if units else frame
