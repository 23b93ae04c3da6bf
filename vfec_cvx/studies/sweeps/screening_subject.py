"""A contract on its own as the subject of a sweep."""

from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp

from vfec_cvx.basics import extensions
from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.values import Progress
from vfec_cvx.contracts.problem import Screening
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ScenarioError
from vfec_cvx.formulas.pattern import content_of
from vfec_cvx.studies.measures import RESULT, Outcome, rule_measures
from vfec_cvx.studies.sweeps.axes import read_axes
from vfec_cvx.studies.sweeps.grid import Point, Points
from vfec_cvx.studies.sweeps.model_content import rules_content
from vfec_cvx.studies.sweeps.runs import Run, Subject, columns_for, tried

MEASURES = ("value", "first_best", "information_cost", "information_rent")


class ScreeningSubject(Subject):
    """A `Subject` whose problems are `Screening`s."""

    methods, outputs, has_users_code = ("cvxpy",), (*MEASURES, "pooled", "status", "reason"), True

    def __init__(
        self,
        problem: Screening,
        vary: Mapping[str, Any],
        extend: Extension,
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        **unused: Any,
    ) -> None:
        for name in unused:
            raise ScenarioError(f"{name} has no effect on a Screening. Leave it out.")
        self._problem, self._extend = problem.replace({}), extend
        self._solver = Solver(solver, solver_options)
        if isinstance(vary, Mapping):  # `read_axes` refuses all else
            problem._require_fields(x for x in vary if str(x).endswith("]"))
        self.grid = Points(read_axes(vary, problem._fields))
        extensions.require_callable(extend, self.grid.fields)
        for point in self.grid.telling_points():
            self._varied(point)
        problems = tried(self.build, self.grid, "cvxpy", extend)
        self.rule_columns = columns_for([x._tried(x._checked_rules())] for x in problems)
        self.rule_columns.remove("costs.objective")

    def is_extended(self, method: str) -> bool:
        return self._extend is not None

    def build(self, run: Run) -> Screening:
        problem = self._varied(run.point)
        if self._extend:
            self._extend(problem, **extensions.arguments(self.grid.values(run.point)))
        return problem

    def content(self, problem: Screening) -> Iterator[Any]:
        yield from (problem.count, problem.group, problem.outside, problem.may_take)
        for term in problem._types.terms:
            formula = term.function(cp.Variable(len(problem.count)))
            yield content_of([term.name, term.weight, term.least, formula])
        yield sorted(problem.constraints), sorted(problem.costs)
        yield rules_content(problem._tried(problem._rules).readings)

    def solve(self, problem: Screening, method: str, progress: Progress) -> Outcome:
        menu = problem._menu(self._solver)
        outcome = {name: getattr(menu, name) for name in MEASURES}
        outcome |= rule_measures({"": menu.variables}, {"": menu.costs})
        outcome["pooled"] = sum(map(len, menu.pooled))
        return outcome | {"status": "ok", "reason": " ".join(menu.notes), RESULT: menu}

    def _varied(self, point: Point) -> Screening:
        values = self.grid.values(point).items()
        return self._problem.replace(
            {x: y for x, y in values if not x.startswith(extensions.PREFIX)}
        )
