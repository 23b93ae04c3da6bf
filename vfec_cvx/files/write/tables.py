"""Tables and paragraphs as plain data, for the terminal, HTML and LaTeX alike."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias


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

    @classmethod
    def of(cls, columns: Mapping[str, Iterable[Any]], title: str = "") -> "Table":
        """From the columns, by their headers."""
        return cls(list(columns), list(zip(*columns.values(), strict=True)), title)

    def head(self, most: int) -> "Table":
        """As many rows as suit a screen. The title says so if there are more."""
        if len(self.rows) <= most:
            return self
        title = f"{self.title or 'The table'}: the first {most} of {len(self.rows):,} rows"
        return self._replace(rows=self.rows[:most], title=title)

    def numeric(self) -> list[bool]:
        """Which columns hold no text, and so align to the right."""
        return [
            not any(isinstance(row[i], str) and row[i] for row in self.rows)
            for i in range(len(self.headers))
        ]


Block: TypeAlias = Table | str


def cell_text(value: Any, digits: int = 6) -> str:
    """Text as it is, and a number to so many digits."""
    if value is None or value != value:
        return "-"
    return f"{value:z.{digits}g}" if isinstance(value, float) else str(value)
