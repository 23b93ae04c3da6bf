"""P4: the best served set at many RSU prices, with few solves.

Each set's value V_k(c) is convex and never rises with c, whatever the server's rules. So its
chord between two solved prices lies above it, a solved strategy's tangent lies below the best
value, and a set whose chord stays under the tangents needs no solve.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.reference.server import Answer, ServerProgram, closed
from vfec_cvx.reference.solver import RejectedAnswer
from vfec_cvx.values import Array, Index, Mask


class Cell(NamedTuple):
    """A range of prices, the best answers at its ends, and the sets that may be best inside.

    An end that has not been solved has no answer. The ceilings bound each set's value there.
    """

    c_low: float
    c_high: float
    left: Answer | None
    right: Answer | None
    sets: Index
    left_ceiling: Array
    right_ceiling: Array

    def ceiling(self, c: float) -> Array:
        """An upper bound on each set's value at c."""
        if self.left is None or self.c_high == math.inf:
            return self.left_ceiling.copy()
        weight = (c - self.c_low) / (self.c_high - self.c_low)
        return self.left_ceiling + weight * (self.right_ceiling - self.left_ceiling)

    def floor(self, c: float) -> float:
        """A lower bound on the best value at c."""
        ends = [end for end in (self.left, self.right) if end]
        return max([0.0, *(end.utility_at(c) - 2 * end.error for end in ends)])

    def crossing(self) -> float:
        """Where the tangents at the two ends meet: the best guess at a jump of the order."""
        left, right = self.left, self.right
        if left is None or right is None or left.bought <= right.bought:
            return self.c_low
        lead = left.utility - right.utility_at(self.c_low)
        return min(self.c_low + max(lead, 0.0) / (left.bought - right.bought), self.c_high)


class Split(NamedTuple):
    """The best answers at a price, by rising order, and the cells below and above it."""

    answers: list[Answer]
    below: Cell
    above: Cell


def whole_range(program: ServerProgram) -> Cell:
    """All prices, with nothing known."""
    unknown = np.full(len(program.sets), np.inf)
    return Cell(0.0, math.inf, None, None, np.arange(len(unknown)), unknown, unknown)


def split(program: ServerProgram, cell: Cell, c: float) -> Split:
    """Solve P4 at a price inside the cell."""
    (result,) = _split_many(program, [cell], [c])
    if isinstance(result, SolveError):
        raise result
    return result


def at_price(program: ServerProgram, c: float) -> Split:
    """Solve P4 at one price, with nothing known."""
    try:
        return split(program, whole_range(program), c)
    except RejectedAnswer as error:
        if program.rules.plain:
            raise
        raise SolveError(
            f"{error} Or the extension leaves the server with no best strategy: is there "
            "something that it can make ever larger, such as a demand that it need not supply?"
        ) from None


def best_answers(
    program: ServerProgram, prices: Sequence[float], advance: Callable[[int], None] = lambda n: None
) -> dict[float, list[Answer] | None]:
    """P4's tied best answers at each price; None where the solver left it undecided."""
    found: dict[float, list[Answer] | None] = {}
    work = [(whole_range(program), sorted(set(prices)))]
    while work := [(cell, inside) for cell, inside in work if inside]:
        # The lowest and highest prices come first, so that all the others have chords.
        picks = [
            0 if cell.left is None else len(inside) - 1 if cell.right is None else len(inside) // 2
            for cell, inside in work
        ]
        chosen = [inside[i] for (_, inside), i in zip(work, picks, strict=True)]
        results = _split_many(program, [cell for cell, _ in work], chosen)
        done, work = work, []
        for (cell, inside), i, result in zip(done, picks, results, strict=True):
            if isinstance(result, SolveError):
                found[inside[i]], parts = None, (cell, cell)
            else:
                found[inside[i]], parts = result.answers, (result.below, result.above)
            work += [(parts[0], inside[:i]), (parts[1], inside[i + 1 :])]
        advance(len(found))
    return found


def _split_many(
    program: ServerProgram, cells: list[Cell], prices: list[float]
) -> list[Split | SolveError]:
    ceilings = [cell.ceiling(c) for cell, c in zip(cells, prices, strict=True)]
    needed = [
        np.flatnonzero(ceiling >= cell.floor(c))
        for cell, c, ceiling in zip(cells, prices, ceilings, strict=True)
    ]
    sets = np.concatenate([cell.sets[which] for cell, which in zip(cells, needed, strict=True)])
    stacked = iter(program.solve_stacked(sets, np.repeat(prices, [len(which) for which in needed])))

    results: list[Split | SolveError] = []
    for cell, c, ceiling, which in zip(cells, prices, ceilings, needed, strict=True):
        outcomes = {i: next(stacked) for i in which.tolist()}
        try:
            answers = _best(program, cell, c, ceiling, outcomes)
        except UnboundedError:
            raise
        except SolveError as error:
            results.append(error)
            continue
        below = cell._replace(c_high=c, right=answers[-1], right_ceiling=ceiling)
        above = cell._replace(c_low=c, left=answers[0], left_ceiling=ceiling)
        results.append(Split(answers, _pruned(below), _pruned(above)))
    return results


def _best(
    program: ServerProgram,
    cell: Cell,
    c: float,
    ceiling: Array,
    outcomes: dict[int, Answer | None],
) -> list[Answer]:
    """Solve the contenders that no stack did, lower the ceilings, and return the tied best."""
    answers, floor = [closed(c)], 0.0
    for i in sorted(outcomes, key=lambda i: (outcomes[i] is None, -ceiling[i])):
        if outcomes[i] is None and ceiling[i] < floor:
            continue
        answer = outcomes[i] or program.solve(int(cell.sets[i]), c)
        ceiling[i] = answer.utility + answer.error if answer else -np.inf
        if answer:
            answers.append(answer)
            floor = max(floor, answer.utility - 2 * answer.error)
    tied = _tied(answers)
    if len(tied) > 1 and program.rules.plain:  # a stacked solve is too coarse to call a tie
        tied = _tied([program.solve(a.k, c) or a if a.price else a for a in tied])
    if tied[0].utility + 10 * tied[0].error < cell.floor(c) - 1e-7 * abs(cell.floor(c)):
        raise SolveError(f"{program.solver.name}'s answers at two prices contradict each other.")
    return sorted(tied, key=lambda answer: (answer.bought, answer.k))


def _tied(answers: list[Answer]) -> list[Answer]:
    best = max(answers, key=lambda answer: answer.utility)
    return [a for a in answers if a.utility + a.error >= best.utility - best.error]


def _pruned(cell: Cell) -> Cell:
    """Drop the sets that are infeasible, or below the floor all through the cell."""
    if cell.c_high < math.inf:
        cell = _keep(cell, (cell.right_ceiling > -np.inf) & (cell.left_ceiling > -np.inf))
    if cell.left is None or cell.c_low == math.inf:
        return cell
    if cell.c_high == math.inf:
        return _keep(cell, cell.left_ceiling >= cell.floor(math.inf))
    corners = cell.c_low, cell.crossing(), cell.c_high
    return _keep(cell, np.any([cell.ceiling(c) >= cell.floor(c) for c in corners], axis=0))


def _keep(cell: Cell, which: Mask) -> Cell:
    return cell._replace(
        sets=cell.sets[which],
        left_ceiling=cell.left_ceiling[which],
        right_ceiling=cell.right_ceiling[which],
    )
