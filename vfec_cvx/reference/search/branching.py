"""The certified search: branch and bound on the RSU's price."""

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx import game
from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.reference import envelope
from vfec_cvx.reference.conic.program import Program, required
from vfec_cvx.reference.conic.solver import OutOfBudget, Solver
from vfec_cvx.reference.envelope import Cell
from vfec_cvx.reference.programs.rsu import ContractProgram, Deal
from vfec_cvx.reference.programs.server import Answer, ServerProgram
from vfec_cvx.reference.rules.applied import Rules, payment_rules
from vfec_cvx.reference.search.bounds import Hull, HullProgram, Peak, Tangents, enclose
from vfec_cvx.scenario import ROUND_OFF, Scenario

MOST_PRICES = 50_000
BATCH = 100  # cells that are split in one round, with their problems stacked
NEARBY = 1e-3  # the relative step in price over which the server's order counts as linear
NARROW = 1e-7  # across a cell this narrow, one set's answers may be mixed
BREAKING_EVEN = 1e-2  # a utility below this share of the revenue counts as this much
COORDINATES = ("price", "sold", "revenue")


class Node(NamedTuple):
    """A cell in which no price earns more than `ceiling`. `peak` is its hull's, once `solved`."""

    ceiling: float
    cell: Cell
    depth: int = 0
    peak: Peak | None = None
    solved: bool = False
    failures: int = 0


class Search:
    """The state of one search. At any moment the RSU's optimum is in [`lower`, `upper`].

    A solve that fails teaches nothing: its cell keeps the bound that it had.
    """

    def __init__(
        self, scenario: Scenario, solver: Solver, server: Rules, rsu: Rules, sunk: float = 0.0
    ) -> None:
        """The bounds leave out what is `sunk`, but the gap is relative to what that leaves."""
        self._sunk = sunk
        self.server = ServerProgram(scenario, solver, server)
        self.contracts = ContractProgram(scenario.fleet, solver, rsu)
        self.hulls = HullProgram(scenario.fleet, solver, rsu)
        readings = self.contracts.program.added.readings * bool(rsu.constraints)
        used = {name for reading in readings for name in ("sold", *reading.uses)}
        self._tangents = Tangents([i for i, name in enumerate(COORDINATES) if name in used])
        self._queue: list[tuple[float, int, Node]] = []
        self._ticket = count()
        self._cells: list[Cell] = []  # every cell that was split, each after its parent
        self._working = 0.0  # the highest bound among the cells that are out of the queue for now
        self._unresolved = 0.0  # and among the cells and the sales that cannot be told closer

        sets, costs = self.server.sets, self.server.largest.added.costs.values()
        spending = float(np.max(sets.price_high * (sets.demand_low + sets.baseline), initial=0.0))
        self._noise = ROUND_OFF * spending
        # With the logarithm the users never pay as much as that.
        bounded = scenario.users.alpha == 1 and all(cost.parts[0].is_nonneg() for cost in costs)
        self._best_value = spending if bounded else math.inf
        self._most_payment = most_payment(self.server)
        unsubsidised = not rsu.costs and rsu.keeps("individual rationality")

        alone = envelope.at_price(self.server, math.inf)
        self.answer, self.lower = alone.answers[-1], 0.0
        self.deal = Deal(math.inf, 0.0, 0.0, game.null_contract(scenario.fleet))
        if spending:
            self._push(Node(self._best_value if unsubsidised else math.inf, alone.below))

    @property
    def upper(self) -> float:
        """No price earns more."""
        waiting = self._queue[0][2].ceiling if self._queue else 0.0
        return max(self.deal.utility, self._unresolved, self._working, waiting)

    @property
    def gap(self) -> float:
        """The distance between the bounds, relative to the upper one."""
        return self._gap_to(self.upper)

    def run(self, gap: float, on_round: Callable[[], None] = lambda: None) -> None:
        """Split the most promising cells until none is left that keeps the gap above `gap`."""
        while batch := self._next_batch(gap):
            if len(self._cells) > MOST_PRICES:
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
        if peak and abs(peak.price / self.deal.price - 1) > 1e-8:
            self._try(self._answers_at([_rounded(peak.price)]))
        return peak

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
            matters = node.ceiling > self._unresolved and self._gap_to(node.ceiling) > gap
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
        return enclose(cell, self.contracts.limit, self._best_value, self._most_payment)

    def _tightened(self, node: Node) -> Node | None:
        """The node with the next better bound, if there is one; None if it has no sale."""
        if node.cell.left is None and node.cell.c_high == math.inf:
            return node
        if (hull := self._hull(node.cell)) is None:
            return None
        if (screened := self._tangents.ceiling(hull)) < node.ceiling:
            return node._replace(ceiling=screened)
        if node.solved or (self._tangents.suffice(hull) and not _is_narrow(node.cell, NARROW)):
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
        nodes, prices = [], []
        for node in batch:
            self._try_between(node)
            a, b, left, right = node.cell[:4]
            is_jump = left and right and left.k != right.k and left.bought > 0
            if is_jump and _is_narrow(node.cell, ROUND_OFF):
                continue  # its two sides have been tried, and nothing lies between them
            if node.failures > 3 or not a * (1 + 1e-14) < (price := self._price_to_try(node)) < b:
                self._unresolved = max(self._unresolved, node.ceiling)
            else:
                nodes.append(node)
                prices.append(price)
        try:
            splits = envelope.split(self.server, [node.cell for node in nodes], prices)
        except UnboundedError:
            first = next((i for i, node in enumerate(nodes) if node.cell.left is None), None)
            if first is None or self.contracts.limit == math.inf:
                raise
            # A subsidised server orders without end up to this price, which C3 rules out.
            cell = nodes[first].cell._replace(c_low=prices[first])
            nodes[first] = nodes[first]._replace(cell=cell)
            for node in nodes:
                self._push(node)
            return
        self._try(
            [a for split in splits if isinstance(split, envelope.Split) for a in split.answers]
        )
        for node, split in zip(nodes, splits, strict=True):
            if isinstance(split, SolveError):
                self._push(node._replace(failures=node.failures + 1))
            else:
                self._cells.append(node.cell)
                for cell in (split.below, split.above):
                    self._push(Node(node.ceiling, cell, node.depth + 1))

    def _price_to_try(self, node: Node) -> float:
        a, b, left, right = node.cell[:4]
        assert right is not None
        detour = 1 + 0.1 * node.failures  # a price at which the solver failed is not tried again
        if left is None:
            typical = self.server.typical_price
            start = max(typical / 4, 4 * a) if b == math.inf else max(b / 30, math.sqrt(a * b))
            return float(min(start * detour**8, (start + b) / 2))
        crossing = node.cell.crossing()
        if b == math.inf:
            return max(crossing, 2 * a if left.bought else 1000 * a) * detour
        if node.peak and node.depth % 2 and not node.failures:
            # A rule may bind inside the cell, and may even allow one price or order only.
            price = _rounded(node.peak.price)
            if node.depth % 4 == 1 and left.k == right.k and left.bought > right.bought:
                price = a + (b - a) * (left.bought - node.peak.sold) / (left.bought - right.bought)
            if a + 1e-6 * (b - a) < price < b - 1e-6 * (b - a):
                return price
        if node.failures or b > 16 * a or not node.cell.convex:
            return a * (b / a) ** (0.5 / detour)
        if left.k != right.k and a * (1 + 1e-13) < crossing < b * (1 - 1e-13):
            return crossing
        return min(max(crossing, a + (b - a) / 16), b - (b - a) / 16)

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
                except SolveError:
                    if answer.price_error:  # otherwise the cells beside it cover it
                        self._unresolved = max(self._unresolved, min(ceiling, self._working))

    def _deal_with(self, answer: Answer) -> None:
        """Find the contract, and what the answer's errors leave of the RSU's utility for sure."""
        deal = self.contracts.solve(answer.c, answer.bought)
        self._tangents.add(answer.c, answer.bought, deal)
        if deal is None:
            return
        doubt = self._doubt(answer, deal)
        sure, possible = deal.utility - doubt, deal.utility + doubt
        # No cell covers the best sale so far, or a sale at a tie.
        if self._noise < possible < math.inf and (answer.price_error or sure > self.lower):
            self._unresolved = max(self._unresolved, possible)
        if sure > self.lower:
            self.answer, self.deal, self.lower = answer, deal, sure

    def _doubt(self, answer: Answer, deal: Deal) -> float:
        """How far the errors of the answer and of the contract can move the RSU's utility."""
        is_fine = answer.order_error <= 1e-9 * answer.bought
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
        a, b, left, right = node.cell[:4]
        if not (left and right and node.peak and _is_narrow(node.cell, NARROW)):
            return
        if left.k == right.k and left.bought > right.bought:
            price = min(max(_rounded(node.peak.price), a), b) if node.cell.convex else a
            self._try([self.server.blend(left, right, price, node.peak.sold)])

    def _answers_at(self, prices: list[float]) -> list[Answer]:
        prices = [c for c in prices if any(x.c_low < c < x.c_high for x in self._cells)]
        cells = [next(x for x in reversed(self._cells) if x.c_low < c < x.c_high) for c in prices]
        return [a for x in envelope.split(self.server, cells, prices) for a in required(x).answers]


def _around(answer: Answer) -> Hull:
    """The sales that an answer may stand for, given its errors."""
    signs = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
    price = answer.c + signs[0] * answer.price_error
    order = answer.bought + signs[1] * answer.order_error
    return Hull(np.column_stack([price, order, price * order]))


def _is_narrow(cell: Cell, width: float) -> bool:
    return cell.c_high <= cell.c_low * (1 + width)


def most_payment(server: ServerProgram) -> float:
    """The cap that the server's rules put on its payment, which is the RSU's revenue."""
    if server.has_payment_rule:
        payment, added = payment_rules(server.rules, server.largest.stage.quantities)
        rules = [rule for rule in added.constraints.values() if "payment" in rule.uses]
        caps = [row for rule in rules for row in rule.convex]
        with suppress(SolveError):
            program = Program(cp.Problem(cp.Maximize(payment), caps), server.solver)
            if caps and (best := required(program.solve({}, {payment: np.ones(1)})[0])):
                return best.value + best.error
    return math.inf


def _rounded(price: float) -> float:
    """Without round-off, so that a rule's round number is met exactly."""
    return float(f"{price:.14g}")
