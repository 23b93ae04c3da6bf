"""Every call to a solver goes through here. A status is never believed: every answer is checked."""

import math
import time
import warnings
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

from vfec_cvx.errors import ScenarioError, SolveError, UnboundedError, unknown
from vfec_cvx.values import Array

DEFAULT = "CLARABEL"
NEAR = 1e-3  # an answer with a larger error in its scaled objective is not worth polishing
UNCHECKED = 5e-7  # the error assumed for a solver whose residuals we cannot read
PROOF = 1e-6  # the residual allowed in a proof of infeasibility or unboundedness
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
}


class Problem(cp.Problem):  # type: ignore[misc]
    """A CVXPY problem that keeps the cone program and the raw answer of its last solve."""

    cone_data: Any = None
    raw_answer: Any = None

    def get_problem_data(self, *args: Any, **kwargs: Any) -> Any:
        result = super().get_problem_data(*args, **kwargs)
        self.cone_data = result[0]
        return result

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        self.raw_answer = solution
        info = solution.get("info", {}) if isinstance(solution, dict) else {}
        if info.get("status") == "interrupted" or info.get("exitFlag") == -4:
            raise KeyboardInterrupt  # SCS and ECOS catch Ctrl-C themselves
        super().unpack_results(solution, chain, inverse_data)


class Optimum(NamedTuple):
    """An optimal value and an estimate of its error, from the residuals."""

    value: float
    error: float


@cache
def _installed() -> list[str]:
    return cp.installed_solvers()  # slow: it tries to import every solver that it knows


class RejectedAnswer(SolveError):
    """The solver failed, or its answer failed a check."""


class OutOfBudget(Exception):
    """The limit on time or on solves is reached."""


class Solver:
    """An installed conic solver with the user's options. It counts its solves."""

    def __init__(self, name: str | None = None, options: Mapping[str, Any] | None = None) -> None:
        self.name = DEFAULT if name is None else str(name).upper()
        if not isinstance(options or {}, Mapping):
            raise ScenarioError("solver_options must be a dict of the solver's own settings.")
        self.options = dict(options or {})
        self.solves, self.gives_duals = 0, True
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
                f"The solver {self.name} cannot solve cone programs. These can: {_takers(cp.SOC)}."
            )
        if self.options or self.name not in SETTINGS:
            self._try_out()

    @property
    def settings(self) -> int:
        """How many settings there are to try."""
        return len(SETTINGS.get(self.name, [{}]))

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
            self._call(problem, SETTINGS.get(self.name, [{}])[min(setting, self.settings - 1)])
        except (cp.SolverError, ArithmeticError, ValueError):
            raise self.refusal("it stopped with an error") from None
        return self._checked(problem)

    def refusal(self, fault: str) -> RejectedAnswer:
        """The error for an answer with this fault."""
        return RejectedAnswer(
            f"{self.name} gave no answer that passes the checks ({fault}). "
            "Try another solver, or other solver options."
        )

    def _call(self, problem: Problem, settings: Mapping[str, Any]) -> None:
        problem.raw_answer = None
        options = {**settings, **self.options, "warm_start": False}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # The residuals are measured below, which says more than these warnings do.
            warnings.filterwarnings("ignore", "(?s).*(may be inaccurate|infeasible or unb)")
            problem.solve(solver=self.name, **options)

    def _try_out(self) -> None:
        """Refuse a solver that does not run, or options that it does not know."""
        x = cp.Variable(2)
        problem = Problem(cp.Minimize(cp.norm(x - 1)), [x <= 0])
        try:
            self._call(problem, {})
        except Exception as error:
            if not self.options:
                raise ScenarioError(f"The solver {self.name} does not run: {error}") from None
            if not isinstance(error, cp.SolverError):
                raise ScenarioError(
                    f"{self.name} rejects the options {self.options}: {error}"
                ) from None

    def _checked(self, problem: Problem) -> Optimum | None:
        cone = _ConeAnswer.of(problem, self.name)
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
        unsure = cone is None and problem.status != cp.OPTIMAL
        return Optimum(float(problem.solution.opt_val), NEAR if unsure else error)


def _takes(solver: str, cone: type) -> bool:
    kinds = getattr(SOLVER_MAP_CONIC.get(solver), "SUPPORTED_CONSTRAINTS", ())
    return any(kind.__name__.removeprefix("Svec") == cone.__name__ for kind in kinds)


def _takers(cone: type) -> str:
    return ", ".join(name for name in _installed() if _takes(name, cone))


class _ConeAnswer(NamedTuple):
    """An answer to: minimise x'Px / 2 + c'x subject to Ax + s = b, with s in a cone."""

    blocks: list[tuple[Any, Array, Array, Array]]  # rows of A, b, s and the dual z
    c: Array
    p: Any
    x: Array

    @classmethod
    def of(cls, problem: Problem, solver: str) -> "_ConeAnswer | None":
        """None for a solver whose raw answer we cannot read."""
        data, raw = problem.cone_data, problem.raw_answer
        if solver not in SETTINGS:
            return None
        if solver == "CLARABEL":
            x, blocks = raw.x, [(data["A"], data["b"], np.array(raw.s), np.array(raw.z))]
        elif solver == "SCS":
            x, blocks = raw["x"], [(data["A"], data["b"], raw["s"], raw["y"])]
        else:
            x, blocks = raw["x"], [(data["G"], data["h"], raw["s"], raw["z"])]
            if data["A"] is not None:
                blocks.append((data["A"], data["b"], np.zeros_like(data["b"]), raw["y"]))
        return cls(blocks, data["c"], data.get("P"), np.asarray(x))

    def error_and_size(self) -> tuple[float, float]:
        """The duality gap plus what the residuals could add to it, and the objective's size."""
        x = self.x
        gradient = self.c if self.p is None else self.c + self.p @ x
        stationarity, gap, error = gradient, gradient @ x, 0.0
        for a, b, s, z in self.blocks:
            stationarity = stationarity + z @ a
            gap += b @ z
            error += np.abs(a @ x + s - b) @ np.abs(z)
        error += abs(gap) + np.abs(stationarity) @ np.maximum(np.abs(x), 1 / len(x))
        return float(error), max(1.0, abs(float(self.c @ x)))

    def proves_infeasible(self) -> bool:
        """Farkas: A'z = 0 and b'z < 0."""
        reach = -sum(b @ z for _, b, _, z in self.blocks)
        residual = np.abs(sum(z @ a for a, _, _, z in self.blocks)).max()
        return bool(0 < reach < math.inf and residual <= PROOF * reach)

    def proves_unbounded(self) -> bool:
        """A ray: Ax + s = 0 and c'x < 0."""
        residual = max(np.abs(a @ self.x + s).max() for a, _, s, _ in self.blocks)
        return bool(residual < -PROOF * (self.c @ self.x))
