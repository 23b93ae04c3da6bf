"""Checks that turn a user's value into a number or a read-only array, or name what is wrong."""

import reprlib
import struct
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vfec_cvx.errors import ScenarioError

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.intp]
Progress: TypeAlias = Callable[[str, float, float | None], None]  # label, done, total

# Products of a few fields must stay inside the range of a double.
SMALLEST, LARGEST = 1e-40, 1e30
POSITIVE = SMALLEST
ANY_SIGN = -LARGEST
_NOT_NUMBERS = (bool, np.timedelta64)  # though both count as integers


def no_progress(label: str, done: float, total: float | None) -> None:
    """Work in silence."""


def number(name: str, value: Any, least: float = POSITIVE) -> float:
    """Return `value` as a finite float of at least `least`."""
    if not _is_number(value):
        raise ScenarioError(f"{name} must be a number, not {reprlib.repr(value)}.")
    if least <= value <= LARGEST:
        return float(value)
    if value != value:
        rule = "a number"
    elif value > LARGEST:
        rule = f"finite and at most {LARGEST:g}"
    elif least == POSITIVE and value <= 0:
        rule = "positive"
    else:
        rule = f"at least {least:g}"
    shown = reprlib.repr(value) if isinstance(value, int) else f"{float(value):g}"
    raise ScenarioError(f"{name} must be {rule}, not {shown}.")


def whole(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """Return `value` as an int between `least` and `most`."""
    if not _is_number(value) or value % 1 != 0 or value < least:
        raise ScenarioError(
            f"{name} must be a whole number of at least {least}, not {reprlib.repr(value)}."
        )
    if most is not None and value > most:
        raise ScenarioError(f"{name} is {reprlib.repr(value)}, past the limit of {most:,}.")
    return int(value)


def is_list(value: Any) -> bool:
    """Whether `value` is a list, tuple, range, array or series."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def numbers(name: str, value: Any, size: int, least: float = POSITIVE) -> Array:
    """Return a read-only array of `size` numbers, from a list or from one number for all."""
    if not is_list(value):
        # As np.broadcast_to, at a fraction of its cost: a sweep builds many scenarios.
        return np.ndarray(size, float, struct.pack("d", number(name, value, least)), strides=(0,))
    if len(value) != size:
        raise ScenarioError(f"{name} has {len(value):,} values, but {size:,} are needed.")
    if getattr(getattr(value, "dtype", None), "kind", "O") in "fiu":
        suspect = value.ndim != 1 or isinstance(getattr(value, "mask", None), np.ndarray)
    else:
        suspect = set(map(type, value)) != {float}
    if suspect:
        value = [number(f"{name}[{i}]", item, least) for i, item in enumerate(value)]
    array = np.array(value, dtype=float)
    if not (array.min() >= least and array.max() <= LARGEST):
        first = int(np.argmin((array >= least) & (array <= LARGEST)))
        number(f"{name}[{first}]", array[first], least)
    array.flags.writeable = False
    return array


def _is_number(value: Any) -> bool:
    if type(value) in (float, int):  # far cheaper than asking `Real`
        return True
    return isinstance(value, Real) and not isinstance(value, _NOT_NUMBERS)
