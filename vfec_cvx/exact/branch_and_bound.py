"""The RSU's global optimum, by branch and bound over the server's upper envelope.

The server's best set never grows with c. So a range of prices is known by the best sets at its
ends, and any other set that is ever best in it lies between them, and is best where they tie.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from vfec_cvx.exact import rsu
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.exact.server import ServerAnswers, SetAnswer
from vfec_cvx.results import RsuResult, TrueInterval

TIE = 1e-14  # values this close, relative to the revenue's ceiling S, are tied


class Cell(NamedTuple):
    """A range of prices with the server's best set at each end."""

    c_low: float
    c_high: float
    left: SetAnswer
    right: SetAnswer


def optimum(server: ServerAnswers, cost: SupplyCost) -> tuple[float, SetAnswer]:
    """The RSU's best price, infinite if it does not trade, and the set that answers it."""
    alone = server[server.best_alone()]
    best_utility, best = 0.0, (math.inf, alone)
    queue = [(-_ceiling(cell, cost), cell) for cell in _first_cells(server, alone)]
    heapq.heapify(queue)
    while queue and -queue[0][0] > best_utility:
        cell = heapq.heappop(queue)[1]
        if cell.left.k != cell.right.k:
            for part in _split(server, cell):
                heapq.heappush(queue, (-_ceiling(part, cost), part))
            continue
        for piece in rsu.pieces(cell.left, cost, cell.c_low, cell.c_high):
            if piece.feasible:
                utility, price = rsu.best_on(cell.left, cost, piece)
                if utility > best_utility:
                    best_utility, best = utility, (price, cell.left)
    return best


def intervals(server: ServerAnswers, cost: SupplyCost) -> Iterator[TrueInterval]:
    """Every true c-interval, by rising price."""
    alone = server[server.best_alone()]
    pieces = [
        (answer, piece)
        for answer, c_low, c_high in _envelope(server, alone)
        for piece in rsu.pieces(answer, cost, c_low, c_high)
    ]
    trading = [(answer, piece) for answer, piece in pieces if piece.sourcing != "alone"]
    for answer, piece in trading:
        best = None
        if piece.feasible:
            utility, price = rsu.best_on(answer, cost, piece)
            best = RsuResult(price, utility)
        yield TrueInterval(server.sets.count(answer.k), *piece[:4], best)
    start = trading[-1][1].c_high if trading else 0.0
    served, pricing = server.sets.count(alone.k), rsu.pricing_alone(alone)
    yield TrueInterval(served, start, math.inf, pricing, "alone", RsuResult(None, 0.0))


def _envelope(server: ServerAnswers, alone: SetAnswer) -> Iterator[tuple[SetAnswer, float, float]]:
    """Each set that is ever best, with its range of prices."""
    leaves, stack = [], _first_cells(server, alone)[::-1]
    while stack:
        cell = stack.pop()
        if cell.left.k == cell.right.k:
            leaves.append(cell)
        else:
            stack += _split(server, cell)[::-1]
    for answer, group in groupby(leaves, key=lambda cell: cell.left):
        cells = list(group)
        yield answer, cells[0].c_low, cells[-1].c_high


def _first_cells(server: ServerAnswers, alone: SetAnswer) -> list[Cell]:
    if not len(server.sets):
        return []
    low, high = server.price_window()
    everyone = server[len(server.sets) - 1]
    return [Cell(0.0, low, everyone, everyone), Cell(low, high, everyone, alone)]


def _split(server: ServerAnswers, cell: Cell) -> list[Cell]:
    """Split where the two end sets tie."""
    c_low, c_high, left, right = cell
    tie = rsu.falling_root(lambda c: left.value(c) - right.value(c), c_low, c_high)
    k, value = server.best(tie, right.k + 1, left.k)
    if value < right.value(tie) - TIE * left.urgency:
        return [Cell(c_low, tie, left, left), Cell(tie, c_high, right, right)]
    middle = server[k]
    return [Cell(c_low, tie, left, middle), Cell(tie, c_high, middle, right)]


def _ceiling(cell: Cell, cost: SupplyCost) -> float:
    """No price in the cell earns more: the order lies between those at its ends."""
    if not rsu.fits(cell.right, cost.limit, cell.c_high):
        return -math.inf
    least, most = cell.right.order(cell.c_high), cell.left.order(max(cell.c_low, rsu.NEAR_ZERO))
    order = max(min(cost.supply_at(cell.c_high), most), least)
    return cell.c_high * order - cost(order)
