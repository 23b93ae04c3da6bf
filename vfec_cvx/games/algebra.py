"""CVXPY formulas, entry by entry, as SymPy expressions. Their curvature plays no part.

Each symbol has a *slot* in one vector, called a *point*. A long sum gets a symbol of its own, or
the derivatives would grow with the square of the number of players. So does max(d, 0), to which
every kink is reduced. These two are the *defined* symbols.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import sympy as sp
from scipy import sparse

from vfec_cvx.convex import internals
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.notation import Text
from vfec_cvx.games.compiled import Entropy, Positive, slot_of, symbol_at

MOST_TERMS = 200_000
LONG = 12  # more terms than this make a long sum; in a total over a vector, two do


class Definition(NamedTuple):
    """The sum of the `terms`; at a kink, its positive part. It `moves` with these choices."""

    terms: tuple[sp.Expr, ...]
    is_kink: bool
    moves: frozenset[sp.Symbol]
    places: dict[sp.Symbol, list[int]]  # of the terms that each symbol stands in
    inner: list[sp.Symbol]  # the defined ones among those


class Algebra:
    """The symbols of one game. Data has its value in `values`, and a symbol to print in `names`."""

    def __init__(self, variables: Iterable[cp.Variable]) -> None:
        self.names: list[str] = []
        self.values: list[float] = []
        self.defined: dict[sp.Symbol, Definition] = {}
        self._known: dict[Any, sp.Symbol] = {}
        self._arrays = {id(x): (x, self._leaves(x.name(), np.zeros(x.shape))) for x in variables}
        self.choices = frozenset(map(symbol_at, range(len(self.names))))
        self._terms = 0

    def new(self, name: str, value: float = 0.0) -> sp.Symbol:
        """A symbol in the next slot."""
        self.names.append(name)
        self.values.append(value)
        return symbol_at(len(self.names) - 1)

    def array(self, part: cp.Expression) -> Any:
        """The expression as an array of objects, in its shape."""
        if id(part) not in self._arrays:
            self._spend(part.size)
            entries = np.array(self._converted(part), object)
            fits = entries.size == part.size
            entries = entries.reshape(part.shape) if fits else np.broadcast_to(entries, part.shape)
            self._arrays[id(part)] = part, entries  # the part is kept, so that its id is not reused
        return self._arrays[id(part)][1]

    def moves(self, expression: sp.Expr, choices: Collection[sp.Symbol]) -> bool:
        """Whether it depends on one of these choices, directly or through a defined symbol."""
        return any(
            not self.defined[x].moves.isdisjoint(choices) if x in self.defined else x in choices
            for x in expression.free_symbols
        )

    def places(self, total: sp.Symbol, choices: Collection[sp.Symbol]) -> list[int]:
        """Of the terms of a defined symbol that move with these choices."""
        definition = self.defined[total]
        inner = (x for x in definition.inner if self.moves(x, choices))
        return sorted({i for x in (*choices, *inner) for i in definition.places.get(x, ())})

    def reached(
        self, formulas: Iterable[sp.Expr], choices: frozenset[sp.Symbol]
    ) -> list[sp.Symbol]:
        """The defined symbols behind these formulas that move with these choices, in order."""
        wanted = set().union(*(x.free_symbols for x in formulas))
        for symbol, definition in reversed(self.defined.items()):
            if symbol in wanted:
                wanted.update(definition.inner)
        return [x for x in self.defined if x in wanted and self.moves(x, choices)]

    def opened(self, expression: sp.Expr, own: Collection[sp.Symbol], seen: set[Any]) -> sp.Expr:
        """With the terms that move with the `own` choices written out.

        A defined symbol then stands for its other terms only, and is put into `seen`.
        """
        new = {}
        for x in expression.free_symbols & self.defined.keys():
            if places := self.places(x, own):
                terms, is_kink, *_ = self.defined[x]
                rest = x if len(places) < len(terms) else 0
                total = sp.Add(rest, *(self.opened(terms[i], own, seen) for i in places))
                new[x] = Positive(total) if is_kink else total
                seen.add(x)
        return expression.xreplace(new)

    def _leaves(self, name: str, values: Any) -> Any:
        found = np.empty(np.shape(values), object)
        for place in np.ndindex(found.shape):
            found[place] = self.new(entry_name(name, place), float(values[place]))
        return found

    def _converted(self, part: Any) -> Any:
        if isinstance(part, cp.Parameter):
            return self._leaves(part.name(), np.asarray(part.value))
        if not part.variables() and not (part.parameters() and _is_plain(part)):
            value = part.value.toarray() if sparse.issparse(part.value) else np.asarray(part.value)
            is_varied = np.unique(value).size > 2
            return _each(self._number, value.astype(float), is_varied)
        args = [self.array(arg) for arg in part.args]
        if isinstance(part, MOVERS):
            # Let the atom move the entries' numbers. Where it puts 0, there is no entry.
            entries = np.concatenate([[sp.S.Zero], *map(np.ravel, args)])
            ends = np.cumsum([1, *(arg.size for arg in args)])
            numbers = [
                np.arange(start, start + arg.size, dtype=float).reshape(arg.shape)
                for start, arg in zip(ends, args, strict=False)
            ]
            return entries[np.asarray(part.numeric(numbers), np.intp)]
        rule = next(rule for kind, rule in RULES.items() if isinstance(part, kind))
        return rule(_Step(self, part), *args)

    def _number(self, value: float, is_entry: bool) -> sp.Expr:
        """Most numbers become symbols, which cancel exactly and let players share one shape."""
        if value in (0, 1) or (abs(value) <= 10 and 2 * value % 1 == 0 and not is_entry):
            return sp.Rational(value)
        if is_entry:
            return self.new("", value)
        if abs(value) not in self._known:
            self._known[abs(value)] = self.new("", abs(value))
        return self._known[abs(value)] if value > 0 else -self._known[abs(value)]

    def _define(self, total: sp.Expr, is_kink: bool, name: Callable[[], str]) -> sp.Symbol:
        if (total, is_kink) not in self._known:
            terms, places = sp.Add.make_args(total), defaultdict(list)
            for i, term in enumerate(terms):
                for x in term.free_symbols:
                    places[x].append(i)
            inner = sorted(places.keys() & self.defined.keys(), key=slot_of)
            moves = self.choices.intersection(places).union(*(self.defined[x].moves for x in inner))
            self._known[total, is_kink] = symbol = self.new(name())
            self.defined[symbol] = Definition(terms, is_kink, moves, dict(places), inner)
        return self._known[total, is_kink]

    def _spend(self, terms: int) -> None:
        self._terms += terms
        if self._terms > MOST_TERMS:
            raise ModelError(
                f"Written out entry by entry, the formulas pass the limit of {MOST_TERMS:,} terms. "
                "Take fewer players, or write a product with a full matrix through cp.sum."
            )


class _Step:
    """What the rule for an atom builds with."""

    def __init__(self, algebra: Algebra, atom: Any) -> None:
        self.algebra, self.atom, self.axis = algebra, atom, getattr(atom, "axis", None)

    def add(self, terms: Iterable[sp.Expr], most: int = 1) -> sp.Expr:
        total = sp.Add(*terms)
        if len(sp.Add.make_args(total)) <= most:
            return total
        return self.algebra._define(total, False, self._name)

    def along(self, combine: Callable[[Any], sp.Expr], array: Any) -> Any:
        """Combine the entries along the atom's axis."""
        if self.axis is None:
            return combine(np.ravel(array))
        axes = np.atleast_1d(self.axis)
        moved = np.moveaxis(array, axes, range(len(axes)))
        return [combine(line) for line in moved.reshape(-1, self.atom.size).T]

    def total(self, array: Any) -> Any:
        return self.along(self.add, array)

    def positive(self, value: sp.Expr) -> sp.Expr:
        return self.algebra._define(value, True, lambda: "")

    def size(self, value: sp.Expr) -> sp.Expr:
        return 2 * self.positive(value) - value

    def largest(self, values: Any) -> sp.Expr:
        if len(values) == 1:
            return values[0]
        first, second = map(self.largest, np.array_split(np.array(values, object), 2))
        return second + self.positive(first - second)

    def least(self, values: Any) -> sp.Expr:
        return -self.largest([-x for x in values])

    def matrix_product(self, left: Any, right: Any) -> Any:
        rows = np.atleast_2d(left)
        columns = np.transpose(right) if right.ndim > 1 else np.atleast_2d(right)
        filled = (rows != 0).astype(float), (columns != 0).astype(float)
        self.algebra._spend(int(filled[0].sum(axis=0) @ filled[1].sum(axis=0)))
        products = np.empty((len(rows), len(columns)), object)
        for i, j in np.ndindex(products.shape):
            kept = np.flatnonzero(filled[0][i] * filled[1][j])
            products[i, j] = self.add(rows[i, kept] * columns[j, kept])
        return products

    def _name(self) -> str:
        return (
            Text()(self.atom)
            if isinstance(self.atom, internals.Total) and not self.atom.shape
            else ""
        )


def entry_name(name: str, place: tuple[int, ...]) -> str:
    """As a paper would print it, counting from 1."""
    return f"{name}_{','.join(str(i + 1) for i in place)}" if place else name


def require_supported(label: str, node: Any) -> None:
    """Refuse an atom that has no rule."""
    if isinstance(node, internals.Atom) and node.variables() and not _has_rule(node):
        raise ModelError(
            f"{label} has {Text()(node)[:100]}, whose atom {type(node).__name__} a Game does not "
            "support. Write it with sums, products, quotients, powers, cp.exp, cp.log, cp.maximum "
            "and cp.minimum."
        )


def _has_rule(atom: Any) -> bool:
    if type(atom) is internals.Product:
        return max(arg.ndim for arg in atom.args) <= 2
    if isinstance(atom, cp.Pnorm):
        return bool(atom.p > 1)
    return isinstance(atom, (*MOVERS, *RULES))


def _is_plain(atom: Any) -> bool:
    """Whether its parameters may keep their names: it only moves or multiplies them."""
    return isinstance(atom, (*MOVERS, internals.Negation, cp.multiply))


def _each(function: Callable[..., Any], *arrays: Any) -> Any:
    return np.frompyfunc(function, len(arrays), 1)(*arrays)


def _power(base: Any, exponent: float) -> Any:
    """A negative exponent is kept as a float: like a root, such a power needs a positive base."""
    fraction = Fraction(exponent).limit_denominator(4)
    is_simple = float(fraction) == exponent >= 0
    power = sp.Rational(fraction) if is_simple else sp.Float(exponent, 17)
    return _each(lambda x: x**power, base)


def _norm(step: _Step, x: Any) -> Any:
    p = float(step.atom.original_p)
    sizes = x if p % 2 == 0 else _each(step.size, x)
    return _power(step.total(_power(sizes, p)), 1 / p)


def _huber(step: _Step, x: Any) -> Any:
    limit = float(step.atom.M.value)
    return _each(lambda y: y**2 - step.positive(y - limit) ** 2 - step.positive(-y - limit) ** 2, x)


def _running_total(step: _Step, x: Any) -> Any:
    x, axis = (np.ravel(x), 0) if step.axis is None else (x, step.axis)
    return np.frompyfunc(lambda a, b: step.add([a, b], LONG), 2, 1).accumulate(x, axis)


def _relative_entropy(_: _Step, x: Any, y: Any) -> Any:
    return -_each(Entropy, x) - x * _each(sp.log, y)


MOVERS = internals.MOVERS  # atoms that only rearrange entries
RULES: dict[Any, Callable[..., Any]] = {
    internals.Sum: lambda step, *args: _each(lambda *terms: step.add(terms, LONG), *args),
    internals.Negation: lambda _, x: -x,
    cp.multiply: lambda _, x, y: x * y,
    internals.Quotient: lambda _, x, y: x / y,
    internals.Product: _Step.matrix_product,
    internals.Total: _Step.total,
    internals.Trace: lambda step, x: step.add(np.diagonal(x)),
    cp.cumsum: _running_total,
    cp.Prod: lambda step, x: step.along(lambda line: sp.Mul(*line), x),
    cp.Power: lambda step, x: _power(x, float(step.atom.p.value)),
    cp.exp: lambda _, x: _each(sp.exp, x),
    cp.log1p: lambda _, x: _each(sp.log, 1 + x),
    cp.log: lambda _, x: _each(sp.log, x),
    cp.logistic: lambda _, x: _each(lambda y: sp.log(1 + sp.exp(y)), x),
    cp.xexp: lambda _, x: x * _each(sp.exp, x),
    cp.entr: lambda _, x: _each(Entropy, x),
    cp.rel_entr: _relative_entropy,
    cp.kl_div: lambda step, x, y: _relative_entropy(step, x, y) - x + y,
    cp.log_sum_exp: lambda step, x: _each(sp.log, step.total(_each(sp.exp, x))),
    cp.quad_over_lin: lambda step, x, y: step.total(x**2) * _power(y, -1.0),
    cp.QuadForm: lambda step, x, p: step.add(np.ravel(np.outer(x, x) * p)),
    cp.Pnorm: _norm,
    cp.abs: lambda step, x: _each(step.size, x),
    cp.huber: _huber,
    cp.norm1: lambda step, x: step.total(_each(step.size, x)),
    cp.norm_inf: lambda step, x: step.along(step.largest, _each(step.size, x)),
    cp.max: lambda step, x: step.along(step.largest, x),
    cp.min: lambda step, x: step.along(step.least, x),
    cp.maximum: lambda step, *args: _each(lambda *values: step.largest(values), *args),
    cp.minimum: lambda step, *args: _each(lambda *values: step.least(values), *args),
}
