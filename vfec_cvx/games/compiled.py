"""Many SymPy formulas as NumPy functions of a point.

Players differ in their symbols, and hardly in the *shape* of their formulas. So SymPy works once
on each shape, and NumPy then takes all the players at once.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse, special

from vfec_cvx.basics.values import Array, Index

MOST_SHAPES = 20_000  # that are remembered


class Entropy(sp.Function):  # type: ignore[misc]
    """−x ln x, which is 0 at 0."""

    _imp_ = staticmethod(special.entr)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -sp.log(self.args[0]) - 1


class Positive(sp.Function):  # type: ignore[misc]
    """max(x, 0)."""

    _imp_ = staticmethod(lambda x: np.maximum(x, 0.0))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Step(self.args[0])


class Step(sp.Function):  # type: ignore[misc]
    """Its slope: 0, 1, or at the kink anything between."""


@cache
def symbol_at(slot: int) -> sp.Symbol:
    """SymPy orders symbols by name, so these are in the order of their slots."""
    return sp.Symbol(f"z{slot:07d}")


@cache
def slot_of(symbol: sp.Symbol) -> int:
    """Its place in a point."""
    return int(symbol.name[1:])


def slots_of(symbols: Collection[sp.Symbol]) -> Index:
    """Their places."""
    return np.array([slot_of(x) for x in symbols], np.intp)


def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The partial derivative, as a flat sum."""
    parts = []
    for term in (x for x in sp.Add.make_args(expression) if symbol in x.free_symbols):
        (_, shape, symbols), number = _parts_of(term), term.as_coeff_Mul()[0]
        back = {symbol_at(i): x for i, x in enumerate(symbols)}
        parts.append(number * _derivative(shape, symbols.index(symbol)).xreplace(back))
    return sp.Add(*parts)


class Compiled:
    """Some formulas, with their derivatives by the symbols in `columns`.

    The values can be had at several points at once, each a column of the argument.
    """

    def __init__(self, formulas: Sequence[sp.Expr], columns: Sequence[sp.Symbol] = ()) -> None:
        column_of = {x: j for j, x in enumerate(columns)}
        terms, slopes = [], []
        for row, formula in enumerate(formulas):
            for term in sp.Add.make_args(formula):
                factor, shape, symbols = _parts_of(term)
                terms.append((row, 0, factor, shape, symbols))
                moving = ((i, column_of[x]) for i, x in enumerate(symbols) if x in column_of)
                slopes += [(row, j, factor, _derivative(shape, i), symbols) for i, j in moving]
        self.shape = len(formulas), len(columns)
        self._terms, self._slopes = _Terms(terms), _Terms(slopes)
        self.entry_row, self.entry_column = self._slopes.row, self._slopes.column

    def values(self, point: Array) -> Array:
        """Each formula's."""
        return self._by_row(self._terms.at(point))

    def gross(self, point: Array) -> Array:
        """What each would be if none of its terms cancelled."""
        return self._by_row(np.abs(self._terms.at(point)))

    def entries(self, point: Array) -> Array:
        """The Jacobian's, at `entry_row` and `entry_column`. Those in one place add up."""
        return self._slopes.at(point)

    def matrix(self, entries: Array, diagonal: Any = 0.0, is_sparse: bool = False) -> Any:
        """Entries in their places, with something added to the diagonal."""
        if is_sparse:
            found = sparse.csr_array((entries, (self.entry_row, self.entry_column)), self.shape)
            return found + sparse.diags_array(diagonal)
        found = np.zeros(self.shape)
        np.fill_diagonal(found, diagonal)
        np.add.at(found, (self.entry_row, self.entry_column), entries)
        return found

    def _by_row(self, terms: Array) -> Array:
        sums = np.zeros((self.shape[0], *terms.shape[1:]))
        np.add.at(sums, self._terms.row, terms)
        return sums


class _Terms:
    """Each has a row, a column, a factor, a shape and its symbols. They are sorted by shape."""

    def __init__(self, terms: list[tuple[Any, ...]]) -> None:
        alike = defaultdict(list)
        for row, column, factor, shape, symbols in terms:
            number, shape, used = _parts_of(shape)
            slots = [slot_of(symbols[slot_of(x)]) for x in used]
            alike[shape].append([row, column, factor * number, *slots])
        tables = {shape: np.array(table, float).T for shape, table in alike.items()}
        heads = np.hstack([np.zeros((3, 0)), *(table[:3] for table in tables.values())])
        (self.row, self.column), self._factors = heads[:2].astype(np.intp), heads[2]
        ends = np.cumsum([0, *map(len, alike.values())])
        self._parts = [
            (slice(*both), _function(shape), list(table[3:].astype(np.intp)))
            for both, (shape, table) in zip(pairwise(ends), tables.items(), strict=True)
            if shape != 1
        ]

    def at(self, point: Array) -> Array:
        values = np.ones((len(self.row), *point.shape[1:]))
        for places, function, slots in self._parts:
            values[places] = function(*map(point.__getitem__, slots))
        return (values.T * self._factors).T


@lru_cache(10 * MOST_SHAPES)
def _parts_of(term: sp.Expr) -> tuple[float, sp.Expr, tuple[sp.Symbol, ...]]:
    """Its number; its shape, which has the first symbols in place of its own; and its own."""
    symbols = tuple(sorted(term.free_symbols, key=slot_of))
    number, rest = term.as_coeff_Mul() if symbols else (term, sp.S.One)
    shape = rest.xreplace({x: symbol_at(i) for i, x in enumerate(symbols)})
    return float(number) if number.is_extended_real else np.nan, shape, symbols


@lru_cache(MOST_SHAPES)
def _derivative(shape: sp.Expr, place: int) -> sp.Expr:
    """A fraction within a denominator, as from ln(1 + x / y), is resolved: SCIP does far better."""
    terms = sp.Add.make_args(_spread(shape.diff(symbol_at(place))))
    return sp.Add(*(sp.Mul(*map(_resolved, sp.Mul.make_args(term))) for term in terms))


def _spread(formula: sp.Expr) -> sp.Expr:
    """With each sum of fractions multiplied out."""
    if formula.is_Add:
        return sp.Add(*map(_spread, formula.args))
    for factor in formula.args if formula.is_Mul else ():
        if factor.is_Add and any(x.exp.is_negative for x in factor.atoms(sp.Pow)):
            return sp.Add(*(_spread(formula / factor * term) for term in factor.args))
    return formula


def _resolved(factor: sp.Expr) -> sp.Expr:
    if not (factor.is_Pow and factor.exp == -1 and factor.base.is_Add):
        return factor
    terms = factor.base.args
    parts = (x for term in terms for x in sp.Mul.make_args(term))
    below = sp.Mul(*{x.base for x in parts if x.is_Pow and x.exp == -1})
    return below / sp.Add(*(term * below for term in terms))


@lru_cache(MOST_SHAPES)
def _function(shape: sp.Expr) -> Callable[..., Any]:
    return sp.lambdify(sorted(shape.free_symbols, key=slot_of), shape, "numpy", docstring_limit=0)
