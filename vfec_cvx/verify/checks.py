"""One comparison of a claimed answer with the solver's, and the tolerances that judge it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from vfec_cvx.game import LABELS, Slack
from vfec_cvx.result_base import Record

HOLDS, FAILS, INCONCLUSIVE, NOT_APPLICABLE = "holds", "fails", "inconclusive", "not applicable"

# All are relative. The solver's own error bound is allowed on top of the objective's.
FEASIBILITY = 1e-8  # a claimed answer comes from a formula, so it has only round-off
OBJECTIVE = 1e-6
STRATEGY = 1e-3  # a maximiser is only as good as the root of its objective's error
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

    def at(self, group: int, price: float | None = None) -> "Check":
        """The same check, placed in a group and at a price."""
        solutions = self.claimed, self.solver
        return Check(self.verdict, self.reason, self.gap, price, *solutions, self.broken, group)


class NoMeaning(Exception):
    """A claim has no meaning in this game. The message says why."""


NO_ANSWER = Check(INCONCLUSIVE, "The solver gave no answer that passes its checks.", solver=None)


def compare(
    who: str,
    claimed: dict[str, Any],
    solver: dict[str, Any],
    slacks: Mapping[str, Slack],
    error: float,
    distance: float = 0.0,
    scale: float | None = None,
) -> Check:
    """Judge feasibility, then the objective (the entry "utility"), then the strategy.

    `error` bounds the error of the solver's objective, and `distance` is the strategies'.
    """
    ours, theirs = claimed["utility"], solver["utility"]
    scale = scale or max(abs(ours), abs(theirs)) or 1.0
    gap = float(abs(theirs - ours) / scale)
    violation, name = max(((s.violation, name) for name, s in slacks.items()), default=(0.0, ""))
    if violation > FEASIBILITY:
        reason = f"Breaks {title(name)} by {percent(violation)}."
        return Check(FAILS, reason, violation, None, claimed, solver, name)
    verdict, reason = HOLDS, ""
    if not gap <= OBJECTIVE + 2 * error / scale:
        verdict, reason = FAILS, f"{who} gets {ours:.5g} but could get {theirs:.5g}."
        if ours > theirs:
            verdict = INCONCLUSIVE
            reason = f"Feasible, yet better than the solver's optimum by {percent(gap)}."
    elif not distance <= STRATEGY:
        verdict = INCONCLUSIVE
        reason = f"The objectives agree, but the strategies differ by {percent(distance)}."
    return Check(verdict, reason, gap if gap == gap else 1.0, None, claimed, solver)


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
