"""From stays to vehicle types: the conditional stay formula, and a scenario that uses it."""

import os
from datetime import time, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vfec_cvx as vf
from vfec_cvx.scenario.loading import paper_spec


def counts(stays, **options):
    frame = pd.DataFrame({"duration (min)": stays})
    return vf.fleet_from_stays(frame, **{"types": 3, **options}).count


def by_counting(remaining):
    """The share of each of three types, 20 minutes apart."""
    types = [0 if left <= 20 else 1 if left <= 40 else 2 for left in remaining if left > 0]
    return np.bincount(types, minlength=3) / len(types)


def test_a_type_takes_its_upper_edge_and_the_last_takes_the_rest():
    types = vf.fleet_from_stays(pd.Series([1, 20, 20.01, 40, 900]), unit="min", types=3)
    assert types.stay == pytest.approx([1 / 3, 2 / 3, 1])
    assert types.count == pytest.approx([400, 400, 200])


@given(st.lists(st.integers(1, 90)), st.lists(st.integers(0, 90), min_size=1, max_size=5))
def test_elapsed_times_follow_the_conditional_formula(stays, elapsed):
    stays = np.array([*stays, 100])
    each = [by_counting(stays - waited) for waited in elapsed]
    assert counts(stays, elapsed=[f"{t} min" for t in elapsed]) == pytest.approx(
        np.sum(each, axis=0)
    )
    assert counts(stays, elapsed=timedelta(minutes=elapsed[0])) == pytest.approx(1000 * each[0])


@given(st.lists(st.tuples(st.integers(0, 4000), st.integers(1, 4000)), max_size=8))
def test_at_takes_the_vehicles_present_on_each_day(visits):
    visits = [*visits, (540, 20), (500, 40)]  # one arrives at 09:00, and one leaves then
    start = pd.Timestamp("2024-03-01") + pd.to_timedelta([a for a, _ in visits], "min")
    frame = pd.DataFrame({"arrival": start, "duration (min)": [stay for _, stay in visits]})
    left = [a + s - now for a, s in visits for now in range(540, 9000, 1440) if a <= now < a + s]
    types = vf.fleet_from_stays(frame, at="09:00", types=3)
    assert types.present == len(left)
    assert types.count == pytest.approx(1000 * by_counting(left))


@pytest.mark.parametrize("at", ["13:00", "13.00", "13h00", "1 PM", "1:00 p.m.", time(13)])
def test_spellings_of_at(at):
    frame = pd.DataFrame({"arrival": ["12:00", "8:00"], "departure": ["13:30", "9:00"]})
    assert vf.fleet_from_stays(frame, at=at, types=3).count == pytest.approx([0, 1000, 0])


def test_at_is_local_time():
    frame = pd.DataFrame({"arrival": ["2024-07-01T06:30Z"], "departure": ["2024-07-01T07:10Z"]})
    assert vf.fleet_from_stays(frame, at="09:00", timezone="Europe/Oslo").count[0] == 1000
    with pytest.warns(UserWarning, match="marked as UTC"):
        assert vf.fleet_from_stays(frame, at="07:00").count[0] == 1000


def test_a_distribution_stands_in_for_records():
    beyond = np.exp(-np.array([0, 20, 40]) / 90)
    for elapsed in (None, 0, "2 h"):  # an exponential stay has no memory
        types = vf.fleet_from_stays(stats.expon(scale=1.5), unit="h", types=3, elapsed=elapsed)
        assert types.count == pytest.approx(1000 * (beyond - [*beyond[1:], 0]))
        assert types.median_minutes == pytest.approx(90 * np.log(2))
    types = vf.fleet_from_stays(stats.uniform(0, 80), unit="min", types=3, elapsed="30 min")
    assert types.count == pytest.approx([400, 400, 200])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"types": 0}, "types must be"),
        ({"types": 10**9}, "past the limit"),
        ({"step": "20"}, "step needs a unit"),
        ({"step": "0 min"}, "step"),
        ({"step": "20 GHz"}, "Give a time"),
        ({"vehicles": -1}, "vehicles must be positive"),
        ({"elapsed": 30}, "elapsed needs a unit"),
        ({"elapsed": "-5 min"}, "elapsed"),
        ({"elapsed": []}, "elapsed is empty"),
        ({"elapsed": "1 h"}, "No stay is longer"),
        ({"elapsed": "5 min", "at": "09:00"}, "not both"),
        ({"at": "9.5"}, "time of day"),
        ({"at": "12:00"}, "no vehicle present"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(vf.ScenarioError, match=message):
        vf.fleet_from_stays(pd.DataFrame({"start": ["8:00"], "end": ["9:00"]}), **options)


@pytest.mark.parametrize(
    ("distribution", "options", "message"),
    [
        (stats.expon(), {}, "needs its unit"),
        (stats.gamma, {"unit": "h"}, "Freeze it"),
        (stats.expon(), {"unit": "h", "at": "09:00"}, "at goes with records"),
    ],
)
def test_bad_distributions(distribution, options, message):
    with pytest.raises(vf.ScenarioError, match=message):
        vf.fleet_from_stays(distribution, **options)


def fleet(**keys):
    section = {"capacity": 1, "energy_price": 60, "capacitance": 0.01, **keys}
    return vf.Scenario.from_dict(paper_spec() | {"fleet": section}).fleet


def test_a_scenario_follows_its_records_and_repeats_their_warnings():
    for stay, expected in (("10", [6, 0]), ("50", [0, 6])):
        Path("stays.csv").write_text(f"duration\n{stay}\n-1\n")
        os.utime("stays.csv", (int(stay), int(stay)))
        for _ in range(2):
            with pytest.warns(UserWarning, match="negative stay"):
                read = fleet(records="stays.csv", unit="min", types=2, step="0.5 h", vehicles=6)
            assert (read.stay.tolist(), read.count.tolist()) == ([0.5, 1], expected)


def test_records_and_lists_exclude_each_other():
    with pytest.raises(vf.ScenarioError, match="one or the other"):
        fleet(records="stays.csv", stay=[1])
    with pytest.raises(vf.ScenarioError, match=r"fleet.types needs fleet.records"):
        fleet(stay=[1], count=[1], types=3)


def test_a_dip_in_the_histogram_is_pooled():
    types = vf.fleet_from_stays(pd.Series([60] * 10 + [120] + [180] * 10), unit="min", step="1 h")
    scenario = vf.paper_scenario(20).replace({"fleet.stay": types.stay, "fleet.count": types.count})
    freq = vf.solve(scenario).contract.freq
    assert 0 < freq[0] == pytest.approx(freq[1])
    assert freq[1] < freq[2]
