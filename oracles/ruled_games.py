"""Random games with added rules, and their optima by a search that calls no solver.

The server's answer comes from bisection on its first-order condition, and the RSU's price from
a branch and bound that needs only that the order never rises. The contract's cost is the exact
method's, which other tests hold against all IC constraints.
"""

from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import vfec_cvx as vf
from oracles.brute_force import users_of
from oracles.general_games import generalised
from vfec_cvx.basics.values import no_progress
from vfec_cvx.convex.solver import Solver
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.verify.claims.own_solution import prices_on, solution_reply
from vfec_cvx.verify.evidence import Evidence
from vfec_cvx.verify.families import FAMILIES, random_scenario

SERVER_CONSTRAINTS = {
    "own cap": lambda v, x: v.own <= x,
    "energy cap": lambda v, x: v.energy <= x,
    "price cap": lambda v, x: v.price <= x,
    "price floor": lambda v, x: v.price >= x,
    "payment cap": lambda v, x: v.payment <= x,
    "own equal": lambda v, x: v.own == x,
    "coverage": lambda v, x: v.served >= x,
    "least purchase": lambda v, x: v.user_freq >= x,
    "cap on odd sets": lambda v, x: v.own <= x if len(v.users) % 2 else True,
}
SERVER_COSTS = {
    "carbon": lambda v, x: x * v.energy,
    "payment tax": lambda v, x: x * v.payment,
    "purchase subsidy": lambda v, x: -x * v.bought,
}
RSU_CONSTRAINTS = {
    "budget": lambda v, x: v.total_rent <= x,
    "sold cap": lambda v, x: v.sold <= x,
    "freq cap": lambda v, x: v.freq <= x,
    "rsu price cap": lambda v, x: v.price <= x,
    "revenue cap": lambda v, x: v.revenue <= x,
    "sold equal": lambda v, x: v.sold == x,
}
RSU_COSTS = {"revenue tax": lambda v, x: x * v.revenue, "sales subsidy": lambda v, x: -x * v.sold}
REMOVALS = {
    "no IC": ("rsu", "incentive compatibility"),
    "no vehicle capacity": ("rsu", "vehicle capacity"),
    "no capacity": ("server", "capacity"),
}
KINDS = [*SERVER_CONSTRAINTS, *SERVER_COSTS, *RSU_CONSTRAINTS, *RSU_COSTS, *REMOVALS, "cloud"]
# The search below knows each of these beside the other kinds, but not beside one another.
APART = {"cloud", "sold equal", "purchase subsidy", "payment cap", "no vehicle capacity"}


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
    for player, name in (REMOVALS[kind] for kind in rules if kind in REMOVALS):
        getattr(model, player).remove_constraint(name)
    if "cloud" in rules:
        cloud = cp.Variable(nonneg=True, name="cloud")
        model.server.remove_constraint("market clears")
        model.server.add_constraint("sources", lambda v: v.own + v.bought + cloud == v.demand)
        model.server.add_cost("cloud", lambda v: rules["cloud"] * cloud)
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
        "own equal": server.own * min(shrink, 1.0),
        "coverage": rng.integers(1, scenario.users.n + 1),
        "least purchase": np.median(free.users.freq) * rng.uniform(0.5, 1.5),
        "cap on odd sets": server.own * shrink,
        "purchase subsidy": c * shrink / 2,
        "sales subsidy": c * shrink,
        "sold equal": (server.bought or 1.0) * rng.uniform(0.5, 2),
        "cloud": c * shrink,
    } | dict.fromkeys(REMOVALS, 1.0)
    often = np.array([3.0 if kind in ("carbon", "budget") else 1.0 for kind in KINDS])
    kinds = rng.choice(KINDS, rng.integers(1, 3), replace=False, p=often / often.sum())
    kinds = kinds[:1] if APART.issuperset(kinds) else kinds
    return scenario, {str(kind): float(sizes[kind]) for kind in kinds}


def best_orders(scenario, rules, prices):
    """The server's utility and order at each RSU price."""
    weight, a, reserve = users_of(scenario)
    server, alpha, gamma = scenario.server, scenario.users.alpha, scenario.server.energy_exponent
    high = np.unique(reserve[reserve > 1e-200])
    member = reserve >= high[:, None]
    dearest = np.where(member, (weight / (a + rules.get("least purchase", 0))) ** alpha, np.inf)
    weight, baseline, low = member @ weight, member @ a, np.append(high[:1] * 1e-12, high[:-1])
    high = np.minimum(np.minimum(high, dearest.min(axis=1)), rules.get("price cap", np.inf))
    low = np.maximum(low, rules.get("price floor", 0.0))
    k_e = (server.energy_price + rules.get("carbon", 0.0)) * server.capacitance
    by_energy = (rules.get("energy cap", np.inf) / server.capacitance) ** (1 / gamma)
    caps = [rules.get(name, np.inf) for name in ("own cap", "own equal")]
    capacity = min(np.inf if "no capacity" in rules else server.capacity, *caps, by_energy)
    odd = np.where(member.sum(axis=1) % 2, rules.get("cap on odd sets", np.inf), np.inf)
    capacity, least_own = np.minimum(capacity, odd), rules.get("own equal", 0.0)
    c = prices[:, None] * (1 + rules.get("payment tax", 0.0)) - rules.get("purchase subsidy", 0.0)
    most_bought = rules.get("payment cap", np.inf) / prices[:, None]
    cheaper = np.clip((np.maximum(c, 0) / (gamma * k_e)) ** (1 / (gamma - 1)), least_own, capacity)

    least = np.maximum(weight * high ** (-1 / alpha) - baseline + 0 * c, least_own)
    most = np.minimum(weight * low ** (-1 / alpha) - baseline, capacity + most_bought)
    possible, below, above = (low <= high) & (least <= most), least, np.maximum(most, least)
    possible &= (member.sum(axis=1) >= rules.get("coverage", 0)) & (least_own <= capacity)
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
    capacity = 1e12 if "no vehicle capacity" in rules else fleet.capacity
    changes = {"capacity": np.minimum(capacity, rules.get("freq cap", np.inf))}
    if "no IC" in rules:  # the RSU sees each type
        changes["group"] = list(range(fleet.stay.size))
    cost = SupplyCost(replace(fleet, **changes))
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
    top, bonus, best = rules.get("rsu price cap", scale * 1e15), rules.get("sales subsidy", 0), 0.0

    def order(c):
        return best_orders(scenario, rules, np.array([c]))[1].item()

    if (sold := rules.get("sold equal")) is not None:
        low, high = scale * 1e-15, min(top, most_revenue / sold)
        for _ in range(80):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if order(middle) >= sold else (low, middle)
        is_ordered = sold <= limit and abs(order(low) / sold - 1) < 1e-9
        return max((kept * low + bonus) * sold - cost(sold), 0.0) if is_ordered else 0.0
    if (even := rules.get("cloud", np.inf) / (1 + rules.get("payment tax", 0.0))) <= top:
        # At the cloud's price the RSU may take any part of the order.
        top, gain = even, kept * even + bonus
        sold = min(cost.supply_at(gain), order(top), limit, most_revenue / top) if top else 0.0
        best = gain * sold - cost(sold)
    if top == 0:
        return best
    prices = np.geomspace(min(scale * 1e-12, top / 10), top, 600)[None, :]
    for _ in range(24):
        orders = best_orders(scenario, rules, prices.ravel())[1].reshape(prices.shape)
        rents = rent(orders)
        allowed = (orders <= limit) & (prices * orders <= most_revenue)
        value = np.where(allowed, (kept * prices + bonus) * orders - rents, -np.inf)
        best = max(best, value.max())
        a, b, most, least = prices[:, :-1], prices[:, 1:], orders[:, :-1], orders[:, 1:]
        revenue = np.minimum(b * np.minimum(most, limit), most_revenue)
        ceiling = kept * revenue + bonus * np.minimum(most, limit) - rents[:, 1:]
        is_open = (least <= limit) & (a * least <= most_revenue) & (ceiling > best * (1 + 1e-9))
        # The ceilings rank the cells at a jump, and the values those on a smooth peak.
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


def own_replies(seed):
    """What is wrong with a game's own replies as a `Solution`, and with its true intervals."""
    scenario, rules = random_game(seed)
    model = model_of(scenario, rules)
    compiled, faults = model._compiled(), []
    replies = compiled.envelope

    def best(c):
        return (replies.best_answers([c])[c] or [None])[-1]

    def reply(_, c):
        return compiled.reply(best(c)) if best(c) else model.respond(c)

    evidence = Evidence(model, Solver(), solution=vf.Solution(reply=reply))
    rows = evidence.truth.intervals
    probes = [c for x in rows for c in prices_on(x.c_low, x.c_high) if c > rows[0].c_low * 1.001]
    replies.best_answers(probes)  # all at once
    if (result := solution_reply.judge(evidence)).verdict != "holds":
        faults.append(
            f"{result.verdict} at {result.witness and result.witness.price}: {result.reason}"
        )
    ends = [x.c_low for x in rows if x.c_low] or [1.0]
    span = np.log([max(ends[0] / 3, rows[0].c_low * 1.001), ends[-1] * 1.5])
    prices = np.exp(np.random.default_rng(seed).uniform(*span, 50)).tolist()
    replies.best_answers(prices)
    for c in prices:
        row, answer = next(x for x in rows if x.c_low <= c < x.c_high), best(c)
        if answer and answer.price and min(abs(c / end - 1) for end in ends) > 1e-6:
            wrong = _misnamed(compiled, answer, row.binding, rules)
            faults += [f"{name} at {c}" for name in wrong]
    return faults


def _misnamed(compiled, answer, listed, rules):
    """The inequalities that are listed but have room, or are not listed but have none."""
    k, price, own, bought = answer.strategy
    freq = compiled.server.purchases(k, price)
    slacks = compiled.referee().server(answer.c, price, freq, own, bought, answer.variables).slacks
    slacks |= compiled.market.slacks(k, price) if price else {}
    names = {name.partition("[")[0] for name in listed}
    for name in slacks.keys() - {"market clears", "sources", "own equal", "own use", "coverage"}:
        scale = rules[name] if name == "energy cap" else slacks[name].scale  # not the demand's
        room = np.min(slacks[name].room / np.maximum(scale, 1e-300))
        if name not in names and answer.bought > 1e9 * answer.own > 0:
            continue  # beside such an order, any room in the server's own compute reads as none
        is_constant = name == "cap on odd sets" and compiled.market.count(answer.k) % 2 == 0
        if not is_constant and (room > 1e-7 if name in names else room < 1e-14):
            yield name
