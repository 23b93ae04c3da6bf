"""A sweep as numbered runs: everything checked before the first, and each one a row."""

import inspect
import reprlib
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from vfec_cvx import methods as solving
from vfec_cvx.errors import ModelError, ScenarioError, SolveError, unknown
from vfec_cvx.scenario import Scenario
from vfec_cvx.studies.baselines import BASELINES, SETTINGS, with_defaults
from vfec_cvx.studies.measures import COLUMNS, Outcome, measure_equilibrium
from vfec_cvx.studies.sweeps.axes import cell, read_axes, repeated
from vfec_cvx.studies.sweeps.grid import Grid, Source, spec_of
from vfec_cvx.values import whole

MAX_RUNS = 100_000_000
METHODS = (*solving.METHODS, *BASELINES)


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
        extend: Callable[..., object] | None = None,
        search: Mapping[str, Any] | None = None,
        outputs: Sequence[str] = COLUMNS,
    ) -> None:
        axes = read_axes(vary)
        self.seeds = whole("seeds", seeds, 1)
        self.extend, self.outputs = extend, outputs
        self.search = {name: value for name, value in (search or {}).items() if value is not None}
        self.methods = _methods(methods, "cvxpy" if extend or self.search else "exact")
        fields = [field for axis in axes for field in axis.fields]
        self._require_effect(fields)
        self.grid = Grid(spec_of(source), axes)
        self.runs = self.seeds * self.grid.size * len(self.methods)
        if self.runs > MAX_RUNS:
            raise ScenarioError(
                f"The sweep has {self.runs:,} runs, past the limit of {MAX_RUNS:,}. "
                "Take fewer values or seeds."
            )
        for point in self.grid.telling_points():
            with_defaults(_settings(self.grid.values(point)))
        if "cvxpy" in self.methods:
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

    def row(self, run: int) -> list[Any]:
        """Do one run. Whatever goes wrong in it becomes its reason."""
        rest, which = divmod(run, len(self.methods))
        offset, index = divmod(rest, self.grid.size)
        point, seed = self.grid.point(index), self.grid.first_seed + offset
        method = self.methods[which]
        try:
            scenario = self.grid.scenario(point, seed)
            outcome = self._solve(scenario, method, self.grid.values(point), seed)
        except (Exception, SystemExit) as error:
            outcome = {"status": "failed", "reason": _explained(error)}
        varied = [cell(axis.values[i]) for axis, i in zip(self.grid.axes, point, strict=True)]
        extended = method == "cvxpy" and self.extend is not None
        return [*varied, seed, method, extended, *map(outcome.get, self.outputs), run]

    def _solve(self, scenario: Scenario, method: str, values: dict[str, Any], seed: int) -> Outcome:
        if method in BASELINES:
            return BASELINES[method](scenario, SETTINGS | _settings(values), seed)
        if method == "cvxpy":
            from vfec_cvx.reference.model import Model

            model = Model(scenario)
            if self.extend is not None:
                self.extend(model, **_arguments(values))
            return measure_equilibrium(scenario, model.solve(**self.search))
        return measure_equilibrium(scenario, solving.solve(scenario, method))

    def _require_effect(self, fields: list[str]) -> None:
        """Refuse whatever no run would look at."""
        needs = dict.fromkeys([*self.search, *["extend"] * (self.extend is not None)], "cvxpy")
        needs |= {field: field.partition(".")[0] for field in fields if field in SETTINGS}
        for name, method in needs.items():
            if method not in self.methods:
                raise ScenarioError(
                    f"{name} has an effect only on method '{method}'. Add that method, or leave "
                    f"{name} out."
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
        """Refuse a size or a solver that `Model` would, and an extension that always fails."""
        from vfec_cvx.reference.model import Model

        errors: list[Exception] = []
        works = self.extend is None
        for i, point in enumerate(self.grid.telling_points()):
            model = Model(self.grid.scenario(point, self.grid.first_seed))
            if i == 0:
                with suppress(SolveError):
                    model.solve(max_solves=0, **self.search)
            try:
                if self.extend is not None and not works:
                    self.extend(model, **_arguments(self.grid.values(point)))
                    works = True
            except Exception as error:
                errors.append(error)
        if works:
            return
        file = getattr(getattr(self.extend, "__code__", None), "co_filename", None)
        frames = [f for f in traceback.extract_tb(errors[0].__traceback__) if f.filename == file]
        place = f"{file}, line {frames[-1].lineno}" if frames else "The extension fails"
        raise ModelError(f"{place}: {_explained(errors[0])}") from errors[0]


def _methods(given: str | Iterable[str] | None, default: str) -> tuple[str, ...]:
    given = default if given is None else given
    chosen = (given,) if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)
    for method in chosen or [""]:
        if method not in METHODS:
            raise ScenarioError(unknown("method", method, METHODS))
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
