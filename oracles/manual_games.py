"""More random games with one leader, stated as papers print them, each with a NumPy answer."""

import cvxpy as cp
import numpy as np

from oracles.game_judges import Case, judge, maximise, pos, root, total


class Stragglers(Case):
    """Device i gets p_i f - κ C_i f², and the server pays p·f and waits for the slowest device.

    To finish in the time T, the server buys just f_i = C_i / T, unless its lowest price buys more.
    We search over T.
    """

    family = "stragglers"
    leaders = ("server",)
    followers = "device"
    action = "frequency"

    def draw(self):
        self.count = int(self.rng.integers(2, 5))
        self.size = 1e9 / self.size  # mostly hertz, and sometimes gigahertz
        self.cycles = self.size * self.each(1, 6)
        self.kappa = 1e-28 * (1e9 / self.size) ** 3 * self.money * self.rng.uniform(0.5, 2)
        self.impatience = self.money * 10 ** self.rng.uniform(-0.5, 1.3)
        self.slowest = 0.1 * self.size
        self.fastest = self.size * self.each(1, 3)
        self.bound(np.full(self.count, 0.01 * self.rate), 10 * self.rate)

    def move_a_bound(self):
        self.high[:] = 0.8 * self.optimum()[0].max()

    def state(self, game):
        price = self.vector()
        frequency = self.actions()
        cost = self.impatience * cp.max(self.cycles / frequency) + price @ frequency
        energy = self.kappa * cp.multiply(self.cycles, frequency**2)
        limits = [frequency >= self.slowest, frequency <= self.fastest]
        game.add_player("server", 1, price, -cost)
        game.add_players("device", 2, frequency, cp.multiply(price, frequency) - energy, limits)

    def reply(self, p):
        return np.clip(p / (2 * self.kappa * self.cycles), self.slowest, self.fastest)

    def optimum(self):
        def prices(time):
            needed = self.cycles / time[..., None]
            offer = np.where(needed > self.slowest, 2 * self.kappa * self.cycles * needed, 0)
            return np.clip(offer, self.low, self.high)

        shortest = np.max(self.cycles / self.reply(self.high))
        longest = np.max(self.cycles / self.slowest)
        time, utility = maximise(lambda t: self.payoff(prices(t))[..., 0], shortest, longest)
        return prices(time), utility

    def leader_utility(self, p, x):
        return -self.impatience * np.max(self.cycles / x, axis=-1, keepdims=True) - total(p * x)

    def follower_utility(self, p, x):
        return p * x - self.kappa * self.cycles * x**2


class LoadShifting(Case):
    """A home spreads a fixed energy E over the slots, for Σ_t (a_t - p_t) x_t - b x_t² / 2.

    The retailer prices the first slot, and pays for the square of each slot's load. With the
    equality's multiplier m, x_t = (a_t - p_t - m)⁺ / b. We bisect m.
    """

    family = "load shifting"
    leaders = ("retailer",)
    followers = "home"

    def draw(self):
        self.count = int(self.rng.integers(2, 6))
        self.slots = int(self.rng.integers(2, 5))
        self.is_peak = np.eye(self.slots)[0]
        self.worth = self.rate * (self.each(3, 7, self.slots) + 3 * self.is_peak)
        self.satiety = self.rate / self.size * self.rng.uniform(0.5, 2)
        self.energy = self.size * self.each(2, 8)
        self.off_peak = self.rate * self.rng.uniform(0.5, 2) * (1 - self.is_peak)
        self.generation = self.rate / self.size * self.rng.uniform(0.05, 0.6) / self.count
        self.bound(0.1 * self.rate, 15 * self.rate)

    def state(self, game):
        price = self.scalar()
        demand = self.actions(self.slots)
        tariff = price * self.is_peak + self.off_peak
        load = cp.sum(demand, axis=0)
        profit = tariff @ load - self.generation * cp.sum_squares(load)
        comfort = cp.sum(cp.multiply(self.worth, demand) - self.satiety / 2 * demand**2, axis=1)
        need = {"energy": cp.sum(demand, axis=1) == self.energy}
        game.add_player("retailer", 1, price, profit)
        game.add_players("home", 2, demand, comfort - demand @ tariff, need)

    def tariff(self, p):
        return p * self.is_peak + self.off_peak

    def reply(self, p):
        margin = self.worth - self.tariff(p)[..., None, :]
        energy = self.energy[:, None]

        def demand(multiplier):
            return pos(margin - multiplier) / self.satiety

        highest = margin.max(axis=-1, keepdims=True)
        lowest = highest - self.satiety * energy
        return demand(root(lambda m: total(demand(m)) - energy, lowest, highest))

    def leader_utility(self, p, x):
        load = x.sum(axis=-2)
        return total(self.tariff(p) * load - self.generation * load**2)

    def follower_utility(self, p, x):
        margin = self.worth - self.tariff(p)[..., None, :]
        return (margin * x - self.satiety / 2 * x**2).sum(axis=-1)


class TwoPartTariff(Case):
    """A user gets a ln(1 + x) - p x - F, and the seller must leave every user at least 0.

    The best fee F is the least surplus of any user, so we search over p alone.
    """

    family = "two-part tariff"
    choices = ("price", "fee")

    def draw(self):
        self.worth = self.money * self.each(self.rng.choice([1, 6]), 10)
        self.cost = self.rate * self.rng.uniform(0.3, 1.5)
        self.bound([0.1 * self.rate, 0], [12 * self.rate, 50 * self.money])

    def move_a_bound(self):
        self.high[1] = max(0.8 * self.optimum()[0][1], 0.1 * self.money)

    def state(self, game):
        price, fee = self.scalar(0), self.scalar(1)
        demand = self.actions()
        benefit = cp.multiply(self.worth, cp.log(1 + demand / self.size))
        surplus = benefit - price * demand - fee
        profit = (price - self.cost) * cp.sum(demand) + self.count * fee
        game.add_player("seller", 1, [price, fee], profit, {"participation": surplus >= 0})
        game.add_players("user", 2, demand, surplus)

    def least_surplus(self, p, x):
        return self.follower_utility(p, x).min(axis=-1, keepdims=True)

    def overuse(self, p, x):
        return -self.least_surplus(p, x) / self.money

    def reply(self, p):
        return pos(self.worth / p[..., :1] - self.size)

    def optimum(self):
        def tariff(price):
            free = np.stack([price, 0 * price], axis=-1)
            fee = np.clip(self.least_surplus(free, self.reply(free))[..., 0], 0, self.high[1])
            return np.stack([price, fee], axis=-1)

        price, utility = maximise(
            lambda price: self.payoff(tariff(price))[..., 0], self.low[0], self.high[0]
        )
        return tariff(price), utility

    def leader_utility(self, p, x):
        return (p[..., :1] - self.cost) * total(x) + self.count * p[..., 1:]

    def follower_utility(self, p, x):
        return self.worth * np.log1p(x / self.size) - p[..., :1] * x - p[..., 1:]


class Friends(Case):
    """User i gets (a - p + Σ_j g_ij x_j) x_i - b x_i² / 2, where g has either sign.

    Each row of |g| adds to at most 0.7 b, so best replies contract. We repeat them.
    """

    family = "friends"

    def draw(self):
        self.worth = self.rate * self.each(2, 10)
        self.satiety = self.rate / self.size * self.each(0.5, 2)
        ties = self.rng.uniform(self.rng.choice([-1, 0]), 1, (self.count, self.count))
        np.fill_diagonal(ties, 0)
        strength = self.rng.uniform(0.2, 0.7) * self.satiety[:, None]
        self.ties = strength * ties / total(np.abs(ties))
        self.cap = self.size * self.each(2, 8) if self.chance(0.5) else np.inf
        self.cost = self.rate * self.rng.uniform(0, 2)
        self.bound(0, 12 * self.rate)

    def state(self, game):
        price = self.scalar()
        demand = self.actions()
        margin = self.worth - price + self.ties @ demand
        surplus = cp.multiply(margin, demand) - cp.multiply(self.satiety / 2, demand**2)
        caps = [demand <= self.cap] if np.isfinite(self.cap).all() else []
        game.add_player("seller", 1, price, (price - self.cost) * cp.sum(demand))
        game.add_players("user", 2, demand, surplus, caps)

    def reply(self, p):
        x = np.zeros(self.count)
        for _ in range(100):
            x = np.clip((self.worth - p + x @ self.ties.T) / self.satiety, 0, self.cap)
        return x

    def leader_utility(self, p, x):
        return (p - self.cost) * total(x)

    def follower_utility(self, p, x):
        return (self.worth - p + x @ self.ties.T) * x - self.satiety / 2 * x**2


FAMILIES = (Stragglers, LoadShifting, TwoPartTariff, Friends)


def build(seed):
    """The case, unsolved: see its `game()`, `optimum()` and `reply(p)`. The families take turns."""
    return FAMILIES[seed % len(FAMILIES)](np.random.default_rng([3, seed]))


def trial(seed, solver=None, certify=True):
    return judge(build(seed), solver, certify)
