"""The room that an answer leaves in a constraint, and the verdict on all of them."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import RECHECK
from vfec_cvx.basics.values import Array
from vfec_cvx.errors import RecheckError

Numbers = Mapping[str, Any]
IR, IC = "individual rationality", "incentive compatibility"  # the constraints of any contract


@dataclass(frozen=True)
class Slack:
    """The room left in a constraint, negative where it is broken, and the size of its terms."""

    room: Array | float
    scale: Array | float

    @property
    def violation(self) -> float:
        """The worst breach, relative to the size of the terms: between 0 and 1."""
        if (
            isinstance(self.room, float)
            and isinstance(self.scale, float)
            and math.isfinite(self.room)
        ):
            return 0.0 if self.room >= 0 else -self.room / max(-self.room, self.scale)  # far faster
        if not np.size(self.room) or np.min(self.room) >= 0:
            return 0.0
        breach = np.maximum(-np.asarray(self.room), 0.0)
        with np.errstate(invalid="ignore"):
            relative = breach / np.maximum(np.maximum(self.scale, breach), sys.float_info.min)
        return float(np.fmin(relative, 1.0).max())  # a NaN counts as 1


def broken(slacks: Mapping[str, Slack], tolerance: float) -> dict[str, float]:
    """The constraints that are breached by more than the tolerance, each with its breach."""
    return {name: size for name, x in slacks.items() if (size := x.violation) > tolerance}


class Standing(NamedTuple):
    """One player at an outcome: each constraint in force, and the added costs that it pays."""

    slacks: dict[str, Slack]
    costs: Mapping[str, float] = MappingProxyType({})
    cost_size: float = 0.0  # of the terms that the costs are sums of

    @property
    def cost(self) -> float:
        """Their sum."""
        return sum(self.costs.values(), 0.0)


class RuleBook:
    """A player's changed rules. This one has none; a `Model` brings its own."""

    removed: frozenset[str] = frozenset()
    is_empty = True  # of added ones

    def standing(self, numbers: Numbers, sizes: Numbers, variables: Numbers) -> Standing:
        """The added rules at these values of the quantities, and of their own `variables`."""
        return Standing({})

    def sunk_costs(self, contract: Any) -> Mapping[str, float]:
        """Those that a signed contract brings, even if nothing is sold."""
        return {}


def agreement(reported: Any, real: Any, size: Any) -> Slack:
    """Whether a reported number is the real one, whose terms have this size."""
    return Slack(-abs(reported - real), size)


def require(slacks: Mapping[str, Slack], what: str, remedy: str = "") -> None:
    """Let no answer pass that breaks one of these."""
    if breaches := broken(slacks, RECHECK):
        listed = ", and ".join(f"{name!r} by {100 * x:.3g}%" for name, x in breaches.items())
        remedy = remedy or "If your formulas are right, this is a fault of the package: report it."
        raise RecheckError(f"{what} fails its recheck: it breaks {listed}. {remedy}")
