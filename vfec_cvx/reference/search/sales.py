"""What the RSU can take in one slot with a given supply, between two staircases.

The sales that were solved give the lower one. Each cell of prices gives a step of the upper one,
from its least order to the greatest revenue of its hull.
"""

import math
from typing import NamedTuple

import numpy as np

from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.reference import envelope
from vfec_cvx.reference.envelope import Cell
from vfec_cvx.reference.programs.server import Answer, ServerProgram
from vfec_cvx.reference.search.bounds import enclose
from vfec_cvx.reference.search.branching import NARROW, most_payment
from vfec_cvx.scenario import ROUND_OFF
from vfec_cvx.values import Array

MOST_FAILURES = 3
MARGIN = 1e-9  # a supply exceeds the order that it is for by this much, to be sure to cover it
DOUBLINGS = 2.0 ** np.arange(40)  # without capacities, no supply past these is looked at


class Stairs(NamedTuple):
    """A function of the supply that starts at 0 and never falls."""

    places: Array
    heights: Array

    @classmethod
    def over(cls, steps: list[tuple[float, float]]) -> "Stairs":
        """The lowest one that reaches each (supply, height)."""
        places, heights = np.array(sorted([(0.0, 0.0), *steps])).T
        rises = np.append(True, heights[1:] > np.maximum.accumulate(heights)[:-1])
        return cls(places[rises], heights[rises])

    @classmethod
    def mean(cls, stairs: list["Stairs"], weights: Array) -> "Stairs":
        """Their weighted sum."""
        places, which = np.unique(np.concatenate([s.places for s in stairs]), return_inverse=True)
        rises = [w * np.diff(s.heights, prepend=0.0) for s, w in zip(stairs, weights, strict=True)]
        return cls(places, np.bincount(which, np.concatenate(rises)).cumsum())

    def at(self, supplies: Array) -> Array:
        """The heights there."""
        return self.heights[self.places.searchsorted(supplies, side="right") - 1]


class Open(NamedTuple):
    """A cell, and steps that lie above all its sales."""

    cell: Cell
    steps: list[tuple[float, float]]
    failures: int = 0


class SlotSales:
    """A solve that fails teaches nothing: its cell keeps the steps that it had."""

    def __init__(self, program: ServerProgram, limit: float) -> None:
        self.program, self._limit, self._most_payment = program, limit, most_payment(program)
        sets = program.sets
        self.spending = np.max(sets.price_high * (sets.demand_low + sets.baseline), initial=0.0)
        self._sure: list[tuple[float, float]] = []
        self._possible: list[tuple[float, float]] = []
        self._open: list[Open] = []
        if len(sets):
            self._add([], [envelope.at_price(program, math.inf).below])

    def __len__(self) -> int:
        return len(self._open)

    def floor(self) -> Stairs:
        """The RSU can surely take this much."""
        return Stairs.over(self._sure)

    def ceiling(self) -> Stairs:
        """It can take no more."""
        return Stairs.over([*self._possible, *(step for x in self._open for step in x.steps)])

    def refine(self, supplies: Array, doubt: float) -> bool:
        """Split each cell that may hold `doubt` more than is known, at one of the rising supplies.

        Return whether there is one.
        """
        known = np.append(Stairs.over(self._possible).at(supplies), np.inf)
        loose = [
            i
            for i, (_, steps, failures) in enumerate(self._open)
            if failures <= MOST_FAILURES
            and any(top > known[supplies.searchsorted(place)] + doubt for place, top in steps)
        ]
        wide = [i for i in loose if not _is_narrow(self._open[i].cell, NARROW, alike=True)]
        outcomes = dict(zip(wide, self._split([self._open[i] for i in wide]), strict=True))
        for i in reversed(loose):
            self._replace(self._open.pop(i), outcomes.get(i))
        return bool(loose)

    def _split(self, chosen: list[Open]) -> list[envelope.Split | SolveError]:
        cells, prices = [x.cell for x in chosen], [self._price_to_try(x) for x in chosen]
        try:
            return envelope.split(self.program, cells, prices) if chosen else []
        except UnboundedError:
            first = next((i for i, cell in enumerate(cells) if cell.left is None), None)
            if first is None or self._limit == math.inf:
                raise
        # A subsidised server orders without end up to this price, which no contract covers.
        rest = self._split(chosen[:first] + chosen[first + 1 :])
        above = cells[first]._replace(c_low=prices[first])
        nothing = above._replace(c_high=above.c_low)
        return [*rest[:first], envelope.Split([], nothing, above), *rest[first:]]

    def _replace(self, old: Open, outcome: envelope.Split | SolveError | None) -> None:
        cell, left, right = old.cell, old.cell.left, old.cell.right
        if isinstance(outcome, envelope.Split):
            parts = [x for x in (outcome.below, outcome.above) if x.c_low < x.c_high]
            self._add(outcome.answers, parts)
        elif (
            outcome is None
            and (left and right)
            and left.bought - right.bought > 4 * (left.order_error + right.order_error)
            and left.bought > right.bought * (1 + MARGIN)
        ):  # the order drops at one price, and the RSU may pick any point of the drop
            half = self.program.blend(left, right, cell.c_low, (left.bought + right.bought) / 2)
            half = half._replace(price_error=0.0)
            self._add([half], [cell._replace(right=half), cell._replace(left=half)])
        else:
            self._open.append(old._replace(failures=old.failures + 1))

    def _add(self, answers: list[Answer], cells: list[Cell]) -> None:
        for answer in answers:
            least, most = max(answer.bought - answer.order_error, 0.0), answer.bought
            if most > 0 and least <= self._limit * (1 + 10 * ROUND_OFF):
                most += answer.order_error
                needed = min(most * (1 + MARGIN), self._limit)
                self._possible.append((min(least, needed), (answer.c + answer.price_error) * most))
                if answer.bought <= self._limit * (1 + 10 * ROUND_OFF):
                    self._sure.append((needed, (answer.c - answer.price_error) * least))
        # Across a jump, the two sides have been tried and nothing lies between them.
        found = [Open(x, self._steps(x)) for x in cells if not _is_narrow(x, ROUND_OFF, False)]
        self._open += [x for x in found if x.steps]

    def _steps(self, cell: Cell) -> list[tuple[float, float]]:
        if cell.left is None and cell.c_high == math.inf:
            return [(0.0, math.inf)] * (self._limit > 0)
        if (hull := enclose(cell, self._limit, math.inf, self._most_payment)) is None:
            return []
        (_, least, _), (_, most, revenue) = hull.points.min(axis=0), hull.points.max(axis=0)
        if cell.left is None and least:  # the orders have no end, but their price is low
            steps = [(x, cell.c_high * min(2 * x, self._limit)) for x in least * DOUBLINGS]
            if self._limit < math.inf:
                steps.append((steps[-1][0], revenue))
        elif cell.left is None:
            steps = [(0.0, cell.c_high * self._limit)]
        else:
            steps = [(least, max(revenue, cell.c_low * most))]
        return [(x, min(top, hull.most_revenue)) for x, top in steps if x <= self._limit]

    def _price_to_try(self, chosen: Open) -> float:
        cell, (a, b, left, right) = chosen.cell, chosen.cell[:4]
        share = 0.5 + 0.1 * chosen.failures  # a price at which the solver failed is not tried again
        if left is None:
            top = b if b < math.inf else max(self.program.sets.price_high.item(-1), 16 * a)
            return max(top / 16**share, a**share * top ** (1 - share))
        if b == math.inf:
            return max(cell.crossing(), 2 * a if left.bought else 1000 * a) * 2 * share
        if chosen.failures or b > 16 * a or not cell.convex:
            return a * (b / a) ** share
        # Between two sets the tangents close in on the jump. Within one, they must not stall.
        edge = (b - a) / 16 if right and left.k == right.k else min(1e-13 * a, (b - a) / 4)
        return min(max(cell.crossing(), a + edge), b - edge)


def _is_narrow(cell: Cell, width: float, alike: bool) -> bool:
    """Whether its prices are this close, and its ends have one set (`alike`) or two."""
    a, b, left, right = cell[:4]
    return bool(left and right and b <= a * (1 + width) and (left.k == right.k) == alike)
