"""CSV and its relatives, read by pandas into a grid of text."""

import csv
import io
import re
from itertools import islice

import pandas as pd

from vfec_cvx.errors import ScenarioError
from vfec_cvx.inputs.headers import TOP_ROWS, Wanted, find_header, is_value

MAX_ROWS = 10_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
DELIMITERS = "\t;|,"  # in order of preference: a comma may be a decimal mark
ONE_COLUMN = "\x1f"  # a delimiter that no text holds


def read_grid(
    data: bytes, label: str, wanted: Wanted, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    """Every row of UTF-8 text, blank ones included, and the delimiter.

    The grid has a spare column, which shows the rows that have more cells than they should.
    """
    lines = data.count(b"\n") + (not data.endswith(b"\n"))
    check_size(label, lines, 1)
    top = data[: 1 << 20].decode(errors="ignore")
    if declared := re.match(r'"?sep=([\t -~])"?\n', top):
        delimiter = declared[1]
    else:
        delimiter = _find_delimiter(top, wanted)
    width = max(map(len, _top_rows(top, delimiter)), default=0) + 1
    check_size(label, lines, width - 1)
    numbering = delimiter.join(map(str, range(width))).encode() + b"\n"
    try:
        grid = pd.read_csv(
            io.BytesIO(numbering + data),
            sep=delimiter,
            usecols=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        cause = str(error).split("C error: ")[-1].strip()
        raise ScenarioError(f"{label} is not a table ({cause}). Check its quotes.") from None
    if len(grid) < lines and (row := _first_swallowing_row(grid, delimiter)):
        notes.append(
            f"{label}, row {row}: a quoted cell holds lines that look like rows, and they were "
            "not read as rows. Check for a stray quote."
        )
    return grid, delimiter


def check_size(label: str, rows: int, columns: int) -> None:
    """Refuse a table that is too large to hold."""
    for size, limit, what in (
        (rows - TOP_ROWS, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise ScenarioError(f"{label} is past the limit of {limit:,} {what}. Use a part of it.")


def _find_delimiter(top: str, wanted: Wanted) -> str:
    """The delimiter that splits a header, and the rows below it to match, into the most values."""
    best, best_score = ONE_COLUMN, (False, False, -1)
    for delimiter in (d for d in DELIMITERS if d in top):
        rows = _top_rows(top, delimiter)
        if not rows or max(map(len, rows)) > MAX_COLUMNS:
            return delimiter
        header = find_header(rows, wanted)
        width = len(rows[header.row])
        body = [row for row in rows[header.row + 1 :] if any(row)]
        fitting = sum(len(row) > 1 and not any(row[width:]) for row in body)
        values = sum(is_value(cell) for row in body for cell in row)
        score = (2 * fitting > len(body), header.is_wanted, values)
        if width > 1 and score > best_score:
            best, best_score = delimiter, score
    return best


def _top_rows(top: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(top), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        rows.extend(islice(reader, TOP_ROWS))
    except csv.Error:  # an endless cell; pandas reports it if it matters
        rows.append([])
    return rows


def _first_swallowing_row(grid: pd.DataFrame, delimiter: str) -> int | None:
    least = max(grid.shape[1] - 2, 1)
    for _, cells in grid.items():
        for row, cell in enumerate(cells.to_numpy(), 1):
            if "\n" in cell and cell.count(delimiter) >= least:
                return row
    return None
