"""What is true in a game as it was changed, computed on first use and only once."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

from vfec_cvx import exact, game
from vfec_cvx.methods import Game
from vfec_cvx.reference import envelope, regimes
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.model import Model
from vfec_cvx.reference.programs.rsu import ContractProgram, Deal
from vfec_cvx.reference.programs.server import Answer, ServerProgram
from vfec_cvx.reference.search import ties
from vfec_cvx.results import Equilibrium, ModelInterval, Progress, TrueInterval, no_progress


class Truth:
    """The game's own answers: the solver's, and the exact method's where there is no rule."""

    def __init__(self, game_: Game, solver: Solver, progress: Progress = no_progress) -> None:
        self.model = copy(game_) if isinstance(game_, Model) else Model(game_)
        self.server_rules, self.rsu_rules = self.model._rules()
        self.scenario, self.solver, self.progress = self.model.scenario, solver, progress
        self.sets = game.served_sets(self.scenario)

    @cached_property
    def contracts(self) -> ContractProgram:
        """The best menu for a sale."""
        return ContractProgram(self.scenario.fleet, self.solver, self.rsu_rules)

    @cached_property
    def exact_intervals(self) -> list[TrueInterval]:
        """The exact method's intervals. It knows of no rule."""
        return exact.true_intervals(self.scenario)

    @cached_property
    def true_intervals(self) -> Sequence[TrueInterval | ModelInterval]:
        """The game's own intervals."""
        if not self.model.changes:
            return self.exact_intervals
        return regimes.true_intervals(self._p4_program, self.contracts.limit, self.progress)

    @cached_property
    def optimum(self) -> Equilibrium:
        """The true equilibrium."""
        return self.certified if self.model.changes else exact.solve(self.scenario)

    @cached_property
    def certified(self) -> Equilibrium:
        """The solver's equilibrium."""
        name, options = self.solver.name, self.solver.options
        return self.model.solve(name, solver_options=options, progress=self.progress)

    def at_price(self, c: float) -> tuple[Answer, Deal | None]:
        """The server's answer, and the RSU's best way to supply it, if there is one."""
        return ties.favourite(
            self.contracts, ties.best_answers(self._p4_program, self.rsu_rules, c)
        )

    def solve_p4(self, prices: Sequence[float]) -> dict[float, list[Answer] | None]:
        """P4's tied optima at each price; None where the solver gave no answer."""
        return self._envelope.best_answers(prices, lambda n: self.progress("P4", n, len(prices)))

    @cached_property
    def _p4_program(self) -> ServerProgram:
        return ServerProgram(self.scenario, self.solver, self.server_rules)

    @cached_property
    def _envelope(self) -> envelope.Envelope:
        return envelope.Envelope(self._p4_program)
