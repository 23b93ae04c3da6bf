"""What is true in a game as it was changed, computed on first use and only once."""

import math
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from functools import cache, cached_property

from vfec_cvx import methods
from vfec_cvx.basics.tolerances import GAP
from vfec_cvx.basics.values import Progress, no_progress
from vfec_cvx.certify import regimes, second_opinion
from vfec_cvx.certify.search import certify, ties
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import SolveError
from vfec_cvx.market import payoffs
from vfec_cvx.market.recheck.referee import Referee
from vfec_cvx.market.results import Contract, Equilibrium, ModelInterval, TrueInterval
from vfec_cvx.methods import PaperGame
from vfec_cvx.model import Model
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.rsu import Deal
from vfec_cvx.reference.programs.users import UsersProgram


class Truth:
    """The game's own answers: the solver's, and the exact method's where there is no rule."""

    def __init__(self, game: PaperGame, solver: Solver, progress: Progress = no_progress) -> None:
        self.model = copy(game) if isinstance(game, Model) else Model(game)
        self.scenario, self.solver, self.progress = self.model.scenario, solver, progress
        self.compiled = self.model._compiled(solver)
        self.changes = (*payoffs.beyond_paper(self.scenario), *self.model.changes)
        self.at_price = cache(self._at_price)

    @cached_property
    def referee(self) -> Referee:
        """For the many strategies that claims put forward."""
        return self.compiled.referee()

    @cached_property
    def p3(self) -> UsersProgram:
        """The users' problems."""
        return UsersProgram(self.compiled.market.law, self.solver)

    def p4(self, prices: Sequence[float]) -> dict[float, list[Answer]]:
        """The server's tied optima at each price; none where the solver gave no answer."""
        envelope = self.compiled.envelope
        return envelope.best_answers(prices, lambda n: self.progress("P4", n, len(prices)))

    @cached_property
    def intervals(self) -> Sequence[TrueInterval | ModelInterval]:
        """The true c-intervals."""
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

    def objections(self, outcome: Equilibrium) -> list[str]:
        """What plain CVXPY has against the solver's answers at this outcome's price."""
        with suppress(SolveError):
            answer, deal = self.at_price(outcome.rsu.price or math.inf)
            return list(second_opinion.objections(self.compiled, answer, deal))
        return []

    def _at_price(self, c: float) -> tuple[Answer, Deal | None]:
        """The server's answer, and the RSU's best way to supply it, if there is one."""
        return ties.favourite(self.compiled.contracts, ties.best_answers(self.compiled, c))
