"""Solving P1 or P7 on one c-interval."""

import math
from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

from vfec_cvx.errors import SolveError
from vfec_cvx.reference import stages
from vfec_cvx.reference.conic.program import Solution
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.rsu import (
    ContractProgram,
    Deal,
    MenuProgram,
    Solved,
    affordable,
    supply_limit,
)
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.stages import OrderFormula, Stage
from vfec_cvx.scenario import ROUND_OFF, Fleet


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
        low = self.c_low or 1e-200
        if self.order(low) <= order:
            return self.c_low
        if self.order(self.c_high) >= order:
            return self.c_high

        def excess(log_c: float) -> float:
            return self.order(math.exp(log_c)) - order

        ends = math.log(low) - 1e-9, math.log(self.c_high) + 1e-9
        return min(max(math.exp(brentq(excess, *ends, xtol=1e-16, maxiter=500)), low), self.c_high)


def typical_sale(fleet: Fleet, rules: Rules, curve: OrderCurve) -> tuple[float, float, float]:
    """The highest feasible price on the interval, a likely order, and their product."""
    low, high = curve.window(supply_limit(fleet, rules)) or (curve.c_low, curve.c_high)
    reach = curve.root / math.sqrt(high) + curve.slope * high
    sold = max(min(affordable(fleet, rules, high), reach, curve.order(low)), curve.order(high))
    sold = sold if sold > 0 else abs(curve.constant)
    return high, sold, high * sold


class IntervalProgram(MenuProgram):
    """P1 on c-intervals, or P7 if `reduced`. `rules` may remove built-in constraints."""

    def __init__(self, fleet: Fleet, solver: Solver, rules: Rules, reduced: bool = False) -> None:
        self._curve = OrderFormula._make(
            cp.Parameter(nonneg=name != "constant") for name in OrderFormula._fields
        )
        self.contracts = ContractProgram(fleet, solver, rules, reduced)
        super().__init__(fleet, solver, rules, reduced)

    def complete(self, menu: Stage) -> Stage:
        return stages.p1(menu, self._curve)

    def solve(self, curves: Sequence[OrderCurve]) -> list[Solved]:
        """The optimum on each interval."""
        windows = [curve.window(self.limit) for curve in curves]
        prices = {i: window[1] for i, window in enumerate(windows) if window}
        wide = [i for i, w in enumerate(windows) if w and w[1] - w[0] > ROUND_OFF * w[1]]
        found: dict[int, Solved] = {}
        errors = dict.fromkeys(prices, 0.0)
        for i, outcome in zip(wide, self._optima([curves[i] for i in wide]), strict=True):
            if isinstance(outcome, tuple):
                prices[i], errors[i] = float(np.clip(outcome[0], *windows[i] or ())), outcome[1]
            else:
                found[i] = outcome or self.solver.refusal("it calls a feasible interval infeasible")
                del prices[i]
        # The rent may be negligible beside the revenue, so the menu gets a solve of its own.
        orders = [min(curves[i].order(price), self.limit) for i, price in prices.items()]
        orders = [
            r * (r > ROUND_OFF * abs(curves[i].constant))
            for i, r in zip(prices, orders, strict=True)
        ]
        for i, deal in zip(
            prices, self.contracts.solve_all([*prices.values()], orders), strict=True
        ):
            found[i] = deal._replace(price_error=errors[i]) if isinstance(deal, Deal) else deal
        return [found.get(i) for i in range(len(curves))]

    def _optima(self, curves: list[OrderCurve]) -> list[tuple[float, float] | SolveError | None]:
        """The best price on each interval, and the error of the utility there."""
        if not curves:
            return []
        values = dict(zip(self._curve, np.transpose(curves), strict=True))
        sale = np.transpose([typical_sale(self.fleet, self.rules, curve) for curve in curves])
        return [
            (self.sale(x)[0], x.error) if isinstance(x, Solution) else x
            for x in self.solve_for(values, sale)
        ]
