"""Workers to whom each further unit of pay is worth less: the utility is √pay − cost · work."""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

worth = 10  # of a unit of work, to the principal
problem = vf.Screening(count=[10, 6, 4])
problem.add_term("work", lambda x: -x, weight=[3, 2.5, 2])
problem.add_term("pay", cp.sqrt)
problem.maximize(lambda v: v.count @ (worth * v.work - v.pay))


def menu(problem: vf.Screening) -> dict[str, Any]:
    """In u = √pay the binding constraints are linear, and each u has a condition of its own."""
    count, cost = problem.count, problem.weight["work"]
    reach = count[::-1].cumsum()[::-1] / cost
    u = -worth * np.diff(reach, append=0) / (2 * count)
    return {"work": np.cumsum(np.diff(u, prepend=0) / cost), "pay": u**2}


report = vf.validate(problem, solution=vf.Solution(menu=menu))
print(report, report.menu, sep="\n\n")
assert report["solution-menu"].verdict == "holds"
report.menu.plot()
plt.savefig("concave_money.png")
