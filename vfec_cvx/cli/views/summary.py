"""The menu of a plan."""

from vfec_cvx.output.tables import Table
from vfec_cvx.results import Equilibrium
from vfec_cvx.results.summary import menu
from vfec_cvx.scenario import Scenario


def _menu(scenario: Scenario, outcome: Equilibrium) -> Table:
    return menu(outcome.contract, scenario.fleet)
