"""The outside names that a rule reads, so that a later change to one can be noticed.

Python looks such a name up when the rule is called, which is at every solve. So all the rules made
in `for cap in (20, 30): ... lambda v: v.price <= cap` end up with the last cap.
"""

import dis
from collections.abc import Iterator, Mapping
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.code_names import blocks_of, names_in
from vfec_cvx.result_base import brief

DEEPEST = 4  # helpers that call helpers, and attributes of attributes


def bindings(rule: Any) -> dict[str, tuple[Any, str]]:
    """For each name: something that is equal while its value is, and that value in brief."""
    return dict(_read(rule, "", set(), DEEPEST))


def first_change(label: str, rule: Any, before: Mapping[str, tuple[Any, str]]) -> str | None:
    """A warning, if the rule reads a name whose value is no longer what it was."""
    for name, (state, shown) in bindings(rule).items():
        if name in before and before[name][0] != state:
            keep = f"`lambda v, {name}={name}: ...`"
            keep = keep if name.isidentifier() else "a default argument, or a copy"
            return (
                f"{label} reads `{name}`, which was {before[name][1]} when the rule was added and "
                f"is {shown} now. The value now is used. To keep the first, bind it with {keep}; "
                "to vary it, make it a cp.Parameter."
            )
    return None


def _read(value: Any, name: str, attributes: set[str], depth: int) -> Iterator[tuple[str, Any]]:
    inside: dict[str, Any] = {}
    if isinstance(value, cp.Expression):  # a cp.Parameter's value is meant to change
        yield name, (getattr(value, "id", None), str(value))
    elif isinstance(value, FunctionType):
        attributes, inside = attributes | names_in(value), _outside(value)
        if name:
            yield name, (value.__code__, value.__qualname__)
    elif isinstance(value, partial):
        inside = {"": next((x for x in value.args if callable(x)), value.func)}
    elif isinstance(value, MethodType):
        attributes, inside = attributes | names_in(value), {"self": value.__self__}
    elif isinstance(value, Mapping) and not _is_data(list(value.values())):
        inside = {f"{name}[{key!r}]": item for key, item in value.items()}
    elif isinstance(value, Mapping):
        yield from ((f"{name}[{key!r}]", _state(item)) for key, item in value.items())
    elif _is_data(value):
        yield name, _state(value)
    elif not isinstance(value, ModuleType):
        own = getattr(value, "__dict__", {})
        inside = {f"{name or 'self'}.{key}": own[key] for key in attributes & own.keys()}
    for key, item in inside.items() if depth else ():
        yield from _read(item, key, attributes, depth - 1)


def _outside(function: FunctionType) -> dict[str, Any]:
    """What the function reads from around it, apart from the names that it assigns itself."""
    code, known = function.__code__, function.__globals__
    steps = [step for part in blocks_of(code) for step in dis.get_instructions(part)]
    found = {
        s.argval: known[s.argval] for s in steps if s.opname == "LOAD_GLOBAL" and s.argval in known
    }
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        if cell != type(cell)():  # an empty one
            found[name] = cell.cell_contents
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    return {name: value for name, value in found.items() if name not in assigned}


def _is_data(value: Any) -> bool:
    if isinstance(value, list | tuple | set):
        return all(map(_is_data, value))
    return isinstance(value, int | float | str | range | None) or (
        hasattr(value, "__array__") and not isinstance(value, cp.Expression | type)
    )


def _state(value: Any) -> tuple[Any, str]:
    if hasattr(value, "__array__"):
        value = np.asarray(value)
        return (value.shape, repr(value.tolist())), brief(value)
    return repr(value), brief(value)
