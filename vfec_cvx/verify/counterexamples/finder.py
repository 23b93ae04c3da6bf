"""`search`: look through scenario space for one on which a claim fails."""

import json
import math
import textwrap
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import tomli_w

from vfec_cvx.basics import extensions
from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.record import Record
from vfec_cvx.basics.values import Progress, no_progress, number, whole
from vfec_cvx.contracts.problem import Screening
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ModelError, ScenarioError
from vfec_cvx.files.write.files import check_replaceable, write_file
from vfec_cvx.files.write.progress import reporting
from vfec_cvx.market import payoffs
from vfec_cvx.methods import GAME, MARKET, PaperGame, has_rules, kind_of, scenario_of
from vfec_cvx.verify.checks import FAILS, HOLDS, INCONCLUSIVE, NO_ANSWER, Check, counted
from vfec_cvx.verify.claim import Claim, ClaimResult
from vfec_cvx.verify.claims.listing import of_paper, of_solution, select
from vfec_cvx.verify.counterexamples.refute import PROVERS, refutation
from vfec_cvx.verify.counterexamples.spaces import Space, Trial, space_of
from vfec_cvx.verify.evidence import Evidence
from vfec_cvx.verify.screening.lemmas import LEMMAS, ContractEvidence, solution_menu
from vfec_cvx.verify.solution import ARGUMENTS, Solution, require_solution

if TYPE_CHECKING:
    from vfec_cvx.games.game import Game

SECONDS = 25.0
REPEATS = 3
Found: TypeAlias = tuple[Trial, ClaimResult]


@dataclass(frozen=True, eq=False, repr=False)
class SearchResult(Record):
    """What a search found. Finding nothing proves nothing.

    Of the `trials`, `exercised` met the claim's premises and had a verdict, and `unanswered` were
    inconclusive. `proof` is the argument in exact arithmetic, which every false claim of the
    paper has; `unconfirmed` counts failures for which none could be made.

    For a `Screening` or a `Game`, `scenario` is what its `replace` takes. `arguments` are the
    extension's.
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

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write the counterexample as a scenario file: JSON if its name says so, or TOML."""
        if self.scenario is None:
            raise ScenarioError("The search found no counterexample to save.")
        if not force:
            check_replaceable(path)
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
    around: "PaperGame | Screening | Game | None" = None,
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
    any claim or formula that takes it. A `Screening` needs no `vary`. The fields of a `Game` are
    its parameters. A field in which the users or types differ is drawn for each of them.

    Shrinking stays within those ranges, and tries up to 600 more scenarios. It is greedy, so a
    smaller counterexample may exist. Your own function might draw random numbers, so its failure
    counts only if it happens again in three more tries on the same scenario.
    """
    kind = kind_of(around)
    require_solution(solution, kind)
    if extend and kind == GAME:
        raise ScenarioError("A Game takes no extension. Vary its parameters instead.")
    added, name = ((), claim) if isinstance(claim, str) else ([claim], getattr(claim, "id", ""))
    if kind == MARKET and name in [lemma.id for lemma in (*LEMMAS, solution_menu)] and not added:
        raise ScenarioError(f"{name} is about a contract. Give the Screening as `around`.")
    (chosen,) = select(added, name, solution is not None, kind)
    space = space_of(around, vary)
    extensions.require_callable(extend, space.ranges)
    if solution:
        _require_effect(chosen, solution._given(extensions.arguments(space.ranges), kind), kind)
    seed, backend = whole("seed", seed), Solver(solver)
    most = math.inf if trials is None else whole("trials", trials, 1)
    budget = number("seconds", seconds) if seconds is not None else math.inf if trials else SECONDS

    def evidence(trial: Trial) -> Any:
        given = extensions.arguments(trial.values)
        subject, own = space.build(trial), solution and solution._given(given, kind)
        if extend:
            extend(subject, **given)
        if kind == MARKET:
            return Evidence(subject, backend, solution=own)
        if kind == GAME:
            from vfec_cvx.verify.game_claims import GameEvidence

            return GameEvidence(subject, backend, own, certify=False)
        return ContractEvidence(subject, backend, own, in_full=False)

    is_papers = chosen in of_paper()
    is_provable = is_papers and chosen.id in PROVERS and extend is None
    is_provable = is_provable and not (around and _may_leave_paper(around, space))
    hunt = _Hunt(chosen, space, evidence, is_provable, is_repeatable=is_papers)
    with reporting(progress) as report:
        found = hunt.run(seed, most, budget, report)
    return _result(hunt, seed, found, kind)


@dataclass
class _Hunt:
    """The trials of one search, with their `verdicts`, and the first `error` in a formula."""

    claim: Claim
    space: Space
    evidence: Callable[[Trial], Any]
    is_provable: bool  # then only a failure with an exact proof counts
    is_repeatable: bool  # a researcher's function may draw random numbers, or keep a state
    verdicts: Counter[str] = field(default_factory=Counter)
    misfits: list[ModelError] = field(default_factory=list)
    error: str = ""

    def run(self, seed: int, trials: float, seconds: float, progress: Progress) -> Found | None:
        """Until the claim is refuted, or either budget is spent."""
        start, spent = time.monotonic(), 0.0
        while spent < 1:
            trial = self.space.draw(seed, self.verdicts.total())
            result = self._judge(trial)
            self.error = self.error or result._error
            is_refuted = self._is_refuted(trial, result)
            if is_refuted and not self._repeats(trial):
                self.verdicts[INCONCLUSIVE] += 1
                self.error = "it failed once, but not when the same problem was tried again"
                return None
            self.verdicts[result.verdict] += 1
            if is_refuted:
                progress("Shrinking the counterexample", 0, None)
                return self._shrunk(trial, result)
            done = self.verdicts.total()
            spent = max(done / trials, (time.monotonic() - start) / seconds)
            progress(f"{self.claim.id}: {done} trials", spent, 1.0)
        if len(self.misfits) == done:
            raise ModelError(f"The extension fits none of the scenarios tried. {self.misfits[0]}")
        return None

    def proof(self, trial: Trial, result: ClaimResult) -> str | None:
        """The argument in exact arithmetic, if one can be made."""
        return refutation(self.space.build(trial).scenario, result) if self.is_provable else None

    def _judge(self, trial: Trial, prices: Sequence[float] = ()) -> ClaimResult:
        given = extensions.arguments(trial.values)
        try:
            evidence = self.evidence(trial)
            evidence.prices, evidence.arguments = prices, given
            result = self.claim.judge(evidence)
        except ModelError as misfit:  # a rule may be written for so many types, say
            self.misfits.append(misfit)
            return self.claim.judge_from([NO_ANSWER])
        except Exception as fault:
            shown = _toml(given | self.space.shown(trial))
            fault.add_note(f"It happened on this scenario:\n\n{shown}")
            raise
        if result._error:  # which says nothing against the theorem
            return self.claim.judge_from([replace(NO_ANSWER, reason=result._error, _is_error=True)])
        return result

    def _is_refuted(self, trial: Trial, result: ClaimResult) -> bool:
        return result.verdict == FAILS and (not self.is_provable or bool(self.proof(trial, result)))

    def _repeats(self, trial: Trial) -> bool:
        return self.is_repeatable or all(
            self._judge(trial).verdict == FAILS for _ in range(REPEATS)
        )

    def _shrunk(self, trial: Trial, result: ClaimResult) -> Found:
        """A reply is tried only around its fault meanwhile, which spares finding the intervals."""
        assert result.witness is not None
        prices = (result.witness.price or 1.0) * np.geomspace(1e-2, 1e2, 81)

        def fails(simpler: Trial) -> bool:
            found = self._judge(simpler, prices.tolist())
            return self._is_refuted(simpler, found) and _has_answer(found) == _has_answer(result)

        small = self.space.shrunk(trial, fails)
        again = self._judge(small)
        return (small, again) if self._is_refuted(small, again) else (trial, result)


def _result(hunt: _Hunt, seed: int, found: Found | None, kind: str) -> SearchResult:
    verdicts, shown, witness, proof, arguments = hunt.verdicts, None, None, None, {}
    if found:
        trial, result = found
        shown, witness, proof = hunt.space.shown(trial), result.witness, hunt.proof(trial, result)
        arguments = extensions.arguments(trial.values)
        if kind == MARKET:
            shown.pop("name", None)
            shown = {"format": shown["format"], "name": f"Counterexample to {result.id}"} | shown
    outcome = SearchResult(
        claim=hunt.claim.id,
        found=found is not None,
        trials=verdicts.total(),
        exercised=verdicts[HOLDS] + verdicts[FAILS],
        unanswered=verdicts[INCONCLUSIVE],
        unconfirmed=verdicts[FAILS] - (1 if found else 0),
        seed=seed,
        scenario=shown,
        witness=witness,
        confirmed=proof is not None,
        proof=proof,
        summary="",
        arguments=arguments,
        error=hunt.error,
    )
    return replace(outcome, summary=_summary(outcome))


def _may_leave_paper(around: Any, space: Space) -> bool:
    """Whether a trial may be a game for which the exact arguments were not made."""
    scenario = scenario_of(around)
    is_varied = space.ranges.keys() & {
        "users.alpha",
        "server.energy_exponent",
        "fleet.energy_exponent",
    }
    is_free = not scenario.server.energy_cost
    return bool(has_rules(around) or payoffs.beyond_paper(scenario) or is_varied or is_free)


def _has_answer(result: ClaimResult) -> bool:
    """Whether a formula gave any answer. One that is written for so many types may give none."""
    return bool(result.witness and result.witness.claimed)


def _require_effect(claim: Claim, solution: Solution, kind: str) -> None:
    functions = dict(zip((x.id for x in of_solution(kind)), ARGUMENTS[kind], strict=True))
    if claim.id not in functions:
        raise ScenarioError(
            f"A solution has no effect on {claim.id}. Search {', '.join(functions)}."
        )
    if functions[claim.id] not in solution._functions:
        raise ScenarioError(f"{claim.id} needs the solution's function {functions[claim.id]}.")


def _summary(result: SearchResult) -> str:
    effort = f"{counted(result.trials, 'trial')}, of which {result.exercised:,} exercised the claim"
    if not (result.scenario and result.witness):
        remarks = ""
        if result.unanswered:
            remarks += f" {result.unanswered:,} were inconclusive."
        if result.unconfirmed:
            remarks += (
                f" {result.unconfirmed:,} failed numerically, but could not be confirmed exactly."
            )
        if result.error:
            remarks += f" Your formula has an error: {result.error.rstrip('.')}."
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
