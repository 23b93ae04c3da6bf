"""Random screening problems over eight orders of magnitude. Every menu must meet IR and IC, and
agree with plain CVXPY. The textbook's formula must hold exactly where nothing pools. As many
again have kinks, flat parts, budgets and a welfare as the objective. Of those, 1% may get no
answer from the solver.

    python -m validation.campaign_contracts [PROBLEMS] [JOBS] [SOLVER]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from oracles import odd_contracts, random_contracts


def trial(seed, solver):
    try:
        return [x for kind in (random_contracts, odd_contracts) for x in kind.faults(seed, solver)]
    except Exception as error:
        return [f"{type(error).__name__}: {error}"]


if __name__ == "__main__":
    problems, jobs, solver = [*sys.argv[1:], *(1000, 2, None)[len(sys.argv) - 1 :]]
    wrong = refused = 0
    with ProcessPoolExecutor(int(jobs)) as pool:
        for seed, found in enumerate(pool.map(partial(trial, solver=solver), range(int(problems)))):
            wrong += any(not x.startswith(odd_contracts.REFUSED) for x in found)
            refused += any(x.startswith(odd_contracts.REFUSED) for x in found)
            if found:
                print(seed, *found[:3], sep="; ", flush=True)
    print(f"Of {problems} pairs of problems, {wrong} have a fault, and {refused} got no answer.")
    sys.exit(wrong > 0 or refused > int(problems) / 100)
