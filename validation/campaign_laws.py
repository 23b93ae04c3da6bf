"""Random games with every law, both pricings, the vehicles' laws and rules, against a search that
calls no solver. No optimum may lie outside its bounds, and 99% must converge.

    python -m validation.campaign_laws [STOP] [JOBS] [SOLVER] [FIRST]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from oracles.law_games import trial

if __name__ == "__main__":
    stop, jobs, solver, first = [*sys.argv[1:], *(2400, 2, None, 0)[len(sys.argv) - 1 :]]
    seeds = range(int(first), int(stop))
    games, faulty, unconverged, trading = len(seeds), 0, 0, 0
    with ProcessPoolExecutor(int(jobs)) as pool:
        for seed, (result, faults) in zip(
            seeds, pool.map(partial(trial, solver=solver), seeds), strict=True
        ):
            faulty += bool(faults)
            unconverged += not (result and result.converged)
            trading += bool(result and result.rsu.price)
            if not (faults or result):
                print(seed, "refused, for want of an optimum", sep="; ", flush=True)
            elif faults or not result.converged:
                print(seed, *(faults or result.notes[:1]), sep="; ", flush=True)
    print(f"Of {games} games, {trading} trade, {unconverged} did not converge, {faulty} are wrong.")
    sys.exit(bool(faulty or unconverged > 0.01 * games))
