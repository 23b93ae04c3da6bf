"""Which added constraints are to blame when nothing is traded."""

from dataclasses import replace
from itertools import combinations

from vfec_cvx.errors import SolveError
from vfec_cvx.game import CLOSED
from vfec_cvx.reference.rules import Rules
from vfec_cvx.reference.search import Search
from vfec_cvx.reference.solver import Solver
from vfec_cvx.scenario import Scenario

MOST_ENUMERATED = 6
ANY_TRADE = 1 - 1e-9  # a gap that the first profitable sale closes

Names = tuple[tuple[str, str], ...]


def smallest_conflict(
    scenario: Scenario, solver: Solver, server: Rules, rsu: Rules, closed: bool
) -> tuple[str, ...]:
    """The fewest added constraints that alone stop all trade, and close the server if `closed`.

    It is empty if none are needed. Of more than six suspects, those that are not needed are
    first dropped one by one; if more than six remain, the set is minimal but may not be smallest.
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
    small = (names for size in (0, 1) for names in combinations(suspects, size))
    found = next((names for names in small if names == suspects or conflicts(names)), None)
    if found is None:
        for suspect in suspects:
            rest = tuple(other for other in suspects if other != suspect)
            if len(suspects) > MOST_ENUMERATED and conflicts(rest):
                suspects = rest
        sizes = range(2, len(suspects) if len(suspects) <= MOST_ENUMERATED else 0)
        subsets = (names for size in sizes for names in combinations(suspects, size))
        found = next(filter(conflicts, subsets), suspects)
    return tuple(name for _, name in found)


def _only(rules: Rules, names: Names) -> Rules:
    kept = {name: rule for name, rule in rules.constraints.items() if (rules.player, name) in names}
    return replace(rules, constraints=kept)
