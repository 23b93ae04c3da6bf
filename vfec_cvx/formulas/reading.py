"""Calling one rule, and checking that what it returns means what its author meant."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.convex.internals import (
    Atom,
    Broadcast,
    Elementwise,
    Equality,
    Inequality,
    nodes,
    own_domain,
    substituted,
)
from vfec_cvx.convex.solver import CONES
from vfec_cvx.convex.table import Table
from vfec_cvx.errors import ModelError, ScenarioError, unknown
from vfec_cvx.formulas import advice
from vfec_cvx.formulas.data import watching_labels
from vfec_cvx.formulas.monotone import linear_bound
from vfec_cvx.formulas.notation import Text
from vfec_cvx.formulas.role import Role
from vfec_cvx.formulas.stated import Stated

Function: TypeAlias = Callable[[Any], Any]
SIGNS = {cp.NonNeg: operator.ge, cp.NonPos: operator.le, cp.Zero: operator.eq}
INTEGER = "which voids the certificate. Solve once for each of its values instead."


class View:
    """What a rule sees: the player's quantities, in the problem's own units.

    A quantity that is a function is made on first use.
    """

    __slots__ = ("_quantities", "_role", "_used")

    def __init__(self, role: Role, quantities: Mapping[str, Any]) -> None:
        self._role, self._quantities = role, quantities
        self._used: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._role.refused:
            raise ModelError(self._role.refused[name])
        if name not in self._quantities:
            raise ModelError(unknown("quantity", name, self._quantities))
        if name not in self._used:
            quantity = self._quantities[name]
            self._used[name] = quantity() if callable(quantity) else quantity
        return self._used[name]

    __getitem__ = __getattr__

    def __dir__(self) -> list[str]:
        return list(self._quantities)

    def _relevant(self, tips: Mapping[str, str]) -> list[str]:
        return [tip for name, tip in tips.items() if name in self._used]


class Domain(NamedTuple):
    """A constraint that CVXPY imposes for an atom in the formula with this label.

    A root or a logarithm needs it. A whole power such as x³ has a value without it.
    """

    label: str
    row: cp.Constraint
    is_needed: bool

    @property
    def refusal(self) -> ModelError:
        """For one that is not needed, and would change the answer."""
        return ModelError(
            f"{self.label} has a power that CVXPY takes only where {Text()(self.row)}, and that "
            "would act as a constraint. Put the power's argument in cp.pos or cp.abs. If the "
            "constraint is meant, add it as well."
        )


def domains_of(label: str, part: Any) -> Iterator[Domain]:
    """Those of a formula, without the ones inside the game's own quantities."""
    for atom in nodes(part, stop=_is_quantity):
        if isinstance(atom, Atom) and not _is_quantity(atom) and _moves(atom):
            exponent = atom.p.value if isinstance(atom, cp.Power) else None
            is_whole_power = exponent is not None and exponent > 0 and exponent % 1 == 0
            yield from (Domain(label, row, not is_whole_power) for row in own_domain(atom))


class Reading(NamedTuple):
    """One rule as CVXPY objects: its constraints, or its one cost.

    `convex` has the same `parts`, with bounds on a power made linear.
    """

    label: str
    parts: list[Any]
    convex: list[Any]
    uses: dict[str, Any]
    warnings: list[str]

    @property
    def domains(self) -> list[Domain]:
        """The constraints that come with the atoms of the rule's author."""
        return [x for part in self.convex for x in domains_of(self.label, part)]

    def substituted(self, pairs: Sequence[tuple[Any, Any]]) -> "Reading":
        """For solving with other leaves: the second of each pair in place of the first."""
        return self._replace(convex=[substituted(part, pairs) for part in self.convex])

    def cone_kinds(self) -> list[type]:
        """The cones that it needs. A rule that cannot be compiled is refused here."""
        rows = [x <= 0 if isinstance(x, cp.Expression) else x for x in self.convex]
        try:
            kinds = Table(cp.Problem(cp.Maximize(0), rows)).cone_kinds
        except Exception as error:  # CVXPY has many kinds for what it cannot do
            cause = " ".join(str(error).split()).rstrip(".") or "one of its atoms has no real form"
            raise ModelError(
                f"{self.label} cannot be made a cone program: {cause}. Write it with other atoms, "
                "or with plain numbers in place of a cp.Parameter."
            ) from None
        if others := [kind.__name__ for kind in kinds if kind not in CONES]:
            raise ModelError(f"{self.label} uses cp.{others[0]}. Write it with atoms instead.")
        return kinds

    @property
    def has_unset_parameter(self) -> bool:
        """Whether a `cp.Parameter` of the user's own has no value."""
        quantities = [x for x in self.uses.values() if isinstance(x, cp.Expression)]
        ours = {p.id for quantity in quantities for p in quantity.parameters()}
        return any(p.value is None and p.id not in ours for x in self.parts for p in x.parameters())


def called(label: str, function: Function, view: Any, check: Function = lambda x: x) -> Any:
    """What a function of the user's returns. `label` names it in messages."""
    written = function.function if isinstance(function, Stated) else function

    def tips(error: Exception | None, result: Any) -> list[str]:
        own = view._relevant(view._role.on_failure) if isinstance(view, View) else []
        return advice.on_failure(written, error, result) + own

    try:
        with watching_labels():
            result = check(function(view))
    except ScenarioError as error:
        raise ModelError(f"{label}: {error}") from None
    except _WrongKind as error:
        wanted, returned = error.args
        message = " ".join([f"{label} must return {wanted}.", *tips(None, returned)])
        raise ModelError(message) from None
    except Exception as error:
        cause = " ".join(str(error).split()).split(". ")[0].rstrip(".")
        message = " ".join([f"{label} raised {type(error).__name__}: {cause}.", *tips(error, None)])
        raise ModelError(message) from error
    if isinstance(function, Stated):
        function.remember(label, result, partial(called, label, function, view, check))
    return result


def read(label: str, is_cost: bool, function: Function, view: View) -> Reading:
    """Call the rule, and check what it returns."""
    with caught_warnings() as caught:
        parts = called(label, function, view, _cost if is_cost else rows_of)
    warnings = [_warning(label, warning) for warning in caught]
    positive = {
        variable.id
        for quantity in view._used.values()
        if isinstance(quantity, cp.Expression)
        for variable in quantity.variables()
        if variable.name() not in view._role.signed
    }
    convex = [_checked(label, part, view, positive) for part in parts]
    return Reading(label, parts, convex, view._used, list(dict.fromkeys(warnings))[:1])


def _moves(atom: Any) -> bool:
    """In a recheck the quantities are parameters, which have no value."""
    return bool(atom.variables()) or any(x.value is None for x in atom.parameters())


def _is_quantity(node: Any) -> bool:
    return isinstance(node, cp.Expression) and bool(node.label)


class _WrongKind(Exception):
    """Its arguments are what was wanted, and what was returned."""


def _cost(result: Any) -> list[cp.Expression]:
    if isinstance(result, int | float | np.number) and not isinstance(result, bool):
        return [cp.Constant(result)]
    if not (isinstance(result, cp.Expression) and result.size == 1):
        raise _WrongKind("one CVXPY number; for a vector, its cp.sum", result)
    return [cp.sum(result) if result.shape else result]


def rows_of(result: Any) -> list[cp.Constraint]:
    """What a constraint's function returned, as a flat list."""
    return list(_constraints(result))


def _constraints(result: Any) -> Iterator[cp.Constraint]:
    if isinstance(result, bool | np.bool_) or (type(result) is np.ndarray and result.dtype == bool):
        yield cp.Constant(0.0 if np.all(result) else 1.0) <= 0
    elif type(result) in SIGNS:
        yield SIGNS[type(result)](result.args[0], 0)
    elif isinstance(result, cp.FiniteSet):
        raise ModelError(f"cp.FiniteSet is an integer rule, {INTEGER}")
    elif isinstance(result, cp.Constraint):
        if all(side.size for side in result.args):
            yield result
    elif (
        isinstance(result, Iterable)
        and not isinstance(result, Mapping | str)
        and not hasattr(result, "shape")
    ):
        for item in result:
            yield from _constraints(item)
    else:
        raise _WrongKind("a CVXPY constraint (<=, >= or ==), True or False, or a list", result)


def _warning(label: str, warning: str) -> str:
    if "nested list" in warning:
        raise ModelError(
            f"{label} has a list of lists, which CVXPY reads as columns, not as rows. "
            "Put it in np.array(...)."
        )
    if "matrix multiplication" in warning:
        raise ModelError(
            f"{label}: `*` between two vectors is their inner product in CVXPY. Write `a @ x` if "
            "that is meant, and `cp.multiply(a, x)` for the product entry by entry."
        )
    return f"{label}: {' '.join(warning.split())}"


def require_plain(label: str, part: Any) -> None:
    """Refuse what no formula may have, whatever its curvature."""
    for node in nodes(part):
        _refuse_broadcast(label, node)
    for leaf in (*part.variables(), *part.parameters()):
        _refuse_attributes(label, leaf)
    _refuse_infinite(label, part)


def _checked(label: str, part: Any, view: View, positive: set[int]) -> Any:
    """The part in its convex form."""
    require_plain(label, part)
    for node in nodes(part):
        if isinstance(node, cp.perspective) and any(x.id in positive for x in node.variables()):
            raise ModelError(
                f"{label} has a quantity in cp.perspective, which takes only variables of your "
                "own. Make one, and tie it to the quantity with a constraint."
            )
    is_convex = part.is_convex() if isinstance(part, cp.Expression) else part.is_dcp()
    if (
        not (is_convex and part.parameters())
        and (bound := linear_bound(part, positive)) is not None
    ):
        return bound
    if not is_convex:
        message = f"{label} is not convex by CVXPY's rules (DCP): {Text()(part)}."
        own = view._relevant(view._role.on_curvature)
        raise ModelError(" ".join([message, *advice.on_curvature(part), *own]))
    return part


def _refuse_attributes(label: str, leaf: cp.Variable | cp.Parameter) -> None:
    kinds, is_variable = leaf.attributes, isinstance(leaf, cp.Variable)
    if is_variable and (kinds["boolean"] or kinds["integer"]):
        raise ModelError(f"{label} has an integer variable, {INTEGER}")
    if leaf.is_complex() or kinds["diag"] or kinds["sparsity"]:
        kind = "variable" if is_variable else "parameter"
        raise ModelError(f"{label} has a complex, diagonal or sparse {kind}. Use a plain real one.")
    if is_variable and leaf.ndim > 2 and any(kinds[x] for x in ("symmetric", "PSD", "NSD")):
        raise ModelError(f"{label} has a stack of symmetric matrices. Make a variable for each.")


def _refuse_broadcast(label: str, node: Any) -> None:
    """A flat vector against a column makes a square table, which is hardly ever meant."""
    if isinstance(node, Inequality | Equality | Elementwise) or any(
        isinstance(arg, Broadcast) for arg in node.args
    ):
        shapes = [(a.args[0] if isinstance(a, Broadcast) else a).shape for a in node.args]
        flat = [shape for shape in shapes if len(shape) == 1 and shape[0] > 1]
        columns = [shape for shape in shapes if len(shape) > 1 and shape[-1] == 1 < shape[-2]]
        if flat and columns:
            raise ModelError(
                f"{label} combines the shapes {flat[0]} and {columns[0]}, which broadcast to "
                f"{node.shape}: every entry against every other. Flatten the column with "
                "`.ravel()`. If all pairs are meant, write the flat one as `x[None, :]`."
            )


def _refuse_infinite(label: str, part: Any) -> None:
    """Infinity may stand only as a bound: a whole side of an inequality."""
    sides = part.args if isinstance(part, Inequality) else [part]
    for side in sides:
        is_bound = side is not part and not side.variables()
        for constant in side.constants():
            values = constant.value.data if hasattr(constant.value, "toarray") else constant.value
            if np.iscomplexobj(values) or np.isnan(values).any():
                raise ModelError(f"{label} holds a NaN or a complex number. Check its data.")
            if np.isinf(values).any() and not is_bound:
                raise ModelError(
                    f"{label} holds an infinity in a formula. It may stand only as a bound, as in "
                    "`v.own <= np.inf`."
                )
