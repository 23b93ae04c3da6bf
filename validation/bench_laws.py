"""Own laws, per-user prices and contracts on their own, against plain CVXPY.

Run as `python validation/bench_laws.py`; add `--large` to try the limits on size as well.
"""

import sys
from functools import partial

import cvxpy as cp
import numpy as np
from measure import check, finish, grown, in_new_process, seconds
from plain_loop import plain_loop

import vfec_cvx as vf
from vfec_cvx.basics.values import no_progress


def solve(users, law="paper", pricing="uniform", alike=False):
    scenario = grown(users)
    if alike:
        fields = "cycles", "data", "rate", "local_freq", "deadline"
        scenario = scenario.replace({f"users.{x}": getattr(scenario.users, x)[0] for x in fields})
    model = vf.Model(scenario)
    model.users.utility, model.server.pricing = getattr(vf.utilities, law)(), pricing
    assert model.solve(progress=no_progress).converged


def types(size):
    rng = np.random.default_rng(0)
    return rng.uniform(1, 10, size), np.sort(rng.uniform(1, 3, size))


def menu(size):
    count, weight = types(size)
    problem = vf.Screening(count)
    problem.add_term("work", lambda x: -(x**2))
    problem.add_term("pay", lambda x: x, weight=weight)
    problem.maximize(lambda v: v.count @ (4 * cp.sqrt(v.work) - v.pay))
    return problem.solve().value


def plain_menu(size):
    """With all the incentive constraints in one matrix."""
    count, weight = types(size)
    work, cost, pay = (cp.Variable((1, size), nonneg=True) for _ in range(3))
    options = weight[:, None] @ pay - np.ones((size, 1)) @ cost
    own = (cp.multiply(weight[None], pay) - cost).T
    rows = [cost >= work**2, own >= 0, own @ np.ones((1, size)) >= options]
    return cp.Problem(cp.Maximize((4 * cp.sqrt(work) - pay) @ count), rows).solve("CLARABEL")


def apart(call):
    """The time and the memory of a call in a process of its own."""
    return in_new_process(f"from bench_laws import *; {call}")


if __name__ == "__main__":
    loop = seconds(partial(plain_loop, grown(100)))
    print(f"The plain loop takes {loop:.2f} s at 100 users.")
    targets = {
        "the delay law": (partial(solve, 100, "delay"), 2),
        "the delay law, 1,000 users": (partial(solve, 1000, "delay"), 20),
        "per-user prices": (partial(solve, 100, "paper", "per-user"), 4),
        "per-user prices, identical users": (partial(solve, 100, "paper", "per-user", True), 4),
        "per-user prices with the delay law": (partial(solve, 100, "delay", "per-user"), 4),
    }
    for label, (work, most) in targets.items():
        check(f"{label}, in plain loops", seconds(work, 2) / loop, at_most=most)
    assert np.isclose(menu(200), plain_menu(200), rtol=1e-6)
    ours, plain = (seconds(partial(work, 200), 2) for work in (menu, plain_menu))
    check(f"200 types ({ours:.2f} s), over plain CVXPY", ours / plain, at_most=1)

    calls = ["menu(1000)", "solve(1000, 'delay')", "solve(1000, 'paper', 'per-user')"]
    if "--large" in sys.argv:
        calls += ["solve(10_000, 'delay')"]
    for call in calls:
        time, memory = apart(call)
        check(f"{call}: {time:.0f} s; MB", memory, at_most=500)
    if "--large" in sys.argv:  # no target: the pairs of types grow with the square
        print("menu(2000): {:.0f} s, {:.0f} MB".format(*apart("menu(2000)")))
    finish()
