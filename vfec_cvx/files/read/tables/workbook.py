"""XLSX workbooks, read by openpyxl."""

import io
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice, zip_longest
from typing import Any

import openpyxl
from openpyxl.utils.datetime import to_excel

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.read.tables.delimited import check_size
from vfec_cvx.files.read.tables.headers import TOP_ROWS, Wanted, find_header
from vfec_cvx.files.read.tables.table import UNSAVED, Table, as_text

MAX_UNPACKED = 1_000_000_000


def read_sheet(data: bytes, table: Table, wanted: Wanted, sheet: str | None) -> list[list[Any]]:
    """The rows of the named sheet, or of the one that has the wanted columns."""
    file = io.BytesIO(data)
    try:
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MAX_UNPACKED:
            raise ScenarioError(f"{table.label} unpacks past the limit of 1 GB. Save it as CSV.")
        with caught_warnings():  # about styles, which are not read
            book = openpyxl.load_workbook(file, read_only=True)
            sheet = sheet or _choose_sheet(book, table, wanted)
            if sheet not in book.sheetnames:
                raise ScenarioError(f"{table.label}: {unknown('sheet', sheet, book.sheetnames)}")
            table.label += f", sheet {sheet!r}"
            rows = list(_rows(book[sheet], table))
            if any(UNSAVED in row for row in rows):  # openpyxl gives formulas or values, not both
                saved = openpyxl.load_workbook(file, read_only=True, data_only=True)[sheet]
                pairs = zip(rows, _rows(saved, table), strict=True)
                rows = [
                    [old if new is None else new for old, new in zip_longest(*x)] for x in pairs
                ]
            width = max(map(len, rows), default=0)
            return [row + [None] * (width - len(row)) for row in rows]
    except ScenarioError:
        raise
    except Exception as error:  # a damaged workbook fails in ZIP, in XML or anywhere in openpyxl
        raise ScenarioError(
            f"{table.label} is not a readable XLSX workbook ({error}). Save it as XLSX or CSV."
        ) from None


def _choose_sheet(book: Any, table: Table, wanted: Wanted) -> str:
    fits = {}
    for sheet in book.worksheets:
        fit, _ = find_header(as_text(islice(_rows(sheet, table), TOP_ROWS)), wanted)
        fits[sheet.title] = fit.names, fit.cells > 0
    best = [name for name, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1:
        raise ScenarioError(
            f"{table.label} has several sheets that fit: {best}. Set {table.option('sheet')}."
        )
    return best[0]


def _rows(sheet: Any, table: Table) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # some writers state them wrongly
    for count, row in enumerate(sheet.iter_rows()):
        values = [_value(cell, sheet.parent.epoch) for cell in row]
        while values and values[-1] is None:  # a style may reach to the end of the sheet
            values.pop()
        check_size(table.label, count - TOP_ROWS, len(values))
        yield values


def _value(cell: Any, epoch: datetime) -> Any:
    if cell.data_type == "f":
        return UNSAVED
    if cell.data_type == "str":  # a formula whose saved value is empty text
        return ""
    if isinstance(cell.value, datetime) and cell.value.year <= epoch.year + 1:
        return timedelta(days=to_excel(cell.value, epoch))  # 26:30 is stored as a time on day one
    return cell.value
