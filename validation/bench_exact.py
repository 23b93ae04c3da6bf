"""The exact method, from arrays to result, against a sort and against the plain CVXPY loop.

python validation/bench_exact.py
"""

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
    finish()
