"""A sweep as numbered runs: everything checked before the first, and each one a row."""

import inspect
import reprlib
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from typing import TYPE_CHECKING, Any, TypeAlias

from vfec_cvx import signed
from vfec_cvx.errors import ModelError, ScenarioError, SolveError, line_in, unknown
from vfec_cvx.methods import is_model, model_of
from vfec_cvx.results import Contract, no_progress
from vfec_cvx.scenario import Scenario
from vfec_cvx.studies.baselines import BASELINES, SCHEMES, SETTINGS, outcome_of, with_defaults
from vfec_cvx.studies.measures import COLUMNS, Outcome, with_remark
from vfec_cvx.studies.schemes import Setup
from vfec_cvx.studies.sweeps.axes import cell, read_axes, repeated
from vfec_cvx.studies.sweeps.grid import Grid, Point, Source, spec_of
from vfec_cvx.values import Progress, whole

if TYPE_CHECKING:
    from vfec_cvx.reference.model import Model

Extension: TypeAlias = Callable[..., object] | None

MAX_RUNS = 100_000_000
# The methods that get a sweep's extension. The others solve the game without it, as a reference.
EXTENDED = ("cvxpy", "social-optimum", "complete-information", "linear-pricing")


class Plan:
    """The arguments are those of `sweep`; `search` holds the ones for `Model.solve`.

    Runs are numbered by seed, then by point, then by method. So a sweep that stops early has
    covered the whole grid with fewer seeds, and more seeds only add runs at the end.
    """

    def __init__(
        self,
        source: Source,
        vary: Mapping[str, Any],
        seeds: int,
        methods: str | Iterable[str] | None = None,
        extend: Extension = None,
        search: Mapping[str, Any] | None = None,
        contract: Contract | Mapping[str, Any] | None = None,
        outputs: Sequence[str] = COLUMNS,
        extended: Iterable[str] = EXTENDED,
    ) -> None:
        axes = read_axes(vary)
        self.seeds = whole("seeds", seeds, 1)
        self.extend, self.outputs = extend, outputs
        self.search = {name: value for name, value in (search or {}).items() if value is not None}
        self.model = copy(model_of(source)) if is_model(source) else None
        self.methods = _methods(
            methods, "cvxpy" if extend or self.search or self.model else "exact"
        )
        self.model = self.model if self.model and self.model.changes else None
        self.extended = {method for method in extended if extend is not None}
        self._require_effect([field for axis in axes for field in axis.fields], contract)
        self.grid = Grid(spec_of(source), axes)
        self.runs = self.seeds * self.grid.size * len(self.methods)
        if self.runs > MAX_RUNS:
            raise ScenarioError(
                f"The sweep has {self.runs:,} runs, past the limit of {MAX_RUNS:,}. "
                "Take fewer values or seeds."
            )
        self.contract = None
        for point in self.grid.telling_points():
            with_defaults(_settings(self.grid.values(point)))
            if contract is not None:
                menu = signed.menu(self.grid.scenario(point, self.grid.first_seed).fleet, contract)
                self.contract = {"freq": menu.freq, "rent": menu.rent}
        if self.model or self.extended or "cvxpy" in self.methods:
            self._try_model()
        if self.seeds > 1 and not self.grid.is_random and "random" not in self.methods:
            warnings.warn(
                "No user field is a distribution, so every seed gives the same rows.", stacklevel=3
            )

    @property
    def columns(self) -> list[str]:
        """The names of a row's cells."""
        varied = [axis.name for axis in self.grid.axes]
        return [*varied, "seed", "method", "extended", *self.outputs, "run"]

    def row(self, run: int, progress: Progress = no_progress) -> list[Any]:
        """Do one run. Whatever goes wrong in it becomes its reason."""
        rest, which = divmod(run, len(self.methods))
        offset, index = divmod(rest, self.grid.size)
        point, seed = self.grid.point(index), self.grid.first_seed + offset
        method = self.methods[which]
        try:
            outcome = self._solve(point, seed, method, progress)
        except (Exception, SystemExit) as error:
            outcome = {"status": "failed", "reason": _explained(error)}
        varied = [cell(axis.values[i]) for axis, i in zip(self.grid.axes, point, strict=True)]
        extended = method in self.extended if self.extended else self.model is not None
        return [*varied, seed, method, extended, *map(outcome.get, self.outputs), run]

    def _solve(self, point: Point, seed: int, method: str, progress: Progress) -> Outcome:
        scenario, values = self.grid.scenario(point, seed), self.grid.values(point)
        model = self._model(scenario, values, method in self.extended)
        search = self.search | {"progress": progress}
        setup = Setup(scenario, SETTINGS | _settings(values), seed, model, search, self.contract)
        outcome = outcome_of(method, setup)
        if self.extended and method in BASELINES and method not in self.extended:
            return with_remark(outcome, "Solved without the extension.")
        return outcome

    def _model(self, scenario: Scenario, values: dict[str, Any], extended: bool) -> "Model | None":
        """The model of one run, if it has any rules."""
        model = self.model and self.model.with_scenario(scenario)
        if self.extend is not None and extended:
            model = model or model_of(scenario)
            self.extend(model, **_arguments(values))
        return model

    def _require_effect(self, fields: list[str], contract: object) -> None:
        """Refuse whatever no run would look at."""
        ruled = [method for method in SCHEMES if self.model or method in self.extended]
        solving = ["cvxpy", *(method for method in ruled if "server" in SCHEMES[method].obeys)]
        needs = dict.fromkeys(self.search, solving)
        needs |= {field: [field.partition(".")[0]] for field in fields if field in SETTINGS}
        needs |= {} if self.extend is None else {"extend": ["cvxpy", *self.extended]}
        needs |= {} if contract is None else {"contract": ["exact", "cvxpy"]}
        for name, methods in needs.items():
            if set(methods).isdisjoint(self.methods):
                raise ScenarioError(
                    f"{name} has no effect on {' or '.join(map(repr, self.methods))}, only on "
                    f"method '{methods[0]}'. Add that method, or leave {name} out."
                )
        arguments = _arguments(dict.fromkeys(fields))
        if self.extend is None:
            if arguments:
                name = next(iter(arguments))
                raise ScenarioError(f"extend.{name} is an extension's argument. Give an extension.")
        elif not callable(self.extend):
            raise ScenarioError(
                f"extend must be a function of the model, not {reprlib.repr(self.extend)}."
            )
        else:
            try:
                inspect.signature(self.extend).bind(None, **arguments)
            except TypeError as error:
                raise ScenarioError(
                    f"The extension cannot be called: {error}. It gets the model, and an argument "
                    "NAME for each varied extend.NAME."
                ) from None

    def _try_model(self) -> None:
        """Refuse a size or a solver that `Model` would, and rules that fail at every value."""
        errors: list[Exception] = []
        works = False
        for i, point in enumerate(self.grid.telling_points()):
            plain = model_of(self.grid.scenario(point, self.grid.first_seed))
            if i == 0:
                whole("max_solves", self.search.get("max_solves", 0))
                trial: dict[str, Any] = self.search | {"max_solves": 0, "progress": no_progress}
                with suppress(SolveError):
                    plain.solve(**trial)
            try:
                if not works:
                    self._model(plain.scenario, self.grid.values(point), extended=True)
                    works = True
            except Exception as error:
                errors.append(error)
        if works:
            return
        file = getattr(getattr(self.extend, "__code__", None), "co_filename", None)
        line = line_in(file, errors[0])
        culprit = "The extension fails" if self.extend else "The model fails at every value tried"
        place = f"{file}, line {line}" if line else culprit
        raise ModelError(f"{place}: {_explained(errors[0])}") from errors[0]


def _methods(given: str | Iterable[str] | None, default: str) -> tuple[str, ...]:
    given = default if given is None else given
    chosen = (given,) if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)
    for method in chosen or [""]:
        if method not in SCHEMES:
            raise ScenarioError(unknown("method", method, SCHEMES))
    if twice := repeated(chosen):
        raise ScenarioError(f"The method '{twice[0]}' is given twice. Give it once.")
    return chosen


def _settings(values: dict[str, Any]) -> dict[str, Any]:
    return {field: value for field, value in values.items() if field in SETTINGS}


def _arguments(values: dict[str, Any]) -> dict[str, Any]:
    prefix = "extend."
    return {f.removeprefix(prefix): value for f, value in values.items() if f.startswith(prefix)}


def _explained(error: BaseException) -> str:
    ours = isinstance(error, ScenarioError | SolveError)
    return str(error) if ours else f"{type(error).__name__}: {error}"
