"""Tables as LaTeX that needs only booktabs. What would not fit on a page is split."""

import math
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import NEGLIGIBLE
from vfec_cvx.files.write.column_units import split_unit
from vfec_cvx.files.write.latex_text import FALLBACK, escape
from vfec_cvx.files.write.tables import Block, Table, cell_text

DIGITS = 5
# In letters and lines of \small type, on a page with margins of an inch.
PAGE_WIDTH, PAGE_LINES, GUTTER, LONGEST_CELL = 98, 44, 2, 38
NONE = "--"


class _Column(NamedTuple):
    name: str
    unit: str
    cells: list[str]
    lines: list[int]  # that each cell takes
    width: int
    align: str


def latex(blocks: Iterable[Block], digits: int = DIGITS) -> str:
    """A `tabular` for each table. Titles and paragraphs become comments, to write captions from."""
    lines = []
    for block in blocks:
        if comment := block if isinstance(block, str) else block.title:
            lines += [f"% {escape(line)}" for line in comment.splitlines()]
        if isinstance(block, Table):
            lines += [text for part in _tabulars(block, digits) for text in (part, r"\par\medskip")]
    if r"\par\medskip" in lines[-1:]:
        lines[-1] = r"\par"
    needs = [FALLBACK] if any(r"\unicodetext" in line for line in lines) else []
    return "\n".join([r"% Needs \usepackage{booktabs}.", *needs, *lines, ""])


def _tabulars(table: Table, digits: int) -> Iterator[str]:
    columns = [
        _column(str(header), [row[i] for row in table.rows], digits, table.has_units)
        for i, header in enumerate(table.headers)
    ]
    for place, part in enumerate(_side_by_side(columns, table.keys)):
        rest = zip(*(column.cells for column in part[table.keys if place else 0 :]), strict=True)
        has_news = [not place or any(cells) for cells in rest]  # and not its keys alone, again
        head = [[column.name for column in part], [column.unit for column in part]]
        for page in _pages(part):
            yield "\n".join(
                [
                    r"\noindent{\small\setlength{\tabcolsep}{4pt}%",
                    rf"\begin{{tabular}}{{{''.join(column.align for column in part)}}}",
                    r"\toprule",
                    *(_row(cells) for cells in head if any(cells)),
                    r"\midrule",
                    *(_row(column.cells[i] for column in part) for i in page if has_news[i]),
                    r"\bottomrule",
                    *_footer(table.doubt, len(part)),
                    r"\end{tabular}}",
                ]
            )


def _footer(doubt: str, width: int) -> list[str]:
    text = escape(f"Status: {doubt}.")
    return [rf"\multicolumn{{{width}}}{{l}}{{\textit{{{text}}}}} \\"] if doubt else []


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _side_by_side(columns: list[_Column], keys: int) -> Iterator[list[_Column]]:
    """As many columns at a time as fit across the page, each time after the keys."""
    part = columns[:keys]
    for column in columns[keys:]:
        may_start = len(part) > keys and column.name != escape("±")  # which stays by its mean
        if may_start and sum(c.width + GUTTER for c in (*part, column)) > PAGE_WIDTH:
            yield part
            part = columns[:keys]
        part.append(column)
    yield part


def _pages(columns: list[_Column]) -> Iterator[range]:
    """As many rows at a time as fit down the page."""
    start = used = 0
    for row, lines in enumerate(map(max, zip(*(c.lines for c in columns), strict=True))):
        if used and used + lines > PAGE_LINES:
            yield range(start, row)
            start, used = row, 0
        used += lines
    yield range(start, len(columns[0].cells))


def _column(header: str, values: Sequence[Any], digits: int, has_unit: bool) -> _Column:
    name, unit = split_unit(header, has_unit)
    places = _decimals([x for x in values if isinstance(x, float) and math.isfinite(x)], digits)
    is_text = any(isinstance(value, str | bool | np.bool_) and value != "" for value in values)
    cells, sizes = [], []
    for value in values:
        cells.append(_cell(value, *places, digits))
        sizes.append(_width(value) if isinstance(value, str) else min(len(cells[-1]), 12))
        if sizes[-1] > LONGEST_CELL:
            cells[-1] = rf"\parbox[t]{{{LONGEST_CELL / 2}em}}{{\raggedright {cells[-1]}\strut}}"
    lines = [1 + size // (LONGEST_CELL - 3) if size > LONGEST_CELL else 1 for size in sizes]
    unit = unit and f"({unit})"
    width = max(_width(name), len(unit), min(max(sizes, default=0), LONGEST_CELL))
    return _Column(escape(name), escape(unit), cells, lines, width, "l" if is_text else "r")


def _width(text: str) -> int:
    """In letters. One that may be printed as its number takes the room of several."""
    return len(text) + (0 if text.isascii() else 6 * escape(text).count("U+"))


def _decimals(numbers: list[float], digits: int) -> tuple[int | None, float]:
    """The decimals that a column's numbers share (None for powers of ten), and the largest.

    They give `digits` of the largest number, and two of any that is not a million times smaller.
    """
    largest = max(map(abs, numbers), default=0.0)
    if largest and not 1e-3 <= largest < 1e9:
        return None, largest
    smallest = min((abs(x) for x in numbers if abs(x) > 1e-6 * largest), default=1.0)
    for_largest, for_smallest = (-1 - math.floor(math.log10(x)) for x in (largest or 1.0, smallest))
    most = max(for_largest + digits, for_smallest + min(digits, 2), 0)
    exact = (places for places in range(most) if all(round(x, places) == x for x in numbers))
    return next(exact, most), largest


def _cell(value: Any, decimals: int | None, largest: float, digits: int) -> str:
    if value is None or value != value:
        return NONE
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) and not decimals:
        return str(value).replace("-", "$-$")
    if not isinstance(value, float | Integral):
        return escape(cell_text(value))
    sign, size = "$-$" * bool(value < 0), abs(float(value))
    if size == math.inf:
        return sign + r"$\infty$"
    if decimals is not None and round(size, decimals):
        return f"{sign}{size:.{decimals}f}"
    if size <= NEGLIGIBLE * largest and (decimals is not None or not size):
        return f"{0:.{decimals or 0}f}"
    mantissa, power = f"{size:.{digits - 1 if decimals is None else 1}e}".split("e")
    return rf"{sign}${mantissa} \times 10^{{{int(power)}}}$"
