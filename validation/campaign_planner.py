"""The planner under each law and random rules, against a brute force over the sets of users.

python -m validation.campaign_planner [GAMES] [JOBS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from oracles.law_games import planner_faults

if __name__ == "__main__":
    games, jobs = [*map(int, sys.argv[1:]), *(400, None)[len(sys.argv) - 1 :]]
    with ProcessPoolExecutor(jobs) as pool:
        found = {seed: x for seed, x in enumerate(pool.map(planner_faults, range(games))) if x}
    print(*found.items(), f"{len(found)} of {games} games have a fault.", sep="\n")
    sys.exit(bool(found))
