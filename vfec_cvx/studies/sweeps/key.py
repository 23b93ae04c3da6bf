"""A run's key: a short name for all that decides its row, the same in every process."""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import vfec_cvx


@cache
def release() -> str:
    """This package's version, and a digest of its code: two clones may differ under one version."""
    sources = (path.read_bytes().split() for path in Path(vfec_cvx.__file__).parent.rglob("*.py"))
    return f"v{vfec_cvx.__version__}_{digest(sorted(map(b' '.join, sources)))[:6]}"


def digest(parts: Iterable[Any]) -> str:
    """Of arrays, and of data whose `repr` holds all of it."""
    state = hashlib.sha256()
    for part in parts:
        state.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        state.update(b"\0")
    return state.hexdigest()[:16]


def outline(measure: Callable[..., Any]) -> list[Any]:
    """A measure's own instructions, and the numbers and words that it names.

    A measure is no formula, so it has no content to read. This shows an edit of the function
    itself. A change to anything that it calls shows only in its values: see `Journal`.
    """
    if not inspect.isfunction(measure):
        return []
    code, outside = measure.__code__, inspect.getclosurevars(measure)
    named = {**outside.globals, **outside.nonlocals}
    values = *code.co_consts, *(measure.__defaults__ or ()), *map(named.get, sorted(named))
    return [code.co_code, code.co_names, *(x for x in values if isinstance(x, int | float | str))]
