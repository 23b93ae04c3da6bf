"""A sweep's CSV file, which can be cut off at any byte and carried on.

Rows are only ever appended. Each ends with its run's number and a stamp: the run's key and a
checksum of the row. So the file alone tells which runs are done, whether they solved the problems
that are asked for now, and whether a spreadsheet has rounded them since.
"""

import codecs
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np

from vfec_cvx.basics.tolerances import OBJECTIVE
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.files import csv_text
from vfec_cvx.studies.sweeps.key import release
from vfec_cvx.studies.sweeps.plan import Plan
from vfec_cvx.studies.sweeps.runs import Row

LONGEST_CELL = 2000


class Journal:
    """An open file of rows. Nothing in it changes before the first new row is there.

    A file that this plan did not write is refused, or with `force` begun anew.
    """

    def __init__(self, file: IO[bytes], plan: Plan, force: bool) -> None:
        self._file, self._plan = file, plan
        self._header = csv_text([plan.columns]).encode()
        self.missing = np.ones(plan.runs, bool)
        try:
            self._end: int | None = self._read()
        except ScenarioError as fault:
            if not force:
                raise ScenarioError(
                    f"{file.name} {fault}. It is left as it is. Name another file, or remove it; "
                    "`vfec sweep --force` replaces it."
                ) from None
            self._end, self.missing[:] = 0, True

    def append(self, row: Row) -> None:
        """Add a row, and hand it to the operating system at once."""
        if self._end is not None:
            self._file.truncate(self._file.seek(self._end))
            self._file.write(b"" if self._end else self._header)
            self._end = None
        *cells, key = (" ".join(x.split())[:LONGEST_CELL] if isinstance(x, str) else x for x in row)
        body = csv_text([cells]).encode(errors="replace").rstrip()
        self._file.write(b"%s,%s_%08x\r\n" % (body, key.encode(), zlib.crc32(body)))
        self._file.flush()

    def _read(self) -> int:
        """Strike off the runs that are done, and return where the last whole line ends."""
        self._file.seek(0)
        header = self._file.readline(2 * len(self._header)).removeprefix(codecs.BOM_UTF8)
        if header != self._header and self._header.startswith(header):
            return 0
        if header.rstrip() != self._header.rstrip():
            if b",seed,method," in b"," + header:
                raise ScenarioError("holds a sweep with other columns, or from another release")
            raise ScenarioError("is not a sweep's file, or another program has saved it anew")
        end, usable = self._file.tell(), None
        for place, line in enumerate(self._file, 2):
            if not line.endswith(b"\n") and self.missing.any():
                break  # it was cut short, and its run is done again
            end += len(line)
            if line.strip():
                self.missing[self._run_of(line.rstrip(), place)] = False
            if b",ok," in line or b",infeasible," in line:
                usable = line
        if usable and self._plan.measures:
            self._require_same_measures(usable)
        return end

    def _run_of(self, line: bytes, place: int) -> int:
        body, _, stamp = line.rpartition(b",")
        key, _, checksum = stamp.decode(errors="replace").rpartition("_")
        if checksum != f"{zlib.crc32(body):08x}" or not key:
            raise ScenarioError(f"was changed at line {place} since a sweep wrote it")
        if not key.startswith(release()):
            raise ScenarioError("has rows from another release or copy, whose numbers may differ")
        run = int(body.rpartition(b",")[2])
        if run >= self._plan.runs:
            raise ScenarioError("holds more seeds or values than are asked for now")
        if not self.missing[run]:
            raise ScenarioError(f"repeats run {run} at line {place}")
        if key != self._plan.key(run):
            raise ScenarioError(
                f"holds another sweep: at line {place} the scenario, values, method, laws, rules, "
                "contract, measures or solver's settings differ"
            )
        return run

    def _require_same_measures(self, line: bytes) -> None:
        """Do one finished run again, since a key cannot hold what a measure calls or reads."""
        count = len(self._plan.measures)
        *stored, run, _ = line.split(b",")[-count - 2 :]
        again = np.array(self._plan.row(self._plan.attempt(int(run)))[-count - 2 : -2], float)
        if not np.allclose([float(x or "nan") for x in stored], again, OBJECTIVE, 0, True):
            raise ScenarioError(f"holds another sweep: its measures of run {int(run)} differ")


@contextmanager
def locked(path: Path) -> Iterator[IO[bytes]]:
    """The file, for this process alone. A new one that stays empty is removed again."""
    is_new = not path.exists()
    if not (is_new or path.is_file()):
        raise ScenarioError(f"Cannot keep a sweep in {path}: it is not a plain file. Name one.")
    try:
        with path.open("a+b") as file:
            if sys.platform != "win32":
                _lock(file)
            yield file
    except OSError as error:
        raise ScenarioError(
            f"Cannot write {path}: {error.strerror}. Any rows in it are kept: mend that, and run "
            "the same sweep again."
        ) from None
    finally:
        if is_new and path.exists() and not path.stat().st_size:
            path.unlink()


def _lock(file: IO[bytes]) -> None:
    """Two sweeps on one file would double its rows. The lock ends with the process."""
    import fcntl

    with suppress(OSError):  # some network file systems have no locks
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ScenarioError(
                f"Another sweep is writing {file.name}. Wait for it, or name another file."
            ) from None
