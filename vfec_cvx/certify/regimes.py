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
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.envelope import MOST_PRICES, Cell
from vfec_cvx.certify.per_user import PerUserProgram
from vfec_cvx.convex.internals import Inequality
from vfec_cvx.convex.solver import Budget, OutOfBudget
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.monotone import directions
from vfec_cvx.formulas.ruled import unbounded
from vfec_cvx.market.payoffs import CLOSED
from vfec_cvx.market.results import ModelInterval
from vfec_cvx.market.results.interval_list import IntervalList
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.server import ServerProgram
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
    program, limit = model.server, model.contracts.limit
    forms = dict[int, tuple[Form, Answer]]()

    def known(cell: Cell, is_smooth: bool) -> _Known:
        for end in (x for x in (cell.left, cell.right) if x and id(x) not in forms):
            forms[id(end)] = _form(end, limit), end  # kept, so that its id is not reused
        left, right = (end and forms[id(end)][0] for end in (cell.left, cell.right))
        return _Known(cell, left, right, is_smooth or not turning_rule)

    try:
        with program.solver.within(at_first := budget.for_first_answer()):
            first, *others = model.envelope.cells()
            turning_rule = _rule_that_may_turn(program)
    except OutOfBudget as stop:
        raise SolveError(f"No interval was found: {stop}.") from None
    first = first if len(model.market) else first._replace(left=first.right)
    work = [known(cell, False) for cell in (first, *others)]
    settled: list[_Known] = []
    most_cells = MOST_PRICES + PRICES_PER_RANGE * len(model.market)
    notes = [SAMPLED.format(rule=turning_rule)] if turning_rule else []
    try:
        while work:
            progress("The true c-intervals", len(settled), len(settled) + len(work))
            done = [_is_settled(program, x) for x in work]
            settled += compress(work, done)
            work = list(compress(work, map(not_, done)))
            if work and len(settled) + len(work) > most_cells:  # one solve may split them all
                raise OutOfBudget(f"{most_cells:,} prices were tried")
            with program.solver.within(budget if _has_start(settled + work) else at_first):
                splits = model.envelope.refine([x.cell for x in work])
            work = [
                known(
                    part,
                    bool(turning_rule and split.answers) and _is_smooth(old, split.answers, limit),
                )
                for old, split in zip(work, splits, strict=True)
                for part in split.parts
            ]
    except OutOfBudget as stop:
        if not _has_start(settled + work):
            raise SolveError(f"No interval was found: {stop}.") from None
        notes.append(f"The intervals {_span(work)} are not settled: {stop}.")
    cells = sorted(settled + work, key=lambda x: (x.cell.c_low, x.cell.c_high))
    if not _has_start(cells):
        raise cells[0].cell.fault or unbounded("server")
    if stuck := [x for x in cells if x.left and x.cell.is_stuck and x.cell.fault]:
        notes.append(f"The intervals {_span(stuck)} are not settled. {stuck[0].cell.fault}")
    start = (first := cells[0].cell).c_low
    if start and not first.left and not first.is_narrow(NEARBY):
        start = first.c_high
        notes.append(f"The server's order becomes finite somewhere {_span(cells[:1])}.")
    rows = _rows(program, start, [x for x in cells if x.left])
    return IntervalList(rows, notes)


def _has_start(cells: list[_Known]) -> bool:
    return any(known.left for known in cells)


def _span(cells: list[_Known]) -> str:
    low, high = min(x.cell.c_low for x in cells), max(x.cell.c_high for x in cells)
    return f"between c = {low:.6g} and {high:.6g}"


def _rule_that_may_turn(program: ServerProgram) -> str | None:
    """The label of a rule under which the form at two prices says nothing of those between.

    While each rule limits one choice on one side, every choice moves one way only as c rises.
    """
    if isinstance(program, PerUserProgram):
        return "With a price for each user, a choice of users or a constraint"
    choices = list(program.formulation.choices.values())
    for reading in program.added.readings:
        if "payment" in reading.uses:
            return reading.label
        for part in reading.convex:
            used = part.variables()
            if len(used) > 1 or any(all(x is not choice for choice in choices) for x in used):
                return reading.label
            if used and isinstance(part, Inequality) and len(directions(part, used[0])) > 1:
                return reading.label
    return None


def _is_settled(program: ServerProgram, known: _Known) -> bool:
    """Whether the cell has one form throughout, or is too narrow to split."""
    cell, (a, b, left, right) = known.cell, known.cell[:4]
    assert right is not None
    if cell.is_stuck or (left and not a):
        return True
    if left is None:  # on the way down to a price that no longer matters to the server
        is_huge = right.bought * program.typical_price > FAR * program.spending
        return is_huge or FAR * b < (right.price or 0.0) or cell.is_narrow(BESIDE)
    noise = ROUND_OFF * abs(left.utility) + left.error + right.error
    if left.bought == 0 and left.utility - right.utility <= noise:
        return True  # an answer without a purchase stays the best at any higher price
    if b == math.inf:
        return bool(a > FAR * program.market.price_high[0])
    if cell.is_narrow(_resolution(left, right)):
        return True
    if known.left != known.right or b > WIDEST * a:
        return False
    crossing = cell.crossing()
    is_rival = (cell.sets != left.k) & (program.sets > 1)
    if all(map(program.is_at_kink, (left, right))):  # the next range has the same answer
        is_rival &= cell.sets != left.k + 1
    rivals = cell.ceiling(crossing)[is_rival]
    if cell.convex and (rivals > cell.floor(crossing) * (1 + RESOLUTION)).any():
        return False
    return known.is_smooth or cell.is_narrow(NEARBY)


def _is_smooth(known: _Known, inside: list[Answer], limit: float) -> bool:
    """Whether three prices have one form, and no margin bends enough to reach 0 between them."""
    left, middle, right = known.cell.left, inside[0], known.cell.right
    if not (left and right and left.c and known.left == known.right == _form(middle, limit)):
        return False
    if not all(x.program and x.solution for x in (left, middle, right)):
        return True
    first, second, third = (x.program.margins(x.solution) for x in (left, middle, right))  # type: ignore[union-attr, arg-type]
    share = math.log(middle.c / left.c) / math.log(right.c / left.c)
    with np.errstate(all="ignore"):
        bend = (first + share * (third - first) - second) / (2 * share * (1 - share))
    return not (bend > np.minimum.reduce([first, second, third])).any()


def _resolution(*answers: Answer) -> float:
    is_precise = all(answer.solution.is_polished for answer in answers if answer.solution)
    return RESOLUTION if is_precise else ROUGH_RESOLUTION


def _form(answer: Answer, limit: float) -> Form:
    supplied = answer.bought <= limit * (1 + ROUND_OFF)
    if not ((solution := answer.solution) and (problem := answer.program)):
        return Form(CLOSED, (), (), supplied)
    tight = problem.tight_entries(solution)
    # These two are small beside the demand long before they are zero.
    own_use = solution.table.rows[problem.formulation.constraints["own use"].id].item()
    is_pushed = solution.clear_duals[own_use] > NEGLIGIBLE * answer.c
    tight["purchase"] = np.array([answer.bought == 0])
    tight["own use"] &= is_pushed or solution.is_pinned(problem.formulation.choices["own"])
    if answer.prices is not None:
        del tight["served users offload"], tight["other users stay out"]
    binding = [
        name if entries.all() else f"{name}{np.flatnonzero(entries).tolist()}"
        for name, entries in tight.items()
        if entries.any()
    ]
    return Form(answer.k, tuple(binding), problem.pieces(solution), supplied)


def _rows(program: ServerProgram, start: float, settled: list[_Known]) -> Iterator[ModelInterval]:
    """Join the cells. One that only brackets a breakpoint goes to the interval below it."""
    spans = [
        (form, list(run)) for form, run in groupby(settled, key=lambda known: known.left) if form
    ]
    wide = [
        (form, run[0].cell.c_low)
        for form, run in spans
        if run[-1].cell.c_high > run[0].cell.c_low * (1 + 5 * _resolution(*_ends(run)))
    ]
    forms = [(form, next(run)[1]) for form, run in groupby(wide, key=lambda span: span[0])]
    starts = [start, *(c for _, c in forms[1:]), math.inf]
    pieces = list(dict.fromkeys(kink for form, _ in forms for kink in form.kinks))
    pricings = {"served users offload": "held", "other users stay out": "floor", AT_LIMIT: "kink"}
    rules = program.added.constraints.items()
    pricings |= {name: "ruled" for name, rule in rules if _limits_price(rule.uses.keys())}
    for i, (form, _) in enumerate(forms):
        binding = list(form.binding)
        for kink in form.kinks:
            if len(seen := [other for other in pieces if other[0] == kink[0]]) > 1:
                binding.append(f"{kink[0]} (piece {seen.index(kink) + 1})")
        kinks = {"served users offload": form.k, "other users stay out": form.k + 1}
        for name in {name for name, k in kinks.items() if program.market.is_kink(k)} & set(binding):
            binding[binding.index(name)] = AT_LIMIT
        pricing = "per-user" if isinstance(program, PerUserProgram) else _first(binding, pricings)
        sourcing = _first(binding, {"purchase": "alone", "capacity": "full"}) or "mixed"
        regime = ("closed", "alone") if form.k == CLOSED else (pricing or "interior", sourcing)
        place = program.count(form.k), starts[i], starts[i + 1]
        yield ModelInterval(*place, *regime, tuple(binding), form.supplied)


def _ends(run: list[_Known]) -> list[Answer]:
    return [answer for answer in (run[0].cell.left, run[-1].cell.right) if answer]


def _limits_price(uses: Set[str]) -> bool:
    on_price = {"price", "inverse_price", "demand", "revenue", "user_freq"}
    return bool(uses & on_price) and uses <= on_price | {"served", "users"}


def _first(binding: list[str], words: dict[str, str]) -> str | None:
    names = {name.partition("[")[0] for name in binding} | set(binding)
    return next((word for name, word in words.items() if name in names), None)
