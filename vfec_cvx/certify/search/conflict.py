"""Why nothing is traded: the added constraints that are to blame, or the server's last order."""

import math
from dataclasses import replace
from itertools import combinations

from vfec_cvx.basics.tolerances import BESIDE, RESOLUTION
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.envelope import Envelope
from vfec_cvx.certify.search.branching import Search
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.market.no_trade import Sale
from vfec_cvx.market.payoffs import CLOSED

MOST_SUBSETS = 70  # of one size: all subsets of 8 constraints, or all pairs of 12
ANY_TRADE = 1 - RESOLUTION  # a gap that the first profitable sale closes

Names = tuple[tuple[str, str], ...]


def smallest_conflict(model: Compiled, closed: bool) -> tuple[str, ...]:
    """The fewest added constraints that alone stop all trade, and close the server if `closed`.

    It is empty if none are needed. Subsets are tried by size. Once there are too many of a size,
    constraints are dropped one by one instead, and the result may not be the smallest.
    """
    server, rsu = model.server_rules, model.rsu_rules

    def conflicts(names: Names) -> bool:
        fewer = replace(model, server_rules=_only(server, names), rsu_rules=_only(rsu, names))
        if not model.scenario.has_fleet:
            return fewer.envelope.at(math.inf)[-1].k == CLOSED
        search = Search(fewer).start()
        if closed and search.answer.k != CLOSED:
            return False
        search.run(ANY_TRADE)
        if search.lower == 0 < search.upper:
            raise SolveError("The search for a conflict was inconclusive.")
        return search.lower == 0

    suspects = tuple((rules.player, name) for rules in (server, rsu) for name in rules.constraints)
    for size in range(len(suspects)):
        if size > 1 and math.comb(len(suspects), size) > MOST_SUBSETS:
            for suspect in suspects:
                rest = tuple(other for other in suspects if other != suspect)
                suspects = rest if conflicts(rest) else suspects
            break
        if (found := next(filter(conflicts, combinations(suspects, size)), None)) is not None:
            suspects = found
            break
    return tuple(name for _, name in suspects)


def last_sale(model: Compiled) -> Sale | None:
    """The server's order just before it stops buying."""
    envelope = Envelope(model.server)
    (cell,) = envelope.cells()
    last = None
    while not (cell.is_stuck or (cell.left and (not cell.left.bought or cell.is_narrow(BESIDE)))):
        answers, parts = envelope.refine([cell])[0]
        last = next((answer for answer in answers if answer.bought), last)
        cell = next(part for part in parts if part.right and not part.right.bought)
    if cell.fault:
        raise cell.fault
    if last is None:
        return None
    deal = model.contracts.solve(last.c, last.bought)
    return Sale(last.c, last.bought, deal and last.c * last.bought - deal.utility)


def _only(rules: Rules, names: Names) -> Rules:
    kept = {name: rule for name, rule in rules.constraints.items() if (rules.player, name) in names}
    return replace(rules, constraints=kept)
