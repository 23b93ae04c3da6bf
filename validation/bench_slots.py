"""`solve_slots` against solving each slot alone, and how it grows with the number of slots.

python validation/bench_slots.py [--large]

Times are CPU times. With --large it takes 10,000 slots instead.
"""

import sys

import numpy as np
from measure import check, cpu_seconds, finish, in_new_process, peak_mb

import vfec_cvx as vf
from vfec_cvx.basics.values import no_progress


def day(slots, alpha=1.0, sizes=(100,)):
    return [
        vf.paper_scenario(int(sizes[t % len(sizes)]), seed=t).replace({"users.alpha": alpha})
        for t in range(slots)
    ]


def plan(slots):
    assert vf.solve_slots(slots, progress=no_progress).converged


def alone(slots, **options):
    for slot in slots:
        vf.solve(slot, **options)


def memory(slots):
    """In MB, with the scenarios and start-up."""
    return in_new_process(f"import bench_slots as b; b.plan(b.day({slots}))")[1]


def targets():
    days = {
        "100 slots of 100 users": day(100),
        "the same with alpha 0.85": day(100, 0.85),
        "100 slots of 10 to 190 users": day(100, sizes=np.linspace(10, 190, 100)),
    }
    for label, slots in days.items():
        together, apart = cpu_seconds(lambda x=slots: plan(x), lambda x=slots: alone(x))
        check(f"{label} ({together:.2f} s), over each alone", together / apart, at_most=20)
    few, many = day(100), day(1000)
    short, long = cpu_seconds(lambda: [plan(few) for _ in range(5)], lambda: plan(many), repeats=4)
    check("time for ten times the slots", long / (short / 5), at_most=12)
    start, small, large = map(memory, (1, 200, 2000))
    check("memory past start-up for ten times the slots", (large - start) / (small - start), 12)
    some, options = few[:2], {"method": "cvxpy", "progress": no_progress}
    works = lambda: vf.solve_slots(some, **options), lambda: alone(some, **options)
    together, apart = cpu_seconds(*works, repeats=1)
    print(f"cvxpy, 2 slots ({together:.1f} s), over each alone: {together / apart:.1f}")


def large():
    many = day(10_000)
    short, long = cpu_seconds(lambda: plan(many[:1000]), lambda: plan(many), repeats=1)
    check(f"time for 10,000 slots ({long:.0f} s) over 1,000", long / short, at_most=12)
    print(f"10,000 slots take {peak_mb():.0f} MB, with the scenarios and start-up.")


if __name__ == "__main__":
    (large if "--large" in sys.argv else targets)()
    finish()
