"""Which added constraints are to blame when nothing is traded."""

import math
from dataclasses import replace
from itertools import combinations

from vfec_cvx.errors import SolveError
from vfec_cvx.game import CLOSED
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.search.branching import Search
from vfec_cvx.scenario import Scenario

MOST_SUBSETS = 70  # of one size: all subsets of 8 constraints, or all pairs of 12
ANY_TRADE = 1 - 1e-9  # a gap that the first profitable sale closes

Names = tuple[tuple[str, str], ...]


def smallest_conflict(
    scenario: Scenario, solver: Solver, server: Rules, rsu: Rules, closed: bool
) -> tuple[str, ...]:
    """The fewest added constraints that alone stop all trade, and close the server if `closed`.

    It is empty if none are needed. Subsets are tried by size. Once there are too many of a size,
    constraints are dropped one by one instead, and the result may not be the smallest.
    """

    def conflicts(names: Names) -> bool:
        search = Search(scenario, solver, _only(server, names), _only(rsu, names))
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


def _only(rules: Rules, names: Names) -> Rules:
    kept = {name: rule for name, rule in rules.constraints.items() if (rules.player, name) in names}
    return replace(rules, constraints=kept)
