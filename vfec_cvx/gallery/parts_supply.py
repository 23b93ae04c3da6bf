"""Four parts-supply models of the GAMS model library, by Hashimoto, Hamada and Hosoe (2012)."""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import isotonic_regression

import vfec_cvx as vf

MODELS = {  # each supplier's probability and cost, worst first; and the optimum of a public run
    "ps2_s": ([0.8, 0.2], [0.3, 0.2], 0.8654),
    "ps3_f": ([0.3, 0.5, 0.2], [0.3, 0.2, 0.1], 1.375),  # the maker sees the types
    "ps3_s": ([0.3, 0.5, 0.2], [0.3, 0.2, 0.1], 1.1615),
    "ps3_s_mn": ([0.3, 0.5, 0.2], [0.31, 0.3, 0.1], 1.0517),  # its last case, which pools
}


def menu(problem: vf.Screening) -> dict[str, Any]:
    """Quality is 1 / (2 · virtual cost)², with virtual costs that are out of order averaged."""
    count, cost = problem.count, problem.weight["quality"]
    if problem.group:
        return {"quality": 1 / (2 * cost) ** 2, "price": cost / (2 * cost) ** 2}
    above = count[::-1].cumsum()[::-1] - count
    virtual = cost - np.diff(cost, append=0) * above / count
    quality = 1 / (2 * isotonic_regression(virtual, weights=count, increasing=False).x) ** 2
    return {"quality": quality, "price": np.cumsum(cost * np.diff(quality, prepend=0))}


figure, axes = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")
for ax, (name, (chance, cost, recorded)) in zip(axes.flat, MODELS.items(), strict=True):
    problem = vf.Screening(chance, group=range(3) if name == "ps3_f" else None)
    problem.add_term("quality", lambda x: -x, weight=cost)
    problem.add_term("price", lambda x: x)
    problem.maximize(lambda v: v.count @ (cp.sqrt(v.quality) - v.price))
    report = vf.validate(problem, solution=vf.Solution(menu=menu), only="solution-menu")
    print(f"{name}: {report.menu.value:.4f}, and {recorded:.4f} on record.")
    assert (report["solution-menu"].verdict, round(report.menu.value, 4)) == ("holds", recorded)
    report.menu.plot(ax=ax).set_title(name)
figure.savefig("parts_supply.png")
