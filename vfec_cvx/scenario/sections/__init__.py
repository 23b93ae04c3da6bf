"""The three sections of a scenario: users, the edge server and the fleet."""

from vfec_cvx.scenario.sections.base import PAPER_VALUES
from vfec_cvx.scenario.sections.hardware import (
    HARDWARE_FIELDS,
    MAX_TYPES,
    TYPE_FIELDS,
    Fleet,
    Server,
)
from vfec_cvx.scenario.sections.users import MAX_USERS, USER_FIELDS, Users, count_users

__all__ = [
    "HARDWARE_FIELDS",
    "MAX_TYPES",
    "MAX_USERS",
    "PAPER_VALUES",
    "TYPE_FIELDS",
    "USER_FIELDS",
    "Fleet",
    "Server",
    "Users",
    "count_users",
]
