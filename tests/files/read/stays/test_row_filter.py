"""The option `where`, and the error that asks for it."""

import json
from pathlib import Path

import pandas as pd
import pytest

import vfec_cvx as vf
from vfec_cvx.scenario.loading import starter_text

TIMES = [f"2024-04-02 {time}" for time in ("08:00", "08:30", "08:35", "09:35", "09:45", "11:15")]


def bays(header="Vehicle Present", taken="True", empty="False"):
    """Three stays, and the two gaps between them."""
    rows = (f"{7 + i // 4},{TIMES[i]},{TIMES[i + 1]},{(taken, empty)[i % 2]}\n" for i in range(5))
    return f"Bay,ArrivalTime,DepartureTime,{header}\n" + "".join(rows)


@pytest.mark.parametrize(
    "flag",
    [
        ("Vehicle Present", "True", "False"),
        ("occupied", "1", "0"),
        ("isVacant", "no", "yes"),
        ("Status", "Present", "Unoccupied"),
        ("x", "occupied", "free"),
        ("Zustand", "belegt", "frei"),
        ("车位状态", "占用", "空闲"),
    ],
)
def test_the_error_about_empty_bays_gives_the_filter(flag, vfec, minutes):
    with pytest.raises(vf.ScenarioError, match=f"--where .* to '{flag[0]}=VALUE'"):
        minutes(bays(*flag))
    run = vfec("fleet", "stays.csv", "--json", "--where", f"{flag[0]}={flag[1]}")
    result = json.loads(run.out)
    assert (result["rows"], result["used"], result["median_minutes"], run.err) == (5, 3, 60, "")
    assert result["skipped_by_reason"] == {"filtered out": 2}


@pytest.mark.parametrize("flag", [("paid", "yes", "no"), ("tariff", "paid", "free")])
def test_other_flags_need_no_filter(flag, minutes):
    assert minutes(f"stay (min),{flag[0]}\n30,{flag[1]}\n60,{flag[2]}\n") == [30, 60]


@pytest.mark.parametrize(
    ("where", "stays"),
    [
        ({"Vehicle Present": True}, [30, 60, 90]),
        ("vehicle_present = TRUE", [30, 60, 90]),
        ("'Vehicle Present'=='true'", [30, 60, 90]),
        (["Vehicle Present!=False", "Bay=7"], [30, 60]),
        ({"Bay": [7.0, "8"], "Vehicle Present": False}, [5, 10]),
    ],
)
def test_forms_of_a_filter(where, stays, minutes):
    assert minutes(bays(), where=where) == stays
    assert minutes(pd.read_csv("stays.csv"), where=where) == stays


def test_a_filter_in_a_scenario_file():
    Path("stays.csv").write_text(bays())
    fleet = 'records = "stays.csv"\nwhere = { "Vehicle Present" = true }\ntypes = 3\nvehicles = 3\n'
    hardware = "capacity = 1\nenergy_price = 60\ncapacitance = 0.01\n"
    Path("s.toml").write_text(f"{starter_text().split('[fleet]')[0]}[fleet]\n{fleet}{hardware}")
    assert vf.load("s.toml").fleet.count.tolist() == pytest.approx([0, 1, 2])


def test_rows_keep_their_numbers_and_dropped_ones_have_no_say(minutes):
    content = "kind,stay (min)\nbus,soon\ncar,30\ncar,never\n"
    with pytest.warns(UserWarning, match="unreadable value: 1, first in row 4"):
        assert minutes(content, where="kind=car") == [30]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("Bay", "COLUMN=VALUE"),
        (7, "COLUMN=VALUE"),
        ({"Bay": []}, "a value or a list"),
        ("Bey=7", "Did you mean 'Bay'"),
        ("Vehicle Present=yes", "no cell 'yes'. It holds .'True', 'False'"),
        (["Bay=8", "Vehicle Present=False"], "no row meets"),
    ],
)
def test_a_bad_filter(where, message, minutes):
    with pytest.raises(vf.ScenarioError, match=message):
        minutes(bays(), where=where)
