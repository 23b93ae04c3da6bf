"""What the RSU can take in one slot with a given supply, between two staircases.

The sales that were solved give the lower one. Each cell of prices gives a step of the upper one,
from its least order to the greatest revenue of its hull.
"""

import math
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import NARROW, RESOLUTION
from vfec_cvx.basics.values import Array
from vfec_cvx.certify.cells import Cell, Split
from vfec_cvx.certify.envelope import Envelope
from vfec_cvx.certify.search.bounds import enclose
from vfec_cvx.errors import UnboundedError
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.replier import Replier
from vfec_cvx.reference.programs.rsu import can_supply

DOUBLINGS = 2.0 ** np.arange(40)  # without capacities, no supply past these is looked at
ANY_REVENUE = [(0.0, math.inf)]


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


class SlotSales:
    """A solve that fails teaches nothing: its cell keeps the steps that it had."""

    def __init__(self, server: Replier, limit: float) -> None:
        self._server = server
        self._limit = limit
        self._envelope = Envelope(server)
        self._sure: list[tuple[float, float]] = []  # each solved sale, with its errors against it
        self._possible: list[tuple[float, float]] = []  # and with them in its favour
        self._open: list[Open] = []
        self._unseen = ANY_REVENUE if server.sets and limit else []

    def start(self) -> None:
        """Find the server's answer to no trade. Until then nothing bounds the sales."""
        if self._unseen:
            self._add([], self._envelope.cells())
        self._unseen = []

    def __len__(self) -> int:
        return len(self._open)

    def floor(self) -> Stairs:
        """The RSU can surely take this much."""
        return Stairs.over(self._sure)

    def ceiling(self) -> Stairs:
        """It can take no more."""
        steps = (step for x in self._open for step in x.steps)
        return Stairs.over([*self._unseen, *self._possible, *steps])

    def refine(self, supplies: Array, tolerance: float) -> bool:
        """Split each cell that may beat what is known by `tolerance`, at one of these supplies.

        Return whether there is one.
        """
        known = np.append(Stairs.over(self._possible).at(supplies), np.inf)
        loose = {
            i: cell
            for i, (cell, steps) in enumerate(self._open)
            if not cell.is_stuck
            and any(top > known[supplies.searchsorted(place)] + tolerance for place, top in steps)
        }
        drops = [x for x in loose.values() if x.is_narrow(NARROW) and not x.is_jump]
        wide = [x for x in loose.values() if x.is_jump or not x.is_narrow(NARROW)]
        splits = [*self._envelope.refine(wide), *map(self._halved, drops)]
        self._open = [x for i, x in enumerate(self._open) if i not in loose]
        for answers, parts in splits:
            if parts and isinstance(parts[0].fault, UnboundedError) and self._limit == math.inf:
                raise parts[0].fault
            self._add(answers, parts)
        return bool(loose)

    def _halved(self, cell: Cell) -> Split:
        """Where the order drops at one price, the RSU may pick any point of the drop."""
        left, right = cell.left, cell.right
        if left and right:
            tolerance = max(4 * (left.order_error + right.order_error), RESOLUTION * right.bought)
            if left.bought - right.bought > tolerance:
                middle = (left.bought + right.bought) / 2
                half = self._server.blend(left, right, cell.c_low, middle)
                return cell.parted_at(half._replace(price_error=0.0))
        return cell.given_up(cell.fault)

    def _add(self, answers: list[Answer], cells: list[Cell]) -> None:
        for answer in answers:
            least = max(answer.bought - answer.order_error, 0.0)
            most = answer.bought + answer.order_error
            if answer.bought > 0 and can_supply(self._limit, least):
                needed = min(most * (1 + RESOLUTION), self._limit)  # to be sure to cover it
                self._possible.append((min(least, needed), (answer.c + answer.price_error) * most))
                if can_supply(self._limit, answer.bought):
                    self._sure.append((needed, (answer.c - answer.price_error) * least))
        self._open += [Open(cell, steps) for cell in cells if (steps := self._steps(cell))]

    def _steps(self, cell: Cell) -> list[tuple[float, float]]:
        if cell.left is None and cell.c_high == math.inf:
            return ANY_REVENUE
        if (hull := enclose(cell, self._limit, math.inf, self._server.most_payment)) is None:
            return []
        _, most, revenue = hull.points.max(axis=0)
        least = hull.points[:, 1].min()
        if cell.left is None and least:  # the orders have no end, but their price is low
            steps = [(x, cell.c_high * min(2 * x, self._limit)) for x in least * DOUBLINGS]
            if self._limit < math.inf:
                steps.append((steps[-1][0], revenue))
        elif cell.left is None:
            steps = [(0.0, cell.c_high * self._limit)]
        else:
            steps = [(least, max(revenue, cell.c_low * most))]
        return [(x, min(top, hull.most_revenue)) for x, top in steps if x <= self._limit]
