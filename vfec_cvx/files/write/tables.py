"""Tables and paragraphs as plain data, for the terminal, HTML and LaTeX alike."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from vfec_cvx.basics.record import round_off
from vfec_cvx.basics.tolerances import ROUND_OFF


class Table(NamedTuple):
    """A cell is text, a number, or None for "there is none".

    The first `keys` columns say what a row is about, and are repeated if the table is split.
    """

    headers: Sequence[str]
    rows: Sequence[Sequence[Any]]
    title: str = ""
    keys: int = 1
    has_units: bool = True  # whether a header such as "price" is the game's, and has its unit
    doubt: str = ""  # such as "not converged", which must stay with the numbers in print
    is_alike: bool = False  # whether each column is one quantity, whose round-off can be told
    counts: str = ""  # what the first column has the indexes of, such as "user"
    above: str = ""  # in LaTeX, a header over all columns but the keys
    has_math: bool = False  # in LaTeX, whether $...$ is mathematics, and \$ a dollar sign

    @classmethod
    def of(cls, columns: Mapping[str, Iterable[Any]], title: str = "") -> "Table":
        """From the columns, by their headers. Each is one quantity."""
        return cls(list(columns), list(zip(*columns.values(), strict=True)), title, is_alike=True)

    def shown(self) -> "Table":
        """For a reader, and not for a CSV file: round-off is 0, and numbering starts at 1."""
        headers, columns = list(self.headers), list(map(list, zip(*self.rows, strict=True)))
        for cells in columns[self.keys :] if self.is_alike else ():
            noise = round_off([x for x in cells if isinstance(x, float)])
            cells[:] = [0.0 if isinstance(x, float) and abs(x) <= noise else x for x in cells]
        if self.counts:
            headers[0], columns[0] = self.counts, [i + 1 for i in columns[0]]
        return self._replace(headers=headers, rows=list(zip(*columns, strict=True)), counts="")

    def head(self, most: int) -> "Table":
        """As many rows as suit a screen. The title says so if there are more."""
        if len(self.rows) <= most:
            return self
        title = f"{self.title or 'The table'}: the first {most} of {len(self.rows):,} rows"
        return self._replace(rows=self.rows[:most], title=title)

    def numeric(self) -> list[bool]:
        """Which columns hold only numbers, or means with intervals, and so align to the right."""
        return [
            not any(isinstance(row[i], str) and row[i] and "±" not in row[i] for row in self.rows)
            for i in range(len(self.headers))
        ]


Block: TypeAlias = Table | str


def gap_text(gap: float, form: str = ".0e") -> str:
    """A relative gap, which is 0 if it is round-off."""
    return "0" if gap < ROUND_OFF else f"{gap:{form}}"


def cell_text(value: Any, digits: int = 6) -> str:
    """Text as it is, and a number to so many digits."""
    if value is None or value != value:
        return "-"
    return f"{value:z.{digits}g}" if isinstance(value, float) else str(value)
