"""Reading a column of text at NumPy's speed, whatever its format.

Cells that differ only in their digits share a *shape*: "21.12.2018 10:20" has the shape
"00.00.0000 00:00". A column has few shapes, so a pattern is matched once for each of them, and
the digits are then taken by position from all its cells at once.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vfec_cvx.basics.values import Array, Index
from vfec_cvx.files.read.numerals import LONGEST
from vfec_cvx.files.read.text import plain_text

BLOCK = 100_000  # cells at a time, which keeps the work in the processor's cache
_TO_ZEROS = str.maketrans("123456789", "0" * 9)


@dataclass(frozen=True)
class Shape:
    """Some cells of one shape. A span is a pair of positions in `text`."""

    text: str
    rows: Index
    _starts: Index
    _characters: NDArray[np.uint8]

    def integer(self, span: tuple[int, int]) -> Array:
        """The digits in the span, as a whole number for each cell; 0 for an empty span."""
        total = np.zeros(len(self.rows))
        for position in range(*span):
            total = 10 * total + (self._characters[self._starts + position] - ord("0"))
        return total

    def number(self, span: tuple[int, int], mark: str) -> Array:
        """The numeral in the span, whose decimal mark is in `mark`, for each cell."""
        kept = [i for i in range(*span) if self.text[i] in f"0+-eE{mark}"]
        if not kept:
            return np.zeros(len(self.rows))
        numerals = self._characters[self._starts[:, None] + kept]
        numerals[numerals == ord(",")] = ord(".")
        with np.errstate(over="ignore"):
            return numerals.view(f"S{len(kept)}").ravel().astype(float)


def shapes(cells: NDArray[np.object_]) -> Iterator[Shape]:
    """Group cells of text by shape. Those without a digit, or far too long, are left out."""
    for first in range(0, len(cells), BLOCK):
        joined = plain_text("\0".join(cells[first : first + BLOCK]))
        characters = np.frombuffer(joined.encode("ascii", "replace"), np.uint8)
        starts = np.append(0, np.flatnonzero(characters == 0) + 1)
        codes, texts = pd.factorize(np.array(joined.translate(_TO_ZEROS).split("\0"), object))
        groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        for text, rows in zip(texts, groups, strict=True):
            if "0" in text and len(text) <= LONGEST:
                yield Shape(text, rows + first, starts[rows], characters)


def cell_text(cell: Any) -> str:
    """A workbook's or a DataFrame's cell as text that has only one reading."""
    if isinstance(cell, str):
        return cell.replace("\0", "")
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds()), 6), 60)
        sign = "-" if cell < timedelta(0) else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
    return text + "0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", text) else text  # not thousands
