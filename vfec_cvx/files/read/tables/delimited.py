"""CSV and its relatives, read by pandas into a grid."""

import csv
import io
import re
from itertools import islice, zip_longest

import numpy as np
import pandas as pd

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.basics.values import Index
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.tables.headers import TOP_ROWS, Wanted, find_header, is_value
from vfec_cvx.files.read.tables.raw_rows import Grid

MAX_ROWS = 10_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
BLOCK_ROWS = 20_000  # parsed at a time; pandas' own blocks outgrow the processor's cache
DELIMITERS = "\t;|,"  # in order of preference: a comma may be a decimal mark
ONE_COLUMN = "\x1f"  # a delimiter that no text holds


def read_grid(data: bytes, label: str, wanted: Wanted, notes: list[str]) -> Grid:
    """Split UTF-8 text. A spare column shows the rows that have more cells than they should."""
    lines = data.count(b"\n") + (not data.endswith(b"\n"))
    check_size(label, lines - TOP_ROWS, 1)  # the exact count follows once the header is found
    text = data[: 1 << 22].decode(errors="ignore")
    delimiter = find_delimiter(text, wanted)
    top = _top_rows(text, delimiter)
    width = max(map(len, top), default=0) + 1
    check_size(label, lines - TOP_ROWS, width - 1)
    typed = _unwanted_numbers(top, wanted)
    numbering = delimiter.join(map(str, range(width))).encode() + b"\n"
    try:
        with caught_warnings():  # of mixed types, which are expected
            blocks = pd.read_csv(
                io.BytesIO(numbering + data),
                sep=delimiter,
                usecols=range(width),
                index_col=False,
                dtype={i: object for i in range(width) if i not in typed},
                na_values=typed,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                chunksize=BLOCK_ROWS,
            )
            cells = pd.concat(blocks)
    except pd.errors.ParserError as error:
        cause = str(error).split("C error: ")[-1].strip()
        raise ScenarioError(f"{label} is not a table ({cause}). Check its quotes.") from None
    if len(cells) < lines and (row := _first_swallowing_row(cells, delimiter)):
        notes.append(
            f"{label}, row {row}: a quoted cell holds lines that look like rows, and they were "
            "not read as rows. Check for a stray quote."
        )
    widths = _widths(data, delimiter)
    return Grid(top, cells, delimiter, list(typed), widths if len(widths) == len(cells) else None)


def check_size(label: str, rows: int, columns: int) -> None:
    """Refuse a table that is too large to hold."""
    for size, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise ScenarioError(f"{label} is past the limit of {limit:,} {what}. Use a part of it.")


def find_delimiter(top: str, wanted: Wanted) -> str:
    """The delimiter that splits a header, and the rows below it to match, into the most values."""
    if declared := re.match(r'"?sep=([\t -~])"?\n', top):
        return declared[1]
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


def _unwanted_numbers(top: list[list[str]], wanted: Wanted) -> dict[int, list[str]]:
    """The columns of numbers that nobody asked for, each with the text that is no value in it.

    In a long file, pandas parses these several times faster than it makes text of them.
    """
    header = find_header(top, wanted).row
    if len(top) < TOP_ROWS or len(top[header]) < 2:
        return {}
    columns = zip(top[header], zip_longest(*top, fillvalue=""), strict=False)
    return {
        i: ["", *(cell for cell in cells[: header + 2] if not is_value(cell))]
        for i, (name, cells) in enumerate(columns)
        if not wanted(name) and all(re.fullmatch(r"[-\d.]*", c) for c in cells[header + 2 :])
    }


def _widths(data: bytes, delimiter: str) -> Index:
    """The number of cells in each row, which pandas does not tell. A stray quote upsets it."""
    kept = f'{delimiter}"\n'.encode()
    marks = data.translate(None, bytes(set(range(256)) - set(kept))).replace(b'""', b"")
    marks = re.sub(rb'"[^"]*"', b"", marks) + (b"" if data.endswith(b"\n") else b"\n")
    return np.diff(np.flatnonzero(np.frombuffer(marks, np.uint8) == ord("\n")), prepend=-1)


def _first_swallowing_row(grid: pd.DataFrame, delimiter: str) -> int | None:
    least = max(grid.shape[1] - 2, 1)
    for _, cells in grid.items():
        for row, cell in enumerate(cells.to_numpy(), 1):
            if type(cell) is str and "\n" in cell and cell.count(delimiter) >= least:
                return row
    return None
