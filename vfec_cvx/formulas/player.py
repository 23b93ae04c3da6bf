"""One player's side of a model: the rules that were added and removed."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace

from vfec_cvx.basics.frozen import Sealed
from vfec_cvx.errors import ModelError, unknown
from vfec_cvx.formulas.applied import Applied, Rules
from vfec_cvx.formulas.reading import TITLES, Function
from vfec_cvx.formulas.stated import Stated, stated

# These built-in constraints define the game, and the search relies on them.
FIXED = {
    "served users offload": "it says which users a price attracts",
    "other users stay out": "it says which users a price attracts",
    "own use": "a negative amount of compute has no meaning",
    "purchase": "a server that could sell to the RSU would void the certificate",
    "vehicle use": "a negative amount of compute has no meaning",
}
ENERGY_FIELDS = {"server": "server", "rsu": "fleet"}


class Player(Sealed):
    """The server's or the RSU's side of a `Model`: named constraints and named costs."""

    _HOW_TO_CHANGE = "Change a player with add_constraint, add_cost and their like."

    def __init__(
        self, name: str, built_in: Iterable[str], trial: Callable[[Rules], Applied]
    ) -> None:
        self._rules, self._built_in, self._trial = Rules(name), tuple(built_in), trial

    @property
    def constraints(self) -> tuple[str, ...]:
        """The names of the constraints in force, built-in ones first."""
        return (*filter(self._rules.keeps, self._built_in), *self._rules.constraints)

    @property
    def costs(self) -> tuple[str, ...]:
        """The names of the added costs."""
        return tuple(self._rules.costs)

    def add_constraint(self, name: str, rule: Function) -> None:
        """Add `rule(v)`, one convex CVXPY constraint or a list of them, under a new name."""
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
        elif name in FIXED:
            raise ModelError(f"The constraint {name!r} cannot be removed: {FIXED[name]}.")
        else:
            self._rules = replace(rules, removed=rules.removed | {name})

    def remove_cost(self, name: str) -> None:
        """Remove an added cost."""
        player, section = TITLES[self._rules.player], ENERGY_FIELDS.get(self._rules.player)
        if name not in self.costs:
            none = f"The {player} has no added cost, so none named {name!r}."
            added = unknown(f"{player} cost", name, self.costs) if self.costs else none
            message = f"{added} Only a cost from add_cost can be removed."
            if section:
                message += (
                    " To change the cost of energy, change the scenario: scenario.replace("
                    f"{{'{section}.energy_price': ...}}), or {section}.capacitance or "
                    f"{section}.energy_exponent."
                )
            raise ModelError(message)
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
            player = TITLES[self._rules.player]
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
