"""Parking lots bid for the compute of vehicles, which share their time by the bids."""

from typing import Any

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

worth = np.array([2, 3, 5])
stay = cp.Parameter(2, value=[1, 2], name="stay")
bid = cp.Variable(3, bounds=[0.01, worth], name="bid")
freq = cp.Variable((2, 3), nonneg=True, name="freq")  # a row for each vehicle
share = bid / cp.sum(bid)
game = vf.Game()
game.add_players("lot", 1, bid, cp.multiply(cp.multiply(share, worth - bid), stay @ freq))
game.add_players("vehicle", 2, freq, (cp.multiply(cp.outer(stay, bid), freq) - freq**2) @ share)


def bids(v: Any) -> dict[str, Any]:
    """Each bid r meets 2 / r = 1 / (worth - r) + 1 / total. Repeating that converges."""
    r = worth / 2
    for _ in range(100):
        r = 2 * worth / (3 + (worth - r) / r.sum())
    return {"bid": r}


mine = vf.Solution(reply=lambda v: {"freq": np.outer(v.stay, v.bid) / 2}, choice=bids)
report = vf.validate(game, solution=mine)
print(report)
assert {claim.verdict for claim in report.claims} == {"holds"}
game.solve(certify=False).plot("best-replies")
plt.savefig("parking_lots.png")
