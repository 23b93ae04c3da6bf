"""What a claim about the game may take. Each parameter of its function names one of these."""

from collections.abc import Collection, Sequence
from typing import Any

import cloudpickle

from vfec_cvx.basics.values import Progress, no_progress
from vfec_cvx.convex.solver import Solver
from vfec_cvx.formulas.stated import ParameterValues
from vfec_cvx.methods import PaperGame
from vfec_cvx.verify.algorithms import Algorithms
from vfec_cvx.verify.checks import FLEET, NO_FLEET, OTHER_LAW, NoMeaning, require_kept
from vfec_cvx.verify.rsu_problems import RsuProblems
from vfec_cvx.verify.server_problems import ServerProblems
from vfec_cvx.verify.solution import Solution
from vfec_cvx.verify.truth import Truth


class Evidence:
    """One game on one solver. Its four parts compute what is asked of them, and only once."""

    def __init__(
        self,
        game: PaperGame,
        solver: Solver,
        as_printed: bool = False,
        progress: Progress = no_progress,
        solution: Solution | None = None,
    ) -> None:
        self.truth = Truth(game, solver, progress)
        self.stage_2 = ServerProblems(self.truth)
        self.stage_1 = RsuProblems(self.truth, self.stage_2)
        self.algorithms = Algorithms(self.truth, self.stage_2, as_printed)

        self.model, self.scenario = self.truth.model, self.truth.scenario
        self.as_printed, self.solution = as_printed, solution
        self.prices: Sequence[float] = ()  # if given, the only ones at which to try its reply
        self.arguments: dict[str, float] = {}  # those of the extension, in a search
        self.parameters = ParameterValues(self.model._functions)  # for plots that are drawn later

    def require(self, assumed: Collection[str]) -> None:
        """A claim may assume a fleet, the paper's law for a party, or a constraint of the RSU's."""
        if FLEET in assumed and not self.scenario.has_fleet:
            raise NoMeaning(NO_FLEET)
        for change in self.truth.compiled.laws.changes:
            if change.player in assumed:
                raise NoMeaning(f"{OTHER_LAW}, not {change.phrase}.")
        require_kept(assumed, self.truth.compiled.rsu_rules.removed)

    def __reduce__(self) -> tuple[Any, ...]:
        """Solved problems do not pickle, so a copy starts afresh."""
        arguments = self.model, self.truth.solver, self.as_printed, no_progress, self.solution
        return _unpickled, (cloudpickle.dumps(arguments),)


def _unpickled(arguments: bytes) -> Evidence:
    return Evidence(*cloudpickle.loads(arguments))
