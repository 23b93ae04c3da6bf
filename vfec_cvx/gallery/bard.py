"""A test problem of J. F. Bard (1988), as BASBLib records it. A local search may stop at 25."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

x = cp.Variable(bounds=[0, 10], name="x")
y = cp.Variable(bounds=[0, 10], name="y")
rules = [y <= 3 * x - 3, y >= 2 * x - 8, x + y <= 7]
game = vf.Game()  # both players minimise, so each utility is minus a cost
game.add_player("leader", 1, x, -((x - 5) ** 2 + (2 * y + 1) ** 2))
game.add_player("follower", 2, y, -((y - 1) ** 2 - 1.5 * x * y), rules)

local = vf.Solution(
    reply=lambda v: {"y": np.clip(1 + 0.75 * v.x, 2 * v.x - 8, min(3 * v.x - 3, 7 - v.x))},
    choice=lambda v: {"x": 5},
)
report = vf.validate(game, solution=local)
print(report)
assert [claim.verdict for claim in report.claims] == ["holds", "fails"]
eq = game.solve()
assert np.isclose(eq.utility["leader"], -17)
eq.plot()
plt.savefig("bard.png")
