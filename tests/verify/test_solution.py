"""A researcher's own solution: every planted fault is found, and a right one raises no alarm."""

import math
import re

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf
from oracles.cases import scenario
from oracles.ruled_games import model_of
from oracles.true_solution import EXACT, alarms

GAME = vf.paper_scenario(8)
TWO = scenario("price-hold", {"server.capacity": 10})
RULES = 'def extend(model):\n    model.server.add_cost("carbon", lambda v: 5 * v.energy)\n'
PLAIN = "import vfec_cvx as vf\n\ndef reply(scenario, c):\n    return vf.respond(scenario, c)\n"


def judged(game=GAME, **functions):
    (name,) = functions
    claim = f"solution-{name.removeprefix('rsu_')}"
    return vf.validate(game, solution=vf.Solution(**functions), only=claim)[claim]


def true_reply(game, c):
    server = vf.respond(game, c).server
    return {"price": server.price, "own": server.own, "bought": server.bought}


def wrong_on(low, high, change):
    return lambda game, c: change(true_reply(game, c)) if low < c < high else true_reply(game, c)


def shifted(x):
    return x | {"own": 0.98 * x["own"], "bought": x["bought"] + 0.02 * x["own"]}


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 8, 83, 239])
@pytest.mark.slow
def test_the_exact_methods_answers_hold(seed):
    assert alarms(seed) == []


def test_a_fault_on_the_narrowest_interval_is_found():
    game = vf.paper_scenario(60)
    narrow = min(vf.true_intervals(game)[1:], key=lambda row: row.c_high / row.c_low)
    result = judged(game, reply=wrong_on(narrow.c_low, narrow.c_high, shifted))
    assert narrow.c_high / narrow.c_low < 1.01
    assert (result.verdict, result.checked - result.agree) == ("fails", 1)
    assert narrow.c_low < result.witness.price < narrow.c_high
    assert result.witness.claimed["own"] == pytest.approx(0.98 * result.witness.solver["own"])
    assert "The server loses" in result.reason


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x: {"price": None}, "The server loses"),
        (lambda x: x | {"own": 0.9 * x["own"]}, "market clears"),
        (lambda x: x | {"own": math.nan}, r"reply\(scenario, .*own must be a number, not nan"),
        (lambda x: 1 / 0, r"reply\(scenario, .*ZeroDivisionError in test_solution.py, line"),
        (lambda x: None, "Is a case missing"),
        (lambda x: {"p": 1.0}, "lacks 'price'"),
        (lambda x: x | {"price": -1.0}, "price must be positive"),
    ],
)
def test_a_fault_at_a_very_high_price_is_found(change, reason):
    result = judged(TWO, reply=wrong_on(1e9, math.inf, change))
    assert (result.verdict, result.witness.price > 1e9) == ("fails", True)
    assert re.search(reason, result.reason)


def test_a_reply_must_obey_the_rules():
    model = model_of(TWO, {"own cap": 2})
    assert judged(model, reply=true_reply).witness.broken == "own cap"
    assert (
        judged(model, reply=lambda s, c: true_reply(s.replace({"server.capacity": 2}), c)).verdict
        == "holds"
    )


def test_a_rules_own_variable_takes_its_best_value():
    model, overtime = vf.Model(TWO), cp.Variable(nonneg=True)
    model.server.add_constraint("overtime", lambda v: v.own <= 2 + overtime)
    model.server.add_cost("pay", lambda v: 1e3 * overtime)
    played = vf.outcome(model, rsu_price=5, server_price=10, own=3)
    plain = vf.outcome(TWO, rsu_price=5, server_price=10, own=3)
    assert played.server.utility == pytest.approx(plain.server.utility - 1e3)
    assert (
        judged(model, reply=lambda s, c: true_reply(s.replace({"server.capacity": 2}), c)).verdict
        == "holds"
    )


def test_an_equally_good_answer_is_no_failure():
    game = scenario("price-hold", {"fleet.stay": [1, 2, 3], "fleet.count": [5, 5, 0]})

    def other_item_for_the_empty_type(game, supply):
        menu = EXACT.contract(game, supply)
        freq = np.append(menu.freq[:2], game.fleet.capacity)
        extra = (freq[2] ** 2 - freq[1] ** 2) / game.fleet.quality[2]
        return {"freq": freq, "rent": [*menu.rent[:2], menu.rent[1] + extra]}

    assert judged(game, contract=other_item_for_the_empty_type).verdict == "holds"


@pytest.mark.parametrize(
    ("freq", "rent", "broken"),
    [(1, 1.001, None), (1, 0.999, "individual rationality"), (0.999, 0.999**2, "supply")],
)
def test_a_wrong_contract_is_found(freq, rent, broken):
    def contract(game, supply):
        menu = EXACT.contract(game, supply)
        return {"freq": freq * menu.freq, "rent": rent * menu.rent}

    result = judged(TWO, contract=contract)
    assert (result.verdict, result.witness.broken) == ("fails", broken)
    assert result.reason.startswith("For a supply of")


@pytest.mark.parametrize("name", ["mixed-0", "self-sufficient"], ids=["a jump", "a smooth peak"])
@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_a_price_one_percent_off_is_found(name, factor):
    result = judged(scenario(name), rsu_price=lambda s: factor * EXACT.rsu_price(s))
    assert (result.verdict, "The RSU loses" in result.reason) == ("fails", True)


def test_at_a_second_suppliers_price_the_server_orders_what_the_rsu_likes():
    model = vf.Model(scenario("price-hold", {"fleet.count": [2], "fleet.capacitance": 1}))
    cloud = cp.Variable(nonneg=True)
    model.server.remove_constraint("market clears")
    model.server.add_constraint("sources", lambda v: v.own + v.bought + cloud == v.demand)
    model.server.add_cost("cloud bill", lambda v: 4 * cloud)
    assert model.respond(4).server.bought == pytest.approx(model.scenario.fleet.max_supply)
    assert judged(model, rsu_price=lambda s: 4.0).verdict == "holds"


def test_a_price_must_be_feasible():
    model = model_of(GAME, {"sold cap": 1e3, "budget": 0.01})
    assert judged(model, rsu_price=EXACT.rsu_price).witness.broken == "budget"
    assert judged(rsu_price=lambda s: 1e-6).witness.broken == "supply"
    assert "loses" in judged(rsu_price=lambda s: None).reason


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (vf.Solution, "at least one of"),
        (
            lambda: vf.validate(GAME, solution=vf.Solution(reply=lambda c: c)),
            r"must be a function reply\(scenario, c\)",
        ),
        (lambda: vf.Solution(rsu_price=13.1), "must be a function"),
        (lambda: vf.validate(GAME, solution=true_reply), "Wrap your function"),
        (lambda: vf.search("solution-reply"), "--solution FILE"),
        (lambda: vf.search("lemma-2", solution=EXACT), "no effect"),
        (lambda: vf.search("solution-price", solution=vf.Solution(reply=true_reply)), "rsu_price"),
    ],
)
def test_a_mistake_in_the_call_is_explained(call, message):
    with pytest.raises(vf.ScenarioError, match=message):
        call()


@pytest.mark.slow
def test_the_search_finds_a_small_game_and_the_replay_shows_it(vfec, tmp_path):
    (tmp_path / "rules.py").write_text(RULES)
    (tmp_path / "mine.py").write_text(PLAIN)
    own = "--solution", "mine.py", "--extend", "rules.py"
    search = vfec("search", "solution-reply", *own, "--out", "small.toml")
    assert (search.status, vf.load("small.toml").users.n) == (0, 1)
    assert "vfec validate small.toml --solution mine.py --extend rules.py" in search.err
    shown = "--report", "report.html", "--plot", "mine.svg", "--save", "report.json", "--intervals"
    replay = vfec("validate", "small.toml", *own, *shown, "--only", "solution-reply", "--strict")
    assert (replay.status, "your reply" in replay.out) == (1, True)
    assert "Your reply fails" in (tmp_path / "mine.svg").read_text()
    assert vf.load_result("report.json")["solution-reply"].verdict == "fails"
