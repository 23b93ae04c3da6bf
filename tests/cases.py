"""Scenarios with known answers. RSU utilities are good to 1e-7 and the rest to 1e-5, relative."""

import json
from importlib.util import find_spec
from pathlib import Path

import pytest

import vfec_cvx as vf

CASES = {
    case["name"]: case for case in json.loads(Path(__file__).with_name("cases.json").read_text())
}
# The game beyond the paper. Its RSU utilities are good to 1e-6.
BEYOND = json.loads(Path(__file__).with_name("cases_beyond.json").read_text())
every_case = pytest.mark.parametrize("name", CASES)
SOLVERS = [name for name in ("CLARABEL", "ECOS", "SCS") if find_spec(name.lower())]
every_solver = pytest.mark.parametrize("solver", SOLVERS)


def scenario(name, changes=None):
    """A known case, with fields such as "server.capacity" changed."""
    return vf.Scenario.from_dict(CASES[name]["scenario"]).replace(changes or {})


def extended(name, kind=None, x=None, **_):
    """A known case as a model, with one of the extensions that have a known answer."""
    model = vf.Model(scenario(name))
    match kind:
        case "price cap":
            model.server.add_constraint(kind, lambda v: v.price <= x)
        case "own cap":
            model.server.add_constraint(kind, lambda v: v.own <= x)
        case "carbon":
            model.server.add_cost(kind, lambda v: x * v.own**2)
        case "budget":
            model.rsu.add_constraint(kind, lambda v: v.total_rent <= x)
        case "rsu price cap":
            model.rsu.add_constraint(kind, lambda v: v.price <= x)
        case "first best":
            model.rsu.remove_constraint("incentive compatibility")
    return model


def known_optima(name):
    """The case as it is, and then each extension."""
    plain = {"kind": None, "rsu_utility": CASES[name]["equilibrium"]["rsu"]["utility"]}
    return [plain, *CASES[name].get("extensions", [])]
