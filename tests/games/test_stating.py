"""What a game can say, and what a mistake is told."""

import pickle
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import vfec_cvx as vf
from oracles import known_games as known


def alone(x, utility, constraints=None):
    game = vf.Game()
    game.add_player("solo", 1, x, utility, constraints)
    return game


def led(leader, follower, rules=lambda x, y: [], own=lambda x, y: [], x_ends=(0, 4)):
    x, y = cp.Variable(bounds=x_ends, name="x"), cp.Variable(nonneg=True, name="y")
    game = vf.Game()
    game.add_player("boss", 1, x, leader(x, y), own(x, y))
    game.add_player("hand", 2, y, follower(x, y), rules(x, y))
    return game


MATRIX = np.array([[2.0, 0.5, 0], [0.5, 1, 0.3], [0, 0.3, 3]])
ATOMS = {
    "power": lambda x: cp.sum(x**1.7) + cp.sum(cp.inv_pos(x)) - cp.sum(cp.sqrt(x)),
    "logs": lambda x: cp.sum(cp.exp(x) - cp.log(x) - cp.log1p(x) + cp.logistic(x) + cp.xexp(x)),
    "entropies": lambda x: cp.sum(cp.kl_div(x, 2) + cp.rel_entr(x, x[::-1]) - cp.entr(x)),
    "forms": lambda x: cp.quad_form(x, MATRIX) + cp.quad_over_lin(x, x[0]) + cp.sum_squares(x),
    "norms": lambda x: cp.norm(x) + cp.norm(x - 1, 3) + cp.norm(x - 0.7, 1) + cp.norm(x, "inf"),
    "kinks": lambda x: cp.max(x) - 2 * cp.min(x) + cp.sum(cp.pos(x - 1) + cp.abs(x - 0.8)),
    "smoothed": lambda x: cp.sum(cp.huber(x - 2, 0.5) - cp.minimum(x, 1)) + cp.log_sum_exp(x),
    "moves": lambda x: cp.trace(cp.diag(x) @ MATRIX) + cp.sum(cp.cumsum(x) ** 2) / 9,
    "stacks": lambda x: cp.sum(cp.max(cp.vstack([x, 2 - x]).T, axis=1)) + cp.prod(x) / 9,
    "tables": lambda x: cp.sum(cp.sum_squares(cp.outer(x, [1, 2]) - 1, axis=0)) + cp.mean(x),
}


@pytest.mark.parametrize("cost", ATOMS.values(), ids=ATOMS)
def test_an_atom_is_read_as_cvxpy_evaluates_it(cost):
    x = cp.Variable(3, bounds=[0.2, 3], name="x")
    utility = np.array([4, 6, 5]) @ x - cp.sum_squares(x) - cost(x)
    eq = alone(x, utility).solve()

    def loss(values):
        x.value = np.clip(values, 0.2, 3)
        return -utility.value

    options = {"xatol": 1e-7, "fatol": 1e-10}
    other = optimize.minimize(loss, eq.values["x"] + 0.05, method="Nelder-Mead", options=options)
    assert eq.status == "certified"
    assert eq.utility["solo"] == pytest.approx(-loss(eq.values["x"]))
    assert eq.utility["solo"] >= -other.fun - 1e-9


def test_a_cube_has_a_value_below_zero():
    x = cp.Variable(bounds=[-2, 1], name="x")
    assert alone(x, -(x**3) - x).solve().values["x"] == -2


def test_a_leader_picks_among_indifferent_followers():
    game = led(
        lambda x, y: (3 - x) * y,
        lambda x, y: (x - 1) * y,
        lambda x, y: [y <= 5],
        lambda x, y: [y <= 2],
    )
    assert list(game.solve().values.values()) == pytest.approx([1, 2])
    assert game.respond({"x": 1}).values["y"] == pytest.approx(2)


def test_the_leaders_best_equilibrium_counts():
    """Each follower wants to match the other, at a corner."""
    x, y = cp.Variable(bounds=[0, 1], name="x"), cp.Variable(2, bounds=[0, 1], name="y")
    for sign, best in ((1, 1), (-1, 0)):
        game = vf.Game()
        game.add_player("boss", 1, x, sign * cp.sum(y) - (x - 0.5) ** 2)
        game.add_players("hand", 2, y, cp.multiply(y, y[::-1] - 0.3 - 0.1 * x))
        eq = game.solve(certify=False)
        assert list(eq.values["y"]) == [best, best]
        assert "Other equilibria" in eq.notes[-1]


def test_distinct_equilibria_of_leaders_are_listed():
    x, y = cp.Variable(2, bounds=[0, 1], name="x"), cp.Variable(name="y")
    game = vf.Game()
    game.add_players("boss", 1, x, cp.multiply(x, y - x - 0.4))
    game.add_player("hand", 2, y, -((y - cp.sum(x)) ** 2))
    seen = {tuple(np.round(point["x"], 6)) for point in game.solve(certify=False).equilibria}
    assert {(0, 0), (1, 1)} <= seen <= {(0, 0), (1, 1), (0.4, 0.4)}


def test_a_reward_of_zero():
    x, y = cp.Variable(bounds=[0, 9], name="x"), cp.Variable(2, nonneg=True, name="y")
    game = vf.Game()
    game.add_player("boss", 1, x, cp.sum(y) - x)
    game.add_players("hand", 2, y, x * y / cp.sum(y) - y)
    eq = game.solve()
    assert (eq.values["x"], len(eq.equilibria)) == (0, 1)
    assert eq.utility["hand"] == pytest.approx([0, 0], abs=1e-9)


def test_parameters_change_without_restating():
    worth, x = cp.Parameter(2, value=[2, 4], name="worth"), cp.Variable(name="x")
    game = alone(x, cp.sum(worth) * x - x**2)
    other = game.replace({"worth[1]": 8})
    worth.value = [1, 1]
    assert game.solve().values["x"] == pytest.approx(1)
    assert pickle.loads(pickle.dumps(other)).solve().values["x"] == pytest.approx(5)
    assert list(other.parameters["worth"]) == [2, 8]
    assert x.value is None


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_respond(solver):
    eq = known.three_stages().respond({"wholesale": 1, "price": 2}, solver)
    assert eq.values["load"] == pytest.approx([9, 1, 1, 1, 1, 1])
    assert (list(eq.regret), eq.origin.solver) == (["user"], solver)
    assert known.three_stages().respond({"wholesale": 0.6}).values["price"] == pytest.approx(2)


x, y = cp.Variable(bounds=[0, 4], name="x"), cp.Variable(3, nonneg=True, name="y")


def game_of(*players):
    game = vf.Game()
    for name, *rest in players:
        (game.add_players if name.endswith("s") else game.add_player)(name, *rest)
    return game


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: vf.Game().solve(), "no players"),
        (lambda: alone(x, x - cp.sum(y)).solve(), "'solo' has the variable 'y', which nobody"),
        (lambda: game_of(("a", 1, x, x), ("b", 2, x, x)), "'a' and 'b' both choose 'x'"),
        (lambda: game_of(("a", 1, x, x), ("a", 2, y, y[0])), "a player 'a' already"),
        (lambda: game_of(("a", 4, x, x)), "stage 4, but a game has at most 3"),
        (lambda: alone(y, y), r"shape \(3,\), but must be one number"),
        (lambda: game_of(("users", 1, y, cp.sum(y))), "one entry for each of 3"),
        (lambda: game_of(("users", 1, y, -y, [cp.sum(y) <= 1])), "add_shared"),
        (lambda: game_of(("users", 1, [x, y], -y)), "one row for each player"),
        (lambda: game_of(("users", 1, y, cp.log1p(y) - x * (np.ones(3) @ y))), "cp.multiply"),
        (lambda: alone(y[0], -y[0]), "a whole cp.Variable"),
        (lambda: alone(x, cp.Maximize(x)), "not a Maximize"),
        (lambda: alone(x, x * cp.Parameter(name="p")).solve(), "parameter 'p', which has no value"),
        (lambda: alone(y, np.array([1, np.nan, 2]) @ y), "utility of 'solo' holds a NaN"),
        (lambda: alone(y, cp.sum_largest(y, 2)), "atom sum_largest"),
        (lambda: alone(n := cp.Variable(integer=True), -n), "integer variable"),
        (lambda: alone(x, x * cp.Variable(name="x")), "named 'x'"),
        (lambda: alone(x, x, [x >= 5]).solve(), "solo has no feasible choice"),
        (lambda: alone(y, -y[0], {"few": cp.sum(y) <= -1}).solve(), "solo has no feasible.*'few'"),
        (
            lambda: led(lambda x, y: x, lambda x, y: -y, lambda x, y: [y <= x - 5]).solve(),
            "hand has no feasible",
        ),
        (
            lambda: led(lambda x, y: x, lambda x, y: -y, own=lambda x, y: {"busy": y >= 1}).solve(),
            "breaks 'busy' of boss",
        ),
        (lambda: alone(z := cp.Variable(5001), -cp.sum_squares(z)).solve(), "limit of 5,000"),
        (
            lambda: alone(z := cp.Variable(999), z @ (np.ones((999, 999)) @ z)).solve(),
            "200,000 terms",
        ),
        (lambda: known.contest().respond({"rewrad": 3}), "Did you mean 'reward'"),
        (lambda: known.contest().respond({"reward": 300}), "reward must be between 0.1 and 100"),
        (lambda: known.three_stages().respond({"price": 3}), "lack 'wholesale'"),
        (lambda: known.contest().replace({"cost": [1, 2]}), "cost has 2 values, but 4"),
        (lambda: known.contest().solve(solver="CLARABLE"), "Did you mean 'CLARABEL'"),
        (lambda: vf.solve(known.contest()), r"game.solve\(\)"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(vf.ScenarioError, match=message):
        mistake()


@pytest.mark.parametrize(
    ("game", "who"),
    [
        (lambda: led(lambda x, y: x, lambda x, y: cp.log(1 + y)), "hand"),
        (lambda: led(lambda x, y: y, lambda x, y: x * y - y**2, x_ends=(0, None)), "boss"),
        (lambda: led(lambda x, y: y, lambda x, y: cp.log(y) - x * y), "boss"),
    ],
)
def test_an_unbounded_utility_names_its_player(game, who):
    with pytest.raises(vf.UnboundedError, match=f"utility of {who} has no maximum"):
        game().solve()


def sold(high, leader, follower, rules=lambda f: [], own=lambda f: [], size=3):
    p, f = cp.Variable(bounds=[0, high], name="p"), cp.Variable(size, nonneg=True, name="f")
    game = vf.Game()
    game.add_player("boss", 1, p, leader(p, f), own(f))
    game.add_players("hand", 2, f, follower(p, f), rules(f))
    return game


@pytest.mark.parametrize("high", [1, 1000, None])
def test_a_price_for_one_hertz_in_a_range_that_is_far_too_wide(high):
    def surplus(p, f):
        return cp.multiply([2, 3, 4], cp.log(1 + f / np.array([1e9, 2e9, 5e9]))) - p * f

    eq = sold(high, lambda p, f: (p - 1e-10) * cp.sum(f), surplus).solve()
    assert (eq.status, eq.lower_bound) == ("certified", pytest.approx(4.433437))


@pytest.mark.parametrize("certify", [False, True])
def test_an_indifferent_follower_fills_the_capacity(certify):
    bits, cycles = np.array([2e6, 3e6, 4e6]), np.array([500, 1000, 1500])
    local, remote = cycles / [3e8, 6e8, 9e8], 1 / np.array([5e6, 8e6, 6e6]) + cycles / 1e10

    def surplus(p, f):
        delay = cp.maximum(cp.multiply(local, bits - f), cp.multiply(remote, f))
        return -delay - p * cp.multiply(cycles, f)

    game = sold(
        10,
        lambda p, f: p * (cycles @ f),
        surplus,
        lambda f: [f <= bits],
        lambda f: [cycles @ f <= 6e9],
    )
    eq = game.solve(certify=certify)
    assert eq.lower_bound == pytest.approx(20 / 3)
    assert eq.upper_bound >= 20 / 3 - 1e-6


def test_a_constraint_that_is_infinite_at_zero_is_broken_there():
    game = sold(
        9, lambda p, f: -p * cp.sum(f), lambda p, f: p * f - f**2, own=lambda f: [1 / f <= 2]
    )
    assert game.solve().values["p"] == pytest.approx(1)


def test_a_mean_over_nobody_is_no_utility():
    def gain(p, f):
        return np.array([1, 9]) @ f / cp.sum(f) - p * cp.sum(f) / 10

    game = sold(9, gain, lambda p, f: cp.multiply(p - np.array([1, 2]), f) - f**2, size=2)
    assert game.solve(certify=False).values["p"] > 2


def test_a_bandwidth_that_may_be_zero():
    game = sold(
        9, lambda p, f: f[0], lambda p, f: cp.multiply(f, cp.log(1 + 3 / f)) - p * f, size=1
    )
    eq = game.respond({"p": np.log(4) - 3 / 4})
    assert (eq.status, eq.values["f"][0]) == ("certified", pytest.approx(1))


def chain(supplier, *middle):
    """A supplier's price w, then the middle players, then a user with a linear demand."""
    w, x = cp.Variable(bounds=[0, 10], name="w"), cp.Variable(nonneg=True, name="x")
    p, s = cp.Variable(bounds=[0, 10], name="p"), cp.Variable(bounds=[0, 1], name="s")
    game = vf.Game()
    game.add_player("supplier", 1, w, supplier(w, s, x))
    game.add_player(
        "reseller", 2, [p, s] if middle else p, (p - (middle[0](w, s) if middle else w)) * x
    )
    game.add_player("user", 3, x, (10 - p) * x - x**2 / 2)
    return game


def test_a_plain_chain_to_many_digits():
    eq = chain(lambda w, s, x: (w - 2) * x).solve(certify=False)
    assert list(eq.values.values()) == pytest.approx([6, 8, 2], rel=1e-7)


@pytest.mark.parametrize(("sign", "share"), [(1, 1), (-1, 0)])
def test_an_indifferent_middle_player_does_what_the_first_likes(sign, share):
    game = chain(lambda w, s, x: sign * s * x, lambda w, s: w * s + 3 * (1 - s))
    assert game.respond({"w": 3}, certify=False).values["s"] == pytest.approx(share, abs=1e-6)


def test_a_pole_within_the_bounds_is_not_overlooked():
    """The slope is negative on both sides of it."""
    x = cp.Variable(bounds=[0, 10], name="x")
    with suppress(vf.UnboundedError):
        assert alone(x, 1e-3 / (x - 4.321) - x).solve().status == "not found"
    assert alone(x, 1e-3 / (x - 4.321) - x, [x <= 4]).solve().status == "certified"
