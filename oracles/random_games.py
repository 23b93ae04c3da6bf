"""Random games with one leader or none, each with its answer from NumPy alone."""

import cvxpy as cp
import numpy as np

from oracles.game_judges import REPLY, Case, judge, maximise, pos, root, total


def log_demand(worth, size, price, slope):
    """The x ≥ 0 with worth / (size + x) = price + slope x, by the quadratic formula."""
    spread = np.sqrt((price - slope * size) ** 2 + 4 * slope * worth)
    return 2 * pos(worth - price * size) / (price + slope * size + spread)


class Contest(Case):
    """Workers share a reward R in proportion to z = w x, at the cost c x.

    Given the sum Z, a worker's share is 1 - c Z / (w R), within its limits. The shares add to 1.
    """

    family = "contest"
    leaders = ("platform",)
    choices = ("reward",)
    followers = "worker"
    action = "effort"
    must_certify = True

    def draw(self):
        self.cost = self.rate * self.each(1, self.rng.choice([1.2, 3, 8]))
        self.worth = self.money * self.rng.uniform(5, 40)
        self.is_weighted = self.chance(0.3)
        self.weight = self.each(0.5, 2) if self.is_weighted else 1.0
        self.is_capped = self.chance(0.3)
        self.cap = self.size * self.each(0.2, 2) if self.is_capped else np.inf
        self.bound(0.1 * self.money, 100 * self.money)

    def state(self, game):
        cost = cp.Parameter(self.count, value=self.cost, name="cost")
        worth = cp.Parameter(value=self.worth, name="worth")
        reward = self.scalar()
        effort = self.actions()
        score = cp.multiply(self.weight, effort) if self.is_weighted else effort
        profit = worth * cp.log(1 + cp.sum(effort) / self.size) - reward
        earnings = reward * score / cp.sum(score) - cp.multiply(cost, effort)
        caps = [effort <= self.cap] if self.is_capped else []
        game.add_player("platform", stage=1, chooses=reward, utility=profit)
        game.add_players("worker", stage=2, chooses=effort, utility=earnings, constraints=caps)

    def reply(self, p):
        cost = self.cost / self.weight

        def shares(score):
            return np.clip(1 - cost * score / p, 0, self.weight * self.cap / score)

        score = root(lambda score: total(shares(score)) - 1, 0 * p, p / cost.min())
        return score * shares(score) / self.weight

    def leader_utility(self, p, x):
        return self.worth * np.log1p(total(x) / self.size) - p

    def follower_utility(self, p, x):
        return p * self.weight * x / total(self.weight * x) - self.cost * x


class Congestion(Case):
    """A user gets a ln(1 + x) - p x - b x X. Given X, its condition is a quadratic in x."""

    family = "congestion"
    must_certify = True

    def draw(self):
        self.worth = self.money * self.each(2, 8)
        if not self.identical and self.chance(0.5):
            self.worth[0] *= 4  # to serve this user alone is a second peak
        self.crowding = self.rate / self.size * 10 ** self.rng.uniform(-2.3, -0.7)
        self.cost = self.rate * self.rng.uniform(0.1, 1.5)
        self.bound(0.05 * self.rate, 20 * self.rate)

    def state(self, game):
        worth = cp.Parameter(self.count, value=self.worth, name="worth")
        price = self.scalar()
        demand = self.actions()
        load = cp.sum(demand)
        benefit = cp.multiply(worth, cp.log(1 + demand / self.size))
        surplus = benefit - price * demand - self.crowding * demand * load
        game.add_player("seller", stage=1, chooses=price, utility=(price - self.cost) * load)
        game.add_players("user", stage=2, chooses=demand, utility=surplus)

    def reply(self, p):
        def demand(load):
            return log_demand(self.worth, self.size, p + self.crowding * load, self.crowding)

        return demand(root(lambda load: total(demand(load)) - load, 0 * p, total(demand(0))))

    def leader_utility(self, p, x):
        return (p - self.cost) * total(x)

    def follower_utility(self, p, x):
        return self.worth * np.log1p(x / self.size) - p * x - self.crowding * x * total(x)


class Frequencies(Case):
    """A device sells the frequency f for p f - κ w f^e - d C / f, between two limits.

    The energy is κ C f² for C cycles, or κ T f³ for T seconds. Each slope is bisected.
    """

    family = "frequencies"
    leaders = ("server",)
    followers = "device"
    action = "frequency"

    def draw(self):
        self.size = 1e9 / self.size  # mostly hertz, and sometimes gigahertz
        self.exponent = int(self.rng.choice([2, 3]))
        self.cycles = self.size * self.each(1, 10)
        self.work = self.cycles if self.exponent == 2 else self.each(1, 10)
        self.kappa = 1e-28 * (1e9 / self.size) ** 3 * self.money * self.rng.uniform(0.5, 2)
        self.impatience = self.money * self.rng.choice([0, 0.005, 0.05])
        self.slowest = 0.1 * self.size
        self.fastest = self.size * self.each(0.8, 3)
        self.worth = self.money * self.rng.uniform(3, 30)
        self.minds_delay = self.chance(0.5)
        self.bound(0.01 * self.rate, 10 * self.rate)

    def state(self, game):
        price = self.scalar()
        frequency = self.actions()
        delay = cp.multiply(self.cycles, cp.inv_pos(frequency))
        if self.minds_delay:
            benefit = -self.worth / 50 * cp.sum(delay)
        else:
            benefit = self.worth * cp.log(1 + cp.sum(frequency) / self.size)
        earnings = price * frequency - self.kappa * cp.multiply(self.work, frequency**self.exponent)
        if self.impatience:
            earnings -= self.impatience * delay
        limits = {"slowest": frequency >= self.slowest, "fastest": frequency <= self.fastest}
        profit = benefit - price * cp.sum(frequency)
        game.add_player("server", stage=1, chooses=price, utility=profit)
        game.add_players("device", stage=2, chooses=frequency, utility=earnings, constraints=limits)

    def reply(self, p):
        def slope(x):
            energy = self.exponent * self.kappa * self.work * x ** (self.exponent - 1)
            return p - energy + self.impatience * self.cycles / x**2

        return root(slope, self.slowest, self.fastest)

    def leader_utility(self, p, x):
        if self.minds_delay:
            return -self.worth / 50 * total(self.cycles / x) - p * total(x)
        return self.worth * np.log1p(total(x) / self.size) - p * total(x)

    def follower_utility(self, p, x):
        energy = self.kappa * self.work * x**self.exponent
        return p * x - energy - self.impatience * self.cycles / x


class Ties(Case):
    """A worker gets (p - c) x, and so gives all or nothing. The buyer gets (v - p) X.

    Between two costs a higher price buys nothing more, so the optimum is at a cost. There the
    buyer takes from the indifferent workers what its budget or its capacity allows.
    """

    family = "ties"
    leaders = ("buyer",)
    followers = "worker"
    action = "effort"

    def draw(self):
        self.cost = self.rate * self.each(1, 5)
        self.cap = self.size * self.each(0.5, 3)
        self.worth = self.rate * self.rng.uniform(5.5, 12)
        self.limit = self.rng.choice(["none", "budget", "capacity"])
        self.capacity = self.cap.sum() * self.rng.uniform(0.2, 0.9)
        self.budget = self.capacity * self.cost.mean()
        self.bound(0, 10 * self.rate)

    def move_a_bound(self):
        self.high[0] = self.optimum()[0][0]

    def state(self, game):
        price = self.scalar()
        effort = self.actions()
        bought = cp.sum(effort)
        limits = {
            "none": [],
            "budget": [price * bought <= self.budget],
            "capacity": [bought <= self.capacity],
        }[self.limit]
        profit = (self.worth - price) * bought
        earnings = cp.multiply(price - self.cost, effort)
        caps = [effort <= self.cap]
        game.add_player("buyer", stage=1, chooses=price, utility=profit, constraints=limits)
        game.add_players("worker", stage=2, chooses=effort, utility=earnings, constraints=caps)

    def use(self, p):
        """The share of the buyer's limit that a unit of effort takes."""
        return {"none": 0.0, "budget": p / self.budget, "capacity": 1 / self.capacity}[self.limit]

    def overuse(self, p, x):
        return self.use(p) * total(x) - 1

    def reply(self, p):
        return self.cap * (p >= self.cost)

    def reply_range(self, p):
        return self.reply(p * (1 - REPLY)), self.reply(p * (1 + REPLY))

    def optimum(self):
        offers = []
        for price in self.cost[self.cost <= self.high]:
            forced = self.cap[self.cost < price].sum()
            offered = self.cap[self.cost <= price].sum()
            bought = offered / max(1, self.use(price) * offered)
            if bought >= forced:
                offers.append(((self.worth - price) * bought, price))
        utility, price = max(offers)
        return np.array([price]), utility

    def leader_utility(self, p, x):
        return (self.worth - p) * total(x)

    def follower_utility(self, p, x):
        return (p - self.cost) * x


class OwnPrices(Case):
    """Worker i gets (p_i - d_i) x - c_i x², and the buyer v ln(1 + q·x) - p·x, perhaps on a budget.

    In x the buyer's problem is convex. Its conditions give p_i = (m q_i + d_i) / 2, within the
    bounds, for one number m, over which we search.
    """

    family = "a price each"
    leaders = ("buyer",)
    followers = "worker"
    action = "effort"

    def draw(self):
        self.count = int(self.rng.integers(2, 5))
        self.cost = self.rate * self.each(0, self.rng.choice([0.5, 3]))
        self.strain = self.rate / self.size * self.each(0.3, 2)
        self.quality = self.each(0.5, 2) / self.size
        self.worth = self.money * self.rng.uniform(8, 30)
        self.budget = self.worth * self.rng.uniform(0.05, 0.5) if self.chance(0.5) else np.inf
        self.bound(np.zeros(self.count), 15 * self.rate)

    def move_a_bound(self):
        self.high[:] = 0.85 * self.optimum()[0].max()

    def state(self, game):
        price = self.vector()
        effort = self.actions()
        bill = price @ effort
        profit = self.worth * cp.log(1 + self.quality @ effort) - bill
        budget = [bill <= self.budget] if self.budget < np.inf else []
        earnings = cp.multiply(price - self.cost, effort) - cp.multiply(self.strain, effort**2)
        game.add_player("buyer", stage=1, chooses=price, utility=profit, constraints=budget)
        game.add_players("worker", stage=2, chooses=effort, utility=earnings)

    def overuse(self, p, x):
        return total(p * x) / self.budget - 1

    def reply(self, p):
        return pos(p - self.cost) / (2 * self.strain)

    def optimum(self):
        def prices(margin):
            return np.clip((margin[..., None] * self.quality + self.cost) / 2, self.low, self.high)

        margin, utility = maximise(lambda m: self.payoff(prices(m))[..., 0], 0, self.worth)
        return prices(margin), utility

    def leader_utility(self, p, x):
        return self.worth * np.log1p(total(self.quality * x)) - total(p * x)

    def follower_utility(self, p, x):
        return (p - self.cost) * x - self.strain * x**2


class Cournot(Case):
    """A firm gets (a - b X - c) x - d x², under the shared limit w·x ≤ L. Nobody leads.

    All face one multiplier m, so x = (a - b X - c - m w)⁺ / (b + 2 d). We bisect X within m.
    """

    family = "shared constraint"
    leaders = ()
    choices = ()
    followers = "firm"
    action = "output"

    def draw(self):
        self.choke = self.rate * self.rng.uniform(8, 20)
        self.slope = self.rate / self.size * self.rng.uniform(0.3, 2)
        self.cost = self.rate * self.each(1, 7)
        self.strain = self.rate / self.size * self.each(0, 1) * self.chance(0.7)
        self.weight = self.each(0.5, 2) if self.chance(0.5) else np.ones(self.count)
        self.limit = self.weight @ self.output(0) * self.rng.uniform(0.2, 1.3)
        self.bound([], [])

    def move_a_bound(self):
        self.limit = self.weight @ self.output(0)  # it binds, with a multiplier of zero

    def state(self, game):
        output = self.actions()
        price = self.choke - self.slope * cp.sum(output)
        costs = cp.multiply(self.cost, output) + cp.multiply(self.strain, cp.square(output))
        game.add_players("firm", stage=1, chooses=output, utility=price * output - costs)
        game.add_shared("limit", self.weight @ output <= self.limit)

    def output(self, multiplier):
        margin = self.choke - self.cost - multiplier * self.weight

        def given(supply):
            return pos(margin - self.slope * supply) / (self.slope + 2 * self.strain)

        return given(root(lambda supply: given(supply).sum() - supply, 0, self.choke / self.slope))

    def reply(self, p):
        highest = self.choke / self.weight.min()
        return self.output(root(lambda m: self.weight @ self.output(m) - self.limit, 0, highest))

    def optimum(self):
        return None

    def follower_utility(self, p, x):
        return (self.choke - self.slope * total(x) - self.cost) * x - self.strain * x**2


class Resources(Case):
    """A user gets Σ_j a_j ln(1 + x_j) - p r_j x_j, with a limit on its bill or on its amount.

    If a unit of j takes u_j of the limit, x_j = (a_j / (p r_j + m u_j) - 1)⁺. We bisect m.
    """

    family = "several resources"

    def draw(self):
        self.kinds = int(self.rng.integers(2, 4))
        self.worth = self.money * self.each(1, 10, self.kinds)
        self.tariff = self.rng.uniform(0.5, 2, self.kinds)
        self.cost = self.rate * self.rng.uniform(0.1, 0.6, self.kinds)
        self.limits_bill = self.chance(0.5)
        self.limit = self.each(2, 10) * (self.money if self.limits_bill else self.size)
        self.bound(0.1 * self.rate, 20 * self.rate)

    def state(self, game):
        price = self.scalar()
        demand = self.actions(self.kinds)
        bill = price * (demand @ self.tariff)
        profit = cp.sum(bill) - cp.sum(demand @ self.cost)
        surplus = cp.sum(cp.multiply(self.worth, cp.log1p(demand / self.size)), axis=1) - bill
        used = bill if self.limits_bill else cp.sum(demand, axis=1)
        budget = {"budget": used <= self.limit}
        game.add_player("seller", stage=1, chooses=price, utility=profit)
        game.add_players("user", stage=2, chooses=demand, utility=surplus, constraints=budget)

    def reply(self, p):
        prices = p[..., None] * self.tariff
        use = prices if self.limits_bill else 1.0

        def demand(multiplier):
            return pos(self.worth / (prices + multiplier * use) - self.size)

        highest = total(self.worth / (self.size * use))
        return demand(root(lambda m: total(use * demand(m)) - self.limit[:, None], 0, highest))

    def leader_utility(self, p, x):
        return total(p * (x @ self.tariff) - x @ self.cost)

    def follower_utility(self, p, x):
        return (self.worth * np.log1p(x / self.size)).sum(axis=-1) - p * (x @ self.tariff)


class Kinks(Case):
    """A user gets (a - p) x - b x² - d (x - n)⁺, which is also typed with min(x, n).

    It buys its need n, unless the peak of one of the two parabolas lies on that parabola's side.
    """

    family = "kinks"

    def draw(self):
        self.worth = self.rate * self.each(4, 12)
        self.drop = self.rate * self.each(1, 6)
        self.need = self.size * self.each(0.5, 3)
        self.satiety = self.rate / self.size * self.each(0.2, 1)
        self.cost = self.rate * self.rng.uniform(0, 2)
        self.uses_minimum = self.chance(0.5)
        self.bound(0, 15 * self.rate)

    def state(self, game):
        price = self.scalar()
        demand = self.actions()
        if self.uses_minimum:
            benefit = cp.multiply(self.worth - self.drop, demand)
            benefit += cp.multiply(self.drop, cp.minimum(demand, self.need))
        else:
            benefit = cp.multiply(self.worth, demand)
            benefit -= cp.multiply(self.drop, cp.pos(demand - self.need))
        surplus = benefit - cp.multiply(self.satiety, cp.square(demand)) - price * demand
        profit = (price - self.cost) * cp.sum(demand)
        game.add_player("seller", stage=1, chooses=price, utility=profit)
        game.add_players("user", stage=2, chooses=demand, utility=surplus)

    def reply(self, p):
        most = (self.worth - p) / (2 * self.satiety)
        least = most - self.drop / (2 * self.satiety)
        return pos(np.clip(self.need, least, most))

    def leader_utility(self, p, x):
        return (p - self.cost) * total(x)

    def follower_utility(self, p, x):
        return (self.worth - p) * x - self.satiety * x**2 - self.drop * pos(x - self.need)


class Interference(Case):
    """A user sends x watts, of which z = g x arrive, for a ln(1 + z / (n + k (Z - z))) - p t x.

    The toll t is 1 or g. Given Z, z = (a g / (p t) - n - k Z) / (1 - k), within its limits.
    As k < 1, one Z fits. The station may have to keep Z below a ceiling.
    """

    family = "interference"
    leaders = ("station",)
    action = "power"

    def draw(self):
        self.size *= 0.1
        path = self.rng.choice([1, 1e-10])
        self.gain = path * self.each(0.3, 3)
        self.noise = path * self.size * self.rng.uniform(0.1, 1)
        self.leak = self.rng.uniform(0.02, 0.6)
        self.worth = self.money * self.each(1, 4)
        self.cap = self.size * self.rng.uniform(1, 5)
        self.toll = self.gain if self.chance(0.5) else np.ones(self.count)
        self.ceiling = self.noise * self.rng.uniform(1, 6) if self.chance(0.4) else np.inf
        silence = np.max(self.worth * self.gain / (self.toll * self.noise))
        self.bound(1e-3 * silence, 1.1 * silence)

    def state(self, game):
        price = self.scalar()
        power = self.actions()
        signal = cp.multiply(self.gain, power)
        ratio = signal / (self.noise + self.leak * (cp.sum(signal) - signal))
        bill = price * cp.multiply(self.toll, power)
        surplus = cp.multiply(self.worth, cp.log(1 + ratio)) - bill
        ceiling = [cp.sum(signal) <= self.ceiling] if self.ceiling < np.inf else []
        caps = [power <= self.cap]
        game.add_player(
            "station", stage=1, chooses=price, utility=cp.sum(bill), constraints=ceiling
        )
        game.add_players("user", stage=2, chooses=power, utility=surplus, constraints=caps)

    def overuse(self, p, x):
        return total(self.gain * x) / self.ceiling - 1

    def reply(self, p):
        level = self.worth * self.gain / (p * self.toll) - self.noise

        def signal(heard):
            return np.clip((level - self.leak * heard) / (1 - self.leak), 0, self.gain * self.cap)

        heard = root(lambda heard: total(signal(heard)) - heard, 0 * p, total(signal(0)))
        return signal(heard) / self.gain

    def leader_utility(self, p, x):
        return p * total(self.toll * x)

    def follower_utility(self, p, x):
        signal = self.gain * x
        ratio = signal / (self.noise + self.leak * (total(signal) - signal))
        return self.worth * np.log1p(ratio) - p * self.toll * x


class Queue(Case):
    """A user gets a ln(1 + x) - p x - d x / (μ - X). Given X, its condition is a quadratic in x."""

    family = "queue"

    def draw(self):
        self.worth = self.money * self.each(2, 12)
        self.service = self.size * self.count * self.rng.uniform(0.5, 3)
        self.impatience = self.money * 10 ** self.rng.uniform(-0.7, 0.3)
        self.cost = self.rate * self.rng.uniform(0, 0.5)
        self.states_stability = self.chance(0.5)
        self.bound(0.05 * self.rate, 15 * self.rate)

    def state(self, game):
        price = self.scalar()
        demand = self.actions()
        load = cp.sum(demand)
        benefit = cp.multiply(self.worth, cp.log(1 + demand / self.size))
        delay = cp.inv_pos(self.service - load)
        surplus = benefit - price * demand - self.impatience * demand * delay
        game.add_player("seller", stage=1, chooses=price, utility=(price - self.cost) * load)
        game.add_players("user", stage=2, chooses=demand, utility=surplus)
        if self.states_stability:
            game.add_shared("stability", load <= self.service)

    def reply(self, p):
        def demand(load):
            delay = 1 / (self.service - load)
            price = p + self.impatience * delay
            return log_demand(self.worth, self.size, price, self.impatience * delay**2)

        return demand(root(lambda load: total(demand(load)) - load, 0 * p, self.service))

    def leader_utility(self, p, x):
        return (p - self.cost) * total(x)

    def follower_utility(self, p, x):
        waiting = self.impatience * x / (self.service - total(x))
        return self.worth * np.log1p(x / self.size) - p * x - waiting


FAMILIES = (
    Contest,
    Congestion,
    Frequencies,
    Ties,
    OwnPrices,
    Cournot,
    Resources,
    Kinks,
    Interference,
    Queue,
)


def build(seed):
    """The case, unsolved: see its `game()`, `optimum()` and `reply(p)`. The families take turns."""
    return FAMILIES[seed % len(FAMILIES)](np.random.default_rng([1, seed]))


def trial(seed, solver=None, certify=True):
    return judge(build(seed), solver, certify)
