import subprocess
import sys
from datetime import timedelta

import numpy as np
import pint
import pytest

import vfec_cvx as vf

PAPER = vf.paper_scenario(2)


def read(field, value):
    section, key = field.split(".")
    return np.ravel(getattr(getattr(PAPER.replace({field: value}), section), key)).tolist()


@pytest.mark.parametrize(
    ("field", "value", "expected"),
    [
        ("server.capacity", "300 GHz", [300]),
        ("server.capacity", "3e11 Hz", [300]),
        ("server.capacity", "3e11 cycles/s", [300]),
        ("fleet.capacity", "1,5\u00a0GHz", [1.5]),
        ("users.deadline", ["0.002 s", 3], [2, 3]),
        ("users.deadline", ["500us", timedelta(seconds=1)], [0.5, 1000]),
        ("users.deadline", {"choice": ["1 s"]}, [1000, 1000]),
        ("users.data", ["6.25 kB", "6.25 kbit"], [50, 6.25]),
        ("users.data", ["1 KiB", "2 megabytes"], [8.192, 16_000]),
        ("users.rate", ["50 Mbps", "50 MBps"], [50, 400]),
        ("users.rate", ["50 Mb/s", "50 MB/s"], [50, 400]),
        ("users.cycles", ["2e6 cycles", "2 Gcycles"], [2, 2000]),
        ("fleet.stay", ["30 min"] * 10, [0.5] * 10),
    ],
)
def test_conversion(field, value, expected):
    assert read(field, value) == expected


def test_pint_quantities_keep_our_meaning_of_a_cycle():
    quantity = pint.UnitRegistry().Quantity
    assert read("users.cycles", quantity([2e6, 3e6], "cycle")) == [2, 3]
    assert read("users.rate", quantity(1, "MB/s")) == [8, 8]
    for rate in ("50 Mbps", "0.05 Gbps", "50000 kbps", "50 Mb/s", "50 Mbit/s"):
        assert read("users.rate", quantity(rate)) == [50, 50]
    assert read("server.capacity", quantity("3e9 / s")) == [3]
    with pytest.raises(vf.ScenarioError, match="bits or bytes"):
        read("users.data", quantity("50 kb"))


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("server.capacity", "300 Gcycles", "Give a frequency"),
        ("server.capacity", "300 Gbit/s", "Give a frequency"),
        ("users.cycles", "2 MHz", "Give a number of cycles"),
        ("users.cycles", "2 Mbit", "Give a number of cycles"),
        ("users.rate", "50 MHz", "Give a data rate"),
        ("users.data", "50 kb", "bits or bytes"),
        ("users.rate", "50 MB/S", "bits or bytes"),
        ("users.data", "1,500 kbit", "a number and one unit"),
        ("users.deadline", ["1 s", "1 m"], r"\[1\].*unknown"),
        ("users.deadline", "-1 s", "positive"),
        ("server.energy_price", "60 GHz", "must be a number"),
        ("server.capacity", "9**9**9 Hz", "a number and one unit"),
        ("server.capacity", "1 Hz**9**9**9", "a number and one unit"),
        ("server.capacity", "1 Hz" + "*s/s" * 10_000, "a number and one unit"),
        ("server.capacity", "1e999 Hz", "finite"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusal(field, value, cause):
    with pytest.raises(vf.ScenarioError, match=f"{field}.*{cause}"):
        read(field, value)


@pytest.mark.parametrize(
    ("field", "value", "remedy"),
    [
        ("server.capacity", 3e11, r'"3e\+11 Hz", or 300'),
        ("server.capacitance", 1e-28, r"multiply it by 1e\+18, which gives 1e-10"),
        ("users.cycles", 2e6, "or 2"),
        ("users.cycles", "2e6", "or 2"),
        ("users.deadline", 0.002, '"0.002 s", or 2'),
    ],
)
def test_a_plain_number_that_looks_like_si_is_kept_with_a_warning(field, value, remedy):
    with pytest.warns(UserWarning, match=f"{field}.*looks like SI.*{remedy}"):
        assert read(field, value)[0] == float(value)


def test_a_stated_unit_silences_the_warning():
    assert read("users.deadline", "0.002 ms") == [0.002, 0.002]


def test_plain_numbers_load_no_heavy_library():
    code = (
        "import sys, vfec_cvx as vf; vf.Scenario.from_dict(vf.paper_scenario().to_dict());"
        "print({'pandas', 'pint', 'scipy', 'openpyxl', 'cvxpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
