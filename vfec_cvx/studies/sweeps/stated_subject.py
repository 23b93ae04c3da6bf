"""A `Screening` or a `Game` as the subject of a sweep."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import cvxpy as cp

from vfec_cvx.basics import extensions
from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.values import Progress
from vfec_cvx.errors import ScenarioError
from vfec_cvx.formulas.pattern import content_of
from vfec_cvx.methods import GAME, kind_of
from vfec_cvx.studies.baselines import schemes_for
from vfec_cvx.studies.measures import Outcome
from vfec_cvx.studies.sweeps.axes import read_axes
from vfec_cvx.studies.sweeps.grid import Points
from vfec_cvx.studies.sweeps.maker import Maker
from vfec_cvx.studies.sweeps.model_content import rules_content
from vfec_cvx.studies.sweeps.runs import Run, Solutions, Subject, chosen_methods, columns_for, tried


class StatedSubject(Subject):
    """A `Subject` whose fields are those of its problem's `replace`, and its maker's arguments."""

    has_users_code = True

    def __init__(
        self,
        maker: Maker,
        vary: Mapping[str, Any],
        extend: Extension,
        solutions: Solutions,
        seeds: int = 1,
        methods: str | Iterable[str] | None = None,
        **search: Any,
    ) -> None:
        first, self._maker, self._extend = maker.first, maker, extend
        self._is_game, self._solutions = kind_of(first) == GAME, solutions
        if extend and self._is_game:
            raise ScenarioError("A Game takes no extension. Give a function that states the game.")
        if seeds > 1 and not maker.takes_seed:
            raise ScenarioError(
                f"seeds has no effect on {kind_of(first)}. To draw one for each seed, give a "
                "function `make(seed)` that states it."
            )
        self._schemes = schemes_for(first, search)
        known = list(self._schemes.by_name)
        self.methods = chosen_methods(known[0] if methods is None else methods, known, solutions)
        self.outputs = *self._schemes.columns, "status", "reason"
        if isinstance(vary, Mapping) and not self._is_game:  # `read_axes` refuses all else
            fields = (x.strip() for name in vary for x in str(name).split("+"))
            first._require_fields(x for x in fields if x.endswith("]"))
        self.grid = Points(read_axes(vary, [*maker.arguments, *first._fields]))
        extensions.require_callable(extend, self.grid.fields)
        for point in self.grid.telling_points() if not maker.is_function else ():
            self._varied(Run(point, 0, ""))
        problems = tried(self.build, self.grid, "", extend)
        self.rule_columns = []
        if self._is_game:
            problems[0]._statement.require_complete()
        else:
            self.rule_columns = columns_for([x._tried(x._checked_rules())] for x in problems)
            self.rule_columns.remove("costs.objective")

    def is_extended(self, method: str) -> bool:
        return self._extend is not None

    def build(self, run: Run) -> Any:
        problem = self._varied(run)
        if self._extend:
            self._extend(problem, **extensions.arguments(self.grid.values(run.point)))
        return problem

    def content(self, problem: Any) -> Iterator[Any]:
        if self._is_game:
            stated = problem._statement
            yield [
                (x.name, x.stage, x.count, [y.name() for y in x.variables]) for x in stated.groups
            ]
            yield content_of([list(pair) for pair in stated.formulas()])
            return
        yield from (problem.count, problem.group, problem.outside, problem.may_take)
        for term in problem._types.terms:
            formula = term.function(cp.Variable(len(problem.count)))
            yield content_of([term.name, term.weight, term.least, formula])
        yield sorted(problem.constraints), sorted(problem.costs)
        yield rules_content(problem._tried(problem._rules).readings)

    def solve(self, problem: Any, method: str, progress: Progress) -> Outcome:
        setup = self._schemes.setup(problem, progress)
        if method in self._solutions:
            return self._schemes.formula(setup, self._solutions[method])
        return self._schemes.by_name[method](setup)

    def _varied(self, run: Run) -> Any:
        problem, changes = self._maker(self.grid.values(run.point), run.seed)
        return problem.replace(changes)
