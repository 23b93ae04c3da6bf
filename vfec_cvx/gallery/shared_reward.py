"""Workers share a reward by their efforts. The usual formula fails once one of them drops out."""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

cost = cp.Parameter(4, value=[1, 2, 3, 6], name="cost")
reward = cp.Variable(bounds=[0.1, 100], name="reward")
effort = cp.Variable(4, nonneg=True, name="effort")
game = vf.Game()
game.add_player("platform", 1, reward, 10 * cp.log(1 + cp.sum(effort)) - reward)
game.add_players("worker", 2, effort, reward * effort / cp.sum(effort) - cp.multiply(cost, effort))


def usual(v: Any) -> dict[str, Any]:
    """It assumes that everyone works."""
    total = (len(v.cost) - 1) * v.reward / v.cost.sum()
    return {"effort": total * (1 - v.cost * total / v.reward)}


def repaired(v: Any) -> dict[str, Any]:
    """Only the k cheapest work."""
    costs = np.sort(v.cost)
    k = np.sum(np.arange(len(costs)) * costs < costs.cumsum())
    total = (k - 1) * v.reward / costs[:k].sum()
    return {"effort": np.maximum(total * (1 - v.cost * total / v.reward), 0)}


for formula, verdict in ((usual, "fails"), (repaired, "holds")):
    report = vf.validate(game, solution=vf.Solution(reply=formula), only="solution-reply")
    print(report)
    assert report["solution-reply"].verdict == verdict
game.solve().plot("effort", solution=vf.Solution(reply=usual))
plt.savefig("shared_reward.png")
