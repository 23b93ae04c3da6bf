"""From JSON values back to records. The fields' declared types say what each value must be.

Nothing in a file names a class or a function, so reading one runs no code.
"""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import MISSING, fields
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np

from vfec_cvx.basics.record import Record
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.errors import ScenarioError
from vfec_cvx.results.saving import NOT_FINITE

_ARRAYS: dict[Any, type] = {Array: float, Mask: bool, Index: int}
_NAMES: dict[Any, str] = {float: "a number", int: "a whole number", bool: "true or false"}
_NAMES |= {str: "text", list: "a list", dict: "a table", NoneType: "null"}


def restore(kind: Any, value: Any, place: str) -> Any:
    """`value` as the type `kind`. `place` names it in an error."""
    if isinstance(value, dict) and value.keys() == {NOT_FINITE}:
        value = {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}.get(
            str(value[NOT_FINITE]), value
        )
    outer, inner = get_origin(kind), get_args(kind)
    if kind is Any:
        shapes: dict[type, Any] = {dict: dict[str, Any], list: list[Any]}
        return restore(shapes[type(value)], value, place) if type(value) in shapes else value
    if kind in _ARRAYS:
        return _array(_ARRAYS[kind], value, place)
    if outer in (Union, UnionType):
        return _either(inner, value, place)
    if outer in (tuple, list):
        items = enumerate(_expect(list, value, place))
        return outer(restore(inner[0], item, f"{place}[{i}]") for i, item in items)
    if outer in (dict, Mapping):
        pairs = _expect(dict, value, place).items()
        return {key: restore(inner[1], item, f"{place}.{key}") for key, item in pairs}
    if issubclass(kind, Record):
        return _record(kind, _expect(dict, value, place), place)
    if kind is float and value is None:  # as `to_dict` writes what is not finite
        return math.nan
    return _expect(kind, value, place)


def _record(kind: type[Record], given: dict[str, Any], place: str) -> Record:
    values: dict[str, Any] = {}
    for field in fields(kind):
        is_needed = field.default is MISSING and field.default_factory is MISSING
        if field.name.startswith("_"):  # working material, which is not saved
            values |= {field.name: (get_origin(field.type) or NoneType)()} if is_needed else {}
        elif field.name in given:
            values[field.name] = restore(field.type, given[field.name], f"{place}.{field.name}")
        elif is_needed:
            raise ScenarioError(f"{place}.{field.name} is missing")
    for name in given.keys() - values.keys():
        raise ScenarioError(f"{place} has the unknown field {reprlib.repr(name)}")
    return kind(**values)


def _either(kinds: tuple[Any, ...], value: Any, place: str) -> Any:
    if value is None and NoneType in kinds:
        return None
    faults = []
    for kind in sorted(kinds, key=lambda kind: (kind in _ARRAYS) != isinstance(value, list)):
        try:
            return restore(kind, value, place)
        except ScenarioError as fault:
            faults.append(fault)
    raise faults[0]


def _array(kind: type, value: Any, place: str) -> Any:
    items = _expect(list, value, place)
    if set(map(type, items)) != {kind}:
        is_nested = bool(items) and isinstance(items[0], list)
        inner = {k: array for array, k in _ARRAYS.items()}[kind] if is_nested else kind
        items = [restore(inner, item, f"{place}[{i}]") for i, item in enumerate(items)]
    try:
        return np.array(items, kind)
    except (ValueError, OverflowError):
        raise ScenarioError(f"{place} is no array of numbers") from None


def _expect(kind: type, value: Any, place: str) -> Any:
    if kind is float and type(value) is int and abs(value) < 1e300:
        return float(value)
    if kind is int and type(value) is float and value.is_integer():
        return int(value)
    if type(value) is not kind:
        raise ScenarioError(f"{place} should be {_NAMES[kind]}, not {reprlib.repr(value)}")
    return value
