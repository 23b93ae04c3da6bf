"""The server's best answer when it sets a price for each user, and chooses whom to serve."""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx import feasibility, game
from vfec_cvx.errors import SolveError
from vfec_cvx.feasibility import Slack
from vfec_cvx.game import CLOSED, Strategy
from vfec_cvx.reference import stages
from vfec_cvx.reference.conic.program import required
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.programs.answer import Answer, Attempt
from vfec_cvx.reference.programs.ruled import RuledProgram
from vfec_cvx.reference.programs.server import ServerProgram
from vfec_cvx.reference.rules import per_user
from vfec_cvx.reference.rules.applied import Applied, Rules
from vfec_cvx.reference.stages import PriceRange, Stage
from vfec_cvx.reference.standing import Standing, Standings
from vfec_cvx.reference.users.knapsack import PATIENCE, Branch, Knapsack, Leaf, Peak, Pick, Totals
from vfec_cvx.reference.users.market import Market
from vfec_cvx.reference.users.offers import CURVE, Offers
from vfec_cvx.scenario import Scenario
from vfec_cvx.tolerances import BESIDE, NEARBY, NEGLIGIBLE, RESOLUTION
from vfec_cvx.values import Array, Index

PATIENCE_ALONE = 60  # in branches; without a purchase a good answer will do
MOST_TIES = 256
DEAR = 16  # times the highest price that any user pays


class PerUserProgram(ServerProgram):
    """It has one set, which holds every choice of users. An answer's k numbers its choice."""

    hides_ties = True

    def __init__(self, scenario: Scenario, market: Market, solver: Solver, rules: Rules) -> None:
        super().__init__(scenario, market, solver, rules)
        self.sets, self._totals, law = min(len(market), 1), Totals(), market.law
        demand, revenue, served = self._totals.variables
        self.stage = stages.sourcing(
            scenario.server, demand, revenue, served, self._rsu_price, law.is_affine
        )
        self._able = market.able
        self.on_totals, self._bounds = per_user.parted(rules, self.stage.quantities, self._able)
        self._standings = Standings(self.on_totals, solver)
        self._choices: list[Index] = []
        self._numbers: dict[bytes, int] = {}
        self._last_price = math.inf  # on compute, in the last answer

    @cached_property
    def added(self) -> Applied:
        return self.on_totals.apply(self.stage.quantities)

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

    def solve(self, k: Index, c: Array) -> list[Attempt]:
        found: list[Attempt] = []
        for price in c.tolist():
            try:
                found.append(self._best(price))
            except SolveError as error:
                found.append(error)
        return found

    def between(self, more: Answer, less: Answer, c: float) -> tuple[list[Answer], bool]:
        """Users who tie may leave one by one. Of those who are alike, half are tried at a time."""
        first = self._choices[more.k]
        second = np.zeros_like(first) if less.k == CLOSED else self._choices[less.k]
        movers = np.flatnonzero(first != second)
        if len(movers) < 2:
            return [], False
        change = self.purchases(*more.strategy[:2]) - self.purchases(*less.strategy[:2])
        sizes = np.unique(change[movers].astype(np.float32), return_inverse=True)[1]
        kinds = [movers[sizes == size] for size in range(sizes.max() + 1)]
        tolerance = 2 * (more.error + less.error) + RESOLUTION * (more.price or 0.0) * more.scale

        def without(leaving: Any) -> list[Answer]:
            choice = first.copy()
            choice[leaving] = second[leaving]
            found = self._for_choice(choice, c, self._last_price)
            return [found] if found and found.utility >= more.utility_at(c) - tolerance else []

        if len(kinds) == 1:
            return without(movers[len(movers) // 2 :]), True
        if not without(movers[:1]):
            return [], False
        if math.prod(len(kind) + 1 for kind in kinds) > MOST_TIES:
            raise SolveError(
                f"At c = {c:.6g} the server has over {MOST_TIES} equally good choices."
            )
        parts = product(*([kind[:i] for i in range(len(kind) + 1)] for kind in kinds))
        return [x for part in list(parts)[1:-1] for x in without(np.concatenate(part))], False

    def duals(self, answer: Answer) -> dict[str, Array | None]:
        if not (answer.program and answer.solution):
            return {}
        unknown = {
            "served users offload",
            "other users stay out",
            *["purchase"] * (answer.c == math.inf),
        }
        return {n: x for n, x in answer.program.duals(answer.solution).items() if n not in unknown}

    def standing(
        self, c: float, strategy: Strategy, freq: Array, variables: Mapping[str, Any]
    ) -> Standing:
        _, price, own, bought = strategy
        demand, served = float(freq.sum()), freq > 0
        slacks = feasibility.server_slacks(
            self.scenario, own, bought, demand, not self.market.law.is_affine
        )
        if price is None or not served.any():
            return Standing(slacks)
        prices, totals, choices = price + 0 * freq, self._totals, self.stage.choices
        values = {totals.demand: demand, totals.worth: prices[served] @ freq[served]}
        values |= {totals.served: served.sum(), self._rsu_price: c if c < math.inf else 0.0}
        actual = values | {choices["own"]: own, choices["bought"]: bought}
        sizes = values | {choices["own"]: demand, choices["bought"]: demand}
        slacks, costs = self._standings.at(self.stage, slacks, actual, sizes, variables)
        each, counts = np.array([prices, freq])[:, self._able], served[self._able]
        for name, bounds in self._bounds.items():
            low, high = np.swapaxes(bounds, 0, 1)
            room = np.minimum(np.where(low > 0, each - low, np.inf), high - each)
            which, users = room.argmin(axis=0), np.arange(len(counts))
            slacks[name] = Slack(room[which, users][counts], each[which, users][counts])
        return Standing(slacks, costs)

    def written(self, answer: Answer, c: float) -> tuple[Stage, Applied]:
        choice, law = self._choices[answer.k], self.market.law
        users = law.some(np.flatnonzero(choice == CURVE))
        prices, paid = self._ranges(choice, users.who)
        stage = stages.p5_per_user(
            self.scenario.server, users, prices._replace(among=None), paid, c
        )
        return stage, self.on_totals.apply(stage.quantities)

    @cached_property
    def _offers(self) -> Offers:
        return Offers(self.market.law, self._able, self._bounds.values())

    @cached_property
    def _knapsack(self) -> Knapsack:
        return Knapsack(self._offers)

    @cached_property
    def _relaxed(self) -> RuledProgram:
        cap = self.stage.choices["bought"] <= self._most_bought
        return RuledProgram(self.stage, self.added, self.solver, cap, *self._totals.rows)

    @cached_property
    def _leaf(self) -> tuple[RuledProgram, Index, list[cp.Parameter]]:
        """P5 for any choice, the users who have a price in it, and its parameters."""
        users = self.market.law.some(np.flatnonzero(self._offers.allowed[:, CURVE]))
        dearest, cheapest, among = (cp.Parameter(users.size, nonneg=True) for _ in range(3))
        served, fixed, paid = (cp.Parameter(nonneg=True) for _ in range(3))
        prices = PriceRange(served, dearest, cheapest, fixed, among)
        stage = stages.p5_per_user(self.scenario.server, users, prices, paid, self._rsu_price)
        cap = stage.choices["bought"] <= self._most_bought
        program = RuledProgram(stage, self.on_totals.apply(stage.quantities), self.solver, cap)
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
        def relax(branch: Branch, picks: list[Pick]) -> Peak | None:
            values, guess = self._totals.values(branch, picks)
            return self._totals.peak(
                self._solved(self._relaxed, values, guess, guess[self._totals.demand].item(), c)
            )

        def evaluate(pick: Pick) -> Leaf | None:
            answer = self._for_choice(pick.choice, c, pick.price)
            return answer and Leaf(answer.utility, self._marginal_revenue(answer), answer)

        first = min(c, self._offers.top_price if c < math.inf else self.typical_price)
        patience = PATIENCE if c < math.inf else PATIENCE_ALONE
        best, ceiling = self._knapsack.best(relax, evaluate, first, patience)
        room = ceiling - (best.value if best else 0.0)
        if room > NEGLIGIBLE * self.spending:
            if c < math.inf:
                raise SolveError(
                    f"The choice of users at c = {c:.6g} was not settled, within {patience:,} "
                    "branches and the solver's accuracy."
                )
            self.unsure_alone = True
        if best is None:
            return None
        self._last_price = best.price or c
        return best.result._replace(error=best.result.error + max(room, 0.0))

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
        y = program.stage.choices["y"]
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
        return answer._replace(price=game.mean_price(prices, freq), prices=prices)

    def _solved(
        self, program: RuledProgram, values: Any, guess: Any, demand: float, c: float
    ) -> Any:
        choices, prices = program.stage.choices, np.array([c])
        guess = guess | {choices[name]: np.array([demand]) for name in ("own", "bought")}
        return required(
            program.solve(
                values | self._price_values(prices), guess, precise=program is not self._relaxed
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
