"""Every call to a solver goes through here. A status is never believed: every answer is checked.

"Optimal" may come with a wrong, stale or NaN answer, and "infeasible" or "unbounded" without a
proof. Only the `READABLE` solvers show their residuals and proofs. For any other:

- A polished answer is proved optimal all the same.
- An unpolished one is assumed good to `UNCHECKED`. That holds only at the solver's own settings,
  so with a user's options other than `verbose` such an answer is rejected.
- Its word is taken for infeasibility. If it stalls instead, `_misses_rows` decides.

Warm starts are off, since they would make answers depend on the order of the solves.
"""

import io
import math
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import cache, partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import POLISHABLE, ROUGH_BINDING, UNCHECKED
from vfec_cvx.basics.values import number, whole
from vfec_cvx.convex.internals import KNOWN_SOLVERS, Problem, Weighted, cones_of, eased
from vfec_cvx.convex.residuals import READABLE, ConeAnswer
from vfec_cvx.errors import ScenarioError, SolveError, UnboundedError, unknown

DEFAULT = "CLARABEL"
GRACE = 2.0  # seconds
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

_console = threading.Lock()


@contextmanager
def sole_console(is_verbose: bool = False) -> Iterator[None]:
    """Most solvers print when they fail, and put a handler of their own on Ctrl-C.

    Two at once would restore each other's handler for good, so they take turns. Whatever any
    thread prints meanwhile is dropped.
    """
    with _console, redirect_stdout(sys.stdout if is_verbose else io.StringIO()):
        yield


def _guarded(name: str, is_verbose: bool, data: Any, options: Any, call: Any) -> Any:
    """The solver's raw answer. A Ctrl-C that it caught is handed on to Python."""
    if name == "SCIP":  # a short solve is better left to end: SCIP may forget a late Ctrl-C
        options = {"misc/catchctrlc": data["A"].nnz > LARGE} | options
    with nullcontext() if name == "CLARABEL" else sole_console(is_verbose):
        try:
            answer = call(dict(options))
        except FAILURES:
            raise
        except Exception as error:  # each solver has its own kinds
            raise Declined(
                f"{name} declines one of the problems: {_sentence(error)} Use another solver."
            ) from error
    if _was_stopped(answer):
        signal.raise_signal(signal.SIGINT)
    return answer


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


class Budget(NamedTuple):
    """A time on `time.monotonic`'s clock, and a count of solves, at which a search must stop."""

    deadline: float = math.inf
    solves: float = math.inf

    def for_first_answer(self) -> "Budget":
        """A little more, so that even a search with no budget mostly has an outcome to return."""
        return Budget(max(self.deadline, time.monotonic() + GRACE))


class Solver:
    """An installed conic solver with the user's options. It counts its solves."""

    def __init__(self, name: str | None = None, options: Mapping[str, Any] | None = None) -> None:
        self.name = DEFAULT if name is None else str(name).upper()
        if not isinstance(options or {}, Mapping):
            raise ScenarioError("solver_options must be a dict of the solver's own settings.")
        self.options = dict(options or {})
        self.solves, self.failures, self.gives_duals = 0, 0, True
        self._budget, self._spent = Budget(), 0
        if self.name == "ECOS" and self.name not in _installed():
            raise ScenarioError(
                "The solver ECOS is not installed. Get it with `pip install ecos` (which needs a "
                "C compiler where it has no wheel), or use CLARABEL or SCS."
            )
        if self.name not in _installed():
            if self.name in KNOWN_SOLVERS:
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

    def budget(self, time_limit: float | None, max_solves: int | None, default: int) -> Budget:
        """A user's limits, counted from now. `default` is the one on solves."""
        seconds = math.inf if time_limit is None else number("time_limit", time_limit, 0.0)
        solves = default if max_solves is None else whole("max_solves", max_solves)
        return Budget(time.monotonic() + seconds, self._spent + solves)

    @contextmanager
    def within(self, budget: Budget) -> Iterator[None]:
        """Raise `OutOfBudget` in place of any solve beyond it."""
        before, self._budget = self._budget, budget
        try:
            yield
        finally:
            self._budget = before

    @property
    def deadline(self) -> float:
        """Of the budget that is in force."""
        return self._budget.deadline

    def require_time(self, solves: int = 0) -> None:
        """Raise `OutOfBudget` if the time is up, or so many more solves are not allowed."""
        if self._spent + solves > self._budget.solves or time.monotonic() >= self._budget.deadline:
            raise OutOfBudget(
                "the limit on time or solves was reached. Raise max_solves or time_limit"
            )

    def lacks(self, cones: Iterable[type]) -> str | None:
        """What to say if the solver has no support for one of these kinds of cone."""
        for cone in cones:
            if not _takes(self.name, cone):
                kind = CONES.get(cone, cone.__name__)
                return f"{kind} cones, which {self.name} lacks. These have them: {_takers(cone)}"
        return None

    def solve(self, problem: Problem, setting: int = 0, cost: int = 1) -> Optimum | None:
        """Solve, leaving the values in the variables. Return None if provably infeasible.

        `cost` is what it takes from the budget of solves.
        """
        self.require_time(cost)
        self.solves += 1
        self._spent += cost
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
        miss = cp.Variable(nonneg=True)
        rows = [x for row in problem.constraints for x in eased(row, miss)]
        try:
            least = self._attempt(Problem(cp.Minimize(miss), rows), 0)
        except SolveError:
            return False
        return least is not None and least.value - least.error > ROUGH_BINDING

    @np.errstate(all="ignore")
    def _call(self, problem: Problem, settings: Mapping[str, Any]) -> None:
        problem.raw_answer = None
        problem.around = partial(_guarded, self.name, bool(self.options.get("verbose")))
        options = {"canon_backend": Weighted.BACKEND, **settings, **self.options}
        problem.solve(solver=self.name, **options | {"warm_start": False})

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
        if not error <= POLISHABLE * size:
            raise self.refusal(f"the objective may be off by {error:.1e}")
        may_be_loose = problem.status != cp.OPTIMAL or set(self.options) - {"verbose"}
        unsure = cone is None and may_be_loose
        return Optimum(float(problem.solution.opt_val), POLISHABLE if unsure else error)


def _sentence(error: BaseException) -> str:
    return " ".join(str(error).split()).rstrip(".") + "."


def _takes(solver: str, cone: type) -> bool:
    return cone.__name__ in cones_of(solver)


def _takers(cone: type) -> str:
    return ", ".join(name for name in _installed() if _takes(name, cone))
