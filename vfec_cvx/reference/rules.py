"""A player's named constraints and costs, and their application to a stage problem."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx.errors import ModelError, unknown

Rule: TypeAlias = Callable[[Any], Any]

TITLES = {"server": "server", "rsu": "RSU"}
# What to write instead, when a rule that uses one of these names is not convex.
HINTS = {
    ("server", "price"): (
        "`price` is convex, so it can only be capped. Use `inverse_price`: `v.price >= 5` is "
        "`v.inverse_price <= 1 / 5`, and `v.price * v.demand` is `v.revenue`."
    ),
    (
        "server",
        "revenue",
    ): "`revenue` is concave, so it takes a floor. Cap `inverse_price` instead.",
    ("rsu", "sold"): "`price * sold` is neither convex nor concave. Limit one of its factors.",
    ("rsu", "freq"): (
        "`freq` is concave, so it can only have a floor. Use `freq_squared`: `v.freq <= 0.5` is "
        "`v.freq_squared <= 0.5**2`."
    ),
}
# What may have gone wrong, when a rule that uses one of these names raises an exception.
TIPS = {
    "served": "(`v.served` takes <=, >= and ==. For a plain number, use `len(v.users)`.)",
    "user_freq": "(`v.user_freq` covers the served users only. Match it with `array[v.users]`.)",
}
# These built-in constraints define the game, and the search relies on them.
FIXED = {
    "served users offload": "it says which users a price attracts",
    "other users stay out": "it says which users a price attracts",
    "own use": "a negative amount of compute has no meaning",
    "purchase": "a server that could sell to the RSU would void the certificate",
    "vehicle use": "a negative amount of compute has no meaning",
}


class View:
    """What a rule sees: the player's quantities, in the scenario's units."""

    def __init__(self, player: str, makers: Mapping[str, Callable[[], Any]]) -> None:
        self._player, self._makers = player, makers
        self._used: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name == "rsu_price" and self._player == "server":
            raise ModelError("a server rule that mentions the RSU's price voids the certificate.")
        if name not in self._makers:
            raise ModelError(unknown("quantity", name, self._makers))
        if name not in self._used:
            self._used[name] = self._makers[name]()
        return self._used[name]

    def __dir__(self) -> list[str]:
        return list(self._makers)


@dataclass
class Applied:
    """The added rules as CVXPY objects, with their own variables and the quantities they use."""

    constraints: dict[str, list[cp.Constraint]] = field(default_factory=dict)
    costs: dict[str, cp.Expression] = field(default_factory=dict)
    variables: dict[str, cp.Variable] = field(default_factory=dict)
    uses: dict[str, Any] = field(default_factory=dict)

    def cost(self) -> float:
        """The sum of the costs at the variables' current values."""
        return sum(float(cost.value) for cost in self.costs.values())


class Player:
    """The server's or the RSU's side of a `Model`: named constraints and named costs."""

    def __init__(self, name: str, built_in: Iterable[str], probe: Callable[[], View]) -> None:
        self._name, self._probe = name, probe
        self._all_built_in = tuple(built_in)
        self._built_in = self._all_built_in
        self._constraints: dict[str, Rule] = {}
        self._costs: dict[str, Rule] = {}

    @property
    def constraints(self) -> tuple[str, ...]:
        """The names of the constraints in force, built-in ones first."""
        return (*self._built_in, *self._constraints)

    @property
    def costs(self) -> tuple[str, ...]:
        """The names of the added costs."""
        return tuple(self._costs)

    def add_constraint(self, name: str, rule: Rule) -> None:
        """Add `rule(v)`, one convex CVXPY constraint or a list of them, under a new name."""
        self._check_new(name, rule, self.constraints, "constraint")
        self._adopt(_constraints=self._constraints | {name: rule})

    def add_cost(self, name: str, rule: Rule) -> None:
        """Subtract `rule(v)`, a convex scalar CVXPY expression, from the player's utility."""
        self._check_new(name, rule, self.costs, "cost")
        self._adopt(_costs=self._costs | {name: rule})

    def remove_constraint(self, name: str) -> None:
        """Remove an added or a built-in constraint."""
        if name not in self.constraints:
            raise ModelError(unknown(f"{self._name} constraint", name, self.constraints))
        if name in FIXED and name in self._built_in:
            raise ModelError(f"The constraint {name!r} cannot be removed: {FIXED[name]}.")
        self._built_in = tuple(other for other in self._built_in if other != name)
        self._constraints = {key: rule for key, rule in self._constraints.items() if key != name}

    def remove_cost(self, name: str) -> None:
        """Remove an added cost."""
        if name not in self._costs:
            raise ModelError(unknown(f"{self._name} cost", name, self._costs))
        self._costs = {key: rule for key, rule in self._costs.items() if key != name}

    def __repr__(self) -> str:
        return f"Player({self._name!r}, constraints={self.constraints}, costs={self.costs})"

    def _check_new(self, name: str, rule: Rule, taken: Iterable[str], kind: str) -> None:
        if not (isinstance(name, str) and callable(rule)):
            raise ModelError(f'Give a name and a function: add_{kind}("name", lambda v: ...).')
        if name in taken:
            raise ModelError(f"The {self._name} has a {kind} {name!r} already. Remove it first.")

    def _adopt(self, **changes: dict[str, Rule]) -> None:
        """Try the changed rules out first, so that a bad one leaves the model as it was."""
        trial = copy(self)
        vars(trial).update(changes)
        Rules.of(trial).apply(self._probe())
        vars(self).update(changes)


@dataclass(frozen=True)
class Rules:
    """A snapshot of a player's rules. The default is the paper's game."""

    player: str = ""
    removed: frozenset[str] = frozenset()
    constraints: Mapping[str, Rule] = field(default_factory=dict)
    costs: Mapping[str, Rule] = field(default_factory=dict)

    @classmethod
    def of(cls, player: Player) -> Self:
        """The player's rules as they are now."""
        removed = frozenset(player._all_built_in) - frozenset(player._built_in)
        return cls(player._name, removed, player._constraints, player._costs)

    @property
    def plain(self) -> bool:
        """Whether nothing was added or removed."""
        return not (self.removed or self.constraints or self.costs)

    def keeps(self, *names: str) -> bool:
        """Whether all these built-in constraints are in force."""
        return self.removed.isdisjoint(names)

    def apply(self, view: View) -> Applied:
        """Call every added rule on the view, and check what it returns."""
        applied = Applied()
        for kind, rules in (("constraint", self.constraints), ("cost", self.costs)):
            for name, rule in rules.items():
                label = f"The {TITLES[self.player]}'s {kind} {name!r}"
                seen = View(self.player, {key: _reader(view, key) for key in dir(view)})
                parts = _parts(label, kind, rule, seen)
                if kind == "cost":
                    applied.costs[name] = parts[0]
                else:
                    applied.constraints[name] = parts
                applied.uses |= seen._used
                _collect_variables(label, name, parts, applied)
        return applied


def _reader(view: View, name: str) -> Callable[[], Any]:
    return lambda: getattr(view, name)


def _parts(label: str, kind: str, rule: Rule, view: View) -> list[Any]:
    """The constraints, or the one cost, that a rule returns."""
    try:
        result = rule(view)
        parts = list(result) if isinstance(result, Iterable) and _is_many(result) else [result]
    except ModelError as error:
        raise ModelError(f"{label}: {error}") from None
    except Exception as error:
        tips = [tip for name, tip in TIPS.items() if name in view._used]
        raise ModelError(
            " ".join([f"{label} raised {type(error).__name__}: {error}", *tips])
        ) from error

    if kind == "cost":
        if isinstance(result, int | float) and not isinstance(result, bool):
            parts = [cp.Constant(result)]
        elif not (isinstance(result, cp.Expression) and result.size == 1):
            raise ModelError(f"{label} must return one CVXPY number; for a vector, its cp.sum.")
        parts = [cp.sum(parts[0]) if parts[0].shape else parts[0]]
    elif not all(isinstance(part, cp.Constraint) for part in parts):
        raise ModelError(f"{label} must return a CVXPY constraint (<=, >= or ==), or a list.")
    parts = (
        [part for part in parts if all(side.size for side in part.args)]
        if kind == "constraint"
        else parts
    )
    for part in parts:
        if not all(np.isfinite(_dense(c.value)).all() for c in part.constants()):
            raise ModelError(f"{label} holds a NaN or an infinity. Leave an absent bound out.")
        if not (part.is_convex() if kind == "cost" else part.is_dcp()):
            hints = [hint for (who, name), hint in HINTS.items() if _used(view, who, name)]
            message = f"{label} is not convex by CVXPY's rules (DCP): {describe(part, view._used)}."
            raise ModelError(" ".join([message, *hints]))
    return parts


def _used(view: View, player: str, name: str) -> bool:
    return view._player == player and name in view._used


def _is_many(result: object) -> bool:
    return not isinstance(result, cp.Expression | np.ndarray | str)


def _dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else value


def _collect_variables(label: str, name: str, parts: list[Any], applied: Applied) -> None:
    """Record the variables that a rule brings. An unnamed one takes the rule's name."""
    known = [value for value in applied.uses.values() if isinstance(value, cp.Expression)]
    ids = {v.id for e in (*known, *applied.variables.values()) for v in e.variables()}
    brought = {v.id: v for part in parts for v in part.variables() if v.id not in ids}
    for i, variable in enumerate(brought.values()):
        if variable.attributes["boolean"] or variable.attributes["integer"]:
            raise ModelError(
                f"{label} has an integer variable, which voids the certificate: the stage "
                "problems must be convex. Solve once for each of its values instead."
            )
        key = variable.name()
        if key == f"var{variable.id}":
            key = name if i == 0 else f"{name} {i + 1}"
        if key in applied.variables:
            raise ModelError(
                f"{label} makes a second variable named {key!r}. To share one between rules, "
                "make it once, outside them; otherwise rename it."
            )
        applied.variables[key] = variable


def describe(part: Any, quantities: Mapping[str, Any]) -> str:
    """A constraint or cost as text, with the quantities' names in place of their formulas."""
    text = str(part)
    names = {str(e): name for name, e in quantities.items() if isinstance(e, cp.Expression)}
    for formula in sorted(names, key=len, reverse=True):
        text = text.replace(formula, names[formula])
    return " ".join(text.split())
