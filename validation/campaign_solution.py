"""The exact method's answers, wrapped as a `Solution`, on random games: there must be no alarm.

    python validation/campaign_solution.py [GAMES] [JOBS]

Half of the games go beyond the paper. In every fourth, a carbon cost stands in for a part of the
server's energy price, so that the intervals come from the solver; they must be the exact ones.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from oracles.true_solution import alarms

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
