"""The one rescaling pass: units in which a solver sees only numbers near 1.

1. The constraints give each column a range. An empty range proves an instance infeasible.
2. Each column gets a typical size: from the caller's guess, or from the terms beside it.
3. A power's size follows from its argument's, so its cone is left with numbers near 1.
4. Each row is divided by the size of its terms.

A value is its column's size times the solver's, and a dual is the objective's size over its row's
times the solver's. Poor sizes cost accuracy, but never change the problem.
"""

from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import EPSILON, LONG_SUM, NEGLIGIBLE
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.convex.curves import ENTROPY
from vfec_cvx.convex.table import OBJECTIVE, ONE, Table, Values, collect

ROUNDS = 3  # of passing ranges from column to column
MOST_SHRUNK = 100  # in units that are further below a column's size, an answer may mislead


class Scaled(NamedTuple):
    """Instances of a table in their new units. `low` and `high` are the columns' ranges."""

    coefficients: Array
    tilt: Array  # in the new units, each entropy curve gains tilt · top
    column_size: Array
    row_size: Array
    low: Array
    high: Array
    present: Mask  # which rows have a variable in them

    def take(self, which: Index | Mask | list[int]) -> "Scaled":
        """Some of the instances."""
        return Scaled._make(array[which] for array in self)


class Instances(NamedTuple):
    """Instances of a table in the units that they were written in."""

    coefficients: Array
    low: Array
    high: Array
    possible: Mask

    def take(self, which: Index | Mask | list[int]) -> "Instances":
        """Some of the instances."""
        return Instances._make(array[which] for array in self)


def instances(table: Table, values: Values, count: int) -> Instances:
    """Fill in the parameters, leave out infinite bounds, and find the columns' ranges.

    An infinite bound would break ECOS and SCS.
    """
    coefficients = table.coefficients(values, count)
    constants = coefficients[:, : table.height]
    absent = (constants == np.inf) & ~table.is_equality
    absent[:, OBJECTIVE] = False
    possible = (np.isfinite(constants) | absent).all(axis=1)
    coefficients = np.where(absent[:, table.row] | ~possible[:, None], 0.0, coefficients)

    curves = table.curves
    low, high = np.full((2, count, table.width), [[[-np.inf]], [[np.inf]]])
    low[:, positive_columns(table)] = low[:, curves.value[curves.exponent != ENTROPY]] = 0.0
    low[:, ONE] = high[:, ONE] = 1.0
    # An equality is two inequalities.
    terms, twins = np.flatnonzero(table.row), np.flatnonzero(table.is_equality[table.row])
    row = np.append(table.row[terms], table.row[twins] + table.height)
    column = np.append(table.column[terms], table.column[twins])
    a = np.hstack([coefficients[:, terms], -coefficients[:, twins]])
    for _ in range(ROUNDS):
        most = a * np.where(a > 0, high[:, column], low[:, column])
        endless = most == np.inf
        most = np.where(np.isfinite(most), most, 0.0)
        sums = collect(np.vstack([most, np.abs(most), endless]), row, 2 * table.height)[:, row]
        total, size, open_ends = sums.reshape(3, count, -1)
        limit = np.where(open_ends > endless, -np.inf, most - total - EPSILON * size) / a
        limit[:, column == ONE] = np.nan
        low = np.fmax(low, collect(np.where(a > 0, limit, np.nan), column, table.width, *_MOST))
        high = np.fmin(high, collect(np.where(a < 0, limit, np.nan), column, table.width, *_LEAST))
        low = np.fmax(low, _floors_of_arguments(table, low, high))
        possible &= ~((open_ends == 0) & (total < -LONG_SUM * size)).any(axis=1)
        possible &= ~(low - high > LONG_SUM * np.maximum(np.abs(low), np.abs(high))).any(axis=1)
        low, high = np.minimum(low, high), np.maximum(low, high)
    # ECOS and SCS often cannot prove that a sum of powers is too large on a whole range.
    least, greatest = _through_powers(table, low, high)
    most = np.where(a == 0, 0.0, a * np.where(a > 0, greatest[:, column], least[:, column]))
    possible &= ~(collect(most + NEGLIGIBLE * np.abs(most), row, 2 * table.height) < 0).any(axis=1)
    # A reciprocal or a logarithm of what can only be zero has no finite value.
    over_zero = (curves.exponent >= 1) & (high[:, curves.bottom] == 0) & (low[:, curves.top] > 0)
    possible &= ~(over_zero | (curves.exponent < 0) & (high[:, curves.top] == 0)).any(axis=1)
    return Instances(coefficients, low, high, possible)


_MOST, _LEAST = (np.fmax, -np.inf), (np.fmin, np.inf)


def _through_powers(table: Table, low: Array, high: Array) -> tuple[Array, Array]:
    """The ranges, with a floor on each convex power and a cap on each concave one."""
    value, top, bottom, exponent = curves = table.curves
    is_monotone = (bottom == ONE) & (exponent != ENTROPY) & (low[:, top] >= 0)
    end = np.abs(np.where(exponent > 1, low[:, top], high[:, top])) ** exponent
    floor, cap = (np.where(is_monotone & (curves.sense == x), end, np.nan) for x in (1, -1))
    low, high = low.copy(), high.copy()
    low[:, value], high[:, value] = np.fmax(low[:, value], floor), np.fmin(high[:, value], cap)
    return low, high


def _floors_of_arguments(table: Table, low: Array, high: Array) -> Array:
    """What a bound on a power or a logarithm asks of its argument: √z ≥ 1e6 needs a large z.

    Only the order of magnitude matters, so half of it is taken, which round-off cannot spoil.
    """
    value, top, bottom, exponent = table.curves
    is_power = (bottom == ONE) & (exponent != ENTROPY) & (low[:, top] >= 0)
    is_log = (top == ONE) & (exponent == ENTROPY)
    root = np.where(exponent > 0, low[:, value], high[:, value]) ** (1 / exponent)
    floors = np.where(is_power, root, np.where(is_log, np.exp(-high[:, value]), 0.0))
    floors = np.where((floors > 0) & (floors < np.inf), floors / 2, np.nan)
    return collect(floors, np.where(is_log, bottom, top), table.width, *_MOST)


def positive_columns(table: Table) -> Index:
    """The columns that some curve needs to be at least 0."""
    return np.append(table.curves.bottom, table.curves.top[table.curves.exponent <= 1])


def typical_sizes(
    table: Table,
    given: Instances,
    guess: Values,
    most_gain: Array | None = None,
    money: float = 0.0,
) -> Array:
    """A size for each column, from guesses at a few variables.

    Nobody would choose a larger cost than the `most_gain` that it could bring. A column without a
    guess may cost as much as the objective's other terms, or as `money` if that is more.
    """
    cost = -table.by_column(given.coefficients * (table.row == OBJECTIVE))
    sizes, curves = np.full_like(given.low, np.nan), table.curves
    sizes[:, ONE], cost[:, ONE] = 1.0, 0.0
    for variable, size in guess.items():
        sizes[:, table.columns(variable).ravel()] = np.reshape(size, (len(sizes), -1))
    sizes = _fitted(table, given, sizes)
    if most_gain is not None:
        excess = np.fmax(cost * sizes / most_gain[:, None], 1.0)
        shrink = excess[:, curves.value] ** (1 / curves.exponent)
        shrink[:, curves.exponent == ENTROPY] = 1.0
        excess *= collect(shrink, curves.top, table.width, np.multiply, 1.0)
        sizes = _fitted(table, given, sizes / excess)
    filled = _filled(table, given, sizes, money)
    # A forced cost may dwarf the rest. Beside it, any value of a small column would seem optimal.
    before, after = (np.fmax.reduce(np.abs(cost * x), axis=1) for x in (sizes, filled))
    if (grown := after > MOST_SHRUNK * np.fmax(before, money)).any():
        return _filled(table, given, sizes, np.where(grown, after, money))
    return filled


def _filled(table: Table, given: Instances, sizes: Array, money: float | Array) -> Array:
    """Each unknown size is the least at which the column is as large as one of its rows."""
    weight = np.abs(given.coefficients)
    weight[:, in_bounds(table)] = weight[:, OBJECTIVE] = 0.0
    for _ in range(table.width):
        if not (unknown := np.isnan(sizes)).any():
            break
        rows = table.by_row(weight * sizes[:, table.column], *_MOST)
        rows[:, OBJECTIVE] = np.fmax(rows[:, OBJECTIVE], money)
        beside = rows[:, table.row] / weight
        found = table.by_column(np.where(beside > 0, beside, np.nan), *_LEAST)
        found[:, table.curves.value] = np.inf
        stuck = ~(unknown & (found < np.inf)).any(axis=1, keepdims=True)
        found = np.where(stuck, 1.0, np.where(found < np.inf, found, np.nan))
        sizes = _fitted(table, given, np.where(unknown, found, sizes))
    return sizes


def resized(table: Table, given: Instances, sizes: Array, wanted: Array) -> Array:
    """The `wanted` sizes, but a column shrinks only as far as a row or a curve shrinks with it.

    In a unit that moved nothing, any value of the column would pass for optimal.
    """
    weight = np.abs(scaled(table, given, wanted).coefficients)
    weight[:, in_bounds(table) & (table.row != OBJECTIVE)] = 0.0
    floors = np.fmin(wanted / table.by_column(weight, np.maximum), sizes)
    floors[:, table.curves.top] = floors[:, table.curves.bottom] = 0.0
    return np.maximum(wanted, floors)


def scaled(table: Table, given: Instances, sizes: Array) -> Scaled:
    """The instances in units of these sizes."""
    curves, sizes = table.curves, _fitted(table, given, sizes)
    terms = given.coefficients * sizes[:, table.column]
    weight = np.abs(terms)
    weight[:, OBJECTIVE] = 0.0  # a constant changes no optimum
    row_size = table.by_row(weight, np.maximum)
    row_size[row_size == 0] = 1.0
    ratio = sizes[:, curves.top] / sizes[:, curves.bottom]
    tilt = np.where(curves.exponent == ENTROPY, np.log(ratio), 0.0)
    ranges = given.low / sizes, given.high / sizes
    present = table.by_row(weight * (table.column != ONE)) > 0
    return Scaled(terms / row_size[:, table.row], tilt, sizes, row_size, *ranges, present)


def in_bounds(table: Table) -> Mask:
    """The terms of the rows with one column. Such a row says where it ends, and not its size."""
    return np.bincount(table.row)[table.row] == 2


def _fitted(table: Table, given: Instances, sizes: Array) -> Array:
    """The sizes moved into the columns' ranges, with the curves' sizes to match."""
    least = np.maximum(given.low, -given.high)
    most = np.maximum(given.high, -given.low)
    sizes = np.clip(sizes, np.maximum(least, 1e-100), np.where(most > 0, most, 1e100))
    for _, arguments in table.cones:  # such a cone keeps its shape only under one common unit
        columns = np.concatenate([np.ravel(part) for part in arguments])
        largest = np.fmax.reduce(sizes[:, columns], axis=1, keepdims=True)
        sizes[:, columns] = 1.0 if ONE in columns else largest
    value, top, bottom, exponent = table.curves
    sizes[:, value] = sizes[:, bottom] * (sizes[:, top] / sizes[:, bottom]) ** exponent
    return sizes
