"""Tables of tasks with gaps, and tables that a spreadsheet has saved again."""

import json
import shutil
from pathlib import Path

import pytest

HERE = Path(__file__).parent
REST = """
rate = 50
local_freq = 1
[server]
capacity = 1
energy_price = 1
capacitance = 1
[fleet]
stay = [1]
count = [50]
capacity = 1
energy_price = 1
capacitance = 1
"""
TRACE = 'cycles = "work"\ndata = 4\ndeadline = 1\n'
CUT = ("--time", "made", "--time-unit", "s", "--every", "1min")


def scenario(table, fields):
    shutil.copy(HERE / table, table)
    Path("day.toml").write_text(f'[users]\ntable = "{table}"\n{fields}{REST}')
    return "day.toml"


def tasks_by_slot(run):
    return [len(slot["users"]["freq"]) for slot in json.loads(run.out)["slots"]]


def test_every_gap_is_counted(vfec):
    run = vfec("slots", scenario("trace_gaps.csv", TRACE), *CUT)
    assert run.status == 2
    for text in (
        "3 of 6 rows",
        "skip_gaps = true",
        "time in 'made': 2",
        "in 'work': 1, first in row 5",
    ):
        assert text in run.err


def test_gaps_are_skipped_on_request(vfec):
    run = vfec("slots", scenario("trace_gaps.csv", TRACE + "skip_gaps = true"), *CUT, "--json")
    assert tasks_by_slot(run) == [1, 1, 1]
    assert run.err.count("skipped 3 of 6 rows") == 1
    assert len(json.loads(vfec("solve", "day.toml", "--json").out)["users"]["freq"]) == 5


def test_a_filter_leaves_rows_out(vfec):
    file = scenario("trace_gaps.csv", TRACE + 'where = ["made!=", "work!=0"]')
    assert tasks_by_slot(vfec("slots", file, *CUT, "--json")) == [1, 1, 1]


def test_a_spreadsheets_serial_dates(vfec):
    arguments = "slots", scenario("serial_dates.csv", ""), "--time", "created", "--every", "6h"
    assert "or day" in vfec(*arguments).err
    assert len(tasks_by_slot(vfec(*arguments, "--time-unit", "day", "--json"))) == 5


@pytest.mark.parametrize("marks", [{",": ";"}, {",": "\t"}, {",": ", "}, {",": ";", ".": ","}])
def test_a_sweep_that_was_saved_again_shows_alike(vfec, marks):
    vfec("sweep", "--vary", "server.capacity=100,200.5", "--out", "runs.csv")
    header, _, rows = Path("runs.csv").read_text().partition("\n")
    again = header.replace(",", marks[","]) + "\n" + rows.translate(str.maketrans(marks))
    Path("again.csv").write_text(again)
    assert vfec("show", "again.csv").out == vfec("show", "runs.csv").out
