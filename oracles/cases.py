"""Scenarios with known answers. RSU utilities are good to 1e-7 and the rest to 1e-5, relative."""

import json
from importlib.util import find_spec
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import vfec_cvx as vf

CASES = {
    case["name"]: case for case in json.loads(Path(__file__).with_name("cases.json").read_text())
}
# The game beyond the paper. Its RSU utilities are good to 1e-6.
BEYOND = json.loads(Path(__file__).with_name("cases_beyond.json").read_text())
# Other laws, and contracts on their own. Its "about" says how to read it.
LAWS = json.loads(Path(__file__).with_name("cases_laws.json").read_text())
every_case = pytest.mark.parametrize("name", CASES)
SOLVERS = [name for name in ("CLARABEL", "ECOS", "SCS") if find_spec(name.lower())]
every_solver = pytest.mark.parametrize("solver", SOLVERS)


def scenario(name, changes=None):
    """A known case, with fields such as "server.capacity" changed."""
    return vf.Scenario.from_dict(CASES[name]["scenario"]).replace(changes or {})


def tiny(deadlines, capacity, capacitance, /, **fleet):
    """A few users who differ in their deadlines alone, and two types of vehicle."""
    users = {"cycles": 2, "data": 50, "rate": 50, "local_freq": 1, "deadline": deadlines}
    server = {"capacity": capacity, "energy_price": 1, "capacitance": capacitance}
    usual = {"stay": [1, 2], "count": [6, 4], "capacity": 2, "energy_price": 1, "capacitance": 1}
    return vf.Scenario.from_dict({"users": users, "server": server, "fleet": usual | fleet})


def lot():
    """The same with three types."""
    return tiny([1, 2], 10, 0.1, stay=[1, 2, 3], count=[50, 30, 20], capacity=1)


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


def utility(law):
    """A ready-made law, by its name in the known cases."""
    if law == "mixed":
        return vf.utilities.power(lambda v: 1.5 + v.users % 3 / 2)
    return getattr(vf.utilities, law.replace("-", "_"))()


def market(case):
    """One of the known "markets" as a model."""
    model = vf.Model(vf.Scenario.from_dict(case["scenario"]))
    model.users.utility = utility(case["law"])
    model.server.pricing = "per-user" if case["per_user"] else "uniform"
    return model


def contract(case):
    """One of the known "contracts" as a screening problem."""
    options = {name: case[name] for name in ("group", "outside", "may_take") if name in case}
    problem = vf.Screening(case["count"], **options)
    for name, sign, exponent, weight in case["terms"]:
        problem.add_term(name, lambda x, s=sign, e=exponent: s * cp.power(x, e), weight)
    problem.maximize(
        lambda v: sum(v.count @ (a * cp.power(getattr(v, x), e)) for x, a, e in case["principal"])
    )
    if "budget" in case:
        paid, budget = case["budget"]
        problem.add_constraint("budget", lambda v: v.count @ getattr(v, paid) <= budget)
    if "caps" in case:
        capped, tops = case["caps"]
        problem.add_constraint("caps", lambda v: getattr(v, capped) <= np.array(tops))
    return problem


def vehicles(case):
    """One of the known "vehicles" as a model."""
    model = vf.Model(vf.Scenario.from_dict(case["scenario"]))
    model.vehicles.cost = lambda f: f ** case["cost_exponent"]
    model.vehicles.reward = lambda p: p ** case["reward_exponent"]
    return model
