"""`search`: look through scenario space for one on which a claim fails."""

import json
import math
import textwrap
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from vfec_cvx.basics import extensions
from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.record import Record
from vfec_cvx.basics.values import Progress, no_progress, number, whole
from vfec_cvx.contracts.problem import Screening
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ModelError, ScenarioError
from vfec_cvx.files.write.files import write_file
from vfec_cvx.files.write.progress import reporting
from vfec_cvx.market import payoffs
from vfec_cvx.methods import Game, has_rules, scenario_of
from vfec_cvx.scenario import Scenario
from vfec_cvx.scenario.spec import SECTIONS
from vfec_cvx.verify.checks import FAILS, HOLDS, INCONCLUSIVE, NO_ANSWER, Check
from vfec_cvx.verify.claim import Claim, ClaimResult
from vfec_cvx.verify.claims.listing import of_paper, of_solution, select
from vfec_cvx.verify.counterexamples.refute import PROVERS, refutation
from vfec_cvx.verify.counterexamples.spaces import Space, Trial, space_of
from vfec_cvx.verify.evidence import Evidence
from vfec_cvx.verify.screening.lemmas import LEMMAS, Contract, solution_menu
from vfec_cvx.verify.solution import ARGUMENTS, Solution, require_solution

SECONDS = 25.0
REPEATS = 3


@dataclass(frozen=True, eq=False, repr=False)
class SearchResult(Record):
    """What a search found. Finding nothing proves nothing.

    Of the `trials`, `exercised` met the claim's premises and had a verdict, and `unanswered` were
    inconclusive. `proof` is the argument in exact arithmetic, which every false claim of the
    paper has; `unconfirmed` counts failures for which none could be made.

    For a `Screening`, `scenario` is what its `replace` takes. `arguments` are the extension's.
    `error` is the first fault in your own function, which counts as no counterexample.
    """

    claim: str
    found: bool
    trials: int
    exercised: int
    unanswered: int
    unconfirmed: int
    seed: int
    scenario: dict[str, Any] | None
    witness: Check | None
    confirmed: bool
    proof: str | None
    summary: str
    arguments: dict[str, float] = field(default_factory=dict)
    error: str = ""

    def save(self, path: str | PathLike[str]) -> None:
        """Write the counterexample as a scenario file: JSON if its name says so, or TOML."""
        if self.scenario is None:
            raise ScenarioError("The search found no counterexample to save.")
        if Path(path).suffix.lower() == ".json":
            write_file(path, json.dumps(self.scenario, indent=2) + "\n")
            return
        why = "".join(c if c.isprintable() else " " for c in self.proof or "")
        comment = "".join(f"# {line}\n" for line in textwrap.wrap(why, 98))
        write_file(path, comment + _toml(self.scenario))

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary)}</pre>"


def search(
    claim: str | Claim,
    *,
    solution: Solution | None = None,
    extend: Extension = None,
    around: "Game | Screening | None" = None,
    vary: Mapping[str, Any] | None = None,
    seed: int = 0,
    trials: int | None = None,
    seconds: float | None = None,
    solver: str | None = None,
    progress: Progress | bool | None = no_progress,
) -> SearchResult:
    """Try random scenarios, small ones first, until the claim fails; then shrink that one.

    The budget is `trials` scenarios or `seconds`, whichever ends first; by default 25 seconds.
    A seed fixes the sequence of trials and the shrinking. `solution` goes with its own claims,
    such as "solution-reply". `extend(model)` adds rules to the model of each scenario.

    `around` is a scenario, a `Model` or a `Screening`, of which only the fields in `vary` change,
    each within its (lowest, highest). The field "extend.NAME" is an argument of `extend`, and of
    any claim or formula that takes it. A `Screening` needs no `vary`.
    """
    is_game = not isinstance(around, Screening)
    has_solution = require_solution(solution, is_game) is not None
    added, name = ((), claim) if isinstance(claim, str) else ([claim], getattr(claim, "id", ""))
    if is_game and name in [lemma.id for lemma in (*LEMMAS, solution_menu)] and not added:
        raise ScenarioError(f"{name} is about a contract. Give the Screening as `around`.")
    (chosen,) = select(added, name, has_solution, is_game)
    space = space_of(around, vary)
    extensions.require_callable(extend, space.ranges)
    _require_effect(chosen, solution, extensions.arguments(space.ranges))
    seed, backend = whole("seed", seed), Solver(solver)
    most = math.inf if trials is None else whole("trials", trials, 1)
    budget = number("seconds", seconds) if seconds is not None else math.inf if trials else SECONDS
    is_plain = extend is None and not has_rules(around)
    provable = chosen in of_paper() and chosen.id in PROVERS and is_plain
    provable = provable and not (around and _may_leave_paper(scenario_of(around), space))
    misfits: list[Exception] = []

    def judge(trial: Trial, prices: Sequence[float] = ()) -> ClaimResult:
        given = extensions.arguments(trial.values)
        try:
            subject, own = space.build(trial), solution and solution._given(given)
            if extend:
                extend(subject, **given)
            evidence: Any = (
                Evidence(subject, backend, solution=own)
                if is_game
                else Contract(subject, backend, own, in_full=False)
            )
            evidence.prices, evidence.arguments = prices, given
            result = chosen.judge(evidence)
            if result._error:  # which says nothing against the theorem
                return chosen.judge_from([replace(NO_ANSWER, reason=result._error, _is_error=True)])
            return result
        except ModelError as misfit:  # a rule may be written for so many types, say
            misfits.append(misfit)
            return chosen.judge_from([NO_ANSWER])
        except Exception as fault:
            fault.add_note(f"It happened on this scenario:\n\n{_toml(given | space.shown(trial))}")
            raise

    def proof_of(trial: Trial, result: ClaimResult) -> str | None:
        return refutation(space.build(trial).scenario, result) if provable else None

    def refuted(trial: Trial, result: ClaimResult) -> bool:
        return result.verdict == FAILS and (not provable or bool(proof_of(trial, result)))

    def shrunk(trial: Trial, result: ClaimResult) -> tuple[Trial, ClaimResult]:
        """A reply is tried only around its fault meanwhile, which spares finding the intervals."""
        assert result.witness is not None
        prices = (result.witness.price or 1.0) * np.geomspace(1e-2, 1e2, 81)
        kind = _kind(result)

        def fails(simpler: Trial) -> bool:
            found = judge(simpler, prices.tolist())
            return refuted(simpler, found) and _kind(found) == kind

        small = space.shrunk(trial, fails)
        return (small, again) if refuted(small, again := judge(small)) else (trial, result)

    def repeats(trial: Trial) -> bool:
        """A researcher's function may draw random numbers, or keep a state."""
        return chosen in of_paper() or all(judge(trial).verdict == FAILS for _ in range(REPEATS))

    start, verdicts, found, error = time.monotonic(), Counter[str](), None, ""
    with reporting(progress) as report:
        for done in count(1):
            trial = space.draw(seed, done - 1)
            result = judge(trial)
            verdicts[result.verdict] += 1
            error = error or result._error
            if refuted(trial, result) and not repeats(trial):
                verdicts.update({FAILS: -1, INCONCLUSIVE: 1})
                error = "it failed once, but not when the same problem was tried again"
                break
            if refuted(trial, result):
                report("Shrinking the counterexample", 0, None)
                found, result = shrunk(trial, result)
                break
            spent = max(done / most, (time.monotonic() - start) / budget)
            report(f"{chosen.id}: {done} trials", spent, 1.0)
            if spent >= 1:
                break

    if len(misfits) == verdicts.total() and not found:
        raise ModelError(f"The extension fits none of the scenarios tried. {misfits[0]}")
    proof = proof_of(found, result) if found else None
    shown = space.shown(found) if found else None
    if shown and is_game:
        shown = {"format": shown["format"], "name": f"Counterexample to {chosen.id}"} | {
            key: shown[key] for key in SECTIONS if key in shown
        }
    outcome = SearchResult(
        chosen.id,
        found is not None,
        verdicts.total(),
        verdicts[HOLDS] + verdicts[FAILS],
        verdicts[INCONCLUSIVE],
        verdicts[FAILS] - (found is not None),
        seed,
        shown,
        result.witness if found else None,
        proof is not None,
        proof,
        "",
        extensions.arguments(found.values) if found else {},
        error,
    )
    return replace(outcome, summary=_summary(outcome))


def _may_leave_paper(scenario: Scenario, space: Space) -> bool:
    """Whether a trial may be a game for which the exact arguments were not made."""
    beyond = ("users.alpha", "server.energy_exponent", "fleet.energy_exponent")
    is_varied = not space.ranges.keys().isdisjoint(beyond)
    return bool(payoffs.beyond_paper(scenario) or is_varied or not scenario.server.energy_cost)


def _kind(result: ClaimResult) -> bool:
    """Whether a formula gave any answer. One that is written for so many types may give none."""
    return bool(result.witness and result.witness.claimed)


def _require_effect(claim: Claim, solution: Solution | None, given: Mapping[str, Any]) -> None:
    if solution:
        solution._require_callable(given)
    functions = dict(zip((x.id for x in (*of_solution(), solution_menu)), ARGUMENTS, strict=True))
    if solution and claim.id not in functions:
        raise ScenarioError(
            f"A solution has no effect on {claim.id}. Search {', '.join(functions)}."
        )
    if solution and getattr(solution, functions[claim.id]) is None:
        raise ScenarioError(f"{claim.id} needs the solution's function {functions[claim.id]}.")


def _summary(result: SearchResult) -> str:
    trials = f"{result.trials:,} trial{'s' * (result.trials > 1)}"
    effort = f"{trials}, of which {result.exercised:,} exercised the claim"
    if not (result.scenario and result.witness):
        doubts = [(result.unanswered, "were inconclusive")]
        doubts += [(result.unconfirmed, "failed numerically, but could not be confirmed exactly")]
        remarks = "".join(f" {number:,} {what}." for number, what in doubts if number)
        remarks += (
            f" Your formula has an error: {result.error.rstrip('.')}." if result.error else ""
        )
        return f"No counterexample to {result.claim} in {effort}.{remarks} That is not a proof."
    if result.proof:
        why = f"Confirmed in exact arithmetic. {result.proof}"
    else:
        place = f"At c = {c:.8g}: " if (c := result.witness.price) else ""
        reason = place + result.witness.reason
        why = f"Found in floating point, not confirmed exactly. {reason}".strip()
    given = "".join(f" With {name} = {x:g}." for name, x in result.arguments.items())
    heading = f"{result.claim} fails. Found in {effort}.{given}"
    return f"{heading}\n\n{why}\n\n{_toml(result.scenario)}".strip()


def _toml(scenario: dict[str, Any]) -> str:
    """With each list on one line."""
    text = tomli_w.dumps(scenario)
    return text.replace("[\n    ", "[").replace(",\n    ", ", ").replace(",\n]", "]")
