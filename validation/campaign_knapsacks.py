"""Games with a price for each user in whole numbers, against enumeration: hard knapsacks and ties,
with and without a fleet. None may be wrong, and 99% must converge.

    python -m validation.campaign_knapsacks [GAMES] [JOBS] [SOLVER]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from oracles.whole_number_games import trial

if __name__ == "__main__":
    games, jobs, solver = [*sys.argv[1:], *(500, 2, None)[len(sys.argv) - 1 :]]
    wrong = unconverged = 0
    with ProcessPoolExecutor(int(jobs)) as pool:
        results = pool.map(partial(trial, solver=solver), range(int(games)))
        for seed, (converged, faults) in enumerate(results):
            wrong += bool(faults)
            unconverged += not converged
            if faults or not converged:
                print(seed, *(faults or ["not converged"]), sep="; ", flush=True)
    print(f"Of {games} games, {unconverged} did not converge, and {wrong} are wrong.")
    sys.exit(wrong > 0 or unconverged > int(games) / 100)
