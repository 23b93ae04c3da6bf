"""A researcher's rules as they were written, evaluated at plain numbers."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from vfec_cvx.basics.slacks import Numbers, RuleBook, Slack, Standing
from vfec_cvx.basics.tolerances import BINDING, LONG_SUM, OBJECTIVE, RECHECK
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.convex import internals
from vfec_cvx.convex.internals import Equality, Inequality, evaluated
from vfec_cvx.convex.program import Program, Solution, required
from vfec_cvx.convex.solver import Solver
from vfec_cvx.convex.table import Values
from vfec_cvx.errors import ScenarioError
from vfec_cvx.formulas import absent
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.ruled import KINKED, join
from vfec_cvx.results.constraints import ConstraintResult

DOMAINS = "the domains of the formulas"


class WrittenRules(RuleBook):
    """The solver serves only where the values of the rules' own variables are not given."""

    def __init__(self, rules: Rules, solver: Solver) -> None:
        self.rules, self.solver = rules, solver
        self.removed, self.is_empty = rules.removed, not rules.added
        self._last: _Symbolic | None = None  # a claim is tried at very many strategies

    @np.errstate(all="ignore")
    def standing(
        self, numbers: Numbers, sizes: Numbers, variables: Numbers, is_absent: Mask | None = None
    ) -> Standing:
        """If some types are absent, the costs skip them, and no row about them alone counts."""
        if not (self._last and self._last.fits(numbers)):
            self._last = _Symbolic(numbers, self.rules, self.solver)
        rules, added = self._last, self._last.added
        values, scales = rules.symbols_at(numbers), rules.symbols_at(sizes)
        own = rules.own_values(variables, values, scales)
        if own is None:
            names = [n for n, x in added.constraints.items() if any(map(_is_open, x.parts))]
            return Standing(dict.fromkeys(names or added.costs, Slack(-1.0, 1.0)))
        marks = {} if is_absent is None else dict.fromkeys(values, is_absent)
        others = {x: ~mark for x, mark in marks.items()} | dict.fromkeys(own, True)
        values |= own
        scales |= {x: np.full(x.shape, np.max(np.abs(value))) for x, value in own.items()}

        def slack(rows: list[cp.Constraint]) -> Slack:
            if marks:
                rows = [part for row in rows for part in absent.entry_by_entry(row, marks)]
            rooms = [room(row, values) for row in rows]
            for i, row in enumerate(rows if marks else ()):
                rooms[i] = np.where(absent.reads(row, others), rooms[i], np.inf)
            terms = [
                np.broadcast_to(gross(row, scales), np.shape(x))
                for row, x in zip(rows, rooms, strict=True)
            ]
            return Slack(join(rooms), join(terms))

        slacks = {name: slack(rule.parts) for name, rule in added.constraints.items()}
        if rules.domains and (domains := slack(rules.domains)).violation > RECHECK:
            slacks[DOMAINS] = domains
        costs = {name: cost.parts[0] for name, cost in added.costs.items()}
        value = partial(absent.without, marks) if marks else evaluated
        return Standing(
            slacks,
            {name: float(value(cost, values)) for name, cost in costs.items()},
            sum(magnitude(cost, scales) for cost in costs.values()),
        )


class _Symbolic:
    """The rules, with a parameter in place of each quantity."""

    def __init__(self, numbers: Numbers, rules: Rules, solver: Solver) -> None:
        self._numbers, self._solver = numbers, solver
        self._allowed = cp.Parameter(nonneg=True)
        self._symbols: dict[str, cp.Parameter] = {}

        def symbol(name: str) -> Any:
            if name in rules.role.data:
                return numbers[name]
            shape, is_signed = np.shape(numbers[name]), name in rules.role.signed
            return self._symbols.setdefault(name, cp.Parameter(shape, nonneg=not is_signed))

        self.added = rules.apply({name: partial(symbol, name) for name in numbers})
        rows = [row for rule in self.added.constraints.values() for row in rule.parts]
        self._rows = {row: cp.Parameter(nonneg=True) for row in filter(_is_open, rows)}
        self.domains = [row for x in self.added.variables.values() for row in x.domain]
        self.domains += [x.row for rule in self.added.readings for x in rule.domains if x.is_needed]

    def fits(self, numbers: Numbers) -> bool:
        """Whether the rules say the same at these numbers."""
        return all(
            np.array_equal(self._numbers[name], numbers[name])
            if name in self.added.rules.role.data
            else np.shape(self._numbers[name]) == np.shape(numbers[name])
            for name in self.added.uses
        )

    def symbols_at(self, numbers: Numbers) -> dict[Any, Any]:
        """Each parameter's value."""
        return {x: np.asarray(numbers[name], float) for name, x in self._symbols.items()}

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


def gross(part: Any, values: Values) -> Any:
    """Entry by entry, what it would be if none of its terms cancelled. Infinite ones count as 0."""
    if isinstance(part, Inequality | Equality):
        return np.maximum(*(gross(side, values) for side in part.args))
    if isinstance(part, cp.Constraint):
        return max(magnitude(arg, values) for arg in part.args)
    if isinstance(part, (internals.Affine, *KINKED)):
        size = abs(part.numeric([gross(arg, values) for arg in part.args]))
    else:
        size = abs(evaluated(part, values))
    return size if sparse.issparse(size) else np.where(np.isfinite(size), size, 0.0)


def magnitude(part: Any, values: Values) -> float:
    """The largest of those."""
    return float(np.max(gross(part, values), initial=0.0))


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
