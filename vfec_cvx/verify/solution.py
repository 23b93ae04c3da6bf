"""A researcher's own solution of the game, and how its answers are read."""

import inspect
import math
import re
import reprlib
import textwrap
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from vfec_cvx.basics.extensions import wanted_by
from vfec_cvx.basics.record import brief
from vfec_cvx.basics.tolerances import NEGLIGIBLE
from vfec_cvx.basics.values import (
    ANY_SIGN,
    LARGEST,
    POSITIVE,
    Array,
    is_list,
    number,
    numbers,
    offers,
)
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.market import payoffs
from vfec_cvx.market.payoffs import CLOSED, Strategy
from vfec_cvx.market.results import Contract
from vfec_cvx.methods import CONTRACT, GAME, MARKET
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.verify.checks import FAILS, INCONCLUSIVE, Check, NoMeaning

NOT_FINITE = re.compile(r"not -?(nan|inf|\d)")  # in the message on a number that is out of range
ARGUMENTS: dict[str, dict[str, tuple[str, ...]]] = {
    MARKET: {
        "reply": ("scenario", "c"),
        "contract": ("scenario", "supply"),
        "rsu_price": ("scenario",),
    },
    CONTRACT: {"menu": ("problem",)},
    GAME: {"reply": ("v",), "choice": ("v",)},
}


@dataclass(frozen=True, kw_only=True)
class Solution:
    """Your own formulas, for `vf.validate` and `vf.search` to judge.

    For the paper's game, give any of the first three. They are plain functions of a scenario, in
    its units. For a `Game`, give `reply`, `choice` or both.

    Parameters
    ----------
    reply
        `reply(scenario, c)` returns the server's answer to the RSU's price c, as a dict with
        `price`, `own` and `bought`. A price of None means that the server stays closed. With
        per-user pricing it is a list, with None or NaN for a user who gets no offer. Without a
        fleet it may ignore c, and return the price alone.

        For a `Game`, `reply(v)` returns a dict with the variables of a later stage. `v` has the
        parameters' values and the earlier choices, by name.
    contract
        `contract(scenario, supply)` returns the RSU's best menu that supplies so many GHz, as a
        dict with `freq` and `rent`, one of each for every vehicle type.
    rsu_price
        `rsu_price(scenario)` returns the RSU's best price, or None if it should sell nothing.
    menu
        For a `Screening`: `menu(problem)` returns a dict with each coordinate of all the items.
    choice
        For a `Game`: `choice(v)` returns a dict with the variables of the first stage.
    """

    reply: Callable[..., Any] | None = None
    contract: Callable[[Scenario, float], Any] | None = None
    rsu_price: Callable[[Scenario], Any] | None = None
    menu: Callable[[Any], Any] | None = None
    choice: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        if not self._functions:
            raise ScenarioError(f"A solution needs at least one of {', '.join(vars(self))}.")
        for name in (name for name, x in self._functions.items() if not callable(x)):
            raise ScenarioError(f"The solution's {name} must be a function.")

    @property
    def _functions(self) -> dict[str, Any]:
        return {name: function for name, function in vars(self).items() if function is not None}

    def _require(self, name: str) -> None:
        if name not in self._functions:
            raise NoMeaning(f"The solution has no function {name}.")

    def _given(self, arguments: Mapping[str, Any], kind: str = MARKET) -> "Solution":
        """With those of an extension's arguments that its functions take. None may need more."""
        bound = {name: partial(f, **wanted_by(f, arguments)) for name, f in self._functions.items()}
        for name, function in bound.items():
            try:
                inspect.signature(function).bind(*ARGUMENTS[kind][name])
            except TypeError as error:
                raise ScenarioError(
                    f"The solution's {name} must be a function {_call(name, kind)}: {error}. Give "
                    "any further argument a default, or vary it as extend.NAME in a search."
                ) from None
        return Solution(**bound)


class NoAnswer(Exception):
    """A function of a solution has a case missing: it returned nothing, or NaN."""

    def check(self, best: Any) -> Check:
        """It fails, unless a solver is to blame or there is no `best` answer to give."""
        if isinstance(self.__context__, SolveError):
            return Check(INCONCLUSIVE, str(self))
        is_error = isinstance(self, FormulaError)
        if best is None:
            return Check(INCONCLUSIVE, str(self), _is_error=is_error)
        return Check(FAILS, str(self), 1.0, solver=best, _is_error=is_error)


class FormulaError(NoAnswer):
    """It raised an exception, or returned the wrong kind of thing. That refutes no theorem."""


def require_solution(value: object, kind: str = MARKET) -> None:
    """Refuse all but None and a solution for this kind of problem."""
    if not isinstance(value, Solution | None):
        raise ScenarioError(
            f"solution must be a vf.Solution, not {reprlib.repr(value)}. "
            "Wrap your function, as in vf.Solution(reply=my_reply)."
        )
    for name in value._functions if value else ():
        if name not in ARGUMENTS[kind]:
            other = next(other for other, names in ARGUMENTS.items() if name in names)
            calls = " or ".join(_call(name, kind) for name in ARGUMENTS[kind])
            raise ScenarioError(
                f"The solution's function {name} is for {other}. For {kind}, give {calls}."
            )


def reply_of(solution: Solution, scenario: Scenario, c: float, per_user: bool = False) -> Strategy:
    """The reply at c. Who is served follows from the price, and is left open here.

    So is `own`, as NaN, where a game without a fleet is answered by the price alone.
    """

    def read(result: Any) -> Strategy:
        if not scenario.has_fleet and (is_list(result) or isinstance(result, Real | None)):
            result = {"price": result}
        fields = fields_of(getattr(result, "server", result), "price")
        if fields["price"] is not None and scenario.has_fleet:
            fields_of(fields, "price", "own", "bought")
        own, bought = (_number(name, fields.get(name, 0.0)) for name in ("own", "bought"))
        own = own if "own" in fields or fields["price"] is None else math.nan
        if (price := fields["price"]) is not None and per_user:
            price = result.users.price if hasattr(result, "users") else price
            price = offers("price", price, scenario.users.n, scenario.users.id)
        elif price is not None:
            price = _number("price", price, POSITIVE)
        return Strategy(CLOSED, price, own, bought)

    if not scenario.has_fleet:  # a formula that does use c should find it too dear to buy at
        c = float(scenario.users.urgency.max() / scenario.users.local_freq.min()) / NEGLIGIBLE
    return answer_of(solution, "reply", read, scenario, "scenario", c)


def contract_of(solution: Solution, scenario: Scenario, fleet: Fleet, supply: float) -> Contract:
    """The menu for a supply."""
    read = partial(_items, ["freq", "rent"], fleet.group or range(fleet.stay.size))
    return payoffs.contract_result(
        fleet, **answer_of(solution, "contract", read, scenario, "scenario", supply)
    )


def menu_of(solution: Solution, problem: Any, coordinates: list[str]) -> dict[str, Array]:
    """The items of a screening problem."""
    read = partial(_items, coordinates, problem._types.names or range(len(problem.count)))
    return answer_of(solution, "menu", read, problem, "problem")


def price_of(solution: Solution, scenario: Scenario) -> float:
    """The RSU's price; infinite if it sells nothing."""

    def read(result: Any) -> float:
        declines = result is None or (isinstance(result, float) and result == math.inf)
        return math.inf if declines else _number("the price", result, POSITIVE)

    return answer_of(solution, "rsu_price", read, scenario, "scenario")


def answer_of(
    solution: Solution,
    name: str,
    read: Callable[[Any], Any],
    subject: Any,
    label: str,
    *numbers: float,
) -> Any:
    """What a function returns for the subject, once it is read. `label` names that in a message."""
    call = f"{name}({', '.join([label, *map(repr, numbers)])})"
    try:
        with np.errstate(all="ignore"):
            result = getattr(solution, name)(subject, *numbers)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]  # from the function down
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        place = f" in {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
        raise FormulaError(f"{call} raised {type(error).__name__}{place}: {error}") from None
    try:
        return read(result)
    except ScenarioError as fault:
        shown = textwrap.shorten(brief(result), 100, placeholder=" ...")
        kind = NoAnswer if result is None or NOT_FINITE.search(str(fault)) else FormulaError
        raise kind(f"{call} returned {shown}: {fault}") from None


def _items(coordinates: list[str], labels: Sequence[Any], result: Any) -> dict[str, Array]:
    """Each coordinate for all types, whose labels are their names, or else their numbers."""
    is_menu = isinstance(getattr(result, "items", None), Mapping)
    fields = fields_of(result.items if is_menu else result, *coordinates)
    return {x: numbers(x, fields[x], len(labels), ANY_SIGN, labels) for x in coordinates}


def fields_of(result: Any, *names: str) -> Mapping[str, Any]:
    """A dict, a DataFrame, or an object with such attributes, as the package's own results are."""
    if hasattr(result, "keys"):
        fields = dict(result)
    elif hasattr(result, "_asdict"):
        fields = result._asdict()
    elif hasattr(result, "__dict__"):
        fields = vars(result)
    else:
        raise ScenarioError("it must return a dict. Is a case missing?")
    if missing := [name for name in names if name not in fields]:
        raise ScenarioError(f"it lacks {' and '.join(map(repr, missing))}.")
    return fields


def _number(name: str, value: Any, least: float = ANY_SIGN) -> float:
    """With a small α, a right answer may be far larger than any field of a scenario."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    is_huge = isinstance(value, float) and LARGEST < value < math.inf
    return float(value) if is_huge else number(name, value, least)


def _call(name: str, kind: str) -> str:
    return f"{name}({', '.join(ARGUMENTS[kind][name])})"
