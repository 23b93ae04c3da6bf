"""The door by which a researcher's function enters a problem, and stays as it was given.

Python looks up the outside names of a function when it is called, which is at every solve. So the
function is copied with the data that it reads. What no copy holds, such as a file or an attribute
of a module, is watched instead: before each solve the function must repeat its first answer.
Only the values of its `cp.Parameter`s may change.
"""

import io
import pickle
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import cvxpy as cp
import numpy as np

from vfec_cvx.basics.frozen import Sealed
from vfec_cvx.convex import internals
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.pattern import content_of

LEAVES = cp.Variable | cp.Parameter


class ParameterValues:
    """What the parameters of some functions hold at one moment."""

    def __init__(self, functions: Iterable["Stated"]) -> None:
        self._pairs = [(x, copy(x.value)) for function in functions for x in function.parameters]

    @property
    def changed(self) -> list[tuple[cp.Parameter, Any]]:
        """Those that have been given another value since, each with its earlier one."""
        return [(x, old) for x, old in self._pairs if not np.array_equal(old, x.value)]

    @contextmanager
    def restored(self) -> Iterator[None]:
        """Give them their earlier values for a while."""
        changes = [(x, old, x.value) for x, old in self.changed]
        try:
            for parameter, old, _ in changes:
                internals.set_value(parameter, old)
            yield
        finally:
            for parameter, _, new in changes:
                internals.set_value(parameter, new)


class _Call(NamedTuple):
    label: str
    repeat: Callable[[], Any]
    content: Hashable
    values: ParameterValues


class Stated:
    """A function as it was when it was given."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.parameters = function, list[cp.Parameter]()
        self._first: _Call | None = None
        with suppress(TypeError, pickle.PicklingError):  # it holds a lock, say, and is only watched
            data, shared = _packed(function)
            self.function = _Unpacker(data, shared).load()
            self.parameters = [x for x in shared if isinstance(x, cp.Parameter)]

    def __call__(self, argument: Any) -> Any:
        return self.function(argument)

    def remember(self, label: str, result: Any, repeat: Callable[[], Any]) -> None:
        """Keep the first result, and the way to ask for it again."""
        if self._first is None:
            parts = result if isinstance(result, list) else [result]
            formulas = (x for x in parts if isinstance(x, cp.Expression | cp.Constraint))
            self.parameters += [x for formula in formulas for x in formula.parameters()]
            self._first = _Call(label, repeat, content_of(parts), ParameterValues([self]))

    def require_unchanged(self) -> None:
        """Refuse a function that no longer says what it said."""
        if self._first is None:
            return
        label, repeat, content, values = self._first
        with values.restored():
            result = repeat()
            is_same = content == content_of(result if isinstance(result, list) else [result])
        if not is_same:
            raise ModelError(
                f"{label} has other numbers than when it was first called. It reads something "
                "that changes, such as a file, a module's variable or a random number. Read that "
                "once, outside the function. To vary it, use a cp.Parameter."
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stated) and self.function is other.function

    def __hash__(self) -> int:
        return id(self.function)

    def __repr__(self) -> str:
        return repr(self.function)

    def __deepcopy__(self, memo: Any) -> "Stated":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _loaded, _packed(self.function)


def stated(given: Any) -> Stated:
    """A function as it is now. Data becomes the function that returns it."""
    if isinstance(given, Stated):
        return given
    return Stated(given if callable(given) else partial(_constant, given))


def _constant(value: Any, _: Any) -> Any:
    return value


def _packed(value: Any) -> tuple[bytes, list[Any]]:
    file = io.BytesIO()
    packer = _Packer(file)
    packer.dump(value)
    return file.getvalue(), packer.shared


def _loaded(data: bytes, shared: list[Any]) -> Stated:
    internals.number_after(x for x in shared if isinstance(x, LEAVES))
    return Stated(_Unpacker(data, shared).load())


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """What has an identity is `shared`, and not copied: CVXPY's leaves, problems and classes."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.shared: list[Any] = []

    def persistent_id(self, part: Any) -> int | None:
        is_class = isinstance(part, type) and part.__module__ != "builtins"
        if not (is_class or isinstance(part, LEAVES | Sealed)):
            return None
        self.shared.append(part)
        return len(self.shared) - 1


class _Unpacker(pickle.Unpickler):
    def __init__(self, data: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._shared = shared

    def persistent_load(self, place: int) -> Any:
        return self._shared[place]
