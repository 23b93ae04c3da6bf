"""Vehicles whose cost is linear. The RSU hires those that stay longest, and each in full."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import vfec_cvx as vf

fleet = {"fleet.stay": [1, 2, 3, 4], "fleet.count": [5, 5, 5, 5], "fleet.capacity": 1}
model = vf.Model(vf.paper_scenario(n_users=10).replace(fleet))
model.vehicles.cost = lambda f: f


def contract(scenario: vf.Scenario, supply: float) -> dict[str, Any]:
    """Fill the types from the top. Each step in work is paid for at the stay that takes it."""
    fleet = scenario.fleet
    above = fleet.count[::-1].cumsum()[::-1] - fleet.count
    freq = np.clip((supply - fleet.capacity * above) / fleet.count, 0, fleet.capacity)
    rent = np.cumsum(fleet.energy_cost * np.diff(freq, prepend=0) / fleet.stay)
    return {"freq": freq, "rent": rent}


report = vf.validate(model, solution=vf.Solution(contract=contract), only="solution-contract")
print(report)
assert report["solution-contract"].verdict == "holds"
model.solve().plot("freq")
plt.savefig("linear_cost.png")
