"""No output of a command replaces one of its inputs, or another of its outputs.

Every reader notes what it opens, and every writer what it is going to write. Whichever comes
second is refused, so a command that checks its outputs first stops before any long work.
Outside a command nothing is noted: a program may read a file and then replace it.
"""

import os
import stat
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeAlias

from vfec_cvx.errors import ScenarioError

AnyPath: TypeAlias = str | os.PathLike[str]


@dataclass
class _Files:
    """The files of one command, by their identity."""

    arguments: list[Hashable]
    inputs: dict[Hashable, AnyPath] = field(default_factory=dict)
    outputs: dict[Hashable, AnyPath] = field(default_factory=dict)


_command: ContextVar[_Files | None] = ContextVar("command", default=None)


@contextmanager
def one_command(arguments: Iterable[AnyPath]) -> Iterator[None]:
    """Guard the files of a command, whose arguments name these paths."""
    token = _command.set(_Files([_identity(path) for path in arguments]))
    try:
        yield
    finally:
        _command.reset(token)


def note_input(path: AnyPath) -> None:
    """Say that the command reads this file."""
    if (files := _command.get()) and (file := _identity(path)):
        if file in files.outputs:
            raise _replaces_input(files.outputs[file], path)
        files.inputs[file] = path


def note_output(path: AnyPath) -> None:
    """Say that the command is going to write this file."""
    if (files := _command.get()) and (file := _identity(path)):
        if file in files.inputs:
            raise _replaces_input(path, files.inputs[file])
        if files.arguments.count(file) > 1:
            raise ScenarioError(
                f"Cannot write {path}: the command also names that file as an input or as another "
                "output. Give each output its own file."
            )
        files.outputs[file] = path


def _identity(path: AnyPath) -> Hashable:
    """The same for all names of one file, links included. None for a pipe, device or folder."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except FileNotFoundError:
        return os.path.normcase(os.path.realpath(path))
    except (OSError, ValueError):  # the reader or the writer reports it
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    # Some network drives number no file.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def _replaces_input(output: AnyPath, source: AnyPath) -> ScenarioError:
    same = "" if os.path.abspath(output) == os.path.abspath(source) else f" {source},"  # noqa: PTH100
    return ScenarioError(
        f"Cannot write {output}: it is{same} an input of this command, which would be lost. "
        "Name another file for the output."
    )
