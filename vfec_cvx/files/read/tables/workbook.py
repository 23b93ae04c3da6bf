"""XLSX workbooks, read by openpyxl into a grid of text."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.utils.datetime import to_excel

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.read.tables.cells import cell_text
from vfec_cvx.files.read.tables.delimited import check_size
from vfec_cvx.files.read.tables.headers import TOP_ROWS, Wanted, find_header
from vfec_cvx.files.read.tables.raw_rows import Grid

MAX_UNPACKED = 1_000_000_000


def read_sheet(
    data: bytes, label: str, wanted: Wanted, sheet: str | None, option: str
) -> tuple[Grid, str]:
    """The rows of the named sheet, or of the only one with the wanted table, and its name."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
                raise ScenarioError(
                    f"{label} unpacks past the limit of {MAX_UNPACKED // 10**6:,} MB. Use CSV."
                )
        with (
            caught_warnings(),  # about styles, which are not read
            closing(
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            ) as book,
        ):
            sheet = _choose_sheet(book, label, wanted, option) if sheet is None else sheet
            if sheet not in book.sheetnames:
                raise ScenarioError(f"{label}: {unknown('sheet', sheet, book.sheetnames)}")
            rows = list(_rows(book[sheet], label))
            return Grid(rows[:TOP_ROWS], pd.DataFrame(rows, dtype=object).fillna("")), sheet
    except ScenarioError:
        raise
    except Exception as error:  # a damaged workbook fails in ZIP, in XML or anywhere in openpyxl
        raise ScenarioError(
            f"{label} is not a readable XLSX workbook ({error}). Save it as XLSX or CSV."
        ) from None


def _choose_sheet(book: Any, label: str, wanted: Wanted, option: str) -> str:
    fit = {}
    for sheet in book.worksheets:
        header = find_header(list(islice(_rows(sheet, label), TOP_ROWS)), wanted)
        fit[sheet.title] = (header.has_data, header.wanted_cells)
    best = [name for name in fit if fit[name] == max(fit.values())]
    if len(best) > 1:
        names = ", ".join(map(repr, best))
        raise ScenarioError(f"{label} has several sheets that fit: {names}. Choose with {option}.")
    return best[0]


def _rows(sheet: Any, label: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some writers state them wrongly
    width = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [cell_text(_undated(cell, sheet.parent.epoch)) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        check_size(label, count - TOP_ROWS, width)
        yield cells


def _undated(cell: Any, epoch: datetime) -> Any:
    """A workbook stores 26:30 as 02:30 on the first day of its calendar."""
    if isinstance(cell, datetime) and cell.year <= epoch.year + 1:
        return timedelta(days=to_excel(cell, epoch))
    return cell
