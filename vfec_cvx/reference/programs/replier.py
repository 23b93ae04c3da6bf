"""Whatever replies at the RSU's price c: all that a search over c knows of the server.

A replier divides the server's strategies into *sets*, and can find the best of each. With one price
for all users, a set is a range of that price. With a price for each, one set holds everything.
"""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import EPSILON
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.convex.program import Program, Solution, required
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.applied import Applied, Rules
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.ruled import RuledProgram
from vfec_cvx.market import payoffs
from vfec_cvx.reference.programs.answer import Answer, Attempt
from vfec_cvx.reference.rules.roles import payment_rules
from vfec_cvx.reference.users import ladder
from vfec_cvx.reference.users.market import Market
from vfec_cvx.scenario import Scenario


class Replier(ABC):
    """An infinite RSU price means that nothing can be bought."""

    sets: int
    formulation: Formulation  # on which the rules on totals are read
    added: Applied  # the rules, when all users are served
    on_totals: Rules  # those that look at no single user
    has_subsidy: bool  # whether an added cost may be negative
    hides_ties = False  # whether a set has several choices of users, of which `solve` gives one

    def __init__(self, scenario: Scenario, market: Market, solver: Solver, rules: Rules) -> None:
        self.scenario = scenario
        self.market = market
        self.solver = solver
        self.rules = rules
        self._rsu_price = cp.Parameter(name="rsu_price", nonneg=True)
        self._most_bought = cp.Parameter()

    @staticmethod
    @abstractmethod
    def in_symbols(scenario: Scenario, market: Market) -> Formulation:
        """P5 with all the users and symbols for its data, for trying a rule out and printing."""

    @abstractmethod
    def solve(self, sets: Index, c: Array) -> list[Attempt]:
        """The best of each of these sets, each at its own RSU price."""

    @abstractmethod
    def purchases(self, k: int, price: Any) -> Array:
        """What each user buys under a strategy."""

    @abstractmethod
    def written(self, answer: Answer, c: float) -> tuple[Formulation, Applied]:
        """The problem that an answer solves, in plain numbers."""

    def count(self, k: int, choice: tuple[int, ...]) -> int:
        """The number of users in an answer with this set and this choice."""
        return int(np.count_nonzero(choice)) if choice else self.market.count(k)

    def between(self, more: Answer, less: Answer, c: float) -> Answer | None:
        """A hidden answer that ties with these two at c and orders between them, if any does."""
        return None

    def is_at_kink(self, answer: Answer, top: bool = False) -> bool:
        """Whether the next set has the very same answer; or with `top`, the set before."""
        return False

    def duals(self, answer: Answer) -> dict[str, Array | None]:
        """Every named constraint's dual, in money for each of its own units."""
        if not (answer.program and answer.solution):
            return {}
        duals = answer.program.duals(answer.solution)
        return duals if answer.c < math.inf else duals | {"purchase": None}

    @cached_property
    def has_payment_rule(self) -> bool:
        """Then the server's best utility need not be convex in c."""
        return "payment" in self.added.uses

    @cached_property
    def most_payment(self) -> float:
        """The cap that the rules put on the payment, which is the RSU's revenue."""
        if self.has_payment_rule:
            payment, added = payment_rules(self.on_totals, self.formulation.quantities)
            rules = [rule for rule in added.constraints.values() if "payment" in rule.uses]
            caps = [row for rule in rules for row in rule.convex]
            with suppress(SolveError):
                program = Program(cp.Problem(cp.Maximize(payment), caps), self.solver)
                if caps and (best := required(program.solve({}, {payment: np.ones(1)})[0])):
                    return best.value + best.error
        return math.inf

    @cached_property
    def typical_price(self) -> float:
        """An RSU price at which the server would serve about everyone."""
        return self.market.price_high.item(-1) / 3 if self.sets else 1.0

    @cached_property
    def spending(self) -> float:
        """The order of magnitude of the most money that is at stake."""
        return ladder.spending(self.market)

    def blend(self, more: Answer, less: Answer, c: float, bought: float) -> Answer:
        """The mix of two answers with the same users that orders `bought`, or as near as it can."""
        weight = min(max((bought - less.bought) / (more.bought - less.bought), 0.0), 1.0)

        def mix(first: Any, second: Any) -> Any:
            return weight * first + (1 - weight) * second

        exponent = self.market.law.exponent  # P5 is convex in the price to this power
        price = mix(more.strategy.price**exponent, less.strategy.price**exponent) ** (1 / exponent)
        return more._replace(
            c=c,
            price=payoffs.mean_price(price, self.purchases(more.k, price)),
            prices=None if more.prices is None else price,
            own=mix(more.own, less.own),
            bought=mix(more.bought, less.bought),
            utility=mix(more.utility_at(c), less.utility_at(c)),
            order_error=max(more.order_error, less.order_error),
            price_error=max(c - more.c, less.c - c),
            variables={name: mix(more.variables[name], x) for name, x in less.variables.items()},
        )

    def _price_values(self, c: Array) -> dict[cp.Parameter, Array]:
        can_buy = np.isfinite(c)
        return {
            self._rsu_price: np.where(can_buy, c, 0.0),
            self._most_bought: np.where(can_buy, np.inf, 0.0),
        }

    def _answer(
        self, program: RuledProgram, solution: Solution, k: int, c: float, price: Any, scale: float
    ) -> Answer:
        places = program.places
        own = solution.x.item(places["own"])
        bought = solution.x.item(places["bought"])
        scale = max(scale, own + bought)
        if solution.is_polished and solution.slacks[places["purchase"]] < EPSILON:
            bought = 0.0
        # The order is a difference of amounts as large as this, unless the price pins it down.
        round_off = 2 * min(EPSILON * scale, solution.error / c)
        waste = solution.hidden_gain / c  # near a price of 0, a needless purchase goes unnoticed
        own_dual, purchase_dual = (
            math.nan if solution.duals is None else solution.duals.item(places[name]) / c
            for name in ("own use", "purchase")
        )
        return Answer(
            k,
            c,
            price,
            own=max(own, 0.0),
            bought=max(bought, 0.0),
            utility=solution.value,
            error=solution.error,
            order_error=round_off + waste if bought > 0 else 0.0,
            own_dual=own_dual,
            purchase_dual=purchase_dual,
            scale=scale,
            variables=program.own_variables(solution),
            solution=solution,
            program=program,
        )
