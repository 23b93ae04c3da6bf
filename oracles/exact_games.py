"""The exact method against brute force, the certified CVXPY search and SCIP, on random games.

SCIP is used if PySCIPOpt is installed (the `scip` extra).
"""

from importlib.util import find_spec

import numpy as np

import vfec_cvx as vf
from oracles import all_constraints, brute_force
from oracles.general_games import generalised
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.market import payoffs
from vfec_cvx.verify.families import FAMILIES, random_scenario

# The largest relative error allowed in each.
LIMITS = {
    "audit": 1e-8,
    "brute force, Stage II": 1e-7,
    "brute force beats it": 1e-5,
    "brute force falls short at its price": 1e-4,
    "a grid of its own responses beats it": 1e-9,
    "contract against all IC constraints": 1e-5,
    "outside CVXPY's bounds": 1e-5,
    "SCIP, Stage II": 1e-5,
}


def scip_p4(scenario, c):
    """P4 as a mixed-integer program, with a binary χ_i for whether user i offloads."""
    from pyscipopt import Model, quicksum

    tau, a, reserve = brute_force.users_of(scenario)
    able = np.flatnonzero(reserve > 1e-200)
    money, unit = tau[able].sum(), reserve.max()  # of price; compute is then in money / unit
    tau, a, reserve = tau[able] / money, a[able] * unit / money, reserve[able] / unit
    model = Model()
    model.hideOutput()
    model.setParams({"limits/gap": 1e-7, "limits/absgap": 1e-7, "limits/time": 10})
    model.setParam("numerics/feastol", 1e-7)
    model.setParam("misc/allowstrongdualreds", False)  # they often cut off this program's optimum
    y, price, energy = model.addVar(lb=0.5), model.addVar(ub=2), model.addVar()  # y = 1 / p
    own, bought = model.addVar(ub=scenario.server.capacity * unit / money), model.addVar()
    freq, revenue = ([model.addVar() for _ in able] for _ in range(2))
    # Users with the same reserve price share a χ, since no price parts them.
    chis = {level: model.addVar(vtype="B") for level in np.unique(reserve)}
    for i, chi in enumerate(map(chis.get, reserve)):
        for row in (-y <= -1 / reserve[i], tau[i] * y - freq[i] <= a[i]):
            model.addConsIndicator(row, chi)
        model.addConsIndicator(revenue[i] + a[i] * price <= tau[i], chi)
        model.addConsIndicator(y <= 1 / reserve[i], chi, activeone=False)
        model.addCons(revenue[i] <= tau[i] * chi)
    model.addCons(price >= y**-1)
    model.addCons(own + bought == quicksum(freq))
    model.addCons(energy >= scenario.server.energy_cost * money / unit**2 * own**2)
    model.setObjective(quicksum(revenue) - energy - c / unit * bought, "maximize")
    model.optimize()
    return model.getObjVal() * money if model.getStatus() in ("optimal", "gaplimit") else np.nan


def drawn(seed):
    return random_scenario(list(FAMILIES)[seed % len(FAMILIES)], [7, seed])


def errors(seed):
    """A game of the paper against every witness."""
    scenario = drawn(seed)
    best, found = vf.solve(scenario), against_brute_force(scenario, seed)
    utility, money = best.rsu.utility, scenario.users.urgency.sum()
    certified = vf.solve(scenario, "cvxpy")
    distance = abs(np.clip(utility, certified.lower_bound, certified.upper_bound) - utility)
    found["outside CVXPY's bounds"] = (
        distance / (utility or money) if certified.converged else np.inf
    )
    if (c := probe(scenario, seed)) and scenario.users.n <= 8 and find_spec("pyscipopt"):
        value = vf.respond(scenario, c).server.utility
        found["SCIP, Stage II"] = abs(scip_p4(scenario, c) - value) / money
    return found


def general_errors(seed):
    """A game beyond the paper against brute force, a dense grid, and bare CVXPY's contract."""
    scenario = generalised(drawn(seed), seed)
    best, found = vf.solve(scenario), against_brute_force(scenario, seed)
    cost, utility = SupplyCost(scenario.fleet), best.rsu.utility
    centre = best.rsu.price or scenario.users.reserve_price.max() or 1.0
    prices = centre * np.append(np.geomspace(1e-3, 1e3, 200), np.linspace(0.9, 1.1, 100))
    orders = {c: vf.respond(scenario, c).server.bought for c in prices}
    grid = max((c * r - cost(r) for c, r in orders.items() if r <= cost.limit), default=0.0)
    found["a grid of its own responses beats it"] = max(grid - utility, 0.0) / (utility or 1.0)
    if supply := cost.limit * np.random.default_rng(seed).random():
        menu = cost.menu(supply)
        rent = all_constraints.cheapest_rent(scenario.fleet, supply, menu)
        if not np.isnan(rent):
            ours = np.array([cost(supply), payoffs.total_rent(scenario.fleet, menu)])
            found["contract against all IC constraints"] = np.abs(ours / rent - 1).max()
    return found


def probe(scenario, seed):
    """An RSU price at which to compare the server's answers; 0 if nobody can offload."""
    return scenario.users.reserve_price.max() * 10 ** np.random.default_rng(seed).uniform(-2, 0.5)


def against_brute_force(scenario, seed):
    best, top = vf.solve(scenario), scenario.users.reserve_price.max()
    utility, money = best.rsu.utility, scenario.users.urgency.sum()
    audit, scale = vf.audit(scenario, best), utility or money
    found = {"audit": max(audit.violations.values()) if audit.ok else np.inf}
    if not (c := probe(scenario, seed)):
        return found
    value = vf.respond(scenario, c).server.utility
    error = abs(brute_force.best_response(scenario, c)[0] - value)
    found["brute force, Stage II"] = error / max(money, value)
    grid = brute_force.rsu_optimum(scenario, top * np.geomspace(1e-3, 1e3, 60))
    found["brute force beats it"] = max(grid - utility, 0.0) / scale
    # A grid can miss a narrow peak, so the claimed one is looked at too.
    if best.server.bought > brute_force.RESOLUTION * best.users.freq.sum():
        near = brute_force.rsu_optimum(scenario, best.rsu.price * (1 + np.array([-1e-6, 0, 1e-6])))
        found["brute force falls short at its price"] = max(utility - near, 0.0) / scale
    return found
