"""What the sections of a scenario share."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from vfec_cvx.basics.values import Array, is_list, read_only
from vfec_cvx.errors import ScenarioError

DECADES = 250  # a power past 10^±250 leaves too little of a double's range to compute with

# The paper's value of each field that generalises its game.
PAPER_VALUES = {"alpha": 1.0, "energy_exponent": 2.0, "group": None}


@dataclass(frozen=True, eq=False)
class Section:
    def to_dict(self) -> dict[str, Any]:
        """The section as a scenario file has it. A game of the paper has no further fields."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return {
            name: _compact(value)
            for name, value in values.items()
            if value is not None and not (name in PAPER_VALUES and value == PAPER_VALUES[name])
        }

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._store(
            **{k: read_only(v) if isinstance(v, np.ndarray) else v for k, v in state.items()}
        )

    def _store(self, **values: Any) -> None:
        vars(self).update(values)


def common_length(values: Mapping[str, Any], limit: int, item: str) -> int | None:
    lengths = {name: len(value) for name, value in values.items() if is_list(value)}
    for name, length in lengths.items():
        if length == 0:
            raise ScenarioError(f"{name} is empty. Give one value for each {item}.")
        if length > limit:
            raise ScenarioError(f"{name} has {length:,} values, past the limit of {limit:,}.")
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise ScenarioError(f"Lists differ in length: {sizes}. Give one value for each {item}.")
    return next(iter(lengths.values()), None)


def _compact(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value)
    if not isinstance(value, np.ndarray):
        return value
    return value[0].item() if all_equal(value) else value.tolist()


def all_equal(values: Array) -> bool:
    return values.strides == (0,) or bool((values == values[0]).all())
