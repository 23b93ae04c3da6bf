"""How any strategy stands with a player's constraints and added costs.

Nothing here goes through a solver's answer: the rules are evaluated as they were written.
"""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.errors import ScenarioError
from vfec_cvx.feasibility import Slack
from vfec_cvx.reference.conic import internals
from vfec_cvx.reference.conic.internals import Equality, Inequality, evaluated
from vfec_cvx.reference.conic.program import Program, Solution, required
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.conic.table import Values
from vfec_cvx.reference.programs.ruled import join
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.stages import Stage
from vfec_cvx.results import ConstraintResult
from vfec_cvx.tolerances import BINDING, LONG_SUM, OBJECTIVE
from vfec_cvx.values import Array


class Standing(NamedTuple):
    """One player at an outcome: each constraint in force, and the added costs that it pays."""

    slacks: dict[str, Slack]
    costs: Mapping[str, float] = MappingProxyType({})

    @property
    def cost(self) -> float:
        """Their sum."""
        return sum(self.costs.values(), 0.0)


class Standings:
    """A player's rules, read once for any number of strategies."""

    def __init__(self, rules: Rules, solver: Solver) -> None:
        self._rules, self._solver = rules, solver
        self._last: _Symbolic | None = None

    @np.errstate(all="ignore")
    def at(
        self,
        stage: Stage,
        built_in: dict[str, Slack],
        values: Values,
        sizes: Values,
        variables: Mapping[str, Any],
    ) -> Standing:
        """The stage's leaves have these `values`. A breach is put in proportion to their `sizes`.

        `variables` are the values of the rules' own. If one is missing, the best are found.
        """
        slacks = {name: slack for name, slack in built_in.items() if self._rules.keeps(name)}
        if not (self._rules.constraints or self._rules.costs):
            return Standing(slacks)
        if not (self._last and self._last.fits(stage)):
            self._last = _Symbolic(stage, self._rules, self._solver)
        rules, added = self._last, self._last.added
        values, sizes = rules.quantities_at(values), rules.quantities_at(sizes)
        own = rules.own_values(variables, values, sizes)
        if own is None:
            names = [n for n, x in added.constraints.items() if any(map(_is_open, x.parts))]
            return Standing(slacks | dict.fromkeys(names or added.costs, Slack(-1.0, 1.0)))
        values, sizes = values | own, sizes | {x: np.abs(value) + 1 for x, value in own.items()}
        for name, rule in added.constraints.items():
            rooms = [room(row, values) for row in rule.parts]
            scales = [magnitude(row, sizes) for row in rule.parts]
            slacks[name] = Slack(join(rooms), join(list(map(np.full_like, rooms, scales))))
        costs = {name: float(evaluated(x.parts[0], values)) for name, x in added.costs.items()}
        return Standing(slacks, costs)


class _Symbolic:
    """The rules, with a parameter in place of each of a stage's quantities."""

    def __init__(self, stage: Stage, rules: Rules, solver: Solver) -> None:
        self._stage, self._solver = stage, solver
        self._allowed = cp.Parameter(nonneg=True)
        self._formulas: dict[cp.Parameter, cp.Expression] = {}

        def symbol(quantity: Any) -> Any:
            formula = quantity() if callable(quantity) else quantity
            if not isinstance(formula, cp.Expression):
                return formula
            parameter = cp.Parameter(formula.shape, nonneg=formula.is_nonneg())
            self._formulas[parameter] = formula
            return parameter

        self.added = rules.apply({n: lambda x=x: symbol(x) for n, x in stage.quantities.items()})
        rows = [row for rule in self.added.constraints.values() for row in rule.parts]
        self._rows = {row: cp.Parameter(nonneg=True) for row in filter(_is_open, rows)}

    def fits(self, stage: Stage) -> bool:
        """Whether the rules say the same on this stage."""
        ours, theirs = self._stage.quantities, stage.quantities
        return all(
            np.array_equal(ours[name], theirs[name])
            if name == "users"
            else ours[name] is theirs[name]
            for name in self.added.uses
        )

    def quantities_at(self, values: Values) -> dict[Any, Any]:
        """Each parameter's value."""
        return {symbol: evaluated(formula, values) for symbol, formula in self._formulas.items()}

    def own_values(self, given: Mapping[str, Any], values: Values, sizes: Values) -> Any:
        """The given values of the rules' variables, or else the cheapest that break them least."""
        variables, player = self.added.variables, self.added.rules.player
        if given.keys() >= variables.keys():
            for name, variable in variables.items():
                if np.shape(given[name]) != variable.shape:
                    raise ScenarioError(
                        f"The outcome needs a value of shape {variable.shape} for the variable "
                        f"{name!r}: give variables={{{player!r}: {{{name!r}: ...}}}}."
                    )
            return {x: np.array(given[name], float) for name, x in variables.items()}

        sizes = {**sizes, **{x: np.zeros(x.shape) for x in variables.values()}}
        scales = {scale: magnitude(row, sizes) for row, scale in self._rows.items()}
        data = {symbol: np.array([x], float) for symbol, x in {**values, **scales}.items()}
        guess = {x: np.full((1, x.size), np.nan) for x in variables.values()}

        def cheapest(allowed: float) -> Any:
            return self._cheapest.solve(data | {self._allowed: np.array([allowed])}, guess)[0]

        if not isinstance(best := cheapest(BINDING), Solution):
            if not (nearest := required(self._nearest.solve(data, guess)[0])):
                return None
            best = cheapest(nearest.value * (1 + OBJECTIVE) + nearest.error + BINDING) or nearest
        return {x: required(best).of(x) for x in variables.values()}

    @cached_property
    def _cheapest(self) -> Program:
        costs = [cost.parts[0] for cost in self.added.costs.values() if _is_open(cost.parts[0])]
        return self._eased(sum(costs), self._allowed)

    @cached_property
    def _nearest(self) -> Program:
        breach = cp.Variable(nonneg=True)
        return self._eased(breach, breach)

    def _eased(self, cost: Any, breach: cp.Expression) -> Program:
        rows = [x for row, size in self._rows.items() for x in internals.eased(row, size * breach)]
        return Program(cp.Problem(cp.Minimize(cost), rows), self._solver)


def room(row: cp.Constraint, values: Values) -> Any:
    """What is left in a constraint; negative where it is broken."""
    args = [evaluated(arg, values) for arg in row.args]
    if isinstance(row, Inequality):
        return np.asarray(np.subtract(args[1], args[0]), float)
    if isinstance(row, Equality):
        return -np.abs(np.subtract(*args))
    return -np.abs(np.asarray(row.copy(list(map(cp.Constant, args))).residual, float))


def magnitude(part: Any, values: Values) -> float:
    """The size of the largest finite term of a sum, against which a breach is measured."""
    is_sum = isinstance(part, internals.Affine) and not isinstance(part, internals.Binary)
    if is_sum or isinstance(part, cp.Constraint):
        return max(magnitude(arg, values) for arg in part.args)
    size = np.abs(evaluated(part, values))
    return float(np.max(size, initial=0.0, where=np.isfinite(size)))


def _is_open(part: Any) -> bool:
    return bool(part.variables())


def constraint_result(slack: Slack, dual: Array | None, fixed: str) -> ConstraintResult:
    """A slack beside its dual, without the round-off that would read as a breach."""
    room = np.where(np.abs(slack.room) < LONG_SUM * np.asarray(slack.scale), 0.0, slack.room)
    return ConstraintResult(tidy(room), tidy(dual), fixed)


def tidy(value: Any) -> Any:
    """A float in place of an array without dimensions, and 0 in place of −0."""
    if value is None:
        return None
    return value + 0.0 if np.ndim(value) else float(value) + 0.0
