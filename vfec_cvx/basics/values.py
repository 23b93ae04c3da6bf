"""Checks that turn a user's value into a number or a read-only array, or name what is wrong."""

import reprlib
import struct
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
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
IN_FORMULAS = " A cp.Parameter can stand only in a formula. To vary data, use `replace`."
_NOT_NUMBERS = (bool, np.timedelta64)  # though both count as integers


def no_progress(label: str, done: float, total: float | None) -> None:
    """Work in silence."""


def number(name: str, value: Any, least: float = POSITIVE) -> float:
    """Return `value` as a finite float of at least `least`."""
    if not _is_number(value):
        tip = IN_FORMULAS if type(value).__module__.startswith("cvxpy") else ""
        raise ScenarioError(f"{name} must be a number, not {reprlib.repr(value)}.{tip}")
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
    if isinstance(value, list | tuple | range):
        return True
    return getattr(value, "ndim", 0) > 0 and hasattr(value, "__len__")  # a cp.Parameter has none


def labels_of(value: Any) -> list[str]:
    """The labels of a pandas object's rows, as text. Pandas' own count from 0 is none."""
    index: Any = getattr(value, "index", None)
    if not hasattr(index, "to_list"):
        return []
    is_default = index.name is None and getattr(index, "step", 0) == 1 and index.start == 0
    return [] if is_default else list(map(str, index))


def has_shuffled_rows(value: Any) -> bool:
    """Whether its labels are numbers out of order: a table's rows after sorting, or identities."""
    return _has_numbered_rows(value) and not value.index.is_monotonic_increasing


def by_label(name: str, value: Any, order: Sequence[Any] | None) -> Any:
    """A pandas object without its labels, and with its rows in this order. All else is unchanged.

    Labels that match nothing are refused, unless they are rising numbers, as a filter leaves them.
    """
    if not (given := labels_of(value)):
        return value
    wanted = [] if order is None else list(map(str, order))
    places = {label: i for i, label in enumerate(given)}
    if wanted and given != wanted and len(places) == len(given) and places.keys() >= set(wanted):
        return value.iloc[[places[label] for label in wanted]].reset_index(drop=True)
    if given == wanted or (_has_numbered_rows(value) and not has_shuffled_rows(value)):
        return value.reset_index(drop=True)
    fault = "there are none to match them with"
    if wanted:
        fault = f"needs one value for each of {reprlib.repr(wanted)}"
    raise ScenarioError(
        f"{name} has the labels {reprlib.repr(given)}, but {fault}. Use the same labels "
        "throughout, or give `.to_numpy()` to go by position."
    )


def in_one_order(values: Mapping[str, Any], order: Any, prefix: str) -> dict[str, Any]:
    """The pandas objects among the fields of one table, with their rows matched to one another.

    The field `order` may have the rows' labels. Without any, the first Series sets the order.
    """
    labelled = {name: x for name, x in values.items() if labels_of(x)}
    if not labelled:
        return {}
    wanted, own = list(map(str, order)) if is_list(order) else [], labels_of(order)
    found, unmatched = {}, {}
    for name, value in labelled.items():
        if labels_of(value) == own or set(labels_of(value)).isdisjoint(wanted):
            unmatched[name] = value
        else:
            found[name] = by_label(prefix + name, value, wanted)
    plain = [name for name, x in values.items() if is_list(x) and name not in labelled]
    for name, value in unmatched.items():
        first = next(iter(unmatched))
        ours, theirs = labels_of(value), labels_of(unmatched[first])
        if ours != theirs and sorted(ours) == sorted(theirs):
            raise ScenarioError(
                f"{prefix}{first} and {prefix}{name} have the same labels in different "
                "orders. Give them one order, as in `b.loc[a.index]`."
            )
        if plain and has_shuffled_rows(value):
            raise ScenarioError(
                f"The rows of {prefix}{name} are numbered out of order, and {prefix}{plain[0]} has "
                "no labels to match them with. Give `.sort_index()` to go by the numbers, or "
                "`.to_numpy()` to go by position."
            )
        found[name] = value.reset_index(drop=True)
    return found


def numbers(
    name: str, value: Any, size: int, least: float = POSITIVE, labels: Sequence[Any] | None = None
) -> Array:
    """Return a read-only copy of `size` numbers, from a list or from one number for all.

    A pandas Series is matched to the `labels`.
    """
    if not is_list(value):
        # As np.broadcast_to, at a fraction of its cost: a sweep builds many scenarios.
        return np.ndarray(size, float, struct.pack("d", number(name, value, least)), strides=(0,))
    if len(value := by_label(name, value, labels)) != size:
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
    return read_only(array)


def offers(name: str, value: Any, size: int, labels: Sequence[Any] | None) -> Array:
    """A price for each user, from a list or from one for all. NaN stands for no offer."""
    items = list(by_label(name, value, labels)) if is_list(value) else [value] * size
    absent = [x is None or (_is_number(x) and not x < np.inf) for x in items]
    prices = numbers(
        name, [1.0 if gone else x for x, gone in zip(items, absent, strict=True)], size
    )
    return np.where(absent, np.nan, prices)


def _has_numbered_rows(value: Any) -> bool:
    return bool(labels_of(value)) and value.index.dtype.kind in "iuf"


def _is_number(value: Any) -> bool:
    if type(value) in (float, int):  # far cheaper than asking `Real`
        return True
    return isinstance(value, Real) and not isinstance(value, _NOT_NUMBERS)


def labels(name: str, ids: Any) -> tuple[str, ...]:
    """Return a list of text or whole numbers as text."""
    if not (is_list(ids) and all(issubclass(kind, str | Integral) for kind in set(map(type, ids)))):
        raise ScenarioError(
            f"{name} must be a list of text or whole numbers, not {reprlib.repr(ids)}."
        )
    return tuple(map(str, ids))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """The same array, which can no longer be changed."""
    array.flags.writeable = False
    return array
