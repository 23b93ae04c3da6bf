"""The small problems on which the faults were seen."""

import cvxpy as cp

import vfec_cvx as vf

USERS = {"cycles": 2, "data": 50, "rate": 50, "local_freq": 1, "deadline": [1, 2, 3, 4]}
SERVER = {"capacity": 3, "energy_price": 1, "capacitance": 0.1}
FLEET = {"stay": [1, 2], "count": [6, 4], "capacity": 1, "energy_price": 1, "capacitance": 1}
HIRE_VALUE = 33.5451


def four(**changes):
    """Four users. A change is named as in `users__id`."""
    scenario = vf.Scenario.from_dict({"users": USERS, "server": SERVER, "fleet": FLEET})
    return scenario.replace({name.replace("__", "."): x for name, x in changes.items()})


def alone(capacity, **users):
    """The same without a fleet."""
    return vf.Scenario.from_dict(
        {"users": USERS | users, "server": SERVER | {"capacity": capacity}}
    )


def hire(count=(6, 5, 4), cost=(3, 2, 1), **options):
    problem = vf.Screening(count, **options)
    problem.add_term("work", lambda x: -(x**2), weight=cost)
    problem.add_term("pay", lambda x: x)
    problem.maximize(lambda v: v.count @ (4 * cp.sqrt(v.work) - v.pay))
    return problem


def with_law(scenario, utility, pricing="uniform"):
    model = vf.Model(scenario)
    model.users.utility = utility
    model.server.pricing = pricing
    return model
