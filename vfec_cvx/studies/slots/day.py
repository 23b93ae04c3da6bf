"""The slots and the weights that a user gives, checked."""

import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx import methods
from vfec_cvx.basics.record import brief
from vfec_cvx.basics.values import Array, by_label, is_list, number
from vfec_cvx.errors import ScenarioError
from vfec_cvx.scenario import Fleet, require_fleet

MAX_SLOTS = 50_000


class Day(NamedTuple):
    """Scenarios or models of one fleet. `labels` name them in errors, and `names` in results."""

    slots: list[Any]
    names: tuple[str, ...]
    labels: list[str]
    weights: Array  # they sum to 1
    fleet: Fleet


def checked(slots: Iterable[Any] | Mapping[Any, Any], weights: Any) -> Day:
    """The day, or an error that names the slot or the weight."""
    if isinstance(slots, str | bytes) or not isinstance(slots, Iterable):
        given = "one model" if methods.is_model(slots) else reprlib.repr(slots)
        raise ScenarioError(f"slots must be a list of scenarios, as in [a, b], not {given}.")
    pairs = slots.items() if isinstance(slots, Mapping) else enumerate(slots)
    keyed = list(islice(pairs, MAX_SLOTS + 1))
    if not keyed:
        raise ScenarioError("There are no slots. Give at least one scenario.")
    require_few(len(keyed))
    names = tuple(str(key) for key, _ in keyed)
    labels = [f"Slot {str(key)!r}" if isinstance(key, str) else f"Slot {key}" for key, _ in keyed]

    fleets = []
    for label, (_, slot) in zip(labels, keyed, strict=True):
        with naming(label, ScenarioError):
            require_fleet(methods.scenario_of(slot), "A contract")
            fleets.append(methods.scenario_of(slot).fleet)
            _require_same(fleets[-1], fleets[0], labels[0])
    weights = by_label("weights", weights, names)
    return Day([slot for _, slot in keyed], names, labels, _shares(weights, labels), fleets[0])


def require_few(count: float, remedy: str = "Take a sample of them") -> None:
    """Refuse too many slots, before they are built."""
    if count > MAX_SLOTS:
        raise ScenarioError(f"There are more slots than the limit of {MAX_SLOTS:,}. {remedy}.")


@contextmanager
def naming(label: str, *kinds: type[Exception]) -> Iterator[None]:
    """Say in which slot an error arose."""
    try:
        yield
    except kinds as error:
        raise type(error)(f"{label}: {error}") from None


def _require_same(fleet: Fleet, first: Fleet, first_label: str) -> None:
    for name in [] if fleet is first else [field.name for field in fields(fleet)]:
        ours, theirs = getattr(fleet, name), getattr(first, name)
        if np.array_equal(ours, theirs):
            continue
        if is_list(ours) and np.shape(ours) == np.shape(theirs):
            m = int(np.not_equal(ours, theirs).argmax())
            name, ours, theirs = f"{name}[{m}]", ours[m], theirs[m]
        shown = [brief(ours), brief(theirs)]
        shown = [str(ours), str(theirs)] if shown[0] == shown[1] else shown
        raise ScenarioError(
            f"fleet.{name} is {shown[0]}, but {shown[1]} in {first_label[0].lower()}"
            f"{first_label[1:]}. One contract is for one fleet: give every slot the same."
        )


def _shares(weights: Any, labels: list[str]) -> Array:
    if weights is None:
        weights = [1.0] * len(labels)
    if isinstance(weights, Iterator):
        weights = list(islice(weights, MAX_SLOTS + 1))
    if not is_list(weights):
        raise ScenarioError(
            f"weights must be a list with one number a slot, not {reprlib.repr(weights)}."
        )
    if len(weights) != len(labels):
        raise ScenarioError(
            f"weights has {len(weights):,} values, but the slots number {len(labels):,}. "
            "Give one for each slot."
        )
    pairs = enumerate(zip(labels, weights, strict=True))
    values = np.array([number(f"{label}: weights[{i}]", x, 0.0) for i, (label, x) in pairs])
    if not values.any():
        raise ScenarioError("The weights are all zero. Give at least one slot a positive weight.")
    return values / math.fsum(values)
