"""A game as it was written: its players, and the checks on their formulas."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.values import ANY_SIGN, Array, is_list, number, numbers, whole
from vfec_cvx.convex.internals import (
    Equality,
    Inequality,
    Negation,
    Product,
    Promotion,
    Quotient,
    Sum,
    nodes,
)
from vfec_cvx.errors import ModelError, unknown
from vfec_cvx.formulas.notation import Text
from vfec_cvx.formulas.reading import called, require_plain, rows_of
from vfec_cvx.games.algebra import require_supported

MOST_STAGES = 3
MOST_FOLLOWING, MOST_LEADING = 5000, 100  # the numbers that the last stage chooses, and each other
Constraints = dict[str, list[cp.Constraint]]
Values = dict[cp.Variable, Array]


class Group(NamedTuple):
    """One player; or `count` of them, each with one row of the variables and the formulas."""

    name: str
    stage: int
    count: int | None  # type: ignore[assignment]
    variables: tuple[cp.Variable, ...]
    bounds: list[cp.Constraint]
    utility: cp.Expression
    constraints: Constraints

    def formulas(self) -> Iterator[tuple[str, Any]]:
        """Each with its name in a message."""
        yield f"The utility of {self.name!r}", self.utility
        yield from ((f"A bound of {self.name!r}", row) for row in self.bounds)
        for name, rows in self.constraints.items():
            yield from ((f"The constraint {name!r} of {self.name!r}", row) for row in rows)


class Statement(NamedTuple):
    """The players in the order of adding, and the constraints that the last stage shares."""

    groups: tuple[Group, ...]
    shared: Constraints

    @property
    def variables(self) -> dict[str, cp.Variable]:
        """By name."""
        return {x.name(): x for group in self.groups for x in group.variables}

    @property
    def parameters(self) -> dict[str, cp.Parameter]:
        """By name."""
        return {x.name(): x for _, part in self.formulas() for x in part.parameters()}

    @property
    def stages(self) -> list[int]:
        """Those that have a player."""
        return sorted({group.stage for group in self.groups})

    def chosen_in(self, *stages: int) -> list[str]:
        """The names of these stages' variables."""
        return [x.name() for group in self.groups if group.stage in stages for x in group.variables]

    def formulas(self) -> Iterator[tuple[str, Any]]:
        """Each with its name in a message."""
        for group in self.groups:
            yield from group.formulas()
        for name, rows in self.shared.items():
            yield from ((f"The shared constraint {name!r}", row) for row in rows)

    def with_group(self, new: Group) -> "Statement":
        """With more players, who must fit the others."""
        for group in self.groups:
            if group.name == new.name:
                raise ModelError(f"There is a player {new.name!r} already. Take another name.")
            for x in set(group.variables) & set(new.variables):
                raise ModelError(
                    f"{group.name!r} and {new.name!r} both choose {x.name()!r}. Give each a "
                    "variable of its own."
                )
        longer = self._replace(groups=(*self.groups, new))
        longer._require_well_formed(new.formulas())
        return longer

    def with_shared(self, name: Any, given: Any) -> "Statement":
        """With one more shared constraint."""
        if not isinstance(name, str):
            raise ModelError('Give a name and a constraint: add_shared("cap", cp.sum(x) <= 10).')
        if name in self.shared:
            raise ModelError(f"There is a shared constraint {name!r} already. Take another name.")
        label = f"The shared constraint {name!r}"
        longer = self._replace(shared=self.shared | {name: _rows(label, given)})
        longer._require_well_formed((label, row) for row in longer.shared[name])
        return longer

    def with_values(self, changes: Mapping[str, Any]) -> "Statement":
        """With parameters of its own, of which these have new values. "cost[0]" is one entry."""
        variables = (x for _, part in self.formulas() for x in part.variables())
        twin = deepcopy(self, {id(x): x for x in (*self.variables.values(), *variables)})
        parameters = twin.parameters
        for field, given in sorted(changes.items(), key=lambda item: "[" in str(item[0])):
            name, _, place = str(field).removesuffix("]").partition("[")
            if name not in parameters:
                raise ModelError(unknown("parameter", name, parameters or ["(none)"]))
            parameter = parameters[name]
            value = _with_entry(parameter, place, given) if place else shaped(parameter, given)
            try:
                parameter.value = value
            except ValueError as error:
                raise ModelError(f"{field} cannot be {reprlib.repr(given)}. {error}") from None
        return twin

    def require_complete(self) -> None:
        """Before a solve, each variable needs a player and each parameter a value."""
        if not self.groups:
            raise ModelError("The game has no players. Add them with add_player or add_players.")
        chosen = set(self.variables.values())
        for label, part in self.formulas():
            for x in set(part.variables()) - chosen:
                raise ModelError(
                    f"{label} has the variable {x.name()!r}, which nobody chooses. Put it in a "
                    "player's `chooses`, or make it a cp.Parameter."
                )
            for x in part.parameters():
                if x.value is None or not np.isfinite(x.value).all():
                    fault = "no value" if x.value is None else "a NaN or an infinity"
                    raise ModelError(
                        f"{label} has the parameter {x.name()!r}, which has {fault}. Set its "
                        "`value` to finite numbers."
                    )
        last = {self.variables[name] for name in self.chosen_in(self.stages[-1])}
        for name, rows in self.shared.items():
            if last.isdisjoint(x for row in rows for x in row.variables()):
                raise ModelError(
                    f"The shared constraint {name!r} has no variable of the last stage, which is "
                    "the one that it binds. Put it in an earlier player's `constraints`."
                )
        for stage in self.stages:
            size = sum(self.variables[name].size for name in self.chosen_in(stage))
            limit = MOST_FOLLOWING if stage == self.stages[-1] else MOST_LEADING
            if size > limit:
                raise ModelError(
                    f"Stage {stage} chooses {size:,} numbers, past the limit of {limit:,}. Take "
                    "fewer players, or let one variable stand for several."
                )

    def _require_well_formed(self, formulas: Iterable[tuple[str, Any]]) -> None:
        for label, part in formulas:
            require_plain(label, part)
            for node in nodes(part, stop=lambda node: not node.variables()):
                require_supported(label, node)
        leaves = {x for _, part in self.formulas() for x in (*part.variables(), *part.parameters())}
        named: dict[str, Any] = {}
        for leaf in leaves.union(*(group.variables for group in self.groups)):
            if named.setdefault(leaf.name(), leaf) is not leaf:
                raise ModelError(
                    f"Two variables or parameters are named {leaf.name()!r}. Rename one; or in a "
                    "notebook, run all the cells again from the first."
                )


def group(name: Any, stage: Any, chooses: Any, utility: Any, rules: Any, many: bool) -> Group:
    """From the arguments of `add_player`; or of `add_players`, if there are `many`."""
    if not (isinstance(name, str) and name):
        raise ModelError(f"A player's name must be text, not {reprlib.repr(name)}.")
    if (stage := whole(f"The stage of {name!r}", stage, 1)) > MOST_STAGES:
        raise ModelError(
            f"{name!r} moves in stage {stage}, but a game has at most {MOST_STAGES} stages. Put "
            "the last stage's reply into the earlier utilities as a formula."
        )
    variables = _variables(name, chooses)
    count = _count(name, variables) if many else None
    if not isinstance(rules, Mapping):
        listed = rules if isinstance(rules, list | tuple) else [] if rules is None else [rules]
        rules = {getattr(x, "label", None) or f"constraint {i}": x for i, x in enumerate(listed)}
    constraints = {
        str(key): _rows(f"The constraint {key!r} of {name!r}", x) for key, x in rules.items()
    }
    for key, rows in constraints.items() if many else ():
        for row in (row for row in rows if row.shape[:1] != (count,)):
            raise ModelError(
                f"The constraint {key!r} of {name!r} has the shape {row.shape}, but needs a row "
                f"for each of {count} players. For one that binds them all, use add_shared."
            )
    bounds, utility = [row for x in variables for row in x.domain], _utility(name, utility, count)
    for term in _scaled_terms(utility) if count and count > 1 else ():
        if type(term) is Product and not term.shape and set(term.variables()) & set(variables):
            raise ModelError(
                f"The utility of {name!r} gives each player all of {Text()(term)}, an inner "
                "product, which is how CVXPY reads `*` between two vectors. For each one's own "
                "part write `cp.multiply(a, x)`; or if the total is meant, the `cp.sum` of that."
            )
    return Group(name, stage, count, variables, bounds, utility, constraints)


def shaped(leaf: cp.Variable | cp.Parameter, given: Any) -> Array:
    """A user's value in the leaf's shape. One number stands for all entries."""
    given = given.item() if isinstance(given, np.ndarray) and not given.ndim else given
    if is_list(given) and leaf.ndim != 1:
        table = np.array(given, object)
        if table.shape != leaf.shape and not table.size == leaf.size == 1:
            raise ModelError(f"{leaf.name()} has the shape {leaf.shape}, not {table.shape}.")
        given = table.ravel().tolist()
    return np.reshape(numbers(leaf.name(), given, leaf.size, ANY_SIGN), leaf.shape)


def _with_entry(parameter: cp.Parameter, place: str, given: Any) -> Array:
    name, value = parameter.name(), np.array(parameter.value, float)
    if value.ndim != 1 or not place.isdecimal():
        raise ModelError(f"{name}[{place}] is no entry of a vector that has a value.")
    value[whole(f"The entry of {name}", int(place), 0, value.size - 1)] = number(
        f"{name}[{place}]", given, ANY_SIGN
    )
    return value


def _variables(name: str, chooses: Any) -> tuple[cp.Variable, ...]:
    variables = tuple(chooses) if isinstance(chooses, list | tuple) else (chooses,)
    if not (variables and all(isinstance(x, cp.Variable) and x.size for x in variables)):
        shown = Text()(chooses) if isinstance(chooses, cp.Expression) else reprlib.repr(chooses)
        raise ModelError(
            f"{name!r} must choose a whole cp.Variable or a list of them, not {shown}. For one "
            "entry to each player, use add_players."
        )
    for x in variables:
        require_plain(f"The choice of {name!r}", x)
        if any(x.attributes[kind] for kind in ("symmetric", "PSD", "NSD")):
            raise ModelError(f"{name!r} chooses a symmetric matrix. Use a plain variable.")
    return tuple(dict.fromkeys(variables))


def _count(name: str, variables: Sequence[cp.Variable]) -> int:
    if len(counts := {x.shape[:1] for x in variables}) > 1 or () in counts:
        shapes = ", ".join(f"{x.name()} {x.shape}" for x in variables)
        raise ModelError(
            f"Each variable of {name!r} needs one row for each player, but the shapes are: "
            f"{shapes}. For a single player, use add_player."
        )
    return int(variables[0].shape[0])


def _utility(name: str, given: Any, count: int | None) -> cp.Expression:
    if isinstance(given, list | tuple) and any(isinstance(x, cp.Expression) for x in given):
        given = cp.hstack(given)
    elif isinstance(given, int | float):
        given = cp.Constant(np.full(count or (), float(given)))
    if not isinstance(given, cp.Expression):
        raise ModelError(
            f"The utility of {name!r} must be a CVXPY expression, not a {type(given).__name__}. "
            "Give the formula itself. Players maximise, so give a cost with a minus."
        )
    if given.size != (count or 1) or (count and given.ndim > 1):
        need = "one number: take its cp.sum, or use add_players"
        if count:
            need = (
                f"a vector with one entry for each of {count} players. In CVXPY `*` between two "
                "vectors is their inner product: write `cp.multiply(a, x)`"
            )
        raise ModelError(
            f"The utility of {name!r} has the shape {given.shape}, but must be {need}."
        )
    return given


def _scaled_terms(part: cp.Expression) -> Iterator[cp.Expression]:
    """The terms of a sum, and the factors of those that are one number for all players."""
    is_factor = isinstance(part, cp.multiply | Quotient) and not part.shape
    if is_factor or isinstance(part, Sum | Negation | Promotion):
        for arg in part.args[:1] if isinstance(part, Quotient) else part.args:
            yield from _scaled_terms(arg)
    else:
        yield part


def _rows(label: str, given: Any) -> list[cp.Constraint]:
    rows = called(label, lambda _: given, None, rows_of)
    for row in (row for row in rows if not isinstance(row, Inequality | Equality)):
        raise ModelError(f"{label} is a {type(row).__name__}. Write it with <=, >= or ==.")
    return rows
