"""A column of numbers, with the decimal mark decided from the whole column."""

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read import units
from vfec_cvx.files.read.numerals import DECIMAL_MARKS, NUMERAL
from vfec_cvx.files.read.tables.cells import shapes
from vfec_cvx.files.read.tables.table import Column, Table


def read_numbers(column: Column, target: str | None) -> tuple[Array, Mask]:
    """The numbers (NaN where unreadable), and which of them are plain.

    The others had a unit beside them, and are converted to `target`.
    """
    if column.cells.dtype.kind in "fiu":
        return column.cells.to_numpy(float, na_value=np.nan), np.ones(len(column.cells), bool)
    readings, plain = _readings(column, target)
    return readings[column.table.decimal or _decimal_mark(column, readings)], plain


def looks_numeric(column: Column) -> bool:
    """Whether a sample of the column is mostly plain numbers, by either decimal mark."""
    sample = column.sample()
    readings, _ = _readings(sample)
    return 2 * np.isfinite(np.fmax(*readings.values())).sum() > (sample.text != "").sum()


def _readings(column: Column, target: str | None = None) -> tuple[dict[str, Array], Mask]:
    readings = {mark: np.full(len(column.cells), np.nan) for mark in DECIMAL_MARKS}
    plain = np.ones(len(column.cells), bool)
    for shape in shapes(column.text):
        for mark, grammar in NUMERAL.items():
            if not (match := grammar.fullmatch(shape.text)):
                continue
            values = shape.number(match.span("number"), mark)
            if match["grouped"]:  # 0,125 is no way to write 125
                first = match.start("grouped")
                values[shape.integer((first, first + 1)) == 0] = np.nan
            if match["unit"]:
                try:
                    values = units.scaled(values, units.factor(match["unit"], target))
                except ScenarioError:
                    continue
                plain[shape.rows] = False
            readings[mark][shape.rows] = values
    return readings, plain


def _proofs(readings: dict[str, Array]) -> dict[str, int]:
    """For each mark, the number of cells that can be read with it alone."""
    point, comma = (~np.isnan(readings[mark]) for mark in DECIMAL_MARKS)
    return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}


def _decimal_mark(column: Column, readings: dict[str, Array]) -> str:
    proofs = _proofs(readings)
    likelier = max(proofs, key=proofs.__getitem__)
    with np.errstate(invalid="ignore"):
        doubtful = np.abs(readings["."] - readings[","]) > 0
    if not doubtful.any() or proofs[likelier] > 10 * min(proofs.values()):
        return likelier

    table, first = column.table, int(doubtful.argmax())
    cells = pd.Series([cell for row in table.first_rows for cell in row], dtype=object)
    # A workbook's own numbers say nothing of how its text was typed.
    nearby = _proofs(_readings(Column(table, "", cells[: None if table.delimiter else 0], True))[0])
    marks = {mark for mark in DECIMAL_MARKS if proofs[mark] or nearby[mark]}
    if "," in column.text[first]:
        if table.delimiter == ";" and marks == {"."}:  # the delimiter speaks for the comma
            marks.add(",")
    elif table.delimiter not in (";", "\t") and not _looks_grouped(table, readings, doubtful):
        marks.add(".")  # where nothing hints at a decimal comma, 1.234 is what it is in any program
    if len(marks) == 1:
        return marks.pop()
    raise ScenarioError(
        f"{column.cell(first)}, which may be {readings['.'][first]:g} or {readings[','][first]:g}. "
        f"Set {table.option('decimal')} to the decimal mark: '.' or ','."
    )


def _looks_grouped(table: Table, readings: dict[str, Array], doubtful: Mask) -> bool:
    """Whether cells like 1.800 stand beside cells like 900, as no program writes decimals.

    In a workbook they need no company: a program would have stored a number, and not text.
    """
    values, is_workbook = readings[","], table.first_rows and not table.delimiter
    is_round = (values[doubtful] % 10 == 0).any()
    return bool(is_round and (is_workbook or (values[~doubtful] >= 100).any()))
