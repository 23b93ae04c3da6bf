"""Tables and paragraphs in the terminal. Users' text is never read as markup."""

import io
import re
import shutil
import sys
from collections.abc import Iterable

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from vfec_cvx.output.tables import Block, Table, cell_text

STYLES = {"holds": "green", "fails": "red", "inconclusive": "yellow", "not applicable": "dim"}
WIDTH = 120  # when there is no terminal to ask


def show(blocks: Iterable[Block]) -> None:
    """Print to standard output, in colour if it is a terminal."""
    colour = Console().is_terminal
    text = render(
        blocks, shutil.get_terminal_size((WIDTH, 24)).columns if colour else WIDTH, colour
    )
    charset = sys.stdout.encoding or "utf-8"
    print(text.encode(charset, "replace").decode(charset))


def render(blocks: Iterable[Block], width: int = WIDTH, colour: bool = False) -> str:
    """The blocks as text, with an empty line between them."""
    page = io.StringIO()
    console = Console(file=page, width=width, force_terminal=colour, force_jupyter=False)
    for block in blocks:
        if isinstance(block, Table) and block.title:
            console.print(_text(block.title))
        console.print(_text(block) if isinstance(block, str) else _table(block))
        console.print()
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines()).rstrip()


def _table(table: Table) -> RichTable:
    drawn = RichTable(box=None, pad_edge=False, header_style="bold")
    for i, (header, numeric) in enumerate(zip(table.headers, table.numeric(), strict=True)):
        wraps = numeric or i == len(table.headers) - 1  # a name or a verdict stays on one line
        justify = "right" if numeric else "left"
        drawn.add_column(_text(header), justify=justify, no_wrap=not wraps, overflow="fold")  # type: ignore[arg-type]
    for row in table.rows:
        drawn.add_row(*(_text(cell_text(cell)) for cell in row))
    return drawn


def _text(text: str) -> Text:
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), STYLES.get(text, ""))
