"""Solving P1 or P7 on one c-interval."""

import math
from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

from vfec_cvx.basics.tolerances import (
    BINDING,
    EPSILON,
    NEGLIGIBLE,
    NEWTON_STEP,
    RESOLUTION,
    ROUND_OFF,
    TINY,
)
from vfec_cvx.convex.program import Outcome, Solution
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import SolveError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs.rsu import (
    ContractProgram,
    Deal,
    MenuProgram,
    Solved,
    affordable,
    supply_limit,
)
from vfec_cvx.reference.stages import OrderFormula
from vfec_cvx.scenario import Fleet


class OrderCurve(OrderFormula):
    """A c-interval with the server's order on it, in plain numbers."""

    def order(self, c: float) -> float:
        """The order at c."""
        if c == 0:
            return math.inf if self.root else self.constant
        return self.root / math.sqrt(c) + self.constant - self.slope * c

    def window(self, limit: float) -> tuple[float, float] | None:
        """The prices at which the order is between 0 and `limit`; None if there are none.

        The order falls with c, so the two ends settle C3 and C11 more surely than a solver can.
        """
        noise = ROUND_OFF * abs(self.constant)
        if self.order(self.c_low) < -noise or self.order(self.c_high) > limit + noise:
            return None
        return self._price_for(limit), self._price_for(0.0)

    def _price_for(self, order: float) -> float:
        low = self.c_low or TINY
        if self.order(low) <= order:
            return self.c_low
        if self.order(self.c_high) >= order:
            return self.c_high

        def excess(log_c: float) -> float:
            return self.order(math.exp(log_c)) - order

        ends = math.log(low) - RESOLUTION, math.log(self.c_high) + RESOLUTION
        return min(
            max(math.exp(brentq(excess, *ends, xtol=EPSILON / 4, maxiter=500)), low), self.c_high
        )


def typical_sale(fleet: Fleet, rules: Rules, curve: OrderCurve) -> tuple[float, float, float]:
    """A guess, for units: the highest feasible price, a likely order, and their product."""
    low, high = curve.window(supply_limit(fleet, rules)) or (curve.c_low, curve.c_high)
    reach = curve.root / math.sqrt(high) + curve.slope * high
    sold = max(min(affordable(fleet, rules, high), reach, curve.order(low)), curve.order(high))
    sold = sold if sold > 0 else abs(curve.constant)
    return high, sold, high * sold


class IntervalProgram(MenuProgram):
    """P1 on c-intervals, or P7 if `reduced`. `rules` may remove built-in constraints."""

    most_pairs = 30  # over many intervals, a smaller problem repays the search for it sooner

    def __init__(self, fleet: Fleet, solver: Solver, rules: Rules, reduced: bool = False) -> None:
        self._curve = OrderFormula._make(
            cp.Parameter(nonneg=name != "constant") for name in OrderFormula._fields
        )
        self.contracts = ContractProgram(fleet, solver, rules, reduced)
        super().__init__(fleet, solver, rules, reduced)

    def complete(self, menu: Formulation) -> Formulation:
        return stages.p1(menu, self._curve)

    def solve(self, curves: Sequence[OrderCurve]) -> list[Solved]:
        """The optimum on each interval. P1 gives the price, and mostly the menu too."""
        windows = {i: w for i, curve in enumerate(curves) if (w := curve.window(self.limit))}
        wide = [i for i, (low, high) in windows.items() if high - low > ROUND_OFF * high]
        optima = dict(zip(wide, self._optima([curves[i] for i in wide]), strict=True))
        found: dict[int, Solved] = {}
        sales: dict[int, tuple[float, float]] = {}
        for i, (low, high) in windows.items():
            if isinstance(optimum := optima.get(i), Solution):
                high = min(max(self.sale(optimum).item(0), low), high)
            elif i in optima and self.rules.constraints:
                found[i] = optimum
                continue
            elif i in optima:  # it has a feasible point, whatever the solver said
                try:
                    high = self._price_by_menus(curves[i], low, high)
                except SolveError as error:
                    found[i] = error
                    continue
            order = min(curves[i].order(high), self.limit)
            sale = high, order if order > ROUND_OFF * abs(curves[i].constant) else 0.0
            if isinstance(optimum, Solution) and self._settles_menu(optimum, *sale):
                found[i] = self.deal(*sale, optimum)
            else:  # the rent is too small beside the revenue, so the menu gets a solve of its own
                sales[i] = sale
        prices, orders = np.reshape([*sales.values()], (-1, 2)).T.tolist()
        for i, deal in zip(sales, self.contracts.solve_all(prices, orders), strict=True):
            if isinstance(optimum := optima.get(i), Solution):
                if isinstance(deal, Deal):
                    deal = deal._replace(price_error=optimum.error)
                elif self.rules.constraints and self._is_attained(optimum, *sales[i], NEGLIGIBLE):
                    deal = self.deal(*sales[i], optimum)  # on the very edge of a rule
            found[i] = deal
        return [found.get(i) for i in range(len(curves))]

    def _optima(self, curves: list[OrderCurve]) -> list[Outcome]:
        if not curves:
            return []
        values = dict(zip(self._curve, np.transpose(curves), strict=True))
        sale = np.transpose([typical_sale(self.fleet, self.rules, curve) for curve in curves])
        return self.solve_for(values, sale)

    def _price_by_menus(self, curve: OrderCurve, low: float, high: float) -> float:
        """For a solver that cannot balance a revenue against a rent a million times smaller.

        The utility is concave in c, and each menu's duals give its slope.
        """

        def slope(c: float) -> float:
            sold = min(max(curve.order(c), 0.0), self.limit)
            rate = -curve.root / 2 / c**1.5 - curve.slope
            deal = self.contracts.solve(c, sold)
            if not deal or (deal.slopes is None and (sold or self.rules.costs)):
                raise self.solver.refusal("it gives no menu with duals")
            slopes = (0.0, 0.0, 1.0) if deal.slopes is None else deal.slopes
            return float(np.dot(slopes, (1.0, rate, sold + c * rate)))

        low = low or ROUND_OFF * high
        if slope(high) >= 0:
            return high
        return low if slope(low) <= 0 else brentq(slope, low, high, xtol=ROUND_OFF * low)

    def _settles_menu(self, optimum: Solution, price: float, sold: float) -> bool:
        rent = price * sold - optimum.value
        is_exact = optimum.is_polished and optimum.error < NEWTON_STEP * rent
        return (
            is_exact and not self.rules.costs and self._is_attained(optimum, price, sold, BINDING)
        )

    def _is_attained(self, optimum: Solution, price: float, sold: float, tolerance: float) -> bool:
        """Whether P1's two inequalities for the sale bind."""
        pairs = zip(self.sale(optimum).tolist(), (price, sold, price * sold), strict=True)
        return all(math.isclose(*pair, rel_tol=tolerance) for pair in pairs)
