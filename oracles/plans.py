"""`solve_slots` on random, awkward days, against brute force and against playing each slot.

The judges that call a solver take the solvers in turn.
"""

import numpy as np

import vfec_cvx as vf
from oracles import brute_force, random_days, ruled_games
from oracles.cases import SOLVERS
from vfec_cvx.basics.values import no_progress
from vfec_cvx.market import payoffs
from vfec_cvx.studies.slots.ruled_slots import CertifiedPlanner

# The largest relative error allowed in each.
LIMITS = {
    "not converged": 0,
    "a slot fails the audit": 0,
    "playing the slots gives another utility": 1e-9,
    "brute force beats the upper bound": 1e-8,
    "brute force falls short of the lower bound": 1e-4,
    "the rent against SLSQP's": 1e-5,
    "the curve passes the upper bound": 1e-9,
    "the order of the slots matters": 1e-9,
    "exact's optimum lies outside the bounds": 1e-7,
    "the utility differs from exact's": 2e-4,
    "playing exactly gives another utility": 2e-4,
    "the ruled optimum beats the upper bound": 1e-6,
    "the upper bound is loose": 2e-4,
    "the utility differs from the known one": 2e-4,
}


def played(slots, weights, contract):
    return np.dot(weights, [vf.solve(slot, contract=contract).rsu.utility for slot in slots])


def soundness(slots, plan):
    return {
        "not converged": float(not plan.converged),
        "the curve passes the upper bound": np.nanmax(plan.curve.utility) - plan.upper_bound,
        "a slot fails the audit": float(
            not all(vf.audit(slot, x).ok for slot, x in zip(slots, plan.slots, strict=False))
        ),
    }


def relative(errors, size):
    """A verdict is left as it is."""
    return {x: error / (size or 1.0) if LIMITS[x] else error for x, error in errors.items()}


def exact(seed):
    """Method "exact" against brute force."""
    slots, weights = random_days.random_day(seed)
    plan, attained = vf.solve_slots(slots, weights), random_days.optimum(slots, weights)
    reverse, replayed = (
        vf.solve_slots(slots[::-1], weights[::-1]),
        played(slots, weights, plan.contract),
    )
    errors = soundness(slots, plan) | {
        "playing the slots gives another utility": abs(replayed - plan.utility),
        "brute force beats the upper bound": attained - plan.upper_bound,
        "brute force falls short of the lower bound": plan.lower_bound - attained,
        "the order of the slots matters": abs(reverse.utility - plan.utility),
    }
    errors = relative(errors, plan.utility)
    if rent := payoffs.total_rent(slots[0].fleet, plan.contract):
        errors["the rent against SLSQP's"] = (
            1 - brute_force.total_rent(slots[0], plan.supply) / rent
        )
    return errors


def cvxpy(seed):
    """Method "cvxpy" against "exact"."""
    slots, weights = random_days.random_day(seed, most_slots=3)
    plan, best = certified(seed, slots, weights), vf.solve_slots(slots, weights).utility
    outside = max(best - plan.upper_bound, plan.lower_bound - best)
    errors = soundness(slots, plan) | {
        "exact's optimum lies outside the bounds": outside,
        "the utility differs from exact's": abs(plan.utility - best),
        "playing exactly gives another utility": abs(
            played(slots, weights, plan.contract) - plan.utility
        ),
    }
    return relative(errors, best)


def rules(seed):
    """Slots with rules against brute force."""
    slots, weights = random_days.random_day(seed, most_slots=3)
    added = random_days.random_rules(seed, slots, weights)
    plan = certified(seed, list(map(ruled_games.model_of, slots, added)), weights)
    attained = random_days.optimum(slots, weights, added)
    errors = soundness([], plan) | {
        "the ruled optimum beats the upper bound": attained - plan.upper_bound,
        "brute force falls short of the lower bound": plan.lower_bound - attained,
    }
    return relative(errors, attained)


def search(seed):
    """The search of "cvxpy" alone, which is far quicker; every other day has rules."""
    slots, weights = random_days.random_day(seed, most_slots=4)
    slots, weights = [x for x, w in zip(slots, weights, strict=True) if w], weights[weights > 0]
    is_ruled = seed // 18 % 2
    added = random_days.random_rules(seed, slots, weights) if is_ruled else [{}] * len(slots)
    models = list(map(ruled_games.model_of, slots, added))
    contract, upper, _ = CertifiedPlanner(models, weights, 1e-4, solver(seed)).best(no_progress)
    if is_ruled:
        best = random_days.optimum(slots, weights, added)
        errors = {"the ruled optimum beats the upper bound": best - upper}
    else:
        best = vf.solve_slots(slots, weights).utility
        errors = {
            "exact's optimum lies outside the bounds": best - upper,
            "the utility differs from exact's": abs(best - played(slots, weights, contract)),
        }
    return relative(errors | {"the upper bound is loose": upper - best}, best)


def known(turn):
    """The five known days on the three solvers: 15 turns."""
    slots, weights, best = random_days.known_day(list(random_days.DAYS)[turn // len(SOLVERS)])
    plan = vf.solve_slots(slots, weights, "cvxpy", solver(6 * turn), progress=no_progress)
    errors = {"the utility differs from the known one": abs(plan.utility - best)}
    return relative(soundness(slots, plan) | errors, best)


def solver(seed):
    return SOLVERS[seed // 6 % len(SOLVERS)]


def certified(seed, slots, weights):
    return vf.solve_slots(slots, weights, "cvxpy", solver(seed), progress=no_progress)
