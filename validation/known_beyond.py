"""The known games beyond the paper, and the budgets on the payment, on every installed solver.

python -m validation.known_beyond
"""

import sys

import vfec_cvx as vf
from oracles.cases import BEYOND, SOLVERS
from oracles.ruled_games import model_of


def errors(known, solver):
    """How far the answer, and the nearer bound, are from the known optimum."""
    rules = {"payment cap": known["x"]} if "x" in known else {}
    model, optimum = model_of(vf.Scenario.from_dict(known["scenario"]), rules), known["rsu_utility"]
    found = model.solve(solver)
    if not (found.converged and vf.audit(model if rules else model.scenario, found).ok):
        sys.exit(f"{known['name']} on {solver}: not converged, or it fails the audit.")
    outside = max(found.lower_bound - optimum, optimum - found.upper_bound, 0.0)
    return abs(found.rsu.utility - optimum) / (optimum or 1.0), outside / (optimum or 1.0)


failed = False
for solver in SOLVERS:
    rows = [errors(known, solver) for known in BEYOND["games"] + BEYOND["payments"]]
    distance, outside = map(max, zip(*rows, strict=True))
    print(f"{solver}: optimum {distance:.1e}, outside the bounds {outside:.1e}")
    failed |= distance > 2e-4 or outside > 1e-6
sys.exit(failed)
