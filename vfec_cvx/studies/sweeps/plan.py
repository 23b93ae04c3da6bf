"""A sweep as numbered runs: everything checked before the first, and each one a row."""

import json
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.values import Progress, no_progress, whole
from vfec_cvx.errors import ScenarioError
from vfec_cvx.methods import MARKET, kind_of
from vfec_cvx.studies.measures import COLUMNS, RESULT, Outcome, with_remark
from vfec_cvx.studies.sweeps.axes import cell, repeated
from vfec_cvx.studies.sweeps.key import digest, outline, release
from vfec_cvx.studies.sweeps.maker import Maker
from vfec_cvx.studies.sweeps.market_subject import EXTENDED, MarketSubject
from vfec_cvx.studies.sweeps.runs import Measures, Row, Run, Solutions, Subject, explained

MAX_RUNS = 10_000_000


class Plan:
    """The arguments are those of `sweep`; `search` holds the ones for the solve.

    Runs are numbered by seed, then by point, then by method. So a sweep that stops early has
    covered the whole grid with fewer seeds, and more seeds only add runs at the end.
    """

    def __init__(
        self,
        source: Any,
        vary: Mapping[str, Any],
        seeds: int,
        methods: str | Iterable[str] | None = None,
        extend: Extension = None,
        search: Mapping[str, Any] | None = None,
        contract: Any = None,
        measures: Measures | None = None,
        outputs: Sequence[str] = COLUMNS,
        extended: Iterable[str] = EXTENDED,
        solutions: "Solutions | None" = None,
    ) -> None:
        seeds = whole("seeds", seeds, 1)
        given = {"seeds": seeds if seeds > 1 else None, "methods": methods, "contract": contract}
        given = {name: x for name, x in (given | dict(search or {})).items() if x is not None}
        maker = Maker(source, vary)
        solutions = _checked_solutions({} if solutions is None else solutions, kind_of(maker.first))
        self.subject: Subject
        if kind_of(maker.first) == MARKET:
            if "money" in given or "certify" in given:
                raise ScenarioError("money is for a Screening, and certify for a Game.")
            self.subject = MarketSubject(maker, vary, extend, solutions, outputs, extended, **given)
        else:
            from vfec_cvx.studies.sweeps.stated_subject import StatedSubject

            self.subject = StatedSubject(maker, vary, extend, solutions, **given)
        self.grid: Any = self.subject.grid
        self.runs = seeds * self.grid.size * len(self.subject.methods)
        if self.runs > MAX_RUNS:
            raise ScenarioError(
                f"The sweep has {self.runs:,} runs, past the limit of {MAX_RUNS:,}. "
                "Take fewer values or seeds."
            )
        labels = [*(axis.name for axis in self.grid.axes), "seed", "method", "extended"]
        results = [*self.subject.outputs, *self.subject.rule_columns]
        if twice := repeated([*labels, *results, "run", "stamp", "runs"]):
            raise ScenarioError(f"{twice[0]!r} is the name of a column too. Rename your parameter.")
        self.measures = _checked(measures, [*labels, *results, "run", "stamp", "runs"])
        self._results = [*results, *self.measures]
        self.numeric = [name for name in self._results if name not in ("status", "reason")]
        self.columns = [*labels, *self._results, "run", "stamp"]
        settings = json.dumps(
            {x: given[x] for x in given if x in (search or {})}, sort_keys=True, default=repr
        )
        formulas = (x for solution in solutions.values() for x in solution._functions.values())
        self._settings = digest([settings, *map(outline, [*self.measures.values(), *formulas])])

    def key(self, number: int) -> str:
        """The run's key, without solving it."""
        return self._built(self._run(number))[1]

    def attempt(self, number: int, progress: Progress = no_progress) -> Outcome:
        """Do one run, in any process. Its "stamp" is the key of the problem that was solved."""
        run = self._run(number)
        problem, key = self._built(run)
        try:
            if isinstance(problem, BaseException):
                raise problem
            outcome = self.subject.solve(problem, run.method, progress)
        except (Exception, SystemExit) as error:
            outcome = {"status": "failed", "reason": explained(error)}
        wanted = [*self._results, RESULT] if self.measures else self._results
        return {name: outcome.get(name) for name in wanted} | {"run": number, "stamp": key}

    def row(self, outcome: Outcome) -> Row:
        """An attempt's cells, with the measures taken. Only the calling process has those."""
        for name, measure in self.measures.items() if outcome.get(RESULT) else ():
            try:
                outcome[name] = _number(measure(outcome[RESULT]))
            except (Exception, SystemExit) as error:
                remark = f"The measure {name!r} has no value: {explained(error)}."
                outcome = with_remark(outcome, remark)
        labels = self._labels(self._run(outcome["run"]))
        return [*labels, *map(outcome.get, self.columns[len(labels) :])]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"measures": list(self.measures)}

    def _run(self, number: int) -> Run:
        rest, method = divmod(number, len(self.subject.methods))
        offset, index = divmod(rest, self.grid.size)
        seed = self.grid.first_seed + offset
        return Run(self.grid.point(index), seed, self.subject.methods[method])

    def _labels(self, run: Run) -> Row:
        varied = (cell(axis.values[i]) for axis, i in zip(self.grid.axes, run.point, strict=True))
        return [*varied, run.seed, run.method, self.subject.is_extended(run.method)]

    def _built(self, run: Run) -> tuple[Any, str]:
        """The run's problem, or the error that building it raised; and the key."""
        try:
            problem = self.subject.build(run)
            content = digest(self.subject.content(problem))
        except (Exception, SystemExit) as error:
            problem, content = error, ""
        return problem, f"{release()}_{digest([self._settings, self._labels(run), content])}"


def _checked(measures: Measures | None, taken: list[str]) -> Measures:
    if measures is None:
        return {}
    if not (isinstance(measures, Mapping) and all(map(callable, measures.values()))):
        raise ScenarioError(
            'measures must be a dict of functions, as in {"share": lambda result: ...}, not '
            f"{reprlib.repr(measures)}."
        )
    for name in measures:
        if not (isinstance(name, str) and name.isprintable() and name[:1].isalnum()):
            raise ScenarioError(f"{name!r} cannot name a measure. Start it with a letter.")
        if name in (*taken, RESULT) or name.endswith(".ci"):
            raise ScenarioError(f"The measure {name!r} has the name of a column. Rename it.")
    return measures


def _checked_solutions(given: Any, kind: str) -> Solutions:
    if not (isinstance(given, Mapping) and all(isinstance(x, str) and x.strip() for x in given)):
        raise ScenarioError('solutions must be a dict by name: {"Theirs": vf.Solution(...)}.')
    for solution in given.values():
        from vfec_cvx.verify.solution import require_solution

        require_solution(solution or "None", kind)
    return {" ".join(name.split()): solution._given({}, kind) for name, solution in given.items()}


def _number(value: Any) -> float | None:
    if value is None:
        return None
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
        raise ScenarioError(f"it must return one number or None, not {reprlib.repr(value)}")
    return float(np.asarray(value).item())
