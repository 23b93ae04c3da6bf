"""The mobile users, with their utility and their demand."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.basics.values import (
    ANY_SIGN,
    POSITIVE,
    Array,
    is_list,
    labels,
    number,
    numbers,
    read_only,
    whole,
)
from vfec_cvx.errors import ScenarioError
from vfec_cvx.scenario.sections.base import DECADES, Section, common_length

MAX_USERS = 10_000_000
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
class Users(Section):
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
        self._store(n=n, id=None if self.id is None else labels("users.id", self.id))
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
        return read_only(self.sensitivity / self.deadline)

    @cached_property
    def weight(self) -> Array:
        """B_i = f_i^l (τ_i / f_i^l)^(1/α), which is τ_i at α = 1."""
        return self.urgency if self.alpha == 1 else read_only(self._slope ** (1 / self.alpha))

    @cached_property
    def baseline(self) -> Array:
        """a_i = δ f_i^l."""
        return read_only(self.delta * self.local_freq)

    @cached_property
    def upload_time(self) -> Array:
        """d_i / r_i, in ms."""
        return read_only(self.data / self.rate)

    @cached_property
    def threshold(self) -> Array:
        """h_i: the least purchase with which the user offloads; infinite if there is none."""
        faster = self._needed_within(self.cycles / self.local_freq)
        return read_only(np.maximum(faster, self._required))

    @cached_property
    def reserve_price(self) -> Array:
        """P_i = (B_i / (a_i + h_i))^α: the server price at which the user stops offloading."""
        return read_only(self._slope / (self.baseline + self.threshold) ** self.alpha)

    @cached_property
    def _required(self) -> Array:
        """What `min_purchase` and an enforced deadline ask of a purchase, under any utility."""
        if not self.enforce_deadline:
            return self.min_purchase
        return read_only(np.maximum(self._needed_within(self.deadline), self.min_purchase))

    def _needed_within(self, time: Array) -> Array:
        """The purchase with which the upload and the work take so long."""
        spare = time - self.upload_time
        spare[spare <= ROUND_OFF * time] = 0.0
        with np.errstate(divide="ignore"):
            return self.cycles / spare

    @cached_property
    def _slope(self) -> Array:
        """B_i^α."""
        if self.alpha == 1:  # spares a large scenario three copies
            return self.urgency
        return read_only(self.urgency * self.local_freq ** (self.alpha - 1))

    def _check_alpha(self) -> None:
        if is_list(self.alpha) or isinstance(self.alpha, Mapping):
            raise ScenarioError(
                "users.alpha must be one number for all users. For one each, give a Model the "
                "law vf.utilities.power(alpha)."
            )
        alpha = number("users.alpha", self.alpha, ANY_SIGN)
        if not 0 < alpha <= 1:
            raise ScenarioError(
                f"users.alpha must be above 0 and at most 1, not {alpha!r}. "
                "Leave it out for the paper's logarithm. For a larger one, give a Model the law "
                "vf.utilities.power(alpha)."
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


def count_users(n: Any, values: Mapping[str, Any]) -> int:
    """The number of users: `n`, or else the length of the lists among the fields' `values`."""
    if n is not None:
        n = whole("users.n", n, 1, MAX_USERS)
    lists = {f"users.{name}": value for name, value in values.items()}
    length = common_length(lists, MAX_USERS, "user")
    if length is None:
        if n is None:
            raise ScenarioError("users.n is missing. Give it, or make one user field a list.")
        return n
    if n not in (None, length):
        name = next(name for name, value in lists.items() if is_list(value))
        raise ScenarioError(
            f"{name} has {length:,} values, but users.n is {n:,}. Make them agree. To draw another "
            "number of users, set n in the scenario's file, or use vf.paper_scenario(n_users=...)."
        )
    return length
