"""P4: the best served set at many RSU prices, with few solves.

V_k(c) is the server's best utility with set k. It never rises with c, and unless a rule is on the
payment it is convex. So its chord between two solved prices lies above it: a *ceiling*. What a
solved strategy earns at other prices is a tangent below the best value: a *floor*. A set whose
ceiling stays under the floor needs no solve.

Every search over c works on *cells* of prices. It says which are worth a closer look, and the
`Envelope` splits those.
"""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import FAR, HAIR, LONG_SUM, OBJECTIVE, RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.formulas.ruled import unbounded
from vfec_cvx.reference.programs.answer import Answer, Attempt, closed
from vfec_cvx.reference.programs.server import ServerProgram

MOST_PRICES = 50_000  # in one search
MOST_FAILURES = 3
WIDE = 16  # with a larger ratio of its prices, a cell is halved on a logarithmic scale
DESCENT = 30  # the ratio of one price to the next on the way down to 0, which then grows


class Cell(NamedTuple):
    """A range of prices, the best answers at its ends, and the sets that may be best inside.

    An end that has not been solved has no answer. The ceilings bound each set's value there.
    `fault` is why the last attempt to split it failed.
    """

    c_low: float
    c_high: float
    left: Answer | None
    right: Answer | None
    sets: Index
    left_ceiling: Array
    right_ceiling: Array
    convex: bool
    failures: int = 0
    fault: SolveError | None = None

    @property
    def is_stuck(self) -> bool:
        """Whether it cannot be split."""
        return self.failures > MOST_FAILURES

    @property
    def is_jump(self) -> bool:
        """Whether its two ends have different sets."""
        return bool(self.left and self.right and self.left.k != self.right.k)

    @property
    def reach(self) -> tuple[float, float]:
        """Its prices and a little more: an answer may be the best only at a price so near."""
        return self.c_low * (1 - ROUND_OFF), self.c_high * (1 + ROUND_OFF)

    def is_narrow(self, width: float) -> bool:
        """Whether its prices are this close, relatively."""
        return self.c_high <= self.c_low * (1 + width)

    def ceiling(self, c: float | Array) -> Array:
        """An upper bound on each set's value at c, or at each of a column of prices."""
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

    def pruned(self) -> "Cell":
        """Without the sets that stay below the floor all through it."""
        if self.left is None or self.c_low == math.inf:
            return self
        cell = self._keeping(self.left_ceiling >= self.floor(self.c_high))
        if self.c_high == math.inf or not self.convex:
            return cell
        corners = self.c_low, self.crossing(), self.c_high
        prices, floors = np.array([corners, [*map(cell.floor, corners)]])[..., None]
        return cell._keeping((cell.ceiling(prices) >= floors).any(axis=0))

    def _keeping(self, which: Mask) -> "Cell":
        if which.all():
            return self
        return self._replace(
            sets=self.sets[which],
            left_ceiling=self.left_ceiling[which],
            right_ceiling=self.right_ceiling[which],
        )


class Split(NamedTuple):
    """The best answers at a price, by rising order, and the cells that take the old one's place.

    A solve that fails teaches nothing: there are no answers, and the old cell comes back.
    """

    answers: list[Answer]
    parts: list[Cell]


class Envelope:
    """P4 at any prices. What it has learnt at earlier ones spares solves at later ones."""

    def __init__(self, program: ServerProgram) -> None:
        unknown, convex = np.full(program.sets, np.inf), not program.has_payment_rule
        whole = Cell(0.0, math.inf, None, None, np.arange(program.sets), unknown, unknown, convex)
        self.program, self._cells = program, {whole[:2]: whole}  # side by side, by their prices
        self._found: dict[float, list[Answer] | SolveError] = {}
        self.ceilings: dict[float, float] = {}  # on the server's best utility, at each solved price

    def __len__(self) -> int:
        return len(self._found)

    def cells(self) -> list[Cell]:
        """All prices from the lowest up, in the cells known so far. Each has its right answer."""
        self.at(math.inf)
        ends = sorted(x for x in self._cells if x[0] < math.inf)
        return [self._cells[x]._replace(failures=0) for x in ends]

    def at(self, c: float) -> list[Answer]:
        """The tied best answers at one price, by rising order."""
        self.best_answers([c])
        if not isinstance(found := self._found[c], SolveError):
            return found
        if self.program.rules.plain or isinstance(found, UnboundedError):
            raise found
        raise SolveError(
            f"{found} Or the extension leaves the server with no best strategy: is there "
            "something that it can make ever larger, such as a demand that it need not supply?"
        )

    def best_answers(
        self, prices: Sequence[float], advance: Callable[[int], None] = lambda n: None
    ) -> dict[float, list[Answer]]:
        """The same at many prices. Where the solver left it undecided, there are none."""
        known = len(self)
        while new := sorted(set(prices) - self._found.keys()):
            picks = [(cell, c) for cell in self._cells.values() if (c := _pick(cell, new))]
            if not picks:  # they lie below a price at which the server orders without end
                self._found |= dict.fromkeys(new, unbounded("server"))
            self._split([cell for cell, _ in picks], [c for _, c in picks])
            advance(len(self) - known)
        return {c: x if isinstance(x := self._found[c], list) else [] for c in prices}

    def refine(self, cells: Sequence[Cell], hints: Sequence[float | None] = ()) -> list[Split]:
        """Split each cell at its hint, or else at the price that should teach the most."""
        results, prices = dict[int, Split](), dict[int, float]()
        for i, (cell, hint) in enumerate(zip_longest(cells, hints)):
            is_inside = hint and cell.c_low * (1 + LONG_SUM) < hint < cell.c_high
            price = hint if hint and is_inside else _price_to_try(self.program, cell)
            if cell.is_jump and cell.left and cell.left.bought > 0 and cell.is_narrow(ROUND_OFF):
                results[i] = _at_jump(self.program, cell)
            elif cell.c_low * (1 + LONG_SUM) < price < cell.c_high:
                prices[i] = price
            else:
                results[i] = Split([], [cell._replace(failures=MOST_FAILURES + 1)])
        found = self._split([cells[i] for i in prices], list(prices.values()))
        results |= zip(prices, found, strict=True)
        return [results[i] for i in range(len(cells))]

    def _split(self, cells: Sequence[Cell], prices: Sequence[float]) -> list[Split]:
        """Solve P4 at a price inside each cell."""
        if not cells:
            return []
        work = [(cell, c, cell.ceiling(c)) for cell, c in zip(cells, prices, strict=True)]
        needed = [np.flatnonzero(ceiling >= cell.floor(c)) for cell, c, ceiling in work]
        sets = np.concatenate([cell.sets[which] for cell, which in zip(cells, needed, strict=True)])
        attempts = iter(self.program.solve(sets, np.repeat(prices, list(map(len, needed)))))

        results = []
        for (cell, c, ceiling), which in zip(work, needed, strict=True):
            tried = {i: next(attempts) for i in which.tolist()}
            try:
                self._found[c] = answers = _best(self.program, cell, c, ceiling, tried)
                self.ceilings[c] = float(ceiling.max(initial=0.0))
                results.append(Split(answers, _parts(self.program, cell, c, ceiling, answers)))
            except SolveError as error:
                self._found[c] = error
                results.append(Split([], [_after_failure(cell, c, error)]))
            self._cells.pop(cell[:2], None)
            self._cells |= {part[:2]: part for part in results[-1].parts}
        return results


def _pick(cell: Cell, prices: list[float]) -> float | None:
    """One of these rising prices in the cell. The outermost come first, to give the rest chords."""
    if not (inside := prices[bisect(prices, cell.c_low) : bisect(prices, cell.c_high)]):
        return None
    return inside[0 if cell.left is None else -1 if cell.right is None else len(inside) // 2]


def _at_jump(program: ServerProgram, cell: Cell) -> Split:
    """Its two sides are known. Mostly nothing lies between them."""
    assert cell.left is not None
    assert cell.right is not None
    try:
        tied = program.between(cell.left, cell.right, cell.c_low)
    except SolveError as error:
        return Split([], [cell._replace(failures=MOST_FAILURES + 1, fault=error)])
    if tied is None:
        return Split([], [])
    tied = tied._replace(price_error=cell.c_high - cell.c_low)
    return Split([tied], [cell._replace(right=tied), cell._replace(left=tied)])


def _price_to_try(program: ServerProgram, cell: Cell) -> float:
    """One outside the cell if it has none that could be told from its ends."""
    a, b, left, right = cell[:4]
    typical = program.typical_price
    detour = 1 + 0.1 * cell.failures  # a price at which the solver failed is not tried again
    if b < typical / FAR**2 or (left is None and a > typical * FAR):
        return b
    if left is None or a == 0:
        descent = DESCENT if cell.failures else min(max(typical / b, DESCENT), DESCENT**3)
        start = max(typical / 4, 4 * a) if b == math.inf else max(b / descent, math.sqrt(a * b))
        if right and b < math.inf:  # it stops twice at the edge of what can be told from 0
            free = _free_price(program, right)
            start = max(start, next((c for c in (DESCENT * free, free) if c < b / 2), 0.0))
        return min(start * detour**8, (start + b) / 2)
    assert right is not None
    crossing = cell.crossing()
    if b == math.inf:
        return max(crossing, 2 * a if left.bought else 1000 * a) * detour
    if cell.is_jump and a * (1 + HAIR) < crossing < b * (1 - HAIR):
        margin = 0.0  # between two sets the tangents close in on the jump
    elif (left.bought - right.bought) * (b - a) > WIDE * (left.error + right.error):
        margin = (b - a) / WIDE  # within one, they must not stall
    else:
        margin = (b - a) / 2  # where they cross is a matter of round-off
    if cell.failures or b > WIDE * a or not cell.convex:
        return a * (b / a) ** (0.5 / detour)
    return min(max(crossing, a + margin), b - margin)


def _parts(
    program: ServerProgram, cell: Cell, c: float, ceiling: Array, answers: list[Answer]
) -> list[Cell]:
    """The cells below and above a solved price; and between them, any that may hide ties."""
    least, most, fresh = answers[0], answers[-1], cell._replace(failures=0, fault=None)
    below = fresh._replace(c_high=c, right=most, right_ceiling=ceiling)
    above = fresh._replace(c_low=c, left=least, left_ceiling=ceiling)
    if cell.right and _is_as_good_as_free(program, cell, most):
        free = most._replace(c=0.0, utility=most.utility_at(0.0))
        free = free._replace(order_error=most.order_error + abs(most.bought - cell.right.bought))
        below = below._replace(left=free, left_ceiling=ceiling + c * free.bought)
    if not (program.hides_ties and most.bought > least.bought):
        return [below.pruned(), above.pruned()]
    tie = above._replace(c_high=c, left=most, right=least, right_ceiling=ceiling)
    return [below.pruned(), tie, above.pruned()]


def _after_failure(cell: Cell, c: float, error: SolveError) -> Cell:
    if isinstance(error, UnboundedError) and cell.left is None and c < math.inf:
        return cell._replace(c_low=c, fault=error)  # a subsidised server orders without end so far
    return cell._replace(failures=cell.failures + 1, fault=error)


def _free_price(program: ServerProgram, answer: Answer) -> float:
    """Far below this RSU price, round-off hides the cost of compute that the server wastes."""
    return max(program.typical_price, answer.price or 0.0) / FAR


def _is_as_good_as_free(program: ServerProgram, cell: Cell, answer: Answer) -> bool:
    """Whether the price is all but 0, and the order has stopped growing on the way there."""
    if cell.left or cell.c_low or not cell.right or answer.c > 2 * _free_price(program, answer):
        return False
    return cell.c_high > 2 * answer.c and answer.bought <= cell.right.bought * (1 + OBJECTIVE)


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
    if endless := [error for error in failed if isinstance(error, UnboundedError)]:
        raise endless[0]
    if failed and (c < math.inf or program.rules.plain):
        raise failed[0]
    # Without a purchase a failure only leaves the ceiling open, and a lower floor is safe.
    payment = cell.left.c * cell.left.bought if cell.left and cell.left.bought else 0.0
    if best.utility + 10 * best.error + RESOLUTION * payment < cell.floor(c) * (1 - RESOLUTION):
        raise SolveError(f"{program.solver.name}'s answers at two prices contradict each other.")

    tied = [a for a in answers if a.utility + a.error >= best.utility - best.error]
    # Where two ranges meet in a kink of the demand, they may have one and the same answer.
    at_kinks = {a.k + 1 for a in tied if program.is_at_kink(a)}
    tied = [a for a in tied if a.k not in at_kinks or not program.is_at_kink(a, top=True)]
    tied = sorted(map(program.with_order_error, tied), key=lambda a: (a.bought, a.k))
    spread = tied[-1].bought - tied[0].bought
    if spread == 0:
        return tied
    # Tied values cross at a price this near to c, or else their orders hardly differ.
    shift = 4 * max(answer.error for answer in tied) / spread
    if shift / c < spread / tied[-1].bought:
        return [answer._replace(price_error=shift) for answer in tied]
    return [answer._replace(order_error=answer.order_error + spread) for answer in tied]
