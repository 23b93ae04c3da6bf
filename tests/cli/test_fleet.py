import json
import tomllib
from pathlib import Path

import pytest

from vfec_cvx.scenario.loading import starter_text

RECORDS = """\
Bay;In;Out;Billed
1;14.03.2024 08:00;14.03.2024 08:20;20
2;14.03.2024 08:30;14.03.2024 09:10;40
3;14.03.2024 08:45;14.03.2024 10:15;90
4;14.03.2024 09:15;14.03.2024 10:15;60
5;14.03.2024 09:30;;
"""


@pytest.fixture
def fleet(vfec):
    Path("stays.csv").write_text(RECORDS)
    return lambda options="": vfec("fleet", "stays.csv", "--types", 3, *options.split())


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ("--arrival In --departure Out --step 20min --vehicles 8", [2, 2, 4]),
        ("--duration Billed --unit min", [250, 250, 500]),
        ("--elapsed 30min --vehicles 3", [1, 1, 1]),
        ("--elapsed 0,1h --elapsed 80min", [1.25, 1.25, 0.5]),
        ("--at 09:00", [500, 0, 500]),
    ],
)
def test_json(fleet, options, count):
    run = fleet(f"{options} --json")
    result = json.loads(run.out)
    assert [result[key] for key in ("rows", "used", "skipped", "median_minutes")] == [5, 4, 1, 50]
    assert result["stay"] == pytest.approx([1 / 3, 2 / 3, 1])
    assert result["count"] == pytest.approx(count)
    assert "Warning: stays.csv: skipped 1 of 5 rows" in run.err


def test_the_output_says_what_was_read_and_is_a_fleet_section(fleet, vfec):
    run = fleet("--out fleet.toml")
    for fact in ("'In'", "'Out'", "day first", "4 of 5", "missing value: 1", "over 40"):
        assert fact in run.out
    assert Path("fleet.toml").read_text() == run.out
    assert "--force" in fleet("--out fleet.toml").err
    assert tomllib.loads(run.out)["fleet"]["count"] == [250, 250, 500]

    head, tail = starter_text().split("[fleet]")[0], run.out[run.out.index("capacity") :]
    Path("lists.toml").write_text(head + run.out)
    Path("records.toml").write_text(f'{head}[fleet]\nrecords = "stays.csv"\ntypes = 3\n{tail}')
    lists, records = (vfec("solve", name, "--json") for name in ("lists.toml", "records.toml"))
    assert json.loads(lists.out)["rsu"]["utility"] > 0
    assert lists.out == records.out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--duration Billed --out fleet.toml", "--unit"),
        ("--arrival Inn --out fleet.toml", "Did you mean 'In'"),
        ("--step 20", "needs a unit"),
        ("--vehicles nan", "vehicles"),
        ("--out stays.csv --force", "an input"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(fleet, options, cause):
    run = fleet(options)
    assert (run.status, run.out) == (2, "")
    assert cause in run.err
    assert [path.read_text() for path in Path().iterdir()] == [RECORDS]
