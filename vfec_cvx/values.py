"""Checks that turn a user's value into a number or a read-only array, or name what is wrong."""

import reprlib
import struct
from collections.abc import Callable, Mapping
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


def labels_of(value: Any) -> list[str]:
    """The labels of a pandas object's rows, as text. A plain count from 0 is none."""
    index: Any = getattr(value, "index", None)
    if getattr(value, "ndim", 0) != 1 or not hasattr(index, "to_list"):
        return []
    return [] if index.to_list() == list(range(len(index))) else list(map(str, index))


def by_label(values: Mapping[str, Any], order: Any, prefix: str = "") -> dict[str, Any]:
    """Each value that is a pandas Series with these labels, as a list in their order.

    Other Series go by position, so they must not have one another's labels in another order.
    """
    labelled = {name: given for name, x in values.items() if (given := labels_of(x))}
    wanted = list(map(str, order)) if labelled and is_list(order) else []
    found, first = {}, ("", list[str]())
    for name, given in labelled.items():
        if given == wanted or (value := values[name]) is order:
            continue
        if set(given).isdisjoint(wanted):
            if given != first[1] and sorted(given) == sorted(first[1]):
                raise ScenarioError(
                    f"{prefix}{first[0]} and {prefix}{name} have the same labels in different "
                    "orders. Give them one order, as in `b.loc[a.index]`."
                )
            first = first if first[1] else (name, given)
            continue
        entries = dict(zip(given, value, strict=True))
        if len(entries) == len(given) and entries.keys() >= set(wanted):
            found[name] = [entries[label] for label in wanted]
        elif value.index.dtype.kind not in "iu":  # numbers may be those of a table's rows
            raise ScenarioError(
                f"{prefix}{name} has the labels {reprlib.repr(given)}, but needs one value for "
                f"each of {reprlib.repr(wanted)}. Mend them, or give a plain list."
            )
    return found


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


def offers(name: str, value: Any, size: int) -> Array:
    """A price for each user, from a list or from one for all. NaN stands for no offer."""
    items = list(value) if is_list(value) else [value] * size
    absent = [x is None or (_is_number(x) and not x < np.inf) for x in items]
    prices = numbers(
        name, [1.0 if gone else x for x, gone in zip(items, absent, strict=True)], size
    )
    return np.where(absent, np.nan, prices)


def _is_number(value: Any) -> bool:
    if type(value) in (float, int):  # far cheaper than asking `Real`
        return True
    return isinstance(value, Real) and not isinstance(value, _NOT_NUMBERS)
