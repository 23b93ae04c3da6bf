"""Of the server's equally good answers at one price, the one that the RSU likes best."""

import math
from collections.abc import Sequence

import numpy as np

from vfec_cvx.errors import SolveError
from vfec_cvx.reference import envelope
from vfec_cvx.reference.programs.rsu import ContractProgram, Deal
from vfec_cvx.reference.programs.server import Answer, ServerProgram
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.search.bounds import Hull, HullProgram

NUDGE = 1e-8  # of the price, relatively
DROP = 1e-4  # an order that falls by this share over two nudges is not unique between them


def best_answers(program: ServerProgram, rsu: Rules, c: float) -> list[Answer]:
    """Those of tied sets; and where one set has a range of best orders, the RSU's pick of it.

    Such a range comes from a rule, such as a second supplier at this very price.
    """
    tied = envelope.at_price(program, c).answers
    if program.rules.plain or c == math.inf:
        return tied
    picks = (_pick_of_range(program, rsu, answer) for answer in tied if answer.price)
    return [*tied, *filter(None, picks)]


def favourite(contracts: ContractProgram, tied: Sequence[Answer]) -> tuple[Answer, Deal | None]:
    """The answer that earns the RSU most, with its deal. There is none if it can supply none."""
    pairs = [(answer, contracts.solve(answer.c, answer.bought)) for answer in tied[::-1]]
    allowed = [(answer, deal) for answer, deal in pairs if deal]
    return max(allowed, key=lambda pair: pair[1].utility) if allowed else (tied[0], None)


def _pick_of_range(program: ServerProgram, rsu: Rules, answer: Answer) -> Answer | None:
    c = answer.c
    try:
        more, less = program.solve(np.full(2, answer.k), c * np.array([1 - NUDGE, 1 + NUDGE]))
        if not (isinstance(more, Answer) and isinstance(less, Answer)):
            return None
        if less.bought >= (1 - DROP) * more.bought:
            return None
        ends = Hull(np.array([(c, end.bought, c * end.bought) for end in (less, more)]))
        peak = HullProgram(program.scenario.fleet, program.solver, rsu).solve(ends)
    except SolveError:  # the solver's own answer is still one of the best
        return None
    return peak and program.blend(more, less, c, peak.sold)
