"""The paper's experiment as runs: N users, at a cost coefficient a = e = e_v."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vfec_cvx.basics.extensions import Extension
from vfec_cvx.basics.values import whole
from vfec_cvx.errors import ScenarioError, SolveError
from vfec_cvx.studies.measures import COLUMNS
from vfec_cvx.studies.sweeps.grid import Source
from vfec_cvx.studies.sweeps.plan import Plan
from vfec_cvx.studies.sweeps.runs import Row
from vfec_cvx.studies.sweeps.sweep import warn_of_unusable
from vfec_cvx.studies.sweeps.workers import run_all

# The paper's text gives a = 60 and N = 100. The values around them are ours.
GIVEN_A, GIVEN_N = 60, 100
COEFFICIENTS = (20, 40, 60, 80, 100)
SEEDS = 20
BOTH = ("exact", "paper")
CONTRACT = ("contract.freq", "contract.rent")
_FIELDS = {
    "a": "server.energy_price+fleet.energy_price",
    "k": "server.capacitance+fleet.capacitance",
    "vehicles": "fleet.vehicles",
}


def experiment(
    source: Source, vary: Mapping[str, Any], seeds: int, methods: Sequence[str], extend: Extension
) -> Plan:
    """A sweep that also keeps the contract, and extends every method.

    `vary` may name a, k and vehicles.
    """
    fields = {_FIELDS.get(name, name): values for name, values in vary.items()}
    try:
        seeds, outputs = whole("seeds", seeds, 2), COLUMNS + CONTRACT
        return Plan(source, fields, seeds, methods, extend, outputs=outputs, extended=methods)
    except ScenarioError as error:
        if "users.n" not in str(error):
            raise
        raise ScenarioError(
            "The paper's experiments vary the number of users, so each user field must be one "
            f"number or a distribution. Here: {error}"
        ) from None


def observe(plans: Sequence[Plan], jobs: int | None, progress: bool) -> pd.DataFrame:
    """The runs of some experiments on the same fields."""
    rows: list[Row] = []
    for plan in plans:
        run_all(plan, iter(range(plan.runs)), plan.runs, rows.append, jobs, None, progress)
    short = {field: name for name, field in _FIELDS.items()}
    runs = pd.DataFrame(rows, columns=[short.get(name, name) for name in plans[0].columns])
    warn_of_unusable(runs)
    return runs


def methods_with_answers(runs: pd.DataFrame) -> list[str]:
    """Those of `BOTH` that cover the game. The paper has no formulas for one beyond it."""
    answered = set(runs["method"][runs["rsu.utility"].notna()])
    if not answered & set(BOTH):
        raise SolveError(f"No run gave an answer. The first reason: {runs['reason'].iloc[0]}")
    return [method for method in BOTH if method in answered]


def by_type(runs: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """A row for each run and vehicle type. Types are numbered from 1, by rising stay."""
    stay = plan.grid.scenario(plan.grid.point(0), plan.grid.first_seed).fleet.stay
    rank = stay.argsort(kind="stable").argsort() + 1
    solved = runs.dropna(subset=CONTRACT[0])
    rows = solved.explode(list(CONTRACT), ignore_index=True)
    return rows.assign(type=np.tile(rank, len(solved)), stay=np.tile(stay, len(solved)))
