"""Random convex rules, built from CVXPY's atoms, and whether the solvers agree under them."""

import cvxpy as cp
import numpy as np

import vfec_cvx as vf
from oracles.cases import SOLVERS
from vfec_cvx.basics.values import no_progress
from vfec_cvx.verify.families import random_scenario

# Each is convex in x, which is near 1. The first few also take a convex x.
RISING = {
    "exp": lambda x: cp.exp(x),
    "pos": lambda x: cp.pos(x - 0.7),
    "logistic": lambda x: cp.logistic(3 * x - 2),
    "pos²": lambda x: cp.square(cp.pos(x - 0.3)),
    "log_sum_exp": lambda x: cp.log_sum_exp(cp.hstack([cp.sum(x), 0.5])),
}
ATOMS = RISING | {
    "square": lambda x: cp.square(x - 0.5),
    "cube": lambda x: x**3,
    "power": lambda x: x**1.7,
    "abs": lambda x: cp.abs(x - 0.6),
    "huber": lambda x: cp.huber(x, 0.5),
    "root": lambda x: -cp.sqrt(x),
    "log": lambda x: -cp.log(x),
    "log1p": lambda x: -cp.log1p(x),
    "inverse": lambda x: cp.inv_pos(x),
    "entropy": lambda x: -cp.entr(x),
    "kl": lambda x: cp.kl_div(x, 0.5),
    "norm": lambda x: cp.norm(cp.hstack([cp.sum(x), 1])),
    "ratio": lambda x: cp.quad_over_lin(x, 1 + cp.sum(x)),
    "geo_mean": lambda x: -cp.geo_mean(cp.hstack([cp.sum(x), 1])),
}


def random_model(seed):
    """A small game with one or two such rules, and their names."""
    rng = np.random.default_rng([seed, 13])
    scenario = random_scenario(["small", "mixed", "tight"][seed % 3], [seed, 13])
    free, model, names = vf.solve(scenario), vf.Model(scenario), []
    demand, price = float(free.users.freq.sum()) or 1.0, free.server.price or 1.0
    sizes = {
        "server": {"own": free.server.own, "bought": demand, "demand": demand, "price": price},
        "rsu": {
            "sold": demand,
            "price": free.rsu.price,
            "total_rent": (free.rsu.price or 0) * free.server.bought - free.rsu.utility,
            "freq_squared": free.contract.freq.max() ** 2,
        },
    }
    for _ in range(rng.integers(1, 3)):
        player = str(rng.choice(["server", "server", "rsu"]))
        quantity, atom = (str(rng.choice(list(x))) for x in (sizes[player], ATOMS))
        size, weight = sizes[player][quantity] or 1.0, price * demand * 10 ** rng.uniform(-3, -0.5)
        is_cost, room = rng.random() < 0.7, rng.uniform(0.5, 1.2)

        def term(v, quantity=quantity, atom=ATOMS[atom], size=size):
            return cp.mean(atom(getattr(v, quantity) / size))

        names.append(f"{player} {'cost' if is_cost else 'cap'} {atom}({quantity}) {len(names)}")
        side, bound = getattr(model, player), float(ATOMS[atom](cp.Constant(room)).value)
        if is_cost:
            side.add_cost(names[-1], lambda v, term=term, weight=weight: weight * term(v))
        else:
            side.add_constraint(names[-1], lambda v, term=term, bound=bound: term(v) <= bound)
    return model, names


def disagreement(seed):
    """What is wrong, if anything; "refused" and "open" are outcomes that say so themselves."""
    try:
        model, names = random_model(seed)
        outcomes = [model.solve(x, max_solves=1000, progress=no_progress) for x in SOLVERS]
    except vf.ModelError as error:
        is_named = "not convex" in str(error) or "would act as a constraint" in str(error)
        return "refused" if is_named else str(error)
    lower, upper = max(x.lower_bound for x in outcomes), min(x.upper_bound for x in outcomes)
    if lower > upper * (1 + 1e-6):
        return f"{names}: {[(x.lower_bound, x.upper_bound) for x in outcomes]}"
    return "" if all(x.converged for x in outcomes) else "open"
