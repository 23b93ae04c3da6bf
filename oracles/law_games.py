"""Random games with every law and pricing, and their optimum by a search that calls no solver.

The laws are typed again here, in NumPy. The server picks among *plans*: with one price a plan is a
range of it, and with a price for each user it is a choice of what each one buys.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np

import vfec_cvx as vf
from oracles.cases import utility
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.verify.families import small_spec

LAWS = (
    "paper",
    "rational",
    "delay",
    "queue",
    "exponential",
    "quadratic",
    "mixed",
    "all-or-nothing",
)
RULES = (
    "price cap",
    "price floor",
    "own cap",
    "carbon",
    "coverage",
    "rsu price cap",
    "budget",
)
ROUND_FROM, SECTIONS = 2000, ("users", "server", "fleet")


def golden(f, low, high, steps=48):
    """Entry by entry, where a function with one peak has it. The ends count too."""
    ends = low, high = np.broadcast_arrays(low, high)
    for _ in range(steps):
        step = 0.381966 * (high - low)
        rises = f(low + step) < f(high - step)
        low, high = np.where(rises, low + step, low), np.where(rises, high, high - step)
    points = [*ends, (low + high) / 2]
    return np.choose(np.argmax([f(x) for x in points], axis=0), points)


def last_true(holds, low, high, steps=70):
    """Entry by entry, the largest positive number for which something holds."""
    for _ in range(steps):
        middle = np.sqrt(low * high)
        low, high = np.where(holds(middle), [middle, high], [low, middle])
    return low


class NumericLaw:
    """Arrays have the users along their last axis."""

    def __init__(self, name, users):
        tau, home, w, delta = users.urgency, users.local_freq, users.cycles, users.delta
        self.least, self.most, self.local = users.threshold, np.inf, None
        if name in ("paper", "rational", "mixed"):
            a = 1.5 + np.arange(users.n) % 3 / 2 if name == "mixed" else users.alpha
            self.demand = lambda p: home * ((tau / (home * p)) ** (1 / a) - delta)
            start = name != "mixed"
            self.benefit = lambda f: tau * ((f / home + delta) ** (1 - a) - start) / (1 - a)
            if np.all(a == 1):
                self.benefit = lambda f: tau * np.log(f / home + delta)
        if name == "rational":
            self.most, self.local = np.maximum(self.least, 4 * home), tau * np.log(delta)
        elif name == "delay":
            self.benefit = lambda f: -tau * (w / f + users.upload_time)
            self.demand = lambda p: np.sqrt(tau * w / p)
            self.least, self.local = 0 * w, -tau * w / home
        elif name == "queue":
            self.benefit, self.demand = lambda f: -tau / (f - w), lambda p: w + np.sqrt(tau / p)
            self.least, self.local = w, -tau / home
        elif name == "exponential":
            self.benefit = lambda f: -tau * np.expm1(-f / (4 * home))
            self.demand = lambda p: 4 * home * np.log(tau / (4 * home * p))
        elif name == "quadratic":
            self.benefit = lambda f: tau * f / (8 * home) * (1 - f / (16 * home))
            self.demand, self.least = lambda p: 8 * home * (1 - 8 * home * p / tau), 0 * w
        elif name == "all-or-nothing":
            self.benefit, self.demand = lambda f: tau * f / (2 * home), lambda p: 2 * home + 0 * p
            self.least, self.most, self.local = 2 * home, 2 * home, 0 * w
        least = np.maximum(self.least, users.min_purchase)
        if users.enforce_deadline:
            least = np.maximum(least, w / np.maximum(users.deadline - users.upload_time, 0.0))
        self.least = np.where(least > self.most, np.inf, least)
        self.reserve = self._highest_price(self._offloads)
        self.dearest = self._highest_price(lambda p: self.demand(p) > self.least)
        self.cheapest = self._highest_price(lambda p: self.demand(p) > self.most)

    def purchase(self, price):
        """Of a user who offloads."""
        least = np.where(self.least < np.inf, self.least, 0.0)
        return np.clip(self.demand(price), least, np.where(self.least < np.inf, self.most, 0.0))

    def _offloads(self, price):
        if self.local is None:
            return self.demand(price) >= self.least
        freq = self.purchase(price)
        return (self.benefit(freq) - price * freq >= self.local) & (self.least < np.inf)

    def _highest_price(self, holds):
        found = last_true(holds, np.full(len(self.least), 1e-12), np.full(len(self.least), 1e12))
        return np.where(found > 2e-12, found, 0.0)


@dataclass
class Game:
    """`rules` has the number of each rule. `vehicles` are the exponents of cost and reward."""

    scenario: Any
    law: str
    per_user: bool = False
    vehicles: tuple | None = None
    rules: Any = None

    def model(self):
        model = vf.Model(self.scenario)
        model.users.utility = utility(self.law)
        model.server.pricing = "per-user" if self.per_user else "uniform"
        if self.vehicles:
            a, b = self.vehicles
            model.vehicles.cost = lambda f: f**a
            model.vehicles.reward = (lambda p: p**b) if b != 1 else None
        for name, x in (self.rules or {}).items():
            add, rule = {
                "price cap": (model.server.add_constraint, lambda v, x=x: v.price <= x),
                "price floor": (model.server.add_constraint, lambda v, x=x: v.price >= x),
                "own cap": (model.server.add_constraint, lambda v, x=x: v.own <= x),
                "carbon": (model.server.add_cost, lambda v, x=x: x * v.energy),
                "coverage": (model.server.add_constraint, lambda v, x=x: v.served >= x),
                "rsu price cap": (model.rsu.add_constraint, lambda v, x=x: v.price <= x),
                "budget": (model.rsu.add_constraint, lambda v, x=x: v.total_rent <= x),
                "sales subsidy": (model.rsu.add_cost, lambda v, x=x: -x * v.sold),
            }[name]
            add(name, rule)
        return model

    def rule(self, name, default):
        return (self.rules or {}).get(name, default)

    @cached_property
    def users(self):
        return NumericLaw(self.law, self.scenario.users)

    @cached_property
    def plans(self):
        """For each plan: who is served, and the lowest and highest price of each user."""
        law, floor, cap = self.users, self.rule("price floor", 0), self.rule("price cap", np.inf)
        kinks = np.minimum([law.cheapest, law.dearest, law.reserve], law.reserve)
        if self.per_user:
            stages = [[(0, 1.0, 1.0), *((1, *x) for x in pairwise([0, *row]))] for row in kinks.T]
            plans = product(*([x for x in row if not x[0] or x[1] < x[2]] for row in stages))
            served, low, high = np.transpose(list(plans), (2, 0, 1))
        else:
            ends = np.unique(np.append(kinks, 0.0))
            ends = ends[np.append(True, np.diff(ends) > 1e-12 * ends[1:])]
            low, high = ends[:-1, None], ends[1:, None]
            served = law.reserve >= high * (1 - 1e-12)
        low, high = np.maximum(np.maximum(low, floor), high * 1e-9), np.minimum(high, cap)
        fits = ((low <= high) | (served == 0)).all(axis=1)
        fits &= served.sum(axis=1) >= self.rule("coverage", 1)
        return served[fits] > 0, low[fits], np.maximum(high, low)[fits]

    def totals(self, cost):
        """Each plan's demand and revenue at its best prices, if a GHz has this cost."""
        served, low, high = self.plans

        def gain(log_price):
            price = np.exp(log_price)
            each = np.where(served, (price - cost[..., None]) * self.users.purchase(price), 0.0)
            return each if self.per_user else each.sum(axis=-1, keepdims=True)

        ends = np.log([low, high]) if cost.ndim < 2 else np.log([low, high])[:, None]
        best, step = golden(gain, *(x + 0 * cost[..., None] for x in ends)), 1e-5
        # A flat peak hides its last eight digits. A parabola through wider points finds them.
        before, here, after = (gain(best + way * step) for way in (-1, 0, 1))
        move = step / 2 * (after - before) / (2 * here - before - after)
        is_peak = (abs(move) < step / 10) & (ends[0] + step < best) & (best < ends[1] - step)
        price = np.exp(best + np.where(is_peak, move, 0.0))
        freq = np.where(served, self.users.purchase(price), 0.0)
        return freq.sum(axis=-1), (price * freq).sum(axis=-1)

    def own(self, cost):
        """What the server runs itself at this marginal cost, and what that costs."""
        server = self.scenario.server
        k, gamma = server.capacitance * (server.energy_price + self.rule("carbon", 0)), 2
        most = min(server.capacity, self.rule("own cap", np.inf))
        own = np.minimum(cost / (gamma * k), most) if k else most + 0 * cost
        return own, k * own**gamma

    @cached_property
    def alone(self):
        """The server's best utility without a purchase."""
        ones = np.ones(len(self.plans[0]))
        cost = last_true(lambda x: self.totals(x)[0] > self.own(x)[0], 1e-9 * ones, 1e9 * ones, 40)
        (demand, revenue), (own, bill) = self.totals(cost), self.own(cost)
        values = revenue - bill + cost * (own - demand)
        return values[self.totals(1e12 * ones)[0] <= self.own(1e12)[0]].max(initial=0.0)

    def rent(self, sold):
        """The least that the vehicles ask for these supplies."""
        fleet = self.scenario.fleet
        if not self.vehicles:
            cost = SupplyCost(fleet)
            return np.array([cost(x) for x in sold])
        (a, b), (short, long), (few, many) = self.vehicles, fleet.stay, fleet.count

        def saving(first):
            low, high = first**a, np.maximum((sold - few * first) / many, 0) ** a
            rewards = fleet.energy_cost * np.array([low / short, low / short + (high - low) / long])
            return -(fleet.count * fleet.stay) @ rewards ** (1 / b)

        least = np.maximum((sold - many * fleet.capacity) / few, 0.0)
        return -saving(golden(saving, least, sold / (few + many)))

    def earnings(self, c):
        """At each price, the RSU's utility from its favourite best reply, and the first one."""
        (demand, revenue), (own, bill) = self.totals(c[:, None]), self.own(c[:, None])
        order = demand - own
        values = np.where(order > 0, revenue - bill - c[:, None] * order, -np.inf)
        best = np.maximum(values.max(axis=1), self.alone)
        is_tied = values >= best[:, None] - 1e-12 * revenue.max(axis=1, keepdims=True)
        sells = is_tied & (order <= self.scenario.fleet.max_supply)
        sells &= c[:, None] <= self.rule("rsu price cap", np.inf)
        rent = np.full(order.shape, np.inf)
        rent[sells] = self.rent(order[sells])
        takings = (c[:, None] + self.rule("sales subsidy", 0.0)) * order
        profit = np.where(rent <= self.rule("budget", 1e300), takings - rent, -np.inf)
        first = np.where(is_tied.any(axis=1), values.argmax(axis=1), -1)
        return np.maximum(profit.max(axis=1), 0.0), first

    @np.errstate(all="ignore")
    def optimum(self, hint=None):
        """A grid on c, made finer at every jump and peak. The `hint` is one more price to try."""
        if not len(self.plans[0]):
            return 0.0
        top = self.users.reserve.max()
        c = np.append(top * 1e-9, np.geomspace(top * 1e-5, top * 1e4, 180))
        c = np.union1d(c, hint * np.array([1 - 1e-9, 1, 1 + 1e-9])) if hint else c
        profit, plan = self.earnings(c)
        for _ in range(13):
            peaks = (profit >= np.roll(profit, 1)) & (profit >= np.roll(profit, -1))
            peaks &= profit > (1 - 1e-2) * profit.max()
            peaks &= np.cumsum(peaks) <= 6
            is_open = (np.diff(plan) != 0) | peaks[1:] | peaks[:-1]
            is_open |= (profit[1:] == 0) != (profit[:-1] == 0)
            cells = np.flatnonzero(is_open & (np.diff(c) > 1e-13 * c[1:]))
            cells = cells[np.argsort(-np.maximum(profit[cells], profit[cells + 1]))[:24]]
            if not cells.size:
                break
            new = np.geomspace(c[cells], c[cells + 1], 9)[1:-1].ravel()
            c, profit, plan = map(np.append, (c, profit, plan), (new, *self.earnings(new)))
            order = np.argsort(c)
            c, profit, plan = c[order], profit[order], plan[order]
        return float(profit.max())


@np.errstate(all="ignore")
def random_game(seed):
    """Every law in turn, under both pricings."""
    rng = np.random.default_rng([21, seed])
    law, per_user = LAWS[seed % len(LAWS)], bool(seed // len(LAWS) % 2)
    spec = small_spec(rng, 4 if per_user else 7, 4)
    if seed >= ROUND_FROM:  # the paper's round numbers, in which terms can cancel exactly
        spec = vf.paper_scenario(int(rng.integers(2, 5 if per_user else 25)), seed).to_dict()
        spec = {
            x: {k: np.array(v) if isinstance(v, list) else v for k, v in spec[x].items()}
            for x in SECTIONS
        }
    users, server, fleet = spec.values()
    n = len(users["cycles"])
    if rng.random() < 0.3:  # tied users
        copies = rng.integers(0, max(1, n // 2), n)
        users |= {name: x[copies] for name, x in users.items() if np.ndim(x)}
    if rng.random() < 0.1:
        users["data"][0] *= 1000
    if law == "paper" and rng.random() < 0.4:
        users["alpha"] = rng.uniform(0.4, 1)
    server["capacity"] *= rng.choice([1, 0.1, 0], p=[0.55, 0.4, 0.05])
    server["energy_price"] *= rng.random() > 0.07
    vehicles = None
    if rng.random() < 0.3:
        vehicles = rng.choice([1, 1.5, 2, 3]), rng.choice([1, 1, 0.5, 0.8])
        fleet |= {"stay": np.sort(rng.uniform(0.3, 5, 2)), "count": n * rng.uniform(0.3, 10, 2)}
    game = Game(vf.Scenario.from_dict(spec), law, per_user, vehicles)
    top = game.users.reserve.max() or 1.0
    sizes = {
        "price cap": top * rng.uniform(0.1, 1),
        "price floor": top * rng.uniform(0.02, 0.5),
        "own cap": server["capacity"] * rng.random(),
        "carbon": rng.uniform(1, 100),
        "coverage": int(rng.integers(1, n + 1)),
        "rsu price cap": top * rng.uniform(0.02, 0.6),
        "budget": 10 ** rng.uniform(-2, 1),
    }
    game.rules = {x: sizes[x] for x in rng.choice(RULES, rng.choice([0, 0, 1, 2]), False).tolist()}
    if rng.random() < 0.2:  # the RSU may then do best at a price of almost 0
        game.rules["sales subsidy"] = top * 10 ** rng.uniform(-1.5, 0.5)
    if rng.random() < 0.2:
        limits = {
            "users.min_purchase": users["local_freq"] * rng.uniform(0, 4, n),
            "users.enforce_deadline": bool(rng.random() < 0.5),
        }
        return replace(game, scenario=game.scenario.replace(limits))
    return game


def faults(game, result, tolerance=1e-6):
    """Where a certified result is at odds with the search."""
    best = game.optimum(result.rsu.price)
    room = tolerance * max(best, 1e-3 * (result.server.price or 0) * result.users.freq.sum(), 1e-6)
    if result.lower_bound - room <= best <= result.upper_bound + room:
        return []
    return [f"the optimum {best!r} is outside [{result.lower_bound!r}, {result.upper_bound!r}]"]


def trial(seed, solver=None):
    """One random game's result, and its faults. Every fifth is audited too."""
    game = random_game(seed)
    try:
        model = game.model()
        result = model.solve(solver, time_limit=60, progress=lambda *_: None)
        audited = result.converged and seed % 5 == 0
        objections = vf.audit(model, result, solver=solver).faults if audited else ()
    except Exception as error:
        # A user who must be served, but may buy next to nothing, leaves the server no optimum.
        may_have_none = "coverage" in game.rules and not game.users.least.all()
        is_refused = may_have_none and "no best answer" in str(error)
        return None, [] if is_refused else [f"{type(error).__name__}: {error}"]
    return result, [*faults(game, result), *objections]


@np.errstate(all="ignore")
def most_welfare(game):
    """A planner's, by trying every set of users."""
    law, fleet, n = game.users, game.scenario.fleet, game.scenario.users.n
    home = law.benefit(np.zeros(n)) if law.local is None else law.local
    sets = np.array(list(product([False, True], repeat=n)))
    sets = sets[(sets.sum(axis=1) >= game.rule("coverage", 1)) & ~(sets @ np.isinf(law.least))]
    a, b = game.vehicles or (2, 1)
    generous = b ** (1 / (1 - b)) if b < 1 else 0.0  # the rent at which the slope of p^b is 1

    def net_cost(work):
        """Of each type: its energy and its rent, less what the rent is worth to it."""
        energy = fleet.energy_cost * work**a
        rent = np.maximum((energy / fleet.stay) ** (1 / b), generous)
        return energy + fleet.stay * (rent - rent**b)

    def dual(log_price):
        """What all gain at a price on compute, which no allocation of the set can beat."""
        price = np.exp(log_price)
        freq, (own, bill) = law.purchase(price[:, None]), game.own(price)
        users = np.where(sets, law.benefit(freq) - price[:, None] * freq, home).sum(axis=1)
        idle = np.zeros((len(price), fleet.stay.size))
        work = golden(lambda x: price[:, None] * x - net_cost(x), idle, idle + fleet.capacity, 80)
        vehicles = (price[:, None] * work - net_cost(work)) @ fleet.count
        return users + price * own - bill + vehicles

    ends = np.full((2, len(sets)), [[-25.0], [20.0]])
    nobody = home.sum() - net_cost(0.0) @ fleet.count
    return dual(golden(lambda x: -dual(x), *ends, steps=80)).max(initial=nobody)


def planner_faults(seed):
    """Where the planner's row of a random game is at odds with that."""
    game = random_game(seed)
    game.rules.pop("sales subsidy", None)
    row = vf.sweep(game.model(), methods="social-optimum", jobs=1, progress=False).iloc[0]
    best, size = most_welfare(game), game.scenario.users.urgency.sum()
    is_right = row["status"] == "ok" and abs(row["welfare"] - best) <= 1e-6 * max(abs(best), size)
    return [] if is_right else [f"{row['welfare']!r} against {best!r}: {row['reason']}"]
