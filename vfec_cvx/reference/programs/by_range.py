"""P5 under the server's rules on every range of prices, compiled as seldom as possible.

A rule that looks at single users may say something else on each range, so it is read on each.
Mostly it then limits the price alone, and the range's two ends show that it allows all of the
range or none. Ranges on which the remaining rules differ only in plain numbers share a program.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.convex import internals
from vfec_cvx.convex.solver import Solver
from vfec_cvx.convex.table import Values
from vfec_cvx.formulas.applied import Applied, Rules
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.monotone import directions
from vfec_cvx.formulas.pattern import Pattern
from vfec_cvx.formulas.reading import Reading
from vfec_cvx.formulas.ruled import RuledProgram
from vfec_cvx.reference.rules.roles import PER_USER, payment_rules
from vfec_cvx.reference.users.market import Market

MOST_KEPT = 256


class Share(NamedTuple):
    """The first range with the same program as another, and that other's own numbers."""

    owner: int
    numbers: list[float]


class RangePrograms:
    """`formulation(k)` is P5 with range k's users, and `ends(k)` its y at both ends, if finite.

    Unless the market `has_one_form`, the ranges differ in more than numbers, and share nothing.
    """

    def __init__(
        self,
        formulation: Callable[[int], Formulation],
        ends: Callable[[int], Sequence[Values]],
        market: Market,
        rules: Rules,
        solver: Solver,
        cap: cp.Constraint,
    ) -> None:
        self._formulation = formulation
        self._ends = ends
        self._rules = rules
        self._solver = solver
        self._cap = cap
        self._apart = not market.has_one_form
        self.largest = rules.apply(formulation(len(market) - 1).quantities)
        looking = {x.label for x in self.largest.readings if PER_USER & x.uses.keys()}
        self._on_users = rules.only(looking)
        self.on_totals = rules.only(rules.added.keys() - looking)
        self.has_subsidy = self.largest.has_subsidy
        self.program = lru_cache(MOST_KEPT)(self._compiled)
        self._owners: dict[Hashable, int] = {}
        differ = looking or self._apart
        self._shares = [self._share(k) for k in range(len(market))] if differ else None

    def share(self, k: int) -> Share | None:
        """None if the rules allow no price of the range."""
        return Share(0, []) if self._shares is None else self._shares[k]

    def complete(self, k: int) -> RuledProgram:
        """Range k's own program, with every rule in it."""
        if self._shares is None:
            return self.program(0)[0]
        return self._ruled(k, self._rules.apply(self._formulation(k).quantities))

    def _share(self, k: int) -> Share | None:
        self._solver.require_time()
        if (readings := self._open_readings(k) if self._on_users.added else []) is None:
            return None
        if self._apart:
            return Share(k, [])
        pattern = _pattern(readings)
        is_own = any("user_freq" in reading.uses for reading in readings)
        key = k if is_own else (*(reading.label for reading in readings), pattern.form)
        return Share(self._owners.setdefault(key, k), [float(x.value) for x in pattern.numbers])

    def _open_readings(self, k: int) -> list[Reading] | None:
        """The rules on single users that the ends of the range do not settle."""
        formulation = self._formulation(k)
        added = self._on_users.apply(formulation.quantities)
        if "payment" in added.uses:
            payment_rules(self._on_users, formulation.quantities)
        self.has_subsidy |= added.has_subsidy
        readings = list(added.costs.values())
        for reading in added.constraints.values():
            verdict = _holds(reading, formulation.choices["y"], self._ends(k))
            if verdict is False:
                return None
            if verdict is None:
                readings.append(reading)
        return readings

    def _compiled(self, k: int) -> tuple[RuledProgram, list[cp.Parameter]]:
        """The program of this range and those like it, and the parameters for their numbers."""
        if self._shares is None:
            return self._ruled(k, self.largest), []
        if self._apart:
            return self.complete(k), []
        readings = self._open_readings(k) or []
        numbers = _pattern(readings).numbers
        symbols = [cp.Parameter(nonneg=x.is_nonneg(), nonpos=not x.is_nonneg()) for x in numbers]
        pairs = list(zip(numbers, symbols, strict=True))
        found = {x.label: x for x in self.largest.readings if not PER_USER & x.uses.keys()}
        found |= {reading.label: reading.substituted(pairs) for reading in readings}
        return self._ruled(k, self._rules.only(found).with_readings(found)), symbols

    def _ruled(self, k: int, added: Applied) -> RuledProgram:
        return RuledProgram(self._formulation(k), added, self._solver, self._cap)


def _pattern(readings: list[Reading]) -> Pattern:
    return Pattern(part for reading in readings for part in reading.convex)


@np.errstate(all="ignore")
def _holds(reading: Reading, y: cp.Variable, ends: Sequence[Values]) -> bool | None:
    """Whether a constraint holds at every price between the ends, or at none; None if unknown.

    It is convex, so it holds between two prices at which it holds.
    """
    rows = reading.convex
    nodes = [node for row in rows for node in internals.nodes(row)]
    moving = (x for x in nodes if isinstance(x, cp.Variable | cp.Parameter) and x is not y)
    if any(isinstance(x, cp.Variable) or x.value is None for x in moving):
        return None
    if not (ends and all(isinstance(row, internals.Inequality) for row in rows)):
        return None
    for _, row, _ in reading.domains:
        if not (isinstance(row, internals.Inequality) and (_room(row, ends) > 0).all()):
            return None
    rooms = [_room(row, ends) for row in rows]
    for row, room in zip(rows, rooms, strict=True):
        if (room < 0).all(axis=0).any() and (row.expr.is_affine() or len(directions(row, y)) < 2):
            return False
    return all((room > 0).all() for room in rooms) or None


def _room(row: Any, ends: Sequence[Values]) -> Any:
    """For each end, the room in each entry of an inequality; 0 where it is too little to tell."""
    sides = [[internals.evaluated(side, values) for side in row.args] for values in ends]
    rooms = [(high - low, RESOLUTION * np.minimum(abs(low), abs(high))) for low, high in sides]
    return np.array([np.where(abs(room) > noise, room, 0.0) for room, noise in rooms])
