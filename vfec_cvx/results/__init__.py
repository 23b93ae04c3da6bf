"""What comes out: the records that the methods return, as tables and as saved files."""

from vfec_cvx.results.equilibrium import Equilibrium, Reply
from vfec_cvx.results.origin import Origin
from vfec_cvx.results.parts import (
    ConstraintResult,
    Contract,
    ModelInterval,
    RsuResult,
    ServerResult,
    Trace,
    TrueInterval,
    UsersResult,
)
from vfec_cvx.results.saving import Result
from vfec_cvx.values import Progress, no_progress

__all__ = [
    "ConstraintResult",
    "Contract",
    "Equilibrium",
    "ModelInterval",
    "Origin",
    "Progress",
    "Reply",
    "Result",
    "RsuResult",
    "ServerResult",
    "Trace",
    "TrueInterval",
    "UsersResult",
    "no_progress",
]
