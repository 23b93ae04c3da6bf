"""The certified search: branch and bound on the RSU's price."""

import heapq
import math
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from vfec_cvx import game
from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.reference import envelope
from vfec_cvx.reference.bounds import CostFloor, Hull, HullProgram, Peak, enclose
from vfec_cvx.reference.envelope import Cell
from vfec_cvx.reference.rsu import ContractProgram, Deal
from vfec_cvx.reference.rules import Rules
from vfec_cvx.reference.server import Answer, ServerProgram, blend
from vfec_cvx.reference.solver import Solver
from vfec_cvx.scenario import ROUND_OFF, Scenario

MAX_STEPS = 100_000
NEARBY = 1e-3  # the relative step in price over which the server's order counts as linear


class Node(NamedTuple):
    """A cell in the queue. `peak` is set once its hull has been solved."""

    cell: Cell
    depth: int = 0
    peak: Peak | None = None
    solved: bool = False
    failures: int = 0


class Search:
    """The state of one search. At any moment `lower` is attained and `upper` is valid.

    A solve that fails teaches nothing: its cell keeps the bound that it had.
    """

    def __init__(self, scenario: Scenario, solver: Solver, server: Rules, rsu: Rules) -> None:
        self.server = ServerProgram(scenario, solver, server)
        self.contracts = ContractProgram(scenario.fleet, solver, rsu)
        self.hulls = HullProgram(self.contracts.menus, solver)
        self._uses = self.contracts.program.added.uses.keys()
        self._floor = CostFloor()
        self._queue: list[tuple[float, int, Node]] = []
        self._ticket = count()
        self._cells: list[Cell] = []  # every cell that was split, each after its parent
        self._given_up = 0.0  # the highest bound among the cells that could not be resolved

        # The users never pay as much as S_N, and that is all the money in the unsubsidised game.
        spending = float(self.server.sets.urgency.max(initial=0.0))
        self._noise = ROUND_OFF * spending
        self._best_value = math.inf if server.costs else spending
        unsubsidised = not rsu.costs and rsu.keeps("individual rationality")

        alone = envelope.at_price(self.server, math.inf)
        self.answer = alone.answers[-1]
        self.deal = Deal(math.inf, 0.0, 0.0, game.null_contract(scenario.fleet))
        if spending:
            self._push(self._best_value if unsubsidised else math.inf, Node(alone.below))

    @property
    def lower(self) -> float:
        """The RSU's utility at the best equilibrium so far."""
        return self.deal.utility

    @property
    def upper(self) -> float:
        """No price earns more."""
        return max(self.lower, self._given_up, -self._queue[0][0] if self._queue else 0.0)

    @property
    def gap(self) -> float:
        """The distance between the bounds, relative to the upper one."""
        return 1 - self.lower / self.upper if self.upper else 0.0

    def run(self, gap: float, on_step: Callable[[], None] = lambda: None) -> None:
        """Work on the most promising cell until no open cell keeps the gap above `gap`."""
        for _ in range(MAX_STEPS):
            if not self._queue or -self._queue[0][0] * (1 - gap) <= self.lower:
                return
            # The cell leaves the queue only when its successors are known.
            ceiling, node = -self._queue[0][0], self._queue[0][2]
            successors = self._step(ceiling, node)
            heapq.heappop(self._queue)
            for successor in successors:
                self._push(*successor)
            on_step()

    def polish(self) -> Hull:
        """Move onto a constraint that binds nearby. Return the server's response around there."""
        hull = self._neighbourhood()
        if peak := self.hulls.solve(hull):
            price = _rounded(peak.price)
            if abs(price / self.deal.price - 1) > 1e-8:
                for answer in self._answers_at(price):
                    self._try(answer)
        return hull

    def _push(self, ceiling: float, node: Node) -> None:
        if ceiling > max(self.lower, self._noise):
            heapq.heappush(self._queue, (-ceiling, next(self._ticket), node))

    def _step(self, ceiling: float, node: Node) -> list[tuple[float, Node]]:
        """Tighten the cell's bound in the cheapest way that is left."""
        if node.cell.left is None and node.cell.c_high == math.inf:
            return self._split(ceiling, node)
        hull = enclose(node.cell, self.contracts.menus.limit, self._best_value)
        if hull is None:
            return []
        if (screened := self._floor.ceiling(hull)) < ceiling:
            return [(screened, node)]
        if not (node.solved or self._floor.covers(hull)):
            try:
                peak = self.hulls.solve(hull)
            except SolveError:  # even if unbounded: a hull holds more than the game does
                return [(ceiling, node._replace(solved=True))]
            if peak is None or peak.utility <= 3 * peak.error < 1e3 * self._noise:
                return []
            return [(min(peak.utility, ceiling), node._replace(peak=peak, solved=True))]
        self._try_between(node, hull)
        return self._split(ceiling, node)

    def _split(self, ceiling: float, node: Node) -> list[tuple[float, Node]]:
        price = self._price_to_try(node)
        if node.failures > 3 or not node.cell.c_low * (1 + 1e-14) < price < node.cell.c_high:
            self._given_up = max(self._given_up, ceiling)
            return []
        split = None
        try:
            split = envelope.split(self.server, node.cell, price)
            for answer in split.answers:
                self._try(answer)
        except UnboundedError:
            if split or node.cell.left or self.contracts.menus.limit == math.inf:
                raise
            # A subsidised server orders without end up to this price, which C3 rules out.
            return [(ceiling, Node(node.cell._replace(c_low=price)))]
        except SolveError:
            return [(ceiling, node._replace(failures=node.failures + 1))]
        self._cells.append(node.cell)
        return [(ceiling, Node(cell, node.depth + 1)) for cell in (split.below, split.above)]

    def _price_to_try(self, node: Node) -> float:
        a, b, left, right = node.cell[:4]
        assert right is not None
        detour = 1 + 0.1 * node.failures  # a price at which the solver failed is not tried again
        if left is None:
            sets = self.server.sets
            typical = np.min(sets.price_high**2 * sets.baseline / sets.urgency)
            start = max(typical / 4, 4 * a) if b == math.inf else max(b / 30, math.sqrt(a * b))
            return float(min(start * detour**8, (start + b) / 2))
        if "price" in self._uses and node.peak and node.depth % 2 and not node.failures:
            price = _rounded(node.peak.price)  # a rule may allow this price and no other
            if a * (1 + 1e-8) < price < b * (1 - 1e-8):
                return price
        crossing = node.cell.crossing()
        if b == math.inf:
            return max(crossing, 2 * a) * detour
        if node.failures or b > 16 * a:
            return a * (b / a) ** (0.5 / detour)
        if left.k != right.k and a * (1 + 1e-13) < crossing < b * (1 - 1e-13):
            return crossing
        return min(max(crossing, a + (b - a) / 16), b - (b - a) / 16)

    def _try(self, answer: Answer) -> None:
        """See what the RSU earns if the server gives this answer."""
        point = np.array([[answer.c, answer.bought, answer.c * answer.bought]])
        if answer.bought == 0 or self._floor.ceiling(Hull(point)) <= self.lower:
            return
        if deal := self.contracts.solve(answer.c, answer.bought):
            if self._uses.isdisjoint({"price", "sold"}):
                self._floor.add(deal)
            if deal.utility > self.lower:
                self.answer, self.deal = answer, deal

    def _try_between(self, node: Node, hull: Hull) -> None:
        """If the server is indifferent along a whole segment, let the RSU pick its point."""
        a, b, left, right = node.cell[:4]
        if not (left and right and left.k == right.k and left.bought > right.bought):
            return
        price = node.cell.crossing()
        if min(price - a, b - price) > 1e-7 * price or b > price * (1 + NEARBY):
            return
        with suppress(SolveError):
            if peak := node.peak or self.hulls.solve(hull):
                for sold in peak.sold * np.array([1, 1 - 1e-7, 1 + 1e-7]):
                    self._try(blend(left, right, price, float(sold)))

    def _neighbourhood(self) -> Hull:
        """The best sale so far, and those a step away on either side with the same users."""
        answers = [self.answer]
        for price in self.deal.price * np.array([1 - NEARBY, 1 + NEARBY]):
            answers += [a for a in self._answers_at(float(price)) if a.k == self.answer.k]
        return Hull(np.array([(a.c, a.bought, a.c * a.bought) for a in answers]))

    def _answers_at(self, price: float) -> list[Answer]:
        cell = next(cell for cell in reversed(self._cells) if cell.c_low < price < cell.c_high)
        return envelope.split(self.server, cell, price).answers


def _rounded(price: float) -> float:
    """Without the solver's noise, so that a rule's round number is met exactly."""
    return float(f"{price:.9g}")
