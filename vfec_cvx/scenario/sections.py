"""The three sections of a scenario: users, the edge server and the fleet."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from vfec_cvx.errors import ScenarioError
from vfec_cvx.values import POSITIVE, Array, is_list, number, numbers, whole

MAX_USERS = 10_000_000
MAX_TYPES = 10_000
# Two computed values this close, relatively, are one value apart from round-off.
ROUND_OFF = 1e-12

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


@dataclass(frozen=True, eq=False)
class _Section:
    def to_dict(self) -> dict[str, Any]:
        """The section as a scenario file has it."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return {name: _compact(value) for name, value in values.items() if value is not None}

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
    """The mobile users. Each numeric field is an array with one entry a user."""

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

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in USER_FIELDS}
        n = count_users(self.n, given | {"id": self.id})
        self._store(n=n, id=None if self.id is None else _labels(self.id))
        for name, least in USER_FIELDS.items():
            self._store(**{name: numbers(f"users.{name}", given[name], n, least)})
        if not isinstance(self.enforce_deadline, bool | np.bool_):
            raise ScenarioError("users.enforce_deadline must be true or false.")
        self._store(enforce_deadline=bool(self.enforce_deadline))

    @cached_property
    def urgency(self) -> Array:
        """τ_i = C / t_i^max."""
        return _read_only(self.sensitivity / self.deadline)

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
        """P_i = τ_i / (a_i + h_i): the server price at which the user stops offloading."""
        return _read_only(self.urgency / (self.baseline + self.threshold))


@dataclass(frozen=True, eq=False)
class _Processor(_Section):
    capacity: float  # GHz
    energy_price: float
    capacitance: float  # k: running at f GHz takes energy k f²

    def _check(self, section: str) -> None:
        self._store(
            capacity=number(f"{section}.capacity", self.capacity, 0.0),
            energy_price=number(f"{section}.energy_price", self.energy_price),
            capacitance=number(f"{section}.capacitance", self.capacitance),
        )

    @property
    def energy_cost(self) -> float:
        """k_e or k_v: running at f GHz costs this times f²."""
        return self.energy_price * self.capacitance


@dataclass(frozen=True, eq=False)
class Server(_Processor):
    """The edge server: f_e^max, e and k."""

    def __post_init__(self) -> None:
        self._check("server")


@dataclass(frozen=True, eq=False)
class Fleet(_Processor):
    """The parked vehicles: f_v^max, e_v and k for each, and the types in any order."""

    stay: Array  # θ_m, hours
    count: Array  # l_m

    def __post_init__(self) -> None:
        self._check("fleet")
        lists = {"fleet.stay": self.stay, "fleet.count": self.count}
        types = _common_length(lists, MAX_TYPES, "vehicle type") or 1
        self._store(
            stay=numbers("fleet.stay", self.stay, types),
            count=numbers("fleet.count", self.count, types, 0.0),
        )

    @property
    def max_supply(self) -> float:
        """The most that the RSU can rent, in GHz."""
        return self.capacity * float(self.count.sum())

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"stay": self.stay.tolist(), "count": self.count.tolist()}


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


def _labels(ids: Any) -> tuple[str, ...]:
    if not (is_list(ids) and all(issubclass(kind, str | Integral) for kind in set(map(type, ids)))):
        raise ScenarioError(
            f"users.id must be a list of text or whole numbers, not {reprlib.repr(ids)}."
        )
    return tuple(map(str, ids))


def _compact(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value)
    if not isinstance(value, np.ndarray):
        return value
    return value[0].item() if (value == value[0]).all() else value.tolist()


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
