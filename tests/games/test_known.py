"""Games whose answers are known from the literature, by hand, or by another method."""

import numpy as np
import pytest

import vfec_cvx as vf
from oracles import known_games as known
from oracles import published_games, random_games, rival_games, wide_games

slow = pytest.mark.slow
close = {"rel": 2e-6, "abs": 1e-8}


@pytest.mark.parametrize(
    ("game", "values", "utility"),
    [
        (known.contest, {"reward": 7, "effort": [14 / 9, 7 / 9, 0, 0]}, 5.039728),
        (known.congestion, {"price": 2.362486}, 15.680603),
        (known.bard, {"x": 1, "y": 0}, -17),
        (known.clark_westerberg, {"x": 1, "y": 3}, -5),
    ],
)
def test_one_leader_is_certified(game, values, utility):
    eq = game().solve()
    assert eq.status == "certified"
    assert all(eq.values[name] == pytest.approx(x, **close) for name, x in values.items())
    assert eq.lower_bound == next(iter(eq.utility.values())) == pytest.approx(utility, **close)
    assert eq.lower_bound <= eq.upper_bound <= utility + 1e-4 * abs(utility)
    assert max(np.max(x) for x in eq.regret.values()) < 1e-8


def test_a_shared_constraint_gives_the_variational_equilibrium():
    eq = known.five_firms().solve()
    outputs = [10.40385, 13.03588, 15.40739, 17.38155, 18.77133]
    assert eq.values["output"] == pytest.approx(outputs, **close)
    assert (eq.status, eq.lower_bound, eq.upper_bound) == ("certified", None, None)


def test_gnash10():
    eq = known.gnash10().solve(certify=False)
    assert (eq.values["first"], eq.lower_bound) == pytest.approx((47.036, 230.823), rel=2e-6)
    assert (eq.status, eq.upper_bound) == ("checked", np.inf)


@slow
def test_a_follower_who_is_not_concave_gives_no_false_optimum():
    eq = known.mirrlees().solve()
    assert (eq.values["x"], eq.values["y"]) == pytest.approx((1, 0.957504), **close)
    assert eq.status == "checked"
    assert "not concave" in eq.notes[0]


@pytest.mark.parametrize(
    ("game", "name", "values"),
    [
        (known.two_sellers, "price", [62 / 15, 68 / 15]),
        pytest.param(known.parking_lots, "bid", [1.283745, 1.886722, 3.010311], marks=slow),
    ],
)
def test_several_leaders(game, name, values):
    eq = game().solve()
    assert eq.values[name] == pytest.approx(values, **close)
    assert (eq.status, len(eq.equilibria), eq.lower_bound) == ("certified", 1, None)


@slow
def test_a_game_without_an_equilibrium():
    eq = known.no_equilibrium().solve()
    assert (eq.status, eq.equilibria) == ("not found", ())
    assert 1 / 8 <= eq.deviation.gain == eq.regret[eq.deviation.player] < 0.14
    corners = {(round(x["a"], 6), round(x["b"], 6)) for x in eq.cycle}
    assert corners == {(0, 0), (1, 0), (1, 1), (0, 1)}
    assert "no equilibrium" in eq.to_latex("stage 1").split("\\bottomrule")[1]


def test_three_stages_with_the_optimum_at_a_jump():
    eq = known.three_stages().solve()
    assert (eq.values["wholesale"], eq.lower_bound) == pytest.approx((1.633234, 9.998984), **close)
    assert eq.status == "checked"


@slow
@pytest.mark.parametrize("capacitance", [0.1, 0.7])
def test_the_papers_game_gives_the_exact_methods_answer(capacitance):
    changes = {"fleet.stay": [2], "fleet.count": [3], "server.capacitance": capacitance}
    scenario = vf.paper_scenario(n_users=1).replace(changes)
    exact, eq = vf.solve(scenario), known.papers_game(scenario).solve(certify=False)
    assert exact.rsu.utility > 0
    assert eq.utility["rsu"] == pytest.approx(exact.rsu.utility, rel=2e-6)
    expected = exact.rsu.price, exact.server.price, exact.server.own, exact.server.bought
    assert list(eq.values.values())[:4] == pytest.approx(expected, rel=2e-4)


@slow
@pytest.mark.parametrize("name", sorted(published_games.PROBLEMS.keys() - published_games.SLOW))
def test_a_published_problem(name):
    assert published_games.faults(name) == []


@slow
@pytest.mark.parametrize(
    ("trial", "seed"),
    [
        *((random_games.trial, seed) for seed in (*range(10), 13, 146, 183, 277)),
        *((rival_games.rivals, seed) for seed in (0, 1, 2, 3, 9)),
        *((rival_games.chains, seed) for seed in (*range(4), 112)),
    ],
)
def test_a_random_game(trial, seed):
    found = trial(seed)
    assert found.faults == []
    assert found.status == ("certified" if trial is random_games.trial else "checked")


@slow
@pytest.mark.parametrize("seed", [113, 333, 383])
def test_the_search_alone_finds_a_tie_on_a_bound_or_in_a_jump(seed):
    found = random_games.trial(seed, certify=False)
    assert found.faults == []
    assert found.status == "checked"


@slow
@pytest.mark.parametrize("seed", [140, 169, 233, 359])
def test_far_too_wide_a_range_misleads_neither_the_search_nor_the_bound(seed):
    assert list(wide_games.faults(seed)) == []
