"""Contracts in round numbers with kinks, flat parts and types that are shut out, in any units."""

import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np

import vfec_cvx as vf

COSTS = {
    "square": lambda x, a: x**2,
    "linear": lambda x, a: x,
    "allowance": lambda x, a: cp.pos(x - a),
    "square past an allowance": lambda x, a: cp.square(cp.pos(x - a)),
    "ideal point": lambda x, a: cp.abs(x - a),
    "smooth ideal point": lambda x, a: cp.square(x - a),
    "entropy": lambda x, a: -cp.entr(x),
    "huber": lambda x, a: cp.huber(x, a),
    "overtime": lambda x, a: cp.maximum(x, 3 * x - 2 * a),
    "exponential": lambda x, a: cp.exp(x) - 1,
}
GAINS = {
    "root": cp.sqrt,
    "logarithm": cp.log1p,
    "capped": lambda x: cp.minimum(x, 2),
    "saturating": lambda x: 1 - cp.exp(-x),
    "quadratic": lambda x: x - x**2 / 8,
}
REFUSED = "no answer at "


def odd_contract(seed, spread):
    """Each unit lies within `spread` orders of magnitude of 1. It also gives the value's unit."""
    rng = np.random.default_rng([21, seed])
    size = rng.integers(1, 6)
    cost, gain = (kinds[rng.choice(list(kinds))] for kinds in (COSTS, GAINS))
    kink, worth = rng.choice([0.5, 1, 2, 3]), rng.choice([1, 3, 4, 10])
    count, weight, taste = rng.integers(1, 10, (3, size))
    taste = taste if rng.random() < 0.2 else np.ones(size)
    reward = cp.log1p if rng.random() < 0.15 else lambda x: x
    care, budget = rng.choice([0, 0, 0, 0.5, 1]), rng.choice([np.inf, np.inf, np.inf, 0, 1, 10])
    work, pay, utility, money = 10 ** (spread * rng.uniform(-1, 1, 4))

    def objective(v):
        net = worth * gain(v.work / work) - v.pay / pay
        return money * (v.count @ (net + care * v.utility / (taste * utility)))

    problem = vf.Screening(count)
    problem.add_term("work", lambda x: -cost(x / work, kink), weight * utility)
    problem.add_term("pay", lambda x: reward(x / pay), taste * utility)
    problem.maximize(objective)
    if budget < np.inf:
        problem.add_constraint("budget", lambda v: v.count @ v.pay <= budget * pay)
    return problem, money


def faults(seed, solver=None):
    """What is wrong with the menu, in units near 1 and far from it. Plain CVXPY is the judge."""
    plain = odd_contract(seed, 0)[0].written
    with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
        plain.solve("CLARABEL")
    found = []
    curves = [row for row in plain.constraints if str(row).startswith("term of")]
    is_slack = any(np.min(row.expr.value) < -1e-3 for row in curves if plain.status == cp.OPTIMAL)
    for spread in (0, 4) if plain.status == cp.OPTIMAL else ():
        problem, money = odd_contract(seed, spread)
        try:
            menu = problem.solve(solver)
        except vf.SolveError as error:
            has_no_room = "budget" in problem.constraints and " <= 0\n" in str(plain)
            if not (has_no_room or ("no true menu" in str(error) and is_slack)):
                found.append(f"{REFUSED * ('gave no answer' in str(error))}{spread}: {error}")
            continue
        if abs(menu.value / money - plain.value) > 1e-5 * (abs(plain.value) + 10):
            found.append(f"{spread}: the value is {menu.value / money}, not {plain.value}")
        if menu.first_best is not None and (menu.value - menu.first_best) / money > 1e-5:
            found.append(f"{spread}: the first best is only {menu.first_best / money}")
        if not spread and max(abs(x).max() for x in menu.items.values()) > 1e5:
            found.append(f"the items are {menu.items}")
    return found
