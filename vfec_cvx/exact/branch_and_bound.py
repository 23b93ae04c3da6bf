"""The RSU's global optimum, by branch and bound over the server's upper envelope.

The server's best set never grows with c. So a range of prices is known by the best sets at its
ends, and any other set that is ever best in it lies between them, and is best where they tie.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from vfec_cvx.basics.tolerances import ROUND_OFF, TIE, TINY
from vfec_cvx.exact import rsu
from vfec_cvx.exact.contract import ConvexCost
from vfec_cvx.exact.roots import newton_root
from vfec_cvx.exact.server import ServerAnswers, SetAnswer
from vfec_cvx.market.results import RsuResult, TrueInterval


class Cell(NamedTuple):
    """A range of prices with the server's best set at each end."""

    c_low: float
    c_high: float
    left: SetAnswer
    right: SetAnswer


def optimum(server: ServerAnswers, cost: ConvexCost) -> tuple[float, SetAnswer]:
    """The RSU's best price, infinite if it does not trade, and the set that answers it."""
    best_utility, best = 0.0, (math.inf, server.alone)
    queue = [(-_ceiling(cell, cost), cell) for cell in first_cells(server)]
    heapq.heapify(queue)
    while queue and -queue[0][0] > best_utility:
        cell = heapq.heappop(queue)[1]
        if cell.left.k != cell.right.k:
            for part in split(server, cell):
                heapq.heappush(queue, (-_ceiling(part, cost), part))
            continue
        for piece in rsu.pieces(cell.left, cost, cell.c_low, cell.c_high):
            if piece.feasible:
                utility, price = rsu.best_on(cell.left, cost, piece)
                if utility > best_utility:
                    best_utility, best = utility, (price, cell.left)
    return best


def intervals(server: ServerAnswers, cost: ConvexCost) -> Iterator[TrueInterval]:
    """Every true c-interval, by rising price."""
    start = 0.0  # of the prices at which nothing is bought
    for answer, c_low, c_high in _envelope(server):
        for piece in rsu.pieces(answer, cost, c_low, c_high):
            if piece.sourcing == "alone":
                continue
            best, start = None, piece.c_high
            if piece.feasible:
                utility, price = rsu.best_on(answer, cost, piece)
                best = RsuResult(price, utility)
            yield TrueInterval(server.sets.count(answer.k), *piece[:4], best)
    served, pricing = server.sets.count(server.alone.k), rsu.pricing_alone(server.alone)
    yield TrueInterval(served, start, math.inf, pricing, "alone", RsuResult(None, 0.0))


def _envelope(server: ServerAnswers) -> Iterator[tuple[SetAnswer, float, float]]:
    """Each set that is ever best, with its range of prices."""
    leaves, stack = [], first_cells(server)[::-1]
    while stack:
        cell = stack.pop()
        if cell.left.k == cell.right.k:
            leaves.append(cell)
        else:
            stack += split(server, cell)[::-1]
    for answer, group in groupby(leaves, key=lambda cell: cell.left):
        cells = list(group)
        yield answer, cells[0].c_low, cells[-1].c_high


def first_cells(server: ServerAnswers) -> list[Cell]:
    """One cell with every price at which anything is bought, or none if nobody can offload."""
    if not len(server.sets):
        return []
    return [Cell(0.0, server.highest_price(), server[len(server.sets) - 1], server.alone)]


def split(server: ServerAnswers, cell: Cell) -> list[Cell]:
    """Split where the two end sets tie."""
    c_low, c_high, left, right = cell

    def lead(c: float) -> tuple[float, float]:
        (value, order), (rival, rival_order) = left.value_and_order(c), right.value_and_order(c)
        return value - rival, order - rival_order

    tie = newton_root(lead, c_low, c_high)
    k, value = server.best(tie, right.k + 1, left.k)
    middle = server[k]
    shortfall = right.value_and_order(tie)[0] - value
    if shortfall > 0 and shortfall > TIE * middle.revenue.total(sum(middle.supply(tie))):
        return [Cell(c_low, tie, left, left), Cell(tie, c_high, right, right)]
    return [Cell(c_low, tie, left, middle), Cell(tie, c_high, middle, right)]


def _ceiling(cell: Cell, cost: ConvexCost) -> float:
    """No price in the cell earns more: the order lies between those at its ends."""
    least = cell.right.order(cell.c_high)
    if least > cost.limit * (1 + ROUND_OFF):
        return -math.inf
    most = cell.left.order(max(cell.c_low, TINY))
    order = max(min(cost.supply_at(cell.c_high), most), least)
    return cell.c_high * order - cost(order)
