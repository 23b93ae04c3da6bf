"""The runs of a sweep over a game."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any

from vfec_cvx.basics import extensions
from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.values import Progress, no_progress, whole
from vfec_cvx.errors import ScenarioError, SolveError, unknown
from vfec_cvx.market import signed
from vfec_cvx.market.results import Contract
from vfec_cvx.methods import BASELINES, is_model, model_of
from vfec_cvx.scenario import require_fleet
from vfec_cvx.studies.baselines import SCHEMES, SETTINGS, outcome_of, why_not, with_defaults
from vfec_cvx.studies.measures import COLUMNS, OF_FLEET, Outcome, with_remark
from vfec_cvx.studies.schemes import Setup
from vfec_cvx.studies.sweeps.axes import listed, read_axes, repeated
from vfec_cvx.studies.sweeps.grid import Grid, Point, Source, spec_of
from vfec_cvx.studies.sweeps.runs import Measures, Runs, columns_for

HEADLINES = ("rsu.utility", "server.utility", "users.share")  # what a summary shows
# The methods that get a sweep's extension. The others solve the game without it, as a reference.
EXTENDED = ("cvxpy", "social-optimum", "complete-information", "linear-pricing", "per-user-pricing")


class Plan(Runs):
    """The arguments are those of `sweep`; `search` holds the ones for `Model.solve`."""

    grid: Grid

    def __init__(
        self,
        source: Source,
        vary: Mapping[str, Any],
        seeds: int,
        methods: str | Iterable[str] | None = None,
        extend: Extension = None,
        search: Mapping[str, Any] | None = None,
        contract: Contract | Mapping[str, Any] | None = None,
        measures: Measures | None = None,
        outputs: Sequence[str] = COLUMNS,
        extended: Iterable[str] = EXTENDED,
    ) -> None:
        axes = read_axes(vary)
        self.seeds = whole("seeds", seeds, 1)
        self.extend = extend
        self.search = {name: value for name, value in (search or {}).items() if value is not None}
        self.model = copy(model_of(source)) if is_model(source) else None
        default = "cvxpy" if extend or self.search or self.model else "exact"
        self.methods = _methods(default if methods is None else methods)
        self.model = self.model if self.model and self.model.changes else None
        self.extended = {method for method in extended if extend is not None}
        self._require_effect([field for axis in axes for field in axis.fields], contract)
        self.grid = Grid(spec_of(source), axes)
        first = self.grid.scenario(self.grid.point(0), self.grid.first_seed)
        self.outputs = [name for name in outputs if first.has_fleet or name not in OF_FLEET]
        self.headlines = [name for name in HEADLINES if name in self.outputs]
        self.contract = None
        for point in self.grid.telling_points():
            with_defaults(_settings(self.grid.values(point)))
            if contract is not None:
                require_fleet(first, "A contract")
                fleet = self.grid.scenario(point, self.grid.first_seed).fleet
                menu = signed.menu(fleet, contract, removed={"vehicle capacity"})  # each run's own
                self.contract = {"freq": menu.freq, "rent": menu.rent}
        if self.model or self.extended or {"cvxpy", "per-user-pricing"} & set(self.methods):
            self._try_solver()
        self._look_ahead()
        self.take_measures(measures)
        if self.seeds > 1 and not self.grid.is_random and "random" not in self.methods:
            warnings.warn(
                "No user field is a distribution, so every seed gives the same rows.", stacklevel=3
            )

    @property
    def subject(self) -> tuple[Any, ...]:
        game = self.grid.specs, self.grid.axes, self.grid.first_seed
        added = (self.model, self.contract) if self.model or self.contract else ()
        return *game, self.methods, self.search, self.extend, *added

    def is_extended(self, method: str) -> bool:
        return method in self.extended if self.extended else self.model is not None

    def solve(self, point: Point, seed: int, method: str, progress: Progress) -> Outcome:
        setup = self._setup(point, seed, method in self.extended, progress)
        outcome = outcome_of(method, setup)
        if self.extended and method in BASELINES and method not in self.extended:
            return with_remark(outcome, "Solved without the extension.")
        return outcome

    def _setup(self, point: Point, seed: int, extended: bool, progress: Progress) -> Setup:
        scenario, values = self.grid.scenario(point, seed), self.grid.values(point)
        model = self.model and self.model.with_scenario(scenario)
        if self.extend is not None and extended:
            model = model or model_of(scenario)
            self.extend(model, **extensions.arguments(values))
        search = self.search | {"progress": progress}
        return Setup(scenario, SETTINGS | _settings(values), seed, model, search, self.contract)

    def _require_effect(self, fields: list[str], contract: object) -> None:
        """Refuse whatever no run would look at."""
        ruled = [method for method in SCHEMES if self.model or method in self.extended]
        solving = [method for method in ruled if "server" in SCHEMES[method].obeys]
        needs = {name: ["cvxpy", "per-user-pricing", *solving] for name in self.search}
        needs |= {field: [field.partition(".")[0]] for field in fields if field in SETTINGS}
        needs |= {} if self.extend is None else {"extend": ["cvxpy", *self.extended]}
        signing = [method for method in SCHEMES if "contract" in SCHEMES[method].obeys]
        needs |= {} if contract is None else {"contract": signing}
        for name, methods in needs.items():
            if set(methods).isdisjoint(self.methods):
                raise ScenarioError(
                    f"{name} has no effect on {' or '.join(map(repr, self.methods))}, only on "
                    f"method '{methods[0]}'. Add that method, or leave {name} out."
                )
        extensions.require_callable(self.extend, fields)

    def _try_solver(self) -> None:
        """Refuse a size or a solver that `Model` would."""
        first, *_ = [
            model_of(self.grid.scenario(point, self.grid.first_seed))
            for point in self.grid.telling_points()
        ]
        whole("max_solves", self.search.get("max_solves", 0))
        trial: dict[str, Any] = self.search | {"max_solves": 0, "progress": no_progress}
        with suppress(SolveError):
            first.solve(**trial)

    def _look_ahead(self) -> None:
        """Find the rules' columns, and say which methods cannot take the game."""
        if not (self.model or self.extended or self.contract):
            return
        seed = self.grid.first_seed
        setups = {
            extended: self.tried(
                partial(self._setup, seed=seed, extended=extended, progress=no_progress)
            )
            for extended in {method in self.extended for method in self.methods}
        }
        models = [x.model for found in setups.values() for x in found if x.model]
        columns = [name for model in models for name in columns_for(model._trials())]
        self.rule_columns = sorted(set(columns), key=lambda x: (x.startswith("costs."), x))
        for method in self.methods:
            if all(reasons := [why_not(method, x) for x in setups[method in self.extended]]):
                warnings.warn(f"{reasons[0]} Its runs will have no numbers.", stacklevel=4)


def _methods(given: str | Iterable[str]) -> tuple[str, ...]:
    chosen = tuple(listed(given))
    for method in chosen or [""]:
        if method not in list(SCHEMES):
            raise ScenarioError(unknown("method", method, SCHEMES))
    if twice := repeated(chosen):
        raise ScenarioError(f"The method '{twice[0]}' is given twice. Give it once.")
    return chosen


def _settings(values: dict[str, Any]) -> dict[str, Any]:
    return {field: value for field, value in values.items() if field in SETTINGS}
