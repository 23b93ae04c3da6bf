"""A short name for everything that decides a sweep's rows."""

import hashlib
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

import vfec_cvx
from vfec_cvx.formulas.code_names import names_in
from vfec_cvx.methods import is_model
from vfec_cvx.scenario import Fleet, Scenario, Server, Users
from vfec_cvx.studies.sweeps.runs import Runs

_LIBRARIES = (
    *site.getsitepackages(),
    site.getusersitepackages(),
    sysconfig.get_path("stdlib"),
    str(Path(vfec_cvx.__file__).parent),
)
_READY_MADE = "vfec_cvx.reference.users.utilities"


def fingerprint(plan: Runs) -> str:
    """The same in every process. It leaves out the number of seeds."""
    digest = hashlib.sha256()
    for piece in _pieces((*plan.subject, *plan.measures.items()), []):
        digest.update(piece + b"\0")
    return digest.hexdigest()[:12]


def _pieces(value: Any, inside: list[int]) -> Iterator[bytes]:
    """Bytes that describe a value by its content, with no address, path or line number."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bytes | str | int | float | complex | None):
        yield repr(value).encode()
    elif isinstance(value, list | tuple) and set(map(type, value)) <= {int, float}:
        yield b"[%d]" % len(value) + np.array(value, dtype=float).tobytes()
    elif id(value) not in inside:
        yield b"("
        for part in _parts(value):
            yield from _pieces(part, [*inside, id(value)])
        yield b")"


def _parts(value: Any) -> Any:
    """What a value is made of. The user's code is its bytecode and all that it refers to."""
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: repr(item[0]))
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType | staticmethod | classmethod):
        return value.__func__, getattr(value, "__self__", None)
    if isinstance(value, ModuleType):
        file = getattr(value, "__file__", "")
        return [Path(file).read_bytes() if _is_users(file) else value.__name__]
    if isinstance(value, FunctionType) and _is_users(value.__code__.co_filename):
        known = value.__globals__
        used = {name: known[name] for name in names_in(value) if name in known}
        return value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__, used
    if isinstance(value, CellType):
        return [] if value == CellType() else [value.cell_contents]
    if isinstance(value, type):
        home = sys.modules.get(value.__module__)
        if value.__module__ == "builtins" or not _is_users(getattr(home, "__file__", "<cell>")):
            return [value.__qualname__]
        members = vars(value).items()
        return value.__bases__, {n: m for n, m in members if n[0] != "_" or callable(m)}
    if isinstance(value, FunctionType) and value.__module__ == _READY_MADE:
        return value.__qualname__, value.__closure__  # the arguments of a ready-made law
    if isinstance(value, FunctionType) or hasattr(type(value), "cache_info"):
        return value.__qualname__, getattr(value, "__wrapped__", None)
    if (essence := _essence(value)) is not None:
        return essence
    try:
        recipe = value.__reduce_ex__(2)
    except (TypeError, pickle.PicklingError):  # a lock or an open file
        return [type(value), getattr(value, "__name__", None)]
    return [list(item) if isinstance(item, Iterator) else item for item in recipe]


def _essence(value: Any) -> Any:
    """The parts of our objects and CVXPY's, without what they cache and number as they are used."""
    if isinstance(value, Scenario | Users | Server | Fleet):
        return [value.to_dict()]
    if is_model(value):
        players = value.server._rules, value.rsu._rules
        laws = [value._laws] if value._laws.changes else []
        return value.scenario, [(r.removed, r.constraints, r.costs) for r in players], *laws
    if type(value).__name__ == "Stated":
        return [value.function]
    cp = sys.modules.get("cvxpy")
    if cp and isinstance(value, cp.Variable):
        return value.shape, value.attributes, value.name().replace(str(value.id), "")
    if cp and isinstance(value, cp.Parameter | cp.Constant):
        return value.shape, value.value
    if cp and isinstance(value, cp.Expression):
        from vfec_cvx.convex.internals import settings

        return type(value), value.args, settings(value)
    return (type(value), value.args) if cp and isinstance(value, cp.Constraint) else None


def _is_users(file: str | None) -> bool:
    """Whether code from this file is the user's own, and not a library's."""
    return bool(file) and not str(file).startswith((*_LIBRARIES, "<frozen"))
