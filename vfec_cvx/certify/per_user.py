"""The server's best answer when it sets a price for each user, and chooses whom to serve."""

import math
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import (
    BESIDE,
    NARROW,
    NEARBY,
    NEGLIGIBLE,
    RESOLUTION,
    ROUGH_RESOLUTION,
)
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.certify.knapsack.branching import (
    PATIENCE,
    Leaf,
    Peak,
    Totals,
    best_choice,
    choice_reaching,
)
from vfec_cvx.certify.knapsack.choices import Branch, Choices, Pick, choices_of
from vfec_cvx.certify.knapsack.offers import CURVE, Offers
from vfec_cvx.convex.program import required
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.applied import Applied, Rules
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.ruled import RuledProgram
from vfec_cvx.market import payoffs
from vfec_cvx.market.payoffs import CLOSED
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs.answer import Answer, Attempt
from vfec_cvx.reference.programs.server import ServerProgram
from vfec_cvx.reference.rules import per_user
from vfec_cvx.reference.stages import PriceRange
from vfec_cvx.reference.users.market import Market
from vfec_cvx.scenario import Scenario

DEAR = 16  # times the highest price that any user pays


class PerUserProgram(ServerProgram):
    """It has one set, which holds every choice of users. An answer's k numbers its choice."""

    hides_ties = True

    def __init__(self, scenario: Scenario, market: Market, solver: Solver, rules: Rules) -> None:
        super().__init__(scenario, market, solver, rules)
        self.sets, self._totals, law = min(len(market), 1), Totals(), market.law
        demand, revenue, served = self._totals.variables
        self.formulation = stages.sourcing(
            scenario.server, demand, revenue, served, self._rsu_price, law.is_affine
        )
        self._able = market.able
        self.on_totals, self._bounds = per_user.parted(
            rules, self.formulation.quantities, self._able
        )
        self._least_bought = cp.Parameter()
        self._choices: list[Index] = []
        self._numbers: dict[bytes, int] = {}

    @cached_property
    def added(self) -> Applied:
        return self.on_totals.apply(self.formulation.quantities)

    @property
    def has_subsidy(self) -> bool:
        return self.added.has_subsidy

    def count(self, k: int) -> int:
        return 0 if k == CLOSED else int(np.count_nonzero(self._choices[k]))

    def purchases(self, k: int, price: Any) -> Array:
        """A user takes any offer up to its reserve price."""
        law, prices = (
            self.market.law,
            np.full(self.scenario.users.n, np.nan if price is None else price),
        )
        accepts = prices <= law.reserve_price * (1 + RESOLUTION)
        wanted = law.demand(np.minimum(prices, law.reserve_price))
        return np.where(accepts, np.clip(wanted, law.threshold, law.most), 0.0)

    def solve(self, k: Index, c: Array, price: Array | None = None) -> list[Attempt]:
        assert price is None  # there is no one price to pin
        found: list[Attempt] = []
        for rsu_price in c.tolist():
            try:
                found.append(self._best(rsu_price))
            except SolveError as error:
                found.append(error)
        return found

    def between(self, more: Answer, less: Answer, c: float) -> Answer | None:
        """Any choice at all may tie with these two, so all are searched."""
        margin = RESOLUTION * more.scale + more.order_error + less.order_error
        low, high = less.bought + margin, more.bought - margin
        if low >= high:
            return None
        tolerance = 2 * (more.error + less.error) + RESOLUTION * (more.price or 0.0) * more.scale
        level = more.utility_at(c) - tolerance

        def evaluate(pick: Pick) -> Leaf | None:
            if not (answer := self._for_choice(pick.choice, c, pick.price)):
                return None
            is_tied = answer.utility + answer.error >= level
            tied = self._ordering_between(answer, low, high) if is_tied else None
            return Leaf(answer.utility, self._marginal_revenue(answer), tied)

        relax = partial(self._peak, c, low, high)
        found, ceiling = choice_reaching(level, self._sets, relax, evaluate, c)
        if not found and ceiling >= level:
            raise self._unsettled(c)
        return found.result if found else None

    def duals(self, answer: Answer) -> dict[str, Array | None]:
        if not (answer.program and answer.solution):
            return {}
        unknown = {
            "served users offload",
            "other users stay out",
            *["purchase"] * (answer.c == math.inf),
        }
        return {n: x for n, x in answer.program.duals(answer.solution).items() if n not in unknown}

    def written(self, answer: Answer, c: float) -> tuple[Formulation, Applied]:
        choice, law = self._choices[answer.k], self.market.law
        users = law.some(np.flatnonzero(choice == CURVE))
        prices, paid = self._ranges(choice, users.who)
        formulation = stages.p5_per_user(
            self.scenario.server,
            users,
            prices._replace(among=None),
            paid,
            c if c < math.inf else None,
        )
        return formulation, self.on_totals.apply(formulation.quantities)

    @cached_property
    def _offers(self) -> Offers:
        return Offers(self.market.law, self._able, self._bounds.values())

    @cached_property
    def _sets(self) -> Choices:
        return choices_of(self._offers, "served" in self.added.uses, not self.on_totals.added)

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
        served, fixed, paid = (cp.Parameter(nonneg=True) for _ in range(3))
        prices = PriceRange(served, dearest, cheapest, fixed, among)
        formulation = stages.p5_per_user(self.scenario.server, users, prices, paid, self._rsu_price)
        cap = formulation.choices["bought"] <= self._most_bought
        program = RuledProgram(
            formulation, self.on_totals.apply(formulation.quantities), self.solver, cap
        )
        return program, users.who, [*prices, paid]

    def _ranges(self, choice: Index, who: Index) -> tuple[PriceRange, float]:
        """The data of P5 for a choice. A user who is not on its curve has its price pinned."""
        offers, everyone = self._offers, np.arange(len(choice))
        among, high, low = (
            x[who] if who.size else np.ones(1) for x in (choice == CURVE, offers.high, offers.low)
        )
        with np.errstate(divide="ignore"):
            ends = np.array([high, np.where(among, low, high)]) ** self.market.law.exponent
        served, fixed = np.count_nonzero(choice), offers.fixed[everyone, choice]
        paid = float(fixed @ np.nan_to_num(offers.prices[everyone, choice]))
        return PriceRange(served, ends[0], ends[1], float(fixed.sum()), among * 1.0), paid

    @cached_property
    def _when_dear(self) -> Answer | None:
        return self._searched(DEAR * self._offers.top_price)

    def _best(self, c: float) -> Answer | None:
        """An answer without a purchase stays the best at higher prices, which strain a solver."""
        is_dear = DEAR * self._offers.top_price < c < math.inf
        if is_dear and not (self._when_dear and self._when_dear.bought):
            return self._when_dear and self._when_dear._replace(c=c)
        return self._searched(c)

    def _searched(self, c: float) -> Answer | None:
        """Without a purchase, what the search leaves open goes into the answer's error."""

        def evaluate(pick: Pick) -> Leaf | None:
            answer = self._for_choice(pick.choice, c, pick.price)
            return answer and Leaf(answer.utility, self._marginal_revenue(answer), answer)

        relax = partial(self._peak, c, -math.inf, math.inf if c < math.inf else 0.0)
        first = min(c, self._offers.top_price if c < math.inf else self.typical_price)
        best, ceiling = best_choice(self._sets, relax, evaluate, first)
        room = max(ceiling - (best.value if best else 0.0), 0.0)
        if room > NEGLIGIBLE * self.spending and (c < math.inf or room == math.inf or not best):
            raise self._unsettled(c)
        return best and best.result._replace(error=best.result.error + room)

    def _unsettled(self, c: float) -> SolveError:
        self.solver.require_time(1)
        place = f"at c = {c:.6g}" if c < math.inf else "without a purchase"
        return SolveError(
            f"The choice of users {place} was not settled, within {PATIENCE:,} branches and the "
            "solver's accuracy."
        )

    def _peak(
        self, c: float, least: float, most: float, branch: Branch, picks: list[Pick]
    ) -> Peak | None:
        """A bound on those choices of a branch with which the server orders `least` to `most`."""
        values, guess = self._totals.values(branch, picks)
        limits = {self._least_bought: np.array([least]), self._most_bought: np.array([most])}
        demand = guess[self._totals.demand].item()
        return self._totals.peak(
            self._solved(self._relaxed, {**values, **limits}, guess, demand, c)
        )

    def _ordering_between(self, answer: Answer, low: float, high: float) -> Answer | None:
        """The answer, if its order lies there. Under a rule, a choice may have several."""
        if not low < answer.bought < high and self.on_totals.added:
            choice, c = self._choices[answer.k], answer.c
            more, less = (self._for_choice(choice, c * (1 + x * NARROW / 10), c) for x in (-1, 1))
            if more and less and less.bought < (1 - ROUGH_RESOLUTION) * more.bought:
                answer = self.blend(more, less, c, (low + high) / 2)
        return answer if low < answer.bought < high else None

    def _for_choice(self, choice: Index, c: float, cost: float) -> Answer | None:
        """`cost` is about the marginal cost of compute, and only sets scales."""
        (program, who, parameters), law, offers = self._leaf, self.market.law, self._offers
        ranges, paid = self._ranges(choice, who)
        values = {
            x: np.array([value], float)
            for x, value in zip(parameters, [*ranges, paid], strict=True)
        }
        prices = offers.prices[np.arange(len(choice)), choice]
        likely = np.clip(
            np.sqrt(max(cost, self.typical_price * NEARBY) * offers.high), offers.low, offers.high
        )
        demand, plenty = (
            float(self.purchases(0, np.where(choice == CURVE, x, prices)).sum())
            for x in (likely, np.maximum(likely / 2, offers.low))
        )
        # At a reserve price it may be mere round-off, and own compute may be far below `cost`.
        demand = max(demand, NEARBY * plenty, min(plenty, self.scenario.server.capacity))
        y = program.formulation.choices["y"]
        guess = {y: (likely[who] if who.size else np.ones(1))[None] ** law.exponent}
        if not (solution := self._solved(program, values, guess, demand or 1.0, c)):
            return None
        found = np.clip(
            solution.of(y)[: len(who)] ** (1 / law.exponent), offers.low[who], offers.high[who]
        )
        prices[who] = np.where(choice[who] == CURVE, found, prices[who])
        k = self._numbers.setdefault(choice.tobytes(), len(self._choices))
        self._choices[k : k + 1] = [choice]
        return self._priced(self._answer(program, solution, k, c, None, demand), prices)

    def _priced(self, answer: Answer, prices: Array) -> Answer:
        freq = self.purchases(answer.k, prices)
        return answer._replace(price=payoffs.mean_price(prices, freq), prices=prices)

    def _solved(
        self, program: RuledProgram, values: Any, guess: Any, demand: float, c: float
    ) -> Any:
        choices, prices = program.formulation.choices, np.array([c])
        guess = guess | {choices[name]: np.array([demand]) for name in ("own", "bought")}
        return required(
            program.solve(
                self._price_values(prices) | values, guess, precise=program is not self._relaxed
            )[0]
        )

    def _marginal_revenue(self, answer: Answer) -> float | None:
        """What a further GHz earns from any user whose price is free to move."""
        offers, law, prices = self._offers, self.market.law, answer.prices
        assert prices is not None
        lower, higher = prices * (1 - BESIDE), prices * (1 + BESIDE)
        is_free = (self._choices[answer.k] == CURVE) & (lower > offers.low) & (higher < offers.high)
        if not is_free.any():
            return None
        paid, bought = (
            (law.formula(name, lower) - law.formula(name, higher))[is_free]
            for name in ("spending", "demand")
        )
        slope = float(np.median(paid / bought))
        return answer.c if math.isclose(slope, answer.c, rel_tol=NEGLIGIBLE) else slope
