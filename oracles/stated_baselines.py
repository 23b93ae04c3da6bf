"""The baselines of a contract and of a game, by brute force in NumPy."""

import cvxpy as cp
import numpy as np
from scipy import optimize

import vfec_cvx as vf
from oracles import known_games
from oracles.game_judges import maximise

LIMITS = dict.fromkeys(
    ("complete-information", "one-item", "linear-pricing", "social-optimum"), 1e-6
)


def contract_errors(seed):
    """Type m gets pay − k_m work^γ, up to a cap on work. The principal: w ln(1 + work) − pay."""
    rng = np.random.default_rng(seed)
    size, unit = rng.integers(2, 7), rng.choice([1, 1e9])
    count, cost = rng.integers(1, 20, size), rng.uniform(0.2, 3, size)
    power, worth = rng.choice([1.5, 2, 3]), rng.uniform(2, 20)
    cap, outside = rng.choice([rng.uniform(0.5, 2), 50]), rng.choice([0, 0, 0.02])
    problem = vf.Screening(count, outside=outside)
    problem.add_term("work", lambda x: -((x / unit) ** power), weight=cost)
    problem.add_term("fee", lambda x: x)
    problem.maximize(lambda v: v.count @ (worth * cp.log1p(v.work / unit) - v.fee))
    problem.add_constraint("cap", lambda v: v.work <= cap * unit)

    def value_of_paying(k):
        return maximise(lambda x: worth * np.log1p(x) - k * x**power - outside, 0, cap)[1]

    def value_at(rate):
        rate = rate[..., None]
        work = np.minimum((rate / (power * cost)) ** (1 / (power - 1)), cap)
        accepts = (rate * work - cost * work**power >= outside).all(axis=-1)
        return np.where(accepts, (worth * np.log1p(work) - rate * work) @ count, -np.inf)

    truth = {
        "complete-information": count @ [value_of_paying(k) for k in cost],
        "one-item": count.sum() * value_of_paying(cost.max()),
        "linear-pricing": maximise(value_at, 1e-3, worth)[1],
    }
    found = vf.baselines(problem, money="fee")["value"]
    return {name: abs(found[name] - x) / max(abs(x), 1) for name, x in truth.items()}


def game_errors(seed):
    """In the contest the cheapest worker does it all. Congestion is concave for the planner."""
    rng = np.random.default_rng(seed)
    values = rng.uniform(1, 9, rng.integers(2, 8))
    if seed % 2:
        game, cheapest = known_games.contest(values), values.min()
        best = 10 * np.log(10 / cheapest) - 10 + cheapest
    else:

        def loss(x):
            return 0.5 * x.sum() + 0.02 * x.sum() ** 2 - values @ np.log1p(x)

        options = {"ftol": 1e-15, "gtol": 1e-10}
        found = optimize.minimize(loss, values, bounds=[(0, None)] * len(values), options=options)
        game, best = known_games.congestion(values), -found.fun
    found = vf.baselines(game).loc["social-optimum", "welfare"]
    return {"social-optimum": abs(found - best) / max(best, 1)}


def errors(seed):
    return contract_errors(seed) | game_errors(seed)
