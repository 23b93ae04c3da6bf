"""Simplify a counterexample until a pencil can check it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from vfec_cvx.errors import ScenarioError
from vfec_cvx.scenario import USER_FIELDS, Scenario
from vfec_cvx.scenario.sections import PAPER_VALUES, TYPE_FIELDS
from vfec_cvx.scenario.spec import SECTIONS, with_changes

Values: TypeAlias = dict[str, Any]  # by field, as in "server.capacity": a number, or a list
Step: TypeAlias = Callable[[Values], Iterable[Values]]  # gives simpler values, the simplest first

MOST_TRIES = 600
# A field's plainest value, where that is not 1.
PLAIN: Values = {"data": 0.0, "sensitivity": 100.0, "min_purchase": 0.0, "enforce_deadline": False}
PLAIN |= PAPER_VALUES


def simplest(
    values: Values, steps: Callable[[Values], Iterable[Step]], fails: Callable[[Values], bool]
) -> Values:
    """Greedy: take each step for as long as the claim still fails, and go round until none does."""
    tried = {repr(values)}

    def still_fails(simpler: Values) -> bool:
        if repr(simpler) in tried or len(tried) > MOST_TRIES:
            return False
        tried.add(repr(simpler))
        return fails(simpler)

    before = None
    while values is not before:
        before = values
        for step in steps(before):
            while simpler := next(filter(still_fails, step(values)), None):
                values = simpler
    return values


def rounded(value: float) -> list[float]:
    """The numbers nearby that have fewer digits, the shortest first."""
    digits = len(Decimal(repr(float(value))).normalize().as_tuple().digits)
    return [
        float(Context(fewer, way).create_decimal(repr(value)))
        for fewer in range(1, min(digits, 5))
        for way in (ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING)
    ]


def with_entry(value: Any, i: int, entry: float) -> Any:
    """A list with its entry i replaced. A single number is replaced as a whole."""
    return [*value[:i], entry, *value[i + 1 :]] if isinstance(value, list) else entry


def shrink(scenario: Scenario, fails: Callable[[Scenario], bool]) -> Scenario:
    """The scenario with fewer users and types, and with plainer numbers."""

    def steps(values: Values) -> Iterator[Step]:
        changes: list[Step] = [_smaller, _folded]
        for name, value in values.items():
            if name not in ("users.n", "users.id"):
                changes.append(partial(_uniform, name))
                changes += [partial(_rounder, name, i) for i in range(np.size(value))]
        return (partial(_valid, change) for change in changes)

    return _scenario(simplest(_fields(scenario), steps, lambda values: fails(_scenario(values))))


def _fields(scenario: Scenario) -> Values:
    spec = scenario.to_dict()
    return {f"{part}.{name}": x for part in SECTIONS for name, x in spec[part].items()}


def _scenario(values: Values) -> Scenario:
    return Scenario.from_dict(with_changes({}, values))


def _valid(changes: Step, values: Values) -> Iterator[Values]:
    """The scenarios that these changes give, each in its one way of being written."""
    for change in changes(values):
        with suppress(ScenarioError):
            yield _fields(_scenario(values | change))


def _smaller(values: Values) -> Iterator[Values]:
    """With one user or one type less. The capacities may shrink with the users."""
    n, types = values["users.n"], len(values["fleet.stay"])
    for i in range(n if n > 1 else 0):
        fewer = _without(values, "users", USER_FIELDS, i) | {"users.n": n - 1}
        yield fewer
        for name in ("server.capacity", "fleet.count"):
            yield fewer | {name: np.multiply(values[name], n - 1) / n}
    for i in range(types if types > 1 else 0):
        yield _without(values, "fleet", TYPE_FIELDS, i)


def _without(values: Values, section: str, names: Iterable[str], i: int) -> Values:
    fields = {f"{section}.{name}": values.get(f"{section}.{name}") for name in names}
    return {name: x[:i] + x[i + 1 :] for name, x in fields.items() if isinstance(x, list)}


def _folded(values: Values) -> Iterator[Values]:
    """The same game with both energy prices at 1."""
    change: Values = {}
    for part in ("server", "fleet"):
        price, capacitance = f"{part}.energy_price", f"{part}.capacitance"
        change |= {price: 1.0, capacitance: np.multiply(values[capacitance], values[price])}
    yield change


def _plainest(name: str) -> Any:
    return PLAIN.get(name.partition(".")[2], 1.0)


def _uniform(name: str, values: Values) -> Iterator[Values]:
    """With the field's plainest value for all."""
    plain = _plainest(name)
    is_list = isinstance(values.get(name), list) and plain is not None
    yield {name: [plain] * len(values[name]) if is_list else plain}


def _rounder(name: str, i: int, values: Values) -> Iterator[Values]:
    """With one number replaced by each plainer one nearby, the plainest first."""
    plain = _plainest(name)
    for entry in np.ravel(values.get(name, plain))[i : i + 1].tolist():
        if isinstance(entry, float) and entry != plain:
            yield from ({name: with_entry(values[name], i, x)} for x in [plain, *rounded(entry)])
