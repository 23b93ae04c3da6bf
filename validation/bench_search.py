"""Time to refute four claims from scratch, over many seeds, against the plain CVXPY loop.

python validation/bench_search.py [SEEDS]
"""

import sys
import time

import numpy as np
from measure import check, finish, grown, seconds
from plain_loop import plain_loop

import vfec_cvx as vf

loop = seconds(lambda: plain_loop(grown(100)))
for claim in ("theorem-1", "theorem-2", "lemma-9", "proposition-2"):
    times, sizes, trials = [], [], []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 10):
        start = time.perf_counter()
        result = vf.search(claim, seed=seed)
        times.append(time.perf_counter() - start)
        assert result.confirmed, result.summary
        sizes.append(max(result.scenario["users"]["n"], len(result.scenario["fleet"]["stay"])))
        trials.append(result.trials)
    print(f"{claim}: median {np.median(times):.1f} s, worst {max(times):.1f} s")
    print(f"  most trials: {max(trials)}")
    check("  worst time in plain loops", max(times) / loop, at_most=45)  # about 30 s
    check("  most users or types", max(sizes), at_most=3)
finish()
