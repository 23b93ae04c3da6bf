"""Simplify a failing scenario until a pencil can check it."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

import numpy as np

from vfec_cvx.errors import ScenarioError
from vfec_cvx.scenario import USER_FIELDS, Scenario
from vfec_cvx.scenario.sections import PAPER_VALUES, TYPE_FIELDS
from vfec_cvx.verify.families import Spec

MOST_TRIES = 600
PLAIN: Spec = {"data": 0.0, "sensitivity": 100.0, "min_purchase": 0.0} | PAPER_VALUES  # else 1


def shrink(scenario: Scenario, fails: Callable[[Scenario], bool]) -> Scenario:
    """Greedy: take every simplification that still fails, and go round until none does."""
    tried, spec = set[str](), scenario.to_dict()

    def accept(candidate: Spec) -> bool:
        nonlocal scenario, spec
        try:
            simpler = Scenario.from_dict(candidate)
        except ScenarioError:
            return False
        key = repr(simpler.to_dict())
        if simpler == scenario or key in tried or len(tried) >= MOST_TRIES:
            return False
        tried.add(key)
        if failing := fails(simpler):
            scenario, spec = simpler, simpler.to_dict()
        return failing

    before = None
    while scenario is not before:
        before = scenario
        while any(map(accept, _smaller(spec))):
            pass
        accept(_folded(spec))
        for section, values in list(spec.items()):
            for name in list(values) if isinstance(values, dict) else ():
                if name in ("n", "id"):
                    continue
                if accept(_uniform(spec, section, name)) or name == "group":
                    continue
                for i in range(np.size(spec[section][name])):
                    any(map(accept, _rounder(spec, section, name, i)))
    return scenario


def _smaller(spec: Spec) -> Iterator[Spec]:
    """With one user or one type less. The capacities may shrink with the users."""
    n, types = spec["users"]["n"], len(spec["fleet"]["stay"])
    for i in range(n if n > 1 else 0):
        fewer = _without(spec, "users", USER_FIELDS, i)
        fewer["users"]["n"] = n - 1
        yield fewer
        yield _with(fewer, "server", "capacity", spec["server"]["capacity"] * (n - 1) / n)
        yield _with(fewer, "fleet", "count", [x * (n - 1) / n for x in spec["fleet"]["count"]])
    for i in range(types if types > 1 else 0):
        yield _without(spec, "fleet", TYPE_FIELDS, i)


def _without(spec: Spec, section: str, names: Any, i: int) -> Spec:
    spec = deepcopy(spec)
    for name in names:
        if isinstance(spec[section].get(name), list):
            del spec[section][name][i]
    return spec


def _folded(spec: Spec) -> Spec:
    """The same game with both energy prices at 1."""
    spec = deepcopy(spec)
    for part in (spec["server"], spec["fleet"]):
        part["capacitance"] = np.multiply(part["capacitance"], part["energy_price"]).tolist()
        part["energy_price"] = 1.0
    return spec


def _uniform(spec: Spec, section: str, name: str) -> Spec:
    """With the field's plainest value for all."""
    value = spec[section][name]
    plain = False if isinstance(value, bool) else PLAIN.get(name, 1.0)
    many = isinstance(value, list) and plain is not None
    return _with(spec, section, name, [plain] * len(value) if many else plain)


def _rounder(spec: Spec, section: str, name: str, i: int) -> Iterator[Spec]:
    """With one number replaced by each plainer one nearby, the plainest first."""
    values, plain = spec[section][name], PLAIN.get(name, 1.0)
    many = isinstance(values, list)
    value: Any = (values[i] if i < len(values) else plain) if many else values
    is_plain = value == plain or isinstance(value, bool)
    for number in () if is_plain else [plain, *rounded(value)]:
        yield _with(
            spec, section, name, [*values[:i], number, *values[i + 1 :]] if many else number
        )


def rounded(value: float) -> list[float]:
    """The numbers nearby that have fewer digits, the shortest first."""
    digits = len(Decimal(repr(float(value))).normalize().as_tuple().digits)
    return [
        float(Context(fewer, way).create_decimal(repr(value)))
        for fewer in range(1, min(digits, 5))
        for way in (ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING)
    ]


def _with(spec: Spec, section: str, name: str, value: Any) -> Spec:
    return spec | {section: spec[section] | {name: value}}
