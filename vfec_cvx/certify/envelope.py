"""P4: the best served set at many RSU prices, with few solves.

Every search over c works on `cells` of prices. It says which are worth a closer look, and the
`Envelope` splits those. Where it does so is left to `guesses`.
"""

import math
from collections.abc import Callable, Sequence
from itertools import repeat

import numpy as np

from vfec_cvx.basics.tolerances import FAR, LONG_SUM, OBJECTIVE, RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import Array
from vfec_cvx.certify import guesses
from vfec_cvx.certify.cells import Cell, Split
from vfec_cvx.convex.program import required
from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.formulas.ruled import unbounded
from vfec_cvx.reference.programs.answer import Answer, Attempt, closed
from vfec_cvx.reference.programs.replier import Replier
from vfec_cvx.reference.rules.roles import SERVER

MOST_PRICES = 50_000  # in one search


class Envelope:
    """P4 at any prices. What it has learnt at earlier ones spares solves at later ones."""

    def __init__(self, server: Replier) -> None:
        unknown = np.full(server.sets, np.inf)
        whole = Cell(
            c_low=0.0,
            c_high=math.inf,
            sets=np.arange(server.sets),
            left_ceiling=unknown,
            right_ceiling=unknown,
            convex=not server.has_payment_rule,
        )
        self._server = server
        self._cells = {whole.ends: whole}  # side by side
        self._found: dict[float, list[Answer] | SolveError] = {}
        self.ceilings: dict[float, float] = {}  # on the server's best utility, at each solved price

    def __len__(self) -> int:
        return len(self._found)

    def cells(self) -> list[Cell]:
        """All prices from the lowest up, in the cells known so far. Each has its right answer."""
        self.at(math.inf)
        cells = (self._cells[ends] for ends in sorted(self._cells))
        return [cell._replace(failures=0) for cell in cells if cell.c_low < math.inf]

    def at(self, c: float) -> list[Answer]:
        """The tied best answers at one price, by rising order."""
        self.best_answers([c])
        if not isinstance(found := self._found[c], SolveError):
            return found
        if self._server.rules.plain or isinstance(found, UnboundedError):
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
            picks = [
                (cell, c) for cell in self._cells.values() if (c := guesses.first_of(new, cell))
            ]
            if not picks:  # they lie below a price at which the server orders without end
                self._found |= dict.fromkeys(new, unbounded(SERVER))
            self._split(picks)
            advance(len(self) - known)
        return {c: x if isinstance(x := self._found[c], list) else [] for c in prices}

    def refine(self, cells: Sequence[Cell], hints: Sequence[float | None] = ()) -> list[Split]:
        """Split each cell at its hint, or else at the price that should teach the most."""
        splits: dict[int, Split] = {}
        picks = {}
        for i, (cell, hint) in enumerate(zip(cells, hints or repeat(None), strict=False)):
            assert cell.right is not None
            guess = guesses.price_to_try(cell, self._server.typical_price, self._free(cell.right))
            inside = [
                c for c in (hint, guess) if c and cell.c_low * (1 + LONG_SUM) < c < cell.c_high
            ]
            if cell.is_jump and cell.left and cell.left.bought > 0 and cell.is_narrow(ROUND_OFF):
                splits[i] = self._at_jump(cell, cell.left, cell.right)
            elif inside:
                picks[i] = cell, inside[0]
            else:
                splits[i] = cell.given_up(cell.fault)
        splits |= zip(picks, self._split(list(picks.values())), strict=True)
        return [splits[i] for i in range(len(cells))]

    def _at_jump(self, cell: Cell, more: Answer, less: Answer) -> Split:
        """Its prices are one, so it has no answers but its two ends and any that tie with them."""
        try:
            tied = self._server.between(more, less, cell.c_low)
        except SolveError as error:
            return cell.given_up(error)
        if tied is None:
            return Split([], [])
        return cell.parted_at(tied._replace(price_error=cell.c_high - cell.c_low))

    def _split(self, picks: list[tuple[Cell, float]]) -> list[Split]:
        """Solve P4 at a price inside each cell, on the sets whose ceilings reach the floor."""
        if not picks:
            return []
        needed = [np.flatnonzero(cell.ceiling(c) >= cell.floor(c)) for cell, c in picks]
        work = list(zip(picks, needed, strict=True))
        sets = np.concatenate([cell.sets[which] for (cell, _), which in work])
        prices = np.concatenate([np.full(len(which), c) for (_, c), which in work])
        attempts = iter(self._server.solve(sets, prices))

        splits = []
        for (cell, c), which in work:
            tried = {i: next(attempts) for i in which.tolist()}
            ceiling = _lowered(cell.ceiling(c), tried)
            try:
                self._found[c] = answers = self._best(cell, c, ceiling, tried)
                self.ceilings[c] = float(ceiling.max(initial=0.0))
                split = Split(answers, self._parts(cell, c, ceiling, answers))
            except SolveError as error:
                self._found[c] = error
                split = Split([], [_after_failure(cell, c, error)])
            self._cells.pop(cell.ends, None)
            self._cells |= {part.ends: part for part in split.parts}
            splits.append(split)
        return splits

    def _best(
        self, cell: Cell, c: float, ceiling: Array, tried: dict[int, Attempt]
    ) -> list[Answer]:
        """The tied best answers by rising order, each with errors that cover the tie."""
        server = self._server
        answers = [closed(c), *(x for x in tried.values() if isinstance(x, Answer))]
        best = max(answers, key=lambda answer: answer.utility)
        failed = [
            x for i, x in tried.items() if isinstance(x, SolveError) and ceiling[i] >= best.utility
        ]
        if endless := [error for error in failed if isinstance(error, UnboundedError)]:
            raise endless[0]
        # Without a purchase a failure only leaves the ceiling open, and a lower floor is safe.
        if failed and (c < math.inf or server.rules.plain):
            raise failed[0]
        payment = cell.left.c * cell.left.bought if cell.left and cell.left.bought else 0.0
        if best.utility + 10 * best.error + RESOLUTION * payment < cell.floor(c) * (1 - RESOLUTION):
            raise SolveError(f"{server.solver.name}'s answers at two prices contradict each other.")

        tied = [x for x in answers if x.utility + x.error >= best.utility - best.error]
        repeated = {x.k + 1 for x in tied if server.is_at_kink(x)}
        tied = [x for x in tied if not (x.k in repeated and server.is_at_kink(x, top=True))]
        tied = list(map(self._with_order_error, tied))
        tied.sort(key=lambda x: (x.bought, x.k, server.count(x.k, x.choice)))
        spread = tied[-1].bought - tied[0].bought
        if spread == 0:
            return tied
        # Tied values cross at a price this near to c, or else their orders hardly differ.
        shift = 4 * max(x.error for x in tied) / spread
        if shift / c < spread / tied[-1].bought:
            return [x._replace(price_error=shift) for x in tied]
        return [x._replace(order_error=x.order_error + spread) for x in tied]

    def _with_order_error(self, answer: Answer) -> Answer:
        """V_k is convex, so its slopes on both sides bracket the order of an unpolished answer."""
        server = self._server
        c = answer.c
        if not answer.solution or answer.solution.is_polished or c == math.inf:
            return answer
        step = c * min(math.sqrt(answer.error / (c * answer.scale)), 0.1)
        attempts = server.solve(np.full(2, answer.k), np.array([c - step, c + step]))
        cheaper, dearer = map(required, attempts)
        if not (cheaper and dearer) or server.has_payment_rule:
            raise server.solver.refusal("the server's order is not accurate enough")
        most = (cheaper.utility - answer.utility + cheaper.error + answer.error) / step
        least = (answer.utility - dearer.utility - dearer.error - answer.error) / step
        error = max(most - answer.bought, answer.bought - max(least, 0.0))
        return answer._replace(order_error=error)

    def _parts(self, cell: Cell, c: float, ceiling: Array, answers: list[Answer]) -> list[Cell]:
        """The cells below and above a solved price; and between them, one that may hide ties."""
        least = answers[0]
        most = answers[-1]
        fresh = cell._replace(failures=0, fault=None)
        below = fresh._replace(c_high=c, right=most, right_ceiling=ceiling)
        above = fresh._replace(c_low=c, left=least, left_ceiling=ceiling)
        if free := self._assumed_at_zero(cell, most):
            below = below._replace(left=free, left_ceiling=ceiling + c * free.bought)
        if self._server.hides_ties and most.bought > least.bought:
            tie = above._replace(c_high=c, left=most, right=least, right_ceiling=ceiling)
            return [below.pruned(), tie, above.pruned()]
        return [below.pruned(), above.pruned()]

    def _assumed_at_zero(self, cell: Cell, answer: Answer) -> Answer | None:
        """The answer at c = 0, if this one's price is all but 0 and the order has stopped growing.

        That it grows no further is the search's one assumption. See docs/certificate.md.
        """
        last = cell.right
        if cell.left or cell.c_low or not last or answer.c > 2 * self._free(answer):
            return None
        if cell.c_high <= 2 * answer.c or answer.bought > last.bought * (1 + OBJECTIVE):
            return None
        error = answer.order_error + abs(answer.bought - last.bought)
        return answer._replace(c=0.0, utility=answer.utility_at(0.0), order_error=error)

    def _free(self, answer: Answer) -> float:
        """Far below this RSU price, round-off hides the cost of compute that the server wastes."""
        return max(self._server.typical_price, answer.price or 0.0) / FAR


def _lowered(ceiling: Array, tried: dict[int, Attempt]) -> Array:
    """The sets' ceilings once these have been tried. A failure leaves its set's as it was."""
    lowered = ceiling.copy()
    for i, attempt in tried.items():
        if not isinstance(attempt, SolveError):
            lowered[i] = attempt.utility + attempt.error if attempt else -np.inf
    return lowered


def _after_failure(cell: Cell, c: float, error: SolveError) -> Cell:
    if isinstance(error, UnboundedError) and cell.left is None and c < math.inf:
        return cell._replace(c_low=c, fault=error)  # a subsidised server orders without end so far
    return cell._replace(failures=cell.failures + 1, fault=error)
