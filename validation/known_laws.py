"""The known markets, vehicles and contracts on every installed solver, each game with its audit.

python -m validation.known_laws
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import vfec_cvx as vf
from oracles import cases
from vfec_cvx.basics.values import no_progress

LIMITS = {"markets": 2e-4, "vehicles": 2e-4, "contracts": 1e-6}


def error(kind, case, solver):
    """Relative to the known optimum. It is 1 for a game outside its bounds, or at fault."""
    if kind == "contracts":
        return abs(cases.contract(case).solve(solver).value / case["value"] - 1)
    model = (cases.market if kind == "markets" else cases.vehicles)(case)
    result, known = model.solve(solver, progress=no_progress), case["rsu_utility"]
    is_inside = result.lower_bound * (1 - 1e-5) <= known <= result.upper_bound * (1 + 1e-5)
    is_right = result.converged and is_inside and vf.audit(model, result, solver=solver).ok
    return abs(result.rsu.utility / known - 1) if is_right else 1.0


if __name__ == "__main__":
    missed = False
    with ProcessPoolExecutor() as pool:
        for solver in cases.SOLVERS:
            for kind, limit in LIMITS.items():
                jobs = [pool.submit(error, kind, case, solver) for case in cases.LAWS[kind]]
                worst, place = max((job.result(), i) for i, job in enumerate(jobs))
                print(f"{solver}, {kind}: {worst:.1e} (case {place})", flush=True)
                missed |= worst > limit
    sys.exit(missed)
