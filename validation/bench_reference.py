"""The CVXPY reference and the validator, against the plain loop.

Run as `python validation/bench_reference.py`; add `--large` to try the limits on size as well.
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from measure import check, finish, grown, in_new_process, seconds
from plain_loop import plain_loop

import vfec_cvx as vf


def command(scenario, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.toml")
        path.write_text(tomli_w.dumps(scenario.to_dict()))
        return in_new_process(f"from vfec_cvx.cli import main; main({[*arguments, str(path)]})")


def with_carbon_cost(scenario):
    model = vf.Model(scenario)
    model.server.add_cost("carbon", lambda v: scenario.server.energy_cost * v.own**2)
    return model.solve()


small, large = grown(100), grown(1000)
assert math.isclose(plain_loop(small), vf.respond(small, 5, "cvxpy").server.utility, rel_tol=1e-6)
loop, large_loop = seconds(lambda: plain_loop(small)), seconds(lambda: plain_loop(large), 1)
print(f"The plain loop takes {loop:.2f} s at 100 users, and {large_loop:.1f} s at 1,000.")

respond = seconds(lambda: vf.respond(large, 5, "cvxpy"))
check("plain loop over respond, 1,000 users", large_loop / respond, at_least=10)

time, memory = min(command(small, "validate") for _ in range(2))
large_time, large_memory = command(large, "validate")
check("vfec validate in plain loops, start-up included", time / loop, at_most=15)
check("vfec validate, 1,000 users over 100", large_time / time, at_most=15)
check("vfec validate, MB at 100 users", memory, at_most=500)
check("vfec validate, MB at 1,000 users", large_memory, at_most=500)

for label, solve in [("", lambda s: vf.solve(s, "cvxpy")), (" with a cost", with_carbon_cost)]:
    times = [seconds(lambda s=s, solve=solve: solve(s), 2) for s in (small, large)]
    check(f"certified solve{label} in plain loops", times[0] / loop, at_most=4)
    check(f"certified solve{label}, 1,000 users over 100", times[1] / times[0], at_most=10)
worst = max(seconds(lambda s=seed: vf.solve(grown(100, s), "cvxpy"), 1) for seed in range(20))
check("certified solve in plain loops, worst of 20 seeds", worst / loop, at_most=4)
check("certified solve, MB at 1,000", command(large, "solve", "--method", "cvxpy")[1], at_most=500)

if "--large" in sys.argv:
    menu = {"fleet.stay": np.linspace(0.1, 10, 200), "fleet.count": [5] * 200}
    for label, scenario in [("10,000 users", grown(10_000)), ("200 types", small.replace(menu))]:
        for arguments in ("validate", "solve --method cvxpy"):
            time, memory = command(scenario, *arguments.split())
            print(f"vfec {arguments}, {label}: {time / loop:.0f} plain loops, {memory:.0f} MB")
finish()
