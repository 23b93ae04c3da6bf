"""Users pay for delay. Their demand is so inelastic that the server asks a reserve price."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

model = vf.Model(vf.paper_scenario(n_users=12))
model.users.utility = vf.utilities.delay()


def reply(scenario: vf.Scenario, c: float) -> dict[str, Any]:
    """Try each user's reserve price, τ (w / f^l − upload time)² / 4w."""
    users, server = scenario.users, scenario.server
    saved = users.cycles / users.local_freq - users.upload_time
    price = users.urgency * saved**2 / (4 * users.cycles)
    demand = (price >= price[:, None]) @ np.sqrt(users.urgency * users.cycles) / np.sqrt(price)
    own = np.minimum(demand, min(c / (2 * server.energy_cost), server.capacity))
    profit = price * demand - server.energy_cost * own**2 - c * (demand - own)
    k = profit.argmax()
    return {"price": price[k], "own": own[k], "bought": demand[k] - own[k]}


solution = vf.Solution(reply=reply)
report = vf.validate(model, solution=solution, only="solution-reply")
print(report)
assert report["solution-reply"].verdict == "holds"
vf.plot_prices(model, "order", solution=solution)
plt.savefig("delay.png")
