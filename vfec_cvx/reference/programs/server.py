"""Solving P5 with one price for all users, on many ranges of it and at many RSU prices at once."""

import math
from collections import defaultdict
from functools import cached_property, lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import POLISHABLE, RESOLUTION
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.convex.program import Solution, required
from vfec_cvx.convex.solver import Solver
from vfec_cvx.convex.table import LongParameter, Summed, Values
from vfec_cvx.formulas.applied import Applied, Rules
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.ruled import RuledProgram
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs.answer import Answer, Attempt
from vfec_cvx.reference.programs.by_range import RangePrograms
from vfec_cvx.reference.programs.replier import Replier
from vfec_cvx.reference.programs.server_stages import p5_on, range_symbols, symbol, with_users
from vfec_cvx.reference.users import ladder
from vfec_cvx.reference.users.market import Market
from vfec_cvx.scenario import Scenario


class ServerProgram(Replier):
    """Set k is range k of the market. Without `price_range` the price is free, as in the paper."""

    def __init__(
        self,
        scenario: Scenario,
        market: Market,
        solver: Solver,
        rules: Rules,
        price_range: bool = True,
    ) -> None:
        super().__init__(scenario, market, solver, rules)
        self.sets = len(market)
        self._price_range = price_range
        among = LongParameter(market.buyers.size, nonneg=True)
        self._data = range_symbols()._replace(fixed=cp.Parameter(), among=among)
        self.formulation = stages.p5(scenario.server, market.buyers, self._data, self._rsu_price)

    @staticmethod
    def in_symbols(scenario: Scenario, market: Market) -> Formulation:
        prices = range_symbols() if market.has_fixed else range_symbols()._replace(fixed=None)
        rsu_price = symbol("rsu_price") if scenario.has_fleet else None
        formulation = stages.p5(scenario.server, market.buyers, prices, rsu_price)
        return with_users(formulation, market, len(market) - 1)

    @cached_property
    def _programs(self) -> RangePrograms:
        """Reading the rules on every range takes time, so it waits for a search's budget."""
        cap = self.formulation.choices["bought"] <= self._most_bought
        return RangePrograms(
            lru_cache(1)(self._on_range), self._ends, self.market, self.rules, self.solver, cap
        )

    @cached_property
    def added(self) -> Applied:  # type: ignore[override]
        return self._programs.largest

    @cached_property
    def on_totals(self) -> Rules:  # type: ignore[override]
        return self._programs.on_totals

    @cached_property
    def has_subsidy(self) -> bool:  # type: ignore[override]
        return self._programs.has_subsidy

    def purchases(self, k: int, price: Any) -> Array:
        return self.market.purchases(k, price) if price else np.zeros(self.scenario.users.n)

    def is_at_kink(self, answer: Answer, top: bool = False) -> bool:
        """That is so where two ranges meet and no user joins."""
        k = answer.k if top else answer.k + 1
        if not (answer.price and self.market.is_kink(k)):
            return False
        return math.isclose(answer.price, self.market.price_high[k], rel_tol=RESOLUTION)

    def written(self, answer: Answer, c: float) -> tuple[Formulation, Applied]:
        formulation = p5_on(self.scenario, self.market, answer.k, c)
        return formulation, self.rules.apply(formulation.quantities)

    def solve(self, sets: Index, c: Array, price: Array | None = None) -> list[Attempt]:
        """A `price` within each range pins the server's own."""
        groups = defaultdict(list)
        for i, share in enumerate(map(self._programs.share, sets.tolist())):
            if share:
                groups[share.owner].append((i, share.numbers))
        found: dict[int, Attempt] = {}
        for owner, members in groups.items():
            program, parameters = self._programs.program(owner)
            which, numbers = map(np.array, zip(*members, strict=True))
            values = dict(zip(parameters, numbers.T, strict=True))
            pinned = None if price is None else price[which]
            attempts = self._solve(program, sets[which], c[which], values, pinned)
            found |= zip(which, attempts, strict=True)
        return [found.get(i) for i in range(len(sets))]

    def duals(self, answer: Answer) -> dict[str, Array | None]:
        """They come from the range's own program, since a shared one may leave rules out."""
        k = answer.k
        (again,) = self._solve(self._programs.complete(k), np.array([k]), np.array([answer.c]), {})
        if not ((best := required(again)) and answer.price):
            return {}
        exponent = self.market.law.exponent
        on_price = abs(exponent) * answer.price ** (exponent - 1)  # the paper's bounds are not on y
        duals = super().duals(best)
        for name, end in (("served users offload", k), ("other users stay out", k + 1)):
            if (dual := duals[name]) is not None:
                duals[name] = dual * (0.0 if self.market.is_kink(end) else on_price)
        return duals

    def _on_range(self, k: int) -> Formulation:
        """P5 with range k's users."""
        formulation = self.formulation
        if not self.market.has_one_form:
            users = self.market.choosers(k)
            data = self._data._replace(among=None)
            formulation = stages.p5(self.scenario.server, users, data, self._rsu_price, formulation)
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
        market = self.market
        choices = self.formulation.choices
        if pinned is not None:
            dearest = cheapest = pinned**market.law.exponent
        elif self._price_range:
            dearest, cheapest = market.y_range(k)
        else:
            dearest = np.zeros(len(k))
            cheapest = np.full(len(k), np.inf)
        data = market.size[k], dearest, cheapest, market.fixed[k], Summed(market.steps, k)
        values = {**numbers, **dict(zip(self._data, data, strict=True)), **self._price_values(c)}
        sizes, most_gain = ladder.typical(self.scenario.server, market, k, c, self._price_range)
        guess = {choices[name]: size for name, size in sizes.items()}

        column = program.table.columns(choices["y"]).item()
        attempts: list[Attempt] = []
        outcomes = program.solve(values, guess, most_gain, precise=True)
        instances = zip(outcomes, k.tolist(), c.tolist(), sizes["own"].tolist(), strict=True)
        for outcome, one, rsu_price, scale in instances:
            if outcome is None and self.rules.plain and rsu_price < math.inf:
                attempts.append(self.solver.refusal("it calls a feasible P5 infeasible"))
            elif not isinstance(outcome, Solution):
                attempts.append(outcome)
            elif outcome.error > POLISHABLE * max(abs(outcome.value), self.spending):
                # A rule may keep an optimum so far below its units that even round-off hides it.
                attempts.append(self.solver.refusal("it is too rough"))
            else:
                price = outcome.x.item(column) ** (1 / market.law.exponent)
                if self._price_range:
                    price = min(max(price, market.price_low.item(one)), market.price_high.item(one))
                attempts.append(self._answer(program, outcome, one, rsu_price, price, scale))
        return attempts
