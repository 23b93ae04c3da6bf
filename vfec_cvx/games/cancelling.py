"""Welfare without the payments that cancel in it, whose round-off would pass for a gain."""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
import sympy as sp

from vfec_cvx.basics.tolerances import EPSILON, ROUND_OFF
from vfec_cvx.convex.internals import evaluated, substituted
from vfec_cvx.formulas.evaluation import magnitude
from vfec_cvx.games.algebra import Algebra
from vfec_cvx.games.compiled import slot_of

MOST_TERMS = 5000  # from multiplying out one product


@np.errstate(all="ignore")
def without_payments(welfare: Any) -> Any:
    """With a number for each variable that cancels, as a price does.

    A few points give a quick guess at which may cancel. Only the algebra proves it.
    """
    algebra, variables = Algebra(welfare.variables()), welfare.variables()
    terms = sp.Add.make_args(_opened(algebra, algebra.array(welfare).item()))
    points = [{x: np.full(x.shape, 0.37 * 10.0**n) for x in variables} for n in range(-9, 10)]
    points = [point for point in points if np.isfinite(evaluated(welfare, point))]
    for x, value in product(variables, (0.0, 1.0)):
        fixed, own = np.full(x.shape, value), set(np.ravel(algebra.array(x)))
        if points and all(is_same(welfare, point, point | {x: fixed}) for point in points):
            payments = sp.Add(*(term for term in terms if algebra.moves(term, own)))
            if not algebra.moves(_cancelled(algebra, payments), own):
                welfare = substituted(welfare, [(x, cp.Constant(fixed))])
    return welfare


def is_same(welfare: Any, first: Any, second: Any) -> bool:
    """Whether it has one value at two points, up to round-off."""
    change = abs(evaluated(welfare, first) - evaluated(welfare, second))
    return bool(change <= ROUND_OFF * max(magnitude(welfare, x) for x in (first, second)))


def _cancelled(algebra: Algebra, formula: sp.Expr) -> sp.Expr:
    """Multiplied out in exact numbers, and with the shares of each total added up."""

    def plain(part: sp.Expr) -> sp.Expr:
        part = _multiplied_out(algebra, part)
        data = part.free_symbols - algebra.choices - algebra.defined.keys()
        return part.xreplace({x: _exact(algebra.values[slot_of(x)]) for x in data})

    by_total = defaultdict(list)
    for term in sp.Add.make_args(plain(formula)):
        by_total[sp.denom(term).as_coeff_Mul()[1]].append(term)
    parts = by_total.pop(sp.S.One, [])
    for total, shares in by_total.items():
        added = sp.factor_terms(sp.Add(*shares))
        parts.append(added.xreplace({total: sp.factor_terms(plain(total))}))
    return plain(sp.Add(*parts))


def _exact(value: float) -> sp.Rational:
    """The fraction that was meant, so that 0.7 and 0.3 make 1."""
    simple = Fraction(value).limit_denominator(10**12)
    return sp.Rational(simple if math.isclose(simple, value, rel_tol=EPSILON) else value)


def _opened(algebra: Algebra, formula: sp.Expr) -> sp.Expr:
    """With its terms in place of each summand that stands for a sum."""
    if formula in algebra.defined and not algebra.defined[formula].is_kink:
        formula = sp.Add(*algebra.defined[formula].terms)
    return sp.Add(*(_opened(algebra, x) for x in formula.args)) if formula.is_Add else formula


def _multiplied_out(algebra: Algebra, formula: sp.Expr) -> sp.Expr:
    """But not inside a power or a function."""
    if (formula := _opened(algebra, formula)).is_Add:
        return sp.Add(*(_multiplied_out(algebra, x) for x in formula.args))
    if not formula.is_Mul:
        return formula
    factors = [sp.Add.make_args(_multiplied_out(algebra, x)) for x in formula.args]
    if math.prod(map(len, factors)) > MOST_TERMS:
        return formula
    return sp.Add(*(sp.Mul(*choice) for choice in product(*factors)))
