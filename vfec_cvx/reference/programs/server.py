"""Solving P5 under the server's rules, for many ranges of its price and RSU prices at once."""

import math
from collections import defaultdict
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import EPSILON, POLISHABLE, RESOLUTION
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.convex.program import Program, Solution, required
from vfec_cvx.convex.solver import Solver
from vfec_cvx.convex.table import LongParameter, Summed, Values
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.applied import Applied, Rules, payment_rules
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.ruled import RuledProgram
from vfec_cvx.market import payoffs
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs.answer import Answer, Attempt
from vfec_cvx.reference.programs.by_range import RangePrograms
from vfec_cvx.reference.programs.server_stages import p5_on, symbols, with_users
from vfec_cvx.reference.users import ladder
from vfec_cvx.reference.users.market import Market
from vfec_cvx.scenario import Scenario


class ServerProgram:
    """P5 for any range of the server's price and any RSU price.

    An infinite RSU price means that nothing can be bought. Without `price_range` the server's
    price is free, as in the paper's P5.
    """

    hides_ties = False  # whether `between` may find answers that tie with two others

    def __init__(
        self,
        scenario: Scenario,
        market: Market,
        solver: Solver,
        rules: Rules,
        price_range: bool = True,
    ) -> None:
        self.scenario, self.market, self.solver, self.rules = scenario, market, solver, rules
        self._price_range = price_range
        data, self._rsu_price = symbols()
        self.sets = len(market)  # those whose values the envelope keeps apart
        among = LongParameter(market.buyers.size, nonneg=True)
        self._data = data._replace(fixed=cp.Parameter(), among=among)
        self._most_bought = cp.Parameter()
        self._stage_of = lru_cache(1)(self._stage_with_users)

    @cached_property
    def formulation(self) -> Formulation:
        """P5, with parameters for its data."""
        return stages.p5(self.scenario.server, self.market.buyers, self._data, self._rsu_price)

    @cached_property
    def programs(self) -> RangePrograms:
        """The compiled problems."""
        cap = self.formulation.choices["bought"] <= self._most_bought
        apart = not self.market.has_one_form
        return RangePrograms(
            self._stage_of, self._ends, self.sets, apart, self.rules, self.solver, cap
        )

    @cached_property
    def added(self) -> Applied:
        """The rules, when all users are served."""
        return self.programs.largest

    @cached_property
    def on_totals(self) -> Rules:
        """Those that look at no single user."""
        return self.programs.on_totals

    @property
    def has_subsidy(self) -> bool:
        """Whether an added cost may be negative."""
        return self.programs.has_subsidy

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
        return self.market.price_high.item(-1) / 3 if len(self.market) else 1.0

    @cached_property
    def spending(self) -> float:
        """The order of magnitude of the most money that is at stake."""
        return ladder.spending(self.market)

    def count(self, k: int) -> int:
        """The number of users in an answer with this k."""
        return self.market.count(k)

    def purchases(self, k: int, price: Any) -> Array:
        """What each user buys under a strategy."""
        return self.market.purchases(k, price) if price else np.zeros(self.scenario.users.n)

    def is_at_kink(self, answer: Answer, top: bool = False) -> bool:
        """Whether its price is at the bottom, or the top, of its range, where no user joins."""
        k = answer.k + (not top)
        if answer.prices is not None or not (answer.price and self.market.is_kink(k)):
            return False
        return math.isclose(answer.price, self.market.price_high[k], rel_tol=RESOLUTION)

    def between(self, more: Answer, less: Answer, c: float) -> Answer | None:
        """An answer that ties with these two at c and orders between them; None if none does."""
        return None

    def written(self, answer: Answer, c: float) -> tuple[Formulation, Applied]:
        """The problem that an answer solves, in plain numbers."""
        formulation = p5_on(self.scenario, self.market, answer.k, c)
        return formulation, self.rules.apply(formulation.quantities)

    def solve(self, k: Index, c: Array, price: Array | None = None) -> list[Attempt]:
        """One instance for each entry. A `price` within the range pins the server's own."""
        shares, groups = [self.programs.share(one) for one in k.tolist()], defaultdict(list)
        for i, share in enumerate(shares):
            if share:
                groups[share.owner].append((i, share.numbers))
        found: dict[int, Attempt] = {}
        for owner, members in groups.items():
            program, parameters = self.programs.program(owner)
            which, numbers = map(np.array, zip(*members, strict=True))
            values = dict(zip(parameters, numbers.T, strict=True))
            pinned = None if price is None else price[which]
            attempts = self._solve(program, k[which], c[which], values, pinned)
            found |= zip(which, attempts, strict=True)
        return [found.get(i) for i in range(len(k))]

    def with_order_error(self, answer: Answer) -> Answer:
        """For an unpolished answer: bracket its order by the slopes of V_k on both sides."""
        if not answer.solution or answer.solution.is_polished or answer.c == math.inf:
            return answer
        k, c = answer.k, answer.c
        step = c * min(math.sqrt(answer.error / (c * answer.scale)), 0.1)
        cheaper, dearer = map(
            required, self.solve(np.array([k, k]), np.array([c - step, c + step]))
        )
        if not (cheaper and dearer) or self.has_payment_rule:
            raise self.solver.refusal("the server's order is not accurate enough")
        most = (cheaper.utility - answer.utility + cheaper.error + answer.error) / step
        least = (answer.utility - dearer.utility - dearer.error - answer.error) / step
        return answer._replace(
            order_error=max(most - answer.bought, answer.bought - max(least, 0.0))
        )

    def blend(self, more: Answer, less: Answer, c: float, bought: float) -> Answer:
        """The mix of two answers on one range that orders `bought`, or as near as a mix can."""
        weight = min(max((bought - less.bought) / (more.bought - less.bought), 0.0), 1.0)

        def mix(first: Any, second: Any) -> Any:
            return weight * first + (1 - weight) * second

        exponent = self.market.law.exponent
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

    def duals(self, answer: Answer) -> dict[str, Array | None]:
        """Every named constraint's dual, in money for each of its own units."""
        program, exponent = self.programs.complete(answer.k), self.market.law.exponent
        again = required(self._solve(program, np.array([answer.k]), np.array([answer.c]), {})[0])
        if not (again and again.solution and answer.price):
            return {}
        on_price = abs(exponent) * answer.price ** (exponent - 1)  # the paper's bounds are not on y
        ends = {"served users offload": answer.k, "other users stay out": answer.k + 1}
        factors = {name: on_price * (not self.market.is_kink(k)) for name, k in ends.items()}
        factors["purchase"] = 1.0 if answer.c < math.inf else math.nan
        duals = program.duals(again.solution)
        return {n: x if x is None else x * factors.get(n, 1.0) for n, x in duals.items()}

    def _stage_with_users(self, k: int) -> Formulation:
        if self.market.has_one_form:
            return with_users(self.formulation, self.market, k)
        users, data = self.market.law.some(np.flatnonzero(self.market.choosing(k))), self._data
        formulation = stages.p5(
            self.scenario.server,
            users,
            data._replace(among=None),
            self._rsu_price,
            self.formulation,
        )
        return with_users(formulation, self.market, k)

    def _ends(self, k: int) -> list[Values]:
        ends = self.market.y_range(k)
        is_bounded = self._price_range and 0 < min(ends) <= max(ends) < math.inf
        return [{self.formulation.choices["y"]: y} for y in ends] if is_bounded else []

    def _solve(
        self,
        program: RuledProgram,
        k: Index,
        c: Array,
        numbers: Values,
        pinned: Array | None = None,
    ) -> list[Attempt]:
        market, can_buy = self.market, np.isfinite(c)
        ends = market.y_range(k) if self._price_range else np.full((2, len(k)), [[0.0], [np.inf]])
        ends = ends if pinned is None else (pinned**market.law.exponent,) * 2
        data = market.size[k], *ends, market.fixed[k], Summed(market.steps, k)
        values = {**numbers, **dict(zip(self._data, data, strict=True)), **self._price_values(c)}
        sizes, most_gain = ladder.typical(self.scenario.server, market, k, c, self._price_range)
        guess = {self.formulation.choices[name]: size for name, size in sizes.items()}

        column = program.table.columns(self.formulation.choices["y"]).item()
        attempts: list[Attempt] = []
        for i, outcome in enumerate(program.solve(values, guess, most_gain, precise=True)):
            if isinstance(outcome, Solution) and self._is_swamped(outcome):
                attempts.append(self.solver.refusal("it is too rough"))
            elif isinstance(outcome, Solution):
                price = outcome.x.item(column) ** (1 / market.law.exponent)
                if self._price_range:
                    price = min(
                        max(price, market.price_low.item(k[i])), market.price_high.item(k[i])
                    )
                instance = k.item(i), c.item(i), price, sizes["own"].item(i)
                attempts.append(self._answer(program, outcome, *instance))
            elif outcome is None and self.rules.plain and can_buy[i]:
                attempts.append(self.solver.refusal("it calls a feasible P5 infeasible"))
            else:
                attempts.append(outcome)
        return attempts

    def _is_swamped(self, solution: Solution) -> bool:
        """A rule may keep an optimum so far below its units that even round-off hides it."""
        return solution.error > POLISHABLE * max(abs(solution.value), self.spending)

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
        own, bought = solution.x.item(places["own"]), solution.x.item(places["bought"])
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
            *(k, c, price, max(own, 0.0), max(bought, 0.0), solution.value, solution.error),
            order_error=round_off + waste if bought > 0 else 0.0,
            own_dual=own_dual,
            purchase_dual=purchase_dual,
            scale=scale,
            variables=program.own_variables(solution),
            solution=solution,
            program=program,
        )
