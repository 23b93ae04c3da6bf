"""Contracts whose objectives have delays, logarithms, exponentials and maxima, in any units.

Some need no pay at all, and some a pay that is tiny beside the objective. The judge states each
again in units near 1, with all its constraints, and works out the least pay in NumPy.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import vfec_cvx as vf

COSTS = {
    "square": lambda x: x**2,
    "cube": lambda x: x**3,
    "linear": lambda x: x,
    "exponential": lambda x: cp.exp(x) - 1,
    "allowance": lambda x: cp.square(cp.pos(x - 1)),
}
GAINS = {  # of the counts and the work
    "delay": lambda n, x: -n @ cp.inv_pos(x),
    "saved delay": lambda n, x: n @ (2 - cp.inv_pos(x)),
    "squared delay": lambda n, x: -n @ x**-2,
    "queue": lambda n, x: -n @ cp.inv_pos(x - 0.5),
    "slowest": lambda n, x: -n.sum() * cp.max(cp.inv_pos(x)),
    "deadline": lambda n, x: -n @ cp.maximum(cp.inv_pos(x), 1),
    "logarithm": lambda n, x: n @ cp.log(x),
    "shifted logarithm": lambda n, x: n @ cp.log1p(x),
    "logarithm of the sum": lambda n, x: n.sum() * cp.log(n @ x / n.sum()),
    "spare time": lambda n, x: n @ cp.log(3 - cp.inv_pos(x)),
    "error": lambda n, x: -n @ cp.exp(-x),
    "impatience": lambda n, x: -n @ cp.exp(cp.inv_pos(x)),
    "worst error": lambda n, x: -n.sum() * cp.max(cp.exp(-x)),
}
REWARDS = {  # each with its inverse
    "linear": (lambda p: p, lambda level: level),
    "logarithm": (cp.log1p, np.expm1),
    "root": (cp.sqrt, np.square),
}
JUDGES = (("CLARABEL", {}), ("ECOS", {}), ("SCS", {"eps": 1e-9}), ("SCS", {"eps": 1e-7}))
NO_ANSWER = "no answer"


def value_of(function, x):
    return function(cp.Constant(x)).value


@dataclass
class Contract:
    """In units near 1. The `units` are those of work, pay, the types' utility and the objective."""

    cost: str
    gain: str
    reward: str
    count: np.ndarray
    effort: np.ndarray
    taste: np.ndarray
    worth: float
    outside: float
    cap: float
    units: np.ndarray

    def stated(self):
        work, pay, utility, money = self.units
        problem = vf.Screening(self.count, outside=self.outside * utility)
        problem.add_term("work", lambda x: -COSTS[self.cost](x / work), self.effort * utility)
        problem.add_term("pay", lambda x: REWARDS[self.reward][0](x / pay), self.taste * utility)
        problem.maximize(lambda v: money * self.objective(v.work / work, v.pay / pay))
        if self.cap < np.inf:
            problem.add_constraint("cap", lambda v: v.work <= self.cap * work)
        return problem

    def objective(self, work, pay):
        return self.worth * GAINS[self.gain](self.count, work) - self.count @ pay

    def least_pay(self, work, is_hidden=True):
        """Each type's reward rises until it envies nobody."""
        ratio, cost = self.effort / self.taste, value_of(COSTS[self.cost], work)
        level = np.maximum(ratio * cost + self.outside / self.taste, 0.0)
        for _ in range(len(work) * is_hidden):
            level = np.max(level + ratio[:, None] * (cost[:, None] - cost), axis=1)
        return REWARDS[self.reward][1](level)

    def optimum(self, is_hidden=True):
        """By plain CVXPY; None if no solver is sure."""
        size = len(self.count)
        work, pay = cp.Variable(size, nonneg=True), cp.Variable(size, nonneg=True)
        cost, level = cp.Variable(size), cp.Variable(size)
        own = cp.multiply(self.taste, level) - cp.multiply(self.effort, cost)
        rows = [cost >= COSTS[self.cost](work), level <= REWARDS[self.reward][0](pay)]
        rows += [own >= self.outside, work <= min(self.cap, 1e3)]
        for m in range(size if is_hidden else 0):
            rows.append(own[m] >= self.taste[m] * level - self.effort[m] * cost)
        problem = cp.Problem(cp.Maximize(self.objective(work, pay)), rows)
        for solver, options in JUDGES:
            with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
                problem.solve(solver, **options)
                if problem.status == cp.OPTIMAL:
                    return problem.value
        return None


def random_contract(seed):
    """The gains take turns. One in five needs no pay, and one in five very little."""
    rng = np.random.default_rng([27, seed])
    size, pay = int(rng.choice([1, 2, 2, 3, 4, 7, 12])), rng.choice(["no", "tiny", "", "", ""])
    effort = rng.uniform(0.1, 1, size) * (10 ** -rng.uniform(4, 9) if pay == "tiny" else 1)
    return Contract(
        cost=rng.choice(list(COSTS)),
        gain=list(GAINS)[seed % len(GAINS)],
        reward=rng.choice(list(REWARDS), p=[0.6, 0.3, 0.1]),
        count=rng.choice([np.ones(size), np.full(size, 1 / size), rng.integers(1, 20, size) * 1.0]),
        effort=effort,
        taste=rng.uniform(0.3, 1, size) if rng.random() < 0.4 else np.ones(size),
        worth=10 ** rng.uniform(-1, 1),
        outside=-30.0 if pay == "no" else rng.choice([0, 0, 0.1]) * effort.min(),
        cap=rng.choice([2, 3] if pay else [2, 3, np.inf, np.inf]),
        units=10 ** (rng.choice([0, 0, 3, 6]) * rng.uniform(-1, 1, 4)),
    )


def faults(seed, solver=None):
    """What is wrong with the menu and the first best of one problem."""
    case = random_contract(seed)
    try:
        menu = case.stated().solve(solver)
    except vf.SolveError as error:
        return [f"{NO_ANSWER}: {error}"]
    work, pay = menu.items["work"] / case.units[0], menu.items["pay"] / case.units[1]
    value, size, found = menu.value / case.units[3], case.worth * case.count.sum(), []
    least = case.least_pay(work)
    reward = value_of(REWARDS[case.reward][0], np.array([pay, least]))
    stake = np.max(case.effort * np.maximum(value_of(COSTS[case.cost], work), 0.01))
    # A type is never paid too little. A pay that the objective cannot see may be 1% too high.
    excess = (reward[0] - reward[1]) / (reward[1] + stake)
    if excess.min() < -1e-5 or excess.max() > (1e-2 if case.count @ pay < 1e-5 * size else 1e-4):
        found.append(f"the pay is {pay}, and {least} is needed")
    if work.max() > case.cap * (1 + 1e-7):
        found.append(f"the work is {work}")
    if menu.first_best is None:
        found.append(f"{NO_ANSWER} for the first best")
    claims = [
        ("value", value, case.objective(cp.Constant(work), pay).value),
        ("value", value, case.optimum()),
        ("first best", menu.first_best and menu.first_best / case.units[3], case.optimum(False)),
    ]
    for name, ours, theirs in claims:
        if theirs is None:
            found.append(f"the judge has no {name}")
        elif ours is not None and not abs(ours - theirs) <= 2e-6 * (abs(theirs) + size):
            found.append(f"the {name} is {ours!r}, not {theirs!r}")
    return found
