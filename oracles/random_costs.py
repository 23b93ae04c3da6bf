"""Costs of very different sizes on nearly free hardware, against a grid that calls no solver."""

import cvxpy as cp
import numpy as np

import vfec_cvx as vf
from oracles.random_rules import ATOMS
from vfec_cvx.basics.values import no_progress
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.verify.families import random_scenario


def add_costs(player, sizes, money, rng):
    """One to three, each on one of the quantities of `sizes`. It returns their sum's formula."""
    terms = [
        (str(rng.choice(list(sizes))), str(rng.choice(list(ATOMS))), 10 ** rng.uniform(-6, -0.5))
        for _ in range(rng.integers(1, 4))
    ]

    def cost(term, x):
        quantity, atom, share = term
        return share * money * cp.sum(ATOMS[atom](x / sizes[quantity]))

    for term in terms:
        player.add_cost(str(term), lambda v, term=term: cost(term, getattr(v, term[0])))
    return lambda **values: sum(cost(x, cp.Constant(values[x[0]])).value for x in terms)


@np.errstate(all="ignore")
def faults(seed):
    """What is wrong with the answer. Even seeds are the RSU's costs, and odd ones the server's."""
    rng = np.random.default_rng([seed, 5])
    scenario = random_scenario(["small", "mixed", "tight"][seed % 3], [seed, 77])
    field, check = [("fleet.capacitance", _of_rsu), ("server.capacitance", _of_server)][seed % 2]
    scenario = scenario.replace({field: 10.0 ** -rng.integers(2, 14)})
    free = vf.solve(scenario)
    return list(check(vf.Model(scenario), free, rng)) if free.rsu.price else []


def _of_rsu(model, free, rng):
    scenario, c, sold = model.scenario, free.rsu.price, free.server.bought
    costs = add_costs(model.rsu, {"price": c, "sold": sold, "revenue": c * sold}, c * sold, rng)
    rent, found = SupplyCost(scenario.fleet), model.solve(progress=no_progress)

    def utility(c, sold):
        if not 0 < sold <= rent.limit * (1 + 1e-9):
            return 0.0
        return c * sold - rent(min(sold, rent.limit)) - costs(price=c, sold=sold, revenue=c * sold)

    prices = c * np.geomspace(0.1, 10, 41) * (1 - 1e-9)
    best = max(utility(x, vf.respond(scenario, x).server.bought) for x in prices)
    if not found.converged:
        yield found.notes[0]
    if best > found.upper_bound * (1 + 1e-7):
        yield f"{best} is above the upper bound, {found.upper_bound}"
    if c := found.rsu.price:
        sold, paid = found.server.bought, scenario.fleet.count * scenario.fleet.stay
        if not np.isclose(utility(c, sold), found.rsu.utility, 1e-6, 0):
            yield f"the sale earns {utility(c, sold)}, not {found.rsu.utility}"
        if not np.isclose(paid @ found.contract.rent, rent(min(sold, rent.limit)), 1e-5, 0):
            yield "the menu is not the cheapest"


def _of_server(model, free, rng):
    scenario, c, demand = model.scenario, free.rsu.price, free.users.freq.sum()
    users, server, sales = scenario.users, scenario.server, free.server.price * demand
    costs = add_costs(model.server, dict.fromkeys(["own", "bought", "demand"], demand), sales, rng)

    def utility(price, own, demand):
        added = costs(own=own, bought=demand - own, demand=demand)
        return (price - c) * demand + c * own - server.energy_cost * own**2 - added

    found, best = model.respond(c).server, 0.0
    for price in free.server.price * np.geomspace(0.25, 4, 13) * (1 - 1e-9):
        demand = users.demand(price)[users.reserve_price >= price].sum()
        owns = min(demand, server.capacity) * np.array([1e-3, 0.5, 0.999])
        best = max([best, *(utility(price, own, demand) for own in owns if demand)])
    if best > found.utility + 1e-7 * sales:
        yield f"{best} is above the reply's {found.utility}"
    if found.price:
        real = utility(found.price, found.own, found.own + found.bought)
        if not abs(real - found.utility) <= 1e-6 * max(sales, abs(real)):
            yield f"the reply earns {real}, not {found.utility}"
