"""Games with a price for each user, in whole numbers, and their optimum by enumeration.

Each task is offloaded whole or not at all. The server's energy is free, so its utility is a line
in the RSU's price for each set of tasks, and all is computed in fractions.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

import vfec_cvx as vf

KINDS = ("any", "one density", "few densities", "strongly correlated", "alike", "even sizes")
USERS = {"cycles": 2, "data": 50, "rate": 50, "local_freq": 1, "deadline": 1}


@dataclass
class Tasks:
    """There are `vehicles` of 1 GHz, each with the cost f² / 10. `fewest` tasks must be served."""

    sizes: list
    values: list
    capacity: int
    vehicles: int = 0
    fewest: int = 0

    def model(self):
        spec = {"users": USERS | {"n": len(self.sizes)}, "server": {"capacity": self.capacity}}
        if self.vehicles:
            spec["server"] |= {"energy_price": 0, "capacitance": 0}
            spec["fleet"] = {"stay": [1], "count": [self.vehicles], "capacity": 1}
            spec["fleet"] |= {"energy_price": 1, "capacitance": 0.1}
        model = vf.Model(vf.Scenario.from_dict(spec))
        model.users.utility = vf.utilities.all_or_nothing(self.sizes, self.values)
        model.server.pricing = "per-user"
        if self.fewest:
            model.server.add_constraint("coverage", lambda v: v.served >= self.fewest)
        return model

    def best_by_order(self):
        """For each order, the most that the tasks pay. Every set of them is tried."""
        n = len(self.sizes)
        sets = np.arange(2**n)[:, None] >> np.arange(n) & 1
        sets = sets[sets.sum(axis=1) >= self.fewest]
        orders, best = np.maximum(sets @ self.sizes - self.capacity, 0), {0: 0}
        for order in np.unique(orders).tolist():
            best[order] = int((sets[orders == order] @ self.values).max())
        return best

    def optimum(self):
        """The RSU's, which is at a price where the server is indifferent; or else the server's."""
        best = self.best_by_order()
        if not self.vehicles:
            return best[0]
        most = Fraction(0)
        for order in (x for x in best if 0 < x <= self.vehicles):
            slopes = {x: Fraction(best[order] - best[x], order - x) for x in best if x != order}
            highest = min(slope for x, slope in slopes.items() if x < order)
            if all(highest >= slope for x, slope in slopes.items() if x > order):
                most = max(most, highest * order - Fraction(order**2, 10 * self.vehicles))
        return float(most)


def random_tasks(seed):
    """The kinds take turns, and so do games with and without a fleet."""
    rng = np.random.default_rng([27, 3, seed])
    kind, n = KINDS[seed // 2 % len(KINDS)], int(rng.integers(3, 15))
    sizes = rng.integers(1, rng.choice([6, 20, 60]), n)
    if kind == "alike":
        sizes = rng.choice(sizes[:3], n)
    sizes *= 2 if kind == "even sizes" else 1
    values = {
        "any": rng.integers(1, 60, n),
        "few densities": sizes * rng.integers(2, 5, n),
        "strongly correlated": sizes + 10,
        "alike": sizes * (2 + sizes % 2) + rng.integers(2),
    }.get(kind, 3 * sizes)
    capacity = int(rng.integers(0, sizes.sum() * rng.choice([0.2, 0.6, 0.9]) + 2))
    vehicles = int(rng.integers(1, sizes.sum() // 2 + 2)) if seed % 2 else 0
    fewest = int(rng.integers(2, n + 1)) if rng.random() < 0.15 else 0
    return Tasks(sizes.tolist(), values.tolist(), capacity, vehicles, fewest)


def trial(seed, solver=None):
    """Whether one game converges, and what is wrong with its answer."""
    tasks = random_tasks(seed)
    result, best = tasks.model().solve(solver, progress=False), tasks.optimum()
    utility = result.rsu.utility if tasks.vehicles else result.server.utility
    faults, room = [], 1e-6 * max(best, 1)
    if not result.lower_bound - room <= best <= result.upper_bound + room:
        faults.append(f"{best} is outside [{result.lower_bound}, {result.upper_bound}]")
    if result.converged and abs(utility - best) > 1e-4 * best + room:
        faults.append(f"it gives {utility}, not {best}")
    c = result.rsu.price or 1e9
    reply = max(worth - c * order for order, worth in tasks.best_by_order().items())
    if result.converged and abs(result.server.utility - reply) > 1e-6 * sum(tasks.values):
        faults.append(f"the server gets {result.server.utility}, not {reply}")
    return result.converged, faults
