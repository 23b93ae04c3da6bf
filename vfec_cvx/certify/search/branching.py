"""The certified search: branch and bound on the RSU's price."""

import heapq
import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.slacks import IR
from vfec_cvx.basics.tolerances import (
    BESIDE,
    FAR,
    FEASIBILITY,
    HAIR,
    NARROW,
    NEARBY,
    RESOLUTION,
    ROUND_OFF,
)
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.envelope import MOST_PRICES, Cell, Envelope
from vfec_cvx.certify.search.bounds import Hull, Peak, Tangents, enclose
from vfec_cvx.convex.program import required
from vfec_cvx.convex.solver import OutOfBudget
from vfec_cvx.errors import NoMenuError, SolveError, UnboundedError
from vfec_cvx.formulas.ruled import unbounded
from vfec_cvx.market import payoffs
from vfec_cvx.reference.programs.answer import Answer, closed
from vfec_cvx.reference.programs.rsu import Deal
from vfec_cvx.reference.stages import SALE

BATCH = 100  # cells that are split in one round, with their problems stacked
BREAKING_EVEN = 1e-2  # a utility below this share of the revenue counts as this much


class Node(NamedTuple):
    """A cell in which no price earns more than `ceiling`. `peak` is its hull's, once `solved`."""

    ceiling: float
    cell: Cell
    depth: int = 0
    peak: Peak | None = None
    solved: bool = False


class Search:
    """The state of one search. At any moment the RSU's optimum is in [`lower`, `upper`].

    A solve that fails teaches nothing: its cell keeps the bound that it had.
    """

    def __init__(self, model: Compiled, sunk: float = 0.0) -> None:
        """The bounds leave out what is `sunk`, but the gap is relative to what that leaves."""
        self.server, self.contracts, self.hulls = model.server, model.contracts, model.hulls
        self._sunk, rsu = sunk, model.rsu_rules
        readings = self.contracts.program.added.readings * bool(rsu.constraints)
        used = {name for reading in readings for name in ("sold", *reading.uses)}
        self._tangents = Tangents([i for i, name in enumerate(SALE) if name in used])
        self._queue: list[tuple[float, int, Node]] = []
        self._ticket = count()
        self._envelope = Envelope(model.server)  # its own, so that no earlier question steers it
        self._working = (
            math.inf
        )  # the highest bound among the cells that are out of the queue for now
        self._inexact = 0.0  # and among the cells and the sales that cannot be told closer
        self.stuck: Node | None = None  # the highest of the cells that have no better bound
        self.without_menu = 0.0  # the most that a relaxation promised, without giving a menu

        self._noise, self._best_value = ROUND_OFF * self.server.spending, math.inf
        self.answer, self.lower = closed(math.inf), 0.0
        self.deal = Deal(math.inf, 0.0, 0.0, payoffs.null_contract(model.fleet))
        self.most_alone = math.inf  # a ceiling on the server's utility without a purchase

    def start(self) -> "Search":
        """Find the server's answer to no trade, which is the first outcome."""
        (whole,), rsu = self._envelope.cells(), self.contracts.rules
        self.answer = self._envelope.at(math.inf)[-1]
        self.most_alone, self._working = self._envelope.ceilings[math.inf], 0.0
        if not self.server.has_subsidy:
            self._best_value = self.server.market.most_revenue
        if self.server.spending:
            pays_its_way = not rsu.costs and rsu.keeps(IR)
            self._push(Node(self._best_value if pays_its_way else math.inf, whole))
        return self

    @property
    def upper(self) -> float:
        """No price earns more."""
        waiting = self._queue[0][2].ceiling if self._queue else 0.0
        stuck = self.stuck.ceiling if self.stuck else 0.0
        return max(self.deal.utility, self._inexact, stuck, self._working, waiting)

    @property
    def gap(self) -> float:
        """The distance between the bounds, relative to the upper one."""
        return self._gap_to(self.upper)

    def run(self, gap: float, on_round: Callable[[], None] = lambda: None) -> None:
        """Split the most promising cells until none is left that keeps the gap above `gap`."""
        while batch := self._next_batch(gap):
            if len(self._envelope) > MOST_PRICES:
                raise OutOfBudget(f"{MOST_PRICES:,} prices were tried. Ask for a larger gap")
            self._split(batch)
            self._working = 0.0
            on_round()

    def polish(self) -> Peak | None:
        """Move onto a constraint that binds nearby. Return the RSU's best around there."""
        prices = self.deal.price * np.array([1 - NEARBY, 1 + NEARBY])
        nearby = self._answers_at(prices.tolist())
        answers = [answer for answer in (self.answer, *nearby) if answer.k == self.answer.k]
        peak = self.hulls.solve(Hull(np.array([(a.c, a.bought, a.c * a.bought) for a in answers])))
        if peak and abs(peak.price / self.deal.price - 1) > FEASIBILITY:
            self._try(self._answers_at([_rounded(peak.price)]))
        return peak

    def is_free(self, cell: Cell) -> bool:
        """Whether its prices are as good as 0."""
        return cell.c_high < self.server.typical_price / FAR

    def _push(self, node: Node) -> None:
        if node.ceiling > max(self.lower, self._noise):
            heapq.heappush(self._queue, (-node.ceiling, next(self._ticket), node))

    def _gap_to(self, ceiling: float) -> float:
        if ceiling == math.inf:
            return 1.0
        size = max(abs(ceiling - self._sunk), BREAKING_EVEN * ceiling)
        return (ceiling - self.lower) / size if ceiling else 0.0

    def _next_batch(self, gap: float) -> list[Node]:
        """The cells whose bounds stay highest once they are as tight as they can be made."""
        batch: list[Node] = []
        while self._queue and len(batch) < BATCH:
            node = self._queue[0][2]
            halfway = (self.lower + batch[0].ceiling) / 2 if batch else 0.0
            out_of_reach = max(self._inexact, self.without_menu * (1 + gap))
            matters = node.ceiling > out_of_reach and self._gap_to(node.ceiling) > gap
            if not matters or node.ceiling < halfway:
                break
            tighter = self._tightened(node)
            heapq.heappop(self._queue)
            if tighter is node:
                batch.append(node)
                self._working = batch[0].ceiling
            elif tighter:
                self._push(tighter)
        return batch

    def _hull(self, cell: Cell) -> Hull | None:
        return enclose(cell, self.contracts.limit, self._best_value, self.server.most_payment)

    def _tightened(self, node: Node) -> Node | None:
        """The node with the next better bound, if there is one; None if it has no sale."""
        if node.cell.left is None and node.cell.c_high == math.inf:
            return node
        if (hull := self._hull(node.cell)) is None:
            return None
        if (screened := self._tangents.ceiling(hull)) < node.ceiling:
            return node._replace(ceiling=screened)
        if node.solved or (self._tangents.suffice(hull) and not node.cell.is_narrow(NARROW)):
            return node
        try:
            peak = self.hulls.solve(hull)
        except SolveError:  # even if unbounded: a hull holds more than the game does
            return node._replace(solved=True)
        if peak is None:
            return None
        self._tangents.allow(peak.price, peak.sold)
        return node._replace(ceiling=min(peak.utility, node.ceiling), peak=peak, solved=True)

    def _split(self, batch: list[Node]) -> None:
        for node in batch:
            self._try_between(node)
        splits = self._envelope.refine([x.cell for x in batch], list(map(_hint, batch)))
        self._try([answer for split in splits for answer in split.answers])
        for node, (answers, parts) in zip(batch, splits, strict=True):
            for cell in parts:
                if isinstance(cell.fault, UnboundedError) and self.contracts.limit == math.inf:
                    raise cell.fault
                if cell.is_stuck:
                    self._give_up(node._replace(cell=cell))
                elif answers:
                    self._push(Node(node.ceiling, cell, node.depth + 1))
                else:
                    self._push(node._replace(cell=cell))

    def _give_up(self, node: Node) -> None:
        cell, is_free = node.cell, self.is_free(node.cell)
        if cell.is_narrow(NARROW) and not (is_free or (cell.is_jump and cell.fault)):
            self._inexact = max(self._inexact, node.ceiling)
        elif is_free and cell.left is None and not cell.c_low and self._gains_without_limit(cell):
            raise unbounded("rsu")
        elif not self.stuck or node.ceiling > self.stuck.ceiling:
            self.stuck = node

    def _gains_without_limit(self, lowest: Cell) -> bool:
        """Whether the lowest price tried is the best, though it is as good as 0."""
        return self.deal.price <= lowest.c_high and self.lower > self.server.spending

    def _try(self, answers: list[Answer]) -> None:
        """See what the RSU earns from each of these answers that might be its best so far."""
        hopeful = [answer for answer in answers if answer.bought > 0]
        hopeful.sort(key=lambda answer: -self._tangents.ceiling(_around(answer)))
        for answer in hopeful:
            ceiling = self._tangents.ceiling(_around(answer))
            if ceiling > self.lower * (1 + ROUND_OFF):
                try:
                    self._deal_with(answer)
                except UnboundedError:
                    raise
                except SolveError as error:
                    self._miss(answer, min(ceiling, self._working), error)

    def _miss(self, answer: Answer, ceiling: float, error: SolveError) -> None:
        """Account for a sale for which no contract was found."""
        if isinstance(error, NoMenuError):  # then the relaxation has an answer, which is a bound
            relaxed = required(self.contracts.solve_all([answer.c], [answer.bought], False)[0])
            self._tangents.add(answer.c, answer.bought, relaxed)
            ceiling = min(ceiling, self._tangents.ceiling(_around(answer)))
            self.without_menu = max(self.without_menu, relaxed.utility if relaxed else 0.0)
        if answer.price_error:  # otherwise the cells beside it cover it
            self._inexact = max(self._inexact, ceiling)

    def _deal_with(self, answer: Answer) -> None:
        """Find the contract, and what the answer's errors leave of the RSU's utility for sure."""
        deal = self.contracts.solve(answer.c, answer.bought)
        self._tangents.add(answer.c, answer.bought, deal)
        if deal is None:
            return
        error = self._error_bound(answer, deal)
        sure, possible = deal.utility - error, deal.utility + error
        # No cell covers the best sale so far, or a sale at a tie.
        if self._noise < possible < math.inf and (answer.price_error or sure > self.lower):
            self._inexact = max(self._inexact, possible)
        if sure > self.lower:
            self.answer, self.deal, self.lower = answer, deal, sure

    def _error_bound(self, answer: Answer, deal: Deal) -> float:
        """How far the errors of the answer and of the contract can move the RSU's utility."""
        is_fine = answer.order_error <= RESOLUTION * answer.bought
        if is_fine and deal.slopes is not None:
            corners = _around(answer).points
            return deal.error + float(np.abs((corners - corners.mean(axis=0)) @ deal.slopes).max())
        ends = [
            self.contracts.solve(answer.c, max(answer.bought + way * answer.order_error, 0.0))
            for way in (() if is_fine else (-1, 1))
        ]
        moves = [abs(end.utility - deal.utility) + end.error if end else math.inf for end in ends]
        revenue = answer.price_error * answer.bought + answer.c * answer.order_error
        return deal.error + max(moves, default=0.0) + 2 * revenue

    def _try_between(self, node: Node) -> None:
        """If the order drops across a narrow cell, let the RSU pick a point of the drop."""
        cell, left, right = node.cell, node.cell.left, node.cell.right
        if not (left and right and node.peak and cell.is_narrow(NARROW)):
            return
        if left.k == right.k and left.bought > right.bought:
            wanted = float(np.clip(_rounded(node.peak.price), *cell.reach))
            price = wanted if cell.convex else cell.c_low
            self._try([self.server.blend(left, right, price, node.peak.sold)])

    def _answers_at(self, prices: list[float]) -> list[Answer]:
        return [x for tied in self._envelope.best_answers(prices).values() for x in tied]


def _around(answer: Answer) -> Hull:
    """The sales that an answer may stand for, given its errors."""
    signs = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
    price = answer.c + signs[0] * answer.price_error
    order = answer.bought + signs[1] * answer.order_error
    return Hull(np.column_stack([price, order, price * order]))


def _hint(node: Node) -> float | None:
    """Every other time, the peak: a rule may bind there, and may allow one price or order only."""
    a, b, left, right = node.cell[:4]
    if not (node.peak and node.depth % 2 and left and right and b < math.inf) or node.cell.failures:
        return None
    price, margin = _rounded(node.peak.price), BESIDE * (b - a)
    hint = price if a + margin < price < b - margin else None
    if (hint and node.depth % 4 == 3) or left.k != right.k:
        return hint
    if not right.bought * (1 + HAIR) < node.peak.sold < left.bought * (1 - HAIR):
        return hint
    # Next to an end, aim past the peak's order, so that it ends up between two close prices.
    share = (left.bought - node.peak.sold) / (left.bought - right.bought)
    step = min(share, 1 - share) * (b - a)
    step = min(max(2 * step, NARROW * a / 2), (b - a) / 2) if step < (b - a) / 16 else step
    return a + step if share < 0.5 else b - step


def _rounded(price: float) -> float:
    """Without round-off, so that a rule's round number is met exactly. Others stay as they are."""
    short = f"{price:.11g}"
    return float(short) if short == f"{price:.14g}" else price
