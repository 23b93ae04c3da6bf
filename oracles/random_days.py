"""Random, awkward days, and their optima by a search that shares nothing with either method's.

The server's orders come from the bisection of `ruled_games`, on grids of prices that zoom in. The
contract's cost is the exact method's, which other tests hold against all IC constraints.
"""

from dataclasses import replace

import numpy as np

import vfec_cvx as vf
from oracles import ruled_games
from oracles.cases import BEYOND
from oracles.general_games import generalised
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.verify.families import FAMILIES, random_scenario

DAYS = {day["name"]: day for day in BEYOND["days"]}


def known_day(name):
    """Its slots, its weights, and a utility that is attained."""
    day = DAYS[name]
    return [vf.Scenario.from_dict(slot) for slot in day["slots"]], day["weights"], day["utility"]


def random_day(seed, most_slots=6):
    """Slots of one family, half of the time in the general game; and their weights.

    Some are copies or near copies of the first, some have its server, and in some nobody offloads.
    """
    rng, family = np.random.default_rng([seed, 21]), list(FAMILIES)[seed % len(FAMILIES)]
    is_general, slots = rng.random() < 0.5, []
    for t in range(rng.integers(2, most_slots + 1)):
        slot = random_scenario(family, [seed, 22, t])
        slot = generalised(slot, [seed, 23, t * (seed % 3 == 0)]) if is_general else slot
        first, kind = slots[0] if slots else slot, rng.random()
        if kind < 0.07:
            slot = first
        elif kind < 0.3:
            change = 1 + 10 ** rng.uniform(-9, 0)
            slot = first.replace({"users.sensitivity": first.users.sensitivity * change})
        elif kind < 0.36:
            slot = slot.replace({"users.rate": 1e-3})
        elif kind < 0.6:
            slot = replace(slot, server=first.server)
        slots.append(replace(slot, fleet=first.fleet))
    weights = 10 ** rng.uniform(-rng.choice([0.3, 1, 6]), 0, len(slots))
    weights[1:] *= rng.random(len(slots) - 1) > 0.1
    return slots, weights / weights.sum()


def random_rules(seed, slots, weights):
    """For each slot, a rule of its own for the server or none, and one on the menu or none."""
    rng, plan = np.random.default_rng([seed, 24]), vf.solve_slots(slots, weights)
    fleet, shrink = slots[0].fleet, rng.uniform(0.2, 1.1)
    on_menu = [
        {},
        {"budget": float(fleet.count * fleet.stay @ plan.contract.rent * shrink)},
        {"freq cap": float(plan.contract.freq.max() * shrink)},
        {"no IC": 1.0},
    ][rng.integers(4) * (plan.supply > 0)]
    rules = []
    for slot, played in zip(slots, plan.slots, strict=True):
        server, shrink = played.server, rng.uniform(0.2, 1.1)
        choices = [
            {},
            {"own cap": server.own * shrink},
            {"price cap": (server.price or 1.0) * rng.uniform(0.6, 1.2)},
            {"price floor": (server.price or 1.0) * rng.uniform(0.8, 1.4)},
            {"payment cap": (played.rsu.price or 1.0) * server.bought * shrink},
            {"carbon": slot.server.energy_price * 10 ** rng.uniform(-1, 1)},
            {"payment tax": rng.uniform(0.05, 0.6)},
        ]
        rules.append(choices[rng.integers(len(choices))] | on_menu)
    return rules


@np.errstate(all="ignore")
def optimum(slots, weights, rules=None):
    """A mean utility that is attained, and is as a rule within 1e-6 of the optimum."""
    rules = rules or [{}] * len(slots)
    rent = _rent(slots[0], rules[0])
    day = [x for x in zip(slots, weights, rules, strict=True) if x[0].users.reserve_price.any()]
    new = [slot.users.reserve_price.max() * np.geomspace(1e-12, 1e15, 300) for slot, _, _ in day]
    sales, best = [np.zeros((2, 0))] * len(day), 0.0
    for _ in range(20 * bool(day)):
        for t, (slot, _, ruled) in enumerate(day):
            both = np.hstack([sales[t], [new[t], ruled_games.best_orders(slot, ruled, new[t])[1]]])
            sales[t] = both[:, np.unique(both[0], return_index=True)[1][::-1]]  # by falling price
        supplies = np.unique(np.concatenate([[0.0], *(orders for _, orders in sales)]))
        known = [_best_within(supplies, r, c * r) for c, r in sales]
        values = np.dot([weight for _, weight, _ in day], known) - rent(supplies)
        best = max(best, values.max())
        for t, (c, r) in enumerate(sales):
            # What the day would earn if the sale between two prices were as good as it can be.
            at = supplies.searchsorted(r[:-1])
            gain = np.where(c[:-1] > c[1:] * (1 + 1e-14), c[:-1] * r[1:] - known[t][at], -np.inf)
            hope = np.maximum.accumulate(values[::-1])[::-1][at] + day[t][1] * gain
            used = np.where(r <= supplies[values.argmax()], c * r, 0.0).argmax()
            edge = np.count_nonzero(r <= supplies[values.argmax()])
            near = np.clip(np.add.outer([used, edge], np.arange(-3, 3)).ravel(), 0, len(c) - 2)
            i = np.union1d(np.argsort(-np.where(gain > 0, hope, -np.inf))[:25], near)
            new[t] = np.geomspace(c[i], c[i + 1], 8)[1:-1].ravel()
    return best


def _best_within(supplies, orders, revenues):
    order = np.argsort(orders)
    records = np.append(0.0, np.maximum.accumulate(revenues[order]))
    return records[orders[order].searchsorted(supplies, side="right")]


def _rent(scenario, rules):
    """K for many supplies, infinite where the fleet or the rules allow no contract."""
    fleet = scenario.fleet
    changes = {"fleet.capacity": np.minimum(fleet.capacity, rules.get("freq cap", np.inf))}
    if "no IC" in rules:
        changes["fleet.group"] = list(range(fleet.stay.size))
    cost = SupplyCost(scenario.replace(changes).fleet)

    def rent(supplies):
        rents = np.array([cost(x) if x <= cost.limit else np.inf for x in supplies.tolist()])
        return np.where(rents <= rules.get("budget", np.inf), rents, np.inf)

    return rent
