"""A menu against its problem as that was written, for the recheck and for a solution's verdict."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vfec_cvx.basics.slacks import Standing
from vfec_cvx.basics.values import Array
from vfec_cvx.contracts.incentives import Pairs
from vfec_cvx.contracts.types import Types
from vfec_cvx.convex.solver import Solver
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.evaluation import WrittenRules


def standing(
    types: Types,
    rules: Rules,
    solver: Solver,
    items: Mapping[str, Array],
    variables: Mapping[str, Any],
    pairs: Pairs | None = None,
) -> Standing:
    """How any menu stands with the constraints. Its `cost` is minus the principal's objective.

    `pairs` may be fewer incentive constraints than the types have.
    """
    if pairs is not None and len(pairs[0]) < len(types.pairs[0]):
        may_take = np.eye(len(types.count), dtype=bool)
        may_take[pairs] = True
        types = replace(types, may_take=may_take)
    slacks = {name: slack for name, slack in types.slacks(items).items() if rules.keeps(name)}
    added = WrittenRules(rules, solver).standing(*quantities(types, items), variables)
    return added._replace(slacks=slacks | added.slacks)


def quantities(types: Types, items: Mapping[str, Array]) -> tuple[dict[str, Any], dict[str, Any]]:
    """What a rule sees of a menu, and the sizes of that."""
    sizes = {name: np.full(len(x), abs(x).max()) for name, x in items.items()}
    sizes["utility"] = types.options(items)[1].max(axis=1)
    return {**items, "utility": types.utilities(items), **types.data}, sizes
