"""The three benchmarks against answers found another way, on random and awkward games.

The witnesses read a scenario's raw fields. Only the server's replies on a grid are the package's.
"""

from itertools import product

import numpy as np

import vfec_cvx as vf
from oracles import brute_force
from oracles.general_games import generalised
from vfec_cvx.verify.families import FAMILIES, random_scenario

# The largest relative error allowed in each.
LIMITS = {
    "social optimum against every set of users": 1e-8,
    "its stated gap": 1e-8,
    "a scheme beats its upper bound": 1e-9,
    "a grid of prices beats complete information": 1e-7,
    "complete information is not attained": 1e-7,
    "a grid of prices beats linear pricing": 1e-7,
    "linear pricing is not attained": 1e-7,
    "the RSU's utility falls as it knows more": 1e-9,
}
MOST_USERS = 12  # for trying every set of users


def drawn(seed):
    """Half go beyond the paper. A third nearly use up the fleet, and a third are knapsacks."""
    scenario = random_scenario(list(FAMILIES)[seed % len(FAMILIES)], [13, seed])
    scenario = generalised(scenario, seed) if seed // 6 % 2 else scenario
    sold, fleet = vf.solve(scenario).server.bought, scenario.fleet
    if seed // 12 % 3 == 0 and sold:
        room = 0.8 + np.random.default_rng(seed).random()
        return scenario.replace({"fleet.count": fleet.count * room * sold / fleet.max_supply})
    return knapsack(scenario, np.random.default_rng(seed)) if seed // 12 % 3 == 1 else scenario


def knapsack(scenario, rng):
    """Cheap compute for only some of the users, who all gain about the same from a GHz."""
    users, fleet = scenario.users, scenario.fleet
    able = np.isfinite(users.threshold)
    if not able.any():
        return scenario
    need = np.where(able, users.threshold, 1.0)
    worth = (users.benefit(need) - users.benefit(0 * need)) / need
    room = rng.uniform(0.2, 0.8) * need[able].sum()
    changes = {
        "users.sensitivity": users.sensitivity
        * worth.max()
        / worth
        * rng.choice([1, 1.05], users.n),
        "server.capacity": room / 2,
        "fleet.count": fleet.count * room / 2 / (fleet.max_supply or 1),
    }
    cheap = {
        f"{x}.capacitance": getattr(scenario, x).capacitance / 100 for x in ("server", "fleet")
    }
    return scenario.replace(changes | cheap)


def least(enough, shape=()):
    """The least positive numbers that are `enough`, by bisection on their logarithms."""
    low, high = np.full(shape, -300.0), np.full(shape, 300.0)
    for _ in range(64):
        middle = (low + high) / 2
        with np.errstate(over="ignore", invalid="ignore"):
            met = enough(np.exp(middle))
        low, high = np.where(met, low, middle), np.where(met, middle, high)
    return np.exp(high)


def given(processor, pay):
    """The GHz that maximise pay · f − k f^γ within the capacity."""
    k, gamma = processor.energy_price * processor.capacitance, processor.energy_exponent
    with np.errstate(over="ignore"):
        return np.minimum((pay / (gamma * k)) ** (1 / (gamma - 1)), processor.capacity)


def energy_bill(processor, freq):
    return processor.energy_price * processor.capacitance * freq**processor.energy_exponent


def most_welfare(scenario):
    """Every set of users, each with the one price at which its demand is supplied."""
    users, server, fleet = scenario.users, scenario.server, scenario.fleet
    weight, baseline, reserve = brute_force.users_of(scenario)
    able = reserve > 1e-200
    threshold = np.where(
        able, weight * np.where(able, reserve, 1) ** (-1 / users.alpha) - baseline, 0
    )
    served = np.array(list(product(*([False, True][: 1 + int(can)] for can in able))))

    def allocation(price):
        with np.errstate(over="ignore"):
            wanted = np.maximum(weight * price[:, None] ** (-1 / users.alpha) - baseline, threshold)
        return (
            np.where(served, wanted, 0.0),
            given(server, price),
            given(fleet, price[:, None] + 0 * fleet.stay),
        )

    def enough(price):
        freq, own, rented = allocation(price)
        return freq.sum(axis=1) <= own + rented @ fleet.count

    price = least(enough, len(served))
    freq, own, rented = allocation(price)
    x, power = freq / users.local_freq + users.delta, 1 - users.alpha
    benefit = users.sensitivity / users.deadline * ((x**power - 1) / power if power else np.log(x))
    welfare = (
        benefit.sum(axis=1) - energy_bill(server, own) - energy_bill(fleet, rented) @ fleet.count
    )
    return welfare[enough(price)].max()


def rents(fleet, orders, posts_wage):
    """The RSU's bill for each order: at the vehicles' cost, or at the least wage that brings it."""
    hours = fleet.stay if posts_wage else np.ones(len(fleet.stay))

    def freq(pay):
        return given(fleet, pay[:, None] * hours)

    pay = least(lambda pay: freq(pay) @ fleet.count >= orders * (1 - 1e-11), len(orders))
    each = pay[:, None] * hours * freq(pay) if posts_wage else energy_bill(fleet, freq(pay))
    return np.where(freq(pay) @ fleet.count >= orders * (1 - 1e-11), each @ fleet.count, np.inf)


def errors(seed, points=150):
    scenario = drawn(seed)
    table, found = vf.baselines(scenario), {}
    welfare, gap = table.loc["social-optimum", ["welfare", "gap"]]
    found["its stated gap"] = gap
    found["a scheme beats its upper bound"] = max(
        table["welfare"].max() - welfare * (1 + gap), 0
    ) / (welfare or 1)
    if scenario.users.n <= MOST_USERS:
        error = abs(most_welfare(scenario) - welfare)
        found["social optimum against every set of users"] = error / (welfare or 1)

    rsu = table.loc[["linear-pricing", "exact", "complete-information"], "rsu.utility"]
    found["the RSU's utility falls as it knows more"] = max(-np.diff(rsu).min(), 0) / (
        rsu.max() or 1
    )
    for name, posts_wage in (("complete information", False), ("linear pricing", True)):
        row = table.loc[name.replace(" ", "-")]
        price, utility, sold = row[["rsu.price", "rsu.utility", "server.bought"]]
        centre = price if sold else scenario.users.reserve_price.max() or 1.0
        near = 1 + np.outer([-1, 1], np.geomspace(1e-5, 0.5, points // 5))
        prices = centre * np.append(np.geomspace(1e-2, 1e2, points), near)
        orders = np.array([vf.respond(scenario, c).server.bought for c in prices])
        grid = (prices * orders - rents(scenario.fleet, orders, posts_wage)).max()
        scale = price * sold if sold else scenario.users.urgency.sum()
        found[f"a grid of prices beats {name}"] = max(grid - utility, 0) / scale
        if sold:  # the order is the server's best, and the bill is what is claimed
            best = brute_force.best_response(scenario, price)[0]
            regret = abs(best - row["server.utility"]) / max(best, scenario.users.urgency.sum())
            (rent,) = rents(scenario.fleet, np.array([sold]), posts_wage)
            found[f"{name} is not attained"] = max(
                regret, abs(price * sold - rent - utility) / scale
            )
    return found
