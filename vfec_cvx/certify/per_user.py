"""The server's best answer when it sets a price for each user, and chooses whom to serve."""

import math
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import NEARBY, NEGLIGIBLE, RESOLUTION
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.certify.knapsack.branching import (
    PATIENCE,
    AnyChoice,
    BestChoice,
    Leaf,
    Totals,
    sources,
)
from vfec_cvx.certify.knapsack.choices import Choices, Pick, choices_of
from vfec_cvx.certify.knapsack.offers import CURVE, Offers
from vfec_cvx.convex.program import Solution, required
from vfec_cvx.convex.solver import Solver
from vfec_cvx.convex.table import Values
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.applied import Applied, Rules
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.ruled import RuledProgram
from vfec_cvx.market import payoffs
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs.answer import Answer, Attempt, beside, is_drop
from vfec_cvx.reference.programs.replier import Replier
from vfec_cvx.reference.programs.server_stages import range_symbols, symbol
from vfec_cvx.reference.rules import per_user
from vfec_cvx.reference.stages import PriceRange
from vfec_cvx.reference.users.market import Market
from vfec_cvx.scenario import Scenario

DEAR = 16  # times the highest price that any user pays
ON_EACH_PRICE = "served users offload", "other users stay out"


class PerUserProgram(Replier):
    """Its one set holds every choice of users. An answer's `choice` says which it is."""

    hides_ties = True

    def __init__(self, scenario: Scenario, market: Market, solver: Solver, rules: Rules) -> None:
        super().__init__(scenario, market, solver, rules)
        self.sets = min(len(market), 1)
        self._totals = totals = Totals()
        self.formulation = stages.sourcing(
            scenario.server,
            totals.demand,
            totals.worth,
            totals.served,
            self._rsu_price,
            market.law.is_affine,
        )
        quantities = self.formulation.quantities
        self.on_totals, self._bounds = per_user.parted(
            rules, quantities, market.able, scenario.users.n
        )
        self.added = self.on_totals.apply(quantities)
        self.has_subsidy = self.added.has_subsidy
        self._least_bought = cp.Parameter()

    @staticmethod
    def in_symbols(scenario: Scenario, market: Market) -> Formulation:
        rsu_price = symbol("rsu_price") if scenario.has_fleet else None
        formulation = stages.p5_per_user(
            scenario.server, market.buyers, range_symbols(), symbol("paid"), rsu_price
        )
        formulation.quantities.update(per_user.singles(market.able))
        return formulation

    def purchases(self, k: int, price: Any) -> Array:
        """A user takes any offer up to its reserve price."""
        law = self.market.law
        prices = np.full(law.users.n, np.nan if price is None else price)
        accepts = prices <= law.reserve_price * (1 + RESOLUTION)
        wanted = law.demand(np.minimum(prices, law.reserve_price))
        return np.where(accepts, np.clip(wanted, law.threshold, law.most), 0.0)

    def solve(self, sets: Index, c: Array) -> list[Attempt]:
        return list(map(self._attempt, c.tolist()))

    def between(self, more: Answer, less: Answer, c: float) -> Answer | None:
        """Any choice at all may tie with these two, so all are searched."""
        margin = RESOLUTION * more.scale + more.order_error + less.order_error
        low = less.bought + margin
        high = more.bought - margin
        if low >= high:
            return None
        tolerance = 2 * (more.error + less.error) + RESOLUTION * (more.price or 0.0) * more.scale
        level = more.utility_at(c) - tolerance

        def evaluate(pick: Pick) -> Leaf | None:
            if not (answer := self._for_choice(pick.choice, c, pick.price)):
                return None
            if answer.utility + answer.error < level:
                return Leaf(answer.utility, None)
            if self.on_totals.added and not low < answer.bought < high:
                # Under a rule, one choice may have a whole range of best orders.
                cheaper, dearer = (self._for_choice(pick.choice, x, c) for x in beside(c).tolist())
                if cheaper and dearer and is_drop(cheaper, dearer):
                    answer = self.blend(cheaper, dearer, c, (low + high) / 2)
            return Leaf(answer.utility, answer if low < answer.bought < high else None)

        relax = partial(self._relax, c, low, high)
        found, ceiling = AnyChoice(self._choices, self._totals, relax, evaluate, level).run(c)
        if not found and ceiling >= level:
            raise self._unsettled(c)
        return found.result if found else None

    def written(self, answer: Answer, c: float) -> tuple[Formulation, Applied]:
        choice = np.array(answer.choice)
        users = self.market.law.some(np.flatnonzero(choice == CURVE))
        prices, paid = self._data(choice, users.who)
        rsu_price = c if c < math.inf else None
        formulation = stages.p5_per_user(
            self.scenario.server, users, prices._replace(among=None), paid, rsu_price
        )
        return formulation, self.on_totals.apply(formulation.quantities)

    @cached_property
    def _offers(self) -> Offers:
        return Offers(self.market.law, self._bounds)

    @cached_property
    def _choices(self) -> Choices:
        counts_users = "served" in self.added.uses
        return choices_of(self._offers, counts_users, less_is_better=not self.on_totals.added)

    @cached_property
    def _relaxed(self) -> RuledProgram:
        bought = self.formulation.choices["bought"]
        limits = bought >= self._least_bought, bought <= self._most_bought
        return RuledProgram(self.formulation, self.added, self.solver, *limits, *self._totals.rows)

    @cached_property
    def _leaf(self) -> tuple[RuledProgram, Index, list[cp.Parameter]]:
        """P5 for any choice, the users who have a price in it, and its parameters."""
        users = self.market.law.some(np.flatnonzero(self._offers.allowed[:, CURVE]))
        dearest, cheapest, among = (cp.Parameter(users.size, nonneg=True) for _ in range(3))
        prices = range_symbols()._replace(dearest=dearest, cheapest=cheapest, among=among)
        paid = symbol("paid")
        formulation = stages.p5_per_user(self.scenario.server, users, prices, paid, self._rsu_price)
        # These also pin the prices that a choice leaves out, so they get no name and no dual.
        limits = [formulation.constraints.pop(name) for name in ON_EACH_PRICE]
        limits.append(formulation.choices["bought"] <= self._most_bought)
        added = self.on_totals.apply(formulation.quantities)
        return RuledProgram(formulation, added, self.solver, *limits), users.who, [*prices, paid]

    def _data(self, choice: Index, who: Index) -> tuple[PriceRange, float]:
        """P5's for a choice. A user who is not on its curve has its price pinned."""
        offers = self._offers
        among, high, low = (
            x[who] if who.size else np.ones(1) for x in (choice == CURVE, offers.high, offers.low)
        )
        with np.errstate(divide="ignore"):
            dearest, cheapest = np.power(
                [high, np.where(among, low, high)], self.market.law.exponent
            )
        chosen = np.arange(len(choice)), choice
        fixed = offers.fixed[chosen]
        prices = PriceRange(np.count_nonzero(choice), dearest, cheapest, fixed.sum(), among)
        return prices, fixed @ np.nan_to_num(offers.prices[chosen])

    @cached_property
    def _when_dear(self) -> Answer | None:
        return self._best(DEAR * self._offers.top_price)

    def _attempt(self, c: float) -> Attempt:
        """An answer without a purchase stays the best at higher prices, which strain a solver."""
        try:
            is_dear = DEAR * self._offers.top_price < c < math.inf
            if is_dear and not (self._when_dear and self._when_dear.bought):
                return self._when_dear and self._when_dear._replace(c=c)
            return self._best(c)
        except SolveError as error:
            return error

    def _best(self, c: float) -> Answer | None:
        """Without a purchase, what the search leaves open goes into the answer's error."""

        def evaluate(pick: Pick) -> Leaf | None:
            answer = self._for_choice(pick.choice, c, pick.price)
            return answer and Leaf(answer.utility, answer)

        can_buy = c < math.inf
        relax = partial(self._relax, c, -math.inf, math.inf if can_buy else 0.0)
        first = min(c, self._offers.top_price) if can_buy else self.typical_price
        best, ceiling = BestChoice(self._choices, self._totals, relax, evaluate).run(first)
        room = max(ceiling - (best.value if best else 0.0), 0.0)
        if room > NEGLIGIBLE * self.spending and (can_buy or room == math.inf or not best):
            raise self._unsettled(c)
        return best and best.result._replace(error=best.result.error + room)

    def _unsettled(self, c: float) -> SolveError:
        self.solver.require_time(1)
        place = f"at c = {c:.6g}" if c < math.inf else "without a purchase"
        return SolveError(
            f"The choice of users {place} was not settled, within {PATIENCE:,} branches and the "
            "solver's accuracy."
        )

    def _relax(
        self, c: float, least: float, most: float, cuts: Values, guess: Values, near: Pick
    ) -> Solution | None:
        """The best totals under the cuts, if the server must order from `least` to `most`."""
        values = {
            **cuts,
            self._least_bought: np.array([least]),
            self._most_bought: np.array([most]),
        }
        return self._solved(self._relaxed, values, guess, near.demand, c)

    def _for_choice(self, choice: Index, c: float, cost: float) -> Answer | None:
        """`cost` is about the marginal cost of compute, and only sets units."""
        program, who, parameters = self._leaf
        offers = self._offers
        exponent = self.market.law.exponent
        y = program.formulation.choices["y"]
        ranges, paid = self._data(choice, who)
        data = zip(parameters, [*ranges, paid], strict=True)
        values = {parameter: np.array([x], float) for parameter, x in data}
        prices = offers.prices[np.arange(len(choice)), choice]

        # Guesses, for units. The demand at a reserve price may be mere round-off, and own compute
        # may be far cheaper than `cost`. So the demand at half the likely prices counts too.
        cost = max(cost, self.typical_price * NEARBY)
        likely = np.clip(np.sqrt(cost * offers.high), offers.low, offers.high)
        demand, plenty = (
            float(self.purchases(0, np.where(choice == CURVE, x, prices)).sum())
            for x in (likely, np.maximum(likely / 2, offers.low))
        )
        demand = max(demand, NEARBY * plenty, min(plenty, self.scenario.server.capacity))
        guess = {y: (likely[who] if who.size else np.ones(1))[None] ** exponent}

        if not (solution := self._solved(program, values, guess, demand, c)):
            return None
        likely[who] = solution.of(y)[: len(who)] ** (1 / exponent)
        prices = np.where(choice == CURVE, np.clip(likely, offers.low, offers.high), prices)
        price = payoffs.mean_price(prices, self.purchases(0, prices))
        answer = self._answer(program, solution, 0, c, price, demand)
        return answer._replace(prices=prices, choice=tuple(choice.tolist()))

    def _solved(
        self, program: RuledProgram, values: Values, guess: Values, demand: float, c: float
    ) -> Solution | None:
        values = {**self._price_values(np.array([c])), **values}
        guess = {**guess, **sources(program, demand)}
        return required(program.solve(values, guess, precise=program is not self._relaxed)[0])
