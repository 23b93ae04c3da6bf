"""A sweep's overhead, its gain from a second core, and its memory. Run it on an idle machine.

Usage: python validation/bench_sweep.py [RUNS]
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import measure

import vfec_cvx as vf

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
CAPACITIES = range(30, 301, 30)


def bare_solves(runs):
    """The time inside vf.solve alone: no start-up, no drawing of users, nothing kept."""
    vf.solve(vf.paper_scenario())
    total = 0.0
    for seed in range(runs // len(CAPACITIES)):
        drawn = vf.paper_scenario(100, seed)
        scenarios = [drawn.replace({"server.capacity": value}) for value in CAPACITIES]
        start = time.perf_counter()
        for scenario in scenarios:
            vf.solve(scenario)
        total += time.perf_counter() - start
    return total


def command(runs, jobs, out):
    """The seconds and the peak MB of the whole command, from start-up to its table of means."""
    arguments = ["sweep", "--vary", f"server.capacity={','.join(map(str, CAPACITIES))}"]
    arguments += ["--seeds", str(runs // len(CAPACITIES)), "--jobs", str(jobs), "--out", str(out)]
    return measure.in_new_process(f"from vfec_cvx.cli import main; main({arguments})")


with TemporaryDirectory() as folder:
    one, two, few = (Path(folder, f"{name}.csv") for name in ("one", "two", "few"))
    bare = bare_solves(RUNS)
    serial, serial_mb = command(RUNS, 1, one)
    parallel, parallel_mb = command(RUNS, 2, two)
    _, few_mb = command(RUNS // 4, 1, few)
    print(f"{RUNS:,} runs: bare {bare:.1f} s, one job {serial:.1f} s, two jobs {parallel:.1f} s")
    print(f"peak memory: {few_mb:.0f} MB for {RUNS // 4:,} runs, {serial_mb:.0f} MB for {RUNS:,}")
    measure.check("one job / bare solves", serial / bare, at_most=1.3)
    measure.check("speed-up from two jobs", serial / parallel, at_least=1.6)
    measure.check("memory at four times the runs", serial_mb / few_mb, at_most=1.05)
    measure.check(
        "memory of the main process, two jobs / one", parallel_mb / serial_mb, at_most=1.2
    )
    measure.check("files that differ", one.read_bytes() != two.read_bytes(), at_most=0)
measure.finish()
