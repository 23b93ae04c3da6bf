"""A ceiling rests on a checked answer, or it is infinite."""

import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest
from joblib.externals.loky import ProcessPoolExecutor

import vfec_cvx as vf
from oracles import brute_force, ruled_games
from oracles.cases import every_solver, lot, tiny
from vfec_cvx.certify.search.bounds import Hull, HullProgram
from vfec_cvx.reference.programs.server import ServerProgram

GAME = tiny([1, 1.25, 2], 3, 1)


def stored(name):
    text = (Path(__file__).with_name("data") / f"{name}.json").read_text()
    return vf.Scenario.from_dict(json.loads(text))


def assert_certified(eq, optimum, digits=1e-5):
    assert eq.converged, eq.notes
    assert eq.lower_bound * (1 - digits) <= optimum <= eq.upper_bound * (1 + digits)


def without_supply(alpha):
    model = vf.Model(GAME.replace({"users.alpha": alpha}))
    model.rsu.remove_constraint("supply")
    return model


@every_solver
def test_an_order_without_end_is_no_ceiling(solver):
    model = without_supply(0.4)
    model.rsu.add_constraint("floor", lambda v: v.price >= 0.001)
    assert_certified(model.solve(solver), 1.5425e9, 1e-4)


@every_solver
def test_a_revenue_that_grows_as_the_price_falls_is_unbounded(solver):
    with pytest.raises(vf.UnboundedError, match="RSU's utility"):
        without_supply(0.5).solve(solver)


def test_what_a_rule_uses_is_found_for_every_served_set():
    model = vf.Model(stored("conditional"))
    model.server.add_constraint(
        "budget", lambda v: v.payment <= 113.6 if len(v.users) < 5 else True
    )
    with pytest.raises(vf.ModelError, match="'budget' uses `payment`"):
        model.solve()


@every_solver
def test_a_subsidised_rsu_closes_the_cell_at_zero(solver):
    model = vf.Model(GAME.replace({"fleet.count": [60, 40]}))
    model.server.add_constraint("floor", lambda v: v.price >= 20)
    model.rsu.add_cost("subsidy", lambda v: -2 * v.sold)
    assert_certified(model.solve(solver), 55.3555)


def test_a_fixed_sale_is_as_quick_as_a_cap():
    model = vf.Model(GAME)
    model.rsu.add_constraint("quota", lambda v: v.sold == 10)
    assert_certified(model.solve(max_solves=150), 19.14509)


def test_a_cell_without_an_answer_does_not_stop_the_search(monkeypatch):
    solve, best = ServerProgram.solve, vf.solve(GAME).rsu

    def failing(program, k, c):
        failure = vf.SolveError("It broke.")
        return [
            failure if x < best.price / 3 else a
            for a, x in zip(solve(program, k, c), c, strict=True)
        ]

    monkeypatch.setattr(ServerProgram, "solve", failing)
    model = vf.Model(GAME)
    model.rsu.add_cost("subsidy", lambda v: -1e-9 * v.sold)
    model.rsu.remove_constraint("supply")
    model.rsu.add_constraint("supply by hand", lambda v: GAME.fleet.count @ v.freq >= v.sold)
    eq = model.solve()
    assert eq.rsu.utility == pytest.approx(best.utility, rel=2e-4)
    assert eq.converged or "It broke" in eq.notes[0]


def utility_of(packed):
    return pickle.loads(packed).solve().rsu.utility


def test_a_model_gives_the_same_answer_in_another_process():
    program = """
import sys, cloudpickle, cvxpy as cp, vfec_cvx as vf
caps = [cp.Parameter(value=2.0) for _ in range(300)]
model = vf.Model(cloudpickle.load(sys.stdin.buffer))
model.server.add_constraint("cap", lambda v: [v.own <= cap for cap in caps[1::3]])
cloudpickle.dump(model, sys.stdout.buffer)
"""
    made = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(lot()), capture_output=True, check=True
    )
    with ProcessPoolExecutor(1) as pool:
        assert pool.submit(utility_of, made.stdout).result() == pytest.approx(49.526, rel=2e-4)


@pytest.mark.parametrize(
    "twin", [copy.copy, copy.deepcopy, lambda x: pickle.loads(cloudpickle.dumps(x))]
)
def test_a_copy_gives_the_same_answer(twin, recwarn):
    model, cap, spare = vf.Model(lot()), cp.Parameter(value=2.0), cp.Variable(name="spare")
    model.server.add_constraint("cap", lambda v: [v.own + spare <= cap, spare >= 0])
    assert twin(model).solve().rsu.utility == pytest.approx(49.526, rel=2e-4)
    assert not recwarn.list


def test_a_budget_that_binds_and_lets_go_is_listed():
    model = vf.Model(tiny([1, 2], 10, 0.8, count=[60, 40], capacity=1))
    model.server.add_constraint("budget", lambda v: v.payment <= 18.62)
    rows = model.true_intervals()
    (row,) = [row for row in rows if "budget" in row.binding]
    assert (row.c_low, row.c_high) == pytest.approx((4.35, 6.85), abs=0.01)
    for c in (row.c_low, row.c_high):
        assert c * vf.respond(model.scenario, c).server.bought == pytest.approx(18.62, rel=1e-7)
    assert "'budget' can bind and let go" in repr(rows)


def test_true_intervals_end_on_a_kink_that_holds_the_order():
    model = vf.Model(stored("stalls"))
    model.server.add_cost("surcharge", lambda v: 49.8 * cp.pos(v.bought - 27.2))
    rows = model.true_intervals(max_solves=1000)
    assert (rows.notes, rows[-1].c_high) == ((), float("inf"))


@pytest.mark.parametrize("limit", [{"max_solves": 4}, {"time_limit": 0}])
def test_true_intervals_have_limits(limit):
    assert "are not settled: the limit" in vf.Model(GAME).true_intervals(**limit).notes[0]


def test_a_ceiling_holds_where_the_solver_needs_other_units():
    """SCS leaves most of the points' weights at 0, and in tiny units any weight looks optimal."""
    model = vf.Model(ruled_games.random_game(228)[0])
    model.rsu.add_constraint("cap", lambda v: v.revenue <= 407.26360316426354)
    points = [
        [9.376699229569292, 43.41015210971476, 407.0439398426482],
        [9.3828634826814, 43.41015210971476, 407.3115310078875],
        [9.376699229569292, 43.41384245650554, 407.07854311455816],
        [9.3828634826814, 43.41199728432613, 407.32884402936764],
        [9.37978135815648, 43.41384245650554, 407.21235015947303],
        [9.37978135815648, 43.41199728432613, 407.19504853491986],
    ]
    ceiling = model._compiled("SCS").hulls.solve(Hull(np.array(points))).utility
    assert 398.27324337 <= ceiling <= 398.274


@pytest.mark.parametrize("seed", [0, 61])
@pytest.mark.slow
def test_every_ceiling_of_scs_covers_clarabels_point(seed, monkeypatch):
    model = ruled_games.model_of(*ruled_games.random_game(seed))
    other, solve, shortfalls = model._compiled().hulls, HullProgram.solve, []

    def compared(program, hull):
        if peak := solve(program, hull):
            shortfalls.append(1 - peak.utility / solve(other, hull).solution.value)
        return peak

    monkeypatch.setattr(HullProgram, "solve", compared)
    model.solve("SCS")
    assert max(shortfalls) < 1e-10


@pytest.mark.parametrize("seed", [20, 32, 44])
def test_an_rsu_that_may_charge_just_what_the_cloud_does(seed):
    """Only at that one price is the server content with what the fleet can supply."""
    game = ruled_games.random_game(seed)[0]
    price = vf.solve(game).rsu.price * np.random.default_rng(seed).uniform(0.1, 1)
    rules = {"cloud": price, "rsu price cap": price}
    found = ruled_games.model_of(game, rules).solve()
    assert_certified(found, ruled_games.optimum(game, rules), 1e-8)


def test_an_answer_that_its_error_swamps_is_refused():
    """Without its cap on the payment, this server would order 1e15 times as much."""
    model = ruled_games.model_of(*ruled_games.random_game(399))
    program, prices = model._compiled().server, np.array([2.602344529028156e-19, 1e-12])
    extreme, low = program.solve(np.array([4, 4]), prices)
    assert low.utility == pytest.approx(low.price * low.bought)
    assert isinstance(extreme, vf.SolveError) or extreme.error < 1e-3 * extreme.utility


@pytest.mark.parametrize("law", ["exponential", "delay", "quadratic"])
def test_a_subsidised_rsu_sells_no_compute_that_nobody_uses(law):
    """At any price above 0 the server orders the 4 GHz of its one user, and no more."""
    game = tiny([1], 3, 1)
    model = vf.Model(game)
    model.users.utility = getattr(vf.utilities, law)()
    model.rsu.add_cost("subsidy", lambda v: -100 * v.sold)
    best, optimum = model.solve(), 400 - brute_force.total_rent(game, 4.0)
    assert (best.converged, best.notes) == (True, ())
    assert best.lower_bound * (1 - 1e-6) <= optimum <= best.upper_bound * (1 + 1e-6)


def test_an_order_that_round_off_hides_carries_its_error():
    model = vf.Model(tiny([1], 3, 1))
    model.users.utility = vf.utilities.delay()
    for c in np.geomspace(1e-22, 1e-10, 7):
        answer = model._compiled().envelope.at(c)[-1]
        assert abs(answer.bought - 4) <= answer.order_error + 1e-6
