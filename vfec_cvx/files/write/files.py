"""Writing files whole or not at all, and never over someone's work unless forced to."""

import csv
import io
import os
import re
import reprlib
import shutil
import uuid
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from vfec_cvx.errors import ScenarioError

STAMP = "% vfec "  # how a file of LaTeX tables begins
# A spreadsheet that expects semicolons or tabs starts a new cell after each of them.
_FORMULA_START = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*+[-=+@＝＋－＠])')
_GUARD = re.compile(_FORMULA_START.pattern.replace("(?=", "'(?="))


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a path that cannot be written, before any work is spent on its content."""
    if not isinstance(path, str | os.PathLike):
        raise ScenarioError(f"Expected the path of a file to write, not {reprlib.repr(path)}.")
    path = Path(path)
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        if not path.parent.is_dir():
            raise ScenarioError(
                f"Cannot write {path}: the folder {path.parent} does not exist."
            ) from None
    except (OSError, ValueError) as error:  # a loop of links, say
        cause = getattr(error, "strerror", error)
        raise ScenarioError(f"Cannot write {path}: {cause}. Name another file.") from None
    if path.is_dir():
        raise ScenarioError(f"Cannot write {path}: it is a folder. Name a file.")
    return path


def check_replaceable(
    path: str | os.PathLike[str],
    beginnings: Sequence[str] = (),
    command: str = "",
    flag: str = "force=True",
) -> None:
    """Refuse a file unless it is empty, or plainly an earlier output of the same writer.

    That is a file which begins like one of the regular expressions `beginnings`, or the LaTeX
    tables of `command` without a change. `flag` is how the user can insist.
    """
    if not (path := check_writable(path)).is_file():
        return
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        text = file.read(4096)
        if text.startswith(STAMP):
            text += file.read()
    is_own = text == stamped(text, command) or any(re.match(start, text) for start in beginnings)
    if text and not is_own:
        raise ScenarioError(
            f"{path} exists, and may hold your work. Choose another name, or pass {flag} to "
            "replace it."
        )


def stamped(tables: str, command: str) -> str:
    """LaTeX below a new first line, whose checksum fits only this text from this command."""
    if tables.startswith(STAMP):
        tables = tables.partition("\n")[2]
    checksum = zlib.crc32((command + tables).encode(errors="replace"))
    return f"{STAMP}{checksum:08x}. Needs \\usepackage{{booktabs}}.\n{tables}"


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was."""
    path = check_writable(path)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data)
    except OSError as error:
        raise ScenarioError(f"Cannot write {path}: {error.strerror}.") from None


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".vfec-{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(data)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Rows as CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def as_typed(cell: str) -> str:
    """A cell that `csv_text` wrote, without the apostrophes that it added."""
    return _GUARD.sub("", cell)


def _inert(cell: Any) -> Any:
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell
