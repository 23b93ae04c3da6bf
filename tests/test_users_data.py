"""Users' data is never misread or lost."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import vfec_cvx as vf
from oracles.cases import lot, tiny

MIXED = {"group": ["car", "bus"], "count": [50, 5]}


@pytest.mark.parametrize("car", [0.01, "10 MHz"])
def test_a_series_goes_by_its_groups(car):
    capacity = pd.Series({"bus": "0.4 GHz" if isinstance(car, str) else 0.4, "car": car})
    assert tiny([1], 1, 1, **MIXED, capacity=capacity).fleet.max_supply == pytest.approx(2.5)


def test_a_series_with_a_misspelt_label_is_refused():
    with pytest.raises(vf.ScenarioError, match=r"fleet\.capacity has the labels"):
        tiny([1], 1, 1, **MIXED, capacity=pd.Series({"bus": 0.4, "cra": 0.01}))


def test_a_series_goes_by_the_users_ids():
    deadlines = pd.Series({"b": 2.0, "a": 1.0})
    named = lot().replace({"users.id": ["a", "b"], "users.deadline": deadlines})
    assert named.users.deadline.tolist() == [1, 2]
    with pytest.raises(vf.ScenarioError, match="same labels in different orders"):
        lot().replace({"users.deadline": deadlines, "users.rate": deadlines[::-1] * 50})


def test_weights_go_by_the_slots_names():
    slots = {"day": lot(), "night": lot().replace({"users.deadline": 5})}
    plan = vf.solve_slots(slots, pd.Series({"night": 1, "day": 3}))
    assert plan.weights.tolist() == [0.75, 0.25]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda v: v.freq <= np.ma.masked_equal([0.02, 0, 0.05], 0), "masked array"),
        (lambda v: np.ma.masked_equal([0.02, 0, 0.05], 0) >= v.freq, "mask|must return|raised"),
        (lambda v: [[1, 0, 0], [1, 1, 0], [1, 1, 1]] @ v.rent <= 1, "list of lists"),
        (lambda v: v.freq <= pd.Series({"van": 1, "car": 2, "bus": 3}), "not in the order"),
    ],
)
def test_a_rule_that_cvxpy_would_misread_is_refused(rule, message):
    model = vf.Model(lot().replace({"fleet.group": ["car", "van", "bus"]}))
    with pytest.raises(vf.ModelError, match=message):
        model.rsu.add_constraint("cap", rule)


def test_saves_from_threads_keep_apart(tmp_path):
    replies = [vf.respond(lot(), c) for c in range(1, 201)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda x: x.save(tmp_path / f"{x.rsu_price}.json"), replies))
    assert all(vf.load_result(x).rsu_price == float(x.stem) for x in tmp_path.iterdir())


def test_threads_that_solve_leave_the_warnings_as_they_were():
    def solve():
        model = vf.Model(lot())
        model.server.add_constraint("cap", lambda v: v.own <= 2)
        model.solve()

    solve()  # a library may add filters as it is imported
    before = list(warnings.filters), warnings.showwarning
    threads = [threading.Thread(target=solve) for _ in range(4)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert (warnings.filters, warnings.showwarning) == before


def test_the_types_that_a_contract_keeps_are_still_read_by_label():
    problem = vf.Screening(pd.Series({"a": 6, "b": 4, "c": 3}))
    problem.add_term("pay", lambda x: x, weight=[1, 2, 3])
    fewer = problem.replace({"types": [0, 1], "count": pd.Series({"b": 1, "a": 9})})
    assert fewer.count.tolist() == [9, 1]
