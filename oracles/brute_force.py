"""The game by brute force, from the scenario's raw fields. It shares no code with the package."""

from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

RESOLUTION = 1e-7  # of the demand: on a smooth peak, values cannot place an order more finely


def users_of(scenario):
    """B, a and the reserve price: the slope of U_i at the least purchase. B is τ at α = 1."""
    u = scenario.users
    allowed = np.minimum(u.cycles / u.local_freq, u.deadline if u.enforce_deadline else np.inf)
    spare = allowed - u.data / u.rate
    least = np.maximum(u.cycles / np.maximum(spare, 1e-100), u.min_purchase)
    tau, local = u.sensitivity / u.deadline, u.local_freq
    reserve = np.where(spare > 0, tau / local * (least / local + u.delta) ** -u.alpha, 1e-300)
    return local * (tau / local) ** (1 / u.alpha), u.delta * local, reserve


def best_response(scenario, c, allowed=None, carbon=0.0, cloud=np.inf):
    """The server's utility and order, from a grid on p that zooms in on each piece's best.

    `allowed(price, served, least_freq)` says where it may operate. It pays `carbon` more for
    each own^γ, and may buy at the price `cloud` instead.
    """
    weight, a, reserve = users_of(scenario)
    server, alpha, gamma = scenario.server, scenario.users.alpha, scenario.server.energy_exponent
    k_e = server.energy_price * server.capacitance + carbon
    high = np.unique(reserve[reserve > 1e-200])
    if not high.size:
        return 0.0, 0.0
    low = np.append(high[0] * 1e-9, high[:-1])
    member = reserve >= high[:, None]
    weights, baseline, rows = member @ weight, member @ a, np.arange(len(high))
    unit_cost = min(c, cloud)
    with np.errstate(over="ignore"):
        cheaper = np.float64(unit_cost / (gamma * k_e)) ** (1 / (gamma - 1))
    for _ in range(9):
        price = np.geomspace(low, high, 41, axis=1)
        y = price ** (-1 / alpha)
        demand = weights[:, None] * y - baseline[:, None]
        own = np.minimum(demand, min(server.capacity, cheaper))
        utility = price * demand - k_e * own**gamma - unit_cost * (demand - own)
        if allowed:
            freq = np.where(member[:, None, :], weight * y[..., None] - a, np.inf).min(axis=2)
            utility[~allowed(price, member.sum(axis=1)[:, None] + 0 * price, freq)] = -np.inf
        best = utility.argmax(axis=1)
        low, high = price[rows, np.maximum(best - 1, 0)], price[rows, np.minimum(best + 1, 40)]
    k = utility[rows, best].argmax()
    value, order = utility[k, best[k]], (demand - own)[k, best[k]]
    return (value, order * (c <= cloud)) if value >= 0 else (0.0, 0.0)


def total_rent(scenario, supply, reservation=0.0, first_best=False):
    """The cheapest contract under every IR, and every IC within a group, by SLSQP."""
    fleet, gamma = scenario.fleet, scenario.fleet.energy_exponent
    columns = fleet.stay, fleet.count, fleet.capacity, fleet.energy_price * fleet.capacitance
    stay, count, capacity, k, group = (
        np.broadcast_to(x, fleet.stay.shape)[(fleet.count > 0) & (fleet.capacity > 0)]
        for x in (*columns, fleet.group or "")
    )
    if supply > count @ capacity * (1 + 1e-9):
        return np.inf
    # Equal types count as one: their IC constraints leave SLSQP no interior to move in.
    kinds = list(zip(stay, capacity, k, group, strict=True))
    firsts, kind = np.unique([kinds.index(x) for x in kinds], return_inverse=True)
    stay, capacity, k, group = (x[firsts] for x in (stay, capacity, k, group))
    count = np.bincount(kind, count)
    unit = supply / count.sum()
    energy = k.mean() * unit**gamma
    types = tuple(zip(stay, count / count.sum(), k / k.mean(), group, strict=True))
    terms = types, gamma, reservation and reservation / energy, first_best
    rent, freq = _cheapest(*terms, None)  # without the caps, one answer serves every supply
    if freq is None or (freq * unit > capacity).any():
        rent, _ = _cheapest(*terms, tuple(capacity / min(unit, count @ capacity / count.sum())))
    return rent * energy * count.sum()


@lru_cache
def _cheapest(types, gamma, reservation, first_best, caps):
    """The mean rent and each type's resource, for a mean resource of 1. x is f and then p.

    If SLSQP stalls outside the constraints, they are the rent that it started from, and None.
    """
    (stay, share, k, group), m = map(np.array, zip(*types, strict=True)), len(types)
    rivals = (group[:, None] == group) & ~np.eye(m, dtype=bool) & (not first_best)
    # To start with, everybody gives the same share of its capacity, at its group's dearest rent.
    freq = np.ones(m) if caps is None else np.array(caps) / (share @ caps)
    needed = (k * freq**gamma + reservation) / stay
    rent = np.array([needed[group == own].max() for own in group])
    scale = (share * stay) @ rent

    def room(x):
        utility = np.outer(stay, x[m:] * rent) - np.outer(k, np.abs(x[:m]) ** gamma)
        own, size = utility.diagonal(), stay * rent
        envy = (own[:, None] - utility) / size[:, None]
        return np.concatenate([[share @ x[:m] - 1], (own - reservation) / size, envy[rivals]])

    found = minimize(
        lambda x: (share * stay * rent) @ x[m:] / scale,
        np.append(freq, np.ones(m)),
        method="SLSQP",
        bounds=[(0, cap) for cap in caps or [None] * m] + [(0, None)] * m,
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-12, "maxiter": 300},
    )
    return (found.fun * scale, found.x[:m]) if room(found.x).min() > -1e-8 else (scale, None)


def rsu_optimum(scenario, prices, server=None, contract=None, budget=np.inf):
    """The best RSU utility on a grid of prices, refined around the three best peaks."""

    def utility(c):
        order = best_response(scenario, c, **(server or {}))[1]
        rent = total_rent(scenario, order, **(contract or {})) if order > 0 else 0.0
        return c * order - rent if rent <= budget else -np.inf

    values = np.array([utility(c) for c in prices])
    padded = np.pad(values, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]) & (values > 0))
    best = 0.0
    for i in peaks[np.argsort(-values[peaks])][:3]:
        centre, step, value = prices[i], prices[1] / prices[0], values[i]
        for _ in range(16):
            step **= 0.5
            value, centre = max(
                (value, centre), *((utility(c), c) for c in (centre / step, centre * step))
            )
        best = max(best, value)
    return best
