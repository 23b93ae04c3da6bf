"""Writing files whole or not at all, and CSV that a spreadsheet cannot run."""

import csv
import io
import os
import re
import reprlib
import shutil
import stat
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.overwrite_guard import note_output

# A spreadsheet that expects semicolons or tabs starts a new cell after each of them.
_FORMULA_START = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*+[-=+@＝＋－＠])')
_GUARD = re.compile(_FORMULA_START.pattern.replace("(?=", "'(?="))


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot be written, before any work is spent on its content."""
    if not isinstance(path, str | os.PathLike):
        raise ScenarioError(f"Expected the path of a file to write, not {reprlib.repr(path)}.")
    path = Path(path)
    try:
        is_folder = stat.S_ISDIR(path.stat().st_mode)
    except (FileNotFoundError, NotADirectoryError):
        is_folder = False
    except (OSError, ValueError) as error:  # a loop of links, say
        cause = getattr(error, "strerror", error)
        raise ScenarioError(f"Cannot write {path}: {cause}. Name another file.") from None
    if is_folder:
        raise ScenarioError(f"Cannot write {path}: it is a folder. Name a file.")
    if not path.parent.is_dir():
        raise ScenarioError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    note_output(path)
    return path


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was."""
    path = check_writable(path)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(data)
        else:
            with replacing(path) as draft:
                draft.write_bytes(data)
    except OSError as error:
        raise ScenarioError(f"Cannot write {path}: {error.strerror}.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft that no other writer has. If all goes well it takes the file's place."""
    target = path.resolve()
    draft = target.with_name(f".vfec-{uuid.uuid4().hex}.tmp")
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Rows as CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text).writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def as_typed(cell: str) -> str:
    """A cell that `csv_text` wrote, without the apostrophes that it added."""
    return _GUARD.sub("", cell)


def _inert(cell: Any) -> Any:
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell
