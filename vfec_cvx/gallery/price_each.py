"""A buyer with a budget offers each worker its own price. It is the same share of each worth."""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

cost = cp.Parameter(3, value=[1, 2, 4], name="cost")
worth = cp.Parameter(3, value=[6, 5, 4], name="worth")
budget = cp.Parameter(value=3, name="budget")
price = cp.Variable(3, bounds=[0, 6], name="price")
work = cp.Variable(3, nonneg=True, name="work")
game = vf.Game()
game.add_player("buyer", 1, price, (worth - price) @ work, {"budget": price @ work <= budget})
game.add_players("worker", 2, work, cp.multiply(price, work) - cp.multiply(cost, work**2))


def prices(v: Any) -> dict[str, Any]:
    """Half of each worth, or as large a share of it as the budget allows."""
    share = min(0.5, np.sqrt(v.budget / np.sum(v.worth**2 / (2 * v.cost))))
    return {"price": share * v.worth}


mine = vf.Solution(reply=lambda v: {"work": v.price / (2 * v.cost)}, choice=prices)
report = vf.validate(game, solution=mine)
print(report)
assert {claim.verdict for claim in report.claims} == {"holds"}
game.replace({"budget": 9}).solve().plot(against="price[0]")
plt.savefig("price_each.png")
