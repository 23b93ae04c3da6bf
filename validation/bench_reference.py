"""The CVXPY reference and the validator, against the plain loop.

Run as `python validation/bench_reference.py`; add `--large` to try the limits on size as well.
"""

import math
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import tomli_w
from measure import check, cpu_seconds, finish, grown, in_new_process, peak_mb, seconds
from plain_loop import plain_loop

import vfec_cvx as vf
from vfec_cvx.basics.values import no_progress


def command(scenario, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.toml")
        path.write_text(tomli_w.dumps(scenario.to_dict()))
        return in_new_process(f"from vfec_cvx.cli import main; main({[*arguments, str(path)]})")


def ruled(player, kind, rule):
    """A certified solve with one rule, which is a function of the scenario and of v."""

    def solve(scenario):
        model = vf.Model(scenario)
        getattr(getattr(model, player), f"add_{kind}")("rule", lambda v: rule(scenario, v))
        assert model.solve(progress=no_progress).converged

    return solve


def half_the_rent(scenario, v):
    best = vf.solve(scenario)
    return v.total_rent <= (best.rsu.price * best.server.bought - best.rsu.utility) / 2


def within_a_millisecond(scenario, v):
    return v.user_freq >= (scenario.users.cycles / (1 - scenario.users.upload_time))[v.users]


def plain(scenario):
    vf.solve(scenario, "cvxpy", progress=no_progress)


GENERAL = {"users.alpha": 0.5, "server.energy_exponent": 3, "fleet.energy_exponent": 3}
SOLVES = {  # with the most plain loops that each may take
    "": (plain, 1),
    " with a server cost": (ruled("server", "cost", lambda s, v: 60 * v.energy), 1),
    " with a binding budget": (ruled("rsu", "constraint", half_the_rent), 2),
    " with a rule on user_freq": (ruled("server", "constraint", within_a_millisecond), 10),
    " with a tax on the payment": (ruled("server", "cost", lambda s, v: v.payment / 4), 2),
    " in the general game": (lambda scenario: plain(scenario.replace(GENERAL)), 2),
}

small, large = grown(100), grown(1000)
assert math.isclose(plain_loop(small), vf.respond(small, 5, "cvxpy").server.utility, rel_tol=1e-6)
loop = seconds(lambda: plain_loop(small))
large_loop, validated = cpu_seconds(lambda: plain_loop(large), lambda: vf.validate(large))
print(f"The plain loop takes {loop:.2f} s at 100 users, and {large_loop:.1f} s at 1,000.")

(respond,) = cpu_seconds(lambda: vf.respond(large, 5, "cvxpy"))
check("plain loop over respond, 1,000 users", large_loop / respond, at_least=10)

time, memory = min(command(small, "validate") for _ in range(2))
check("vfec validate in plain loops, start-up included", time / loop, at_most=15)
check("vfec validate, MB at 1,000 users", command(large, "validate")[1], at_most=500)
check("validate at 1,000 users, in their plain loops", validated / large_loop, at_most=0.9)
(time,) = cpu_seconds(lambda: vf.validate(small))
check("validate, 1,000 users over 100", validated / time, at_most=12)
many = small.replace({"fleet.stay": np.linspace(0.1, 10, 100), "fleet.count": [10] * 100})
time = seconds(lambda: vf.validate(many), 1)
check("validate with 100 types, in plain loops", time / loop, at_most=12)

carbon = vf.Model(small)
carbon.server.add_cost("carbon", lambda v: 60 * v.energy)
time, unit = cpu_seconds(lambda: vf.validate(carbon), lambda: plain_loop(small), repeats=5)
check("validate with a carbon cost, in plain loops", time / unit, at_most=3)
latency = seconds(partial(SOLVES[" with a rule on user_freq"][0], large), 2)
check("a rule on user_freq at 1,000 users, in plain loops of 100", latency / loop, at_most=8)

for label, (solve, most) in SOLVES.items():
    time = seconds(partial(solve, small), 2)
    check(f"certified solve{label}, in plain loops", time / loop, at_most=most)
    if most == 1:
        ratio = seconds(partial(solve, large), 2) / time
        check(f"certified solve{label}, 1,000 users over 100", ratio, at_most=10)
worst = max(seconds(partial(plain, grown(100, seed)), 1) for seed in range(20))
check("certified solve in plain loops, worst of 20 seeds", worst / loop, at_most=4)
check("certified solve, MB at 1,000", command(large, "solve", "--method", "cvxpy")[1], at_most=500)

if "--large" in sys.argv:
    (time,) = cpu_seconds(lambda: vf.validate(grown(10_000)), repeats=1)
    check("validate, 10,000 users over 1,000", time / validated, at_most=12)
    time = seconds(partial(SOLVES[" with a rule on user_freq"][0], grown(10_000)), 1)
    check("a rule on user_freq, 10,000 users over 1,000", time / latency, at_most=12)
    check("this process after all that, MB", peak_mb(), at_most=500)
    menu = {"fleet.stay": np.linspace(0.1, 10, 200), "fleet.count": [5] * 200}
    for label, scenario in [("10,000 users", grown(10_000)), ("200 types", small.replace(menu))]:
        for arguments in ("validate", "solve --method cvxpy"):
            time, memory = command(scenario, *arguments.split())
            check(
                f"vfec {arguments}, {label}: {time / loop:.0f} plain loops; MB", memory, at_most=500
            )
finish()
