"""The runs of a sweep over a contract on its own."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from vfec_cvx.basics import extensions
from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.values import Progress
from vfec_cvx.errors import ScenarioError
from vfec_cvx.studies.measures import RESULT, Outcome, rule_measures
from vfec_cvx.studies.sweeps.axes import read_axes
from vfec_cvx.studies.sweeps.grid import Point, Points
from vfec_cvx.studies.sweeps.runs import Measures, Runs, columns_for

if TYPE_CHECKING:
    from vfec_cvx.contracts.problem import Screening

MEASURES = ("value", "first_best", "information_cost", "information_rent")
SOLVER = ("solver", "solver_options")


class ScreeningPlan(Runs):
    """`options` are the other arguments of `sweep`, of which it takes the solver's."""

    seeds, methods = 1, ("cvxpy",)
    outputs = (*MEASURES, "pooled", "status", "reason")

    def __init__(
        self,
        problem: "Screening",
        vary: Mapping[str, Any],
        extend: Extension,
        measures: Measures | None,
        options: Mapping[str, Any],
    ) -> None:
        from vfec_cvx.convex.solver import Solver

        for name in (x for x in options if options[x] is not None and x not in SOLVER):
            raise ScenarioError(f"{name} has no effect on a Screening. Leave it out.")
        self._problem, self.extend = problem.replace({}), extend
        self._solver = Solver(*map(options.get, SOLVER))
        if isinstance(vary, Mapping):  # `read_axes` refuses all else
            problem._require_fields(x for x in vary if isinstance(x, str) and x.endswith("]"))
        self.grid = Points(read_axes(vary, problem._fields))
        extensions.require_callable(extend, (x for axis in self.grid.axes for x in axis.fields))
        for point in self.grid.telling_points():
            self._varied(point)
        found = self.tried(self._columns_at)
        self.rule_columns = list(dict.fromkeys(name for names in found for name in names))
        self.take_measures(measures)

    @property
    def subject(self) -> tuple[Any, ...]:
        types, rules = self._problem._types, self._problem._rules
        data = types.count, types.group, types.outside, types.may_take, types.terms
        changes = rules.removed, rules.constraints, rules.costs
        solver = self._solver.name, self._solver.options
        return data, *changes, self.grid.axes, self.extend, solver

    def solve(self, point: Point, seed: int, method: str, progress: Progress) -> Outcome:
        menu = self._extended(point)._menu(self._solver)
        outcome = {name: getattr(menu, name) for name in MEASURES}
        outcome |= rule_measures({"": menu.variables}, {"": menu.costs})
        outcome["pooled"] = sum(map(len, menu.pooled))
        return outcome | {"status": "ok", "reason": " ".join(menu.notes), RESULT: menu}

    def _varied(self, point: Point) -> "Screening":
        values = self.grid.values(point).items()
        return self._problem.replace(
            {x: y for x, y in values if not x.startswith(extensions.PREFIX)}
        )

    def _extended(self, point: Point) -> "Screening":
        problem = self._varied(point)
        if self.extend:
            self.extend(problem, **extensions.arguments(self.grid.values(point)))
        return problem

    def _columns_at(self, point: Point) -> list[str]:
        problem = self._extended(point)
        names = columns_for([problem._tried(problem._checked_rules())])
        return [name for name in names if name != "costs.objective"]
