"""The problems whose answers are known. Each judge gives its relative errors, by label."""

import math

import numpy as np

import vfec_cvx as vf
from oracles import cases
from oracles.ruled_games import model_of

# The largest relative error allowed in each.
LIMITS = {
    "the server's reply": 1e-5,
    "P7 against P1": 1e-5,
    "the certified optimum": 2e-4,
    "outside the bounds": 1e-5,
    "outside the bounds, beyond the paper": 1e-6,
    "the pooled optimum": 1e-5,
    "a contract's value": 1e-6,
    "the audit fails": 0,
}
# A game whose types pool. A fault in CVXPY 1.9.3 can make its optimum 23.47.
POOLED_OPTIMUM = 23.6422
POOLED = {
    "users": {"cycles": 2, "data": 50, "rate": 50, "local_freq": 1, "deadline": [1, 2]},
    "server": {"capacity": 10, "energy_price": 1, "capacitance": 1},
    "fleet": {
        "stay": [1, 2, 3],
        "count": [10, 1, 10],
        "capacity": 1,
        "energy_price": 1,
        "capacitance": 1,
    },
}


def of_paper(name, solver):
    """One of the paper's games: its replies, its reduction, and its optima under rules."""
    scenario = cases.scenario(name)
    for known in cases.CASES[name]["responses"]:
        reply = vf.respond(scenario, known["rsu_price"], "cvxpy", solver=solver)
        yield "the server's reply", distance(reply.server.utility, known["server"]["utility"])
    report = vf.validate(scenario, solver, only="reduction")
    yield "P7 against P1", 0.0 if report["reduction"].verdict == "holds" else math.inf
    for row in report.intervals:
        if row.p7 and row.p1:
            yield "P7 against P1", distance(row.p7["utility"], row.p1["utility"])
    for known in cases.known_optima(name):
        outcome = cases.extended(name, **known).solve(solver, progress=False)
        yield from certified(outcome, known["rsu_utility"])


def beyond_paper(known, solver):
    """A general game, or one with a budget on the server's payment."""
    rules = {"payment cap": known["x"]} if "x" in known else {}
    model = model_of(vf.Scenario.from_dict(known["scenario"]), rules)
    outcome = model.solve(solver, progress=False)
    yield from certified(outcome, known["rsu_utility"], "outside the bounds, beyond the paper")
    yield "the audit fails", not vf.audit(model if rules else model.scenario, outcome).ok


def with_laws(build, known, solver):
    model = build(known)
    outcome = model.solve(solver, progress=False)
    yield from certified(outcome, known["rsu_utility"])
    yield "the audit fails", not vf.audit(model, outcome, solver=solver).ok


def contract(known, solver):
    yield "a contract's value", distance(cases.contract(known).solve(solver).value, known["value"])


def pooled(solver):
    outcome = vf.Model(vf.Scenario.from_dict(POOLED)).solve(solver, gap=1e-6, progress=False)
    for bound in (outcome.lower_bound, outcome.upper_bound):
        yield "the pooled optimum", distance(bound, POOLED_OPTIMUM)


def certified(outcome, optimum, bounds="outside the bounds"):
    error = distance(outcome.rsu.utility, optimum) if outcome.converged else math.inf
    yield "the certified optimum", error
    yield bounds, distance(np.clip(optimum, outcome.lower_bound, outcome.upper_bound), optimum)


def distance(found, known):
    return abs(found - known) / (abs(known) or 1.0)


# Each is a judge and its arguments, all but the solver.
PROBLEMS = [
    *((of_paper, name) for name in cases.CASES),
    *((beyond_paper, known) for known in cases.BEYOND["games"] + cases.BEYOND["payments"]),
    *((with_laws, cases.market, known) for known in cases.LAWS["markets"]),
    *((with_laws, cases.vehicles, known) for known in cases.LAWS["vehicles"]),
    *((contract, known) for known in cases.LAWS["contracts"]),
    (pooled,),
]
