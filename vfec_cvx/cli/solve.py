"""`vfec solve`."""

from typing import Annotated

import typer

import vfec_cvx as vf
from vfec_cvx.cli import common


def solve(
    file: common.ScenarioFile = None,
    method: Annotated[str, typer.Option(help="exact, cvxpy or paper.")] = "exact",
    as_json: common.AsJson = False,
) -> None:
    """Find the equilibrium."""
    outcome = vf.solve(common.scenario_from(file), method)
    if as_json:
        common.print_json(outcome)
    else:
        print(outcome)
