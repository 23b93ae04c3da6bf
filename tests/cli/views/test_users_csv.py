import pandas as pd
import pytest

import vfec_cvx as vf
from vfec_cvx.cli.views.users_csv import write_users_csv


def test_ids_and_results_keep_the_inputs_order(tmp_path):
    scenario = vf.paper_scenario(3).replace({"users.id": ["Zoë, 2", "=1+1", "007"]})
    outcome = vf.solve(scenario)
    write_users_csv(tmp_path / "users.csv", scenario, outcome)
    table = pd.read_csv(tmp_path / "users.csv", dtype={"id": str})
    assert table["id"].tolist() == ["Zoë, 2", "'=1+1", "007"]
    assert table["offloads"].tolist() == outcome.users.offloads.tolist()
    assert table["freq (GHz)"].tolist() == pytest.approx(outcome.users.freq)
    assert table["utility"].tolist() == pytest.approx(outcome.users.utility)


def test_the_file_is_a_users_table_again(tmp_path):
    scenario = vf.paper_scenario(3)
    write_users_csv(tmp_path / "users.csv", scenario, vf.respond(scenario, 5))
    again = vf.Scenario.from_dict(scenario.to_dict() | {"users": {"table": tmp_path / "users.csv"}})
    assert again == scenario.replace({"users.id": [0, 1, 2]})


def test_the_guard_against_formulas_stays_in_the_file(tmp_path):
    scenario = vf.paper_scenario(3).replace({"users.id": ["=1+1", "-x", "'t Hooft"]})
    write_users_csv(tmp_path / "users.csv", scenario, vf.respond(scenario, 5))
    again = vf.Scenario.from_dict(scenario.to_dict() | {"users": {"table": tmp_path / "users.csv"}})
    assert again.users.id == scenario.users.id
