import json
from pathlib import Path

import pandas as pd
import pytest

import vfec_cvx as vf


def written(vfec, ids):
    scenario = vf.paper_scenario(3).replace({"users.id": ids})
    Path("s.json").write_text(json.dumps(scenario.to_dict()))
    assert vfec("solve", "s.json", "--users-csv", "users.csv").status == 0
    return scenario


def test_ids_and_results_keep_the_inputs_order(vfec):
    outcome = vf.solve(written(vfec, ["Zoë, 2", "=1+1", "007"]))
    table = pd.read_csv("users.csv", dtype={"id": str})
    assert table["id"].tolist() == ["Zoë, 2", "'=1+1", "007"]
    assert table["offloads"].tolist() == outcome.users.offloads.tolist()
    assert table["freq (GHz)"].tolist() == pytest.approx(outcome.users.freq)
    assert table["utility"].tolist() == pytest.approx(outcome.users.utility)


def test_the_file_is_a_users_table_again(vfec):
    scenario = written(vfec, ["=1+1", "-x", "'t Hooft"])
    assert vf.Scenario.from_dict(scenario.to_dict() | {"users": {"table": "users.csv"}}) == scenario
    assert "\n=1+1 " in vfec("show", "users.csv").out
