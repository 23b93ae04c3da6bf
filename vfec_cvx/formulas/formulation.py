"""One player's problem in CVXPY, before a researcher's rules are added to it."""

from typing import Any, NamedTuple

import cvxpy as cp


class Formulation(NamedTuple):
    """A player's utility, and by name its constraints, what a rule may use, and its variables."""

    utility: cp.Expression
    constraints: dict[str, cp.Constraint]
    quantities: dict[str, Any]
    choices: dict[str, cp.Variable]
    terms: tuple[Any, ...] = ()  # the `Term`s of the types' utility, if it designs a menu

    def within(self, constraints: dict[str, cp.Constraint]) -> "Formulation":
        """The same problem with further constraints."""
        return self._replace(constraints=constraints | self.constraints)
