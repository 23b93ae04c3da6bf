"""The users' laws that come ready made, as `vf.utilities`. Set one as `model.users.utility`.

An argument is a number, one number for each user, a `cp.Parameter` or a function of `v`. In each
law f is the purchase, p the price, τ the user's urgency, f^l its own frequency and w its cycles.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.values import Array, numbers
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.notation import named
from vfec_cvx.formulas.notation import power as raised
from vfec_cvx.reference.users.breakpoints import require_few_curves
from vfec_cvx.reference.users.law import Data, Utility, for_users

__all__ = [
    "all_or_nothing",
    "delay",
    "exponential",
    "paper",
    "power",
    "quadratic",
    "queue",
    "rational",
]


@cache
def paper() -> Utility:
    """The paper's τ ln x, where x = f / f^l + δ; or, with the scenario's α, its power family.

    Demand is affine in y = p^(−1/α). The law uses none of the scenario's own formulas.
    """
    return Utility(_benefit, _demand, _spending, exponent=_exponent, name="paper")


def rational(most: Data = None) -> Utility:
    """The paper's τ ln(f / f^l + δ), for users who offload whenever that beats staying local.

    They buy at least their threshold h and at most `most`, by default the larger of h and 4 f^l.
    A user whose h is above the given `most` never offloads.
    """

    def benefit(v: Any) -> cp.Expression:
        if v.alpha != 1:
            raise ModelError("this law is for the logarithm. Leave users.alpha at 1.")
        return _benefit(v)

    def limit(v: Any) -> Array:
        return _each(
            v, "most", most, np.maximum(np.nan_to_num(v.threshold, posinf=0), 4 * v.local_freq)
        )

    return Utility(
        benefit,
        lambda v: cp.multiply(v.urgency, cp.inv_pos(v.price)) - v.baseline,
        lambda v: v.urgency - cp.multiply(v.baseline, v.price),
        least=lambda v: np.where(v.threshold > limit(v), np.inf, v.threshold),
        most=limit,
        local=lambda v: v.urgency * np.log(v.delta),
        name="rational",
    )


def power(alpha: Data = 2.0) -> Utility:
    """τ (f / f^l + δ)^(1−α) / (1 − α), with an α ≥ 1 for each user. At 1 it is the logarithm."""

    def curvature(v: Any) -> Array:
        if (values := _each(v, "alpha", alpha, 2.0)).min() < 1:
            raise ModelError("alpha must be at least 1. For a smaller one, set users.alpha.")
        require_few_curves(len(np.unique(values)))
        return values

    def weight(v: Any) -> Array:
        return v.local_freq * (v.urgency / v.local_freq) ** (1 / curvature(v))

    def benefit(v: Any) -> cp.Expression:
        def worth(x: cp.Expression, a: float) -> cp.Expression:
            return cp.log(x) if a == 1 else raised(x, 1 - a) / (1 - a)

        return cp.multiply(v.urgency, _by(curvature(v), worth, v.freq / v.local_freq + v.delta))

    def gross(v: Any, degree: int) -> cp.Expression:
        powers = _by(curvature(v), lambda p, a: raised(p, degree - 1 / a), v.price)
        return cp.multiply(weight(v), powers)

    return Utility(
        benefit,
        lambda v: gross(v, 0) - v.baseline,
        lambda v: gross(v, 1) - cp.multiply(v.baseline, v.price),
        name="power",
    )


def delay(urgency: Data = None) -> Utility:
    """−τ (w / f + upload time): each ms costs τ. Staying local gives −τ w / f^l."""

    def tau(v: Any) -> Array:
        return _each(v, "urgency", urgency, v.urgency)

    def weight(v: Any) -> Array:
        return tau(v) * v.cycles

    return Utility(
        lambda v: -cp.multiply(weight(v), cp.inv_pos(v.freq)) - tau(v) * v.upload_time,
        lambda v: cp.multiply(np.sqrt(weight(v)), v.price**-0.5),
        lambda v: cp.multiply(np.sqrt(weight(v)), cp.sqrt(v.price)),
        least=0,
        local=lambda v: -weight(v) / v.local_freq,
        name="delay",
    )


def queue(load: Data = None, urgency: Data = None) -> Utility:
    """−τ / (f − `load`): the delay in an M/M/1 queue. The load is w by default.

    Staying local gives −τ / f^l.
    """

    def tau(v: Any) -> Array:
        return _each(v, "urgency", urgency, v.urgency)

    def least(v: Any) -> Array:
        return _each(v, "load", load, v.cycles)

    return Utility(
        lambda v: -cp.multiply(tau(v), cp.inv_pos(v.freq - least(v))),
        lambda v: least(v) + cp.multiply(np.sqrt(tau(v)), v.price**-0.5),
        lambda v: cp.multiply(least(v), v.price) + cp.multiply(np.sqrt(tau(v)), cp.sqrt(v.price)),
        least=least,
        local=lambda v: -tau(v) / v.local_freq,
        name="queue",
    )


def exponential(scale: Data = None) -> Utility:
    """τ (1 − exp(−f / s)), which saturates. The `scale` s is 4 f^l by default."""

    def s(v: Any) -> Array:
        return _each(v, "scale", scale, 4 * v.local_freq)

    return Utility(
        lambda v: cp.multiply(v.urgency, 1 - cp.exp(-v.freq / s(v))),
        lambda v: cp.multiply(s(v), np.log(v.urgency / s(v)) - cp.log(v.price)),
        lambda v: cp.multiply(
            s(v), cp.multiply(np.log(v.urgency / s(v)), v.price) + cp.entr(v.price)
        ),
        name="exponential",
    )


def quadratic(scale: Data = None) -> Utility:
    """τ (f / s − f² / 2s²), whose demand is linear. The `scale` s is 8 f^l by default."""

    def s(v: Any) -> Array:
        return _each(v, "scale", scale, 8 * v.local_freq)

    return Utility(
        lambda v: cp.multiply(v.urgency, v.freq / s(v) - cp.square(v.freq / s(v)) / 2),
        lambda v: s(v) - cp.multiply(s(v) ** 2 / v.urgency, v.price),
        lambda v: cp.multiply(s(v), v.price) - cp.multiply(s(v) ** 2 / v.urgency, v.price**2),
        least=0,
        name="quadratic",
    )


def all_or_nothing(size: Data = None, value: Data = None) -> Utility:
    """A task is offloaded whole, with `size` GHz, and is worth `value`. By default 2 f^l and τ."""

    def need(v: Any) -> Array:
        return _each(v, "size", size, 2 * v.local_freq)

    def benefit(v: Any) -> cp.Expression:
        return cp.multiply(_each(v, "value", value, v.urgency) / need(v), v.freq)

    return Utility(benefit, least=need, most=need, local=0, name="all-or-nothing")


def _each(v: Any, name: str, given: Data, default: Any) -> Array:
    """A parameter for each of the users in question."""
    value = default if given is None else given(v) if callable(given) else given
    return numbers(name, for_users(name, value, v), len(v.users))


def _by(kinds: Array, formula: Callable[[Any, float], Any], x: cp.Expression) -> cp.Expression:
    """A formula whose setting differs from user to user, applied to each kind of user at once."""
    parts = [formula(x[np.flatnonzero(kinds == a)], a) for a in np.unique(kinds).tolist()]
    return cp.hstack(parts)[np.argsort(np.argsort(kinds, kind="stable"))]


def _benefit(v: Any) -> cp.Expression:
    speed = v.freq / named("users.local_freq", v.local_freq) + named("users.delta", v.delta)
    worth = cp.log(speed) if v.alpha == 1 else (raised(speed, 1 - v.alpha) - 1) / (1 - v.alpha)
    return cp.multiply(named("users.urgency", v.sensitivity / v.deadline), worth)


def _demand(v: Any) -> cp.Expression:
    return cp.multiply(_weight(v), v.y) - _baseline(v)


def _spending(v: Any) -> cp.Expression:
    gross = _weight(v) if v.alpha == 1 else cp.multiply(_weight(v), raised(v.y, 1 - v.alpha))
    return gross - cp.multiply(_baseline(v), v.price)


def _exponent(v: Any) -> float:
    return -1 / v.alpha


def _weight(v: Any) -> cp.Expression:
    slope = v.sensitivity / v.deadline * v.local_freq ** (v.alpha - 1)
    return named("users.weight", slope ** (1 / v.alpha))


def _baseline(v: Any) -> cp.Expression:
    return named("users.baseline", v.delta * v.local_freq)
