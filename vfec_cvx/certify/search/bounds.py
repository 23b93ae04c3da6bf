"""Upper bounds on the RSU's utility over a range of prices.

Think of a sale as a point: its price c, its order r and its revenue c r. A *hull* is all the
weighted means of a few such points. If it holds every sale that a range allows, the RSU's best
point of it, which is a convex problem, bounds the range. See docs/certificate.md.

On [a, b] the order falls from r_a to r_b. With V the server's best utility, the area between the
order and r_b is at most G = V(a) − V(b) − (b − a) r_b. So (c − a)(r − r_b) ≤ G, and six points
are enough.
"""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import Array
from vfec_cvx.certify.envelope import Cell
from vfec_cvx.convex.program import Solution, required
from vfec_cvx.convex.solver import Solver
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs.rsu import Deal, MenuProgram, affordable
from vfec_cvx.scenario import Fleet

EDGES = 7  # five to the other points, and two without end
NO_RAYS = np.zeros((0, 3))
HIGHER_PRICES = np.array([[1.0, 0.0, 0.0]])


class Hull(NamedTuple):
    """Rows of (price, order, revenue), directions without end, and a ceiling on the revenue."""

    points: Array
    rays: Array = NO_RAYS
    most_revenue: float = math.inf


class Peak(NamedTuple):
    """The best point of a hull. `utility` includes the solver's `error`."""

    utility: float
    error: float
    price: float
    sold: float
    solution: Solution


def enclose(cell: Cell, limit: float, best_value: float, most_payment: float) -> Hull | None:
    """A hull around all sales in the cell; None if there are none within the supply `limit`.

    `best_value` is a ceiling on the server's utility at any price.
    """
    (a, b), left, right = cell.reach, cell.left, cell.right
    assert right is not None
    least = max(right.bought - right.order_error, 0.0)
    least, most = sorted([least, left.bought + left.order_error if left else math.inf])
    if least > limit * (1 + 10 * ROUND_OFF) or limit == 0:
        return None
    least, most = min(least, limit), min(most, limit)
    if left is None:  # c r(c) ≤ V(0) − V(b)
        ceiling = min(max(best_value - right.utility, 0.0) + 2 * right.error, most_payment)
        if most == math.inf:
            rays = np.array([[0.0, 1.0, a], [0.0, 1.0, b]])
            return Hull(_points(a, b, least, least, 0.0), rays, ceiling)
        return Hull(_points(a, b, least, most, math.inf), NO_RAYS, ceiling)

    errors = left.error + right.error
    base = (cell.c_high - cell.c_low) * least if least else 0.0
    area = max(left.utility - right.utility - base, 0.0) + 2 * errors
    area += (cell.c_low - a) * (most - least)
    rays = HIGHER_PRICES if b == math.inf else NO_RAYS
    if most == 0:  # yet if V falls, there is an order too small to be seen at this price
        if area <= 10 * errors + ROUND_OFF * abs(left.utility):
            return None
        points = [(a, 0.0, 0.0), (a, 0.0, area), (a if b == math.inf else b, 0.0, area)]
    elif b == math.inf:
        far = a + area / most
        points = [(a, 0.0, 0.0), (a, most, a * most), (far, most, far * most), (far, 0.0, area)]
    else:
        points = _points(a, b, least, most, area).tolist()
    return Hull(np.array(points), rays, most_payment)


def _points(a: float, b: float, least: float, most: float, area: float) -> Array:
    box = (b - a) * (most - least)
    g = area / box if area < box else 1.0
    x, y, xy = np.array([[0, 1, 0, 1, g, g], [0, 0, 1, g, 1, g], [0, 0, 0, g, g, g]])
    price, order = a + (b - a) * x, least + (most - least) * y
    return np.column_stack([price, order, price * least + a * (order - least) + box * xy])


class HullProgram(MenuProgram):
    """The RSU's best point of a hull, with the contract, under the RSU's rules."""

    def __init__(self, fleet: Fleet, solver: Solver, rules: Rules) -> None:
        self._corner, self._bounded = cp.Parameter(3), cp.Parameter(EDGES)
        self._edges, self._most_revenue = [cp.Parameter(EDGES) for _ in range(3)], cp.Parameter()
        super().__init__(fleet, solver, rules)

    def complete(self, menu: Formulation) -> Formulation:
        formulation = stages.p1_on_hull(menu, self._corner, self._edges, self._bounded)
        return formulation.within({"most revenue": menu.choices["revenue"] <= self._most_revenue})

    def solve(self, hull: Hull) -> Peak | None:
        """None if the rules allow no point of it."""
        points, rays, most_revenue = hull
        edges, bounded = np.zeros((EDGES, 3)), np.arange(EDGES) >= len(rays)
        edges[: len(rays) + len(points) - 1] = np.vstack([rays, points[1:] - points[0]])
        values = {self._corner: points[0], self._bounded: bounded, self._most_revenue: most_revenue}
        values |= dict(zip(self._edges, edges.T, strict=True))

        (_, least, _), (price, most, revenue) = points.min(axis=0), points.max(axis=0)
        sold = max(min(affordable(self.fleet, self.rules, price), most), least) or 1.0
        revenue = min(price * sold, revenue or math.inf, most_revenue or math.inf)
        sale = np.array([[price], [sold], [revenue]])
        (outcome,) = self.solve_for({key: np.array([x], float) for key, x in values.items()}, sale)
        if not (solution := required(outcome)):
            return None
        is_exact = solution.error <= RESOLUTION * max(revenue, abs(solution.value))
        if len(rays) and not (solution.is_polished and is_exact):  # a solver may stop on a ray
            raise self.solver.refusal("it is too rough to bound sales without end")
        price, sold, _ = self.sale(solution).tolist()
        return Peak(solution.value + solution.error, solution.error, price, sold, solution)


class Tangents:
    """Planes above the RSU's utility, which is concave in (price, order, revenue).

    Each solved contract gives one. They bound a hull without a solve, but cannot tell which
    sales the rules forbid. For that, the sales that were seen to be allowed are remembered.
    """

    def __init__(self, constrained: list[int]) -> None:
        self._heights = np.zeros(0)
        self._sales, self._slopes, self._slope_errors = np.zeros((3, 0, 3))
        self._constrained = constrained  # the coordinates on which the RSU's constraints depend
        self._low, self._high = np.full(3, np.inf), np.full(3, -np.inf)
        self._refused: list[float] = []

    def add(self, price: float, sold: float, deal: Deal | None) -> None:
        """Learn from the contract for a sale, or from there being none."""
        if deal is None:
            self._refused.append(price)
        elif deal.slopes is not None:
            sale = np.array([price, sold, price * sold])
            # A slope's error is tiny, but a hull may reach prices a trillion times as high.
            slope_error = (deal.error + ROUND_OFF * abs(price * sold - deal.utility)) / sale
            self._heights = np.append(self._heights, deal.utility + 2 * deal.error)
            self._sales = np.vstack([self._sales, sale])
            self._slopes = np.vstack([self._slopes, deal.slopes])
            self._slope_errors = np.vstack([self._slope_errors, 10 * slope_error])
            self.allow(price, sold)

    def allow(self, price: float, sold: float) -> None:
        """Remember a sale that the rules allow."""
        sale = price, sold, price * sold
        self._low, self._high = np.minimum(self._low, sale), np.maximum(self._high, sale)

    def ceiling(self, hull: Hull) -> float:
        """No point of the hull earns more."""
        rises = self._rises(hull.points)
        if hull.most_revenue < math.inf:
            capped = self._rises(
                np.column_stack([hull.points[:, :2], [hull.most_revenue] * len(hull.points)])
            )
            rises = np.minimum(
                rises, np.where(self._slopes[:, 2] >= self._slope_errors[:, 2], capped, np.inf)
            )
        rises[(hull.rays @ (self._slopes + self._slope_errors).T > 0).any(axis=0)] = np.inf
        return float(np.min(self._heights + rises, initial=math.inf))

    def _rises(self, points: Array) -> Array:
        """For each plane, the most that it rises from its own sale to one of the points."""
        steps = points[:, None] - self._sales
        return (steps * self._slopes + np.abs(steps) * self._slope_errors).sum(axis=2).max(axis=0)

    def suffice(self, hull: Hull) -> bool:
        """Whether solving the hull would add little: the rules seem to allow all of it."""
        if len(hull.rays) or not len(self._slopes):
            return False
        low, high = hull.points.min(axis=0), hull.points.max(axis=0)
        inside = (self._low <= low) & (high <= self._high)
        refused = any(low[0] <= price <= high[0] for price in self._refused)
        return bool(inside[self._constrained].all()) and not refused
