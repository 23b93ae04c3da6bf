"""Random games with added rules, and their optima by a search that calls no solver.

The server's answer comes from bisection on its first-order condition, and the RSU's price from
a branch and bound that needs only that the order never rises. The contract's cost is the exact
method's, which other tests hold against all IC constraints.
"""

from typing import NamedTuple

import numpy as np

import vfec_cvx as vf
from tests.brute_force import users_of
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.results import no_progress
from vfec_cvx.verify.families import FAMILIES, generalised, random_scenario

SERVER_CONSTRAINTS = {
    "own cap": lambda v, x: v.own <= x,
    "energy cap": lambda v, x: v.energy <= x,
    "price cap": lambda v, x: v.price <= x,
    "price floor": lambda v, x: v.price >= x,
    "payment cap": lambda v, x: v.payment <= x,
}
SERVER_COSTS = {"carbon": lambda v, x: x * v.energy, "payment tax": lambda v, x: x * v.payment}
RSU_CONSTRAINTS = {
    "budget": lambda v, x: v.total_rent <= x,
    "sold cap": lambda v, x: v.sold <= x,
    "freq cap": lambda v, x: v.freq <= x,
    "rsu price cap": lambda v, x: v.price <= x,
    "revenue cap": lambda v, x: v.revenue <= x,
}
RSU_COSTS = {"revenue tax": lambda v, x: x * v.revenue}
KINDS = [*SERVER_CONSTRAINTS, *SERVER_COSTS, *RSU_CONSTRAINTS, *RSU_COSTS, "no IC"]


def model_of(scenario, rules):
    """`rules` has a number for each kind of rule."""
    model = vf.Model(scenario)
    for add, kinds in [
        (model.server.add_constraint, SERVER_CONSTRAINTS),
        (model.server.add_cost, SERVER_COSTS),
        (model.rsu.add_constraint, RSU_CONSTRAINTS),
        (model.rsu.add_cost, RSU_COSTS),
    ]:
        for kind in filter(rules.__contains__, kinds):
            add(kind, lambda v, rule=kinds[kind], x=rules[kind]: rule(v, x))
    if "no IC" in rules:
        model.rsu.remove_constraint("incentive compatibility")
    return model


def random_game(seed):
    """A scenario of each family in turn, and one or two rules sized so that they tend to bind."""
    rng = np.random.default_rng([seed, 11])
    scenario = random_scenario(list(FAMILIES)[seed % len(FAMILIES)], [seed, 11])
    if rng.random() < 0.5:
        scenario = generalised(scenario, [seed, 12])
    free = vf.solve(scenario)
    server, c = free.server, free.rsu.price or 1.0
    shrink = rng.uniform(0.2, 1.1)
    sizes = {
        "own cap": server.own * shrink,
        "energy cap": server.energy * shrink,
        "price cap": (server.price or 1.0) * rng.uniform(0.6, 1.2),
        "price floor": (server.price or 1.0) * rng.uniform(0.8, 1.4),
        "payment cap": c * server.bought * shrink,
        "carbon": scenario.server.energy_price * 10 ** rng.uniform(-1, 1),
        "payment tax": rng.uniform(0.05, 0.6),
        "budget": (c * server.bought - free.rsu.utility) * shrink,
        "sold cap": server.bought * shrink,
        "freq cap": free.contract.freq.max() * shrink,
        "rsu price cap": c * shrink,
        "revenue cap": c * server.bought * shrink,
        "revenue tax": rng.uniform(0.05, 0.6),
        "no IC": 1.0,
    }
    often = np.array([3.0 if kind in ("carbon", "budget") else 1.0 for kind in KINDS])
    kinds = rng.choice(KINDS, rng.integers(1, 3), replace=False, p=often / often.sum())
    return scenario, {str(kind): float(sizes[kind]) for kind in kinds}


def best_orders(scenario, rules, prices):
    """The server's utility and order at each RSU price."""
    weight, a, reserve = users_of(scenario)
    server, alpha, gamma = scenario.server, scenario.users.alpha, scenario.server.energy_exponent
    high = np.unique(reserve[reserve > 1e-200])
    member = reserve >= high[:, None]
    weight, baseline, low = member @ weight, member @ a, np.append(high[:1] * 1e-12, high[:-1])
    high = np.minimum(high, rules.get("price cap", np.inf))
    low = np.maximum(low, rules.get("price floor", 0.0))
    k_e = (server.energy_price + rules.get("carbon", 0.0)) * server.capacitance
    by_energy = (rules.get("energy cap", np.inf) / server.capacitance) ** (1 / gamma)
    capacity = min(server.capacity, rules.get("own cap", np.inf), by_energy)
    c = prices[:, None] * (1 + rules.get("payment tax", 0.0))
    most_bought = rules.get("payment cap", np.inf) / prices[:, None]
    cheaper = np.minimum((c / (gamma * k_e)) ** (1 / (gamma - 1)), capacity)

    least = weight * high ** (-1 / alpha) - baseline + 0 * c
    most = np.minimum(weight * low ** (-1 / alpha) - baseline, capacity + most_bought)
    possible, below, above = (low <= high) & (least <= most), least, np.maximum(most, least)
    for _ in range(64):
        demand = np.sqrt(below * above)
        price = (weight / (demand + baseline)) ** alpha
        own = np.maximum(np.minimum(demand, cheaper), demand - most_bought)
        buys = (demand > cheaper) & (demand < cheaper + most_bought)
        cost = np.where(buys, c, gamma * k_e * own ** (gamma - 1))
        rises = price * ((1 - alpha) * demand + baseline) / (demand + baseline) > cost
        below, above = np.where(rises, demand, below), np.where(rises, above, demand)
    bought = np.clip(below - cheaper, 0.0, most_bought)
    bought = np.where(bought > 1e-14 * below, bought, 0.0)
    value = (weight / (below + baseline)) ** alpha * below - k_e * (below - bought) ** gamma
    value = np.where(possible, value - c * bought, -np.inf)
    value, bought = (np.pad(x, [(0, 0), (0, 1)]) for x in (value, bought))  # or it stays closed
    best = np.arange(len(prices)), value.argmax(axis=1)
    return value[best], bought[best]


@np.errstate(all="ignore")
def optimum(scenario, rules):
    """The RSU's best utility: one that is attained, and within about 1e-8 of the optimum."""
    fleet = scenario.fleet
    changes = {"fleet.capacity": np.minimum(fleet.capacity, rules.get("freq cap", np.inf))}
    if "no IC" in rules:  # the RSU sees each type
        changes["fleet.group"] = list(range(fleet.stay.size))
    cost = SupplyCost(scenario.replace(changes).fleet)
    rent, kept = np.vectorize(cost, otypes=[float]), 1 - rules.get("revenue tax", 0.0)
    limit = min(cost.limit, rules.get("sold cap", np.inf))
    if cost(limit) > rules.get("budget", np.inf):
        low, high = 0.0, limit
        for _ in range(200):
            middle = (low + high) / 2
            low, high = (middle, high) if cost(middle) <= rules["budget"] else (low, middle)
        limit = low
    most_revenue = min(
        rules.get("revenue cap", np.inf), rules.get("payment cap", np.inf) * (1 + 1e-14)
    )

    scale = scenario.users.reserve_price.max()
    if scale == 0 or limit == 0:
        return 0.0
    top = rules.get("rsu price cap", scale * 1e15)
    prices, best = np.geomspace(min(scale * 1e-9, top / 10), top, 500)[None, :], 0.0
    for _ in range(24):
        orders = best_orders(scenario, rules, prices.ravel())[1].reshape(prices.shape)
        rents = rent(orders)
        allowed = (orders <= limit) & (prices * orders <= most_revenue)
        best = max(best, (kept * prices * orders - rents)[allowed].max(initial=0.0))
        a, b, most, least = prices[:, :-1], prices[:, 1:], orders[:, :-1], orders[:, 1:]
        revenue = np.minimum(b * np.minimum(most, limit), most_revenue)
        ceiling = kept * revenue - rents[:, 1:]
        is_open = (least <= limit) & (a * least <= most_revenue) & (ceiling > best * (1 + 1e-9))
        # The ceilings rank the cells at a jump, and the values those on a smooth peak.
        value = np.where(allowed, kept * prices * orders - rents, -np.inf)
        ranks = ceiling, np.maximum(value[:, :-1], value[:, 1:])
        chosen = np.unique([np.argsort(-rank[is_open])[:40] for rank in ranks])
        if not chosen.size:
            break
        prices = np.geomspace(a[is_open][chosen], b[is_open][chosen], 5, axis=1)
    return best


class Trial(NamedTuple):
    seed: int
    solver: str
    kinds: str
    truth: float
    outside: float = 0.0  # how far the optimum lies outside the bounds, relatively
    converged: bool = False
    gap: float = 1.0
    fault: str = ""


def trial(seed, solver):
    """Solve one random game, and hold its bounds against the optimum."""
    scenario, rules = random_game(seed)
    truth, model = optimum(scenario, rules), model_of(scenario, rules)
    game = seed, solver, ", ".join(rules), float(truth)
    try:
        found = model.solve(solver, max_solves=1000, progress=no_progress)
    except vf.SolveError as error:
        return Trial(*game, fault=str(error))
    outside = max(found.lower_bound - truth, truth - found.upper_bound, 0.0)
    outside /= max(truth, found.lower_bound, 1e-300)
    broken = [
        name
        for rows in found.constraints.values()
        for name, row in rows.items()
        if name in rules and np.min(row.slack) < -1e-6 * rules[name]
    ]
    fault = f"breaks {broken}" if broken else ""
    if found.converged != (found.gap <= 1e-4) or not (found.converged or found.notes):
        fault = "does not say whether it converged"
    return Trial(*game, float(outside), found.converged, found.gap, fault)
