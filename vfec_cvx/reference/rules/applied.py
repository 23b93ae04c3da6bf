"""A player's rules, applied to a stage problem."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp

from vfec_cvx.errors import ModelError
from vfec_cvx.reference.rules.monotone import RISES, directions
from vfec_cvx.reference.rules.reading import TITLES, Function, Reading, View, read
from vfec_cvx.reference.stages import Stage

MAY_BE_NEGATIVE = {"rent", "total_rent", "vehicle_utility"}  # of the quantities that a rule sees


@dataclass(frozen=True)
class Rules:
    """A snapshot of a player's rules. The default is the paper's game."""

    player: str = ""
    removed: frozenset[str] = frozenset()
    constraints: Mapping[str, Function] = field(default_factory=dict)
    costs: Mapping[str, Function] = field(default_factory=dict)
    given: Mapping[str, Any] = field(default_factory=dict)  # quantities that are already fixed
    # What solving has shown about a rule, by its label. `Model` gives each solve a new one.
    remarks: dict[str, str] = field(default_factory=dict, compare=False)

    @property
    def plain(self) -> bool:
        """Whether nothing was added or removed."""
        return not (self.removed or self.constraints or self.costs)

    @property
    def changes(self) -> tuple[str, ...]:
        """A phrase for each rule that was added or removed."""
        owner = f"the {TITLES.get(self.player)}'s"
        return (
            *(f"{owner} constraint {name!r}" for name in self.constraints),
            *(f"{owner} cost {name!r}" for name in self.costs),
            *(f"the removal of {owner} constraint {name!r}" for name in sorted(self.removed)),
        )

    def keeps(self, *names: str) -> bool:
        """Whether all these built-in constraints are in force."""
        return self.removed.isdisjoint(names)

    def label(self, kind: str, name: str) -> str:
        """How a message names a constraint or a cost."""
        return f"The {TITLES[self.player]}'s {kind} {name!r}"

    def apply(self, quantities: Mapping[str, Any]) -> "Applied":
        """Call every added rule on these quantities, and check what it returns."""
        known = {**quantities, **self.given}
        readings = [
            {
                name: read(self.label(kind, name), kind == "cost", rule, View(self.player, known))
                for name, rule in rules.items()
            }
            for kind, rules in (("constraint", self.constraints), ("cost", self.costs))
        ]
        return Applied(self, *readings)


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

    def rows(self, stage: Stage) -> dict[str, list[cp.Constraint]]:
        """The constraints in force, by name."""
        kept = {name: [row] for name, row in stage.constraints.items() if self.rules.keeps(name)}
        return kept | {name: reading.convex for name, reading in self.constraints.items()}

    def utility(self, stage: Stage) -> cp.Expression:
        """The stage's utility, less the added costs."""
        return sum((-reading.parts[0] for reading in self.costs.values()), stage.utility)

    def problem(self, stage: Stage, *more: cp.Constraint) -> cp.Problem:
        """The stage under the rules."""
        rows = [row for name, row in stage.constraints.items() if self.rules.keeps(name)]
        rows += [row for reading in self.constraints.values() for row in reading.convex]
        return cp.Problem(cp.Maximize(self.utility(stage)), [*rows, *more])

    def domains(self) -> Iterator[tuple[str, cp.Constraint]]:
        """The constraints that a rule's atoms impose unasked, such as x ≥ 0 for x³."""
        quantities = [value for name, value in self.uses.items() if name not in MAY_BE_NEGATIVE]
        for reading in self.readings:
            for node in (node for part in reading.parts for node in _written(part)):
                if isinstance(node, cp.atoms.atom.Atom) and node.variables():
                    for row in node._domain():
                        if not _is_implied(row, quantities):
                            yield reading.label, row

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


def _written(part: Any) -> Iterator[Any]:
    """What a rule's author wrote: all but the insides of the named quantities."""
    if not (isinstance(part, cp.Expression) and part.label):
        yield part
        for arg in part.args:
            yield from _written(arg)


def _is_implied(row: cp.Constraint, never_negative: list[Any]) -> bool:
    def signed(part: Any) -> Any:
        if any(part is quantity for quantity in never_negative):
            return cp.Variable(part.shape, nonneg=True)
        return part.copy([signed(arg) for arg in part.args]) if part.args else part

    return not isinstance(row, cp.constraints.Inequality) or signed(row.expr).is_nonpos()


def payment_rules(rules: Rules, quantities: Mapping[str, Any]) -> tuple[cp.Variable, Applied]:
    """The server's rules on a payment of its own. Any but a cap or a rising cost is refused.

    Under those two the server's order still never rises with c, on which the search rests.
    """
    payment = cp.Variable(name="payment", nonneg=True)
    applied = rules.apply({**quantities, "payment": payment})
    for reading in applied.readings:
        for part in reading.parts if "payment" in reading.uses else ():
            ways = directions(part, payment)
            alone = len(part.variables()) == 1 and reading.uses.keys() == {"payment"}
            if ways and not (ways == {RISES} and alone):
                raise ModelError(
                    f"{reading.label} uses `payment` in a way that voids the certificate. It "
                    "takes a cap, as in `v.payment <= 100`, or a convex cost that never falls, as "
                    "in `0.25 * v.payment`, in a rule that uses no other quantity or variable."
                )
    return payment, applied
