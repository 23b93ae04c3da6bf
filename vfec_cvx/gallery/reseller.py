"""A supplier, a reseller and users. The supplier stops where the reseller's price would jump."""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

value = cp.Parameter(6, value=[20, 4, 4, 4, 4, 4], name="value")
wholesale = cp.Variable(bounds=[0.05, 20], name="wholesale")
price = cp.Variable(bounds=[0.05, 20], name="price")
load = cp.Variable(6, nonneg=True, name="load")
game = vf.Game()
game.add_player("supplier", 1, wholesale, wholesale * cp.sum(load))
game.add_player("reseller", 2, price, (price - wholesale) * cp.sum(load))
game.add_players("user", 3, load, cp.multiply(value, cp.log1p(load)) - price * load)


def best_price(v: Any) -> dict[str, Any]:
    """For the k keenest users it is the root of wholesale times their mean value. Try each k."""
    values = np.sort(v.value)[::-1]
    prices = np.sqrt(v.wholesale * values.cumsum() / np.arange(1, len(values) + 1))
    demands = np.maximum(values / prices[:, None] - 1, 0).sum(axis=1)
    return {"price": prices[np.argmax((prices - v.wholesale) * demands)]}


report = vf.validate(game, solution=vf.Solution(reply=best_price), only="solution-reply")
print(report)
assert report["solution-reply"].verdict == "holds"
game.solve().plot()
plt.savefig("reseller.png")
