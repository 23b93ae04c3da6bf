"""What is true in a game as it was changed, computed on first use and only once."""

import math
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property

from vfec_cvx import exact, methods
from vfec_cvx.basics.tolerances import GAP
from vfec_cvx.basics.values import Progress, no_progress
from vfec_cvx.certify import regimes, second_opinion
from vfec_cvx.certify.search import certify, ties
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.stated import ParameterValues
from vfec_cvx.market.recheck.referee import Referee
from vfec_cvx.market.results import Contract, Equilibrium, ModelInterval, TrueInterval
from vfec_cvx.methods import Game
from vfec_cvx.model import Model
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.rsu import ContractProgram, Deal
from vfec_cvx.reference.programs.server import ServerProgram
from vfec_cvx.reference.programs.users import UsersProgram
from vfec_cvx.reference.users.market import Market


class Truth:
    """The game's own answers: the solver's, and the exact method's where there is no rule."""

    def __init__(self, game_: Game, solver: Solver, progress: Progress = no_progress) -> None:
        self.model = copy(game_) if isinstance(game_, Model) else Model(game_)
        self.scenario, self.solver, self.progress = self.model.scenario, solver, progress
        self._at_price: dict[float, tuple[Answer, Deal | None]] = {}
        self.compiled = self.model._compiled(solver)
        self.parameters = ParameterValues(self.model._functions)
        self.server_rules, self.rsu_rules = self.compiled.server_rules, self.compiled.rsu_rules

    @property
    def market(self) -> Market:
        """The ranges of the server's price."""
        return self.compiled.market

    @property
    def contracts(self) -> ContractProgram:
        """The best menu for a sale."""
        return self.compiled.contracts

    @cached_property
    def referee(self) -> Referee:
        """For the many strategies that claims put forward."""
        return self.compiled.referee()

    @cached_property
    def users(self) -> UsersProgram:
        """P3."""
        return UsersProgram(self.market.law, self.solver)

    @cached_property
    def free_price(self) -> ServerProgram:
        """The paper's P5, in which the price may leave the served set's range."""
        return ServerProgram(self.scenario, self.market, self.solver, self.server_rules, False)

    @cached_property
    def exact_intervals(self) -> list[TrueInterval]:
        """The exact method's intervals. It knows of no rule."""
        return exact.true_intervals(self.scenario)

    @cached_property
    def true_intervals(self) -> Sequence[TrueInterval | ModelInterval]:
        """The game's own intervals."""
        if not self.model.changes:
            return methods.true_intervals(self.scenario)
        return regimes.true_intervals(self.compiled, self.compiled.budget(), self.progress)

    @cached_property
    def optimum(self) -> Equilibrium:
        """The true equilibrium."""
        return self.certified if self.model.changes else methods.solve(self.scenario)

    @cached_property
    def certified(self) -> Equilibrium:
        """The solver's equilibrium."""
        return self.certify()

    def certify(self, menu: Contract | None = None) -> Equilibrium:
        """The certified search, under a signed contract if one is given."""
        return certify.certified(self.compiled, GAP, self.compiled.budget(), self.progress, menu)

    def at_price(self, c: float) -> tuple[Answer, Deal | None]:
        """The server's answer, and the RSU's best way to supply it, if there is one."""
        if c not in self._at_price:
            self._at_price[c] = ties.favourite(self.contracts, ties.best_answers(self.compiled, c))
        return self._at_price[c]

    def objections(self, optimum: Equilibrium) -> list[str]:
        """What plain CVXPY has against the solver's answers at this outcome's price."""
        with suppress(SolveError):
            answer, deal = self.at_price(optimum.rsu.price or math.inf)
            return list(second_opinion.objections(self.compiled, answer, deal))
        return []

    def solve_p4(self, prices: Sequence[float]) -> dict[float, list[Answer]]:
        """P4's tied optima at each price; none where the solver gave no answer."""
        envelope = self.compiled.envelope
        return envelope.best_answers(prices, lambda n: self.progress("P4", n, len(prices)))
