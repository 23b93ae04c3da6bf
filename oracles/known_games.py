"""Games whose answers are known, from the literature or by hand."""

import cvxpy as cp
import numpy as np

import vfec_cvx as vf


def contest(costs=(1, 2, 3, 6), worth=10):
    """Workers share a reward in proportion to their efforts."""
    cost = cp.Parameter(len(costs), value=list(costs), name="cost")
    worth = cp.Parameter(value=worth, name="worth")
    reward = cp.Variable(bounds=[0.1, 100], name="reward")
    effort = cp.Variable(len(costs), nonneg=True, name="effort")
    game = vf.Game()
    game.add_player("platform", 1, reward, worth * cp.log(1 + cp.sum(effort)) - reward)
    shares = effort / cp.sum(effort)
    game.add_players("worker", 2, effort, reward * shares - cp.multiply(cost, effort))
    return game


def usual_efforts(v):
    """The contest's formula for the case that everyone works."""
    total = (len(v.cost) - 1) * v.reward / v.cost.sum()
    return {"effort": total * (1 - v.cost * total / v.reward)}


def repaired_efforts(v):
    """The same for the k cheapest workers, as long as (k − 1) c_k < c_1 + ... + c_k."""
    costs = np.sort(v.cost)
    k = np.sum(np.arange(len(costs)) * costs < costs.cumsum())
    total = (k - 1) * v.reward / costs[:k].sum()
    return {"effort": np.maximum(total * (1 - v.cost * total / v.reward), 0)}


def congestion(values=(20, 4, 4, 4, 3)):
    """Users who slow one another."""
    price = cp.Variable(bounds=[0, 20], name="price")
    load = cp.Variable(len(values), nonneg=True, name="load")
    gain = cp.multiply(np.array(values), cp.log(1 + load))
    game = vf.Game()
    game.add_player("seller", 1, price, (price - 0.5) * cp.sum(load))
    game.add_players("user", 2, load, gain - price * load - 0.02 * load * cp.sum(load))
    return game


def bilevel(x_ends, y_ends, leaders_cost, followers_cost, constraints=lambda x, y: []):
    """A leader with x and a follower with y, who both minimise."""
    x, y = cp.Variable(bounds=x_ends, name="x"), cp.Variable(bounds=y_ends, name="y")
    game = vf.Game()
    game.add_player("leader", 1, x, -leaders_cost(x, y))
    game.add_player("follower", 2, y, -followers_cost(x, y), constraints(x, y))
    return game


def bard():
    """Bard (1988). At the optimum the follower has one feasible point."""
    return bilevel(
        [0, 10],
        [0, 10],
        lambda x, y: (x - 5) ** 2 + (2 * y + 1) ** 2,
        lambda x, y: (y - 1) ** 2 - 1.5 * x * y,
        lambda x, y: [y <= 3 * x - 3, y >= 2 * x - 8, x + y <= 7],
    )


def clark_westerberg():
    """Clark and Westerberg (1990)."""
    return bilevel(
        [0, 8],
        [0, 8],
        lambda x, y: (x - 3) ** 2 + (y - 2) ** 2,
        lambda x, y: (y - 5) ** 2,
        lambda x, y: [y <= 2 * x + 1, 2 * y >= x + 2, x + 2 * y <= 14],
    )


def mirrlees_cost(x, y):
    """It has a trough near y = 1, and one near y = −1."""
    return -x * cp.exp(-((y + 1) ** 2)) - cp.exp(-((y - 1) ** 2))


def mirrlees():
    """The follower is not concave, and its first-order conditions give a false optimum."""
    return bilevel(None, [-2, 2], lambda x, y: (x - 2) ** 2 + (y - 1) ** 2, mirrlees_cost)


UNIT_COSTS, BENDS = (10, 8, 6, 4, 2), (1.2, 1.1, 1, 0.9, 0.8)


def _firms_cost(i, output):
    bend = BENDS[i]
    return UNIT_COSTS[i] * output + bend / (bend + 1) * 5 ** (-1 / bend) * output ** (1 + 1 / bend)


def five_firms():
    """Murphy, Sherali and Soyster's oligopoly, with a cap on the total."""
    output = cp.Variable(5, nonneg=True, name="output")
    price = (5000 / cp.sum(output)) ** (1 / 1.1)
    profits = [output[i] * price - _firms_cost(i, output[i]) for i in range(5)]
    game = vf.Game()
    game.add_players("firm", 1, output, cp.hstack(profits))
    game.add_shared("cap", cp.sum(output) <= 75)
    return game


def gnash10():
    """From MacMPEC: the first of those firms leads."""
    first = cp.Variable(bounds=[0, 150], name="first")
    output = cp.Variable(4, bounds=[0, 150], name="output")
    price = 5000 / (first + cp.sum(output))
    squares = cp.multiply(5 ** (-1 / np.array(BENDS[1:])), output**2) / 2
    costs = cp.multiply(np.array(UNIT_COSTS[1:]), output) + squares
    game = vf.Game()
    game.add_player("leader", 1, first, first * price - _firms_cost(0, first))
    game.add_players("firm", 2, output, output * price - costs)
    return game


def parking_lots(worths=(2, 3, 5), stays=(1, 2)):
    """Lots bid for the compute of vehicles, and share them in proportion to their bids."""
    worths, stays = np.array(worths, float), np.array(stays, float)
    bid = cp.Variable(len(worths), bounds=[0.01, worths], name="bid")
    freq = cp.Variable((len(stays), len(worths)), nonneg=True, name="freq")
    share = bid / cp.sum(bid)
    game = vf.Game()
    game.add_players("lot", 1, bid, cp.multiply(cp.multiply(share, worths - bid), stays @ freq))
    earned = cp.multiply(cp.outer(stays, bid), freq) - freq**2
    game.add_players("vehicle", 2, freq, earned @ share)
    return game


def two_sellers():
    """They sell substitutes to three users."""
    price = cp.Variable(2, bounds=[0, 12], name="price")
    x = cp.Variable((3, 2), nonneg=True, name="purchase")
    values = np.array([[10, 9], [9, 11], [11, 10]])
    benefit = cp.sum(cp.multiply(values, x) - x**2, axis=1) - cp.multiply(x[:, 0], x[:, 1])
    game = vf.Game()
    game.add_players("seller", 1, price, cp.multiply(price - np.array([1, 2]), cp.sum(x, axis=0)))
    game.add_players("user", 2, x, benefit - x @ price)
    return game


def no_equilibrium():
    """Whatever the two leaders do, one of them gains at least 1/8."""
    a, b = cp.Variable(bounds=[0, 1], name="a"), cp.Variable(bounds=[0, 1], name="b")
    y = cp.Variable(nonneg=True, name="y")
    game = vf.Game()
    game.add_player("first", 1, a, -(a / 2 + y))
    game.add_player("second", 1, b, b / 2 + y)
    game.add_player("follower", 2, y, -(y * (a + b - 1) + y**2 / 2))
    return game


def three_stages(values=(20, 4, 4, 4, 4, 4)):
    """A supplier, a reseller and users. The optimum is where the reseller's price jumps."""
    wholesale = cp.Variable(bounds=[0.05, 20], name="wholesale")
    price = cp.Variable(bounds=[0.05, 20], name="price")
    load = cp.Variable(len(values), nonneg=True, name="load")
    game = vf.Game()
    game.add_player("supplier", 1, wholesale, wholesale * cp.sum(load))
    game.add_player("reseller", 2, price, (price - wholesale) * cp.sum(load))
    game.add_players("user", 3, load, cp.multiply(np.array(values), cp.log1p(load)) - price * load)
    return game


def papers_game(scenario):
    """The paper's game with one vehicle type and one user, whom the server keeps."""
    users, server, fleet = scenario.users, scenario.server, scenario.fleet
    rsu_price = cp.Variable(bounds=[0, 3 * users.reserve_price[0]], name="rsu_price")
    price = cp.Variable(bounds=[users.reserve_price[0] / 100, users.reserve_price[0]], name="price")
    own = cp.Variable(bounds=[0, server.capacity], name="own")
    bought = cp.Variable(nonneg=True, name="bought")
    freq = cp.Variable(nonneg=True, name="freq")
    rent = fleet.energy_cost * bought**2 / fleet.count[0]  # one type gets just its cost
    profit = price * freq - server.energy_cost * own**2 - rsu_price * bought
    benefit = users.urgency[0] * cp.log(users.baseline[0] + freq)
    game = vf.Game()
    game.add_player("rsu", 1, rsu_price, rsu_price * bought - rent, [bought <= fleet.max_supply])
    game.add_player("server", 2, [price, own, bought], profit, [own + bought == freq])
    game.add_player("user", 3, freq, benefit - price * freq)
    return game
