"""A game of two stages: a capped server sells whole tasks, at one price or at a price for each."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

value, size, slots = np.array([90.0, 60, 35, 30, 20]), 2.0, 3  # the server fits three tasks
users = {"n": 5, "cycles": 1, "data": 0, "rate": 1, "local_freq": 1, "deadline": 1}
scenario = vf.Scenario.from_dict({"users": users, "server": {"capacity": slots * size}})
rank = np.arange(1, 6)


def one_price(scenario: vf.Scenario, c: float) -> dict[str, Any]:
    """Charge the value of the k-th task, for the k that fits and earns most."""
    return {"price": value[np.argmax((rank * value)[:slots])] / size}


def each_price(scenario: vf.Scenario, c: float) -> dict[str, Any]:
    """Serve the best tasks that fit, and charge each its value."""
    return {"price": np.where(rank <= slots, value / size, np.nan)}


figure, axes = plt.subplots(1, 2, figsize=(6.4, 3), sharex=True, sharey=True, layout="constrained")
for ax, pricing, reply in zip(axes, ("uniform", "per-user"), (one_price, each_price), strict=True):
    model = vf.Model(scenario)
    model.users.utility = vf.utilities.all_or_nothing(size=size, value=value)
    model.server.pricing = pricing
    report = vf.validate(model, solution=vf.Solution(reply=reply), only="solution-reply")
    print(f"{pricing}: the formula {report['solution-reply'].verdict}.")
    assert report["solution-reply"].verdict == "holds"
    result = model.solve()
    result.plot("price", ax).set_title(f"{pricing}: the server earns {result.server.utility:.0f}")
figure.savefig("all_or_nothing.png")
