"""From JSON values back to records. The fields' declared types say what each value must be.

Nothing in a file names a class or a function, so reading one runs no code.
"""

import math
import reprlib
from collections.abc import Callable
from dataclasses import MISSING, fields, is_dataclass
from types import NoneType
from typing import Any, NotRequired, TypedDict, get_args, get_origin

import cattrs
import numpy as np
from cattrs.v import format_exception

from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.errors import ScenarioError
from vfec_cvx.results.saving import untagged

_converter = cattrs.Converter(forbid_extra_keys=True)


def restore(kind: Any, value: Any, place: str) -> Any:
    """`value` as the type `kind`. An error names the field, starting from `place`."""
    try:
        return _converter.structure(untagged(value), kind)
    except (cattrs.BaseValidationError, ScenarioError) as error:
        fault = cattrs.transform_error(error, place, _cause)[0]
        raise ScenarioError(fault.replace(" @ ", " at ")) from None


def _cause(error: BaseException, kind: type | None) -> str:
    return str(error) if isinstance(error, ScenarioError) else format_exception(error, kind)


def _plain(value: Any, kind: type) -> Any:
    """Without a conversion, by which "no" would be true."""
    if kind is float and value is None:  # as `to_dict` writes what is not finite
        return math.nan
    if type(value) is not kind and (type(value), kind) != (int, float):
        raise ScenarioError(f"expected {kind.__name__} and found {reprlib.repr(value)}")
    return kind(value)


def _array(value: Any, kind: Any) -> Any:
    if kind == Mask:
        return np.array([_plain(item, bool) for item in value], bool)
    return np.array(_plain(value, list), float)


def _number_or_array(value: Any, kind: Any) -> Any:
    if isinstance(value, list):
        return _array(value, Array)
    return None if value is None and NoneType in get_args(kind) else _plain(value, float)


def _record_reader(record: Any) -> Callable[[Any, Any], Any]:
    saved, unsaved = {}, {}
    for field in fields(record):
        is_needed = field.default is MISSING and field.default_factory is MISSING
        if not field.name.startswith("_"):
            saved[field.name] = field.type if is_needed else NotRequired[field.type]
        elif is_needed:  # working material, of which an opened result has none
            unsaved[field.name] = (get_origin(field.type) or NoneType)()
    layout = TypedDict("layout", saved)  # type: ignore[misc]
    lists = [field.name for field in fields(record) if field.type in (Array, Mask, Array | None)]
    lists += getattr(record, "_AS_LONG_AS_ARRAYS", ())

    def read(value: Any, _: Any) -> Any:
        values: Any = _converter.structure(value, layout)
        if len({len(values[name]) for name in lists if values.get(name) is not None}) > 1:
            raise ScenarioError("the lists differ in length")
        return record(**values, **unsaved)

    return read


for _kind in (bool, int, float, str):
    _converter.register_structure_hook(_kind, _plain)
_converter.register_structure_hook_func(lambda kind: kind in (Array, Mask), _array)
_converter.register_structure_hook_func(
    lambda kind: kind in (float | Array, float | Array | None), _number_or_array
)
_converter.register_structure_hook_factory(is_dataclass, _record_reader)
