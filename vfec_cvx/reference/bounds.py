"""Upper bounds on the RSU's utility over a range of prices.

On [a, b] the order r(c) falls from r_a to r_b, and the area between it and r_b is known:
G = V(a) − V(b) − (b − a) r_b. So (c − a)(r − r_b) ≤ G, and every (c, r, c r) lies under the
convex hull of six points. The RSU's best mix of those points is a convex problem.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.reference import stages
from vfec_cvx.reference.envelope import Cell
from vfec_cvx.reference.program import Coefficients, Program, bound
from vfec_cvx.reference.rsu import Deal, Menus
from vfec_cvx.reference.solver import Solver
from vfec_cvx.values import Array

POINTS = 6
HIGHER_PRICES = np.array([1.0, 0.0, 0.0])


class Hull(NamedTuple):
    """Rows of (price, order, revenue), a direction without end, and a ceiling on the revenue."""

    points: Array
    ray: Array | None = None
    most_revenue: float = math.inf


class Peak(NamedTuple):
    """The best point of a hull. `utility` includes the solver's `error`."""

    utility: float
    error: float
    price: float
    sold: float


def enclose(cell: Cell, limit: float, best_value: float) -> Hull | None:
    """A hull around all sales in the cell; None if there are none within the supply `limit`.

    `best_value` is a ceiling on the server's utility at any price.
    """
    a, b, left, right = cell[:4]
    assert right is not None
    least, most = sorted([right.bought, left.bought if left else math.inf])
    if least > limit * (1 + 1e-9) or limit == 0:
        return None
    least, most = min(least, limit), min(most, limit)
    if left is None:  # c r(c) ≤ V(0) − V(b)
        ceiling = max(best_value - right.utility, 0.0) + 2 * right.error
        if most == math.inf:
            return Hull(_points(a, b, least, least, 0.0), np.array([0.0, 1.0, b]), ceiling)
        return Hull(_points(a, b, least, most, math.inf), None, ceiling)
    area = max(left.utility - right.utility_at(a), 0.0) + 2 * (left.error + right.error)
    if most == 0:  # yet if V falls, there is an order too small for the solver to see
        unseen = area > 10 * (left.error + right.error) + 1e-6 * left.utility
        return Hull(np.array([(a, 0.0, area)]), HIGHER_PRICES) if unseen else None
    if b < math.inf:
        return Hull(_points(a, b, least, most, area))
    far = a + area / most
    points = [(a, 0.0, 0.0), (a, most, a * most), (far, most, far * most), (far, 0.0, area)]
    return Hull(np.array(points), HIGHER_PRICES)


def _points(a: float, b: float, least: float, most: float, area: float) -> Array:
    box = (b - a) * (most - least)
    g = area / box if area < box else 1.0
    x, y, xy = np.array([[0, 1, 0, 1, g, g], [0, 0, 1, g, 1, g], [0, 0, 0, g, g, g]])
    price, order = a + (b - a) * x, least + (most - least) * y
    return np.column_stack([price, order, price * least + a * (order - least) + box * xy])


class HullProgram:
    """The RSU's best point of a hull, with the contract, under the RSU's rules."""

    def __init__(self, menus: Menus, solver: Solver) -> None:
        self.menus, self.solver = menus, solver
        d = Coefficients()
        stage = stages.p1_on_hull(d, menus.stay, menus.share, POINTS)
        self._price = d.price_unit * stage.variables["price"]
        self._sold = d.sold_unit * stage.variables["sold"]
        view = menus.view(d, stage, self._price, self._sold)
        self.program = Program(d, stage.utility, stage.constraints, view, menus.rules)

    def solve(self, hull: Hull) -> Peak | None:
        """None if the rules allow no point of it."""
        optimum = self.program.solve(self.solver, self._scale(hull), patient=False)
        if optimum is None:
            return None
        price, sold = float(self._price.value), float(self._sold.value)
        return Peak(optimum.value + optimum.error, optimum.error, price, sold)

    def duals(self, hull: Hull) -> dict[str, Array | None]:
        """The duals at the hull's best point."""
        return self.menus.duals(self.program, self._scale(hull)) if self.solve(hull) else {}

    def _scale(self, hull: Hull) -> dict[str, Any]:
        (_, least, _), (price, most, revenue) = hull.points.min(axis=0), hull.points.max(axis=0)
        sold = max(min(self.menus.affordable(price), most), least) or self.menus.vehicles
        revenue = min(price * sold, revenue or math.inf)
        values = self.menus.scale(sold, revenue)
        units = np.array([price, sold, revenue])
        corner, edges = hull.points[0] / units, np.zeros((POINTS, 3))
        edges[: len(hull.points) - 1] = hull.points[1:] / units - corner
        bounded = np.ones(POINTS)
        if hull.ray is not None:
            edges[-1], bounded[-1] = hull.ray / units / (hull.ray / units).max(), 0.0
        # Each step is measured in its edge's largest component.
        length = np.abs(edges).max(axis=1)
        size = min(length.max(), 1.0) or 1.0
        length[length < 1e-6 * size] = size
        return values | {
            "price_unit": price,
            "corner": corner,
            "edges": edges.T / length,
            "bounded": bounded * size / length,
            "size": size,
            "revenue_weight": revenue / values["money"],
            **bound("most_revenue", hull.most_revenue / revenue),
        }


class CostFloor:
    """Tangents under the contract's cost, which is convex in the order. They spare solves.

    They are valid if no RSU rule mentions the price or the order.
    """

    def __init__(self) -> None:
        self._intercepts, self._slopes = np.zeros(0), np.zeros(0)
        self._least, self._most = math.inf, 0.0

    def add(self, deal: Deal) -> None:
        """Learn from a solved contract."""
        cost = deal.price * deal.sold - deal.utility - 2 * deal.error
        self._intercepts = np.append(self._intercepts, cost - deal.marginal_cost * deal.sold)
        self._slopes = np.append(self._slopes, deal.marginal_cost)
        self._least, self._most = min(self._least, deal.sold), max(self._most, deal.sold)

    def ceiling(self, hull: Hull) -> float:
        """No point of the hull earns more."""
        if hull.ray is not None and hull.ray[1]:
            return math.inf
        _, orders, revenues = hull.points.T
        gains = revenues - np.outer(self._slopes, orders)
        return float(np.min(gains.max(axis=1) - self._intercepts, initial=math.inf))

    def covers(self, hull: Hull) -> bool:
        """Whether every order of the hull lies between two for which a contract exists."""
        orders = hull.points[:, 1]
        return hull.ray is None and self._least <= orders.min() and orders.max() <= self._most
