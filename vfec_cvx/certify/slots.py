"""The best single contract for many slots, with every answer from a solver. See docs/slots.md.

The mean revenue lies between two staircases, and the cost of a supply above its tangents. A round
finds the supplies that may still beat the best contract known, and solves more only for them.
"""

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from vfec_cvx.basics.slacks import IR
from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.basics.values import Array, Progress
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.envelope import MOST_PRICES
from vfec_cvx.certify.search.bounds import Hull, HullProgram
from vfec_cvx.certify.search.sales import SlotSales, Stairs
from vfec_cvx.convex.solver import OutOfBudget
from vfec_cvx.errors import SolveError
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Contract
from vfec_cvx.reference.programs.rsu import ContractProgram, Deal

MENUS = 6  # solved in one round
STEEP = 1e6
CURVE_ACCURACY, CURVE_MENUS = 0.005, 17


class Priced(NamedTuple):
    """The cheapest menu for a supply. Its true cost is within `error` of `cost`."""

    cost: float
    error: float
    menu: Contract


class MenuCosts:
    """K(R), the least rent and added costs for a supply: convex and rising where it is allowed."""

    def __init__(self, program: ContractProgram, price: float, money: float) -> None:
        """`price` and `money` are typical ones, and only set units."""
        self._program = program
        self._price = price
        self._money = money
        self._seeks_edge = program.may_be_infeasible
        self.known: dict[float, Priced] = {}
        self._tried = {0.0}
        self._barred = math.inf  # the least supply that the rules are known to forbid
        self._lines: list[tuple[float, float, float]] = []  # below K: intercept, slope, from where
        if not program.rules.costs and program.rules.keeps(IR):  # then no rent is negative
            self._lines.append((0.0, 0.0, 0.0))

    def untried(self, supplies: Array) -> Array:
        """Those that have not been solved for."""
        return supplies[~np.isin(supplies, list(self._tried))]

    def learn(self, supplies: Array) -> None:
        """Solve for these supplies. A failure teaches nothing."""
        new = np.unique(self.untried(supplies)).tolist()
        deals = self._program.solve_all([self._price] * len(new), new)
        self._tried.update(new)
        for supply, deal in zip(new, deals, strict=True):
            if deal is None:
                self._barred = min(self._barred, supply)
            elif isinstance(deal, Deal):
                cost = self._price * supply - deal.utility
                self.known[supply] = Priced(cost, deal.error, deal.contract)
                self._lines.append((cost - deal.error, 0.0, supply))  # K never falls
                if deal.slopes is not None:  # and it lies above its tangents
                    slope = max(-deal.slopes.item(1), 0.0)
                    self._lines.append((cost - 2 * deal.error - slope * supply, slope, 0.0))
        failed = [x for x, deal in zip(new, deals, strict=True) if isinstance(deal, SolveError)]
        if failed and self._seeks_edge:
            self._probe_edge(2 * max(failed))

    def at_least(self, supplies: Array) -> Array:
        """A lower bound on K."""
        bound = np.where(supplies < self._barred, -np.inf, np.inf)
        for intercept, slope, start in self._lines:
            np.maximum(bound, intercept + slope * supplies, out=bound, where=supplies >= start)
        return bound

    def _probe_edge(self, beyond: float) -> None:
        """Just past the most that is allowed, a solver cannot prove infeasibility.

        So offer a vast price for supply. Where the RSU stops is the edge, and K is steep there.
        """
        program = self._program
        price = STEEP * self._money / beyond
        hull = Hull.of(price, np.array([0.0, beyond]))
        with suppress(SolveError):
            peak = HullProgram(program.fleet, program.solver, program.rules).solve(hull)
            if peak and peak.sold < 0.9 * beyond:
                self._lines.append((-peak.utility, price, 0.0))  # no supply earns more
                self._seeks_edge = False


class SlotSearch:
    """Models with one solver, one fleet and one set of the RSU's rules. The weights sum to 1."""

    def __init__(
        self,
        models: Sequence[Compiled],
        weights: Array,
        gap: float,
        time_limit: float | None,
        max_solves: int | None,
    ) -> None:
        contracts = models[0].contracts
        self._weights = weights
        self._gap = gap
        self._nothing = payoffs.null_contract(contracts.fleet)
        self._solver = contracts.solver
        self._budget = self._solver.budget(
            time_limit, max_solves, sum(x.usual_solves for x in models)
        )
        self._slots = [SlotSales(model.server, contracts.limit) for model in models]
        prices = np.concatenate([model.market.price_high for model in models])
        spending = float(weights @ [model.server.spending for model in models])
        self._costs = MenuCosts(contracts, float(prices.min(initial=1.0)), spending)
        self._noise = ROUND_OFF * spending

    def best(self, progress: Progress) -> tuple[Contract, float, str]:
        """The best contract found, a bound on the optimum, and why the search stopped short."""
        solver = self._solver
        cause = ""
        try:
            with solver.within(self._budget.for_first_answer()):
                for slot in self._slots:
                    slot.start()
            with solver.within(self._budget):
                while self._round(progress):
                    if max(map(len, self._slots)) > MOST_PRICES:
                        raise OutOfBudget(
                            f"a slot needs over {MOST_PRICES:,} prices. Ask for a larger gap"
                        )
        except OutOfBudget as stop:
            cause = str(stop)
        lower, contract = self._incumbent(self._floor())
        upper = float(self._ceilings()[1].max())
        return contract, max(lower, upper) if upper > self._noise else lower, cause

    def menu(self, supply: float) -> Contract | None:
        """The cheapest contract for a supply, if the solver finds one."""
        self._costs.learn(np.array([supply]))
        if supply in self._costs.known:
            return self._costs.known[supply].menu
        return None if supply else self._nothing

    def utilities(self, supplies: Array, time_limit: float | None = None) -> Array:
        """The mean utility that is sure at rising supplies; NaN where no contract is known."""
        budget = self._solver.budget(time_limit, None, sys.maxsize)
        for slot in self._slots:
            with suppress(SolveError, OutOfBudget), self._solver.within(budget):
                while len(slot) <= MOST_PRICES and slot.refine(
                    supplies, max(CURVE_ACCURACY * slot.floor().at(supplies)[-1], self._noise)
                ):
                    pass
        self._costs.learn(np.linspace(supplies[1], supplies[-1], CURVE_MENUS))
        solved = sorted(self._costs.known) or [0.0]
        costs = [self._costs.known.get(supply, [np.nan])[0] for supply in solved]
        # K is convex, so it lies below its chords.
        chords = np.interp(supplies, solved, costs, right=np.nan)
        return np.where(supplies > 0, self._floor().at(supplies) - chords, 0.0)

    def _round(self, progress: Progress) -> bool:
        """Solve some contracts, then some of each slot's prices. Return whether any was needed."""
        floor = self._floor()
        supplies, ceilings, lower = self._hopeful(floor)
        if not supplies.size:
            return False
        progress(f"RSU utility in [{lower:.6g}, {ceilings.max():.6g}]", 0, None)

        # Guesses: the supplies with the best sure revenue and the highest ceiling, and a spread.
        untried = self._costs.untried
        promise = floor.heights - self._costs.at_least(floor.places)
        likeliest = untried(floor.places[np.argsort(-promise)[: np.count_nonzero(promise > lower)]])
        highest = untried(supplies[np.argsort(-ceilings)])
        rest = untried(supplies)
        spread = rest[np.linspace(0, len(rest) - 1, min(len(rest), MENUS), dtype=int)]
        chosen = np.concatenate([likeliest[:1], highest[:1], spread])
        self._costs.learn(chosen)

        # While one large gap makes many supplies look hopeful, the small ones can wait.
        supplies, ceilings, lower = self._hopeful(floor)
        small = max(self._gap * lower, self._noise) / 2
        for tolerance in (max((ceilings.max(initial=0.0) - lower) / 30, small), small):
            if sum(slot.refine(supplies, tolerance) for slot in self._slots):
                return True
        return bool(chosen.size)

    def _hopeful(self, floor: Stairs) -> tuple[Array, Array, float]:
        """The supplies that keep the gap open, their ceilings, and the best utility known."""
        lower = self._incumbent(floor)[0]
        supplies, ceilings = self._ceilings()
        open_ = (ceilings * (1 - self._gap) > lower) & (ceilings > self._noise)
        return supplies[open_], ceilings[open_], lower

    def _floor(self) -> Stairs:
        return Stairs.mean([slot.floor() for slot in self._slots], self._weights)

    def _ceilings(self) -> tuple[Array, Array]:
        """The cost never falls, so each step of the revenue is at its best where it starts."""
        places, heights = Stairs.mean([slot.ceiling() for slot in self._slots], self._weights)
        costs = self._costs.at_least(places)
        sells = (heights > 0) & (costs < np.inf)
        return places, np.subtract(heights, costs, out=np.zeros(len(places)), where=sells)

    def _incumbent(self, floor: Stairs) -> tuple[float, Contract]:
        """The best utility that is sure, and its contract."""
        known = self._costs.known
        sales = zip(floor.at(np.array(list(known))).tolist(), known.values(), strict=True)
        options = [(revenue - x.cost - x.error, x.menu) for revenue, x in sales if revenue]
        return max([(0.0, self._nothing), *options], key=lambda pair: pair[0])
