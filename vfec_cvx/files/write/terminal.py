"""Tables and paragraphs in the terminal. Users' text is never read as markup."""

import io
import re
import shutil
from collections.abc import Iterable

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from vfec_cvx.files.write.tables import Block, Table, cell_text

STYLES = {"holds": "green", "fails": "red", "inconclusive": "yellow", "not applicable": "dim"}
WIDTH = 120  # when there is no terminal to ask
GUTTER = 2


def show(blocks: Iterable[Block]) -> None:
    """Print to standard output, in colour if it is a terminal."""
    console = Console()
    width = shutil.get_terminal_size((WIDTH, 24)).columns if console.is_terminal else WIDTH
    # A classic Windows console would show the codes for colour as they are.
    print(render(blocks, width, console.is_terminal and not console.legacy_windows))


def render(blocks: Iterable[Block], width: int = WIDTH, colour: bool = False) -> str:
    """The blocks as text, with an empty line between them."""
    page = io.StringIO()
    console = Console(
        file=page, width=width, force_terminal=colour, force_jupyter=False, legacy_windows=False
    )
    for block in blocks:
        if isinstance(block, Table) and block.title:
            console.print(_text(block.title))
        console.print(_text(block) if isinstance(block, str) else _table(block, width), crop=False)
        console.print()
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines()).rstrip()


def _table(table: Table, width: int) -> RichTable:
    """Only headers and a last column of text wrap. Numbers lose digits rather than break."""
    table, numeric = table.shown(), table.numeric()
    for digits, header_wraps in ((6, False), (6, True), (5, True), (4, True)):
        rows = [[cell_text(cell, digits) for cell in row] for row in table.rows]
        widths = [
            max(map(cell_len, [*(header.split() if header_wraps else [header]), *cells]), default=0)
            for header, *cells in zip(table.headers, *rows, strict=True)
        ]
        others = sum(widths[:-1]) + GUTTER * (len(widths) - 1)
        if not numeric[-1]:
            widths[-1] = min(widths[-1], max(width - others, 24))
        if others + widths[-1] <= width:
            break
    drawn = RichTable(box=None, pad_edge=False, header_style="bold", width=others + widths[-1])
    for header, right, size in zip(table.headers, numeric, widths, strict=True):
        drawn.add_column(
            _text(header), justify="right" if right else "left", width=size, overflow="fold"
        )
    for row in rows:
        drawn.add_row(*map(_text, row))
    return drawn


def _text(text: str) -> Text:
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), STYLES.get(text, ""))
