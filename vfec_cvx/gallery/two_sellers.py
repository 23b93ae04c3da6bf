"""Two sellers of substitutes. Each one's best price rises with the other's."""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

taste = cp.Parameter((3, 2), value=np.array([[10, 9], [9, 11], [11, 10]]), name="taste")
cost = cp.Parameter(2, value=[1, 2], name="cost")
price = cp.Variable(2, bounds=[0, 12], name="price")
x = cp.Variable((3, 2), nonneg=True, name="purchase")  # a row for each user
benefit = cp.sum(cp.multiply(taste, x) - x**2, axis=1) - cp.multiply(x[:, 0], x[:, 1])
game = vf.Game()
game.add_players("seller", 1, price, cp.multiply(price - cost, cp.sum(x, axis=0)))
game.add_players("user", 2, x, benefit - x @ price)


def prices(v: Any) -> dict[str, Any]:
    """The sellers' two first-order conditions, while every user buys from both."""
    mean = v.taste.mean(axis=0)
    return {"price": np.linalg.solve([[4, -1], [-1, 4]], 2 * mean - mean[::-1] + 2 * v.cost)}


report = vf.validate(game, solution=vf.Solution(choice=prices), only="solution-choice")
print(report)
assert report["solution-choice"].verdict == "holds"
game.solve().plot("best-replies")
plt.savefig("two_sellers.png")
