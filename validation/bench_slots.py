"""`solve_slots` against solving each slot alone, and how it grows with the number of slots.

python validation/bench_slots.py [--large]

Times are CPU times. With --large it also takes 10,000 slots, and times method "cvxpy".
"""

import sys
import time
import tracemalloc

import numpy as np
from measure import check, finish, in_new_process

import vfec_cvx as vf
from vfec_cvx.results import no_progress


def day(slots, alpha=1.0, sizes=(100,)):
    return [
        vf.paper_scenario(int(sizes[t % len(sizes)]), seed=t).replace({"users.alpha": alpha})
        for t in range(slots)
    ]


def plan(slots, **options):
    assert vf.solve_slots(slots, progress=no_progress, **options).converged


def alone(slots, **options):
    for slot in slots:
        vf.solve(slot, **options)


def cpu_seconds(*works, repeats=3):
    """The best time of each, taken in turn so that all meet the same load."""
    times = np.zeros((repeats, len(works)))
    for i, j in np.ndindex(times.shape):
        start = time.process_time()
        works[j]()
        times[i, j] = time.process_time() - start
    return times.min(axis=0)


def allocated_mb(slots):
    tracemalloc.start()
    plan(slots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


if __name__ == "__main__":
    days = {
        "100 slots of 100 users": day(100),
        "the same with alpha 0.85": day(100, 0.85),
        "100 slots of 10 to 190 users": day(100, sizes=np.linspace(10, 190, 100)),
    }
    for label, slots in days.items():
        together, apart = cpu_seconds(lambda x=slots: plan(x), lambda x=slots: alone(x))
        check(f"{label} ({together:.2f} s), over each alone", together / apart, at_most=20)
    few, many = day(100), day(1000)
    short, long = cpu_seconds(lambda: [plan(few) for _ in range(5)], lambda: plan(many), repeats=2)
    check("time for ten times the slots", long / (short / 5), at_most=12)
    check("memory for ten times the slots", allocated_mb(many) / allocated_mb(few), at_most=12)
    if "--large" in sys.argv:
        most = day(10_000)
        (longest,) = cpu_seconds(lambda: plan(most), repeats=1)
        check(f"time for 10,000 slots ({longest:.0f} s) over 1,000", longest / long, at_most=12)
        memory = in_new_process("import bench_slots as b; b.plan(b.day(10_000))")[1]
        print(f"10,000 slots take {memory:.0f} MB, with the scenarios and start-up.")
        some, options = few[:4], {"method": "cvxpy"}
        works = lambda: plan(some, **options), lambda: alone(some, **options)
        together, apart = cpu_seconds(*works, repeats=1)
        print(f"cvxpy, 4 slots: {together:.1f} s, {together / apart:.1f} times each alone.")
    finish()
