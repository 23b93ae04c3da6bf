"""A file's cells as they stand, and which of its rows hold data."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vfec_cvx.basics.values import Index, Mask

FOOT_ROWS = 5  # totals and footnotes are among the last few rows
_TOTAL = re.compile(
    r"(grand |overall )?(totals?|total[et]|totaal|sum|summe|gesamt\w*|average|mean|median|合[计計])"
    r"(\W+(of )?\w{0,12}\W*)?",
    re.I,
)
_SUBTOTAL = re.compile(r".* (total|ergebnis):?|sub-?total\b.*|zwischensumme\b.*", re.I)
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2}(?!\d\b)")
_REMARK = re.compile(r"#(?!\d)|```|[-=]{3}")


@dataclass(frozen=True)
class Grid:
    """Every row of a file, blank ones included."""

    top: list[list[str]]  # the first rows, among them the header
    cells: pd.DataFrame  # text, but for the `typed` columns
    delimiter: str | None = None
    typed: list[int] = field(default_factory=list)
    widths: Index | None = None  # the number of cells in each row, where that is known


def blank_rows(cells: pd.DataFrame) -> Mask:
    """The rows without a value."""
    blank = np.ones(len(cells), bool)
    for _, column in cells.items():
        rest = column.to_numpy()[blank]
        if rest.dtype == object:  # an empty cell of a typed column is NaN
            blank[blank] = [not c.strip() if type(c) is str else c != c for c in rest.tolist()]
        else:
            blank[blank] = pd.isna(rest)
    return blank


def remarks(cells: pd.DataFrame) -> dict[int, str]:
    """The rows that hold a comment, a footnote or a total, each with its label.

    `cells` has no blank rows, and keeps the file's row numbers.
    """
    is_alone = blank_rows(cells.iloc[:, 1:])
    if is_alone.all():
        return {}
    full = np.flatnonzero(~is_alone)
    last = cells.index[full[-1]]
    found = _totals(cells, full[-FOOT_ROWS:])
    # Below a total or a blank row at the foot, several words are a footnote and no id.
    has_ended = last in found or last + 1 not in cells.index
    for row, text in cells.iloc[:, 0][is_alone].map(str).items():
        if _REMARK.match(text) or (row > last and has_ended and re.search(r"\w[ :]+\w", text)):
            found[row] = text
    return dict(sorted(found.items()))


def _totals(cells: pd.DataFrame, foot: Index) -> dict[int, str]:
    """The totals at the foot and, if there is one, the subtotals above."""
    found = {}
    for position in foot[::-1]:
        row = cells.iloc[position]
        place = next(i for i, cell in enumerate(row) if cell == cell and str(cell).strip())
        labels = cells.iloc[:, place]
        # A label that several rows have is just a name.
        if not _is_total(row.iloc[place], row) or (labels == row.iloc[place]).sum() > 1:
            break
        found[row.name] = row.iloc[place]
        subtotals = [label for label in labels.unique() if _SUBTOTAL.fullmatch(str(label))]
        found |= labels[labels.isin(subtotals)].to_dict()
    return found


def _is_total(label: object, row: pd.Series) -> bool:
    is_dated = any(_DATE.match(str(cell)) for cell in row)
    return bool(_TOTAL.fullmatch(str(label).strip()[:200])) and not is_dated
