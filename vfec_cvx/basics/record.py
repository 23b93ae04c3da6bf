"""What every result has in common: strict JSON, a readable repr and a table in Jupyter."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from html import escape
from typing import Any

import numpy as np

from vfec_cvx.basics.frozen import frozen
from vfec_cvx.basics.tolerances import NEGLIGIBLE, ROUND_OFF

CONTAINERS = (np.ndarray, dict, list, tuple)
NOT_MATHEMATICS = "tex2jax_ignore mathjax_ignore"  # HTML classes: a notebook leaves a $ alone


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """An immutable result. Fields whose names start with an underscore stay out of all output."""

    def __post_init__(self) -> None:
        state = vars(self)
        for name, value in state.items():
            if isinstance(value, CONTAINERS) and name[0] != "_":
                state[name] = frozen(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        Record.__post_init__(self)

    def to_dict(self) -> dict[str, Any]:
        """The same nesting in strict JSON values. A number that is not finite becomes None."""
        return {name: plain(value) for name, value in self._items()}

    def _items(self) -> Iterator[tuple[str, Any]]:
        return ((f.name, getattr(self, f.name)) for f in fields(self) if f.name[0] != "_")

    def _shown(self) -> list[tuple[str, Any]]:
        return [(name, value) for name, value in self._items() if not _is_empty(value)]

    def __repr__(self) -> str:
        parts = [f"{name}={brief(value, computed=True)}" for name, value in self._shown()]
        if sum(map(len, parts)) < 100:
            return f"{type(self).__name__}({', '.join(parts)})"
        body = "".join(f"\n{part}," for part in parts).replace("\n", "\n  ")
        return f"{type(self).__name__}({body}\n)"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{escape(name)}</th><td style='text-align:left'>{_html(value)}</td></tr>"
            for name, value in self._shown()
        )
        return f"<div class='{NOT_MATHEMATICS}'><table>{rows}</table></div>"


def plain(value: Any, not_finite: Callable[[float], Any] | None = None) -> Any:
    """`value` in strict JSON types. An infinity or a NaN becomes None, or `not_finite` of it."""
    if isinstance(value, Record):
        return plain(dict(value._items()), not_finite) if not_finite else value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind in "biuf" and np.isfinite(value).all()
        return value.tolist() if finite else plain(value.tolist(), not_finite)
    if isinstance(value, Mapping):
        return {str(key): plain(item, not_finite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, not_finite) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else not_finite and not_finite(value)
    return value if value is None or isinstance(value, int) else str(value)


def round_off(values: Any) -> float:
    """The size up to which some of these numbers, all of one quantity, are the others' round-off.

    Those are tiny beside the largest, and a wide gap parts them from the rest. So a quantity that
    spans many decades has none. Nor does a number count that is far smaller than round-off is.
    """
    sizes = np.unique(np.abs(np.asarray(values, float)))
    sizes = sizes[np.isfinite(sizes)]
    most, lower = ROUND_OFF * sizes.max(initial=0.0), sizes[:-1]
    is_noise = (ROUND_OFF * most < lower) & (lower < most) & (lower < NEGLIGIBLE * sizes[1:])
    return float(lower[is_noise].max(initial=0.0))


def brief(value: Any, computed: bool = False) -> str:
    """`value` to six digits, with long sequences cut short. A `computed` array has no round-off."""
    if isinstance(value, float):
        return f"{value:z.6g}"
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return brief(value.item())
    if computed and isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return brief(np.where(abs(value) <= round_off(value), 0.0, value))
    if isinstance(value, np.ndarray | list | tuple):
        more = [f"... {len(value):,} in all"] if len(value) > 6 else []
        return f"[{', '.join([*(brief(x, computed) for x in value[: 4 if more else 6]), *more])}]"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key!r}: {brief(x, computed)}' for key, x in value.items())}}}"
    return repr(str(value) if isinstance(value, str) else value)


def _html(value: Any) -> str:
    if isinstance(value, Record):
        return value._repr_html_()
    return escape(value if isinstance(value, str) else brief(value, computed=True))


def _is_empty(value: Any) -> bool:
    return isinstance(value, tuple | dict) and not value
