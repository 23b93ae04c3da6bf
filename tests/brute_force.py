"""The game by brute force, from the scenario's raw fields. It shares no code with the package."""

from functools import lru_cache

import numpy as np
from scipy.optimize import minimize


def users_of(scenario):
    """τ, a and the reserve price."""
    u = scenario.users
    allowed = np.minimum(u.cycles / u.local_freq, u.deadline if u.enforce_deadline else np.inf)
    spare = np.maximum(allowed - u.data / u.rate, 1e-300)
    tau, a = u.sensitivity / u.deadline, u.delta * u.local_freq
    return tau, a, tau / (a + np.maximum(u.cycles / spare, u.min_purchase))


def best_response(scenario, c, allowed=None, carbon=0.0, cloud=np.inf):
    """The server's utility and order, from a grid on p that zooms in on each piece's best.

    `allowed(price, served, least_freq)` says where it may operate. It pays `carbon` more for
    each own², and may buy at the price `cloud` instead.
    """
    tau, a, reserve = users_of(scenario)
    k_e = scenario.server.energy_price * scenario.server.capacitance + carbon
    high = np.unique(reserve[reserve > 1e-200])
    if not high.size:
        return 0.0, 0.0
    low = np.append(high[0] * 1e-9, high[:-1])
    member = reserve >= high[:, None]
    urgency, baseline, rows = member @ tau, member @ a, np.arange(len(high))
    unit_cost = min(c, cloud)
    for _ in range(9):
        price = np.geomspace(low, high, 41, axis=1)
        demand = urgency[:, None] / price - baseline[:, None]
        own = np.minimum(demand, min(scenario.server.capacity, unit_cost / (2 * k_e)))
        utility = price * demand - k_e * own**2 - unit_cost * (demand - own)
        if allowed:
            freq = np.where(member[:, None, :], tau / price[..., None] - a, np.inf).min(axis=2)
            utility[~allowed(price, member.sum(axis=1)[:, None] + 0 * price, freq)] = -np.inf
        best = utility.argmax(axis=1)
        low, high = price[rows, np.maximum(best - 1, 0)], price[rows, np.minimum(best + 1, 40)]
    k = utility[rows, best].argmax()
    value, order = utility[k, best[k]], (demand - own)[k, best[k]]
    return (value, order * (c <= cloud)) if value >= 0 else (0.0, 0.0)


def total_rent(scenario, supply, reservation=0.0, first_best=False):
    """The cheapest contract under all IR and IC constraints, by SLSQP."""
    fleet = scenario.fleet
    stay, count = fleet.stay[fleet.count > 0], fleet.count[fleet.count > 0]
    if supply > count.sum() * fleet.capacity * (1 + 1e-9):
        return np.inf
    unit = supply / count.sum()
    energy = fleet.energy_price * fleet.capacitance * unit**2
    terms = tuple(stay), tuple(count / count.sum()), reservation / energy, first_best
    rent, most = _cheapest(*terms, None)  # without the cap, one answer serves every supply
    if most * unit > fleet.capacity:
        rent, _ = _cheapest(*terms, max(fleet.capacity / unit, 1))
    return rent * energy * count.sum()


@lru_cache
def _cheapest(stay, share, reservation, first_best, cap):
    """The mean rent and the largest resource, for a mean resource of 1 and k_v = 1."""
    stay, share, m = np.array(stay), np.array(share), len(stay)

    def room(x):
        utility = np.outer(stay, x[m:]) - x[:m] ** 2
        envy = [] if first_best else (utility.diagonal()[:, None] - utility)[~np.eye(m, dtype=bool)]
        return np.concatenate([[share @ x[:m] - 1], utility.diagonal() - reservation, envy])

    start = np.append(np.ones(m), np.full(m, (1 + reservation) / stay.min()))
    scale = (share * stay) @ start[m:]
    found = minimize(
        lambda x: (share * stay) @ x[m:] / scale,
        start,
        method="SLSQP",
        bounds=[(0, cap)] * m + [(0, None)] * m,
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-12, "maxiter": 300},
    )
    return (found.fun * scale, found.x[:m].max()) if room(found.x).min() > -1e-8 else (scale, 1.0)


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
