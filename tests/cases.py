"""Scenarios with known answers. RSU utilities are good to 1e-7 and the rest to 1e-5, relative."""

import json
from pathlib import Path

import pytest

import vfec_cvx as vf

CASES = {
    case["name"]: case for case in json.loads(Path(__file__).with_name("cases.json").read_text())
}
every_case = pytest.mark.parametrize("name", CASES)


def scenario(name, changes=None):
    """A known case, with fields such as "server.capacity" changed."""
    return vf.Scenario.from_dict(CASES[name]["scenario"]).replace(changes or {})
