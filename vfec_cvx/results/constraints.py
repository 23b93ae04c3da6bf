"""How an answer stands with a problem's named constraints and added costs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vfec_cvx.basics.record import Record, brief
from vfec_cvx.basics.values import Array
from vfec_cvx.files.write.tables import Table

MOST_TYPES = 25  # that a summary shows


@dataclass(frozen=True, eq=False, repr=False)
class ConstraintResult(Record):
    """A named constraint at the answer, in the problem's units.

    `slack` is the room left. `dual` is the player's gain for each unit that the constraint is
    relaxed (for an equality, each unit added to its right side) while `holds_fixed` stays put.
    Python turns `5 == v.own` round, so there the right side is 5. The RSU's duals are good to
    about 0.1%. Where constraints overlap, as at pooled types, duals are not unique.

    The dual is None for a constraint without a continuous variable, such as one on `served`. It is
    also None for a player who walks away, in an unfinished search, and if the solver gives none.

    Entry [m, j] of "incentive compatibility" is for type m taking item j. A rule that returns
    several constraints gets one flat array.
    """

    slack: float | Array
    dual: float | Array | None
    holds_fixed: str


def rule_tables(
    named: Mapping[str, Mapping[str, ConstraintResult]],
    brought: Mapping[str, Mapping[str, Any]],
    added: Mapping[str, Mapping[str, float]],
) -> dict[str, Table]:
    """The constraints, the rules' variables and the added costs, if there are any, by player."""
    constraints = [
        (player, name, np.min(result.slack, initial=np.inf), _largest(result.dual))
        for player, results in named.items()
        for name, result in results.items()
    ]
    variables = [
        (player, name, brief(value, computed=True))
        for player, values in brought.items()
        for name, value in values.items()
    ]
    costs = [(player, *cost) for player, values in added.items() for cost in values.items()]
    title = "Constraints: the least slack, and the largest gain for each unit relaxed"
    tables = {
        "constraints": Table(("player", "constraint", "slack", "dual"), constraints, title, keys=2),
        "variables": Table(("player", "variable", "value"), variables, keys=2),
        "costs": Table(("player", "added cost", "amount"), costs, keys=2, has_units=False),
    }
    return {name: table for name, table in tables.items() if table.rows}


def _largest(dual: float | Array | None) -> float | None:
    duals = np.array(dual, float)
    return max(duals[~np.isnan(duals)], key=abs, default=None)
