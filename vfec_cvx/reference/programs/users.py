"""Solving P3."""

from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.values import Array, Index
from vfec_cvx.convex.program import Program, Solution
from vfec_cvx.convex.solver import Solver
from vfec_cvx.reference import stages
from vfec_cvx.reference.users.breakpoints import Law

AT_ONCE = 500  # users in one problem


def typical(law: Law, who: Index, prices: Array) -> Array:
    """The order of magnitude of each purchase: what the law says, or the least."""
    everyones = np.ones(len(law.threshold))
    everyones[who] = prices
    sizes = np.fmax(np.fmin(law.demand(everyones), law.most), law.threshold)
    return np.where(sizes > 0, sizes, law.users.local_freq)[who]


class UsersProgram:
    """P3 for all the users who can offload. Their problems share nothing but the solve."""

    def __init__(self, law: Law, solver: Solver) -> None:
        self._law = law
        self._solver = solver
        self._able = np.flatnonzero(law.threshold < np.inf)
        self._compiled = cache(self._compile)
        self._found = dict[bytes, Array]()

    def best_purchases(self, prices: Array) -> Array:
        """Each user's optimum at its own price. NaN where it has none, or the solver gives none."""
        if (key := prices.tobytes()) not in self._found:
            self._found[key] = self._solved(prices)
        return self._found[key]

    def _solved(self, prices: Array) -> Array:
        found = np.full(len(prices), np.nan)
        count = len(self._able)
        work = [(start, min(start + AT_ONCE, count)) for start in range(0, count, AT_ONCE)]
        while work:
            start, stop = work.pop()
            who = self._able[start:stop]
            program, freq, price, weight = self._compiled(start, stop)
            sizes = typical(self._law, who, prices[who])[None]
            values = {price: prices[who][None], weight: 1 / (sizes * prices[who])}
            (best,) = program.solve(values, {freq: sizes}, precise=True)
            if isinstance(best, Solution) and (best.is_polished or len(who) == 1):
                found[who] = best.of(freq)
            elif len(who) > 1:
                work += [(start, (start + stop) // 2), ((start + stop) // 2, stop)]
        return found

    def _compile(self, start: int, stop: int) -> tuple[Program, cp.Variable, Any, Any]:
        """The users' utilities are weighted, so that each counts about the same."""
        price, weight = (cp.Parameter(stop - start, pos=True) for _ in range(2))
        formulation = stages.p3(self._law.some(self._able[start:stop]), price)
        objective = cp.Maximize(weight @ formulation.utility.args[0])
        problem = cp.Problem(objective, list(formulation.constraints.values()))
        return Program(problem, self._solver), formulation.choices["freq"], price, weight
