"""The exact method's answers, wrapped as a `Solution`, on random games: there must be no alarm.

    python validation/campaign_solution.py [GAMES] [JOBS]

Half of the games go beyond the paper. In every fourth, a carbon cost stands in for a part of the
server's energy price, so that the intervals come from the solver; they must be the exact ones.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor

import vfec_cvx as vf
from vfec_cvx.convex.solver import Solver
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.verify.claims.listing import of_solution
from vfec_cvx.verify.evidence import Evidence
from vfec_cvx.verify.families import FAMILIES, generalised, random_scenario

EXACT = vf.Solution(
    reply=vf.respond,
    contract=lambda scenario, supply: SupplyCost(scenario.fleet).menu(supply),
    rsu_price=lambda scenario: vf.solve(scenario).rsu.price,
)


def alarms(seed):
    """What does not hold in one game."""
    scenario = random_scenario(list(FAMILIES)[seed % len(FAMILIES)], [seed, 17])
    scenario = generalised(scenario, seed) if seed // 6 % 2 else scenario
    game, solution, found = scenario, EXACT, []
    if seed % 4 == seed // 4 % 4:
        half = scenario.server.energy_price / 2
        game = vf.Model(scenario.replace({"server.energy_price": half}))
        game.server.add_cost("carbon", lambda v: half * v.energy)
        solution = vf.Solution(
            reply=lambda _, c: EXACT.reply(scenario, c),
            rsu_price=lambda _: EXACT.rsu_price(scenario),
        )
    evidence = Evidence(game, Solver(), solution=solution)
    if not same_intervals(evidence.true_intervals, vf.true_intervals(scenario)):
        found.append((seed, "the intervals differ"))
    results = [claim.judge(evidence) for claim in of_solution()]
    raised = [x for x in results if x.verdict in ("fails", "inconclusive")]
    return found + [(seed, x.id, x.verdict, x.witness.price, x.reason) for x in raised]


def same_intervals(*lists):
    first, second = ([x for x in rows if x.c_high > x.c_low * (1 + 1e-7)] for rows in lists)
    return len(first) == len(second) and all(
        (a.served, a.pricing, a.sourcing) == (b.served, b.pricing, b.sourcing)
        and math.isclose(a.c_low, b.c_low, rel_tol=1e-6)
        for a, b in zip(first, second, strict=True)
    )


if __name__ == "__main__":
    games, jobs = [*map(int, sys.argv[1:]), *(500, None)[len(sys.argv) - 1 :]]
    count = 0
    with ProcessPoolExecutor(jobs) as pool:
        for found in pool.map(alarms, range(games)):
            count += bool(found)
            for alarm in found:
                print(*alarm, flush=True)
    print(f"{count} of {games} games raised an alarm.")
    sys.exit(bool(count))
