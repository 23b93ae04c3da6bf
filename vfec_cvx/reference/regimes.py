"""A model's true c-intervals: where the server's answer keeps one form, by bisection on c."""

import math
from collections.abc import Iterator, Set
from itertools import groupby
from typing import NamedTuple

import numpy as np

from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.game import CLOSED
from vfec_cvx.reference import envelope
from vfec_cvx.reference.conic.program import required
from vfec_cvx.reference.envelope import Cell
from vfec_cvx.reference.programs.server import Answer, ServerProgram
from vfec_cvx.results import ModelInterval, Progress
from vfec_cvx.scenario import ROUND_OFF

RESOLUTION, ROUGH_RESOLUTION = 1e-9, 1e-4  # of a breakpoint, relatively
WIDEST = 4.0  # the largest ratio of two neighbouring prices that are tried
FAR = 1e12  # how far above and below the users' prices to look
CELLS_PER_SET = 400


class Form(NamedTuple):
    """What stays the same on an interval. `kinks` has, for each cost, the pieces that it is on."""

    k: int
    binding: tuple[str, ...]
    kinks: tuple[tuple[str, bytes], ...]
    supplied: bool


class _Known(NamedTuple):
    """A cell, with the forms at its ends."""

    cell: Cell
    left: Form
    right: Form
    failures: int = 0


def true_intervals(program: ServerProgram, limit: float, progress: Progress) -> list[ModelInterval]:
    """The intervals from 0 up. `limit` is the most that the RSU can supply."""

    def form(answer: Answer | None) -> Form:
        assert answer is not None
        return _form(program, answer, limit)

    start, cells = _first_cells(program)
    work = [_Known(cell, form(cell.left), form(cell.right)) for cell in cells]
    settled: list[_Known] = []
    while work:
        if len(work) + len(settled) > CELLS_PER_SET * (len(program.sets) + 20):
            raise SolveError(
                f"{program.solver.name}'s answers change their form too often to be trusted. Try "
                "another solver. Or the rules leave the server many equally good strategies."
            )
        progress("The true c-intervals", len(settled), len(settled) + len(work))
        prices = [_price_to_try(program, known) for known in work]
        settled += [known for known, c in zip(work, prices, strict=True) if c is None]
        todo = [(known, c) for known, c in zip(work, prices, strict=True) if c is not None]
        splits = envelope.split(program, [k.cell for k, _ in todo], [c for _, c in todo])
        work = []
        for (known, _), split in zip(todo, splits, strict=True):
            if isinstance(split, SolveError):
                if known.failures == 3:
                    raise split
                work.append(known._replace(failures=known.failures + 1))
                continue
            work.append(_Known(split.below, known.left, form(split.below.right)))
            work.append(_Known(split.above, form(split.above.left), known.right))
    return list(_rows(program, start, sorted(settled, key=lambda known: known.cell.c_low)))


def _first_cells(program: ServerProgram) -> tuple[float, list[Cell]]:
    """Cells from infinity down to a price that no longer matters to the server.

    The first interval starts at 0; or, for a subsidised server, where its order becomes finite.
    """
    cell, cells, start = envelope.at_price(program, math.inf).below, list[Cell](), 0.0
    if not len(program.sets):
        return start, [cell._replace(left=cell.right)]
    c = typical = program.typical_price
    while typical / FAR**2 < c < typical * FAR and cell.c_high > start * (1 + 1e-6):
        try:
            split = required(envelope.split(program, [cell], [c])[0])
        except UnboundedError:
            start = c
        except SolveError:
            if not cells:
                raise
            break
        else:
            cell, cells, answer = split.below, [split.above, *cells], split.answers[0]
            huge = answer.bought > FAR * program.sets.baseline[-1]
            if huge or FAR * c < (answer.price or 0.0):
                break
        c = min(math.sqrt(start * cell.c_high), 30 * start) if start else c / 30
    if not cells:
        raise UnboundedError("The extension leaves the server's utility unbounded at every price.")
    return start, cells


def _price_to_try(program: ServerProgram, known: _Known) -> float | None:
    """None if the cell has one form throughout, or is too narrow to split."""
    cell, detour = known.cell, 1 + 0.1 * known.failures
    a, b, left, right = cell[:4]
    assert left is not None
    assert right is not None
    if left.bought == 0 and left.utility - right.utility <= ROUND_OFF * abs(left.utility):
        return None  # an answer without a purchase stays the best at any higher price
    if b == math.inf:
        far = a > FAR * program.sets.price_high[0]
        return None if far else max(cell.crossing(), WIDEST * a) * detour
    if b <= a * (1 + _resolution(left, right)):
        return None
    crossing = cell.crossing()
    if known.left == known.right and b <= WIDEST * a:
        rivals = cell.ceiling(crossing)[cell.sets != left.k]
        if not (cell.convex and (rivals > cell.floor(crossing) * (1 + RESOLUTION)).any()):
            return None
    jumps = left.k != right.k and cell.convex and not known.failures and b <= WIDEST * a
    if jumps and a * (1 + 1e-13) < crossing < b * (1 - 1e-13):
        return crossing
    return a * (b / a) ** (0.5 / detour)


def _resolution(*answers: Answer) -> float:
    sharp = all(answer.solution.sharp for answer in answers if answer.solution)
    return RESOLUTION if sharp else ROUGH_RESOLUTION


def _form(program: ServerProgram, answer: Answer, limit: float) -> Form:
    supplied = answer.bought <= limit * (1 + ROUND_OFF)
    if not (solution := answer.solution):
        return Form(CLOSED, (), (), supplied)
    problem = program.program(answer.k)
    tight = problem.tight_entries(solution)
    # These two are small beside the demand long before they are zero.
    tight["purchase"] = np.array([answer.bought == 0])
    tight["own use"] &= answer.own_dual > 1e-7 or solution.is_pinned(problem.stage.choices[1])
    binding = [
        name if entries.all() else f"{name}{np.flatnonzero(entries).tolist()}"
        for name, entries in tight.items()
        if entries.any()
    ]
    return Form(answer.k, tuple(binding), problem.pieces(solution), supplied)


def _rows(program: ServerProgram, start: float, settled: list[_Known]) -> Iterator[ModelInterval]:
    """Join the cells. One that only brackets a breakpoint goes to the interval below it."""
    spans = [(form, list(run)) for form, run in groupby(settled, key=lambda known: known.left)]
    wide = [
        (form, run[0].cell.c_low)
        for form, run in spans
        if run[-1].cell.c_high > run[0].cell.c_low * (1 + 5 * _resolution(*_ends(run)))
    ]
    forms = [(form, next(run)[1]) for form, run in groupby(wide, key=lambda span: span[0])]
    starts = [start, *(c for _, c in forms[1:]), math.inf]
    pieces = list(dict.fromkeys(kink for form, _ in forms for kink in form.kinks))
    pricings = {"served users offload": "held", "other users stay out": "floor"}
    rules = program.largest.added.constraints.items()
    pricings |= {name: "ruled" for name, rule in rules if _limits_price(rule.uses.keys())}
    for i, (form, _) in enumerate(forms):
        binding = list(form.binding)
        for kink in form.kinks:
            if len(seen := [other for other in pieces if other[0] == kink[0]]) > 1:
                binding.append(f"{kink[0]} (piece {seen.index(kink) + 1})")
        pricing = _first(binding, pricings)
        sourcing = _first(binding, {"purchase": "alone", "capacity": "full"}) or "mixed"
        regime = ("closed", "alone") if form.k == CLOSED else (pricing or "interior", sourcing)
        place = program.sets.count(form.k), starts[i], starts[i + 1]
        yield ModelInterval(*place, *regime, tuple(binding), form.supplied)


def _ends(run: list[_Known]) -> list[Answer]:
    return [answer for answer in (run[0].cell.left, run[-1].cell.right) if answer]


def _limits_price(uses: Set[str]) -> bool:
    on_price = {"price", "inverse_price", "demand", "revenue", "user_freq"}
    return bool(uses & on_price) and uses <= on_price | {"served", "users"}


def _first(binding: list[str], words: dict[str, str]) -> str | None:
    names = {name.partition("[")[0] for name in binding} | set(binding)
    return next((word for name, word in words.items() if name in names), None)
