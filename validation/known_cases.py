"""Every known case and extension on every installed solver. The tests run a part of this.

python -m validation.known_cases
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import vfec_cvx as vf
from tests.cases import CASES, SOLVERS, extended, known_optima, scenario

# The largest relative error allowed in each.
LIMITS = {"response": 1e-5, "P7 against P1": 1e-5, "optimum": 2e-4, "outside the bounds": 1e-5}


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
        outcome, utility = extended(name, **known).solve(solver), known["rsu_utility"]
        found["optimum"].append(
            distance(outcome.rsu.utility, utility) if outcome.converged else np.inf
        )
        nearest = np.clip(utility, outcome.lower_bound, outcome.upper_bound)
        found["outside the bounds"].append(distance(nearest, utility))
    return [max(values) for values in found.values()]


def distance(found, known):
    return abs(found - known) / (abs(known) or 1.0)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        table = np.reshape(
            list(pool.map(errors, product(SOLVERS, CASES))), (len(SOLVERS), len(CASES), -1)
        )
    for solver, rows in zip(SOLVERS, table, strict=True):
        for label, column in zip(LIMITS, rows.T, strict=True):
            print(f"{solver}, {label}: {column.max():.1e} ({list(CASES)[column.argmax()]})")
    sys.exit(bool((table > list(LIMITS.values())).any()))
