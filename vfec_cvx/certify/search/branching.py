"""The certified search: branch and bound on the RSU's price.

The bounds come from `bounds`. Whatever only steers the search comes from `guesses`.

At a smooth optimum, a hundredth of the gap costs about ten times the solves.

A server that lacks a sliver of its users' demand will pay its whole profit for it, so the RSU's
best price is enormous. Such a shortfall is solved down to about 1e-8 of the demand. Below that the
bounds hold, but may stay open. Below `ROUND_OFF` it counts as none, as does an RSU's utility below
that share of what the users spend.
"""

import heapq
import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.slacks import IR
from vfec_cvx.basics.tolerances import (
    FAR,
    FEASIBILITY,
    NARROW,
    NEARBY,
    RESOLUTION,
    ROUND_OFF,
)
from vfec_cvx.basics.values import Array
from vfec_cvx.certify import guesses
from vfec_cvx.certify.cells import Cell
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.envelope import MOST_PRICES, Envelope
from vfec_cvx.certify.search.bounds import Hull, Peak, Tangents, enclose
from vfec_cvx.convex.program import required
from vfec_cvx.convex.solver import OutOfBudget
from vfec_cvx.errors import NoOptimumError, SolveError, UnboundedError
from vfec_cvx.formulas.ruled import unbounded
from vfec_cvx.market import payoffs
from vfec_cvx.reference.programs.answer import Answer, closed
from vfec_cvx.reference.programs.rsu import Deal
from vfec_cvx.reference.rules.roles import RSU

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
        self.server = model.server
        self.contracts = model.contracts
        self.hulls = model.hulls
        self._sunk = sunk
        self._noise = ROUND_OFF * self.server.spending
        self._envelope = Envelope(model.server)  # its own, so that no earlier question steers it
        self._tangents = Tangents()
        self._refused: list[float] = []  # the prices of sales for which no contract was found
        self._ticket = count()

        # The best outcome so far, and what the RSU surely earns from it.
        self.answer = closed(math.inf)
        self.deal = Deal(math.inf, 0.0, 0.0, payoffs.null_contract(model.fleet))
        self.lower = 0.0

        # Every price that may earn more is under one of these four ceilings.
        self._queue: list[tuple[float, int, Node]] = []  # the cells that wait to be split
        self._working = math.inf  # those that are being split
        self._inexact = 0.0  # the cells and the sales that cannot be told closer
        self.stuck: Node | None = None  # the highest of the cells that have no better bound

        self.without_menu = 0.0  # the most that a relaxation promised, without giving a menu
        self.most_alone = math.inf  # a ceiling on the server's utility without a purchase
        self._best_value = math.inf  # and on its utility at any price

    def start(self) -> "Search":
        """Find the server's answer to no trade, which is the first outcome."""
        (whole,) = self._envelope.cells()
        self.answer = self._envelope.at(math.inf)[-1]
        self.most_alone = self._envelope.ceilings[math.inf]
        self._working = 0.0
        if not self.server.has_subsidy:  # then the server earns no more than the users pay
            self._best_value = self.server.market.most_revenue
        if self.server.spending:
            # If no rent or cost is negative, nor does the RSU: it gets part of that money.
            rules = self.contracts.rules
            pays_its_way = not rules.costs and rules.keeps(IR)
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

    def duals(self) -> dict[str, Array | None]:
        """Those of the RSU's best sale near this one. If a rule binds there, it moves onto it."""
        if not self.deal.sold:
            return {}
        price = self.deal.price
        nearby = self._answers_at([price * (1 - NEARBY), price * (1 + NEARBY)])
        sales = [(x.c, x.bought) for x in (self.answer, *nearby) if x.same_users(self.answer)]
        if not (peak := self.hulls.solve(Hull.of(*np.transpose(sales)))):
            return {}
        if abs(peak.price / price - 1) > FEASIBILITY:
            self._try(self._answers_at([guesses.rounded(peak.price)]))
        return self.hulls.duals(peak.solution)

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

    def _tightened(self, node: Node) -> Node | None:
        """The node with the next better bound, if there is one; None if it has no sale."""
        cell = node.cell
        if cell.left is None and cell.c_high == math.inf:
            return node
        hull = enclose(cell, self.contracts.limit, self._best_value, self.server.most_payment)
        if hull is None:
            return None
        if (screened := self._tangents.ceiling(hull)) < node.ceiling:
            return node._replace(ceiling=screened)
        needs_solve = not self._tangents or len(hull.rays) or cell.is_narrow(NARROW)
        if node.solved or not (needs_solve or guesses.may_be_restricted(cell, self._refused)):
            return node
        try:
            peak = self.hulls.solve(hull)
        except SolveError:  # even if unbounded: a hull holds more than the game does
            return node._replace(solved=True)
        if peak is None:
            return None
        return node._replace(ceiling=min(peak.utility, node.ceiling), peak=peak, solved=True)

    def _split(self, batch: list[Node]) -> None:
        for node in batch:
            self._try_between(node)
        hints = [
            x.peak and guesses.near_peak(x.cell, x.depth, x.peak.price, x.peak.sold) for x in batch
        ]
        splits = self._envelope.refine([node.cell for node in batch], hints)
        self._try([answer for split in splits for answer in split.answers])
        for node, (answers, parts) in zip(batch, splits, strict=True):
            for cell in parts:
                if isinstance(cell.fault, UnboundedError) and self.contracts.limit == math.inf:
                    raise cell.fault
                if cell.is_stuck:
                    self._give_up(node._replace(cell=cell))
                elif answers:  # a part is under the ceiling of the whole
                    self._push(Node(node.ceiling, cell, node.depth + 1))
                else:
                    self._push(node._replace(cell=cell))

    def _give_up(self, node: Node) -> None:
        """Its ceiling stays in the upper bound for good."""
        cell = node.cell
        is_free = self.is_free(cell)
        is_lowest = is_free and cell.left is None and not cell.c_low
        if cell.is_narrow(NARROW) and not (is_free or (cell.is_jump and cell.fault)):
            self._inexact = max(self._inexact, node.ceiling)
        elif is_lowest and self.deal.price <= cell.c_high and self.lower > self.server.spending:
            raise unbounded(RSU)  # the best price is as good as 0, and earns more than users pay
        elif not self.stuck or node.ceiling > self.stuck.ceiling:
            self.stuck = node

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
        self._refused.append(answer.c)
        if isinstance(error, NoOptimumError):  # then the relaxation may have an answer, a bound
            (relaxed,) = self.contracts.solve_all([answer.c], [answer.bought], with_menu=False)
            if deal := required(relaxed):
                self._tangents.add(deal)
                self.without_menu = max(self.without_menu, deal.utility)
            ceiling = min(ceiling, self._tangents.ceiling(_around(answer)))
        if answer.price_error:  # otherwise the cells beside it cover it
            self._inexact = max(self._inexact, ceiling)

    def _deal_with(self, answer: Answer) -> None:
        """Find the contract, and what the answer's errors leave of the RSU's utility for sure."""
        deal = self.contracts.solve(answer.c, answer.bought)
        if deal is None:
            self._refused.append(answer.c)
            return
        self._tangents.add(deal)
        error = self._error_bound(answer, deal)
        sure = deal.utility - error
        possible = deal.utility + error
        # No cell covers the best sale so far, or a sale at a tie.
        if self._noise < possible < math.inf and (answer.price_error or sure > self.lower):
            self._inexact = max(self._inexact, possible)
        if sure > self.lower:
            self.answer = answer
            self.deal = deal
            self.lower = sure

    def _error_bound(self, answer: Answer, deal: Deal) -> float:
        """How far the errors of the answer and of the contract can move the RSU's utility."""
        is_fine = answer.order_error <= RESOLUTION * answer.bought
        if is_fine and deal.slopes is not None:
            corners = _around(answer).points
            return deal.error + float(np.abs((corners - corners.mean(axis=0)) @ deal.slopes).max())
        # Without slopes to go by, or with a rough order, solve at both ends of that order.
        errors = () if is_fine else (-answer.order_error, answer.order_error)
        ends = [self.contracts.solve(answer.c, max(answer.bought + x, 0.0)) for x in errors]
        moves = [abs(end.utility - deal.utility) + end.error if end else math.inf for end in ends]
        revenue = answer.price_error * answer.bought + answer.c * answer.order_error
        return deal.error + max(moves, default=0.0) + 2 * revenue

    def _try_between(self, node: Node) -> None:
        """If the order drops across a narrow cell, let the RSU pick a point of the drop."""
        cell = node.cell
        if not (cell.left and cell.right and node.peak and cell.is_narrow(NARROW)):
            return
        if not cell.is_jump and cell.left.bought > cell.right.bought:
            wanted = float(np.clip(guesses.rounded(node.peak.price), *cell.reach))
            price = wanted if cell.convex else cell.c_low  # a rule may bar a dearer purchase
            self._try([self.server.blend(cell.left, cell.right, price, node.peak.sold)])

    def _answers_at(self, prices: list[float]) -> list[Answer]:
        return [x for tied in self._envelope.best_answers(prices).values() for x in tied]


def _around(answer: Answer) -> Hull:
    """The sales that an answer may stand for, given its errors."""
    prices = answer.c + answer.price_error * np.array([-1, -1, 1, 1])
    return Hull.of(prices, answer.bought + answer.order_error * np.array([-1, 1, -1, 1]))
