"""Random games with added rules, on every solver, against a search that calls no solver.

    python validation/campaign_rules.py [GAMES] [FIRST_SEED] [JOBS]

The games and their optima are those of tests/ruled_games.py. The solvers take turns.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measure import check, finish

sys.path.append(str(Path(__file__).parents[1]))
from oracles.cases import SOLVERS
from oracles.ruled_games import trial


def run(seed):
    return trial(seed, SOLVERS[seed // 6 % len(SOLVERS)])  # each solver meets all six families


if __name__ == "__main__":
    games, first, jobs = [*map(int, sys.argv[1:]), *(3000, 0, None)[len(sys.argv) - 1 :]]
    trials = []
    with ProcessPoolExecutor(jobs) as pool:
        for result in pool.map(run, range(first, first + games)):
            trials.append(result)
            if result.fault or result.outside > 1e-8 or not result.converged:
                print(result, flush=True)
    print(f"{len(trials):,} games, {sum(t.truth > 0 for t in trials):,} of them with trade.")
    check("optimum outside the bounds, relatively", max(t.outside for t in trials), at_most=1e-6)
    check("errors, broken rules and silent stops", sum(bool(t.fault) for t in trials), at_most=0)
    converged = sum(t.converged for t in trials)
    check("% converged within 1,000 solves", 100 * converged / games, at_least=99.5)
    finish()
