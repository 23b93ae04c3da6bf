"""Random games with added rules: a model's own replies must hold as a `Solution`, and at 50 random
prices the constraints that bind must be those of the listed interval. In at most 0.5% of
the games the solver may have no answer at some price, which makes the verdict inconclusive.

    python -m validation.campaign_replies [GAMES] [JOBS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from oracles.ruled_games import own_replies

if __name__ == "__main__":
    games, jobs = [*map(int, sys.argv[1:]), *(500, None)[len(sys.argv) - 1 :]]
    wrong = undecided = 0
    with ProcessPoolExecutor(jobs) as pool:
        for seed, faults in enumerate(pool.map(own_replies, range(games))):
            wrong += any(not fault.startswith("inconclusive") for fault in faults)
            undecided += any(fault.startswith("inconclusive") for fault in faults)
            if faults:
                print(seed, *faults[:2], sep="; ", flush=True)
    print(f"Of {games} games, {wrong} have a fault, and {undecided} are inconclusive.")
    sys.exit(wrong > 0 or undecided > 0.005 * games)
