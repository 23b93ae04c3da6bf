"""The baseline for speed: one CVXPY P5, built and solved for each served set."""

import cvxpy as cp
import numpy as np


def plain_loop(scenario, c=5.0):
    """The server's best utility at the RSU price c."""
    users, server = scenario.users, scenario.server
    order = np.argsort(-users.reserve_price)
    prices, best = users.reserve_price[order], 0.0
    sums = zip(users.urgency[order].cumsum(), users.baseline[order].cumsum(), strict=True)
    for k, (urgency, baseline) in enumerate(sums):
        y, own, bought = cp.Variable(), cp.Variable(), cp.Variable()  # y = P_k / p; GHz over Δ_k
        constraints = [y >= 1, own >= 0, own <= server.capacity / baseline, bought >= 0]
        constraints.append(own + bought == urgency / prices[k] / baseline * y - 1)
        if k + 1 < users.n:
            constraints.append(y <= prices[k] / prices[k + 1])
        loss = prices[k] * cp.inv_pos(y) + server.energy_cost * baseline * own**2 + c * bought
        problem = cp.Problem(cp.Minimize(loss), constraints)
        best = max(best, urgency - baseline * problem.solve(solver="CLARABEL"))
    return best
