"""Scaled instances as a problem that is ready for a solver, compiled as seldom as possible.

After rescaling, a problem's data are all in one vector. So tables of one shape, also those of
different scenarios, can share a compiled problem with that vector as its parameter (DPP).
"""

import threading
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.convex.cones import ConeProgram, solver_data
from vfec_cvx.convex.internals import Problem, Weighted, set_value
from vfec_cvx.convex.rescale import Scaled
from vfec_cvx.convex.solver import Solver
from vfec_cvx.convex.table import Table

MOST_PARAMETERS = 3000  # compiling takes memory in their square
MOST_STACKED_TERMS = 1500  # a larger stack is hardly faster
SHARES = (1 / 16, 1 / 4, 1 / 2, 1)  # of the largest stack: any other is filled up to one of these
MOST_KEPT = 48


class Posed(NamedTuple):
    """The first constraints are the table's `blocks`. It may have spare instances at its end."""

    problem: Problem
    x: cp.Variable
    data: tuple[Any, ...]


class _Kept(threading.local):
    """Each thread has its own, since a solve sets their parameters."""

    def __init__(self) -> None:
        self.problems: dict[Any, Posed] = {}


_kept = _Kept()


def largest_stack(table: Table) -> int:
    """The most instances for one call to a solver."""
    return max(MOST_STACKED_TERMS // len(table.row), 1)


def posed(table: Table, scaled: Scaled, solver: Solver, exponential: bool) -> Posed:
    """The instances side by side; `exponential` is as for `ConeProgram.cones`."""
    count, terms, data = len(scaled.tilt), len(table.row), solver_data(table, scaled)
    if terms > MOST_PARAMETERS:
        return _built(table, solver, exponential, count, data)

    sizes = 1, *(int(share * largest_stack(table)) for share in SHARES)
    count = min(size for size in sizes if size >= count)
    key, kept = (table.shape, solver.name, exponential, count), _kept.problems
    if key not in kept:
        parameters = (
            cp.Parameter(count * terms),
            cp.Parameter(count * len(table.curves.exponent) or 1),
        )
        kept[key] = _built(table, solver, exponential, count, parameters)
        if len(kept) > MOST_KEPT:
            del kept[next(iter(kept))]
    kept[key] = found = kept.pop(key)  # the one that was used last is dropped last
    for parameter, value in zip(found.data, data, strict=True):
        set_value(parameter, np.resize(value, parameter.shape))
    set_value(found.x, None)
    return found


def _built(table: Table, solver: Solver, exponential: bool, count: int, data: Any) -> Posed:
    x, (coefficients, tilt) = cp.Variable(count * (table.width - 1)), data
    program = ConeProgram(table, x, coefficients, tilt, Weighted)
    cones = program.cones(not solver.lacks([cp.PowCone3D]), exponential)
    constraints = [*map(program.constraint, table.blocks), *cones]
    return Posed(Problem(program.objective(), constraints), x, data)
