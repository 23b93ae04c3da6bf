from datetime import timedelta

import numpy as np
import pytest

import vfec_cvx as vf
from vfec_cvx.studies.sweeps.axes import read_axes


@pytest.mark.parametrize(
    ("field", "given", "values"),
    [
        ("server.capacity", "100, 200,3e2", [100, 200, 300]),
        ("server.capacity", "100:300:100", [100, 200, 300]),
        ("server.capacity", "100:350:100", [100, 200, 300]),
        ("server.capacity", "300:100:-100", [300, 200, 100]),
        ("server.capacity", "0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("server.capacity", "1,10:30:10,99", [1, 10, 20, 30, 99]),
        ("server.capacitance", "1e-4:0.1:x10", [1e-4, 1e-3, 1e-2, 0.1]),
        ("server.capacity", "8:1:x0.5", [8, 4, 2, 1]),
        ("server.capacity", "500MHz,1 THz", [0.5, 1000]),
        ("server.capacity", "500 MHz:1.5GHz:500MHz", [0.5, 1, 1.5]),
        ("server.capacity", "1MHz:1GHz:x1000", [0.001, 1]),
        ("cloud.delay", "500us", [0.5]),
        ("fleet.step", "20min,1h", ["20min", "1h"]),
        ("users.enforce_deadline", "true,False", [True, False]),
        ("users.deadline", "{uniform = [1, 2]},3", [{"uniform": [1, 2]}, 3]),
        ("fleet.stay", '[1, 2],["30 min", "2 h"]', [[1, 2], [0.5, 2]]),
        ("users.table", r"2024/a.csv,C:\b.csv,../c.csv", ["2024/a.csv", r"C:\b.csv", "../c.csv"]),
        ("users.n", np.arange(1, 4), [1, 2, 3]),
        ("users.n", {3, 1, 2}, [1, 2, 3]),
        ("users.n", (n for n in (2.0, 1.0)), [2, 1]),
        ("users.n", 7, [7]),
        ("users.deadline", [timedelta(milliseconds=2), "1 s"], [2, 1000]),
    ],
)
def test_values(field, given, values):
    (axis,) = read_axes({field: given})
    assert list(axis.values) == values
    assert list(map(type, axis.values)) == list(map(type, values))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("", "no values"),
        (range(3, 1), "no values"),
        ("300:100:50", "is empty"),
        ("1:5:0", "is empty"),
        ("0:10:x2", "is empty"),
        ("1:10:x1", "is empty"),
        ("20:20:100", "only one value.*START:STOP:STEP"),
        ("1:5", "not a range"),
        ("1..5", "not a range"),
        ("1::5", "not a range"),
        ("1:1e30:1e-30", "more than 100,000"),
        ("1,,2", "stray comma"),
        ("1,000", "as 1000"),
        ("1,2,1.0", "value 1 twice"),
        ("1GHz,1000MHz", "value 1 twice"),
        ("100,200,300MHz", "unit with every number"),
        ("100:300:50MHz", "unit with every number"),
        ("5 kg", "unknown"),
        ("nan", "finite"),
        ("1:inf:1", "finite"),
        ([None], "cannot take None"),
        ("[1,2", "cannot read"),
    ],
)
def test_bad_values_name_the_field(given, message):
    with pytest.raises(vf.ScenarioError, match=message) as caught:
        read_axes({"server.capacity": given})
    assert "server.capacity" in str(caught.value)
