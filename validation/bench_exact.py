"""The exact method, from arrays to result, against a sort and against the plain CVXPY loop.

python validation/bench_exact.py [RELEASE]

RELEASE is a folder with a checkout of an earlier release, whose answers and times are compared.
"""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from measure import check, finish, grown, in_new_process, seconds

import vfec_cvx as vf


def as_arrays(n):
    scenario = grown(n)
    users = {name: getattr(scenario.users, name) for name in ("cycles", "data", "rate", "deadline")}
    parts = {"server": scenario.server.to_dict(), "fleet": scenario.fleet.to_dict()}
    return {"users": users | {"local_freq": 1}, **parts}


def solve(arrays):
    return vf.solve(vf.Scenario.from_dict(arrays))


def beyond_paper(arrays):
    """With α = 0.5 and cubic energy. The server's k keeps its compute in step with N."""
    server = arrays["server"]
    capacitance = server["capacitance"] * 300 / server["capacity"]
    return {
        "users": arrays["users"] | {"alpha": 0.5},
        "server": server | {"energy_exponent": 3, "capacitance": capacitance},
        "fleet": arrays["fleet"] | {"energy_exponent": 3},
    }


def print_times_and_answers():
    from vfec_cvx.verify.families import FAMILIES, random_scenario

    sizes = [(as_arrays(n), repeats) for n, repeats in ((100, 300), (10**4, 50), (10**6, 7))]
    times = [seconds(partial(solve, arrays), repeats) for arrays, repeats in sizes]
    games = [random_scenario(family, seed) for family in FAMILIES for seed in range(500)]
    print(json.dumps([times, [vf.solve(scenario).rsu.utility for scenario in games]]))


def compare_with(release):
    """Both run in new processes, in turn, and each keeps its best times."""
    code = "import bench_exact; bench_exact.print_times_and_answers()"

    def run(folder):
        env = os.environ | {"PYTHONPATH": os.pathsep.join([folder, sys.path[0]])}
        return json.loads(subprocess.check_output([sys.executable, "-P", "-c", code], env=env))

    runs = [
        run(folder) for _ in range(3) for folder in (release, str(Path(vf.__file__).parents[1]))
    ]
    then, now = (np.min([times for times, _ in runs[i::2]], axis=0) for i in (0, 1))
    for size, ratio in zip(("100", "10,000", "a million"), now / then, strict=True):
        check(f"{size} users, over the release's time", ratio, at_most=1.25)
    old, new = (np.array(answers) for _, answers in runs[:2])
    change = np.abs(new - old) / np.where(old, old, 1)
    check(f"the largest change in {len(old):,} RSU utilities", change.max(), at_most=1e-9)


if __name__ == "__main__":
    from plain_loop import plain_loop

    million, hundred, floats = (
        as_arrays(10**6),
        as_arrays(100),
        np.random.default_rng(0).random(10**6),
    )
    time, sort = seconds(lambda: solve(million), 7), seconds(lambda: np.argsort(floats), 7)
    print(f"A million users take {time:.3f} s, and one argsort {sort:.3f} s.")
    check("a million users, in argsorts", time / sort, at_most=20)
    code = "import bench_exact as b; b.solve(b.as_arrays(10**{}))"
    check("a million users, MB", in_new_process(code.format(6))[1], at_most=500)
    print(
        "Ten million users, start-up included: {:.1f} s, {:.0f} MB.".format(
            *in_new_process(code.format(7))
        )
    )
    time, loop = seconds(lambda: solve(hundred), 200), seconds(lambda: plain_loop(grown(100)))
    print(f"A hundred users take {1000 * time:.2f} ms.")
    check("plain loop over exact, 100 users", loop / time, at_least=150)
    general = beyond_paper(million)
    time = seconds(lambda: solve(general), 7)
    check("alpha 0.5 and cubic energy, a million users, in argsorts", time / sort, at_most=20)
    code = "import bench_exact as b; b.solve(b.beyond_paper(b.as_arrays(10**6)))"
    check("the same, MB", in_new_process(code)[1], at_most=500)
    for release in sys.argv[1:]:
        compare_with(release)
    finish()
