"""Seeded random scenarios, in families that stress different parts of the game."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from vfec_cvx.scenario import Scenario
from vfec_cvx.scenario.loading import paper_spec

Spec = dict[str, Any]


def random_scenario(family: str, seed: int | Sequence[int]) -> Scenario:
    """One scenario of a family."""
    return Scenario.from_dict(FAMILIES[family](np.random.default_rng(seed)))


def _paper_like(rng: Generator) -> Spec:
    """The paper's setting with up to 30 users, over the k and fleet size that it leaves open."""
    spec, n = paper_spec(), int(rng.integers(5, 31))
    capacitance = spread(rng, 1e-4, 0.1) * 100 / n
    spec["seed"], spec["users"]["n"] = int(rng.integers(2**31)), n
    spec["server"] |= {"capacity": 3.0 * n, "capacitance": capacitance}
    count = np.array(spec["fleet"]["count"]) * spread(rng, 0.1, 3) * n / 100
    spec["fleet"] |= {"count": count, "capacitance": capacitance * n / 100}
    return spec


def small_spec(rng: Generator, most_users: int = 3, most_types: int = 3) -> Spec:
    """Up to 3 users and 3 types, with every parameter varied."""
    n, types = int(rng.integers(1, most_users + 1)), int(rng.integers(1, most_types + 1))
    users = {
        "cycles": spread(rng, 1, 4, n),
        "data": spread(rng, 1, 40, n),
        "rate": spread(rng, 30, 100, n),
        "local_freq": spread(rng, 0.4, 2, n),
        "deadline": spread(rng, 0.3, 4, n),
        "sensitivity": spread(rng, 30, 300),
        "delta": rng.choice([1, 1, 1.5, 3, 5, 10]),
    }
    server = {
        "capacity": n * spread(rng, 0.05, 10),
        "energy_price": spread(rng, 1, 100),
        "capacitance": spread(rng, 1e-3, 0.3),
    }
    fleet = {
        "stay": np.sort(spread(rng, 0.2, 8, types)),
        "count": n * spread(rng, 0.2, 30, types),
        "capacity": spread(rng, 0.3, 3),
        "energy_price": spread(rng, 1, 100),
        "capacitance": spread(rng, 1e-3, 0.3),
    }
    return {"users": users, "server": server, "fleet": fleet}


def _mixed(rng: Generator) -> Spec:
    """Up to 12 users and 6 types, with every parameter varied."""
    return small_spec(rng, 12, 6)


def _tight(rng: Generator) -> Spec:
    """A small server and a small fleet, so that capacities bind."""
    spec = _mixed(rng)
    spec["server"]["capacity"] *= 0.1
    spec["fleet"]["count"] *= 0.05
    return spec


def _degenerate(rng: Generator) -> Spec:
    """Tied users, users who cannot offload, equal stays, empty types, no server capacity."""
    spec = _mixed(rng)
    users, fleet = spec["users"], spec["fleet"]
    n, types = len(users["cycles"]), len(fleet["stay"])
    users["data"] *= np.where(rng.random(n) < 0.2, 1000, 1)
    copies = rng.integers(0, max(1, n // 2), n)
    for name in ("cycles", "data", "rate", "local_freq", "deadline"):
        users[name] = users[name][copies]
    users["enforce_deadline"] = bool(rng.random() < 0.3)
    has_least, least = rng.random() < 0.3, spread(rng, 1, 5)
    users["min_purchase"] = least if has_least else 0.0
    if rng.random() <= 0.3:
        spec["server"]["capacity"] = 0.0
    fleet["stay"] = rng.choice(fleet["stay"], types)
    fleet["count"][rng.random(types) <= 0.25] = 0.0
    return spec


def _wide(rng: Generator) -> Spec:
    """Money, energy and capacities over many orders of magnitude."""
    spec = _mixed(rng)
    money = spread(rng, 1e-5, 1e5)
    spec["users"]["sensitivity"] *= money
    for part in (spec["server"], spec["fleet"]):
        part["capacitance"] *= money * spread(rng, 1e-4, 1e2)
        part["capacity"] *= spread(rng, 0.03, 100)
    return spec


def spread(rng: Generator, low: float, high: float, size: int | None = None) -> Any:
    """Log-uniform draws."""
    return low * (high / low) ** rng.random(size)


FAMILIES: dict[str, Callable[[Generator], Spec]] = {
    "paper-like": _paper_like,
    "small": small_spec,
    "mixed": _mixed,
    "tight": _tight,
    "degenerate": _degenerate,
    "wide": _wide,
}
