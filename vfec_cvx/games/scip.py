"""A problem for SCIP, in units in which it sees only numbers near 1."""

import atexit
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from vfec_cvx.games.compiled import Entropy, Positive
from vfec_cvx.games.ranges import Range, Ranges, interval

PROGRAM = [sys.executable, "-P", str(Path(__file__).with_name("scip_process.py"))]
FAR = 1e6  # units
OVERRUN = 1.0  # the seconds past its limit after which SCIP is killed
SETTINGS = {
    "numerics/feastol": 1e-8,
    # By default SCIP keeps these away from 0, which would be an assumed range.
    "expr/log/minzerodistance": 0.0,
    "expr/pow/minzerodistance": 0.0,
    "misc/catchctrlc": False,
    "misc/usesymmetry": 0,
    "heuristics/multistart/freq": -1,
    "heuristics/mpec/freq": -1,
}
PLAIN = SETTINGS | {
    "separating/maxrounds": 0,
    "separating/maxroundsroot": 0,
    "presolving/maxrounds": 0,
}


class Scaled(NamedTuple):
    """A formula as its `size` times a `tree` for `scip_process`. A number has no tree."""

    size: float
    tree: Any = None


class Answer(NamedTuple):
    """What is proved of the maximum, and the best that is found. See `scip_process.solved`."""

    bound: float
    reached: float
    values: dict[sp.Symbol, float] | None


class Problem:
    """The symbols in `held` are numbers unless they are added as variables.

    If it `has_start`, they are all a feasible point, from which SCIP begins.
    """

    def __init__(self, held: Ranges, has_start: bool) -> None:
        self._held, self._has_start = held, has_start
        self._variables: dict[sp.Symbol, tuple[int, float]] = {}
        self._bounds, self._start = [(-math.inf, math.inf)], [0.0]
        self._rows: list[tuple[Any, bool]] = []
        self.spread = 1.0  # the most by which a term of a sum is larger than one that moves
        self._pairs: list[tuple[int, int]] = []

    def add(self, symbol: sp.Symbol, bounds: Range, unit: float) -> None:
        """A variable. A far bound is dropped: SCIP would draw false conclusions from it."""
        low, high = bounds[0] / unit, bounds[1] / unit
        low, high = -math.inf if low < -FAR else low, math.inf if high > FAR else high
        place = self._new(low, high, self._held[symbol][0] / unit)
        self._variables[symbol] = place, unit

    def name(self, formula: sp.Expr, bounds: Range) -> None:
        """A variable that stands for a formula from now on, whose range is known."""
        size, tree = self._scaled(formula)
        if tree is not None:
            self.add(formula, bounds, unit := abs(self._held[formula][0]) or abs(size))
            place = self._variables[formula][0]
            self._rows.append((("+", ("*", size / unit, tree), ("*", -1.0, ("x", place))), True))

    def require(self, room: sp.Expr, is_equality: bool = False) -> None:
        """That it is at least 0, or exactly 0. One without a variable is left out."""
        size, tree = self._scaled(room)
        if tree is not None:
            self._rows.append((("*", math.copysign(1, size), tree), is_equality))

    def complement(self, symbol: sp.Symbol, bounds: Range, formula: sp.Expr) -> None:
        """The formula is 0, or it pushes the variable against a bound. That needs no big-M."""
        size, tree = self._scaled(formula)
        (place, unit), norm = self._variables[symbol], abs(size) or 1.0
        push = interval(formula, self._held)[0] / norm
        terms = [size / norm if tree is None else ("*", size / norm, tree)]
        for end, way in zip(bounds, (1.0, -1.0), strict=True):
            if FAR < abs(end) / unit < math.inf:  # it may push there, or anywhere
                terms.append(("*", way, ("x", self._new(0.0, math.inf, 0.0))))
            elif math.isfinite(end):
                distance, away = way * (self._start[place] - end / unit), place
                if end:
                    away = self._new(0.0, math.inf, distance)
                    moved = ("+", ("x", place), -end / unit, ("*", -way, ("x", away)))
                    self._rows.append((moved, True))
                slack = self._new(0.0, math.inf, 0.0 if distance else max(-way * push, 0.0))
                self._pairs.append((away, slack))
                terms.append(("*", way, ("x", slack)))
        if tree is not None or len(terms) > 1:
            self._rows.append((("+", *terms), True))

    def maximum(
        self,
        goal: sp.Expr,
        gap: float,
        seconds: float,
        tick: Callable[[], Any],
        settings: dict[str, Any] = SETTINGS,
    ) -> Answer:
        """To within the absolute `gap`. `tick` is called while SCIP works."""
        offset, moving = goal.as_independent(
            *(x for x in self._variables if x.is_Symbol), as_Add=True
        )
        constant, (size, tree) = self._scaled(offset).size, self._scaled(moving)
        norm = abs(size) or 1.0
        value = size / norm if tree is None else ("*", size / norm, tree)
        self._start[0] = interval(moving, self._held)[0] / norm
        problem = {
            "bounds": self._bounds,
            "rows": [*self._rows, (("+", value, ("*", -1.0, ("x", 0))), False)],
            "pairs": self._pairs,
            "start": self._start if self._has_start else None,
            "settings": settings
            | {"limits/absgap": min(gap / norm, 1e19), "limits/time": min(max(seconds, 0.0), 1e19)},
        }
        bound, x = _process(os.getpid()).answer(problem, seconds + OVERRUN, tick)
        values = x and {symbol: x[i] * unit for symbol, (i, unit) in self._variables.items()}
        return Answer(constant + norm * bound, constant + norm * x[0] if x else -math.inf, values)

    def _new(self, low: float, high: float, start: float) -> int:
        self._bounds.append((float(low), float(high)))
        self._start.append(float(start))
        return len(self._start) - 1

    @np.errstate(all="ignore")
    def _scaled(self, formula: sp.Expr) -> Scaled:
        if formula in self._variables:
            place, unit = self._variables[formula]
            return Scaled(float(unit), ("x", place))
        if self._variables.keys().isdisjoint(formula.free_symbols):
            return Scaled(float(interval(formula, self._held)[0]))
        if formula.func is Entropy:
            return self._scaled(-formula.args[0] * sp.log(formula.args[0]))
        parts = [self._scaled(arg) for arg in formula.args]
        trees = [tree for _, tree in parts if tree is not None]
        if not trees:  # they were all multiplied by 0
            return Scaled(float(interval(formula, self._held)[0]))
        if formula.is_Add:
            total, least = _sum(parts), min(abs(size) for size, tree in parts if tree is not None)
            self.spread = max(self.spread, total.size / least)
            return total
        if formula.is_Mul:
            size = math.prod(size for size, _ in parts)
            return Scaled(size, ("*", *trees) if size else None)
        size, tree = abs(parts[0].size), ("*", math.copysign(1, parts[0].size), trees[0])
        if formula.is_Pow:
            return Scaled(float(np.power(size, parts[1].size)), ("**", tree, parts[1].size))
        if formula.func is Positive:
            return Scaled(size, ("*", 0.5, ("+", tree, ("abs", tree))))
        if formula.func is sp.log:
            return _sum([Scaled(math.log(size)), Scaled(1.0, ("log", tree))])
        return Scaled(1.0, ("exp", ("*", size, tree)))


def _sum(parts: list[Scaled]) -> Scaled:
    parts = [
        Scaled(sum(size for size, tree in parts if tree is None)),
        *(x for x in parts if x.tree),
    ]
    norm = max(abs(size) for size, _ in parts)
    terms = (size / norm if tree is None else ("*", size / norm, tree) for size, tree in parts)
    return Scaled(norm, ("+", *terms))


class _Process:
    """SCIP may overrun its limit, hang or crash. Then it is killed, and has proved nothing."""

    def __init__(self) -> None:
        self._child: Any = None
        self._turn, self._reader = threading.Lock(), ThreadPoolExecutor(1)
        atexit.register(self._stop)

    def answer(self, problem: Mapping[str, Any], seconds: float, tick: Callable[[], Any]) -> Any:
        with self._turn:
            if self._child is None:
                pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
                self._child = subprocess.Popen(PROGRAM, stderr=subprocess.DEVNULL, **pipes)
            deadline, reply = time.monotonic() + seconds, self._reader.submit(self._asked, problem)
            try:
                while not wait([reply], 0.1).done and time.monotonic() < deadline:
                    tick()
            finally:
                if has_failed := not reply.done() or reply.exception():
                    self._stop()
            return (math.inf, None) if has_failed else reply.result()

    def _asked(self, problem: Mapping[str, Any]) -> Any:
        child = self._child
        pickle.dump(problem, child.stdin)
        child.stdin.flush()
        return pickle.load(child.stdout)

    def _stop(self) -> None:
        if child := self._child:
            self._child = None
            child.kill()
            child.communicate()


@cache
def _process(owner: int) -> _Process:
    """A forked Python must not talk to its parent's."""
    return _Process()
