"""One comparison of a claimed answer with the solver's, and the tolerances that judge it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from vfec_cvx.basics.record import Record
from vfec_cvx.basics.slacks import Slack, broken
from vfec_cvx.basics.tolerances import FEASIBILITY, OBJECTIVE, RESOLUTION, STRATEGY
from vfec_cvx.market.payoffs import LABELS

HOLDS, FAILS, INCONCLUSIVE, NOT_APPLICABLE = "holds", "fails", "inconclusive", "not applicable"

OTHER_LAW = "It is about the paper's law"  # how the reason starts, where a model has another
NO_FLEET = "It is about a game with a fleet."
FLEET = "a fleet"  # among what a claim assumes

# The solver's own error bound is allowed on top of the objective's.
TOLERANCES = {"feasibility": FEASIBILITY, "objective": OBJECTIVE, "strategy": STRATEGY}


@dataclass(frozen=True, eq=False, repr=False)
class Check(Record):
    """A verdict at one place. `claimed` and `solver` are the two solutions.

    `gap` is the relative breach of the `broken` constraint, or else the relative distance
    between the solutions' objectives. `price` is the RSU's, where one is involved.
    """

    verdict: str
    reason: str = ""
    gap: float | None = None
    price: float | None = None
    claimed: dict[str, Any] = field(default_factory=dict)
    solver: dict[str, Any] | None = field(default_factory=dict)
    broken: str | None = None
    _group: int | None = None  # checks of one group, such as one interval, count once
    _is_error: bool = False  # whether a researcher's function could not be run, or read

    def __post_init__(self) -> None:
        """There are very many, so only one that becomes a witness is frozen."""

    def at(self, group: int, price: float | None = None) -> "Check":
        """The same check, placed in a group and at a price."""
        fields: dict[str, Any] = {**vars(self), "_group": group, "price": price}
        return Check(**fields)  # faster than `replace`


class NoMeaning(Exception):
    """A claim has no meaning in this game. The message says why."""


def require_kept(assumed: Collection[str], removed: frozenset[str]) -> None:
    """A claim has no meaning without the constraints that it is about."""
    if gone := removed.intersection(assumed):
        raise NoMeaning(f"It is about {min(gone)!r}, which has been removed.")


NO_ANSWER = Check(INCONCLUSIVE, "The solver gave no answer that passes its checks.", solver=None)


def compare(
    who: str,
    claimed: dict[str, Any],
    solver: dict[str, Any],
    slacks: Mapping[str, Slack],
    error: float,
    distance: float = 0.0,
    scale: float = 0.0,
    *,
    any_optimum: bool = False,
    tolerance: float = OBJECTIVE,
) -> Check:
    """The judge of a strategy: feasibility, then the objective ("utility"), then the strategy.

    `error` bounds the error of the solver's objective, and `distance` is the strategies'. With
    `any_optimum` an equally good strategy holds however far it is. But on a narrow interval a
    wrong one loses very little, so a far one must then lose no more than round-off.
    """
    ours, theirs = claimed["utility"], solver["utility"]
    scale = scale or max(abs(ours), abs(theirs)) or 1.0
    loss, is_far = theirs - ours, not distance <= STRATEGY
    gap = float(abs(loss) / scale) if math.isfinite(loss) else 1.0
    if breaches := broken(slacks, FEASIBILITY):
        breach, name = max((size, name) for name, size in breaches.items())
        reason = f"Breaks {title(name)} by {percent(breach)}."
        return Check(FAILS, reason, breach, claimed=claimed, solver=solver, broken=name)
    verdict, reason = HOLDS, ""
    if not loss <= (RESOLUTION if any_optimum and is_far else tolerance) * scale + 2 * error:
        verdict, reason = FAILS, f"{who} gets {ours:.5g} but could get {theirs:.5g}."
        if any_optimum:
            reason = f"{who} loses {loss:.3g}: it gets {ours:.7g}, and could get {theirs:.7g}."
    elif -loss > tolerance * scale + 2 * error:
        verdict = INCONCLUSIVE
        reason = f"Feasible, yet better than the solver's optimum by {percent(gap)}."
    elif is_far and not any_optimum:
        verdict = INCONCLUSIVE
        reason = f"The objectives agree, but the strategies differ by {percent(distance)}."
    return Check(verdict, reason, gap, claimed=claimed, solver=solver)


def relative_gap(first: float, second: float) -> float:
    """The difference of two utilities, as a share of the larger."""
    return abs(first - second) / (max(abs(first), abs(second)) or 1.0)


def title(constraint: str) -> str:
    """A constraint's name, with the paper's label if it has one."""
    return f"{LABELS[constraint]} ({constraint})" if constraint in LABELS else repr(constraint)


def require(true: bool, otherwise: str, gap: float, **solutions: Any) -> Check:
    """A check of a plain statement, with the reason to give if it is false."""
    return Check(HOLDS if true else FAILS, "" if true else otherwise, float(gap), **solutions)


def overall(verdicts: Collection[str]) -> str:
    """One failure fails the whole. It holds only if every part does."""
    return next((v for v in (FAILS, INCONCLUSIVE, HOLDS) if v in verdicts), NOT_APPLICABLE)


def percent(share: float) -> str:
    """A share to two digits."""
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"


def counted(number: int, thing: str) -> str:
    """As in "1 user" and "2 users"."""
    return f"1 {thing}" if number == 1 else f"{number:,} {thing}s"
