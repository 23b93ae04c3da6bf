"""The types' side of any contract in CVXPY: each takes part, and prefers its own item."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.values import Index
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.notation import named, named_index

Pairs: TypeAlias = tuple[Index, Index]
NO_PAIRS = (np.arange(0), np.arange(0))


class Term(NamedTuple):
    """Item j adds `sign · weight[m] · level[j]` to the utility of type m.

    If the term is a `curve` of a `coordinate`, its level is a variable on the convex side of it.
    """

    name: str
    sign: int
    weight: Any
    level: cp.Expression
    coordinate: cp.Variable | None = None
    curve: cp.Expression | None = None

    @classmethod
    def of(cls, name: str, sign: int, weight: Any, x: cp.Variable, value: cp.Expression) -> "Term":
        """The term whose level is this function of x."""
        if value.is_affine():
            return cls(name, sign, weight, value)
        return cls(name, sign, weight, cp.Variable(x.shape, name=name), x, value)


def screening(terms: Sequence[Term], envy: Pairs, name: str, outside: Any = 0) -> Formulation:
    """The types' side of any contract. `envy` lists the (m, j) in which m must not prefer item j.

    It is a relaxation, whose optimum is a true one if every level lies on its curve.
    """

    def utility_of(m: Any, j: Any) -> cp.Expression:
        parts = ((x.sign, cp.multiply(_at(x.weight, m), _at(x.level, j))) for x in terms)
        return reduce(operator.add, (part if sign > 0 else -part for sign, part in parts))

    utility = named(name, utility_of(None, None))
    constraints = {"individual rationality": utility >= outside}  # C4
    m, j = named_index("m", envy[0]), named_index("j", envy[1])
    if m.size:
        constraints["incentive compatibility"] = utility[m] >= utility_of(m, j)  # C5
    for x in terms:
        if x.curve is not None:
            constraints[x.name] = x.level <= x.curve if x.sign > 0 else x.level >= x.curve
    levels = {x.name: x.level for x in terms if x.curve is not None}
    return Formulation(cp.Constant(0), constraints, {name: utility}, levels, tuple(terms))


def _at(vector: Any, entries: Any) -> Any:
    return vector if entries is None else vector[entries]
