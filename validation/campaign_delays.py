"""Contracts whose objectives have delays, logarithms, exponentials and maxima, some with no pay or
a tiny one, on all three solvers. No menu or first best may be wrong, and 99% must be solved.

    python -m validation.campaign_delays [PROBLEMS] [JOBS] [SOLVER]...
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from oracles.delay_contracts import NO_ANSWER, faults

if __name__ == "__main__":
    problems, jobs = map(int, [*sys.argv[1:3], *(1000, 2)[len(sys.argv) - 1 :]])
    has_missed = False
    for solver in sys.argv[3:] or ("CLARABEL", "ECOS", "SCS"):
        wrong = refused = 0
        with ProcessPoolExecutor(jobs) as pool:
            for seed, found in enumerate(pool.map(partial(faults, solver=solver), range(problems))):
                wrong += any(not x.startswith(NO_ANSWER) for x in found)
                refused += any(x.startswith(NO_ANSWER) for x in found)
                if found:
                    print(solver, seed, *found, sep="; ", flush=True)
        print(f"{solver}: of {problems} contracts, {wrong} are wrong, and {refused} got no answer.")
        has_missed |= wrong > 0 or refused > problems / 100
    sys.exit(has_missed)
