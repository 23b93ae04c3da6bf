"""Users who slow one another. With quadratic benefits, each load is linear in the price."""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

value = cp.Parameter(4, value=[10, 8, 6, 3], name="value")
price = cp.Variable(bounds=[0, 10], name="price")
load = cp.Variable(4, nonneg=True, name="load")
delay = 0.2 * load * cp.sum(load)
game = vf.Game()
game.add_player("seller", 1, price, (price - 1) * cp.sum(load))
game.add_players("user", 2, load, cp.multiply(value - price, load) - load**2 / 2 - delay)


def loads(v: Any) -> dict[str, Any]:
    """A user who buys has value - price = 1.2 load + 0.2 total. The k keenest do."""
    margins = np.sort(v.value)[::-1] - v.price
    totals = margins.cumsum() / (1.2 + 0.2 * np.arange(1, len(margins) + 1))
    total = max(totals.max(), 0)
    return {"load": np.maximum(v.value - v.price - 0.2 * total, 0) / 1.2}


report = vf.validate(game, solution=vf.Solution(reply=loads), only="solution-reply")
print(report)
assert report["solution-reply"].verdict == "holds"
game.solve().plot("load")
plt.savefig("congestion.png")
