"""One player's side of a model: the rules that were added and removed."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace

from vfec_cvx.basics.frozen import Sealed
from vfec_cvx.errors import ModelError, unknown
from vfec_cvx.formulas.applied import Applied, Rules
from vfec_cvx.formulas.reading import Function
from vfec_cvx.formulas.role import Role
from vfec_cvx.formulas.stated import Stated, stated


class Player(Sealed):
    """One player's side of a problem, such as `model.server`: named constraints and named costs.

    A rule is copied when it is added, with the data that it reads. What cannot be copied, such as
    a file or a variable of another module, is read again before each solve. The rule is refused
    if those numbers have changed.

    Several rules of one player may share a `cp.Variable`: make it once, outside them. A result has
    its value in `variables`, and the added costs in `costs`.

    Some of CVXPY's functions restrict their argument. `(v.own - 20) ** 3` is defined only from 20
    up, and a solve refuses it if that changes the answer. Write `cp.pos(v.own - 20) ** 3`.
    """

    _HOW_TO_CHANGE = "Change a player with add_constraint, add_cost and their like."

    def __init__(
        self, role: Role, built_in: Iterable[str], trial: Callable[[Rules], Applied]
    ) -> None:
        self._rules, self._built_in, self._trial = Rules(role), tuple(built_in), trial

    @property
    def constraints(self) -> tuple[str, ...]:
        """The names of the constraints in force, built-in ones first."""
        return (*filter(self._rules.keeps, self._built_in), *self._rules.constraints)

    @property
    def costs(self) -> tuple[str, ...]:
        """The names of the added costs."""
        return tuple(self._rules.costs)

    def add_constraint(self, name: str, rule: Function) -> None:
        """Add `rule(v)`, one convex CVXPY constraint or a list of them, under a new name.

        A plain True or False is a constraint too. A bound may be infinite, also in some entries.
        """
        self._add("constraint", name, rule, self.constraints)

    def add_cost(self, name: str, rule: Function) -> None:
        """Subtract `rule(v)`, a convex scalar CVXPY expression, from the player's utility."""
        self._add("cost", name, rule, self.costs)

    def remove_constraint(self, name: str) -> None:
        """Remove an added or a built-in constraint."""
        rules = self._rules
        if name not in self.constraints:
            raise ModelError(unknown(f"{rules.player} constraint", name, self.constraints))
        if name in rules.constraints:
            self._rules = rules.without("constraint", name)
        elif name in rules.role.fixed:
            raise ModelError(
                f"The constraint {name!r} cannot be removed: {rules.role.fixed[name]}."
            )
        else:
            self._rules = replace(rules, removed=rules.removed | {name})

    def remove_cost(self, name: str) -> None:
        """Remove an added cost."""
        role = self._rules.role
        if name not in self.costs:
            none = f"The {role.title} has no added cost, so none named {name!r}."
            added = unknown(f"{role.title} cost", name, self.costs) if self.costs else none
            remedy = f"Only a cost from add_cost can be removed. {role.on_own_costs}"
            raise ModelError(f"{added} {remedy}".strip())
        self._rules = self._rules.without("cost", name)

    def __repr__(self) -> str:
        return f"Player({self._rules.player!r}, constraints={self.constraints}, costs={self.costs})"

    def _take_rules(self, other: "Player") -> None:
        self._trial(other._rules)
        self._rules = other._rules

    def _add(self, kind: str, name: str, rule: Function, taken: Iterable[str]) -> None:
        """Try the new rules out first, so that a bad one leaves the model as it was."""
        if not (isinstance(name, str) and callable(rule)):
            raise ModelError(f'Give a name and a function: add_{kind}("name", lambda v: ...).')
        if name in taken:
            player = self._rules.role.title
            raise ModelError(f"The {player} has a {kind} {name!r} already. Remove it first.")
        function = stated(rule)
        rules = self._rules.with_rule(kind, name, function)
        reading = getattr(self._trial(rules), f"{kind}s")[name]
        function.require_unchanged()  # as it is not if it draws random numbers
        reading.cone_kinds()
        for warning in reading.warnings:
            warnings.warn(warning, stacklevel=3)
        self._rules = rules

    @property
    def _functions(self) -> list[Stated]:
        return [rule for _, _, rule in self._rules.added.values() if isinstance(rule, Stated)]
