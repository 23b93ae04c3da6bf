"""Interval arithmetic: the range of a formula, and where a best reply cannot lie."""

import math
from bisect import bisect_left
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import special

from vfec_cvx.basics.values import Array
from vfec_cvx.games.algebra import Algebra
from vfec_cvx.games.compiled import Entropy, Positive, Step, derivative, symbol_at

Range = tuple[float, float]
Ranges = Mapping[sp.Symbol, Range]
ANYTHING = (-math.inf, math.inf)
DOUBLINGS = np.append(0.0, 2.0 ** np.arange(-100, 101))
FINE_STEPS = 1024


class Row(NamedTuple):
    """One entry of a constraint: its `room` is at least 0, or exactly 0."""

    name: str
    room: sp.Expr
    is_equality: bool = False


def rooms(rows: Iterable[Row]) -> list[sp.Expr]:
    """All that must be at least 0. An equality gives two."""
    return [way * row.room for row in rows for way in ((1, -1) if row.is_equality else (1,))]


class Box(dict[sp.Symbol, Range]):
    """A range for each symbol. Those of the defined ones, and of their `terms`, follow."""

    def __init__(self, algebra: Algebra, low: Array, high: Array) -> None:
        ends = zip(low.tolist(), high.tolist(), strict=True)
        super().__init__(zip(map(symbol_at, range(len(low))), ends, strict=True))
        self.algebra, self.terms = algebra, dict[sp.Symbol, Array]()
        for symbol, definition in algebra.defined.items():
            self.terms[symbol] = np.array([interval(term, self) for term in definition.terms])
            total = _total(self.terms[symbol])
            self[symbol] = _positive(*total) if definition.is_kink else total

    def range(self, formula: sp.Expr) -> Range:
        """Its own, with the sums written out as far as that lets a choice cancel, as in S - x."""
        if self.algebra.defined.keys().isdisjoint(formula.free_symbols):
            return interval(formula, self)
        own = sorted(formula.free_symbols & self.algebra.choices, key=str)
        written = OwnProblem(self, own, formula, [])
        return interval(written.utility, written.ranges)


class OwnProblem:
    """One player's problem in its own choices. Every other symbol stands for something held."""

    def __init__(self, box: Box, own: Sequence[sp.Symbol], utility: Any, rows: list[Row]) -> None:
        """`box` has the ranges of what is held."""
        algebra, seen = box.algebra, set[sp.Symbol]()
        self.own, self.utility = own, algebra.opened(utility, own, seen)
        self.rows = [
            row._replace(room=algebra.opened(row.room, own, seen))
            for row in rows
            if algebra.moves(row.room, own)
        ]
        rests = {x: _total(np.delete(box.terms[x], algebra.places(x, own), axis=0)) for x in seen}
        self.ranges = ChainMap(rests, box)

    def narrow(self, bounds: Iterable[Range]) -> list[Range]:
        """The choices' bounds, without the parts from which the player would always move inward."""
        self.ranges.update(zip(self.own, bounds, strict=True))
        for x in [*self.own, *self.own[:-1]]:  # one's new end may give another one too
            for way in (1, -1):
                self._cut(x, way)
        return [self.ranges[x] for x in self.own]

    def _cut(self, x: sp.Symbol, way: int) -> None:
        """Move one end inward, over all that is out of the question. Its steps double and halve."""
        near, far = self.ranges[x][::way]
        anchors = [end for end in (near, 0.0, far) if math.isfinite(end)]
        ends = np.unique(way * np.add.outer(anchors, np.append(DOUBLINGS, -DOUBLINGS)))
        ends = (way * ends[(way * near <= ends) & (ends < way * far)]).tolist()
        slope = way * derivative(self.utility, x)
        rows = [(row, way * derivative(row.room, x)) for row in self.rows]

        signed = {way * row.room for row in self.rows for way in (1, -1)}
        powers = (y for y in self.utility.atoms(sp.Pow) if y.exp.is_Integer and y.exp < 0)
        poles = {y.base for y in powers if x in y.free_symbols} - signed

        def is_beyond(end: float) -> bool:
            tail = ChainMap({x: (min(end, far), max(end, far))}, self.ranges)
            if any(interval(row.room, tail)[1] < 0 for row, _ in rows):
                return True
            if any(low < 0 < high for low, high in (interval(y, tail) for y in poles)):
                return False  # past a pole the utility may rise again
            return interval(slope, tail)[1] < 0 and all(_lets_go(*row, tail) for row in rows)

        place = bisect_left(ends, True, key=is_beyond)
        if 0 < place < len(ends) and any(row.name == "domain" for row in self.rows):
            # A pole at the domain's edge, as of a queue, defeats SCIP. So cut closer.
            ends = np.linspace(ends[place - 1], ends[place], FINE_STEPS).tolist()
            place = bisect_left(ends, True, key=is_beyond)
        if place < len(ends):
            self.ranges[x] = (near, ends[place]) if way > 0 else (ends[place], near)


def _lets_go(row: Row, slope: sp.Expr, tail: Ranges) -> bool:
    """Whether a constraint that holds somewhere in the tail still holds further in."""
    if row.is_equality:
        return bool(slope == 0)
    return interval(slope, tail)[1] <= 0 or interval(row.room, tail)[0] > 0


@np.errstate(all="ignore")
def interval(formula: sp.Expr, ranges: Ranges) -> Range:
    """Ends between which it lies, wherever it has a value."""
    return _interval(formula, ranges)


def _interval(formula: sp.Expr, ranges: Ranges) -> Range:
    if formula.is_Symbol:
        return ranges[formula]
    if formula.is_Atom:
        return (float(formula),) * 2 if formula.is_real else ANYTHING
    parts = [_interval(arg, ranges) for arg in formula.args]
    if formula.is_Add:
        return _total(parts)
    if formula.is_Mul:
        return reduce(_product, parts)
    if formula.is_Pow:
        return _power(*parts[0], parts[1][0], formula.exp.is_Integer)
    return FUNCTIONS[formula.func](*parts[0])


def _total(parts: Any) -> Range:
    low, high = np.sum(parts, axis=0).tolist() if len(parts) else (0.0, 0.0)
    return (low, high) if low <= high else ANYTHING


def _product(first: Range, second: Range) -> Range:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)


def _power(low: float, high: float, exponent: float, is_whole: bool) -> Range:
    if not is_whole:
        low, high = _positive(low, high)
    ends = [low or 0.0, high or math.copysign(0.0, low)]  # the sign of a 0 is that of 1 / 0
    ends += [-0.0, 0.0] if low < 0 < high else []
    values = np.power(ends, exponent).tolist()
    return min(values), max(values)


def _positive(low: float, high: float) -> Range:
    return max(0.0, low), max(0.0, high)


def _entropy(low: float, high: float) -> Range:
    low, high = _positive(low, high)
    values = special.entr([low, high, min(max(low, 1 / math.e), high)]).tolist()
    return min(values), max(values)


FUNCTIONS: dict[Any, Any] = {
    sp.exp: lambda *ends: tuple(np.exp(ends).tolist()),
    sp.log: lambda *ends: tuple(np.log(_positive(*ends)).tolist()),
    Entropy: _entropy,
    Positive: _positive,
    Step: lambda low, high: (float(low > 0), float(high >= 0)),
}


def gross(formula: sp.Expr, point: Ranges) -> float:
    """What it would be at a point if nothing in it cancelled. That shows its round-off too."""
    if formula.is_Add or formula.is_Mul:
        parts = [gross(arg, point) for arg in formula.args]
        return sum(parts) if formula.is_Add else math.prod(parts)
    if formula.func is Positive:
        return gross(formula.args[0], point)
    size = abs(interval(formula, point)[0])
    if formula.is_Pow and formula.exp > 0:
        size += 1e-3 * float(np.power(gross(formula.base, point), float(formula.exp)))
    return size + (1e-6 if formula.func is sp.log else 0.0)
