"""A run, and what a sweep needs to know of the thing that it sweeps."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, takewhile
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.values import Progress
from vfec_cvx.errors import ModelError, ScenarioError, SolveError, line_in, unknown
from vfec_cvx.studies.measures import Outcome, rule_measures
from vfec_cvx.studies.sweeps.axes import listed, repeated
from vfec_cvx.studies.sweeps.grid import Point, Points

if TYPE_CHECKING:
    from vfec_cvx.formulas.applied import Applied
    from vfec_cvx.verify.solution import Solution

Measures: TypeAlias = Mapping[str, Callable[[Any], Any]]
Solutions: TypeAlias = "Mapping[str, Solution]"
Row: TypeAlias = list[Any]

RESUME = "A sweep with a file keeps its finished rows, and carries on when it is run again."
MOST_TRIED = 100


class Run(NamedTuple):
    """One problem to solve."""

    point: Point
    seed: int
    method: str


class Subject(Protocol):
    """What is swept. It checks its input when it is made, and is pickled for the workers."""

    grid: Any  # `Points`, or more
    methods: Sequence[str]
    outputs: Sequence[str]  # the columns that every such sweep has
    rule_columns: list[str]  # those for the variables and costs of the user's rules
    has_users_code: bool  # whether building a problem calls any

    def is_extended(self, method: str) -> bool:
        """Whether the method's runs have the user's change."""

    def build(self, run: Run) -> Any:
        """The run's problem."""

    def content(self, problem: Any) -> Iterator[Any]:
        """All that the problem says, as arrays and plain data that are the same in any process."""

    def solve(self, problem: Any, method: str, progress: Progress) -> Outcome:
        """The problem's results, by column."""


def chosen_methods(given: str | Iterable[str], known: Sequence[str], own: Solutions) -> list[str]:
    """The named ones, and then each solution that is not among them."""
    chosen = listed(given)
    for method in chosen or ([] if own else [""]):
        if method not in [*known, *own]:
            raise ScenarioError(unknown("method", method, [*known, *own]))
    if twice := repeated(chosen):
        raise ScenarioError(f"The method '{twice[0]}' is given twice. Give it once.")
    for name in (name for name in own if name in known):
        raise ScenarioError(f"The solution {name!r} has the name of a method. Rename it.")
    return [*chosen, *(name for name in own if name not in chosen)]


def tried(build: Callable[[Run], Any], grid: Points, method: str, extend: Extension) -> list[Any]:
    """What is built at a few telling points, or else at the first of the others. One must work."""
    found: list[Any] = []
    errors = []
    others = takewhile(lambda _: not found, map(grid.point, range(min(grid.size, MOST_TRIED))))
    for point in chain(grid.telling_points(), others):
        try:
            found.append(build(Run(point, grid.first_seed, method)))
        except Exception as error:
            errors.append(error)
    if found:
        return found
    file = getattr(getattr(extend, "__code__", None), "co_filename", None)
    line = line_in(file, errors[0])
    culprit = "The extension fails" if extend else "The model fails at every value tried"
    place = f"{file}, line {line}" if line else culprit
    raise ModelError(f"{place}: {explained(errors[0])}") from errors[0]


def columns_for(problems: "Iterable[Sequence[Applied]]") -> list[str]:
    """The columns for the variables and then the added costs of each problem's players."""
    names: set[str] = set()
    for players in problems:
        variables = {
            added.rules.player: {name: 0 for name, x in added.variables.items() if x.size == 1}
            for added in players
        }
        costs = {added.rules.player: dict.fromkeys(added.costs, 0) for added in players}
        names.update(rule_measures(variables, costs))
    return sorted(names, key=lambda name: (name.startswith("costs."), name))


def explained(error: BaseException) -> str:
    """With its kind, unless it is one of ours."""
    ours = isinstance(error, ScenarioError | SolveError)
    return str(error) if ours else f"{type(error).__name__}: {error}"
