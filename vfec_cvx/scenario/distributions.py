"""Seeded distributions for user fields."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from vfec_cvx.basics.values import POSITIVE, Array, is_list, numbers
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.scenario.sections import USER_FIELDS

LEAST = USER_FIELDS | {"cycles_per_bit": POSITIVE}
FORMS = {
    "uniform": "[low, high]",
    "loguniform": "[low, high]",
    "normal": "[mean, deviation]",
    "choice": "[value, ...]",
}


def draw(field: str, distribution: Mapping[str, Any], n: int, seed: int) -> Array:
    """Draw `n` values of a user field from, say, ``{"uniform": [1, 2]}``.

    Each field has its own stream, and each user one quantile from it. So adding users, or
    changing any field or distribution, leaves the other draws as they were.
    """
    name = f"users.{field}"
    if len(distribution) != 1:
        raise ScenarioError(f"{name} must name one distribution, as in {{ uniform = [1, 2] }}.")
    ((kind, given),) = distribution.items()
    if kind not in FORMS:
        raise ScenarioError(f"{name}: {unknown('distribution', kind, FORMS)}")
    name = f"{name}.{kind}"
    if not is_list(given) or len(given) == 0 or (kind != "choice" and len(given) != 2):
        raise ScenarioError(f"{name} must have the form {FORMS[kind]}.")
    least = LEAST[field]
    lowest = {"normal": POSITIVE, "loguniform": max(least, POSITIVE)}.get(kind, least)
    values = numbers(name, given, len(given), lowest)
    quantile = np.random.default_rng([seed, zlib.crc32(field.encode())]).random(n)

    if kind == "choice":
        return values[(quantile * len(values)).astype(int)]
    if kind == "normal":
        from scipy.stats import truncnorm

        mean, deviation = values
        return truncnorm.ppf(quantile, (least - mean) / deviation, np.inf, mean, deviation)
    low, high = values
    if low > high:
        raise ScenarioError(f"{name} has low {low:g} above high {high:g}. Swap them.")
    return low + (high - low) * quantile if kind == "uniform" else low * (high / low) ** quantile
