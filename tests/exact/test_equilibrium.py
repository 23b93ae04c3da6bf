import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vfec_cvx as vf
from oracles import brute_force
from oracles.cases import CASES, every_case, scenario
from tests.strategies import scenarios
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.scenario import USER_FIELDS


@every_case
def test_known_equilibria(name):
    known, found = CASES[name]["equilibrium"], vf.solve(scenario(name))
    assert found.rsu.utility == pytest.approx(known["rsu"]["utility"], rel=1e-7)
    if known["rsu"]["utility"]:
        assert found.rsu.price == pytest.approx(known["rsu"]["price"], rel=1e-5)
        assert found.users.offloads.sum() == known["served"]
        assert vars(found.server) | {"energy": 0} == pytest.approx(
            known["server"] | {"energy": 0}, rel=1e-5, abs=1e-8
        )
        assert found.contract.freq == pytest.approx(known["contract"]["freq"], rel=1e-5)
        assert found.contract.rent == pytest.approx(known["contract"]["rent"], rel=2e-5)
    else:
        assert found.rsu.price is None
        assert "Nothing is traded" in found.notes[0]


@every_case
def test_known_responses(name):
    for known in CASES[name]["responses"]:
        reply = vf.respond(scenario(name), known["rsu_price"])
        assert reply.server.utility == pytest.approx(known["server"]["utility"], rel=1e-7)
        assert reply.users.offloads.sum() == known["served"]


@given(scenarios)
def test_no_price_on_a_grid_beats_it(s):
    best, cost = vf.solve(s), SupplyCost(s.fleet)
    centre = best.rsu.price or s.users.reserve_price.max() or 1.0
    for c in centre * np.append(np.geomspace(1e-3, 1e3, 120), np.linspace(0.95, 1.05, 40)):
        order = vf.respond(s, c).server.bought
        assert order > cost.limit or c * order - cost(order) <= best.rsu.utility * (1 + 1e-9)


@given(scenarios, st.floats(-2, 1))
def test_the_response_is_the_brute_force_one(s, exponent):
    c = 10**exponent * (s.users.reserve_price.max() or 1.0)
    assert vf.respond(s, c).server.utility == pytest.approx(
        brute_force.best_response(s, c)[0], rel=1e-8, abs=1e-11 * s.users.urgency.sum()
    )


@given(scenarios)
def test_the_audit_passes(s):
    assert vf.audit(s, vf.solve(s), tolerance=1e-9).faults == ()


@given(scenarios, st.randoms())
def test_shuffling_changes_nothing(s, random):
    users, types = (random.sample(range(n), n) for n in (s.users.n, s.fleet.stay.size))
    changes = {f"users.{name}": getattr(s.users, name)[users] for name in USER_FIELDS}
    changes |= {"fleet.stay": s.fleet.stay[types], "fleet.count": s.fleet.count[types]}
    before, after = vf.solve(s), vf.solve(s.replace(changes))
    assert after.rsu.utility == pytest.approx(before.rsu.utility, rel=1e-9)
    assert after.users.freq == pytest.approx(before.users.freq[users], rel=1e-6)
    assert after.contract.rent == pytest.approx(before.contract.rent[types], rel=1e-6)


@given(scenarios, st.floats(-8, 8))
def test_rescaling_money_rescales_the_answer(s, exponent):
    factor = 10**exponent
    money = "users.sensitivity", "server.energy_price", "fleet.energy_price"
    values = s.users.sensitivity, s.server.energy_price, s.fleet.energy_price
    before = vf.solve(s)
    after = vf.solve(s.replace({name: factor * x for name, x in zip(money, values, strict=True)}))
    assert after.rsu.utility / factor == pytest.approx(before.rsu.utility, rel=1e-8)
    assert after.users.freq == pytest.approx(before.users.freq, rel=1e-6)


@given(scenarios)
def test_true_intervals_tile_all_prices_and_hold_the_optimum(s):
    intervals = vf.true_intervals(s)
    assert [i.c_low for i in intervals] == [0.0] + [i.c_high for i in intervals[:-1]]
    assert intervals[-1].c_high == np.inf
    best = max(i.best.utility for i in intervals if i.best)
    assert best == pytest.approx(vf.solve(s).rsu.utility, rel=1e-9)


def test_screening_blocks_of_sets_loses_nothing(monkeypatch):
    s = vf.paper_scenario(n_users=6000).replace({"server.capacitance": 2e-4, "fleet.capacity": 60})
    screened = vf.solve(s)
    monkeypatch.setattr("vfec_cvx.exact.server.FEW", 10**6)
    assert vf.solve(s).rsu.utility == pytest.approx(screened.rsu.utility, rel=1e-12)
    assert screened.rsu.utility > 0


def test_irregular_counts_are_pooled():
    fleet = {"fleet.stay": [1, 2, 3], "fleet.count": [10, 1, 10], "fleet.capacitance": 1}
    cost = SupplyCost(scenario("thresholds", fleet).fleet)
    assert cost.menu(10).freq == pytest.approx([0.2494, 0.2494, 0.7256], abs=1e-4)
    assert cost(10) == pytest.approx(7.256, abs=1e-3)


def test_a_user_who_needs_exactly_the_capacity_is_not_held_up():
    needs_just_that = {"users.cycles": 0.3, "users.data": 10, "server.capacity": 3}
    assert vf.solve(scenario("hold-up", needs_just_that)).rsu.price < 100


def test_neither_cvxpy_nor_matplotlib_is_imported():
    code = (
        "import sys, vfec_cvx as vf; from vfec_cvx.cli import main\n"
        "s = vf.paper_scenario(); vf.audit(s, vf.solve(s))\n"
        "try: main(['solve'])\n"
        "finally: assert not {'cvxpy', 'matplotlib', 'pandas', 'pint'} & sys.modules.keys()"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("seed", range(5))
def test_screening_the_sets_in_blocks_changes_no_answer(monkeypatch, seed):
    """That is how a crowd of over 50,000 users is solved."""
    game = vf.paper_scenario(400, seed).replace({"server.capacity": 60.0 * 3**seed})
    prices = np.geomspace(0.1, 1000, 25)

    def answers():
        return [vf.solve(game).to_dict(), *(vf.respond(game, c).to_dict() for c in prices)]

    at_once = answers()
    for name, size in {"KEPT": 0, "FEW": 4, "BLOCK": 8}.items():
        monkeypatch.setattr(f"vfec_cvx.exact.server.{name}", size)
    assert answers() == at_once
