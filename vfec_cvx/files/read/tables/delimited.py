"""CSV and its relatives, read by pandas, and the limits on the size of any table."""

import csv
import io
import re
from collections.abc import Container
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.basics.values import Index
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.tables.headers import TOP_ROWS, Wanted, find_header

MAX_ROWS = 10_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
TOP_BYTES = 1 << 20  # the header is within these
DELIMITERS = "\t;|,"  # the first wins a tie: in a single column, a comma is a decimal mark


def check_size(label: str, rows: int, columns: int) -> None:
    """Refuse a table that is too large to hold."""
    for size, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise ScenarioError(f"{label} is past the limit of {limit:,} {what}. Use a part of it.")


def find_delimiter(text: str, wanted: Wanted) -> str:
    """The delimiter that gives the best header. Unlike a sniffer, this is not misled by a title."""
    return max(DELIMITERS, key=lambda x: find_header(top_rows(text, x), wanted)[0])


def top_rows(text: str, delimiter: str) -> list[list[str]]:
    """The first rows, among them the header."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    with suppress(csv.Error):  # an endless cell, which pandas reports if it matters
        rows.extend(row[: MAX_COLUMNS + 1] for row in islice(reader, TOP_ROWS))
    return rows


def read_cells(
    data: bytes, label: str, delimiter: str, start: int, width: int, as_text: Container[int]
) -> pd.DataFrame:
    """The rows from `start` on, with a spare column that shows which have too many cells.

    The columns that are not wanted `as_text` may become numbers, which take far less room.
    """
    lines, columns = data.count(b"\n") - start, range(width + 1)
    check_size(label, lines, width)
    numbering = delimiter.join(map(str, columns)).encode()
    try:
        with caught_warnings():  # of mixed types, which are expected
            cells = pd.read_csv(
                io.BytesIO(b"\n".join([numbering, data])),
                sep=delimiter,
                skiprows=range(1, start + 1),
                usecols=columns,
                index_col=False,
                dtype={i: object for i in columns if i in as_text},
                na_values=[""],
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        raise ScenarioError(f"{label} is not a table ({error}). Check its quotes.") from None
    if len(cells) < lines:  # some cells hold line breaks
        for cell in cells.to_numpy().flat:
            if isinstance(cell, str) and "\n" in cell and cell.count(delimiter) >= width:
                raise ScenarioError(
                    f"{label} has a quoted cell that holds whole rows: {cell[:80]!r}. "
                    "Remove the stray quote before it."
                )
    return cells


def cells_per_row(data: bytes, delimiter: str) -> Index:
    """The number of cells in each row, which pandas does not tell. A stray quote upsets it."""
    marks = data.translate(None, bytes(set(range(256)) - set(f'{delimiter}"\n'.encode())))
    marks = re.sub(rb'"[^"]*"', b"", marks.replace(b'""', b"")) + b"\n"
    return np.diff(np.flatnonzero(np.frombuffer(marks, np.uint8) == ord("\n")), prepend=-1)
