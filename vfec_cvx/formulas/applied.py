"""A player's rules, applied to its problem."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp

from vfec_cvx.convex.internals import (
    Inequality,
    Negation,
    number_after,
    shares_numbers,
    substituted,
)
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.data import labelled_by
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.reading import Domain, Function, Reading, View, read
from vfec_cvx.formulas.role import Role
from vfec_cvx.results.origin import Rule


@dataclass(frozen=True)
class Rules:
    """A snapshot of a player's rules."""

    role: Role
    removed: frozenset[str] = frozenset()
    constraints: Mapping[str, Function] = field(default_factory=dict)
    costs: Mapping[str, Function] = field(default_factory=dict)
    given: Mapping[str, Any] = field(default_factory=dict)  # quantities that are already fixed

    @property
    def player(self) -> str:
        """Whose they are."""
        return self.role.name

    @property
    def plain(self) -> bool:
        """Whether nothing was added or removed."""
        return not (self.removed or self.constraints or self.costs)

    @property
    def changes(self) -> list[Rule]:
        """Each rule that was added or removed."""
        added = [Rule(self.player, kind, name) for kind, name, _ in self.added.values()]
        return added + [Rule(self.player, "removed", name) for name in sorted(self.removed)]

    @property
    def added(self) -> dict[str, tuple[str, str, Function]]:
        """By its label: each added rule's kind, name and function."""
        kinds = ("constraint", self.constraints), ("cost", self.costs)
        return {self.label(kind, n): (kind, n, f) for kind, x in kinds for n, f in x.items()}

    def keeps(self, *names: str) -> bool:
        """Whether all these built-in constraints are in force."""
        return self.removed.isdisjoint(names)

    def label(self, kind: str, name: str) -> str:
        """How a message names a constraint or a cost."""
        if (self.player, kind, name) == ("principal", "cost", "objective"):
            return "The objective"
        return f"The {self.role.title}'s {kind} {name!r}"

    def apply(self, quantities: Mapping[str, Any]) -> "Applied":
        """Call every added rule on these quantities, and check what it returns."""
        known = {**quantities, **self.given}
        return self.with_readings(
            {
                label: read(label, kind == "cost", rule, View(self.role, known))
                for label, (kind, _, rule) in self.added.items()
            }
        )

    def with_readings(self, readings: Mapping[str, Reading]) -> "Applied":
        """The rules as they have been read, by label."""
        constraints = {x: readings[self.label("constraint", x)] for x in self.constraints}
        return Applied(self, constraints, {x: readings[self.label("cost", x)] for x in self.costs})

    def with_rule(self, kind: str, name: str, rule: Function) -> "Rules":
        """With this "constraint" or "cost", in place of any other of its name."""
        if kind == "cost":
            return replace(self, costs={**self.costs, name: rule})
        return replace(self, constraints={**self.constraints, name: rule})

    def without(self, kind: str, name: str) -> "Rules":
        """Without this added rule."""
        return self.only(self.added.keys() - {self.label(kind, name)})

    def only(self, labels: Container[str]) -> "Rules":
        """Without the other added rules."""
        constraints = {
            x: f for x, f in self.constraints.items() if self.label("constraint", x) in labels
        }
        costs = {x: f for x, f in self.costs.items() if self.label("cost", x) in labels}
        return replace(self, constraints=constraints, costs=costs)


class Applied:
    """The added rules as CVXPY objects, with their own variables and the quantities they use."""

    def __init__(
        self, rules: Rules, constraints: dict[str, Reading], costs: dict[str, Reading]
    ) -> None:
        self.rules, self.constraints, self.costs = rules, constraints, costs
        self.readings = [*constraints.values(), *costs.values()]
        self.uses = {name: value for each in self.readings for name, value in each.uses.items()}
        self.variables: dict[str, cp.Variable] = {}
        for name, reading in [*constraints.items(), *costs.items()]:
            self._collect_variables(name, reading)

    @property
    def has_subsidy(self) -> bool:
        """Whether an added cost may be negative."""
        return not all(cost.parts[0].is_nonneg() for cost in self.costs.values())

    @property
    def has_unset_parameter(self) -> bool:
        """Whether a `cp.Parameter` of the user's own has no value."""
        return any(reading.has_unset_parameter for reading in self.readings)

    def require_values(self) -> None:
        """Before a solve, each of them must have one."""
        for reading in self.readings:
            if reading.has_unset_parameter:
                raise ModelError(f"{reading.label} has a cp.Parameter without a value. Set it.")

    def rows(self, formulation: Formulation) -> dict[str, list[cp.Constraint]]:
        """The constraints in force, by name."""
        rows = {
            name: [row] for name, row in formulation.constraints.items() if self.rules.keeps(name)
        }
        for name, reading in self.constraints.items():  # it may share its name with a helping row
            rows[name] = [*rows.get(name, ()), *reading.convex]
        return rows

    def utility(self, formulation: Formulation) -> cp.Expression:
        """The player's utility, less the added costs."""
        costs = (reading.convex[0] for reading in self.costs.values())
        gains = [x.args[0] if isinstance(x, Negation) else -x for x in costs]
        if gains and not formulation.utility.variables():  # a principal has only its objective
            return sum(gains[1:], gains[0])
        return sum(gains, formulation.utility)

    def problem(self, formulation: Formulation, *more: cp.Constraint) -> cp.Problem:
        """The problem under the rules."""
        rows = [row for rows in self.rows(formulation).values() for row in rows]
        problem = cp.Problem(cp.Maximize(self.utility(formulation)), [*rows, *more])
        if shares_numbers([problem.objective, *problem.constraints]):
            raise ModelError(
                "The rules use CVXPY objects from different processes, which CVXPY takes for one "
                "another. Make all their variables and parameters in one process."
            )
        return problem

    def domains(self) -> Iterator[Domain]:
        """The constraints that the rules' atoms impose unasked, unless signs alone imply them."""
        signs = [
            (x, cp.Variable(x.shape, nonneg=True))
            for name, x in self.uses.items()
            if isinstance(x, cp.Expression) and name not in self.rules.role.signed
        ]
        for domain in (x for reading in self.readings for x in reading.domains):
            row = domain.row
            if isinstance(row, Inequality) and not substituted(row.expr, signs).is_nonpos():
                yield domain

    def _collect_variables(self, name: str, reading: Reading) -> None:
        """Record the variables that a rule brings. An unnamed one takes the rule's name."""
        known = [value for value in self.uses.values() if isinstance(value, cp.Expression)]
        ids = {v.id for e in (*known, *self.variables.values()) for v in e.variables()}
        brought = {v.id: v for part in reading.parts for v in part.variables() if v.id not in ids}
        for i, variable in enumerate(brought.values()):
            key = variable.name()
            if key == f"var{variable.id}":
                key = name if i == 0 else f"{name} {i + 1}"
            if key in self.variables:
                raise ModelError(
                    f"{reading.label} makes a second variable named {key!r}. To share one between "
                    "rules, make it once, outside them; otherwise rename it."
                )
            self.variables[key] = variable


def tried(
    rules: Rules, quantities: Callable[[], Mapping[str, Any]], labels: Iterable[Any]
) -> tuple[Applied, Mapping[str, Any]]:
    """The rules on new quantities, with a close look at their data. `labels` name the entries."""
    known = quantities()
    with labelled_by(labels):
        applied = rules.apply(known)
    parts = [part for reading in applied.readings for part in reading.parts]
    if number_after(parts) or shares_numbers(parts):  # the rules came from another process
        applied = rules.apply(known := quantities())
    return applied, known
