"""A CSV file that a command wrote, as a table again."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.documents import MAX_BYTES
from vfec_cvx.files.read.text import read_bytes
from vfec_cvx.files.write.files import as_typed
from vfec_cvx.files.write.tables import Table


def read_written_csv(path: Path) -> Table:
    """Columns of numbers become numbers again, and columns without a value are left out."""
    try:
        text = read_bytes(path, MAX_BYTES).decode("utf-8-sig")
        header = text.partition("\n")[0]
        delimiter = max(",;\t", key=header.count)  # a spreadsheet may have saved it anew
        lines = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        rows = list(filter(None, lines))
    except (UnicodeError, csv.Error):
        rows = []
    is_sweep = bool(rows) and rows[0][-2:] == ["run", "stamp"]
    if is_sweep and len(rows[-1]) < len(rows[0]):  # it was stopped in the middle of a row
        rows.pop()
    if len(rows) < 2 or len(rows[0]) < 2 or {len(row) for row in rows} != {len(rows[0])}:
        raise ScenarioError(
            f"{path} is not a table as vfec writes them, in UTF-8 and with a cell for each "
            "header. Write it again."
        )
    if is_sweep and all(row[-2].isdecimal() for row in rows[1:]):
        rows = [row[:-2] for row in [rows[0], *sorted(rows[1:], key=lambda row: int(row[-2]))]]
    columns = [(name, cells) for name, *cells in zip(*rows, strict=True) if any(cells)]
    if not columns:
        raise ScenarioError(f"{path} has no values below its header. Write it again.")
    names = [as_typed(name) for name, _ in columns]
    values = [cells if name == "id" else _typed(cells, delimiter) for name, cells in columns]
    body = [
        [as_typed(x) if isinstance(x, str) else x for x in row] for row in zip(*values, strict=True)
    ]
    keys = names.index("method") + 1 if "method" in names else 1
    return Table(names, body, keys=keys, is_alike=True)


def _typed(cells: Sequence[str], delimiter: str) -> Sequence[Any]:
    if {cell.title() for cell in cells} <= {"True", "False", ""}:
        return [cell.title() == "True" if cell else None for cell in cells]
    if any(re.match(r"0\d|.*_", cell) for cell in cells):  # a label such as 007
        return cells
    numerals = cells if delimiter == "," else [cell.replace(",", ".") for cell in cells]
    for kind in (int, float):
        try:
            return [kind(cell) if cell else None for cell in numerals]
        except ValueError:
            continue
    return cells
