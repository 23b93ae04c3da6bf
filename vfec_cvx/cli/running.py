"""What holds for every command: its files are guarded, and a fault is a message."""

import errno
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

from vfec_cvx.cli.common import warn
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.files.write.overwrite_guard import one_command


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, kept from writing over its inputs."""

    @wraps(command)
    def run(**options: Any) -> None:
        values = [x for v in options.values() for x in (v if isinstance(v, list) else [v])]
        with one_command(value for value in values if isinstance(value, Path)):
            command(**options)

    return run


@contextmanager
def reporting_faults() -> Iterator[None]:
    """Show warnings and errors as plain lines on standard error, and set the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may have letters that its code page lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(f"Warning: {message}")
            try:
                yield
            finally:
                print(end="", flush=True)  # a full disk shows only now
    except (ScenarioError, SolveError) as error:
        warn("\n".join([f"Error: {error}", *getattr(error, "__notes__", ())]))
        sys.exit(2 if isinstance(error, ScenarioError) else 1)
    except OSError as error:
        _drop_stuck_output()
        # As with `| head`, the reader has had enough. On Windows that is an invalid argument.
        if error.errno in (errno.EPIPE, errno.EINVAL) and not error.filename:
            sys.exit(1)
        warn(f"Error: {error}.")
        sys.exit(2)


def _drop_stuck_output() -> None:
    """Python would try once more to write it as it exits, and print a traceback."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
