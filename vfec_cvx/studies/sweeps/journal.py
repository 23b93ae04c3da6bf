"""A sweep's CSV file, which can be cut off at any byte and carried on.

Rows are only ever appended. Each ends with its run's number and a stamp: the release that wrote it,
the sweep's fingerprint and a checksum of the row. So the file alone tells which runs are done,
whether it belongs to this sweep, and whether a spreadsheet has rounded it since.
"""

import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from io import FileIO
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import vfec_cvx
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.files import check_writable, csv_text

LONGEST_CELL = 2000
LONGEST_LINE = 1_000_000
_STAMP = re.compile(rb"(?:v([\w.+!-]+)_)?([0-9a-f]{12})_([0-9a-f]{8})")
_MARK = b"\xef\xbb\xbf"


class Journal:
    """An open file of rows. Making one reads the file, and changes nothing in it."""

    def __init__(self, file: FileIO, columns: Sequence[str], sweep: str, runs: int) -> None:
        self._file, self._sweep, self._runs = file, sweep, runs
        self._header = _header(columns)
        self._done = bytearray(runs)
        self._cut_at: int | None = self._read()
        self.finished = self._done.count(1)

    def missing(self) -> Iterator[int]:
        """The runs that have no row yet."""
        return (run for run, done in enumerate(self._done) if not done)

    def append(self, row: Sequence[Any]) -> None:
        """Add a row, and hand it to the operating system at once."""
        cells = [" ".join(c.split())[:LONGEST_CELL] if isinstance(c, str) else c for c in row]
        line = self._line(csv_text([cells]))
        try:
            if self._cut_at is not None:
                self._file.truncate(self._cut_at)
                line, self._cut_at = (line if self._cut_at else self._header + line), None
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            raise ScenarioError(
                f"Cannot write {self._file.name}: {error.strerror}. Its rows so far are kept: "
                "mend that, and run the same sweep again."
            ) from None
        self.finished += 1

    def _line(self, row: str) -> bytes:
        body = row.encode(errors="replace").rstrip(b"\r\n")
        return body + f",v{vfec_cvx.__version__}_{self._sweep}_{zlib.crc32(body):08x}\r\n".encode()

    def _read(self) -> int:
        """Mark the runs that are done, and return where the last whole line ends."""
        with open(self._file.fileno(), "rb", closefd=False) as lines:
            lines.seek(0)
            header = lines.readline(LONGEST_LINE).removeprefix(_MARK)
            if not header.endswith(b"\n") and self._header.startswith(header):
                return 0
            if header.rstrip(b"\r\n") != self._header.rstrip():
                if header.rstrip().endswith(b",run,stamp"):
                    raise self._refusal("holds a sweep with other columns, or from another release")
                raise self._refusal("is not a sweep's file, or another program has saved it anew")
            for number in count(2):
                end, line = lines.tell(), lines.readline(LONGEST_LINE)
                if line.endswith(b"\n") or len(line) == LONGEST_LINE:
                    if line.strip():
                        self._done[self._run_of(line, number)] = 1
                    continue
                # The last line was cut short, and its run is done again. It may be another's.
                if _STAMP.search(line):
                    self._run_of(line, number)
                elif line.strip() and all(self._done):
                    raise self._refusal(f"has a line {number} that this sweep did not write")
                return end
        raise AssertionError

    def _run_of(self, line: bytes, number: int) -> int:
        body, _, stamp = line.rstrip(b"\r\n").rpartition(b",")
        found = _STAMP.fullmatch(stamp)
        if found and found[1] != vfec_cvx.__version__.encode():
            raise self._refusal("has rows from another release, whose numbers may differ")
        if found and found[2].decode() != self._sweep:
            raise self._refusal(
                "holds another sweep: the scenario, values, methods, rules, contract or solver's "
                "settings differ"
            )
        if not found or int(found[3], 16) != zlib.crc32(body):
            raise self._refusal(f"was changed at line {number} since the sweep wrote it")
        run = int(body.rpartition(b",")[2])
        if run >= self._runs:
            raise self._refusal("holds this sweep with more seeds than are asked for now")
        if self._done[run]:
            raise self._refusal(f"repeats run {run} at line {number}")
        return run

    def _refusal(self, fault: str) -> ScenarioError:
        return ScenarioError(
            f"{self._file.name} {fault}. It is left as it is. Name another file, or remove it."
        )


@contextmanager
def open_journal(
    path: str | PathLike[str], columns: Sequence[str], sweep: str, runs: int
) -> Iterator[Journal]:
    """Open the file for this sweep alone."""
    with _locked(check_writable(path)) as file:
        yield Journal(file, columns, sweep, runs)


def _header(columns: Sequence[str]) -> bytes:
    return csv_text([[*columns, "stamp"]]).encode()


@contextmanager
def _locked(path: Path) -> Iterator[FileIO]:
    """The file, for this process alone. A new one that stays empty is removed again."""
    is_new = not path.exists()
    if not (is_new or path.is_file()):
        raise ScenarioError(f"Cannot keep a sweep in {path}: it is not a plain file. Name one.")
    try:
        file = FileIO(str(path), "a+")
    except OSError as error:
        raise ScenarioError(f"Cannot write {path}: {error.strerror}.") from None
    with file:
        _lock(file)
        try:
            yield file
        finally:
            if is_new and not file.seek(0, 2):
                file.close()
                path.unlink(missing_ok=True)


def _lock(file: FileIO) -> None:
    """Two sweeps on one file would double its rows. The lock ends with the process."""
    if sys.platform == "win32":
        return
    import fcntl

    with suppress(OSError):  # some network file systems have no locks
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ScenarioError(
                f"Another sweep is writing {file.name}. Wait for it, or name another file."
            ) from None
