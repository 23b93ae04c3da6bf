"""Tables as LaTeX that needs only booktabs."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from vfec_cvx.files.write.column_units import split_unit
from vfec_cvx.files.write.files import stamped
from vfec_cvx.files.write.latex_text import FALLBACK, escape
from vfec_cvx.files.write.tables import Block, Table

DIGITS = 5
# In letters and lines of \small type, on a page with margins of an inch.
PAGE_WIDTH, PAGE_LINES, WIDEST_COLUMN = 98, 44, 40


def latex(blocks: Iterable[Block], digits: int = DIGITS) -> str:
    """A `tabular` for each table. Titles and paragraphs become comments, to write captions from."""
    lines = []
    for block in blocks:
        if isinstance(block, str):
            lines += [f"% {escape(line)}" for line in block.splitlines()]
        else:
            lines += [f"% {escape(line, block.has_math)}" for line in block.title.splitlines()]
            lines += _tabulars(block.shown(), digits)
    text = "\n".join(lines).removesuffix(r"\medskip") + "\n"
    if r"\unicodetext" in text:
        text = f"{FALLBACK}\n{text}"
    return stamped(text, "show")  # which writes just what `to_latex` gives


def _tabulars(table: Table, digits: int) -> Iterator[str]:
    """One for each part of the table that fits on a page. Each has the header and the keys."""
    headers = (split_unit(str(header), table.has_units) for header in table.headers)
    written = partial(escape, has_math=table.has_math)
    head = np.array([(written(x), unit and f"({written(unit)})") for x, unit in headers], object).T
    cells = [_cells([x[i] for x in table.rows], digits, written) for i in range(len(table.headers))]
    body = np.array(cells, object).T
    letters = np.vectorize(_letters, [int])(np.vstack([head, body]))
    widths = np.minimum(letters.max(axis=0), WIDEST_COLUMN) + 2
    heights = letters[len(head) :].max(axis=1) // WIDEST_COLUMN + 1
    keys = table.keys
    aligns = np.where(table.numeric(), "r", "l")
    for others in _parts(widths[keys:], PAGE_WIDTH - widths[:keys].sum()):
        columns = [*range(keys), *(keys + i for i in others)]
        for rows in _parts(heights, PAGE_LINES):
            yield r"\noindent{\small\setlength{\tabcolsep}{4pt}%"
            yield rf"\begin{{tabular}}{{{''.join(aligns[columns])}}}"
            yield r"\toprule"
            if table.above:
                above = rf"\multicolumn{{{len(others)}}}{{c}}{{{written(table.above)}}}"
                yield rf"{' & ' * keys}{above} \\"
                yield rf"\cmidrule(l){{{keys + 1}-{len(columns)}}}"
            yield from _lines(head[:, columns])
            yield r"\midrule"
            yield from _lines(body[rows][:, columns])
            yield r"\bottomrule"
            if table.doubt:
                doubt = rf"\textit{{Status: {escape(table.doubt)}.}}"
                yield rf"\multicolumn{{{len(columns)}}}{{l}}{{{doubt}}} \\"
            yield "\\end{tabular}}\n\\par\\medskip"


def _letters(text: str) -> int:
    """About how many it has in print, where a command is one."""
    return len(re.sub(r"\\[a-z]*(?=[a-z])|[${}^\\]", "", text))


def _lines(rows: Iterable[Sequence[str]]) -> list[str]:
    return [" & ".join(cells) + r" \\" for cells in rows if any(cells)]


def _parts(sizes: Iterable[int], room: int) -> list[list[int]]:
    """The items' places, as many at a time as fit in the room."""
    parts: list[list[int]] = [[]]
    used = 0
    for place, size in enumerate(sizes):
        if used and used + size > room:
            parts.append([])
            used = 0
        parts[-1].append(place)
        used += size
    return parts


def _cells(values: Sequence[Any], digits: int, written: Callable[[str], str]) -> list[str]:
    """A column, whose numbers share their decimals.

    These give `digits` of the largest number, and two of any that is not a million times smaller.
    """
    sizes = [abs(x) for x in values if isinstance(x, float) and 0 < abs(x) < math.inf]
    largest = max(sizes, default=1.0)
    smallest = min((x for x in sizes if x > 1e-6 * largest), default=1.0)
    most = math.ceil(max(digits - math.log10(largest), min(digits, 2) - math.log10(smallest))) - 1
    exact = (places for places in range(most) if all(round(x, places) == x for x in sizes))
    decimals = next(exact, max(most, 0))

    def number(value: Any) -> str:
        if isinstance(value, Integral) and not decimals:
            return str(value)
        if not 1e-3 <= largest < 1e9:
            return f"{value:.{digits - 1}e}" if value else "0"
        if round(value, decimals) or not value:
            return f"{value:z.{decimals}f}"
        return f"{value:.1e}"

    def cell(value: Any) -> str:
        if value is None or value != value:
            return "--"
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, Real):
            return _typeset(number(value))
        text = written(str(value))
        if len(str(value)) > WIDEST_COLUMN:
            return rf"\parbox[t]{{{WIDEST_COLUMN / 2}em}}{{\raggedright {text}\strut}}"
        return text

    return list(map(cell, values))


def _typeset(number: str) -> str:
    """Python's way to write a number, in the way of a paper."""
    mantissa, _, power = number.partition("e")
    mantissa = mantissa.replace("-", "$-$").replace("inf", r"$\infty$")
    return rf"{mantissa}$\times 10^{{{int(power)}}}$" if power else mantissa
