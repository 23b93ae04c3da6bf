"""Writing files whole or not at all, and CSV that a spreadsheet cannot run."""

import csv
import io
import os
import re
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from vfec_cvx.errors import ScenarioError

# A spreadsheet that expects semicolons or tabs starts a new cell after each of them.
_FORMULA_START = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*+[-=+@＝＋－＠])')


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot be written, before any work is spent on its content."""
    path = Path(path)
    try:
        is_folder = path.is_dir()
    except OSError as error:
        raise ScenarioError(f"Cannot write {path}: {error.strerror}.") from None
    if is_folder:
        raise ScenarioError(f"Cannot write {path}: it is a folder. Name a file.")
    if not path.parent.is_dir():
        raise ScenarioError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    return path


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was."""
    path = check_writable(path)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    target = path.resolve()
    draft = target.with_name(f".vfec-{os.getpid()}.tmp")
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(data)
            return
        try:
            draft.write_bytes(data)
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise ScenarioError(f"Cannot write {path}: {error.strerror}.") from None


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Rows as CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text).writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell
