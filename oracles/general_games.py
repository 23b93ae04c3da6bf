"""Random games that go beyond the paper."""

import numpy as np

from vfec_cvx.verify.families import spread


def generalised(scenario, seed):
    """The scenario with the fields that go beyond the paper, each drawn or left alone at random."""
    rng, fleet = np.random.default_rng(seed), scenario.fleet
    types = fleet.stay.size
    changes = {}
    if rng.random() < 0.7:
        changes["users.alpha"] = rng.choice([0.5, rng.uniform(0.1, 1), rng.uniform(0.75, 1)])
    for name in ("server", "fleet"):
        if rng.random() < 0.6:
            changes[f"{name}.energy_exponent"] = rng.choice([3, 1 + spread(rng, 0.1, 4)])
    if rng.random() < 0.6:
        group = rng.integers(3, size=types)
        changes["fleet.group"] = np.array(["car", "van", "bus"])[group].tolist()
        capacities = spread(rng, 0.3, 4, 3) if rng.random() < 0.7 else np.ones(3)
        changes["fleet.capacity"] = np.max(fleet.capacity) * capacities[group]
    for name in ("energy_price", "capacitance"):
        if rng.random() < 0.4:
            changes[f"fleet.{name}"] = getattr(fleet, name) * spread(rng, 0.2, 5, types)
    return scenario.replace(changes)
