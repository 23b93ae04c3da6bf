"""What the random games share: a case, two numerical methods, and the judging of an answer.

In the NumPy formulas, `p` has the choices of all but the last stage on its last axis, and `x` has
the followers' choices. Any axes before those run over a grid.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

import vfec_cvx as vf

REPLY = 1e-5  # the followers' values, and constraints
FORMULA = 1e-6  # a utility, at the reported values
OPTIMUM = 2e-4
BOUND = 1e-6
REGRET = 1e-4
SMALL = 0.01  # below this share of its unit, a number's error is measured against that share


class Finding(NamedTuple):
    family: str
    status: str
    faults: list[str]
    is_open: bool
    should_certify: bool
    must_certify: bool


def total(x):
    return x.sum(axis=-1, keepdims=True)


def pos(x):
    return np.maximum(x, 0)


def root(falling, low, high):
    """Where a falling function crosses zero, or else the nearer end. Bisects entry by entry."""
    for _ in range(50):
        middle = (low + high) / 2
        is_below = falling(middle) > 0
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    return (low + high) / 2


def maximise(function, low, high, points=400, peaks=6):
    """The best point of an interval and its value: a grid, refined around its highest peaks.

    The value is attained, so it is never above the optimum. The function may jump or be -inf.
    """
    grid = np.linspace(low, high, points)
    if low > 0:
        grid = np.union1d(grid, np.geomspace(low, high, points // 2)[1:-1])
    values = function(grid)
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    is_peak = (values > padded[:-2]) & (values >= padded[2:])
    chosen = np.argsort(np.where(is_peak, -values, np.inf))[:peaks]

    best = grid[chosen]
    gaps = np.diff(grid, prepend=low, append=high)
    width = np.maximum(gaps[chosen], gaps[chosen + 1])
    steps = np.arange(-16, 17) / 16
    for _ in range(6):
        near = np.clip(best[:, None] + width[:, None] * steps, low, high)
        values = function(near)
        best = near[np.arange(len(best)), values.argmax(axis=1)]
        width = width / 16
    heights = values.max(axis=1)
    return best[heights.argmax()], heights.max()


class Case:
    """One random game, as CVXPY formulas and as NumPy ones.

    A family gives `draw()`, which sets its numbers and the arrays `low` and `high` that bound `p`;
    `state(game)`; the followers' equilibrium `reply(p)`; and the utilities `leader_utility(p, x)`
    and `follower_utility(p, x)`, with one entry for each player. `size` is the unit of the
    followers' choices, `money` that of utility, and `rate` that of a price.
    """

    family = ""
    leaders = ("seller",)  # the players before the last stage
    choices = ("price",)  # their variables, in the order of `p`
    followers = "user"
    action = "demand"
    must_certify = False

    def __init__(self, rng):
        self.rng = rng
        self.count = int(rng.integers(2, 11))
        self.size = 1e9 if self.chance(0.25) else 1.0
        self.money = rng.choice([1e-6, 1.0, 1e6], p=[0.15, 0.7, 0.15])
        self.identical = self.chance(0.15)
        self.at_corner = self.chance(0.2)
        self.draw()
        if self.at_corner:
            self.move_a_bound()

    @property
    def rate(self):
        return self.money / self.size

    def chance(self, probability):
        return self.rng.random() < probability

    def each(self, low, high, *columns):
        """A number or a row for each follower. Sometimes two are equal, or all."""
        values = self.rng.uniform(low, high, (self.count, *columns))
        if self.identical:
            values[:] = values[0]
        elif self.chance(0.2):
            values[-1] = values[0]
        return values

    def bound(self, low, high):
        low, high = np.broadcast_arrays(np.atleast_1d(low), high)
        self.low = low.astype(float)
        self.high = high.astype(float)

    def move_a_bound(self):
        """Put the first choice's optimum at a bound, unless its highest becomes infeasible."""
        low, high = self.low.copy(), self.high.copy()
        best = self.optimum()[0][0]
        if self.chance(0.5) and low[0] < 1.2 * best < high[0]:
            self.low[0] = 1.2 * best
        elif 0.8 * best > low[0]:
            self.high[0] = 0.8 * best
        if np.isinf(self.payoff(self.high)).any():
            self.bound(low, high)

    def scalar(self, index=0):
        """The variable of one entry of `p`."""
        return cp.Variable(bounds=[self.low[index], self.high[index]], name=self.choices[index])

    def vector(self):
        """One variable for all of `p`."""
        return cp.Variable(len(self.low), bounds=[self.low, self.high], name=self.choices[0])

    def actions(self, *columns):
        """The followers' variable."""
        return cp.Variable((self.count, *columns), nonneg=True, name=self.action)

    def game(self):
        game = vf.Game()
        self.state(game)
        return game

    def reply_range(self, p):
        """The least and the most that each follower may choose. They differ only at a tie."""
        x = self.reply(p)
        return x, x

    def overuse(self, p, x):
        """The share by which an earlier player's constraint is broken, if it is positive."""
        return 0.0

    def payoff(self, p):
        """The earlier players' utilities when the followers reply, or -inf where infeasible."""
        x = self.reply(p)
        return np.where(self.overuse(p, x) > 1e-12, -np.inf, self.leader_utility(p, x))

    def best_reply(self, p, player):
        """One earlier player's best choice and its utility, with the rest of `p` held fixed."""
        is_own = np.arange(len(p)) == player

        def utility(own):
            return self.payoff(np.where(is_own, own[..., None], p))[..., player]

        return maximise(utility, self.low[player], self.high[player])

    def optimum(self):
        """A single leader's best `p` and its utility. None for other games."""
        choice, utility = self.best_reply(self.low, 0)
        return np.array([choice]), utility

    def best_deviations(self, p):
        """The most that each earlier player can get by deviating from `p`."""
        return np.array([self.optimum()[1]])

    def has_equilibrium(self):
        return True

    def utility_size(self, utility):
        return np.maximum(np.abs(utility), SMALL * self.money)


def gather(mapping, names):
    """The named entries of a result, as one vector."""
    return np.array([entry for name in names for entry in np.ravel(mapping[name])], dtype=float)


def choice_faults(case, p, x):
    slack = REPLY * np.abs(p) + 1e-9 * (case.high - case.low)
    if np.any(p < case.low - slack) or np.any(p > case.high + slack):
        yield f"the choices {p} are outside [{case.low}, {case.high}]"
    if np.any(case.overuse(p, x) > REPLY):
        yield f"an earlier player's constraint is broken by the share {case.overuse(p, x)}"


def reply_faults(case, p, x):
    least, most = case.reply_range(p)
    slack = REPLY * max(np.abs(most).max(), SMALL * case.size)
    if np.any(x < least - slack) or np.any(x > most + slack):
        yield f"at {p} the followers choose {most}, not {x}"


def utility_faults(case, answer, p, x):
    true = case.follower_utility(p, x)
    if case.leaders:
        true = np.concatenate([case.leader_utility(p, x), true])
    reported = gather(answer.utility, [*case.leaders, case.followers])
    if not np.all(np.abs(reported - true) <= FORMULA * case.utility_size(true)):
        yield f"the formulas give the utilities {true}, not {reported}"


def optimum_faults(case, answer):
    optimum = case.optimum()
    if optimum is None:
        return
    choice, best = optimum
    size = case.utility_size(best)
    utility = gather(answer.utility, case.leaders)[0]
    if answer.status != "not found" and not abs(utility - best) <= OPTIMUM * size:
        yield f"the leader's optimum is {best} at {choice}, not {utility}"
    if answer.upper_bound is not None and not answer.upper_bound >= best - BOUND * size:
        yield f"the upper bound {answer.upper_bound} is below {best}, attained at {choice}"


def regret_faults(case, answer, p, x):
    utility = case.leader_utility(p, x)
    best = case.best_deviations(p)
    gain = best - utility
    size = np.maximum(case.utility_size(utility), case.utility_size(best))
    regret = gather(answer.regret, case.leaders)
    if not np.all(gain <= regret + REGRET * size):
        yield f"deviations from {p} gain {gain}, but the regrets are {regret}"
    elif answer.status != "not found" and np.any(gain > OPTIMUM * size):
        yield f"{p} is called an equilibrium, but deviations gain {gain}"


def faults(case, answer):
    """What is wrong with an answer. To admit that nothing was found is not wrong."""
    is_found = answer.status != "not found"
    p = gather(answer.values, case.choices)
    x = np.asarray(answer.values[case.action], dtype=float)
    found = list(optimum_faults(case, answer))
    if not (np.isfinite(p).all() and np.isfinite(x).all()):
        return [*found, "some values are not finite"] if is_found else found

    found += utility_faults(case, answer, p, x)
    if is_found:
        found += choice_faults(case, p, x)
    size = case.utility_size(case.follower_utility(p, x))
    followers_content = np.all(gather(answer.regret, [case.followers]) <= FORMULA * size)
    if is_found or followers_content:
        found += reply_faults(case, p, x)
        if case.leaders:
            found += regret_faults(case, answer, p, x)
    return found


def judge(case, solver, certify):
    """Solve a case with `vf.Game`, and hold the answer against the case's own."""
    answer = case.game().solve(solver=solver, certify=certify, progress=False)
    return Finding(
        family=case.family,
        status=answer.status,
        faults=faults(case, answer),
        is_open=answer.status == "not found" and case.has_equilibrium(),
        should_certify=len(case.low) == 1 and case.count <= 10,
        must_certify=case.must_certify,
    )
