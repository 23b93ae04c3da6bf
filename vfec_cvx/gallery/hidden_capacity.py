"""The hidden type is a capacity. A vehicle can pose as a smaller one, but not as a larger one."""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

capacity, cost = np.array([0.3, 0.6, 0.9, 1.5]), np.array([2, 1.6, 1.2, 1])
problem = vf.Screening(count=[4, 4, 4, 4], may_take=capacity[:, None] >= capacity)
problem.add_term("work", lambda x: -(x**2), weight=cost)
problem.add_term("pay", lambda x: x)
problem.maximize(lambda v: v.count @ (4 * cp.sqrt(v.work) - v.pay))
problem.add_constraint("capacity", lambda v: v.work <= capacity)


def menu(problem: vf.Screening) -> dict[str, Any]:
    """The usual menu, with each type's work cut off at its capacity."""
    count = problem.count
    above = count[::-1].cumsum()[::-1] - count
    virtual = cost - np.diff(cost, append=0) * above / count
    work = np.minimum(virtual ** (-2 / 3), capacity)
    return {"work": work, "pay": np.cumsum(cost * np.diff(work**2, prepend=0))}


report = vf.validate(problem, solution=vf.Solution(menu=menu))
print(report, report.menu, sep="\n\n")
assert report["solution-menu"].verdict == "holds"
report.menu.plot()
plt.savefig("hidden_capacity.png")
