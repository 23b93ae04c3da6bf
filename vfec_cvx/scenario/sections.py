"""The three sections of a scenario: users, the edge server and the fleet."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from vfec_cvx.errors import ScenarioError
from vfec_cvx.values import ANY_SIGN, POSITIVE, Array, Index, is_list, number, numbers, whole

MAX_USERS = 10_000_000
MAX_TYPES = 10_000
# Two computed values this close, relatively, are one value apart from round-off.
ROUND_OFF = 1e-12
DECADES = 250  # a power past 10^±250 leaves too little of a double's range to compute with

# The least value of each field that can differ from user to user.
USER_FIELDS = {
    "cycles": POSITIVE,
    "data": 0.0,
    "rate": POSITIVE,
    "local_freq": POSITIVE,
    "deadline": POSITIVE,
    "sensitivity": POSITIVE,
    "delta": 1.0,
    "min_purchase": 0.0,
}
# The least value of each field that can differ from one vehicle type to the next.
HARDWARE_FIELDS = {"capacity": 0.0, "energy_price": POSITIVE, "capacitance": POSITIVE}
TYPE_FIELDS = ("stay", "count", "group", *HARDWARE_FIELDS)
# The paper's value of each field that generalises its game.
PAPER_VALUES = {"alpha": 1.0, "energy_exponent": 2.0, "group": None}

Freq = TypeVar("Freq", float, Array)


@dataclass(frozen=True, eq=False)
class _Section:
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
            **{k: _read_only(v) if isinstance(v, np.ndarray) else v for k, v in state.items()}
        )

    def _store(self, **values: Any) -> None:
        vars(self).update(values)


@dataclass(frozen=True, eq=False)
class Users(_Section):
    """The mobile users. Each numeric field but `alpha` is an array with one entry a user."""

    cycles: Array  # c_i, Mcycles
    data: Array  # d_i, kbit
    rate: Array  # r_i, Mbit/s
    local_freq: Array  # f_i^l, GHz
    deadline: Array  # t_i^max, ms
    sensitivity: Array = 100.0  # type: ignore[assignment]  # C
    delta: Array = 1.0  # type: ignore[assignment]  # δ
    min_purchase: Array = 0.0  # type: ignore[assignment]  # GHz
    enforce_deadline: bool = False
    n: int = None  # type: ignore[assignment]  # N; by default the length of the lists
    id: tuple[str, ...] | None = None  # a label for each user, kept for the results
    alpha: float = 1.0  # α, the curvature of the utility; 1 gives the logarithm

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in USER_FIELDS}
        n = count_users(self.n, given | {"id": self.id})
        self._store(n=n, id=None if self.id is None else _labels("users.id", self.id))
        for name, least in USER_FIELDS.items():
            self._store(**{name: numbers(f"users.{name}", given[name], n, least)})
        if not isinstance(self.enforce_deadline, bool | np.bool_):
            raise ScenarioError("users.enforce_deadline must be true or false.")
        self._store(enforce_deadline=bool(self.enforce_deadline))
        self._check_alpha()

    def benefit(self, freq: Array) -> Array:
        """What f GHz are worth to each user: τ_i (x^(1−α) − 1) / (1 − α), x = f / f_i^l + δ.

        At α = 1 that is its limit, τ_i ln x. Its slope is `_slope` / (f + a_i)^α.
        """
        log, power = np.log(freq / self.local_freq + self.delta), 1 - self.alpha
        return self.urgency * (np.expm1(power * log) / power if power else log)

    def demand(self, price: float | Array) -> Array:
        """B_i p^(−1/α) − a_i: the purchase at which the benefit's slope is the price."""
        with np.errstate(over="ignore"):
            return (self._slope / price) ** (1 / self.alpha) - self.baseline

    @cached_property
    def urgency(self) -> Array:
        """τ_i = C / t_i^max."""
        return _read_only(self.sensitivity / self.deadline)

    @cached_property
    def weight(self) -> Array:
        """B_i = f_i^l (τ_i / f_i^l)^(1/α), which is τ_i at α = 1."""
        return self.urgency if self.alpha == 1 else _read_only(self._slope ** (1 / self.alpha))

    @cached_property
    def baseline(self) -> Array:
        """a_i = δ f_i^l."""
        return _read_only(self.delta * self.local_freq)

    @cached_property
    def upload_time(self) -> Array:
        """d_i / r_i, in ms."""
        return _read_only(self.data / self.rate)

    @cached_property
    def threshold(self) -> Array:
        """h_i: the least purchase with which the user offloads; infinite if there is none."""
        allowed = self.cycles / self.local_freq
        if self.enforce_deadline:
            allowed = np.minimum(allowed, self.deadline)
        spare = allowed - self.upload_time
        spare[spare <= ROUND_OFF * allowed] = 0.0
        with np.errstate(divide="ignore"):
            return _read_only(np.maximum(self.cycles / spare, self.min_purchase))

    @cached_property
    def reserve_price(self) -> Array:
        """P_i = (B_i / (a_i + h_i))^α: the server price at which the user stops offloading."""
        return _read_only(self._slope / (self.baseline + self.threshold) ** self.alpha)

    @cached_property
    def _slope(self) -> Array:
        """B_i^α."""
        if self.alpha == 1:  # spares a large scenario three copies
            return self.urgency
        return _read_only(self.urgency * self.local_freq ** (self.alpha - 1))

    def _check_alpha(self) -> None:
        if is_list(self.alpha) or isinstance(self.alpha, Mapping):
            raise ScenarioError(
                "users.alpha must be one number for all users. Let them differ in "
                "users.sensitivity or users.deadline instead."
            )
        alpha = number("users.alpha", self.alpha, ANY_SIGN)
        if not 0 < alpha <= 1:
            raise ScenarioError(
                f"users.alpha must be above 0 and at most 1, not {alpha!r}. "
                "Leave it out for the paper's logarithm."
            )
        self._store(alpha=alpha)
        if alpha == 1:
            return
        # The weights, and the ratio of any two, are these slopes to the power 1 / α.
        spread = self._slope.max(initial=1.0) / self._slope.min(initial=1.0)
        if alpha < (least := max(math.log10(spread), 1.0) / DECADES):
            raise ScenarioError(
                f"users.alpha is {alpha:g}, so small that demand, a power 1 / alpha of the price, "
                f"leaves the range of a double. Raise it to {min(1.06 * least, 1):.2g} or more."
            )


@dataclass(frozen=True, eq=False)
class _Processor(_Section):
    capacity: Any  # GHz
    energy_price: Any
    capacitance: Any  # k
    energy_exponent: float = field(default=2.0, kw_only=True)  # γ

    def energy(self, freq: Freq) -> Freq:
        """k f^γ: the energy that it takes to run at f GHz."""
        return self.capacitance * abs(freq) ** self.energy_exponent

    def marginal_cost(self, freq: Freq) -> Freq:
        """The slope of the energy's cost at f GHz."""
        return self.energy_exponent * self.energy_cost * freq ** (self.energy_exponent - 1)

    @cached_property
    def energy_cost(self) -> Any:
        """k_e or k_v: running at f GHz costs this times f^γ."""
        cost = self.energy_price * self.capacitance
        return cost if isinstance(cost, float) else _read_only(cost)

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
            self._store(**{name: number(f"server.{name}", getattr(self, name), least)})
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
        types = _common_length(lists, MAX_TYPES, "vehicle type") or 1
        for name, least in HARDWARE_FIELDS.items():
            values = numbers(f"fleet.{name}", getattr(self, name), types, least)
            self._store(**{name: values.item(0) if _all_equal(values) else values})
        group = [self.group] * types if isinstance(self.group, str) else self.group
        self._store(
            stay=numbers("fleet.stay", self.stay, types),
            count=numbers("fleet.count", self.count, types, 0.0),
            group=None if group is None else _labels("fleet.group", group),
        )
        shared = isinstance(self.capacity, float)
        self._check_exponent("fleet", self.capacity if shared else self.capacity.max())
        if not shared:
            self._check_capacities()

    @cached_property
    def group_index(self) -> Index:
        """Each type's group as a number, counted from 0 in the order of first appearance."""
        index: dict[str, int] = {}
        labels = self.group or ("",) * self.stay.size
        return _read_only(np.array([index.setdefault(label, len(index)) for label in labels]))

    @cached_property
    def quality(self) -> Array:
        """θ_m / k_m: the higher it is, the less rent a type needs for the same resource."""
        return _read_only(self.stay / self.energy_cost)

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


def count_users(n: Any, values: Mapping[str, Any]) -> int:
    """The number of users: `n`, or else the length of the lists among the fields' `values`."""
    if n is not None:
        n = whole("users.n", n, 1, MAX_USERS)
    lists = {f"users.{name}": value for name, value in values.items()}
    length = _common_length(lists, MAX_USERS, "user")
    if length is None:
        if n is None:
            raise ScenarioError("users.n is missing. Give it, or make one user field a list.")
        return n
    if n not in (None, length):
        name = next(name for name, value in lists.items() if is_list(value))
        raise ScenarioError(f"{name} has {length:,} values, but users.n is {n:,}. Make them agree.")
    return length


def _common_length(values: Mapping[str, Any], limit: int, item: str) -> int | None:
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


def _labels(name: str, ids: Any) -> tuple[str, ...]:
    if not (is_list(ids) and all(issubclass(kind, str | Integral) for kind in set(map(type, ids)))):
        raise ScenarioError(
            f"{name} must be a list of text or whole numbers, not {reprlib.repr(ids)}."
        )
    return tuple(map(str, ids))


def _compact(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value)
    if not isinstance(value, np.ndarray):
        return value
    return value[0].item() if _all_equal(value) else value.tolist()


def _all_equal(values: Array) -> bool:
    return values.strides == (0,) or bool((values == values[0]).all())


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array
