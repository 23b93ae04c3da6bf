"""The time of the social optimum and of linear pricing, in solves of the exact method.

Usage: python validation/bench_baselines.py
"""

import time
import timeit

import measure
import numpy as np

import vfec_cvx as vf
from vfec_cvx.exact import planner, wage


def cpu_seconds(solve, scenario):
    return min(timeit.repeat(lambda: solve(scenario), timer=time.process_time, number=1, repeat=3))


grown, rng = measure.grown(10_000), np.random.default_rng(0)
full = vf.paper_scenario(10_000)  # with the server and the fleet of 100 users
alike = full.replace(
    {f"users.{name}": 2 for name in ("cycles", "data", "deadline")} | {"users.rate": 50}
)
needs = rng.uniform(2, 5, 10_000)  # and each GHz of them is worth the same: a subset-sum problem
tied = alike.replace({"users.min_purchase": needs, "users.deadline": np.log1p(needs) / needs})
unit = cpu_seconds(vf.solve, grown)
print(f"one exact solve of 10,000 users: {1000 * unit:.1f} ms")
for label, scenario, most, widest in [
    ("with room for all", grown, 10, 1e-9),
    ("with room for a tenth", full, 30, 1e-9),
    ("who are identical", alike, 30, 1e-9),
    ("in a subset-sum problem", tied, 3000, 1e-4),
]:
    best, room = planner.optimum(scenario)
    measure.check(
        f"10,000 users {label}, time", cpu_seconds(planner.optimum, scenario) / unit, most
    )
    measure.check("  gap", room / best.gain, widest)
measure.check("linear pricing, time", cpu_seconds(wage.solve, grown) / unit, 20)
measure.finish()
