"""Random games with several leaders or three stages, each with its answer from NumPy alone."""

import cvxpy as cp
import numpy as np

from oracles.game_judges import Case, judge, maximise, pos, total


def top_sums(values):
    """The sums of the largest 1, 2, ... entries of the last axis."""
    return np.cumsum(-np.sort(-values, axis=-1), axis=-1)


def crowded(margin, own, cross):
    """The x with x = (margin - cross Σx)⁺ / own, on the last axis.

    If the k best take part, Σx is their margins' sum over own + k cross. The true k gives most.
    """
    takers = np.arange(1, margin.shape[-1] + 1)
    amount = (top_sums(margin) / (own + takers * cross)).max(axis=-1, keepdims=True)
    return pos(margin - cross * pos(amount)) / own


class Rivals(Case):
    """Two or three leaders, each with one entry of `p`."""

    def __init__(self, rng):
        self.rivals = int(rng.integers(2, 4))
        super().__init__(rng)

    def each_rival(self, low, high):
        values = self.rng.uniform(low, high, self.rivals)
        return np.full(self.rivals, values[0]) if self.identical else values

    def move_a_bound(self):
        """Hold the first leader below its best reply to the others' middling choices."""
        best = self.best_reply((self.low + self.high) / 2, 0)[0]
        if 0.6 * best > self.low[0]:
            self.high[0] = 0.6 * best

    def optimum(self):
        return None

    def best_deviations(self, p):
        return np.array([self.best_reply(p, player)[1] for player in range(len(p))])

    def equilibrium(self):
        """A point where no leader gains, or None. Leaders take turns, from both corners."""
        for start in (self.low, self.high):
            p = start.copy()
            seen = []
            while len(seen) < 30 and not any(np.array_equal(p, earlier) for earlier in seen):
                seen.append(p.copy())
                for player in range(len(p)):
                    p[player] = self.best_reply(p, player)[0]
                utility = self.payoff(p)
                if np.all(self.best_deviations(p) - utility <= 1e-7 * self.utility_size(utility)):
                    return p
        return None

    def has_equilibrium(self):
        return self.equilibrium() is not None


class Lots(Rivals):
    """Lot j bids r_j for the share h_j = r_j / Σr, and gets h_j (g_j - r_j) Σ_i d_i f_ij.

    Vehicle i gets Σ_j h_j (d_i r_j f_ij - b f_ij²), and so gives f_ij = d_i r_j / (2 b).
    """

    family = "lots"
    leaders = ("lot",)
    choices = ("bid",)
    followers = "vehicle"
    action = "computing"

    def draw(self):
        self.worth = self.rate * self.each_rival(2, 6)
        self.stay = self.each(0.5, 2.5)
        self.strain = self.rate / self.size * self.rng.uniform(0.5, 2)
        self.bound(0.05 * self.rate, self.worth)

    def limits(self, computing):
        return []

    def state(self, game):
        bid = self.vector()
        computing = self.actions(self.rivals)
        share = bid / cp.sum(bid)
        profit = cp.multiply(cp.multiply(share, self.worth - bid), self.stay @ computing)
        pay = cp.multiply(self.stay, computing @ cp.multiply(share, bid))
        earnings = pay - self.strain * (cp.square(computing) @ share)
        limits = self.limits(computing)
        game.add_players("lot", stage=1, chooses=bid, utility=profit)
        game.add_players(
            "vehicle", stage=2, chooses=computing, utility=earnings, constraints=limits
        )

    def reply(self, p):
        return self.stay[:, None] * p[..., None, :] / (2 * self.strain)

    def leader_utility(self, p, x):
        return p / total(p) * (self.worth - p) * (self.stay @ x)

    def follower_utility(self, p, x):
        bid = p[..., None, :]
        earnings = self.stay[:, None] * bid * x - self.strain * x**2
        return (bid / total(bid) * earnings).sum(axis=-1)


class CappedLots(Lots):
    """A vehicle has a cap on each entry, or on their sum.

    A cap on the sum takes m / r_j off entry j. If the k highest bids are served, the cap gives m,
    and the true k gives the largest m.
    """

    family = "capped lots"

    def draw(self):
        super().draw()
        self.caps_sum = self.chance(0.5)
        self.cap = self.size * self.each(0.5, 2.5) * (self.rivals if self.caps_sum else 1)

    def limits(self, computing):
        if self.caps_sum:
            return [cp.sum(computing, axis=1) <= self.cap]
        return [computing <= np.outer(self.cap, np.ones(self.rivals))]

    def reply(self, p):
        wanted = super().reply(p)
        if not self.caps_sum:
            return np.minimum(wanted, self.cap[:, None])
        bid = p[..., None, :]
        inverses = np.cumsum(np.sort(1 / bid, axis=-1), axis=-1)
        multiplier = ((top_sums(wanted) - self.cap[:, None]) / inverses).max(axis=-1, keepdims=True)
        return pos(wanted - pos(multiplier) / bid)


class Sellers(Rivals):
    """A user buys x ≥ 0 of substitutes, for (a - p)·x - (b |x|² + k (Σx)²) / 2."""

    family = "sellers"

    def draw(self):
        self.leaders = tuple(f"seller_{index}" for index in range(self.rivals))
        self.choices = tuple(f"price_{index}" for index in range(self.rivals))
        self.worth = self.rate * (self.each(4, 10, 1) + self.each(0, 3, self.rivals))
        self.own = self.rate / self.size * self.rng.uniform(0.7, 2)
        self.cross = self.rate / self.size * self.rng.uniform(0.2, 1.5)
        self.cost = self.rate * self.each_rival(0.5, 4)
        self.bound(self.cost, 14 * self.rate)

    def state(self, game):
        prices = [self.scalar(index) for index in range(self.rivals)]
        demand = self.actions(self.rivals)
        for index, price in enumerate(prices):
            profit = (price - self.cost[index]) * cp.sum(demand[:, index])
            game.add_player(self.leaders[index], stage=1, chooses=price, utility=profit)
        benefit = cp.sum(cp.multiply(self.worth, demand) - self.own / 2 * demand**2, axis=1)
        overlap = self.cross / 2 * cp.square(cp.sum(demand, axis=1))
        surplus = benefit - overlap - demand @ cp.hstack(prices)
        game.add_players("user", stage=2, chooses=demand, utility=surplus)

    def reply(self, p):
        return crowded(self.worth - p[..., None, :], self.own, self.cross)

    def leader_utility(self, p, x):
        return (p - self.cost) * x.sum(axis=-2)

    def follower_utility(self, p, x):
        apart = (self.worth - p[..., None, :]) * x - self.own / 2 * x**2
        return apart.sum(axis=-1) - self.cross / 2 * x.sum(axis=-1) ** 2


class Quantities(Rivals):
    """Leaders, and then Cournot followers, choose quantities. The price is a - b times their sum.

    A leader's cost is c q + d q², and a follower's c x.
    """

    family = "quantities"
    leaders = ("incumbent",)
    choices = ("capacity",)
    followers = "entrant"
    action = "output"

    def draw(self):
        self.choke = self.rate * self.rng.uniform(12, 25)
        self.slope = self.rate / self.size * self.rng.uniform(0.5, 2)
        self.leader_cost = self.rate * self.each_rival(1, 4)
        self.strain = self.slope * self.each_rival(0, 1.5)
        self.cost = self.rate * self.each(1, 7)
        self.bound(np.zeros(self.rivals), self.choke / self.slope)

    def state(self, game):
        capacity = self.vector()
        output = self.actions()
        price = self.choke - self.slope * (cp.sum(capacity) + cp.sum(output))
        costs = cp.multiply(self.leader_cost, capacity) + cp.multiply(self.strain, capacity**2)
        earnings = price * output - cp.multiply(self.cost, output)
        game.add_players("incumbent", stage=1, chooses=capacity, utility=price * capacity - costs)
        game.add_players("entrant", stage=2, chooses=output, utility=earnings)

    def price(self, p, x):
        return self.choke - self.slope * (total(p) + total(x))

    def reply(self, p):
        return crowded(self.choke - self.slope * total(p) - self.cost, self.slope, self.slope)

    def leader_utility(self, p, x):
        return (self.price(p, x) - self.leader_cost) * p - self.strain * p**2

    def follower_utility(self, p, x):
        return (self.price(p, x) - self.cost) * x


class Pursuit(Rivals):
    """Leaders choose a and b in [0, 1], for -α a - Y and β b + Y. Y is the mean of (t - a - b)⁺.

    The second's utility is convex, so an equilibrium has b at a bound. Taking turns from both
    corners therefore finds one if there is any. With t = 1 and α = β = 1/2 there is none.
    """

    family = "perhaps no equilibrium"
    leaders = ("first", "second")
    choices = ("a", "b")
    followers = "follower"
    action = "shortfall"

    def draw(self):
        self.count = int(self.rng.integers(1, 5))
        self.target = self.size * self.each(0.8, self.rng.choice([1.1, 2]))
        self.own = self.rate * np.array([-1, 1]) * self.rng.uniform(0.2, 1.15, 2)
        self.stake = self.rate * np.array([-1, 1]) / self.count
        self.bound([0, 0], self.size)

    def state(self, game):
        choices = [self.scalar(0), self.scalar(1)]
        shortfall = self.actions()
        for index, choice in enumerate(choices):
            utility = self.own[index] * choice + self.stake[index] * cp.sum(shortfall)
            game.add_player(self.leaders[index], stage=1, chooses=choice, utility=utility)
        need = self.target - choices[0] - choices[1]
        utility = self.rate / self.size * (cp.multiply(need, shortfall) - shortfall**2 / 2)
        game.add_players("follower", stage=2, chooses=shortfall, utility=utility)

    def reply(self, p):
        return pos(self.target - total(p))

    def leader_utility(self, p, x):
        return self.own * p + self.stake * total(x)

    def follower_utility(self, p, x):
        return self.rate / self.size * ((self.target - total(p)) * x - x**2 / 2)


class Chain(Case):
    """Three stages. `p` has the first player's choice, and then the middle player's.

    A family gives `peaks(first)`: closed forms, one of which is the middle player's best reply.
    The first player's grid closes in on a jump from its better side, so ties go to it.
    """

    def after(self, first):
        """The `p` in which the middle player replies to the first."""
        peaks = np.clip(self.peaks(first[..., None]), self.low[1], self.high[1])
        options = np.stack(np.broadcast_arrays(first[..., None], peaks), axis=-1)
        best = self.payoff(options)[..., 1].argmax(axis=-1)
        return np.take_along_axis(options, best[..., None, None], axis=-2)[..., 0, :]

    def optimum(self):
        def utility(first):
            return self.payoff(self.after(first))[..., 0]

        first, best = maximise(utility, self.low[0], self.high[0])
        return self.after(np.asarray(first)), best

    def best_deviations(self, p):
        return np.array([self.optimum()[1], self.best_reply(p, 1)[1]])


class LogResale(Chain):
    """The supplier gets (c - e) X, the reseller (p - c) X, and a user a ln(1 + x) - p x.

    If k users buy, whose a add to A, the reseller's peak is at p = √(c A / k). It jumps among them.
    """

    family = "resale, logarithms"
    leaders = ("supplier", "reseller")
    choices = ("wholesale", "retail")

    def draw(self):
        self.worth = self.money * self.each(2, 6)
        if not self.identical and self.chance(0.7):
            self.worth[0] *= 5
        self.cost = self.rate * self.rng.choice([0, 0.1, 0.4])
        self.bound([0.05 * self.rate] * 2, 1.1 * self.worth.max() / self.size)

    def benefit(self, demand):
        return cp.multiply(self.worth, cp.log(1 + demand / self.size))

    def limits(self, demand):
        """The reseller's constraints."""
        return []

    def state(self, game):
        wholesale = self.scalar(0)
        retail = self.scalar(1)
        demand = self.actions()
        revenue = (wholesale - self.cost) * cp.sum(demand)
        margin = (retail - wholesale) * cp.sum(demand)
        surplus = self.benefit(demand) - retail * demand
        limits = self.limits(demand)
        game.add_player("supplier", stage=1, chooses=wholesale, utility=revenue)
        game.add_player("reseller", stage=2, chooses=retail, utility=margin, constraints=limits)
        game.add_players("user", stage=3, chooses=demand, utility=surplus)

    def peaks(self, first):
        return np.sqrt(first * top_sums(self.worth) / (self.size * np.arange(1, self.count + 1)))

    def reply(self, p):
        return pos(self.worth / p[..., 1:] - self.size)

    def leader_utility(self, p, x):
        return np.diff(p, prepend=self.cost) * total(x)

    def follower_utility(self, p, x):
        return self.worth * np.log1p(x / self.size) - p[..., 1:] * x


class QuadraticResale(LogResale):
    """A user gets (a - p) x - b x² / 2. The reseller's peaks are halfway from c to a mean of a."""

    family = "resale, quadratic"

    def draw(self):
        self.worth = self.rate * self.each(4, 10)
        if not self.identical and self.chance(0.5):
            self.worth[0] *= 2
        self.satiety = self.rate / self.size * self.each(0.5, 2)
        self.cost = self.rate * self.rng.uniform(0, 1.5)
        self.bound([0, 0], 1.1 * self.worth.max())

    def benefit(self, demand):
        return cp.multiply(self.worth, demand) - cp.multiply(self.satiety / 2, cp.square(demand))

    def peaks(self, first):
        order = np.argsort(-self.worth)
        weight = 1 / self.satiety[order]
        return (first + np.cumsum(weight * self.worth[order]) / np.cumsum(weight)) / 2

    def reply(self, p):
        return pos(self.worth - p[..., 1:]) / self.satiety

    def follower_utility(self, p, x):
        return (self.worth - p[..., 1:]) * x - self.satiety / 2 * x**2


class CappedResale(LogResale):
    """The reseller must keep X within a capacity, and so its price above the one that fills it."""

    family = "resale, capacity"

    def draw(self):
        super().draw()
        self.capacity = self.size * self.count * self.rng.uniform(0.2, 2)
        buyers = np.arange(1, self.count + 1)
        self.filling_price = np.max(top_sums(self.worth) / (self.capacity + buyers * self.size))

    def limits(self, demand):
        return {"capacity": cp.sum(demand) <= self.capacity}

    def overuse(self, p, x):
        return total(x) / self.capacity - 1

    def peaks(self, first):
        return np.maximum(super().peaks(first), self.filling_price)


class Brokerage(Chain):
    """A buyer pays a broker w for each unit of ln(1 + X). The broker holds a contest for R.

    Efforts are proportional to R, say X = k R. So the broker's peak is at R = w - 1 / k.
    """

    family = "brokerage"
    leaders = ("buyer", "broker")
    choices = ("fee", "reward")
    followers = "worker"
    action = "effort"

    def draw(self):
        self.cost = self.rate * self.each(1, self.rng.choice([1.2, 3, 6]))
        self.worth = self.money * self.rng.uniform(15, 60)
        self.bound([0.1 * self.money] * 2, 60 * self.money)

        # With a reward of 1, the first k by cost give (k - 1) / Σc. The true k gives most.
        supply = np.max(np.arange(self.count) / np.cumsum(np.sort(self.cost)))
        self.unit_effort = supply * pos(1 - self.cost * supply)

    def state(self, game):
        fee = self.scalar(0)
        reward = self.scalar(1)
        effort = self.actions()
        accuracy = cp.log(1 + cp.sum(effort) / self.size)
        earnings = reward * effort / cp.sum(effort) - cp.multiply(self.cost, effort)
        game.add_player("buyer", stage=1, chooses=fee, utility=(self.worth - fee) * accuracy)
        game.add_player("broker", stage=2, chooses=reward, utility=fee * accuracy - reward)
        game.add_players("worker", stage=3, chooses=effort, utility=earnings)

    def peaks(self, first):
        return first - self.size / self.unit_effort.sum()

    def reply(self, p):
        return p[..., 1:] * self.unit_effort

    def leader_utility(self, p, x):
        fee, reward = p[..., :1], p[..., 1:]
        accuracy = np.log1p(total(x) / self.size)
        return np.concatenate([(self.worth - fee) * accuracy, fee * accuracy - reward], axis=-1)

    def follower_utility(self, p, x):
        return p[..., 1:] * x / total(x) - self.cost * x


RIVALS = (Lots, CappedLots, Sellers, Quantities, Pursuit)
CHAINS = (LogResale, QuadraticResale, CappedResale, Brokerage)


def build_rivals(seed):
    """The case, unsolved: see its `game()`, `equilibrium()` and `best_reply(p, player)`."""
    return RIVALS[seed % len(RIVALS)](np.random.default_rng([2, seed]))


def build_chains(seed):
    """The case, unsolved: see its `game()`, `optimum()` and `reply(p)`."""
    return CHAINS[seed % len(CHAINS)](np.random.default_rng([3, seed]))


def rivals(seed, solver=None, certify=False):
    return judge(build_rivals(seed), solver, certify)


def chains(seed, solver=None, certify=False):
    return judge(build_chains(seed), solver, certify)
