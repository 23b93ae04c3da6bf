"""What cannot be changed by accident: read-only containers, and objects with fixed attributes."""

from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np

Key = TypeVar("Key")
Value = TypeVar("Value")


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise TypeError(
        "This is read-only. Change a copy of it; or for another problem, use the `replace` of the "
        "scenario or the Screening."
    )


class FrozenDict(dict[Key, Value]):
    """A copy of it is an ordinary dict."""

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class FrozenList(list[Value]):
    """A copy of it is an ordinary list."""

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def frozen(value: Any) -> Any:
    """The value, read-only all the way down."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif type(value) is dict:
        return FrozenDict({key: frozen(item) for key, item in value.items()})
    elif type(value) is list:
        return FrozenList(map(frozen, value))
    elif type(value) is tuple:
        return tuple(map(frozen, value))
    return value


class Sealed:
    """Refuses to set a public attribute other than its `_SETTINGS`."""

    _SETTINGS: ClassVar[tuple[str, ...]] = ()
    _HOW_TO_CHANGE: ClassVar[str]

    def __setattr__(self, name: str, value: Any) -> None:
        if not (name.startswith("_") or name in self._SETTINGS):
            raise AttributeError(f"{name!r} cannot be set. {self._HOW_TO_CHANGE}")
        super().__setattr__(name, value)
