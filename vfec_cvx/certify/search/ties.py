"""Of the server's equally good answers at one price, the one that the RSU likes best."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.search.bounds import Hull
from vfec_cvx.errors import SolveError
from vfec_cvx.reference.programs.answer import Answer, beside, closed, is_drop
from vfec_cvx.reference.programs.rsu import ContractProgram, Deal


def best_answers(model: Compiled, c: float) -> list[Answer]:
    """Those of tied sets; and where one set has a range of best orders, the RSU's pick of it.

    Such a range comes from a rule, such as a second supplier at this very price.
    """
    server = model.server
    tied = model.envelope.at(c)
    if c == math.inf or (server.rules.plain and not server.hides_ties):
        return tied
    sets = range(server.sets) if server.hides_ties else [x.k for x in tied if x.price]
    return [*tied, *(answer for k in sets for answer in _of_set(model, k, c))]


def favourite(contracts: ContractProgram, tied: Sequence[Answer]) -> tuple[Answer, Deal | None]:
    """The answer that earns the RSU most, with its deal. There is none if it can supply none."""
    pairs = [(answer, contracts.solve(answer.c, answer.bought)) for answer in tied[::-1]]
    allowed = [(answer, deal) for answer, deal in pairs if deal]
    return max(allowed, key=lambda pair: pair[1].utility) if allowed else (tied[0], None)


def _of_set(model: Compiled, k: int, c: float) -> list[Answer]:
    """If the set's order drops at c, its best answers next to the order that the RSU wants."""
    server = model.server
    more, less = server.solve(np.full(2, k), beside(c))
    less = less or closed(c)
    if not (isinstance(more, Answer) and isinstance(less, Answer) and is_drop(more, less)):
        return []  # the solver's own answer is still one of the best
    peak = None
    with suppress(SolveError):
        peak = model.hulls.solve(Hull.of(c, np.array([less.bought, more.bought])))
    wanted = peak.sold if peak else 0.0
    if not more.same_users(less):
        more, less = (x._replace(c=c, utility=x.utility_at(c)) for x in (more, less))
        tolerance = more.error + less.error + RESOLUTION * c * more.scale  # as in `between`
        if not server.hides_ties or abs(more.utility - less.utility) > tolerance:
            return []
    elif not peak:
        return []
    # The RSU's utility is concave in the order, so its favourite is next to the wanted one.
    while not more.same_users(less):
        if not (tied := server.between(more, less, c)):
            return [more, less]
        more, less = (tied, less) if tied.bought > wanted else (more, tied)
    return [server.blend(more, less, c, wanted)]
