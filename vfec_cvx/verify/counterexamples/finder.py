"""`search`: look through scenario space for one on which a claim fails."""

import json
import math
import reprlib
import textwrap
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from vfec_cvx.errors import ModelError, ScenarioError
from vfec_cvx.output.files import write_file
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.model import Model
from vfec_cvx.result_base import Record
from vfec_cvx.results import Progress, no_progress
from vfec_cvx.scenario import Scenario
from vfec_cvx.values import number, whole
from vfec_cvx.verify.checks import FAILS, HOLDS, INCONCLUSIVE, NO_ANSWER, Check
from vfec_cvx.verify.claim import Claim, ClaimResult
from vfec_cvx.verify.claims.listing import of_paper, of_solution, select
from vfec_cvx.verify.counterexamples.refute import PROVERS, refutation
from vfec_cvx.verify.counterexamples.shrink import shrink
from vfec_cvx.verify.evidence import Evidence
from vfec_cvx.verify.families import FAMILIES, random_scenario, small_spec
from vfec_cvx.verify.solution import ARGUMENTS, Solution, require_solution

SECONDS = 25.0
# The most users and types in each of the first trials. Then the families take turns.
OPENING = [(1, 1)] * 10 + [(1, 3)] * 30 + [(2, 2)] * 80 + [(3, 3)] * 80


@dataclass(frozen=True, eq=False, repr=False)
class SearchResult(Record):
    """What a search found. Finding nothing proves nothing.

    Of the `trials`, `exercised` met the claim's premises and had a verdict, and `unanswered` were
    inconclusive. `proof` is the argument in exact arithmetic, which every false claim of the
    paper has; `unconfirmed` counts failures for which none could be made.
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
    extend: Callable[[Model], object] | None = None,
    seed: int = 0,
    trials: int | None = None,
    seconds: float | None = None,
    solver: str | None = None,
    progress: Progress = no_progress,
) -> SearchResult:
    """Try random scenarios, small ones first, until the claim fails; then shrink that one.

    The budget is `trials` scenarios or `seconds`, whichever ends first; by default 25 seconds.
    A seed fixes the sequence of trials and the shrinking. `solution` goes with its own claims,
    such as "solution-reply". `extend(model)` adds rules to the model of each scenario.
    """
    has_solution = require_solution(solution) is not None
    added, name = ((), claim) if isinstance(claim, str) else ([claim], getattr(claim, "id", ""))
    (chosen,) = select(added, name, has_solution)
    _require_effect(chosen, solution, extend)
    seed, backend = whole("seed", seed), Solver(solver)
    most = math.inf if trials is None else whole("trials", trials, 1)
    budget = number("seconds", seconds) if seconds is not None else math.inf if trials else SECONDS
    provable = chosen in of_paper() and chosen.id in PROVERS and extend is None
    misfits: list[Exception] = []

    def judge(scenario: Scenario, prices: Sequence[float] = ()) -> ClaimResult:
        try:
            model = Model(scenario)
            if extend:
                extend(model)
            evidence = Evidence(model, backend, solution=solution)
            evidence.prices = prices
            return chosen.judge(evidence)
        except ModelError as error:  # a rule may be written for so many types, say
            misfits.append(error)
            return chosen.judge_from([NO_ANSWER])
        except Exception as error:
            error.add_note(f"It happened on this scenario:\n\n{_toml(scenario.to_dict())}")
            raise

    def refuted(scenario: Scenario, result: ClaimResult) -> bool:
        return result.verdict == FAILS and (not provable or bool(refutation(scenario, result)))

    def shrunk(scenario: Scenario, result: ClaimResult) -> tuple[Scenario, ClaimResult]:
        """A reply is tried only around its fault meanwhile, which spares finding the intervals."""
        assert result.witness is not None
        prices = (result.witness.price or 1.0) * np.geomspace(1e-2, 1e2, 81)
        small = shrink(scenario, lambda simpler: refuted(simpler, judge(simpler, prices.tolist())))
        return (small, again) if refuted(small, again := judge(small)) else (scenario, result)

    start, verdicts, found = time.monotonic(), Counter[str](), None
    for trial in count():
        scenario = trial_scenario(seed, trial)
        result = judge(scenario)
        verdicts[result.verdict] += 1
        if refuted(scenario, result):
            progress("Shrinking the counterexample", 0, None)
            found, result = shrunk(scenario, result)
            found = replace(found, name=f"Counterexample to {chosen.id}")
            break
        spent = max((trial + 1) / most, (time.monotonic() - start) / budget)
        progress(f"{chosen.id}: {trial + 1} trials", spent, 1.0)
        if spent >= 1:
            break

    if len(misfits) == verdicts.total() and not found:
        raise ModelError(f"The extension fits none of the scenarios tried. {misfits[0]}")
    proof = refutation(found, result) if found and provable else None
    outcome = SearchResult(
        chosen.id,
        found is not None,
        verdicts.total(),
        verdicts[HOLDS] + verdicts[FAILS],
        verdicts[INCONCLUSIVE],
        verdicts[FAILS] - (found is not None),
        seed,
        found.to_dict() if found else None,
        result.witness if found else None,
        proof is not None,
        proof,
        "",
    )
    return replace(outcome, summary=_summary(outcome))


def trial_scenario(seed: int, trial: int) -> Scenario:
    """The scenario of one trial."""
    if trial < len(OPENING):
        return Scenario.from_dict(small_spec(np.random.default_rng([seed, trial]), *OPENING[trial]))
    families = [*FAMILIES, "small", "small"]
    return random_scenario(families[trial % len(families)], [seed, trial])


def _require_effect(claim: Claim, solution: Solution | None, extend: object) -> None:
    if not (extend is None or callable(extend)):
        raise ScenarioError(f"extend must be a function of the model, not {reprlib.repr(extend)}.")
    functions = dict(zip((x.id for x in of_solution()), ARGUMENTS, strict=True))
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
        return f"No counterexample to {result.claim} in {effort}.{remarks} That is not a proof."
    if result.proof:
        why = f"Confirmed in exact arithmetic. {result.proof}"
    else:
        place = f"At c = {c:.8g}: " if (c := result.witness.price) else ""
        reason = place + result.witness.reason
        why = f"Found in floating point, not confirmed exactly. {reason}".strip()
    return f"{result.claim} fails. Found in {effort}.\n\n{why}\n\n{_toml(result.scenario)}".strip()


def _toml(scenario: dict[str, Any]) -> str:
    """With each list on one line."""
    text = tomli_w.dumps(scenario)
    return text.replace("[\n    ", "[").replace(",\n    ", ", ").replace(",\n]", "]")
