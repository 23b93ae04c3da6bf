"""What a validation finds, as plain data."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from vfec_cvx.basics.record import Record
from vfec_cvx.verify.claim import Judged
from vfec_cvx.verify.gains import Gains

if TYPE_CHECKING:
    from vfec_cvx.verify.evidence import Evidence


@dataclass(frozen=True, eq=False, repr=False)
class IntervalRow(Record):
    """One of the paper's c-intervals. Each solution is None where it has none.

    `paper` is Theorem 2 with Algorithm 2, and `verdict` and `gap` compare it with `p7`.
    `claims` has the verdict here of each claim that is judged by interval.
    """

    served: int
    c_low: float
    c_high: float
    paper: dict[str, Any] | None
    p7: dict[str, Any] | None
    p1: dict[str, Any] | None
    verdict: str
    gap: float | None
    reason: str
    claims: dict[str, str]


@dataclass(frozen=True, eq=False, repr=False)
class TrueIntervalRow(Record):
    """One true c-interval, with the exact method's best on it and the solver's.

    Under a model's rules it has neither, and `binding` names the constraints that bind instead.
    `reply` is the verdict on a solution's reply here, and `supplied` says whether the fleet has
    enough for the order.
    """

    served: int
    c_low: float
    c_high: float
    pricing: str
    sourcing: str
    exact: dict[str, Any] | None
    p1: dict[str, Any] | None
    verdict: str
    binding: tuple[str, ...] | None = None
    reply: str | None = None
    supplied: bool | None = None


@dataclass(frozen=True, eq=False, repr=False)
class SolverRun(Record):
    """One solver's verdicts, and how its P1 optima stand to the first solver's."""

    solver: str
    seconds: float
    solves: int
    verdicts: dict[str, str]
    agree: int
    largest_difference: float


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Judged):
    """The fields of a `Report`."""

    intervals: tuple[IntervalRow, ...]
    true_intervals: tuple[TrueIntervalRow, ...]
    equilibrium: dict[str, Gains]
    solver: str
    solver_options: dict[str, Any]
    solvers: tuple[SolverRun, ...]
    problems: tuple[str, ...]
    notes: tuple[str, ...]
    as_printed: bool
    tolerances: dict[str, float]
    versions: dict[str, str]
    scenario: dict[str, Any]
    changes: tuple[str, ...] = ()
    _evidence: "Evidence | None" = field(default=None, kw_only=True)  # a loaded report has none
