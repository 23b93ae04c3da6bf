"""What goes in: a `Scenario`, and all that builds one from dicts, files, tables and records."""

from vfec_cvx.scenario.scenario import Scenario, require_fleet, require_scenario
from vfec_cvx.scenario.sections import USER_FIELDS, Fleet, Server, Users

__all__ = [
    "USER_FIELDS",
    "Fleet",
    "Scenario",
    "Server",
    "Users",
    "require_fleet",
    "require_scenario",
]
