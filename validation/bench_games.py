"""Games in stages, against the plain CVXPY loop; and against nashopt, if that is installed.

pip install nashopt qpsolvers
python validation/bench_games.py
"""

import importlib.util
import sys
from pathlib import Path

from measure import check, finish, grown, in_new_process, seconds
from plain_loop import plain_loop

ROOT = str(Path(__file__).parents[1])
sys.path.append(ROOT)
SETUP = f"""
import sys; sys.path.append({ROOT!r})
import numpy as np
from oracles import known_games as known
def costs(n): return np.random.default_rng(0).uniform(1, 3, n)
"""
TASKS = [  # the game, whether to certify, and the most plain loops and MB
    ("known.contest(costs(30))", True, 15, 1000),
    ("known.contest(np.linspace(1, 1.1, 30))", True, 15, 1000),  # all 30 work
    ("known.contest(costs(1000))", False, 60, 1000),
    ("known.contest(np.ones(1000))", False, 60, 1000),  # all 1,000 work
    ("known.parking_lots(stays=costs(30))", False, 30, 500),
    ("known.three_stages(7 * costs(30))", False, 30, 500),
]


def nashopt_contest(costs):
    """The platform's utility as nashopt finds it, from one start and with its default settings."""
    import jax.numpy as jnp
    import numpy as np
    from nashopt import ParametricGNEP

    n = len(costs)
    losses = [lambda x, p, i=i: costs[i] * x[i] - p[0] * x[i] / jnp.sum(x) for i in range(n)]
    game = ParametricGNEP([1] * n, npar=1, f=losses, lb=np.full(n, 1e-9), ub=np.full(n, np.inf))
    found = game.solve(
        lambda x, p: p[0] - 10 * jnp.log(1 + jnp.sum(x)),
        pmin=np.array([0.1]),
        pmax=np.array([100.0]),
        p0=np.array([5.0]),
        x0=np.full(n, 0.5),
        verbose=False,
    )
    return 10 * np.log(1 + np.sum(found.x)) - found.p[0]


def beside_nashopt(n):
    """Each states and solves the game for the first time, after its imports."""
    import nashopt  # noqa: F401

    names, found = {}, []
    exec(SETUP, names)
    costs = names["costs"](n)
    ours = seconds(lambda: found.append(names["known"].contest(costs).solve(progress=False)), 1)
    theirs = seconds(lambda: found.append(nashopt_contest(costs)), 1)
    print(f"{n} workers: {found[0].status} {found[0].lower_bound:.6g} in {ours:.1f} s")
    print(f"  nashopt finds {found[1]:.6g} in {theirs:.1f} s")
    check("  its time over ours", theirs / ours, at_least=3)


loop = seconds(lambda: plain_loop(grown(100)))
print(f"The plain loop takes {loop:.2f} s. These times include start-up.")
for game, certify, most_loops, most_mb in TASKS:
    status = "certified" if certify else "checked"
    code = f"assert {game}.solve(certify={certify}, progress=False).status == {status!r}"
    time, peak = in_new_process(SETUP + code)
    check(f"{game}, {status}, in plain loops", time / loop, at_most=most_loops)
    check("  MB", peak, at_most=most_mb)
if importlib.util.find_spec("nashopt"):
    import vfec_cvx.games.game  # noqa: F401

    beside_nashopt(10)
    beside_nashopt(30)
finish()
