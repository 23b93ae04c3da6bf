"""The edge server and the fleet, with their law of energy."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from vfec_cvx.basics.values import (
    ANY_SIGN,
    POSITIVE,
    Array,
    Index,
    labels,
    number,
    numbers,
    read_only,
)
from vfec_cvx.errors import ScenarioError
from vfec_cvx.scenario.sections.base import DECADES, Section, all_equal, common_length

MAX_TYPES = 10_000
# The least value of each field that can differ from one vehicle type to the next.
HARDWARE_FIELDS = {"capacity": 0.0, "energy_price": POSITIVE, "capacitance": POSITIVE}
TYPE_FIELDS = ("stay", "count", "group", *HARDWARE_FIELDS)

Freq = TypeVar("Freq", float, Array)


@dataclass(frozen=True, eq=False)
class _Processor(Section):
    capacity: Any  # GHz
    energy_price: Any
    capacitance: Any  # k
    energy_exponent: float = field(default=2.0, kw_only=True)  # γ

    def energy(self, freq: Freq) -> Freq:
        """k f^γ: the energy that it takes to run at f GHz."""
        return self.capacitance * self.effort(freq)

    def effort(self, freq: Freq) -> Freq:
        """f^γ."""
        return abs(freq) ** self.energy_exponent

    def marginal_cost(self, freq: Freq) -> Freq:
        """The slope of the energy's cost at f GHz."""
        return self.energy_exponent * self.energy_cost * freq ** (self.energy_exponent - 1)

    @cached_property
    def energy_cost(self) -> Any:
        """k_e or k_v: running at f GHz costs this times f^γ."""
        cost = self.energy_price * self.capacitance
        return cost if isinstance(cost, float) else read_only(cost)

    def _check_exponent(self, section: str, capacity: float) -> None:
        name = f"{section}.energy_exponent"
        exponent = number(name, self.energy_exponent, ANY_SIGN)
        if exponent <= 1:
            raise ScenarioError(
                f"{name} must be above 1, not {exponent:g}: energy must grow faster than the "
                "frequency. Leave it out for the paper's square law."
            )
        if exponent * math.log10(max(capacity, 2.0)) > DECADES:
            raise ScenarioError(
                f"{name} is {exponent:g}, so large that energy leaves the range of a double. "
                f"Lower it, or {section}.capacity."
            )
        self._store(energy_exponent=exponent)


@dataclass(frozen=True, eq=False)
class Server(_Processor):
    """The edge server: f_e^max, e, k and γ."""

    capacity: float
    energy_price: float
    capacitance: float

    def __post_init__(self) -> None:
        for name, least in HARDWARE_FIELDS.items():
            value = getattr(self, name)
            is_free = isinstance(value, Real) and value <= 0  # the server's energy may cost nothing
            self._store(**{name: number(f"server.{name}", value, 0.0 if is_free else least)})
        self._check_exponent("server", self.capacity)

    @cached_property
    def full_price(self) -> float:
        """The RSU price from which all of the server's own compute is cheaper than buying."""
        return self.marginal_cost(self.capacity)

    def own_limit(self, rsu_price: float) -> float:
        """How much of the server's own compute is cheaper than buying at this price."""
        if rsu_price >= self.full_price:
            return self.capacity
        return self.capacity * (rsu_price / self.full_price) ** (1 / (self.energy_exponent - 1))


@dataclass(frozen=True, eq=False)
class Fleet(_Processor):
    """The parked vehicles, by type, in any order.

    `capacity` (f_v^max), `energy_price` (e_v), `capacitance` (k) and `energy_cost` are each a
    float if all types share the value, and otherwise an array with one entry a type.
    """

    stay: Array  # θ_m, hours
    count: Array  # l_m
    group: tuple[str, ...] | None = None  # what the RSU can see of each type, such as "bus"

    def __post_init__(self) -> None:
        lists = {f"fleet.{name}": getattr(self, name) for name in TYPE_FIELDS}
        types = common_length(lists, MAX_TYPES, "vehicle type") or 1
        for name, least in HARDWARE_FIELDS.items():
            values = numbers(f"fleet.{name}", getattr(self, name), types, least)
            self._store(**{name: values.item(0) if all_equal(values) else values})
        group = [self.group] * types if isinstance(self.group, str) else self.group
        self._store(
            stay=numbers("fleet.stay", self.stay, types),
            count=numbers("fleet.count", self.count, types, 0.0),
            group=None if group is None else labels("fleet.group", group),
        )
        shared = isinstance(self.capacity, float)
        self._check_exponent("fleet", self.capacity if shared else self.capacity.max())
        if not shared:
            self._check_capacities()

    def reward(self, rent: Array) -> Array:
        """What a rent is worth to a vehicle, for each hour: in the paper, just itself."""
        return rent

    @cached_property
    def group_index(self) -> Index:
        """Each type's group as a number, counted from 0 in the order of first appearance."""
        index: dict[str, int] = {}
        labels = self.group or ("",) * self.stay.size
        return read_only(np.array([index.setdefault(label, len(index)) for label in labels]))

    @cached_property
    def quality(self) -> Array:
        """θ_m / k_m: the higher it is, the less rent a type needs for the same resource."""
        return read_only(self.stay / self.energy_cost)

    @cached_property
    def max_supply(self) -> float:
        """The most that the RSU can rent, in GHz."""
        if isinstance(self.capacity, float):
            return self.capacity * float(self.count.sum())
        return float(self.capacity @ self.count)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"stay": self.stay.tolist(), "count": self.count.tolist()}

    def _check_capacities(self) -> None:
        first: dict[int, float] = {}
        for m, (group, capacity) in enumerate(zip(self.group_index, self.capacity, strict=True)):
            if first.setdefault(group, capacity) != capacity:
                where = f"the group {self.group[m]!r}" if self.group else "a fleet of one group"
                raise ScenarioError(
                    f"fleet.capacity is both {first[group]:g} and {capacity:g} in {where}. The "
                    "types of a group look alike to the RSU, so they share a capacity. Split the "
                    "group: give types of different capacity different labels in fleet.group."
                )
