"""The cheapest contract in bare CVXPY, with every IR and every IC within a group."""

import cvxpy as cp
import numpy as np


def cheapest_rent(fleet, supply, typical):
    """The least total rent for a supply, in u = f^γ. NaN if the solver gives no clean answer.

    `typical` is a contract whose sizes become the units of the variables, and nothing more.
    """
    gamma, there = fleet.energy_exponent, (fleet.count > 0) & (fleet.capacity > 0)
    columns = fleet.stay, fleet.count, fleet.capacity, fleet.energy_price * fleet.capacitance
    stay, count, capacity, k, group, freq, rent = (
        np.broadcast_to(x, there.shape)[there]
        for x in (*columns, fleet.group or "", typical.freq, typical.rent)
    )
    top_freq, top_rent = (np.array([x[group == g].max() for g in group]) for x in (freq, rent))
    u, p = cp.Variable(len(stay), nonneg=True), cp.Variable(len(stay), nonneg=True)
    burden = k * top_freq**gamma / (stay * top_rent)  # type m gets p_j − burden_m u_j from item j
    m, j = np.nonzero(group[:, None] == group)
    size = np.maximum(burden, 1)
    rules = [
        (p - cp.multiply(burden, u)) / size >= 0,
        (p[m] - p[j] - cp.multiply(burden[m], u[m] - u[j])) / size[m] >= 0,
        cp.multiply((top_freq / capacity) ** gamma, u) <= 1,
        (count * top_freq / supply) @ cp.power(u, 1 / gamma, approx=False) >= 1,
    ]
    money = (count * stay) @ rent
    problem = cp.Problem(cp.Minimize((count * stay * top_rent / money) @ p), rules)
    try:
        problem.solve(solver="CLARABEL")
    except cp.SolverError:
        return np.nan
    return problem.value * money if problem.status == "optimal" else np.nan
