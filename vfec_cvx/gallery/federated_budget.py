"""Federated learning on a budget: learners with a hidden cost are paid to train on their data."""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

budget = 30
problem = vf.Screening(count=[8, 6, 4, 2])
problem.add_term("data", lambda x: -(x**2), weight=[4, 3, 2, 1])
problem.add_term("pay", lambda x: x)
problem.maximize(lambda v: v.count @ cp.sqrt(v.data))  # stands for the model's accuracy
problem.add_constraint("budget", lambda v: v.count @ v.pay <= budget)


def menu(problem: vf.Screening) -> dict[str, Any]:
    """Data in proportion to the virtual cost to the power −2/3, scaled to spend the budget."""
    count, cost = problem.count, problem.weight["data"]
    above = count[::-1].cumsum()[::-1] - count
    virtual = cost - np.diff(cost, append=0) * above / count
    data = virtual ** (-2 / 3)
    data *= np.sqrt(budget / (count @ (virtual * data**2)))
    return {"data": data, "pay": np.cumsum(cost * np.diff(data**2, prepend=0))}


report = vf.validate(problem, solution=vf.Solution(menu=menu))
print(report, report.menu, sep="\n\n")
assert report["solution-menu"].verdict == "holds"
report.menu.plot()
plt.savefig("federated_budget.png")
