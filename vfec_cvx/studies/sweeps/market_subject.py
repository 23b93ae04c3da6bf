"""The paper's game as the subject of a sweep: a scenario, or a `Model`."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import fields, replace
from typing import Any

from vfec_cvx.basics import extensions
from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.values import Progress, whole
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.market import signed
from vfec_cvx.methods import BASELINES, has_rules, is_model, model_of, scenario_of
from vfec_cvx.scenario import Scenario, require_fleet
from vfec_cvx.studies.baselines import SCHEMES, SETTINGS, outcome_of, why_not, with_defaults
from vfec_cvx.studies.measures import OF_FLEET, Outcome, with_remark
from vfec_cvx.studies.schemes import Setup
from vfec_cvx.studies.sweeps.axes import FIELDS, read_axes
from vfec_cvx.studies.sweeps.grid import Grid, Points, drawn, spec_of
from vfec_cvx.studies.sweeps.maker import Maker
from vfec_cvx.studies.sweeps.runs import Run, Solutions, Subject, chosen_methods, columns_for, tried

# The methods that get a sweep's extension. The others solve the game without it, as a reference.
EXTENDED: Sequence[str] = (
    "cvxpy",
    "social-optimum",
    "complete-information",
    "linear-pricing",
    "per-user-pricing",
)
_CALL_SOLVER = ("cvxpy", "per-user-pricing")  # even without rules


class MarketSubject(Subject):
    """A `Subject` whose problems are `Setup`s. `search` is for `Model.solve`."""

    def __init__(
        self,
        maker: Maker,
        vary: Mapping[str, Any],
        extend: Extension,
        solutions: Solutions,
        outputs: Sequence[str],
        extended: Iterable[str],
        seeds: int = 1,
        methods: str | Iterable[str] | None = None,
        contract: Any = None,
        **search: Any,
    ) -> None:
        source, self._solutions = maker.first, solutions
        self._maker = maker
        default = "cvxpy" if extend or search or is_model(source) else "exact"
        self.methods = chosen_methods(
            default if methods is None else methods, list(SCHEMES), solutions
        )
        self._model = copy(source) if has_rules(source) else None
        self._extend, self._search, self._contract = extend, search, contract
        self._extended = {*extended, *solutions} if extend is not None else set()
        self.has_users_code = bool(self._model or self._extended or maker.is_function)
        axes = read_axes(vary, [*maker.arguments, *FIELDS])
        self.grid = Points(axes) if maker.is_function else Grid(spec_of(source), axes)
        self._require_effect()
        for point in self.grid.telling_points():
            with_defaults(_settings(self.grid.values(point)))
            self._check(scenario := self._game(Run(point, self.grid.first_seed, ""))[0])
        self.outputs = [name for name in outputs if scenario.has_fleet or name not in OF_FLEET]
        self.rule_columns = self._look_ahead() if self.has_users_code or self._contract else []
        is_random = self.grid.is_random if isinstance(self.grid, Grid) else maker.takes_seed
        if seeds > 1 and not is_random and "random" not in self.methods:
            warnings.warn(
                "No user field is a distribution, so every seed gives the same rows.", stacklevel=4
            )

    def is_extended(self, method: str) -> bool:
        return method in self._extended if self._extended else self._model is not None

    def build(self, run: Run) -> Setup:
        (scenario, model), values = self._game(run), self.grid.values(run.point)
        model = model and model.with_scenario(scenario)
        if self._extend and run.method in self._extended:
            model = model or model_of(scenario)
            self._extend(model, **extensions.arguments(values))
        settings = SETTINGS | _settings(values)
        return Setup(scenario, settings, run.seed, model, self._search, self._contract)

    def content(self, problem: Setup) -> Iterator[Any]:
        for section in (problem.scenario.users, problem.scenario.server, problem.scenario.fleet):
            yield from (getattr(section, field.name) for field in fields(section))
        yield self._contract
        if problem.model:
            from vfec_cvx.studies.sweeps.model_content import model_content

            yield from model_content(problem.model)

    def solve(self, problem: Setup, method: str, progress: Progress) -> Outcome:
        if method in self._solutions:
            from vfec_cvx.studies.market_formula import formula

            return formula(problem, self._solutions[method])
        outcome = outcome_of(method, replace(problem, search=self._search | {"progress": progress}))
        if self._extended and method in BASELINES and method not in self._extended:
            return with_remark(outcome, "Solved without the extension.")
        return outcome

    def _game(self, run: Run) -> tuple[Scenario, Any]:
        """The run's scenario, and the model whose rules it gets, if there is one."""
        if isinstance(self.grid, Grid):
            return self.grid.scenario(run.point, run.seed), self._model
        made, changes = self._maker(self.grid.values(run.point), run.seed)
        spec = scenario_of(made)._spec
        return drawn(spec, changes, spec.get("seed", 0)), made if has_rules(made) else None

    def _require_effect(self) -> None:
        """Refuse whatever no run would look at."""
        ruled = [method for method in SCHEMES if self._model or method in self._extended]
        solving = [method for method in ruled if "server" in SCHEMES[method].obeys]
        needs = {name: [*_CALL_SOLVER, *solving, *self._solutions] for name in self._search}
        needs |= {name: [name.partition(".")[0]] for name in self.grid.fields if name in SETTINGS}
        if self._extended:
            needs["extend"] = ["cvxpy", *self._extended]
        if self._contract is not None:
            needs["contract"] = [name for name in SCHEMES if "contract" in SCHEMES[name].obeys]
        for name, methods in needs.items():
            if set(methods).isdisjoint(self.methods):
                raise ScenarioError(
                    f"{name} has no effect on {' or '.join(map(repr, self.methods))}, only on "
                    f"method '{methods[0]}'. Add that method, or leave {name} out."
                )
        extensions.require_callable(self._extend, self.grid.fields)

    def _check(self, scenario: Scenario) -> None:
        """Refuse a contract, a size or a solver that a run would. The contract becomes lists."""
        if self._contract is not None:
            require_fleet(scenario, "A contract")
            menu = signed.menu(scenario.fleet, self._contract, {"vehicle capacity"})  # a run's own
            self._contract = {"freq": menu.freq.tolist(), "rent": menu.rent.tolist()}
        if self.has_users_code or set(_CALL_SOLVER) & set(self.methods):
            whole("max_solves", self._search.get("max_solves", 0))
            trial: dict[str, Any] = self._search | {"max_solves": 0, "progress": False}
            with suppress(SolveError):
                model_of(scenario).solve(**trial)

    def _look_ahead(self) -> list[str]:
        """Say which methods cannot take the game, and return the rules' columns."""
        trials = []
        for method in self.methods:
            setups = tried(self.build, self.grid, method, self._extend)
            trials += [setup.model._trials() for setup in setups if setup.model]
            if method in SCHEMES and all(reasons := [why_not(method, setup) for setup in setups]):
                warnings.warn(f"{reasons[0]} Its runs will have no numbers.", stacklevel=5)
        return columns_for(trials)


def _settings(values: dict[str, Any]) -> dict[str, Any]:
    return {field: value for field, value in values.items() if field in SETTINGS}
