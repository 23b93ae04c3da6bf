"""A model's true c-intervals: where the server's answer keeps one form, by bisection on c."""

import math
from collections.abc import Iterator, Set
from itertools import compress, groupby
from operator import not_
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import (
    BESIDE,
    FAR,
    NEARBY,
    NEGLIGIBLE,
    RESOLUTION,
    ROUGH_RESOLUTION,
    ROUND_OFF,
)
from vfec_cvx.basics.values import Progress
from vfec_cvx.certify.cells import Cell
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.envelope import MOST_PRICES
from vfec_cvx.convex.internals import Inequality
from vfec_cvx.convex.solver import Budget, OutOfBudget
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.monotone import directions
from vfec_cvx.formulas.ruled import unbounded
from vfec_cvx.market.payoffs import CLOSED
from vfec_cvx.market.results import ModelInterval
from vfec_cvx.market.results.interval_list import IntervalList
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.replier import Replier
from vfec_cvx.reference.rules.roles import SERVER
from vfec_cvx.scenario.scenario import require_fleet

WIDEST = 4.0  # the largest ratio of two neighbouring prices that are tried
PRICES_PER_RANGE = 200  # of the server's price: its few breakpoints take far fewer
AT_LIMIT = "a purchase at its limit"
SAMPLED = (
    "{rule} can bind and let go again as c rises. The intervals were refined until no slack or "
    "dual could be seen to dip towards 0, but it is not proved that none was missed."
)


class Form(NamedTuple):
    """What stays the same on an interval. `kinks` has, for each cost, the pieces that it is on."""

    k: int
    choice: tuple[int, ...]
    binding: tuple[str, ...]
    kinks: tuple[tuple[str, bytes], ...]
    supplied: bool


class _Known(NamedTuple):
    """A cell, with the forms at its ends. If `is_smooth`, equal ones hold all the way between."""

    cell: Cell
    left: Form | None
    right: Form | None
    is_smooth: bool


def true_intervals(model: Compiled, budget: Budget, progress: Progress) -> list[ModelInterval]:
    """The intervals from 0 up; or, for a subsidised server, from where its order becomes finite."""
    require_fleet(model.scenario, "An interval of the RSU's price")
    server = model.server
    limit = model.contracts.limit
    forms: dict[int, tuple[Form, Answer]] = {}  # the answer is kept, so that its id is not reused

    def form_of(end: Answer | None) -> Form | None:
        if end and id(end) not in forms:
            forms[id(end)] = _form(end, limit), end
        return end and forms[id(end)][0]

    def known(cell: Cell, is_smooth: bool) -> _Known:
        return _Known(cell, form_of(cell.left), form_of(cell.right), is_smooth)

    try:
        with server.solver.within(at_first := budget.for_first_answer()):
            first, *others = model.envelope.cells()
            turning_rule = _rule_that_may_turn(server)
    except OutOfBudget as stop:
        raise SolveError(f"No interval was found: {stop}.") from None
    first = first if len(model.market) else first._replace(left=first.right)
    work = [known(cell, not turning_rule) for cell in (first, *others)]
    settled: list[_Known] = []
    most_cells = MOST_PRICES + PRICES_PER_RANGE * len(model.market)
    notes = [SAMPLED.format(rule=turning_rule)] if turning_rule else []
    try:
        while work:
            progress("The true c-intervals", len(settled), len(settled) + len(work))
            done = [_is_settled(server, x) for x in work]
            settled += compress(work, done)
            work = list(compress(work, map(not_, done)))
            if work and len(settled) + len(work) > most_cells:  # one solve may split them all
                raise OutOfBudget(f"{most_cells:,} prices were tried")
            with server.solver.within(budget if _has_start(settled + work) else at_first):
                splits = model.envelope.refine([x.cell for x in work])
            before = work
            work = []
            for old, (answers, parts) in zip(before, splits, strict=True):
                is_smooth = not turning_rule or _is_smooth(old, answers, limit)
                work += [known(part, is_smooth) for part in parts]
    except OutOfBudget as stop:
        if not _has_start(settled + work):
            raise SolveError(f"No interval was found: {stop}.") from None
        notes.append(f"The intervals {_span(work)} are not settled: {stop}.")
    cells = sorted(settled + work, key=lambda x: x.cell.ends)
    if not _has_start(cells):
        raise cells[0].cell.fault or unbounded(SERVER)
    if stuck := [x for x in cells if x.left and x.cell.is_stuck and x.cell.fault]:
        notes.append(f"The intervals {_span(stuck)} are not settled. {stuck[0].cell.fault}")
    start = (first := cells[0].cell).c_low
    if start and not first.left and not first.is_narrow(NEARBY):
        start = first.c_high
        notes.append(f"The server's order becomes finite somewhere {_span(cells[:1])}.")
    return IntervalList(_rows(server, start, [x for x in cells if x.left]), notes)


def _has_start(cells: list[_Known]) -> bool:
    return any(known.left for known in cells)


def _span(cells: list[_Known]) -> str:
    low = min(x.cell.c_low for x in cells)
    high = max(x.cell.c_high for x in cells)
    return f"between c = {low:.6g} and {high:.6g}"


def _rule_that_may_turn(server: Replier) -> str | None:
    """The label of a rule under which the form at two prices says nothing of those between.

    While each rule limits one choice on one side, every choice moves one way only as c rises.
    """
    if server.hides_ties:
        return "With a price for each user, a choice of users or a constraint"
    choices = list(server.formulation.choices.values())
    for reading in server.added.readings:
        if "payment" in reading.uses:
            return reading.label
        for part in reading.convex:
            used = part.variables()
            if len(used) > 1 or any(all(x is not choice for choice in choices) for x in used):
                return reading.label
            if used and isinstance(part, Inequality) and len(directions(part, used[0])) > 1:
                return reading.label
    return None


def _is_settled(server: Replier, known: _Known) -> bool:
    """Whether the cell has one form throughout, or is too narrow to split."""
    cell = known.cell
    low, high = cell.ends
    left, right = cell.left, cell.right
    assert right is not None
    if cell.is_stuck or (left and not low):
        return True
    if left is None:  # on the way down to a price that no longer matters to the server
        is_huge = right.bought * server.typical_price > FAR * server.spending
        return is_huge or FAR * high < (right.price or 0.0) or cell.is_narrow(BESIDE)
    noise = ROUND_OFF * abs(left.utility) + left.error + right.error
    if left.bought == 0 and left.utility - right.utility <= noise:
        return True  # an answer without a purchase stays the best at any higher price
    if high == math.inf:
        return bool(low > FAR * server.market.price_high[0])
    if cell.is_narrow(_resolution(left, right)):
        return True
    if known.left != known.right or high > WIDEST * low:
        return False
    # Another set can be the best inside only if its chord passes above the floor's corner.
    crossing = cell.crossing()
    is_rival = cell.sets != left.k
    if all(map(server.is_at_kink, (left, right))):  # the next range has the same answer
        is_rival &= cell.sets != left.k + 1
    rivals = cell.ceiling(crossing)[is_rival]
    if cell.convex and (rivals > cell.floor(crossing) * (1 + RESOLUTION)).any():
        return False
    return known.is_smooth or cell.is_narrow(NEARBY)


def _is_smooth(known: _Known, inside: list[Answer], limit: float) -> bool:
    """Whether three prices have one form, and no margin bends enough to reach 0 between them.

    That is a guess, which is why the intervals then come with a note.
    """
    left, right = known.cell.left, known.cell.right
    if not (inside and left and right and left.c):
        return False
    middle = inside[0]
    if not known.left == known.right == _form(middle, limit):
        return False
    margins = [
        x.program.margins(x.solution) for x in (left, middle, right) if x.program and x.solution
    ]
    if len(margins) < 3:  # the server is closed
        return True
    first, second, third = margins
    share = math.log(middle.c / left.c) / math.log(right.c / left.c)
    with np.errstate(all="ignore"):
        bend = (first + share * (third - first) - second) / (2 * share * (1 - share))
    return not (bend > np.min(margins, axis=0)).any()


def _resolution(*ends: Answer | None) -> float:
    is_precise = all(end.solution.is_polished for end in ends if end and end.solution)
    return RESOLUTION if is_precise else ROUGH_RESOLUTION


def _form(answer: Answer, limit: float) -> Form:
    supplied = answer.bought <= limit * (1 + ROUND_OFF)
    if not ((solution := answer.solution) and (problem := answer.program)):
        return Form(CLOSED, choice=(), binding=(), kinks=(), supplied=supplied)
    tight = problem.tight_entries(solution)
    # These two are small beside the demand long before they are zero.
    own_use = solution.table.rows[problem.formulation.constraints["own use"].id].item()
    is_pushed = solution.clear_duals[own_use] > NEGLIGIBLE * answer.c
    tight["purchase"] = np.array([answer.bought == 0])
    tight["own use"] &= is_pushed or solution.is_pinned(problem.formulation.choices["own"])
    binding = [
        name if entries.all() else f"{name}{np.flatnonzero(entries).tolist()}"
        for name, entries in tight.items()
        if entries.any()
    ]
    return Form(answer.k, answer.choice, tuple(binding), problem.pieces(solution), supplied)


def _rows(server: Replier, start: float, settled: list[_Known]) -> Iterator[ModelInterval]:
    """Join the cells. One that only brackets a breakpoint goes to the interval below it."""
    wide = []
    for form, run in groupby(settled, key=lambda known: known.left):
        cells = [known.cell for known in run]
        first = cells[0]
        last = cells[-1]
        if form and last.c_high > first.c_low * (1 + 5 * _resolution(first.left, last.right)):
            wide.append((form, first.c_low))
    forms = [(form, next(run)[1]) for form, run in groupby(wide, key=lambda span: span[0])]
    starts = [start, *(c for _, c in forms[1:]), math.inf]
    pieces = list(dict.fromkeys(kink for form, _ in forms for kink in form.kinks))
    pricings = {"served users offload": "held", "other users stay out": "floor", AT_LIMIT: "kink"}
    rules = server.added.constraints.items()
    pricings |= {name: "ruled" for name, rule in rules if _limits_price(rule.uses.keys())}
    for i, (form, _) in enumerate(forms):
        binding = list(form.binding)
        for kink in form.kinks:
            if len(seen := [other for other in pieces if other[0] == kink[0]]) > 1:
                binding.append(f"{kink[0]} (piece {seen.index(kink) + 1})")
        kinks = {"served users offload": form.k, "other users stay out": form.k + 1}
        for name in {name for name, k in kinks.items() if server.market.is_kink(k)} & set(binding):
            binding[binding.index(name)] = AT_LIMIT
        pricing = "per-user" if form.choice else _first(binding, pricings)
        sourcing = _first(binding, {"purchase": "alone", "capacity": "full"}) or "mixed"
        is_closed = form.k == CLOSED
        yield ModelInterval(
            served=server.count(form.k, form.choice),
            c_low=starts[i],
            c_high=starts[i + 1],
            pricing="closed" if is_closed else pricing or "interior",
            sourcing="alone" if is_closed else sourcing,
            binding=tuple(binding),
            supplied=form.supplied,
        )


def _limits_price(uses: Set[str]) -> bool:
    on_price = {"price", "inverse_price", "demand", "revenue", "user_freq"}
    return bool(uses & on_price) and uses <= on_price | {"served", "users"}


def _first(binding: list[str], words: dict[str, str]) -> str | None:
    names = {name.partition("[")[0] for name in binding} | set(binding)
    return next((word for name, word in words.items() if name in names), None)
