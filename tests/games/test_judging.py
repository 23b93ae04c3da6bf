"""Formulas are judged by regret, and each judge can fail."""

import os
import signal
import sys
import threading

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

import vfec_cvx as vf
from oracles import known_games as known
from vfec_cvx.games import algebra, leader, scip

slow = pytest.mark.slow
EVEN = (2, 2.1, 2.2, 2.3)


def verdict(game, **formulas):
    (name,) = formulas
    return vf.validate(game, solution=vf.Solution(**formulas))[f"solution-{name}"]


def test_the_usual_formula_fails_just_where_a_worker_drops_out():
    assert verdict(known.contest(EVEN), reply=known.usual_efforts).verdict == "holds"
    assert verdict(known.contest(), reply=known.repaired_efforts).verdict == "holds"
    found = verdict(known.contest(), reply=known.usual_efforts)
    assert found.verdict == "fails"
    assert found.reason.startswith("At reward = ")
    assert "effort_4 = -" in found.reason
    assert "would gain" in found.reason
    witness = found.witness
    assert witness.solver["effort"] == pytest.approx(
        witness.claimed["reward"] / 9 * np.array([2, 1, 0, 0])
    )


@slow
def test_a_search_breaks_the_usual_formula_and_not_the_repaired_one():
    def search(reply, trials):
        mine, game = vf.Solution(reply=reply), known.contest(EVEN)
        return vf.search(
            "solution-reply", around=game, vary={"cost": (1, 4)}, solution=mine, trials=trials
        )

    costs = search(known.usual_efforts, 50).scenario["cost"]
    assert 3 * max(costs) > sum(costs)
    mended = search(known.repaired_efforts, 12)
    assert (mended.found, mended.exercised) == (False, 12)


def scaled(factor, low=0, high=np.inf):
    def reply(v):
        return {
            "effort": known.repaired_efforts(v)["effort"] * (factor if low < v.reward < high else 1)
        }

    return reply


@pytest.mark.parametrize(
    "reply", [scaled(1.01), scaled(1e9), scaled(0), scaled(1.1, 60, 64), scaled(np.nan, 0, 1)]
)
def test_a_wrong_reply_fails(reply):
    assert verdict(known.contest(), reply=reply).verdict == "fails"


def test_a_wrong_choice_is_told_the_gain():
    assert verdict(known.contest(), choice=lambda v: {"reward": 7}).verdict == "holds"
    found = verdict(known.contest(), choice=lambda v: {"reward": 9})
    gain = 10 * np.log(10 / 12) + 2
    assert found.reason == f"platform would gain {gain:.6g} by choosing reward = 7."


@slow
def test_formulas_for_rivals_and_for_the_middle_player():
    sellers = known.two_sellers()
    assert verdict(sellers, choice=lambda v: {"price": [62 / 15, 68 / 15]}).verdict == "holds"
    assert (
        "seller 2 would gain" in verdict(sellers, choice=lambda v: {"price": [62 / 15, 4.6]}).reason
    )

    def serving_all(v):
        return {"price": np.sqrt(v.wholesale * 4)}

    assert (
        verdict(
            known.three_stages((4, 4)),
            reply=lambda v: {"price": max(serving_all(v)["price"], v.wholesale)},
        ).verdict
        == "holds"
    )
    assert "reseller would gain" in verdict(known.three_stages(), reply=serving_all).reason


def test_a_stationary_point_is_no_best_reply():
    """The follower's peak near 1 is the lower one once x is above 1."""

    def near_one(v):
        def slope(y):
            return v.x * (y + 1) * np.exp(-((y + 1) ** 2)) + (y - 1) * np.exp(-((y - 1) ** 2))

        return {"y": brentq(slope, 0.5, 1.5)}

    game = known.bilevel([0.5, 1.5], [-2, 2], lambda x, y: x, known.mirrlees_cost)
    assert "follower would gain" in verdict(game, reply=near_one).reason


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (lambda v: {"efort": 1}, "Did you mean 'effort'"),
        (lambda v: {"effort": [1, 2]}, "has 2 values"),
        (lambda v: {"effort": v.costs}, "Did you mean 'cost'"),
        (lambda v: {"reward": 7}, "belong in `choice`"),
    ],
)
def test_an_error_in_a_formula_is_reported_as_one(reply, message):
    report = vf.validate(known.contest(), solution=vf.Solution(reply=reply))
    assert message in report.problems[0]


def test_the_bound_finds_what_a_search_has_missed(monkeypatch):
    def stuck(self, point, effort):
        self.record, self.has_looked = self.tried(point, 5.0), True
        return [self.record]

    monkeypatch.setattr(leader.Leader, "best", stuck)
    assert known.bard().solve(certify=False).lower_bound == pytest.approx(-25)
    eq = known.bard().solve()
    assert (eq.status, eq.lower_bound) == ("certified", pytest.approx(-17))


def test_a_misread_formula_fails_the_recheck(monkeypatch):

    monkeypatch.setitem(algebra.RULES, cp.log, algebra.RULES[cp.log1p])
    with pytest.raises(vf.SolveError, match="stated utilities"):
        known.contest().solve(certify=False)


@pytest.fixture
def hanging_scip(monkeypatch):
    """A stand-in that never answers. The games here need SCIP only for the leader."""
    scip._process(os.getpid())._stop()
    monkeypatch.setattr(scip, "PROGRAM", [sys.executable, "-c", "import time; time.sleep(600)"])
    yield
    assert scip._process(os.getpid())._child is None


def test_the_time_limit_holds_if_scip_hangs(hanging_scip):
    eq = known.three_stages().respond({"wholesale": 0.6}, time_limit=2)
    assert (eq.status, eq.upper_bound) == ("checked", np.inf)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_holds_if_scip_hangs(hanging_scip):
    def interrupt(label, *_):
        if label.startswith("Bounding the utility"):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        known.three_stages().respond({"wholesale": 0.6}, progress=interrupt)


def switching_at(threshold):
    """The reseller serves all users up to this cost, and then only the keen one."""

    def reply(v):
        return {"price": np.sqrt(v.wholesale * (20 if v.wholesale > threshold else 40 / 6))}

    return reply


@slow
def test_formulas_at_a_jump():
    game, jump = known.three_stages(), ((40**0.5 - 20**0.5) / (6**0.5 - 1)) ** 2
    assert verdict(game, choice=lambda v: {"wholesale": jump}).verdict == "holds"
    assert verdict(game, reply=switching_at(jump)).verdict == "holds"
    assert verdict(game, reply=switching_at(1.01 * jump)).verdict == "fails"


def test_a_queue_is_certified_though_its_pole_lies_near_the_best_reply():
    load = cp.Variable(3, nonneg=True, name="load")
    delay = cp.inv_pos(5 - cp.sum(load))
    game = vf.Game()
    game.add_players("user", 1, load, cp.multiply([3, 2, 1], load) - load * delay)
    play = game.solve()
    spare = 5 - play.values["load"].sum()
    assert play.status == "certified"
    assert (spare + play.values["load"]) / spare**2 == pytest.approx([3, 2, 1])


@pytest.mark.parametrize(
    ("deadline", "value"),
    [
        (lambda x: cp.inv_pos(0.5 - x) <= 10, 26.909188),
        (lambda x: cp.inv_pos(x - 0.4) <= 10, 60 * 0.5**0.5),
        (lambda x: cp.log(x - 0.4) >= np.log(0.1), 60 * 0.5**0.5),
    ],
)
def test_the_pole_of_a_followers_constraint_is_no_reply(deadline, value):
    rate, work = cp.Variable(bounds=[0, 10], name="rate"), cp.Variable(3, nonneg=True, name="work")
    game = vf.Game()
    game.add_player("buyer", 1, rate, np.array([6, 5, 4]) @ (4 * cp.sqrt(work) - rate * work))
    surplus = rate * work - cp.multiply([3, 2, 1], work**2)
    game.add_players("worker", 2, work, surplus, [deadline(work)])
    assert game.solve(certify=False).utility["buyer"] == pytest.approx(value)


def test_a_giant_beside_a_player_does_not_hide_its_loss():
    rate, work = (
        cp.Variable(bounds=[0.1, 10], name="rate"),
        cp.Variable(2, nonneg=True, name="work"),
    )
    game = vf.Game()
    game.add_player("buyer", 1, rate, (10 - rate) * cp.sum(work))
    game.add_players("worker", 2, work, rate * work - cp.multiply([1e-6, 1], work**2))
    for share, verdict in ((0.5, "holds"), (0, "fails")):
        mine = vf.Solution(reply=lambda v, x=share: {"work": [5e5 * v.rate, x * v.rate]})
        assert vf.validate(game, solution=mine)["solution-reply"].verdict == verdict


@pytest.mark.parametrize("most", [np.inf, 1e7])
def test_a_share_and_a_bandwidth_that_gain_only_together(most):
    share, band = cp.Variable(bounds=[0, 1], name="share"), cp.Variable(bounds=[0, most], name="b")
    game = vf.Game()
    game.add_player("user", 1, [share, band], -2 * (1 - share) - share * 1e6 / band - 1e-7 * band)
    play = game.solve()
    assert (play.status, play.utility["user"]) == ("certified", pytest.approx(-2 * 0.1**0.5))


def test_staying_local_fails_where_offloading_pays():
    """The user's true reply to any such price is to offload."""
    price, band = cp.Variable(bounds=[1e-8, 1e-7], name="price"), cp.Variable(nonneg=True, name="b")
    share, game = cp.Variable(bounds=[0, 1], name="share"), vf.Game()
    game.add_player("server", 1, price, price * band)
    game.add_player("user", 2, [share, band], -2 * (1 - share) - share * 1e6 / band - price * band)
    idle = vf.Solution(reply=lambda v: {"share": 0, "b": 1e-12})
    assert vf.validate(game, solution=idle)["solution-reply"].verdict == "fails"


@pytest.mark.slow
def test_a_leader_finds_the_prices_at_which_a_user_offloads_a_share():
    price = cp.Variable(bounds=[1e-10, 1e-7], name="price")
    share, freq = cp.Variable(bounds=[0, 1], name="share"), cp.Variable(nonneg=True, name="freq")
    game = vf.Game()
    game.add_player("server", 1, price, (price - 1e-10) * freq)
    delay = cp.maximum(2 * (1 - share), share * 1e9 / freq)
    game.add_player("user", 2, [share, freq], -delay - price * freq)
    assert game.solve(certify=False).utility["server"] == pytest.approx(0.4542216)


@pytest.mark.parametrize("rate", [0.7, 1, 2])
@pytest.mark.parametrize("reciprocal", [cp.inv_pos, lambda x: 1 / x])
def test_round_off_puts_no_bound_past_a_queues_pole(reciprocal, rate):
    freq, game = cp.Variable(bounds=[0, 2e10], name="freq"), vf.Game()
    cost = 4 * reciprocal(freq / 1e9 - rate) + freq / 1e9
    game.add_player("server", 1, freq, -cost, [freq / 1e9 >= rate])
    play = game.solve()
    assert (play.status, play.utility["server"]) == ("certified", pytest.approx(-4 - rate))
