"""Draw the manual's picture of the certified search, from a real one.

python validation/pictures.py
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import vfec_cvx as vf
from vfec_cvx.output.style import PAPER, TRUE, finish
from vfec_cvx.reference.conic.solver import OutOfBudget, Solver
from vfec_cvx.reference.search.branching import Search
from vfec_cvx.verify.views import price_curves

scenario = vf.paper_scenario(n_users=12)
truth = price_curves.curves(scenario, vf.solve(scenario), None)
figure = Figure(figsize=(8.4, 3.4), layout="constrained")
for ax, rounds in zip(figure.subplots(1, 2, sharey=True), (3, 5), strict=True):
    search, left = Search(scenario, Solver(), *vf.Model(scenario)._rules()), iter(range(rounds - 1))

    def count(left=left):
        if next(left, None) is None:
            raise OutOfBudget

    try:
        search.run(1e-4, count)
    except OutOfBudget:
        label = "Ranges still open, with their ceilings"
        for *_, node in search._queue:
            while (tighter := search._tightened(node)) and tighter is not node:
                node = tighter
            if tighter and node.ceiling > search.lower:
                ends = np.clip(node.cell[:2], *truth.prices[[0, -1]])
                ax.fill_between(ends, node.ceiling, fc="0.88", ec="0.45", lw=0.7, label=label)
                label = None
    ax.plot(truth.prices, truth.values["True"]["utility"], c=TRUE, label="The truth, not known")
    ax.axhline(search.lower, c=PAPER, lw=1, ls="--", label="The best so far")
    ax.set(title=f"After {rounds} rounds", ylim=(0, 1.9 * truth.optima["True"].rsu.utility))
    ax.set_xlim(*truth.prices[[0, -1]])
    price_curves.log_price_axis(ax)
    finish(ax, price_curves.PRICE, "RSU utility").label_outer()
ax.legend(frameon=False, fontsize=9, loc="upper left")
figure.savefig(Path(__file__).parents[1] / "docs/images/search.png", dpi=150)
