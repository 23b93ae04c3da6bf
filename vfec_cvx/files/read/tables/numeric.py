"""A column of numbers, with the decimal mark decided from the whole column."""

import io
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read import units
from vfec_cvx.files.read.numerals import SEPARATORS, read_numeral
from vfec_cvx.files.read.tables.table import Column

_SHAPE = str.maketrans("23456789", "11111111")  # only a zero says more than any other digit


def read_numbers(column: Column, target: str | None) -> tuple[Array, Mask]:
    """The numbers (NaN where unreadable), and which of them are plain.

    The others had a unit beside them, and are converted to `target`.
    """
    plain = np.ones(len(column.cells), bool)
    if column.cells.dtype.kind in "fiu":
        return column.cells.to_numpy(float, na_value=np.nan), plain
    cells, is_text = column.text.copy(), np.ones_like(plain)
    if not column.table.delimiter:  # a workbook's own numbers have no decimal mark to decide
        is_text[:] = [not isinstance(x, float) for x in column.cells]
    mark = column.table.decimal or _decimal_mark(column, cells[is_text])
    if mark == ",":
        cells[is_text] = ["" if "." in x else x.replace(",", ".") for x in cells[is_text]]
    values = np.fromiter(map(_bare_number, cells), float)
    for row in np.flatnonzero(np.isnan(values)):
        if numeral := read_numeral(column.text[row], mark):
            amount, unit = numeral
            with suppress(ScenarioError):
                values[row] = units.scaled(amount, units.factor(unit, target)) if unit else amount
                plain[row] = not unit
    return values, plain


def looks_numeric(column: Column) -> bool:
    """Whether a sample of the column is mostly plain numbers, by either decimal mark."""
    numerals = [read_numeral(x, ".") or read_numeral(x, ",") for x in column.sample.text]
    return 2 * sum(not numeral[1] for numeral in numerals if numeral) > len(numerals)


def _bare_number(cell: str) -> float:
    """A number without thousands separators or a unit, which most are, is quickly read."""
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _readings(cells: Iterable[str]) -> set[str]:
    """For the numerals that have a mark, the decimal marks that they allow: ".", "," or ".,"."""
    shapes = set(io.StringIO("\n".join(cells).translate(_SHAPE)))
    marked = (shape for shape in shapes if "." in shape or "," in shape)
    return {"".join(mark for mark in SEPARATORS if read_numeral(x, mark)) for x in marked} - {""}


def _decimal_mark(column: Column, cells: Iterable[str]) -> str:
    """The mark that the column proves or, where it has only such as 1,800, the cells around it."""
    table, own = column.table, _readings(cells)
    marks = own - {".,"} if own else {"."}
    commas = [i for i, x in enumerate(column.text) if "," in x] if len(marks) != 1 else []
    if not marks:
        marks = _readings(table.first_cells) - {".,"}
        if commas and table.delimiter == ";":  # coordinates, for one, may have points even there
            marks -= {"."}
        elif not (commas or marks) and table.delimiter == ",":
            marks = {"."}
    if len(marks) == 1:
        return marks.pop()
    example = (commas or [i for i, cell in enumerate(column.text) if "." in cell])[0]
    raise ScenarioError(
        f"{column.cell(example)}, and the column leaves open what its decimal mark is. "
        f"Set {table.option('decimal')} to '.' or ','."
    )
