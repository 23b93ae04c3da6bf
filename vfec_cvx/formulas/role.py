"""What the door for formulas needs to know of a player."""

from collections.abc import Mapping
from typing import NamedTuple

from vfec_cvx.basics.frozen import FrozenDict


class Role(NamedTuple):
    """A kind of player. `title` is its name in a sentence, and the rest go by a quantity's name."""

    name: str
    title: str
    signed: frozenset[str] = frozenset()  # the quantities that may be negative
    data: frozenset[str] = frozenset()  # those that a rule sees as they are, and not in CVXPY
    refused: Mapping[str, str] = FrozenDict()  # why a rule may not use one
    on_failure: Mapping[str, str] = FrozenDict()  # advice, if a rule that used one has raised
    on_curvature: Mapping[str, str] = FrozenDict()  # or is not convex
    fixed: Mapping[str, str] = FrozenDict()  # why a built-in constraint cannot be removed
    on_own_costs: str = ""  # how to change the costs that are built in
