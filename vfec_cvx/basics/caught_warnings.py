"""Holding back warnings, in a way that is safe when several threads do it."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# The filters belong to the whole process: two threads would restore each other's for good.
_filters = threading.RLock()


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings. Those of other threads are given when it ends."""
    thread, caught, others = threading.get_ident(), list[str](), list[Any]()

    def hold(message: Any, category: Any, filename: str, lineno: int, *_: Any, **__: Any) -> None:
        if threading.get_ident() == thread:
            caught.append(str(message))
        else:
            others.append((message, category, filename, lineno))

    with _filters:
        try:
            with warnings.catch_warnings(action="always"):
                warnings.showwarning = hold
                yield caught
        finally:
            for warning in others:
                warnings.warn_explicit(*warning)
