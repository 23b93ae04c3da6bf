"""Every call to a solver goes through here. A status is never believed: every answer is checked."""

import copy
import math
import time
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from functools import cache, partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

from vfec_cvx.errors import ScenarioError, SolveError, UnboundedError, unknown
from vfec_cvx.reference.conic import console
from vfec_cvx.reference.conic.residuals import READABLE, ConeAnswer

DEFAULT = "CLARABEL"
NEAR = 1e-3  # an answer with a larger error in its scaled objective is not worth polishing
UNCHECKED = 5e-7  # the error assumed for a solver whose residuals we cannot read
MISS = 1e-5  # a problem is infeasible if such a solver cannot come this near to its scaled rows
LARGE = 5000  # with more coefficients than this, a solve may be long enough to notice
FAILURES = (cp.SolverError, ArithmeticError, KeyError, ValueError)  # another try may do better
CONES = {
    cp.SOC: "second-order",
    cp.ExpCone: "exponential",
    cp.PSD: "semidefinite (PSD)",
    cp.PowCone3D: "power",
    cp.PowConeND: "power",
}


def _clarabel(tolerance: float, **more: Any) -> dict[str, Any]:
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    # Left to choose, it factors a long menu's IC constraints several times more slowly.
    return tolerances | {"direct_solve_method": "qdldl"} | more


def _ecos(tolerance: float) -> dict[str, Any]:
    return dict.fromkeys(("abstol", "reltol", "feastol"), tolerance) | {"max_iters": 200}


def _scs(tolerance: float, **more: Any) -> dict[str, Any]:
    return dict.fromkeys(("eps_abs", "eps_rel"), tolerance) | {"eps_infeas": 1e-9} | more


# Settings to try in turn, until an answer passes the checks. The solver itself is never changed.
SETTINGS = {
    "CLARABEL": [
        _clarabel(1e-8, iterative_refinement_enable=False),  # quick, and near enough to polish
        _clarabel(1e-10),
        _clarabel(1e-12, max_step_fraction=0.9),
        _clarabel(1e-10, max_step_fraction=0.8, equilibrate_enable=False),
    ],
    "ECOS": [_ecos(1e-9), _ecos(1e-11), _ecos(1e-7)],
    "SCS": [
        _scs(1e-7, max_iters=2_500),
        _scs(1e-9, max_iters=10_000, normalize=False),
        _scs(1e-11, max_iters=30_000, adaptive_scale=False, scale=1.0),
        _scs(1e-8, max_iters=50_000, acceleration_lookback=0),
    ],
    # It branches where it should not need to, so it gets a limit. Its local searches are slow.
    "SCIP": [{"limits/totalnodes": 1000, "nlp/disable": quick} for quick in (True, False)],
}
SETTINGS["ECOS_BB"] = SETTINGS["ECOS"]  # without integers they are one solver


class Problem(cp.Problem):  # type: ignore[misc]
    """A CVXPY problem that keeps the cone program and the raw answer of its last solve."""

    cone_data: Any = None
    raw_answer: Any = None

    def get_problem_data(self, *args: Any, **kwargs: Any) -> Any:
        self.cone_data, chain, inverse_data = super().get_problem_data(*args, **kwargs)
        guarded = copy.copy(chain)
        guarded.solve_via_data = partial(_guarded, chain)
        return self.cone_data, guarded, inverse_data

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        """Without CVXPY's warnings about accuracy: the residuals say more."""
        self.raw_answer, inverted = solution, chain.invert(solution, inverse_data)
        if inverted.status in cp.settings.ERROR:
            raise cp.SolverError(f"status {inverted.status}")
        self.unpack(inverted)


def _guarded(chain: Any, problem: Problem, data: Any, warm: bool, loud: bool, options: Any) -> Any:
    """The solver's raw answer. It prints only on request, and Ctrl-C stops it."""
    name, is_large = chain.solver.name(), getattr(data.get("A"), "nnz", 0) > LARGE
    if name == "SCIP":  # a short solve is better left to end: SCIP may forget a late Ctrl-C
        options = {"misc/catchctrlc": is_large} | options

    def solve() -> Any:
        with nullcontext() if loud else console.muted(), np.errstate(all="ignore"):
            try:
                return chain.solve_via_data(problem, data, warm, loud, dict(options))
            except FAILURES:
                raise
            except Exception as error:  # each solver has its own kinds
                raise Declined(
                    f"{name} declines one of the problems: {_sentence(error)} Use another solver."
                ) from error

    if name == "CLARABEL":
        return console.abandonable(solve) if is_large else solve()
    return console.interruptible(solve, _was_stopped, holds_gil=name == "SCIP")


def _was_stopped(raw: Any) -> bool:
    """Whether SCS, ECOS or SCIP says that it caught Ctrl-C."""
    match raw:
        case {"info": {"status_val": -5} | {"exitFlag": -4}} | {"scip_status": "userinterrupt"}:
            return True
    return False


class Optimum(NamedTuple):
    """An optimal value and an estimate of its error, from the residuals."""

    value: float
    error: float


@cache
def _installed() -> list[str]:
    return cp.installed_solvers()  # slow: it tries to import every solver that it knows


class RejectedAnswer(SolveError):
    """The solver failed, or its answer failed a check."""


class Declined(ScenarioError):
    """The solver does not take a problem, as when it is too large for the licence."""


class OutOfBudget(Exception):
    """The limit on time or on solves is reached."""


class Solver:
    """An installed conic solver with the user's options. It counts its solves."""

    def __init__(self, name: str | None = None, options: Mapping[str, Any] | None = None) -> None:
        self.name = DEFAULT if name is None else str(name).upper()
        if not isinstance(options or {}, Mapping):
            raise ScenarioError("solver_options must be a dict of the solver's own settings.")
        self.options = dict(options or {})
        self.solves, self.failures, self.gives_duals = 0, 0, True
        self.max_solves = self.deadline = math.inf  # the deadline is on time.monotonic's clock
        if self.name == "ECOS" and self.name not in _installed():
            raise ScenarioError(
                "The solver ECOS is not installed. Get it with `pip install ecos` (which needs a "
                "C compiler where it has no wheel), or use CLARABEL or SCS."
            )
        if self.name not in _installed():
            if self.name in cp.settings.SOLVERS:
                raise ScenarioError(
                    f"The solver {self.name} is not installed. These are: {_takers(cp.SOC)}."
                )
            raise ScenarioError(unknown("solver", name, _takers(cp.SOC).split(", ")))
        if not _takes(self.name, cp.SOC):
            raise ScenarioError(
                f"The solver {self.name} cannot solve cone programs of the second order. "
                f"These can: {_takers(cp.SOC)}."
            )
        if self.options or self.name not in READABLE:
            self._try_out()

    @property
    def settings(self) -> int:
        """How many settings there are to try."""
        return len(SETTINGS.get(self.name, [{}]))

    @property
    def trouble(self) -> list[str]:
        """Notes for a search that did not converge. Some solvers hide the cause of an error."""
        if self.name in READABLE or not self.failures:
            return []
        return [
            f"{self.name} failed in {self.failures} of {self.solves} solves. Its licence may limit "
            f"a problem's size. Look with the solver option verbose=True, or use {DEFAULT}."
        ]

    def lacks(self, cones: Iterable[type]) -> str | None:
        """What to say if the solver has no support for one of these kinds of cone."""
        for cone in cones:
            if not _takes(self.name, cone):
                kind = CONES.get(cone, cone.__name__)
                return f"{kind} cones, which {self.name} lacks. These have them: {_takers(cone)}"
        return None

    def solve(self, problem: Problem, setting: int = 0) -> Optimum | None:
        """Solve, leaving the values in the variables. Return None if provably infeasible."""
        if self.solves >= self.max_solves or time.monotonic() >= self.deadline:
            raise OutOfBudget
        self.solves += 1
        try:
            return self._attempt(problem, setting)
        except RejectedAnswer:
            if self.name not in READABLE and self._misses_rows(problem):
                return None
            self.failures += 1
            raise

    def refusal(self, fault: str) -> RejectedAnswer:
        """The error for an answer with this fault."""
        return RejectedAnswer(
            f"{self.name} gave no answer that passes the checks ({fault}). "
            "Try another solver, or other solver options."
        )

    def _attempt(self, problem: Problem, setting: int) -> Optimum | None:
        try:
            self._call(problem, SETTINGS.get(self.name, [{}])[min(setting, self.settings - 1)])
        except Declined:
            raise
        except FAILURES:
            raise self.refusal("it stopped with an error") from None
        return self._checked(problem)

    def _misses_rows(self, problem: Problem) -> bool:
        """Some solvers cannot tell an infeasible problem. Ask how near to its rows they can get."""
        miss, eased = cp.Variable(nonneg=True), []
        for row in problem.constraints:
            if isinstance(row, Equality):
                eased.append(-row.expr <= miss)
            eased.append(row.expr <= miss if isinstance(row, Equality | Inequality) else row)
        try:
            least = self._attempt(Problem(cp.Minimize(miss), eased), 0)
        except SolveError:
            return False
        return least is not None and least.value - least.error > MISS

    @np.errstate(all="ignore")
    def _call(self, problem: Problem, settings: Mapping[str, Any]) -> None:
        problem.raw_answer = None
        problem.solve(solver=self.name, **{**settings, **self.options, "warm_start": False})

    def _try_out(self) -> None:
        """Refuse a solver that does not run, or options that it does not know."""
        x = cp.Variable(2)
        problem = Problem(cp.Minimize(cp.norm(x - 1)), [x <= 0])
        try:
            self._call(problem, {})
        except Exception as error:
            cause = _sentence(error.__cause__ or error)
            if not self.options:
                raise ScenarioError(
                    f"The solver {self.name} does not run: {cause} Mend its installation or its "
                    f"licence, or use {DEFAULT}."
                ) from None
            if not isinstance(error, cp.SolverError):
                Solver(self.name)  # or else the options are not to blame
                raise ScenarioError(
                    f"{self.name} rejects the options {self.options}: {cause}"
                ) from None

    def _checked(self, problem: Problem) -> Optimum | None:
        cone = ConeAnswer.of(problem.cone_data, problem.raw_answer, self.name)
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            if cone.proves_infeasible() if cone else problem.status == cp.INFEASIBLE:
                return None
            raise self.refusal("it calls the problem infeasible, without proof")
        if problem.status == cp.UNBOUNDED and (cone is None or cone.proves_unbounded()):
            raise UnboundedError("The problem is unbounded.")
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise self.refusal(f"status {problem.status}")
        if not all(x.value is not None and np.isfinite(x.value).all() for x in problem.variables()):
            raise self.refusal("a value is not finite")
        error, size = cone.error_and_size() if cone else (UNCHECKED, 1.0)
        if not error <= NEAR * size:
            raise self.refusal(f"the objective may be off by {error:.1e}")
        may_be_loose = problem.status != cp.OPTIMAL or set(self.options) - {"verbose"}
        unsure = cone is None and may_be_loose
        return Optimum(float(problem.solution.opt_val), NEAR if unsure else error)


def _sentence(error: BaseException) -> str:
    return " ".join(str(error).split()).rstrip(".") + "."


def _takes(solver: str, cone: type) -> bool:
    kinds = getattr(SOLVER_MAP_CONIC.get(solver), "SUPPORTED_CONSTRAINTS", ())
    return any(kind.__name__.removeprefix("Svec") == cone.__name__ for kind in kinds)


def _takers(cone: type) -> str:
    return ", ".join(name for name in _installed() if _takes(name, cone))
