"""A claim, and its verdict on one scenario."""

import inspect
import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, overload

import numpy as np

from vfec_cvx.basics.extensions import wanted_by
from vfec_cvx.basics.record import Record
from vfec_cvx.errors import NoOptimumError, ScenarioError, SolveError, unknown
from vfec_cvx.methods import has_rules
from vfec_cvx.results.saving import Result
from vfec_cvx.verify.checks import (
    FAILS,
    HOLDS,
    NO_ANSWER,
    NOT_APPLICABLE,
    Check,
    NoMeaning,
    overall,
)

GIST = 30  # letters
NOBODY = "No user can offload."  # the usual reason why a claim has nothing to check
BLIND = "It saw only the scenario. Give it a second parameter `model` to see the laws and rules."
Checks: TypeAlias = Callable[[Any], Iterable[Check]]  # of a game's evidence, or a contract's
Conjecture: TypeAlias = Callable[..., Any]


@dataclass(frozen=True, eq=False, repr=False)
class ClaimResult(Record):
    """A claim's verdict: `agree` of the `checked` intervals (or other `unit`) bear it out.

    `witness` is the worst check that did not hold. `repairs` names the claim that this one mends.
    `gist` is the `statement` in a few words.
    """

    id: str
    statement: str
    verdict: str
    agree: int
    checked: int
    unit: str
    worst_gap: float | None
    reason: str
    witness: Check | None
    repairs: str | None
    _checks: tuple[Check, ...]
    _by_group: dict[int, str]
    gist: str = ""

    @property
    def _error(self) -> str:
        """The first error in a function of the researcher's, if there was one."""
        return next((check.reason for check in self._checks if check._is_error), "")


@dataclass(frozen=True, eq=False, repr=False)
class Judged(Result):
    """A result with verdicts, which it gives by their ids, and prints as a summary."""

    claims: tuple[ClaimResult, ...]

    def __getitem__(self, claim_id: str) -> ClaimResult:
        claims = {claim.id: claim for claim in self.claims}
        if claim_id not in claims:
            raise ScenarioError(unknown("claim", claim_id, claims))
        return claims[claim_id]

    __repr__ = Result._as_text


@dataclass(frozen=True)
class Claim:
    """A statement with the function that checks it. Make your own with `vf.claim`."""

    id: str
    statement: str
    checks: Checks
    unit: str = "scenarios"
    vacuous: str = "The claim's premise is not met."  # why there may be nothing to check
    remark: str = ""  # what to say when it holds
    ours: bool = False  # the package relies on it
    gist: str = ""
    assumes: tuple[str, ...] = ()  # what the game must still have; see its evidence's `require`
    is_drawn: bool = False  # then all its checks are kept; else they would fill the memory

    def judge(self, evidence: Any) -> ClaimResult:
        """Run the checks, and sum them up."""
        try:
            evidence.require(self.assumes)
            return self.judge_from(self.checks(evidence))
        except NoOptimumError:
            raise
        except SolveError as error:
            return self.judge_from([replace(NO_ANSWER, reason=str(error))])
        except NoMeaning as reason:
            return replace(self.judge_from([]), reason=str(reason))

    def judge_from(self, found: Iterable[Check]) -> ClaimResult:
        """Sum up these checks."""
        checks = [check for check in found if check.verdict != NOT_APPLICABLE]
        verdict = overall({check.verdict for check in checks})
        deciding = [check for check in checks if check.verdict == verdict]
        # Of gaps that differ by round-off, the first is taken.
        worst = max(deciding, key=lambda check: np.float32(check.gap or 0.0), default=None)
        groups = defaultdict(set)
        for i, check in enumerate(checks):
            groups[i if check._group is None else check._group].add(check.verdict)
        by_group = {group: overall(verdicts) for group, verdicts in groups.items()}
        if worst:
            Record.__post_init__(worst)
        held = [check for check in checks if check.verdict == HOLDS]
        kept = [check for check in checks if check.verdict != HOLDS]
        kept += held if self.is_drawn else held[:1]
        return ClaimResult(
            id=self.id,
            statement=self.statement,
            verdict=verdict,
            agree=list(by_group.values()).count(HOLDS),
            checked=len(by_group),
            unit=self.unit,
            worst_gap=worst.gap if worst else None,
            reason=(worst.reason or self.remark) if worst else self.vacuous,
            witness=None if verdict == HOLDS else worst,
            repairs=self.id.removesuffix("-repaired") if self.id.endswith("-repaired") else None,
            gist=self.gist or textwrap.shorten(self.statement, GIST, placeholder=" ..."),
            _checks=tuple(kept),
            _by_group=by_group,
        )


def built_in(gist: str, **fields: Any) -> Callable[[Conjecture], Claim]:
    """Make a claim of a function that yields checks. Its name is the id.

    Each of its parameters gets the part of the evidence that has the same name.
    """

    def make(function: Conjecture) -> Claim:
        parts = inspect.signature(function).parameters

        def checks(evidence: Any) -> Iterable[Check]:
            return function(*(getattr(evidence, name) for name in parts))

        return Claim(*_title(function), checks, gist=gist, **fields)

    return make


@overload
def claim(conjecture: Conjecture) -> Claim: ...
@overload
def claim(conjecture: str) -> Callable[[Conjecture], Claim]: ...
def claim(conjecture: Conjecture | str) -> Claim | Callable[[Conjecture], Claim]:
    """Make a claim of a function of a scenario, for `vf.validate` and `vf.search`.

    The function returns True, False, or None where its premise is not met; it may add a reason,
    as in ``return False, "why"``. Its name is the claim's id, unless written `@vf.claim("id")`,
    and its docstring is the statement. With a further parameter `model`, it also gets the model
    that is being judged, with its laws and rules.
    """
    if isinstance(conjecture, str):
        return lambda function: _conjecture(function, conjecture)
    return _conjecture(conjecture, None)


def _conjecture(function: Conjecture, name: str | None) -> Claim:
    if not inspect.isfunction(function):
        raise ScenarioError("vf.claim goes on a function of a scenario.")
    default_name, statement = _title(function)

    further = list(inspect.signature(function).parameters.values())[1:]
    takes_model = any(x.name == "model" and x.default is x.empty for x in further)

    def checks(evidence: Any) -> list[Check]:
        model, given = evidence.model, wanted_by(function, evidence.arguments)
        answer = function(evidence.scenario, **given | ({"model": model} if takes_model else {}))
        true, reason = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, "")
        if not isinstance(true, bool | np.bool_ | None):
            raise ScenarioError(
                f"The claim {name or default_name!r} must return True, False or None, "
                f"not {type(true).__name__}."
            )
        if not (takes_model or given or model is evidence.scenario) and has_rules(model):
            reason = f"{reason} {BLIND}".strip()
        return [] if true is None else [Check(HOLDS if true else FAILS, str(reason))]

    return Claim(name or default_name, statement, checks)


def _title(function: Callable[..., Any]) -> tuple[str, str]:
    """The id, and the docstring's first paragraph."""
    statement = (inspect.getdoc(function) or "").split("\n\n")[0]
    return function.__name__.replace("_", "-"), " ".join(statement.split())
