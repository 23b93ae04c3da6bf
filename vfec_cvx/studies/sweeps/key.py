"""A run's key: a short name for all that decides its row, the same in every process."""

import hashlib
import inspect
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache, partial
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


def outline(part: Any, module: str | None = None, depth: int = 8) -> Any:
    """A measure's instructions and the data that it names, with the functions of its `module`.

    A measure is no formula, so it has no content to read. A change to anything else that it calls
    shows only in its values: see `Journal`.
    """
    inner: Iterable[Any] = ()
    if isinstance(part, int | float | str | bytes | np.generic):
        return part
    if inspect.isfunction(part) and module in (None, part.__module__):
        outside, module = inspect.getclosurevars(part), part.__module__
        named = sorted({**outside.globals, **outside.nonlocals}.items())
        inner = part.__code__, part.__defaults__, named
    elif inspect.iscode(part):
        inner = part.co_code, part.co_names, part.co_consts
    elif isinstance(part, partial):
        inner = part.func, part.args, part.keywords
    elif isinstance(part, list | tuple | Mapping):
        inner = part.items() if isinstance(part, Mapping) else part
    elif isinstance(part, np.ndarray) or hasattr(part, "iloc"):
        return digest([np.asarray(part).tolist()])
    elif is_dataclass(part) and not isinstance(part, type):
        inner = (getattr(part, field.name) for field in fields(part) if field.compare)
    elif module is None:  # the measure is an object, or a method of one
        inner = getattr(getattr(part, "__self__", part), "__dict__", {}).items()
    return [outline(x, module, depth - 1) for x in inner] if depth else []
