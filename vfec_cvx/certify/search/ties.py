"""Of the server's equally good answers at one price, the one that the RSU likes best."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from vfec_cvx.basics.tolerances import NARROW, RESOLUTION, ROUGH_RESOLUTION
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.search.bounds import Hull
from vfec_cvx.errors import SolveError
from vfec_cvx.reference.programs.answer import Answer, closed
from vfec_cvx.reference.programs.rsu import ContractProgram, Deal
from vfec_cvx.reference.programs.server import ServerProgram


def best_answers(model: Compiled, c: float) -> list[Answer]:
    """Those of tied sets; and where one set has a range of best orders, the RSU's pick of it.

    Such a range comes from a rule, such as a second supplier at this very price.
    """
    tied = model.envelope.at(c)
    if c == math.inf or (model.server_rules.plain and not model.laws.is_per_user):
        return tied
    sets = [0][: model.server.sets] if model.laws.is_per_user else [x.k for x in tied if x.price]
    return [*tied, *(answer for k in sets for answer in _of_range(model, k, c))]


def favourite(contracts: ContractProgram, tied: Sequence[Answer]) -> tuple[Answer, Deal | None]:
    """The answer that earns the RSU most, with its deal. There is none if it can supply none."""
    pairs = [(answer, contracts.solve(answer.c, answer.bought)) for answer in tied[::-1]]
    allowed = [(answer, deal) for answer, deal in pairs if deal]
    return max(allowed, key=lambda pair: pair[1].utility) if allowed else (tied[0], None)


def _of_range(model: Compiled, k: int, c: float) -> list[Answer]:
    """An order that drops between two prices a hair apart is not unique between them."""
    program = model.server
    more, less = program.solve(np.full(2, k), c * (1 + np.array([-1, 1]) * NARROW / 10))
    less = less or closed(c)
    if not (isinstance(more, Answer) and isinstance(less, Answer)):
        return []  # the solver's own answer is still one of the best
    if less.bought >= (1 - ROUGH_RESOLUTION) * more.bought:
        return []
    peak = None
    with suppress(SolveError):
        peak = model.hulls.solve(
            Hull(np.array([(c, x.bought, c * x.bought) for x in (less, more)]))
        )
    if more.k != less.k:
        wanted = peak.sold if peak else 0.0
        return _tied_choices(program, more, less, c, wanted) if model.laws.is_per_user else []
    return [program.blend(more, less, c, peak.sold)] if peak else []


def _tied_choices(
    program: ServerProgram, more: Answer, less: Answer, c: float, wanted: float
) -> list[Answer]:
    """The RSU's utility is concave in the order, so its favourite is next to the `wanted` one."""
    more, less = (x._replace(c=c, utility=x.utility_at(c)) for x in (more, less))
    tolerance = more.error + less.error + RESOLUTION * c * more.scale  # as in the choice of users
    if abs(more.utility - less.utility) > tolerance:
        return []
    while more.k != less.k and (tied := program.between(more, less, c)):
        more, less = (tied, less) if tied.bought > wanted else (more, tied)
    return [program.blend(more, less, c, wanted)] if more.k == less.k else [more, less]
