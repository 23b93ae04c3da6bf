"""Solving P1 or P7 on one c-interval."""

import math
from typing import Any, NamedTuple

from scipy.optimize import brentq

from vfec_cvx.errors import SolveError
from vfec_cvx.reference import stages
from vfec_cvx.reference.program import Coefficients, Program, bound
from vfec_cvx.reference.rsu import ContractProgram, Deal
from vfec_cvx.reference.rules import Rules
from vfec_cvx.reference.solver import RejectedAnswer, Solver
from vfec_cvx.scenario import ROUND_OFF, Fleet


class OrderCurve(NamedTuple):
    """A c-interval, with the server's order `root / √c + constant − slope · c` on it."""

    c_low: float
    c_high: float
    root: float
    constant: float
    slope: float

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


class IntervalProgram:
    """P1 on a c-interval, or P7 if `reduced`. `rules` may remove built-in constraints."""

    def __init__(self, fleet: Fleet, solver: Solver, rules: Rules, reduced: bool = False) -> None:
        self.contracts = ContractProgram(fleet, solver, rules, reduced)
        self.menus, self.solver = self.contracts.menus, solver
        d = Coefficients()
        stage = stages.p1_on_interval(d, self.menus.stay, self.menus.share, reduced)
        self._price = stage.variables["price"]
        sold = d.sold_unit * stage.variables["sold"]
        view = self.menus.view(d, stage, d.price_unit * self._price, sold)
        self.program = Program(d, stage.utility, stage.constraints, view, rules)

    def scale(self, curve: OrderCurve, coarser: float = 1.0) -> dict[str, Any]:
        """The coefficients, in units of the highest feasible price and a likely order."""
        low, high = curve.window(self.menus.limit) or (curve.c_low, curve.c_high)
        reach = curve.root / math.sqrt(high) + curve.slope * high
        sold = max(min(self.menus.affordable(high), reach, curve.order(low)), curve.order(high))
        sold = coarser * (sold if sold > 0 else abs(curve.constant))
        values = self.menus.scale(sold, high * sold)
        return values | {
            "price_unit": high,
            "root": curve.root / math.sqrt(high) / sold,
            "constant": curve.constant / sold,
            "slope": curve.slope * high / sold,
            "revenue_weight": high * sold / values["money"],
            "price_low": curve.c_low / high,
            **bound("price_high", curve.c_high / high),
        }

    def solve(self, curve: OrderCurve) -> Deal | None:
        """The optimum on the interval; None if it is infeasible."""
        window = curve.window(self.menus.limit)
        if window is None:
            return None
        low, high = window
        price, error = high, 0.0
        if high - low > ROUND_OFF * high:
            try:
                optimum = self.program.solve(self.solver, values := self.scale(curve))
            except RejectedAnswer:  # the order may be a tiny difference of its terms
                optimum = self.program.solve(self.solver, values := self.scale(curve, coarser=10))
            if optimum is None:
                raise SolveError(f"{self.solver.name} calls a feasible interval infeasible.")
            error = optimum.error
            price = min(max(float(self._price.value) * values["price_unit"], low), high)
            # The solver stops a hair short of an end that binds.
            nearest = min(window, key=lambda end: abs(end - price))
            price = nearest if abs(nearest - price) < 1e-7 * (high - low) else price
        # The rent may be negligible beside the revenue, so the menu gets a solve of its own.
        sold = min(curve.order(price), self.menus.limit)
        deal = self.contracts.solve(price, sold if sold > ROUND_OFF * abs(curve.constant) else 0.0)
        return deal and deal._replace(price_error=error)
