"""P4: the best served set at many RSU prices, with few solves.

V_k(c) is the server's best utility with set k. It never rises with c, and unless a rule is on the
payment it is convex. So its chord between two solved prices lies above it: a *ceiling*. What a
solved strategy earns at other prices is a tangent below the best value: a *floor*. A set whose
ceiling stays under the floor needs no solve.
"""

import math
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.reference.conic.program import required
from vfec_cvx.reference.programs.server import Answer, Attempt, ServerProgram, closed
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
    convex: bool

    def ceiling(self, c: float) -> Array:
        """An upper bound on each set's value at c."""
        if self.left is None or self.c_high == math.inf or not self.convex:
            return self.left_ceiling.copy()
        fall = np.where(self.right_ceiling > -np.inf, self.left_ceiling - self.right_ceiling, 0.0)
        return self.left_ceiling - fall * ((c - self.c_low) / (self.c_high - self.c_low))

    def floor(self, c: float) -> float:
        """A lower bound on the best value at c. A rule on the payment may bar a dearer purchase."""
        ends = [self.left if self.convex else None, self.right]
        return max([0.0, *(end.utility_at(c) - 2 * end.error for end in ends if end)])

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
    unknown, convex = np.full(len(program.sets), np.inf), not program.has_payment_rule
    return Cell(0.0, math.inf, None, None, np.arange(len(unknown)), unknown, unknown, convex)


def at_price(program: ServerProgram, c: float) -> Split:
    """Solve P4 at one price, with nothing known."""
    (result,) = split(program, [whole_range(program)], [c])
    if isinstance(result, SolveError) and not program.rules.plain:
        raise SolveError(
            f"{result} Or the extension leaves the server with no best strategy: is there "
            "something that it can make ever larger, such as a demand that it need not supply?"
        )
    return required(result)


class Envelope:
    """P4 at any prices. What it has learnt at earlier ones spares solves at later ones."""

    def __init__(self, program: ServerProgram) -> None:
        self.program, self._cells = program, [whole_range(program)]
        self._found: dict[float, list[Answer] | None] = {}

    def best_answers(
        self, prices: Sequence[float], advance: Callable[[int], None] = lambda n: None
    ) -> dict[float, list[Answer] | None]:
        """P4's tied best answers at each price; None where the solver left it undecided."""
        new, known = sorted(set(prices) - self._found.keys()), len(self._found)
        work = [(x, new[bisect(new, x.c_low) : bisect(new, x.c_high)]) for x in self._cells]
        self._cells = []
        while True:
            self._cells += [cell for cell, inside in work if not inside]
            if not (work := [(cell, inside) for cell, inside in work if inside]):
                return {c: self._found[c] for c in prices}
            work = list(self._split(work))
            advance(len(self._found) - known)

    def _split(self, work: list[tuple[Cell, list[float]]]) -> Iterator[tuple[Cell, list[float]]]:
        # The lowest and highest prices come first, so that all the others have chords.
        picks = [
            0 if cell.left is None else len(inside) - 1 if cell.right is None else len(inside) // 2
            for cell, inside in work
        ]
        chosen = [inside[i] for (_, inside), i in zip(work, picks, strict=True)]
        try:
            results = split(self.program, [cell for cell, _ in work], chosen)
        except UnboundedError as error:  # as a subsidised server is, below some price
            lowest = int(np.argmin(chosen))
            yield from work[:lowest] + work[lowest + 1 :]
            work, picks, results = [work[lowest]], [picks[lowest]], [error]
        for (cell, inside), i, result in zip(work, picks, results, strict=True):
            if isinstance(result, SolveError):
                self._found[inside[i]] = None
                yield cell, inside[:i] + inside[i + 1 :]
            else:
                self._found[inside[i]] = result.answers
                yield from ((result.below, inside[:i]), (result.above, inside[i + 1 :]))


def split(
    program: ServerProgram, cells: list[Cell], prices: list[float]
) -> list[Split | SolveError]:
    """Solve P4 at a price inside each cell."""
    if not cells:
        return []
    ceilings = [cell.ceiling(c) for cell, c in zip(cells, prices, strict=True)]
    needed = [
        np.flatnonzero(ceiling >= cell.floor(c))
        for cell, c, ceiling in zip(cells, prices, ceilings, strict=True)
    ]
    sets = np.concatenate([cell.sets[which] for cell, which in zip(cells, needed, strict=True)])
    attempts = iter(program.solve(sets, np.repeat(prices, [len(which) for which in needed])))

    results: list[Split | SolveError] = []
    for cell, c, ceiling, which in zip(cells, prices, ceilings, needed, strict=True):
        try:
            answers = _best(program, cell, c, ceiling, {i: next(attempts) for i in which.tolist()})
        except SolveError as error:
            results.append(error)
            continue
        below = cell._replace(c_high=c, right=answers[-1], right_ceiling=ceiling)
        above = cell._replace(c_low=c, left=answers[0], left_ceiling=ceiling)
        results.append(Split(answers, _pruned(below), _pruned(above)))
    return results


def _best(
    program: ServerProgram, cell: Cell, c: float, ceiling: Array, attempts: dict[int, Attempt]
) -> list[Answer]:
    """Lower the ceilings, and return the tied best answers by rising order."""
    answers = [closed(c)]
    for i, attempt in attempts.items():
        if isinstance(attempt, Answer):
            ceiling[i] = attempt.utility + attempt.error
            answers.append(attempt)
        elif attempt is None:
            ceiling[i] = -np.inf
    best = max(answers, key=lambda answer: answer.utility)
    failed = [
        a for i, a in attempts.items() if isinstance(a, SolveError) and ceiling[i] >= best.utility
    ]
    if failed and (c < math.inf or program.rules.plain):
        raise failed[0]
    # Without a purchase, an answer serves as a floor for the others, and a lower floor is safe.
    program.unsure_alone |= bool(failed)
    if best.utility + 10 * best.error < cell.floor(c) * (1 - 1e-9):
        raise SolveError(f"{program.solver.name}'s answers at two prices contradict each other.")

    tied = [a for a in answers if a.utility + a.error >= best.utility - best.error]
    tied = sorted(map(program.with_order_error, tied), key=lambda a: (a.bought, a.k))
    spread = tied[-1].bought - tied[0].bought
    if spread == 0:
        return tied
    # Tied values cross at a price this near to c, or else their orders hardly differ.
    shift = 4 * max(answer.error for answer in tied) / spread
    if shift / c < spread / tied[-1].bought:
        return [answer._replace(price_error=shift) for answer in tied]
    return [answer._replace(order_error=answer.order_error + spread) for answer in tied]


def _pruned(cell: Cell) -> Cell:
    """Drop the sets that stay below the floor all through the cell."""
    if cell.left is None or cell.c_low == math.inf:
        return cell
    cell = _keep(cell, cell.left_ceiling >= cell.floor(cell.c_high))
    if cell.c_high == math.inf or not cell.convex:
        return cell
    corners = cell.c_low, cell.crossing(), cell.c_high
    return _keep(cell, np.any([cell.ceiling(c) >= cell.floor(c) for c in corners], axis=0))


def _keep(cell: Cell, which: Mask) -> Cell:
    return cell._replace(
        sets=cell.sets[which],
        left_ceiling=cell.left_ceiling[which],
        right_ceiling=cell.right_ceiling[which],
    )
