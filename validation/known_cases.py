"""Every known case and extension on every installed solver. The tests run a part of this.

python -m validation.known_cases
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import vfec_cvx as vf
from oracles.cases import CASES, SOLVERS, extended, known_optima, scenario
from vfec_cvx.basics.values import no_progress

# The largest relative error allowed in each.
LIMITS = {"response": 1e-5, "P7 against P1": 1e-5, "optimum": 2e-4, "outside the bounds": 1e-5}
# A game whose types pool. A fault in CVXPY 1.9.3 can make its optimum 23.47.
POOLED_OPTIMUM = 23.6422
POOLED = {
    "users": {"cycles": 2, "data": 50, "rate": 50, "local_freq": 1, "deadline": [1, 2]},
    "server": {"capacity": 10, "energy_price": 1, "capacitance": 1},
    "fleet": {
        "stay": [1, 2, 3],
        "count": [10, 1, 10],
        "capacity": 1,
        "energy_price": 1,
        "capacitance": 1,
    },
}


def errors(job):
    solver, name = job
    found = {label: [0.0] for label in LIMITS}
    for known in CASES[name]["responses"]:
        reply = vf.respond(scenario(name), known["rsu_price"], "cvxpy", solver=solver)
        found["response"].append(distance(reply.server.utility, known["server"]["utility"]))
    report = vf.validate(scenario(name), solver, only="reduction")
    found["P7 against P1"] += [0.0 if report["reduction"].verdict == "holds" else np.inf]
    found["P7 against P1"] += [
        distance(r.p7["utility"], r.p1["utility"]) for r in report.intervals if r.p7 and r.p1
    ]
    for known in known_optima(name):
        outcome, utility = (
            extended(name, **known).solve(solver, progress=no_progress),
            known["rsu_utility"],
        )
        found["optimum"].append(
            distance(outcome.rsu.utility, utility) if outcome.converged else np.inf
        )
        nearest = np.clip(utility, outcome.lower_bound, outcome.upper_bound)
        found["outside the bounds"].append(distance(nearest, utility))
    return [max(values) for values in found.values()]


def pooled_error(solver):
    outcome = vf.Model(vf.Scenario.from_dict(POOLED)).solve(solver, gap=1e-6, progress=no_progress)
    return max(distance(x, POOLED_OPTIMUM) for x in (outcome.lower_bound, outcome.upper_bound))


def distance(found, known):
    return abs(found - known) / (abs(known) or 1.0)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        pooled = list(pool.map(pooled_error, SOLVERS))
        table = np.reshape(
            list(pool.map(errors, product(SOLVERS, CASES))), (len(SOLVERS), len(CASES), -1)
        )
    for solver, rows, error in zip(SOLVERS, table, pooled, strict=True):
        print(f"{solver}, the pooled optimum: {error:.1e}")
        for label, column in zip(LIMITS, rows.T, strict=True):
            print(f"{solver}, {label}: {column.max():.1e} ({list(CASES)[column.argmax()]})")
    sys.exit(not ((table <= list(LIMITS.values())).all() and np.max(pooled) <= 1e-5))
