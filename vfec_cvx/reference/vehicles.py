"""The vehicles' utility θ · reward(p) − k · cost(f), where a researcher has written its laws."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.record import brief
from vfec_cvx.basics.tolerances import RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import LARGEST, Array
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.entrywise import MIXES, entrywise, require_no_needless_domain
from vfec_cvx.formulas.reading import called
from vfec_cvx.scenario import Fleet

Curve: TypeAlias = Callable[[cp.Expression], Any] | None
CURVATURES = {"cost": "convex", "reward": "concave"}
LADDER = np.geomspace(1 / LARGEST, LARGEST, 601)


@dataclass(frozen=True, eq=False)
class OwnFleet(Fleet):
    """A fleet whose energy and reward follow these laws. None stands for the scenario's."""

    cost_law: Curve = None
    reward_law: Curve = None

    def formula(self, name: str, x: cp.Expression) -> cp.Expression:
        """The "cost" or the "reward" of each entry."""
        label = f"The vehicles' {name}"
        result = called(label, getattr(self, f"{name}_law"), x)
        return entrywise(label, result, x.size, CURVATURES[name], [x])

    def effort(self, freq: Any) -> Any:
        return self._value("cost", abs(freq)) if self.cost_law else super().effort(freq)

    def reward(self, rent: Any) -> Any:
        return self._value("reward", rent) if self.reward_law else rent

    def rent_for(self, reward: Array) -> Array:
        """About the rent that gives this reward; infinite if none does."""
        with np.errstate(divide="ignore"):
            logs = np.interp(np.log(reward), self._log_rewards, np.log(LADDER), right=np.inf)
        return np.exp(logs)

    @cached_property
    def _log_rewards(self) -> Array:
        return np.log(np.maximum.accumulate(np.fmax(self.reward(LADDER), 0.0)))

    @np.errstate(all="ignore")
    def _value(self, name: str, x: Any) -> Any:
        law = getattr(self, f"{name}_law")
        return np.reshape(law(cp.Constant(np.ravel(x))).value, np.shape(x))


def with_laws(fleet: Fleet, cost: Curve, reward: Curve) -> Fleet:
    """The fleet under these laws, once they have been checked."""
    if cost is None and reward is None:
        return fleet
    if cost is not None and fleet.energy_exponent != 2:
        raise ModelError(
            f"fleet.energy_exponent is {fleet.energy_exponent:g}, but the vehicles' cost would "
            "ignore it. Leave it out of the scenario, and write the power in the cost."
        )
    data = {field.name: getattr(fleet, field.name) for field in fields(fleet)}
    own = OwnFleet(**data, cost_law=cost, reward_law=reward)
    top = float(np.max(fleet.capacity)) or 1.0
    for name, law, read in (("cost", cost, own.effort), ("reward", reward, own.reward)):
        if law is not None:
            _check(own, name, law, read, top * np.array([0, 0.001, 0.1, 0.5, 0.9, 1]))
    return own


def _check(fleet: OwnFleet, name: str, law: Any, read: Callable[[Array], Array], x: Array) -> None:
    label = f"The vehicles' {name}"
    if not callable(law):
        raise ModelError(f"{label} must be a function of a CVXPY vector, as in lambda x: x.")
    argument = cp.Variable(fleet.stay.size, name="x")
    if not (formula := fleet.formula(name, argument)).variables():
        raise ModelError(f"{label} must rise, but is constant.")
    require_no_needless_domain(label, formula, argument, 0.0)
    try:
        fleet.formula(name, cp.Variable(fleet.stay.size + 2))
        alone = np.concatenate([read(np.array([one])) for one in x])
    except (ModelError, ValueError):
        raise ModelError(
            f"{label} is one law for all types, and takes no array. Types differ by their "
            "`fleet.stay` and `fleet.capacitance`."
        ) from None
    values = read(x)
    if not np.allclose(values, alone, RESOLUTION, 0, equal_nan=True):
        raise ModelError(MIXES.format(label))
    if not abs(values[0]) <= ROUND_OFF * abs(values[-1]) < np.inf:
        raise ModelError(
            f"{label} is {values[0]:.6g} at 0, but a vehicle that is not hired gets nothing. "
            "Shift it to start from 0, as cp.log1p does. For a fixed cost of taking part, bound "
            "`v.vehicle_utility` with a rule of the RSU's."
        )
    if not (values[1] > 0 and (np.diff(values) >= 0).all()):
        raise ModelError(
            f"{label} must rise strictly from 0, but has the values {brief(values)} at {brief(x)}."
        )
