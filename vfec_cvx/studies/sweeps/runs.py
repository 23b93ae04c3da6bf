"""A sweep as numbered runs: everything checked before the first, and each one a row."""

import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.values import Progress, no_progress
from vfec_cvx.errors import ModelError, ScenarioError, SolveError, line_in
from vfec_cvx.studies.measures import RESULT, Outcome, rule_measures, with_remark
from vfec_cvx.studies.sweeps.axes import cell
from vfec_cvx.studies.sweeps.grid import Point, Points

if TYPE_CHECKING:
    from vfec_cvx.formulas.applied import Applied

Measures: TypeAlias = Mapping[str, Callable[[Any], Any]]
Row: TypeAlias = list[Any]
Built = TypeVar("Built")

MAX_RUNS = 100_000_000
LABELS = ("seed", "method", "extended")
NO_MEASURE = "The measure {!r} has no value: {}."


class Runs:
    """Runs are numbered by seed, then by point, then by method.

    So a sweep that stops early has covered the whole grid with fewer seeds, and more seeds only
    add runs at the end.
    """

    grid: Points
    seeds: int
    methods: tuple[str, ...]
    extend: Extension
    outputs: Sequence[str]  # the columns that every such sweep has
    measures: Measures = MappingProxyType({})
    rule_columns: Sequence[str] = ()

    @property
    def runs(self) -> int:
        """How many there are."""
        return self.seeds * self.grid.size * len(self.methods)

    @property
    def own_columns(self) -> list[str]:
        """Those for the rules' variables and costs, and for the user's measures."""
        return [*self.rule_columns, *self.measures]

    @property
    def numeric(self) -> list[str]:
        """The columns of the results that are numbers."""
        return [x for x in (*self.outputs, *self.own_columns) if x not in ("status", "reason")]

    @property
    def columns(self) -> list[str]:
        """The names of a row's cells."""
        varied = [axis.name for axis in self.grid.axes]
        return [*varied, *LABELS, *self.outputs, *self.own_columns, "run"]

    @property
    def subject(self) -> tuple[Any, ...]:
        """All that decides the rows, but for the measures."""
        raise NotImplementedError

    def is_extended(self, method: str) -> bool:
        """Whether the method's runs have the user's change."""
        return self.extend is not None

    def solve(self, point: Point, seed: int, method: str, progress: Progress) -> Outcome:
        """One run's results."""
        raise NotImplementedError

    def row(self, run: int, progress: Progress = no_progress) -> Row:
        """Do one run. Whatever goes wrong in it becomes its reason."""
        rest, which = divmod(run, len(self.methods))
        offset, index = divmod(rest, self.grid.size)
        point, seed = self.grid.point(index), self.grid.first_seed + offset
        method = self.methods[which]
        try:
            outcome = self.solve(point, seed, method, progress)
        except (Exception, SystemExit) as error:
            outcome = {"status": "failed", "reason": explained(error)}
        for name, measure in self.measures.items() if RESULT in outcome else ():
            try:
                outcome[name] = _number(measure(outcome[RESULT]))
            except (Exception, SystemExit) as error:
                outcome = with_remark(outcome, NO_MEASURE.format(name, explained(error)))
        varied = [cell(axis.values[i]) for axis, i in zip(self.grid.axes, point, strict=True)]
        cells = map(outcome.get, [*self.outputs, *self.own_columns])
        return [*varied, seed, method, self.is_extended(method), *cells, run]

    def take_measures(self, measures: Measures | None) -> None:
        """Check them, and the size of the sweep."""
        if self.runs > MAX_RUNS:
            raise ScenarioError(
                f"The sweep has {self.runs:,} runs, past the limit of {MAX_RUNS:,}. "
                "Take fewer values or seeds."
            )
        measures = {} if measures is None else measures
        if not (isinstance(measures, Mapping) and all(map(callable, measures.values()))):
            raise ScenarioError(
                'measures must be a dict of functions, as in {"share": lambda result: ...}, not '
                f"{reprlib.repr(measures)}."
            )
        for name in measures:
            if not (isinstance(name, str) and name.isprintable() and name[:1].isalnum()):
                raise ScenarioError(f"{name!r} cannot name a measure. Start it with a letter.")
            if name in (*self.columns, "stamp", "runs") or name.endswith(".ci"):
                raise ScenarioError(f"The measure {name!r} has the name of a column. Rename it.")
        self.measures = dict(measures)

    def tried(self, build: Callable[[Point], Built]) -> list[Built]:
        """What is built at a few telling points. If that fails at all of them, it is bad input."""
        found, errors = [], []
        for point in self.grid.telling_points():
            try:
                found.append(build(point))
            except Exception as error:
                errors.append(error)
        if found:
            return found
        file = getattr(getattr(self.extend, "__code__", None), "co_filename", None)
        line = line_in(file, errors[0])
        culprit = "The extension fails" if self.extend else "The model fails at every value tried"
        place = f"{file}, line {line}" if line else culprit
        raise ModelError(f"{place}: {explained(errors[0])}") from errors[0]


def columns_for(players: "Iterable[Applied]") -> list[str]:
    """The columns for these players' variables and added costs."""
    by_player = {added.rules.player: added for added in players}
    variables = {
        player: {name: np.zeros(x.shape) for name, x in added.variables.items()}
        for player, added in by_player.items()
    }
    costs = {player: dict.fromkeys(added.costs, 0.0) for player, added in by_player.items()}
    return list(rule_measures(variables, costs))


def explained(error: BaseException) -> str:
    """With its kind, unless it is one of ours."""
    ours = isinstance(error, ScenarioError | SolveError)
    return str(error) if ours else f"{type(error).__name__}: {error}"


def _number(value: Any) -> float | None:
    if value is None:
        return None
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
        raise ScenarioError(f"it must return one number or None, not {reprlib.repr(value)}")
    return float(np.asarray(value).item())
