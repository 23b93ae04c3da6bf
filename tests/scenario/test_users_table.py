from pathlib import Path

import pandas as pd
import pytest

import vfec_cvx as vf
from vfec_cvx.scenario.loading import starter_text

ONES = dict.fromkeys(["cycles", "data", "rate", "local_freq", "deadline"], 1)
SIMULATED = "Name,Size,Density,Link,Due\nt0,270,1000,100,30\nt1,80,50,20,89\n"
MAPPING = {
    "id": "Name",
    "data": {"column": "size", "unit": "kbit"},
    "cycles_per_bit": "Density",
    "rate": {"column": "Link", "unit": "kbit/s"},
    "deadline": {"column": "Due", "unit": "s"},
    "local_freq": "1 GHz",
}


def but(*fields):
    return {name: one for name, one in ONES.items() if name not in fields}


def test_a_mapping_names_columns_and_units(users):
    read = users(SIMULATED, **MAPPING)
    assert read.id == ("t0", "t1")
    assert read.cycles == pytest.approx([270, 4])
    assert read.rate == pytest.approx([0.1, 0.02])
    assert read.deadline == pytest.approx([30_000, 89_000])
    assert read.local_freq == pytest.approx([1, 1])


def test_an_empty_market_is_explained(users):
    paper = vf.paper_scenario()
    (note,) = vf.solve(vf.Scenario(users(SIMULATED, **MAPPING), paper.server, paper.fleet)).notes
    assert "Nobody can offload" in note
    assert "3350 ms and 137 ms" in note


@pytest.mark.parametrize(
    ("field", "header", "cell", "value"),
    [
        ("deadline", "deadline (s)", "2", 2000),
        ("deadline", "Deadline [µs]", "500", 0.5),
        ("deadline", "deadline_sec", "2", 2000),
        ("deadline", "deadline in s", "2", 2000),
        ("deadline", "deadline", "0.002 s", 2),
        ("data", "data (kB)", "2", 16),
        ("data", "dataBytes", "1000", 8),
        ("rate", "rate_MBps", "2", 16),
        ("rate", "rate_kbit_s", "500", 0.5),
        ("local_freq", "Local Freq / MHz", "800", 0.8),
        ("cycles", "cycles (cycles)", "2e6", 2),
        ("cycles", "Gcycles", "2", 2000),
        ("cycles", "cycles_per_bit", "500", 0.5),
        ("cycles", "cycles/byte", "8000", 1),
        ("cycles", "cycles (cycles/bit)", "500", 0.5),
    ],
)
def test_units_in_headers_and_cells(field, header, cell, value, users):
    assert getattr(users(f"id,{header}\na,{cell}\n", **but(field)), field) == pytest.approx([value])


def test_a_unit_inside_a_name_is_never_passed_over(users):
    assert (
        users("id,due (s) max\na,2\n", **but("deadline"), deadline="due (s) max").deadline == 2000
    )
    with pytest.raises(vf.ScenarioError, match=r"its name has 'kb'\. State its unit"):
        users("id,size_kB_mean\na,2\n", **but("data"), data="size_kB_mean")


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("", "missing value in 'deadline'.*row 6"),
        ("NaN", "missing value in 'deadline'.*row 6"),
        ("#DIV/0!", "unreadable value in 'deadline'.*row 6"),
        ("about 2", "unreadable value in 'deadline'.*row 6"),
        ("-2", "row 6.*positive"),
        ("0", "row 6.*positive"),
        ("1e999", "row 6.*finite"),
        ("2 kB", "row 6.*unit like ms"),
        ("2 s", "row 3.*without the unit"),
        ("2,5", "row 6.*decimal mark"),
    ],
)
def test_a_bad_cell_is_named(cell, cause, users):
    content = f"Tasks\nid;deadline\na;1.5\nb;0.5\n\nc;{cell}\n"
    with pytest.raises(vf.ScenarioError, match=f"(?s)tasks.csv.*{cause}"):
        users(content, **but("deadline"))


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("id,size\na,1\n", {}, "users.data is missing.*'size'"),
        ("id,size\na,1\n", {"data": "sise"}, "Did you mean 'size'"),
        ("id,size\na,1\n", {"data": {"column": "size", "units": "B"}}, "Did you mean 'unit'"),
        ("id,data (ms)\na,1\n", {}, "measures a time"),
        ("id,data (kb)\na,1\n", {}, "bits or bytes"),
        ("id,data (blocks)\na,1\n", {}, "'blocks' is unknown"),
        ("id,data (kB)\na,1\n", {"data": {"unit": "kbit"}}, "the header says 'kB'"),
        ("id,data\na,1\n", {"n": 5}, "Leave users.n out"),
        ("id,data\na,1\nb,1,5\n", {}, "too many cells: 1, first in row 3"),
        (pd.DataFrame({"data": [1, None]}), {}, "missing value in 'data'.*row 1"),
    ],
)
def test_bad_tables(content, keys, message, users):
    with pytest.raises(vf.ScenarioError, match=message):
        users(content, **but("data"), **keys)


@pytest.mark.parametrize(
    ("header", "warning"),
    [("rate", "users.rate is set in the scenario"), ("sensitivty", "meant for users.sensitivity")],
)
def test_a_column_that_goes_unused_is_named(header, warning, users):
    with pytest.warns(UserWarning, match=warning):
        users(f"data,{header}\n1,2\n", **but("data"))


def test_a_dataframe_gives_its_index_and_time_spans(users):
    frame = pd.DataFrame({"task_id": [7, 9], "deadline": pd.to_timedelta([2, 5], "ms")})
    read = users(frame.set_index("task_id"), **but("deadline"))
    assert (read.id, read.deadline.tolist()) == (("7", "9"), [2, 5])


def test_the_path_is_relative_to_the_scenario_file():
    Path("study").mkdir()
    Path("study/tasks.csv").write_text("id,sensitivity\na,5\nb,7\n")
    text = starter_text().replace("n = 100 ", 'table = "tasks.csv"').replace("sensitivity =", "#")
    Path("study/scenario.toml").write_text(text)
    assert vf.load("study/scenario.toml").users.sensitivity.tolist() == [5, 7]
