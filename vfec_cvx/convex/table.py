"""A convex problem as a table of coefficients: the form in which it is rescaled and polished.

Each row is a sum of terms, and each term is a coefficient times a column. A column is an entry of
a variable, the number 1, or a *curve*: a power or a logarithm of other columns. CVXPY itself
reduces every further atom to these.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.convex import internals
from vfec_cvx.convex.curves import ENTROPY, Curves
from vfec_cvx.convex.internals import Affine, Binary, Equality, Inequality, Quotient

Values: TypeAlias = Mapping[Any, Any]  # for a CVXPY leaf, its value in each instance
ONE = 0  # the column that holds the number 1
OBJECTIVE = 0  # its row
NOWHERE = np.zeros(0, np.intp)


class LongParameter(cp.Parameter):  # type: ignore[misc]
    """A vector whose value in each instance is `Summed`. No formula may be made of it."""


class Summed(NamedTuple):
    """For each instance, the sum of a sparse matrix's columns up to a place.

    A table sums their coefficients once, so that an instance costs the same at any length.
    """

    steps: Any
    places: Index


class Table:
    """Maximise row 0, while each other row is at least 0, or exactly 0 if it `is_equality`.

    Term i stands in `row[i]` and `column[i]`. Its coefficient may depend on parameters, so one
    table serves any number of instances. Arrays over instances have one row for each.
    """

    def __init__(self, problem: cp.Problem, watched: Sequence[cp.Expression] = ()) -> None:
        """`rows` has the rows of each comparison, and those that define each `watched` atom."""
        self.width = 1
        self.cones: list[tuple[cp.Constraint, list[Index]]] = []  # those that are no curves
        self._columns: dict[int, Index] = {}
        self._forms: list[tuple[cp.Expression, bool]] = [(cp.Constant(0.0), False)]
        self._curves = [np.zeros((4, 0))]
        self._formulas: dict[cp.Parameter, cp.Expression] = {}
        self._sums: dict[cp.Parameter, tuple[Index, Array]] = {}
        self._seen: dict[int, tuple[Any, cp.Expression]] = {}

        placed = {atom.id: self._define(atom) for atom in watched}
        sign = 1 if isinstance(problem.objective, cp.Maximize) else -1
        self._forms[OBJECTIVE] = sign * self._linear(problem.objective.expr), False
        placed |= {row.id: (i, i + 1) for row in problem.constraints if (i := self._add(row))}
        sizes = [form.size for form, _ in self._forms]
        starts = np.cumsum([0, *sizes])
        self.height = int(starts[-1])
        self.rows = {key: np.arange(starts[i], starts[j]) for key, (i, j) in placed.items()}
        self.is_equality: Mask = np.repeat([equality for _, equality in self._forms], sizes)
        *columns, exponent = np.concatenate(self._curves, axis=1)
        self.curves = Curves._make([*np.array(columns, np.intp), exponent])
        self._extract()

    @property
    def cone_kinds(self) -> list[type]:
        """The cones that a solver needs for it, besides second-order ones."""
        exponential = [cp.ExpCone] if ENTROPY in self.curves.exponent else []
        return exponential + [type(cone) for cone, _ in self.cones]

    @cached_property
    def blocks(self) -> list[Index]:
        """The constraints that have a variable: the equalities, and then the inequalities."""
        has_variable = np.bincount(self.row) > 1
        has_variable[OBJECTIVE] = False
        kinds = has_variable & self.is_equality, has_variable & ~self.is_equality
        return [np.flatnonzero(kind) for kind in kinds if kind.any()]

    @cached_property
    def objective_terms(self) -> Index:
        """The objective's terms, but for its constant."""
        return np.flatnonzero((self.row == OBJECTIVE) & (self.column != ONE))

    @cached_property
    def shape(self) -> Hashable:
        """Equal for tables that differ only in their coefficients."""
        arrays = self.row, self.column, self.is_equality, *self.curves
        return self.width, *(x.tobytes() for x in arrays), *(cone.id for cone, _ in self.cones)

    def columns(self, variable: cp.Variable) -> Index:
        """Where the variable's entries stand, in its shape. Nowhere, if no row has it."""
        return self._columns.get(variable.id, NOWHERE)

    def coefficients(self, values: Values, instances: int) -> Array:
        """The terms' coefficients. A parameter without `values` has its own value throughout."""
        short = [x for x in self._parameters if x not in self._long]
        parts = [self._value(parameter, values, instances) for parameter in short]
        found = (self._tensor @ np.hstack([*parts, np.ones((instances, 1))]).T).T
        for parameter, tensor in self._long.items():
            steps, places = values[parameter]
            if parameter not in self._sums:
                terms = np.flatnonzero(np.diff(tensor.indptr))
                self._sums[parameter] = terms, _running_sums(tensor[terms], steps)
            terms, sums = self._sums[parameter]
            found[:, terms] += sums[places]
        return found

    def by_row(self, terms: Array, combine: np.ufunc = np.add, start: float = 0.0) -> Array:
        """The sum, or another combination, of each row's terms."""
        return collect(terms, self.row, self.height, combine, start)

    def by_column(self, terms: Array, combine: np.ufunc = np.add, start: float = 0.0) -> Array:
        """The same for each column's terms."""
        return collect(terms, self.column, self.width, combine, start)

    def _define(self, atom: cp.Expression) -> tuple[int, int]:
        """Enter an atom, and return the range of places that it takes."""
        for arg in atom.args:
            self._linear(arg)
        first = len(self._forms)
        self._linear(atom)
        return first, len(self._forms)

    def _add(self, constraint: cp.Constraint) -> int | None:
        """Enter a constraint, and return its place if it is a comparison."""
        if isinstance(constraint, Inequality | Equality):
            form = -self._linear(constraint.expr)
            self._forms.append((form, isinstance(constraint, Equality)))
            return len(self._forms) - 1
        args = [cp.vec(self._linear(arg), order="F") for arg in constraint.args]
        if isinstance(constraint, cp.NonNeg | cp.Zero):
            self._add(args[0] == 0 if isinstance(constraint, cp.Zero) else args[0] >= 0)
        elif isinstance(constraint, cp.ExpCone):
            logarithm, top, bottom = constraint.args
            entropy = self._curve(top, bottom, ENTROPY, logarithm.shape)
            self._add(args[0] + cp.vec(entropy, order="F") <= 0)
        elif isinstance(constraint, cp.PowCone3D) and np.ptp(constraint.alpha.value) == 0:
            top, bottom, below = constraint.args
            mean = self._curve(top, bottom, float(np.max(constraint.alpha.value)), below.shape)
            self._add(cp.abs(below) <= mean)
        elif isinstance(constraint, cp.SOC):  # ‖x‖ ≤ t as Σ x² / t ≤ t
            x, t = constraint.args[1].T if constraint.axis else constraint.args[1], args[0]
            x = cp.reshape(x, (-1, t.size), order="F")
            self._add(t >= 0)
            self._add(cp.sum(self._curve(x, t, 2.0, x.shape), axis=0) <= t)
        else:
            self.cones.append((constraint, [self._columns_of(arg) for arg in constraint.args]))
        return None

    def _linear(self, part: Any) -> cp.Expression:
        """The expression in terms of the columns. The rows that define new ones are added."""
        if id(part) not in self._seen:
            self._seen[id(part)] = part, self._reduced(part)  # kept, so that its id is not reused
        return self._seen[id(part)][1]

    def _reduced(self, part: Any) -> cp.Expression:
        if isinstance(part, cp.Variable):
            return self._entered(part)
        if not part.variables():
            return self._fixed(part)
        if not internals.needs_reduction(part):
            return self._combined(part, [self._linear(arg) for arg in part.args])
        if isinstance(part, cp.Power):
            if (exponent := float(part.p.value)) == 0:
                return cp.Constant(np.ones(part.shape))
            base = self._linear(part.args[0])
            if exponent == 1:
                return base
            if exponent > 1 and internals.own_domain(part):
                self._add(base >= 0)
            return self._curve(base, cp.Constant(1.0), exponent, part.shape)
        if isinstance(part, cp.quad_over_lin) and not part.shape:
            top, bottom = part.args
            self._add(bottom >= 0)
            return cp.sum(self._curve(top, bottom, 2.0, top.shape))
        if isinstance(part, cp.GeoMean) and 1 < len(part.w) == part.args[0].size:
            entries, weights = cp.vec(part.args[0], order="F"), np.array(part.w, float)
            mean = entries[0]
            for i in range(1, len(weights)):
                mean = self._curve(entries[i], mean, weights[i] / weights[: i + 1].sum(), ())
            return cp.reshape(mean, part.shape, order="F")
        args = [self._linear(x) for x in part.args] if isinstance(part, internals.Atom) else None
        simpler, constraints = internals.reduced(part, args)
        if type(simpler) is type(part) and not constraints:
            raise cp.DCPError(f"{type(part).__name__} has no conic form.")
        for constraint in constraints:
            self._add(constraint)
        return self._linear(simpler)

    def _entered(self, variable: cp.Variable) -> cp.Variable:
        if variable.id not in self._columns:
            flat = self.width + np.arange(variable.size)
            self._columns[variable.id] = shaped(flat, variable.shape)
            self.width += variable.size
            for constraint in variable.domain:
                self._add(constraint)
            if variable.ndim == 2 and variable.size > 1 and variable.is_symmetric():
                self._add(cp.upper_tri(variable - variable.T) == 0)
        return variable

    def _fixed(self, part: cp.Expression) -> cp.Expression:
        """What has no variable becomes one constant, or one parameter with a formula."""
        if isinstance(part, cp.Parameter):
            return part
        if not part.parameters():
            constant = part if isinstance(part, cp.Constant) else cp.Constant(part.value)
            if sparse.issparse(constant.value) or np.isfinite(constant.value).all():
                return constant
        elif isinstance(part, Affine) and not (
            isinstance(part, Binary) or internals.needs_reduction(part)
        ):
            return part.copy([self._linear(arg) for arg in part.args])
        self._formulas[folded := cp.Parameter(part.shape)] = part
        return folded

    def _combined(self, atom: Any, args: list[cp.Expression]) -> cp.Expression:
        """An affine atom, in a form that is linear in the parameters too (DPP)."""
        if isinstance(atom, Quotient) and args[1].parameters():
            args = [args[0], self._fixed(1 / atom.args[1])]
            atom = cp.multiply(*args)
        if isinstance(atom, Binary) and all(arg.parameters() for arg in args):
            args = [self._named(arg) if arg.variables() else arg for arg in args]
        return atom.copy(args)

    def _named(self, form: cp.Expression) -> cp.Variable:
        """A new variable that equals the form."""
        self._add((variable := cp.Variable(form.shape)) == form)
        return variable

    def _columns_of(self, part: cp.Expression) -> Index:
        form = self._linear(part)
        if isinstance(form, cp.Constant) and np.all(form.value == 1):
            return np.full(form.shape, ONE)
        if isinstance(form, cp.Variable):
            columns = self.columns(form)
            if not any(columns.flat[0] in curves[0] for curves in self._curves):
                return columns
        return self.columns(self._named(form))

    def _curve(self, top: Any, bottom: Any, exponent: float, shape: tuple[int, ...]) -> cp.Variable:
        arguments = self._columns_of(top), self._columns_of(bottom)
        value = self._entered(cp.Variable(shape))
        entries = np.broadcast_arrays(self.columns(value), *arguments, exponent)
        self._curves.append(np.reshape(entries, (4, -1)))
        return value

    def _extract(self) -> None:
        """Have CVXPY work out each coefficient as a linear function of the parameters."""
        forms = [form for form, _ in self._forms]
        self._parameters = list({p.id: p for form in forms for p in form.parameters()}.values())
        first_column = {key: columns.item(0) for key, columns in self._columns.items()}
        tensor = internals.coefficient_tensor(forms, self.width, first_column, self._parameters)
        tensor.eliminate_zeros()
        column, row = np.divmod(tensor.row.astype(np.intp), self.height)
        places = column % self.width * self.height + row  # CVXPY has the number 1 last
        places, term = np.unique(np.append(np.arange(self.height), places), return_inverse=True)
        self.column, self.row = np.divmod(places, self.height)  # so term i is row i's constant
        owner = np.repeat([x.id for x in self._parameters], [x.size for x in self._parameters])
        owner, term = np.append(owner, -1), term[self.height :]

        def share(entries: Mask) -> Any:
            own = entries[tensor.col]
            spots = term[own], (entries.cumsum() - 1)[tensor.col[own]]
            return sparse.csr_array((tensor.data[own], spots), (len(places), entries.sum()))

        long = [x for x in self._parameters if isinstance(x, LongParameter)]
        self._long = {x: share(owner == x.id) for x in long}
        self._tensor = share(~np.isin(owner, [x.id for x in long]))

    def _value(self, parameter: cp.Parameter, values: Values, instances: int) -> Array:
        if parameter in values:
            return np.reshape(values[parameter], (instances, parameter.size))
        formula = self._formulas.get(parameter, parameter)
        if not any(other in values for other in formula.parameters()):
            return np.broadcast_to(np.ravel(formula.value, order="F"), (instances, parameter.size))
        given = {x: np.asarray(values[x], float) for x in formula.parameters() if x in values}
        if _is_arithmetic(formula):
            return np.reshape(internals.evaluated(formula, given), (instances, 1))
        each = ({x: value[i] for x, value in given.items()} for i in range(instances))
        return np.array([np.ravel(internals.evaluated(formula, one), "F") for one in each])


def _is_arithmetic(part: Any) -> bool:
    """Whether it is a formula in plain numbers, which NumPy can do for all instances at once."""
    kinds = internals.Elementwise | internals.Sum | internals.Negation | cp.multiply | Quotient
    return all(not x.shape and (not x.args or isinstance(x, kinds)) for x in internals.nodes(part))


def taken(values: Values, which: Any) -> Values:
    """The values of some instances."""
    return {
        leaf: x._replace(places=x.places[which]) if isinstance(x, Summed) else x[which]
        for leaf, x in values.items()
    }


def _running_sums(weights: Any, steps: Any) -> Array:
    """Row k has `weights` times the sum of the steps up to k. What has left leaves no trace."""
    sums = (weights @ steps).toarray().T.cumsum(axis=0)
    if steps.nnz and steps.min() < 0:
        sums[((weights != 0).astype(float) @ steps).toarray().T.cumsum(axis=0) == 0] = 0.0
    return sums


def collect(
    terms: Array, places: Index, size: int, combine: np.ufunc = np.add, start: float = 0.0
) -> Array:
    """In each instance, combine the terms that share a place."""
    result = np.full((len(terms), size), start)
    flat = places + size * np.arange(len(terms))[:, None]
    combine.at(result.reshape(-1), flat.ravel(), terms.ravel())
    return result


def shaped(flat: Any, shape: Sequence[int]) -> Any:
    """A row's or a variable's entries in the shape that they were written in."""
    return np.reshape(flat, shape, order="F")
