"""Random convex rules from CVXPY's atoms: the three solvers' bounds must overlap.

python -m validation.campaign_atoms [GAMES] [JOBS]
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from oracles.random_rules import disagreement

if __name__ == "__main__":
    games, jobs = [*map(int, sys.argv[1:]), *(200, None)[len(sys.argv) - 1 :]]
    counts = Counter()
    with ProcessPoolExecutor(jobs) as pool:
        for seed, found in enumerate(pool.map(disagreement, range(games))):
            counts[{"": "agreed", "refused": "refused", "open": "open"}.get(found, "wrong")] += 1
            if found not in ("", "refused"):
                print(seed, found, flush=True)
    print(dict(counts))
    sys.exit(bool(counts["wrong"]))
