"""What holds for every command: a fault is a message."""

import errno
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from vfec_cvx.cli.common import warn
from vfec_cvx.errors import ScenarioError, SolveError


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
