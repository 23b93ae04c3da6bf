"""Plain CVXPY on the winning stage problems, as they are written.

Every other solve sees a table of our own making. A point that plain CVXPY finds feasible and
better shows a fault in that. If it finds none, or fails, nothing is proved.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.basics.tolerances import OBJECTIVE
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.convex import internals
from vfec_cvx.convex.solver import sole_console
from vfec_cvx.formulas.evaluation import magnitude, room
from vfec_cvx.formulas.written import written
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.rsu import Deal

MOST_TYPES = 50  # of more, each is held against its neighbours only, which implies the rest


def objections(model: Compiled, answer: Answer, deal: Deal | None) -> Iterator[str]:
    """What plain CVXPY has against the server's answer, and against the RSU's menu for it."""
    solver, fleet = model.solver.name, model.fleet
    if answer.price:
        problem = written(*model.server.written(answer, answer.c))
        yield from objection("the server's problem", problem, solver, answer.utility, answer.error)
    if deal and deal.sold:
        is_few = fleet.stay.size <= MOST_TYPES
        formulation = stages.sale(
            fleet, stages.all_pairs(fleet) if is_few else stages.neighbours(fleet)
        )
        formulation = stages.with_sale(formulation, (deal.price, deal.sold, deal.price * deal.sold))
        problem = written(formulation, model.rsu_rules.apply(formulation.quantities))
        yield from objection("the RSU's problem", problem, solver, deal.utility, deal.error)


def objection(what: str, problem: cp.Problem, solver: str, best: float, error: float) -> list[str]:
    """A sentence, if plain CVXPY beats our optimum `best` by more than any error explains."""
    before = {variable: variable.value for variable in problem.variables()}
    gain = 0.0
    with suppress(Exception), caught_warnings(), sole_console(), np.errstate(all="ignore"):
        problem.solve(solver=solver)
        gain = _sure_value(problem) - best - 2 * error if problem.status == cp.OPTIMAL else 0.0
    for variable, value in before.items():  # some are the user's own
        internals.set_value(variable, value)
    if not gain > 0:
        return []
    return [
        f"Plain CVXPY finds a feasible point of {what} that is worth {problem.value:.7g}, where "
        f"this package found at most {best:.7g}. That is a fault of the package: please report it."
    ]


def _sure_value(problem: cp.Problem) -> float:
    """The value of the point found, less what its small breaches of the constraints may earn."""
    value = problem.objective.value - OBJECTIVE * magnitude(problem.objective.expr, {})
    for row in problem.constraints:
        breach = np.maximum(-room(row, {}), 0.0)
        least = float(len(row.variables()) == 1)  # a bound at 0 has no size of its own
        if not np.all(breach <= OBJECTIVE * max(magnitude(row, {}), least)):
            return -math.inf
        if row.variables():
            is_comparison = isinstance(row, internals.Inequality | internals.Equality)
            duals = [row.dual_value] if is_comparison else [np.abs(x).max() for x in row.dual_value]
            value -= 10 * sum(np.sum(breach * np.abs(dual)) for dual in duals)
    return float(value)
