"""The one file that reaches past CVXPY's documented interface.

`pyproject.toml` allows only the minor versions of CVXPY on which it is tested.
"""

import copy
import cProfile
import inspect
import operator
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import (
    add_expr,
    binary_operators,
    diag,
    index,
    promote,
    trace,
    unary_operators,
)
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.sum import Sum as SumOfEntries
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise import elementwise
from cvxpy.cvxcore.python.canonInterface import get_problem_matrix
from cvxpy.lin_ops import lin_op, lin_utils
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
from cvxpy.utilities.power_tools import is_power2
from scipy import sparse

from vfec_cvx.basics.values import SMALLEST

# The kinds of node in an expression.
Atom, Affine, Elementwise = cp.atoms.atom.Atom, AffAtom, elementwise.Elementwise
Sum, Negation = add_expr.AddExpression, unary_operators.NegExpression
Product, Quotient = binary_operators.MulExpression, binary_operators.DivExpression
Binary, Promotion, Broadcast = binary_operators.BinaryOperator, promote.Promote, broadcast_to
Slice, Selection = index.index, index.special_index
Inequality, Equality = cp.constraints.Inequality, cp.constraints.Equality
MOVERS = (  # the atoms that only rearrange entries
    *(Slice, Selection, Promotion, Broadcast, Hstack, Vstack, Concatenate, Wrap),
    *(transpose, cp.reshape, cp.upper_tri, diag.diag_vec, diag.diag_mat),
)
Total, Trace = SumOfEntries, trace.Trace
KNOWN_SOLVERS = cp.settings.SOLVERS
FEW_PARAMETERS = 120  # counted by their entries
_PLAIN = Sum | Negation | Product | Quotient | Promotion | Slice | Selection | Total | Hstack


def nodes(part: Any, stop: Callable[[Any], bool] = lambda node: False) -> Iterator[Any]:
    """An expression or a constraint and everything in it, but not the insides of a `stop`."""
    yield part
    for arg in () if stop(part) else part.args:
        yield from nodes(arg, stop)


def substituted(part: Any, new: Iterable[tuple[Any, Any]]) -> Any:
    """The same with the first of each pair replaced by the second. What has none is not copied."""
    replacements = {id(old): replacement for old, replacement in new}

    def rebuilt(node: Any) -> Any:
        if id(node) in replacements:
            return replacements[id(node)]
        args = list(map(rebuilt, node.args))
        return node if all(map(operator.is_, args, node.args)) else node.copy(args)

    return rebuilt(part)


def evaluated(part: Any, values: Mapping[Any, Any]) -> Any:
    """An expression's value when some leaves have these values. No leaf is changed."""
    if not part.args:
        given = values.get(part)
        return part.value if given is None else given
    args = [evaluated(arg, values) for arg in part.args]
    if isinstance(part, cp.perspective):  # s f(x / s). CVXPY's own sets its variables' values
        s = max(np.asarray(args[0]).item(), SMALLEST)
        scaled = {x: value / s for x, value in zip(part.args[1:], args[1:], strict=True)}
        return s * evaluated(part.f, {**values, **scaled})
    return part.numeric(args)


def set_value(leaf: Any, value: Any) -> None:
    """Without CVXPY's checks, which cost more than a small solve."""
    leaf.save_value(value)


def gradient(part: Any, variable: cp.Variable, at: Any) -> sparse.coo_array | None:
    """Entry [i, j] is the slope of entry j in entry i; None on the edge of the domain."""
    twin = cp.Variable(variable.shape)
    twin.save_value(at)
    if (found := substituted(part, [(variable, twin)]).grad[twin]) is None:
        return None
    return sparse.coo_array(found if sparse.issparse(found) else np.atleast_2d(found))


def eased(row: cp.Constraint, by: Any) -> list[cp.Constraint]:
    """A comparison that may be missed by so much. Any other constraint stays as it is."""
    if isinstance(row, Equality):
        return [-row.expr <= by, row.expr <= by]
    return [row.expr <= by if isinstance(row, Inequality) else row]


def settings(node: Any) -> list[Any]:
    """What an atom or a cone has besides its arguments, such as a norm's p."""
    data = node.get_data() or []
    return data[:-1] if isinstance(node, cp.Constraint) else data  # which ends in its number


def written_settings(node: Any) -> dict[str, Any]:
    """Those that differ from their defaults, by the names that the atom takes them under."""
    data, found = settings(node), {}
    parameters = list(inspect.signature(type(node).__init__).parameters.values())
    named = [x for x in parameters if x.kind is not x.VAR_POSITIONAL][1:]
    named = named[len(node.args) :] if len(named) + 1 == len(parameters) else named
    for parameter, value in zip(named, data, strict=False):
        is_default = np.isscalar(value) and value == parameter.default
        if not (value is None or is_default or parameter.name == "max_denom"):
            found[parameter.name] = value
    return found


def key_of(node: Any) -> Any:
    """An index as it was written."""
    return getattr(node, "_orig_key", node.key)


def own_domain(atom: Any) -> list[cp.Constraint]:
    """The constraints that CVXPY enforces for this atom alone.

    A `Table` takes an even power of an affine argument on both sides of 0.
    """
    if isinstance(atom, cp.Power) and atom.p_used is not None and atom.p_used >= 0:
        is_even = is_power2(atom.p_used) or (atom.p_used % 2 == 0 and atom.args[0].is_affine())
        return [] if is_even or atom.p_used in (0, 1) else [atom.args[0] >= 0]
    return atom._domain()


def needs_reduction(atom: Any) -> bool:
    """Whether even an affine atom must be rewritten before it has coefficients."""
    return not isinstance(atom, Affine) or isinstance(atom, cp.cumsum)


def reduced(part: Any, args: Sequence[Any] | None) -> tuple[cp.Expression, list[cp.Constraint]]:
    """One step of CVXPY's own reduction to cones, with new arguments; without any, all steps."""
    if args is None:
        return Dcp2Cone().canonicalize_tree(part, False)
    return Dcp2Cone().canonicalize_expr(part, args, False)


def coefficient_tensor(
    forms: Sequence[Any], width: int, first_column: Mapping[int, int], parameters: Sequence[Any]
) -> Any:
    """The affine forms' coefficients, column after column, by the entries of the parameters.

    The number 1 comes last among both the columns and the parameters.
    """
    sizes = {parameter.id: parameter.size for parameter in parameters} | {lin_op.CONSTANT_ID: 1}
    starts = dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False))
    trees, height = [form.canonical_form[0] for form in forms], sum(form.size for form in forms)
    # The C++ backend is the faster one for few parameters, but misreads one in some other atoms.
    parts = (x for form in forms for x in nodes(form))
    is_plain = all(isinstance(x, _PLAIN) and x.ndim <= 1 if x.args else x.ndim <= 2 for x in parts)
    backend = "CPP" if is_plain and sum(sizes.values()) <= FEW_PARAMETERS else "COO"
    return get_problem_matrix(trees, width, first_column, sizes, starts, height, backend).tocoo()


def cones_of(solver: str) -> list[str]:
    """The names of the cones that a solver takes."""
    kinds = getattr(SOLVER_MAP_CONIC.get(solver), "SUPPORTED_CONSTRAINTS", ())
    return [kind.__name__.removeprefix("Svec") for kind in kinds]


def number_after(parts: Iterable[Any]) -> bool:
    """Keep new objects from taking the numbers of these, which another process may have made.

    CVXPY tells objects apart by number alone. Return whether any could have been taken.
    """
    highest = max((getattr(node, "id", 0) for part in parts for node in nodes(part)), default=0)
    return next_number() < next_number(least=highest + 1)


def next_number(least: int = 0) -> int:
    """The number that CVXPY gives to its next object, raised to `least`."""
    lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, least)
    return lin_utils.ID_COUNTER.count


def shares_numbers(parts: Iterable[Any]) -> bool:
    """Whether two different variables or parameters in these have one number."""
    leaves = {
        id(x): x.id for p in parts for x in nodes(p) if isinstance(x, cp.Variable | cp.Parameter)
    }
    return len(set(leaves.values())) < len(leaves)


@contextmanager
def watching_data(check: Callable[[Any], None]) -> Iterator[None]:
    """Show `check` the data that this thread gives to CVXPY, before masks and labels are lost.

    A formula keeps no trace of them, and a function may make its data itself. So they can only be
    seen as they enter a `cp.Constant`. Python's hook for profilers sees that, and changes nothing.
    """
    entry, before = cp.Constant.__init__.__code__, sys.getprofile()

    def watch(frame: FrameType, event: str, _: Any) -> None:
        if frame.f_code is entry and event == "call":
            check(frame.f_locals["value"])

    sys.setprofile(watch)
    try:
        yield
    finally:
        if isinstance(before, cProfile.Profile):
            before.enable()
        else:
            sys.setprofile(before)


class Weighted(cp.multiply):  # type: ignore[misc]
    """A vector of parameters times a vector, entry by entry.

    As a diagonal matrix, the `BACKEND` compiles it in linear time. `multiply` takes the square.
    """

    BACKEND = "COO"

    def graph_implementation(self, args: Any, shape: Any, data: Any = None) -> Any:
        return lin_utils.mul_expr(lin_utils.diag_vec(args[0]), args[1], shape), []


class Problem(cp.Problem):  # type: ignore[misc]
    """A problem that keeps the cone program and the raw answer of its last solve.

    `around(data, options, solve)` makes the solver's call, as `solve(options)`.
    """

    cone_data: Any = None
    raw_answer: Any = None
    around: Callable[..., Any]

    def get_problem_data(self, *args: Any, **kwargs: Any) -> Any:
        self.cone_data, chain, inverse_data = super().get_problem_data(*args, **kwargs)

        def call(problem: Problem, data: Any, warm: bool, verbose: bool, options: Any) -> Any:
            solve = partial(chain.solve_via_data, problem, data, warm, verbose)
            return self.around(data, options, solve)

        wrapped = copy.copy(chain)
        wrapped.solve_via_data = call
        return self.cone_data, wrapped, inverse_data

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        """Without CVXPY's warnings about accuracy: the residuals say more."""
        self.raw_answer, inverted = solution, chain.invert(solution, inverse_data)
        if inverted.status in cp.settings.ERROR:
            raise cp.SolverError(f"status {inverted.status}")
        self.unpack(inverted)
