"""Tables and paragraphs as plain data, for the terminal, HTML and LaTeX alike."""

from collections.abc import Sequence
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
    if isinstance(value, float):
        return f"{value + 0.0:.{digits}g}"
    return str(value)
