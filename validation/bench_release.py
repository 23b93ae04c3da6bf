"""This checkout against an earlier commit, in one run. No task may take half as long again, or a
quarter more memory.

    python validation/bench_release.py COMMIT [PART OF A TASK'S NAME]

Each task runs with both versions at the same moment, so that they meet the same load.
Of five such pairs of processes, the median ratio of their CPU times counts.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from measure import check, finish

HERE = Path(__file__).parent
COST = "m = vf.Model(s); m.server.add_cost('c', lambda v: s.server.energy_cost * v.own**2)"
CLAIM = "def gains(s): return vf.solve(s).rsu.utility >= 0\nclaim = vf.claim(gains)"
STAYS = (
    "t = pd.Timestamp('2024') + pd.to_timedelta(np.arange(300_000), 'min');"
    "stays = pd.to_timedelta(np.random.default_rng(0).integers(1, 600, len(t)), 'min');"
    "pd.DataFrame({'arrival': t, 'departure': t + stays}).to_csv('s.csv', index=False)"
)
DELAY = "m = vf.Model(grown(100)); m.users.utility = vf.utilities.delay()"
PER_USER = "m = vf.Model(grown(100)); m.server.pricing = 'per-user'"
HIRE = """
import cvxpy as cp
m = vf.Screening(np.ones({0}))
m.add_term("work", lambda x: -(x**2), weight=np.linspace(3, 1, {0}))
m.add_term("pay", lambda x: x)
m.maximize(lambda v: v.count @ (4 * cp.sqrt(v.work) - v.pay))
"""
TASKS = {  # what is set up, what is timed, and how often
    "exact, a million users": ("pass", "vf.solve(grown(10**6))", 3),
    "exact, 100 users": ("s = grown(100)", "[vf.solve(s) for _ in range(100)]", 5),
    "respond, 1,000 users": ("s = grown(1000)", "vf.respond(s, 5, 'cvxpy')", 4),
    "validate, 100 users": ("s = grown(100)", "vf.validate(s)", 2),
    "validate, 1,000 users": ("s = grown(1000)", "vf.validate(s)", 1),
    "certified solve": ("s = grown(100)", "vf.solve(s, 'cvxpy')", 4),
    "certified solve, 1,000 users": ("s = grown(1000)", "vf.solve(s, 'cvxpy')", 3),
    "certified solve with a cost": (f"s = grown(100); {COST}", "m.solve()", 3),
    "the delay law": (DELAY, "m.solve()", 3),
    "per-user prices": (PER_USER, "m.solve()", 2),
    "a contract, 3 types": (HIRE.format(3), "m.solve()", 9),
    "a contract, 200 types": (HIRE.format(200), "m.solve()", 4),
    "baselines": ("s = grown(30)", "vf.baselines(s)", 2),
    "slots": ("day = [vf.paper_scenario(n) for n in range(80, 104)]", "vf.solve_slots(day)", 3),
    "search theorem-1": ("vf.search", "vf.search('theorem-1')", 1),
    "search theorem-2": ("vf.search", "vf.search('theorem-2')", 1),
    "search lemma-9": ("vf.search", "vf.search('lemma-9')", 4),
    "search proposition-2": ("vf.search", "vf.search('proposition-2', trials=40)", 1),
    "search an own claim": (CLAIM, "vf.search(claim, trials=200)", 2),
    "stay records": (STAYS, "vf.fleet_from_stays('s.csv')", 3),
    "sweep": ("s = grown(100)", "vf.sweep(s, {'server.capacity': range(1, 11)}, seeds=50)", 3),
}
PROGRAM = """
import timeit, time, numpy as np, pandas as pd, vfec_cvx as vf
from measure import grown, peak_mb
{}
print(min(timeit.repeat({!r}, "import gc; gc.enable()", time.process_time, {}, 1, globals())))
print(peak_mb())
"""


def run(package, task):
    """Its time and memory."""
    paths = {"PYTHONPATH": os.pathsep.join([str(package), str(HERE)])}
    command = [sys.executable, "-c", PROGRAM.format(*task)]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, env=os.environ | paths, cwd=folder, capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode())
    return [float(figure) for figure in done.stdout.split()[-2:]]


with tempfile.TemporaryDirectory() as old, ThreadPoolExecutor(2) as pool:
    archive = subprocess.check_output(["git", "archive", sys.argv[1], "vfec_cvx"], cwd=HERE.parent)
    subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
    for name, task in TASKS.items():
        if "".join(sys.argv[2:]) not in name:
            continue
        pairs = [np.divide(*pool.map(run, (HERE.parent, old), (task, task))) for _ in range(5)]
        time, memory = np.median(pairs, axis=0)
        check(f"{name}: time", time, 1.5)
        check(f"{name}: memory", memory, 1.25)
finish()
