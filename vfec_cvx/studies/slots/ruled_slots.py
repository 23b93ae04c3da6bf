"""Slots that are models: the rules of their one contract, and the search for it."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np

from vfec_cvx.basics.values import Array
from vfec_cvx.certify.slots import SlotSearch
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.model import Model
from vfec_cvx.reference.rules.shared import menu_rules


class CertifiedPlanner(SlotSearch):
    """The search for one contract, for models that come from `with_one_menu`."""

    def __init__(
        self,
        models: Sequence[Model],
        weights: Array,
        gap: float,
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        max_solves: int | None = None,
    ) -> None:
        backend = Solver(solver, solver_options)
        super().__init__(
            [x._compiled(backend) for x in models], weights, gap, time_limit, max_solves
        )


def with_one_menu(models: Mapping[str, Model]) -> list[Model]:
    """Copies in which the RSU has the rules of all the slots. A key names its slot in errors."""
    compiled = {slot: model._compiled() for slot, model in models.items()}
    fleet = next(iter(compiled.values())).fleet
    probe = np.geomspace(0.1, 10, 5)
    for slot, model in list(compiled.items())[1:]:
        ours, theirs = ((x.effort(probe), x.reward(probe)) for x in (model.fleet, fleet))
        if not np.array_equal(ours, theirs):
            raise ModelError(
                f"{slot}: the vehicles' cost or reward is not as in the first slot. One contract "
                "is for one fleet: give every slot the same."
            )
    rules = menu_rules(fleet, {slot: model.rsu_rules for slot, model in compiled.items()})
    return [with_rsu_rules(model, rules) for model in models.values()]


def with_rsu_rules(model: Model, rules: Rules) -> Model:
    """A copy in which the RSU has just these rules."""
    twin = copy(model)
    twin.rsu._trial(rules)
    twin.rsu._rules = rules
    return twin
