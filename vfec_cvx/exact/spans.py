"""Rev(R), the most that the RSU can take in one slot with the supply R, between two lines.

The server's orders are cut into spans. Splitting a span brings its two lines closer, so only the
supplies that matter are ever looked at closely.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from vfec_cvx.basics.tolerances import TINY
from vfec_cvx.exact import branch_and_bound, rsu
from vfec_cvx.exact.branch_and_bound import Cell
from vfec_cvx.exact.contract import ConvexCost
from vfec_cvx.exact.rsu import Piece
from vfec_cvx.exact.server import ServerAnswers, SetAnswer
from vfec_cvx.scenario import Scenario


class Span(NamedTuple):
    """The orders from `least` to `most`, which the prices of a cell, or of a piece of it, bring.

    The best revenue from those up to R is `start` at R = `least`. From there it stays between two
    lines, which end at `sure` and at `possible`.
    """

    least: float
    most: float
    start: float
    sure: float
    possible: float
    cell: Cell
    piece: Piece | None = None  # None while several sets may be best in the cell


class Ramp(NamedTuple):
    """A function of the supply jumps at `low`, and then rises evenly until `high`."""

    low: float
    high: float
    jump: float
    rise: float


class SlotRevenue:
    """The spans of one slot that can still matter, by rising order."""

    def __init__(self, scenario: Scenario, cost: ConvexCost) -> None:
        self._server, self._cost = ServerAnswers(scenario), cost
        cells = branch_and_bound.first_cells(self._server)
        # An order is a difference of demands, so none is smaller than their last digit.
        self.least_order = math.ulp(self._server.sets.demand_low.min(initial=math.inf)) / 2
        self.spans = [span for cell in cells for span in self._spans_of(cell)]

    def ramps(self, upper: bool) -> Iterator[Ramp]:
        """A function above Rev, or one below it."""
        record = 0.0
        for low, high, start, sure, possible, _, _ in self.spans:
            end = possible if upper else sure
            if end <= record:
                continue
            if start < record:  # the line counts from where it passes the smaller orders' best
                low, start = low + (high - low) * (record - start) / (end - start), record
            jump = start - record if low < high else end - record
            yield Ramp(low, high, jump, end - record - jump)
            record = end

    def keep_for(self, lows: list[float], highs: list[float]) -> None:
        """Drop the spans that are outdone all through these rising ranges of supplies."""
        kept, place, record = [], len(highs), math.inf
        for span in reversed(self.spans):
            if (first := bisect_left(highs, span.least)) < place:
                place, record = first, 0.0
            if span.possible > record:
                kept.append(span)
                if span.least <= lows[place]:
                    record = max(record, span.sure if span.most <= lows[place] else span.start)
        self.spans = kept[::-1]

    def refine(self, accuracy: float, least_gap: float = 0.0) -> int:
        """Split each span whose lines end further apart than allowed. Return how many there are."""
        spans, record, count = [], 0.0, 0
        for span in self.spans:
            if span.possible <= record:
                continue
            record = max(record, span.sure)
            if span.possible - record > max(accuracy * span.possible, least_gap):
                spans += self._parts(span)
                count += 1
            else:
                spans.append(span)
        self.spans = spans
        return count

    def _parts(self, span: Span) -> list[Span]:
        cell, piece = span.cell, span.piece
        if piece is None:
            cells = branch_and_bound.split(self._server, cell)
            return [part for half in reversed(cells) for part in self._spans_of(half)]
        middle = math.sqrt(piece.c_low) * math.sqrt(piece.c_high)
        if piece.c_low < middle < piece.c_high:
            return self._arcs(cell, piece, [piece.c_high, middle, piece.c_low])
        return [span._replace(possible=span.sure)]  # no price lies between its ends

    def _spans_of(self, cell: Cell) -> list[Span]:
        c_low, c_high, left, right = cell
        c_low, limit = max(c_low, TINY), self._cost.limit
        if not rsu.fits(right, limit, c_high):
            return []
        if left.k != right.k:
            least = min(right.order(c_high), limit)
            most = max(min(left.order(c_low), limit), least)
            return [Span(least, most, c_high * least, c_high * least, c_high * most, cell)]
        spans, turn = [], rsu.one_peak_from(left.revenue)
        for piece in reversed(list(rsu.pieces(left, self._cost, c_low, c_high))):
            if piece.feasible and piece.sourcing != "alone":
                inside = [turn] if piece.c_low < turn < piece.c_high else []
                spans += self._arcs(cell, piece, [piece.c_high, *inside, piece.c_low])
        return spans

    def _arcs(self, cell: Cell, piece: Piece, prices: list[float]) -> list[Span]:
        """The spans between these falling prices of one piece."""
        limit, spans = self._cost.limit, []
        for high, low in pairwise(prices):
            part = Piece(low, high, *piece[2:])
            least, most, sure, possible = _rises(cell.left, part)
            start = high * least
            orders = min(least, limit), min(most, limit)
            spans.append(Span(*orders, start, start + sure, start + possible, cell, part))
        return spans


def _rises(answer: SetAnswer, piece: Piece) -> tuple[float, float, float, float]:
    """The least and the greatest order, and bounds on what the best revenue gains between them.

    The revenue c r has the slope c − r / ρ in r, where ρ = −r′. Where the profit is proved to have
    one peak, that slope falls while it is positive: so a chord and a tangent are the two lines.
    """
    low, high = piece.c_low, piece.c_high
    ends = rsu.rates(answer, piece, high), rsu.rates(answer, piece, low)
    (_, least, demand_drop, own_rise), most = ends[0], ends[1][1]
    if most <= least:
        return least, least, 0.0, 0.0
    width, chord = most - least, max(low * most - high * least, 0.0)
    if piece.pricing != "interior" or low >= rsu.one_peak_from(answer.revenue):
        fall = demand_drop + own_rise
        tangent = width * (high - least / fall) if fall else chord
        return least, most, chord, max(tangent, chord)

    # Elsewhere the slope is ((c f̄)′ − (c L)′) / ρ, and each part of that is monotone in c.
    parts = [
        (own + c * rise, c * drop - own - order, drop, rise)
        for c, (own, order, drop, rise) in zip((high, low), ends, strict=True)
    ]
    small, large = (list(map(pick, *parts)) for pick in (min, max))
    flattest, steepest = (
        max(above[0] + above[1], 0.0) / (below[2] + below[3])
        for above, below in ((small, large), (large, small))
    )
    return least, most, min(width * flattest, chord), max(width * min(steepest, high), chord)
