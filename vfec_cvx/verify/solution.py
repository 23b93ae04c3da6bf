"""A researcher's own solution of the game, and how its answers are read."""

import inspect
import math
import reprlib
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vfec_cvx import game
from vfec_cvx.errors import ScenarioError, line_in
from vfec_cvx.game import CLOSED, ServedSets, Strategy
from vfec_cvx.result_base import brief
from vfec_cvx.results import Contract
from vfec_cvx.scenario import Scenario
from vfec_cvx.values import ANY_SIGN, LARGEST, POSITIVE, number, numbers
from vfec_cvx.verify.checks import FEASIBILITY

ARGUMENTS = {
    "reply": ("scenario", "c"),
    "contract": ("scenario", "supply"),
    "rsu_price": ("scenario",),
}


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Your own formulas for the game, for `vf.validate` and `vf.search` to judge.

    Give any of the three. They are plain functions of a scenario, in its units.

    Parameters
    ----------
    reply
        `reply(scenario, c)` returns the server's answer to the RSU's price c, as a dict with
        `price`, `own` and `bought`. A price of None means that the server stays closed.
    contract
        `contract(scenario, supply)` returns the RSU's best menu that supplies so many GHz, as a
        dict with `freq` and `rent`, one of each for every vehicle type.
    rsu_price
        `rsu_price(scenario)` returns the RSU's best price, or None if it should sell nothing.
    """

    reply: Callable[[Scenario, float], Any] | None = None
    contract: Callable[[Scenario, float], Any] | None = None
    rsu_price: Callable[[Scenario], Any] | None = None

    def __post_init__(self) -> None:
        given = {name: function for name, function in vars(self).items() if function is not None}
        if not given:
            raise ScenarioError(
                f"A solution needs at least one of {', '.join(map(_call, ARGUMENTS))}."
            )
        for name, function in given.items():
            try:
                inspect.signature(function).bind(*ARGUMENTS[name])
            except (TypeError, ValueError):
                raise ScenarioError(
                    f"The solution's {name} must be a function {_call(name)}."
                ) from None


class NoAnswer(Exception):
    """A function of a solution raised an exception, or returned what cannot be used."""


def require_solution(value: object) -> Solution | None:
    """Return `value` if it is a solution or None; otherwise say how to make one."""
    if value is None or isinstance(value, Solution):
        return value
    raise ScenarioError(
        f"solution must be a vf.Solution, not {reprlib.repr(value)}. "
        "Wrap your function, as in vf.Solution(reply=my_reply)."
    )


def reply_of(solution: Solution, scenario: Scenario, sets: ServedSets, c: float) -> Strategy:
    """The reply at c. A user at its very reserve price is served if the amounts say so."""

    def read(result: Any) -> Strategy:
        fields = _fields(getattr(result, "server", result), "price")
        if fields["price"] is not None:
            _fields(fields, "price", "own", "bought")
        own, bought = (_number(name, fields.get(name, 0.0)) for name in ("own", "bought"))
        if fields["price"] is None:
            return Strategy(CLOSED, None, own, bought)
        price = _number("price", fields["price"], POSITIVE)
        fewest, most = (sets.attracted(price * (1 + way * FEASIBILITY)) for way in (1, -1))
        k = min(range(fewest, most + 1), key=lambda k: abs(sets.demand(k, price) - own - bought))
        return Strategy(k, price, own, bought)

    return _answer(solution, "reply", read, scenario, c)


def contract_of(solution: Solution, scenario: Scenario, supply: float) -> Contract:
    """The menu for a supply."""

    def read(result: Any) -> Contract:
        fields, types = _fields(result, "freq", "rent"), scenario.fleet.stay.size
        freq, rent = (numbers(name, fields[name], types, ANY_SIGN) for name in ("freq", "rent"))
        return game.contract_result(scenario.fleet, freq, rent)

    return _answer(solution, "contract", read, scenario, supply)


def price_of(solution: Solution, scenario: Scenario) -> float:
    """The RSU's price; infinite if it sells nothing."""

    def read(result: Any) -> float:
        declines = result is None or (isinstance(result, float) and result == math.inf)
        return math.inf if declines else _number("the price", result, POSITIVE)

    return _answer(solution, "rsu_price", read, scenario)


def _answer(
    solution: Solution, name: str, read: Callable[[Any], Any], scenario: Scenario, *numbers: float
) -> Any:
    function = getattr(solution, name)
    call = f"{name}({', '.join(['scenario', *map(repr, numbers)])})"
    try:
        with np.errstate(all="ignore"):
            result = function(scenario, *numbers)
    except (Exception, SystemExit) as error:
        file = getattr(getattr(function, "__code__", None), "co_filename", None)
        line = line_in(file, error)
        place = f" in {Path(file).name}, line {line}" if file and line else ""
        raise NoAnswer(f"{call} raised {type(error).__name__}{place}: {error}") from None
    try:
        return read(result)
    except ScenarioError as fault:
        shown = textwrap.shorten(brief(result), 100, placeholder=" ...")
        raise NoAnswer(f"{call} returned {shown}: {fault}") from None


def _fields(result: Any, *names: str) -> Mapping[str, Any]:
    """A dict, or an object with such attributes, as the package's own results are."""
    fields = result._asdict() if hasattr(result, "_asdict") else getattr(result, "__dict__", result)
    fields = result if isinstance(result, Mapping) else fields
    if not isinstance(fields, Mapping):
        raise ScenarioError("it must return a dict. Is a case missing?")
    if missing := [name for name in names if name not in fields]:
        raise ScenarioError(f"it lacks {' and '.join(map(repr, missing))}.")
    return fields


def _number(name: str, value: Any, least: float = ANY_SIGN) -> float:
    """With a small α, a right answer may be far larger than any field of a scenario."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    is_huge = isinstance(value, float) and LARGEST < value < math.inf
    return float(value) if is_huge else number(name, value, least)


def _call(name: str) -> str:
    return f"{name}({', '.join(ARGUMENTS[name])})"
