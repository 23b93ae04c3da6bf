"""Upper bounds on the RSU's utility over a range of prices.

Think of a sale as a point: its price c, its order r and its revenue c r. A *hull* is all the
weighted means of a few such points. If it holds every sale that a range allows, the RSU's best
point of it, which is a convex problem, bounds the range. See docs/certificate.md.

On [a, b] the order falls from r_a to r_b. With V the server's best utility, the area between the
order and r_b is at most G = V(a) − V(b) − (b − a) r_b. So (c − a)(r − r_b) ≤ G, and six points
are enough.

None of this uses the form of a utility. It also holds under a cap or a rising cost on the server's
payment, which only makes a higher price hurt more. Such a cap bounds the revenue too.
"""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import Array
from vfec_cvx.certify.cells import Cell
from vfec_cvx.convex.program import Solution, required
from vfec_cvx.convex.solver import Solver
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs.rsu import Deal, MenuProgram, affordable, can_supply
from vfec_cvx.scenario import Fleet

EDGES = 7  # five to the other points, and two without end
NO_RAYS = np.zeros((0, 3))
HIGHER_PRICES = np.array([[1.0, 0.0, 0.0]])


class Hull(NamedTuple):
    """Rows of (price, order, revenue), directions without end, and a ceiling on the revenue."""

    points: Array
    rays: Array = NO_RAYS
    most_revenue: float = math.inf

    @classmethod
    def of(cls, prices: Any, orders: Any) -> "Hull":
        """That of a few sales."""
        return cls(np.column_stack(np.broadcast_arrays(prices, orders, prices * orders)))


class Peak(NamedTuple):
    """The best point of a hull. `utility` includes the solver's error."""

    utility: float
    price: float
    sold: float
    solution: Solution


def enclose(cell: Cell, limit: float, best_value: float, most_payment: float) -> Hull | None:
    """A hull around all sales in the cell; None if there are none within the supply `limit`.

    `best_value` is a ceiling on the server's utility at any price.
    """
    a, b = cell.reach
    left, right = cell.left, cell.right
    assert right is not None
    # The order never rises with c, so it lies between those at the two ends.
    least = max(right.bought - right.order_error, 0.0)
    least, most = sorted([least, left.bought + left.order_error if left else math.inf])
    if not (limit and can_supply(limit, least)):
        return None
    least = min(least, limit)
    most = min(most, limit)
    if left is None:  # each unit of price up to c costs the server r(c) or more: c r ≤ V(0) − V(b)
        ceiling = min(max(best_value - right.utility, 0.0) + 2 * right.error, most_payment)
        if most == math.inf:
            larger_orders = np.array([[0.0, 1.0, a], [0.0, 1.0, b]])
            return Hull(_points(a, b, least, least, 0.0), larger_orders, ceiling)
        return Hull(_points(a, b, least, most, math.inf), NO_RAYS, ceiling)

    # This is G, widened by the errors of V and by the cell's reach beyond its lowest price.
    errors = left.error + right.error
    base = (cell.c_high - cell.c_low) * least if least else 0.0
    area = max(left.utility - right.utility - base, 0.0) + 2 * errors
    area += (cell.c_low - a) * (most - least)
    if most == 0:  # yet if V falls, there is an order too small to be seen at this price
        if area <= 10 * errors + ROUND_OFF * abs(left.utility):
            return None
        points = [(a, 0.0, 0.0), (a, 0.0, area), (a if b == math.inf else b, 0.0, area)]
    elif b == math.inf:  # the order ends at 0, so (c − a) r ≤ G, and c r ≤ G + a r
        far = a + area / most
        points = [(a, 0.0, 0.0), (a, most, a * most), (far, most, far * most), (far, 0.0, area)]
    else:
        points = _points(a, b, least, most, area).tolist()
    return Hull(np.array(points), HIGHER_PRICES if b == math.inf else NO_RAYS, most_payment)


def _points(a: float, b: float, least: float, most: float, area: float) -> Array:
    """With the price and the order scaled to x and y in [0, 1], the sales have x y ≤ g.

    Each (x, y, x y) with that is a weighted mean of these six.
    """
    box = (b - a) * (most - least)
    g = area / box if area < box else 1.0
    x, y, xy = np.array([[0, 1, 0, 1, g, g], [0, 0, 1, g, 1, g], [0, 0, 0, g, g, g]])
    price = a + (b - a) * x
    order = least + (most - least) * y
    return np.column_stack([price, order, price * least + a * (order - least) + box * xy])


class HullProgram(MenuProgram):
    """The RSU's best point of a hull, with the contract, under the RSU's rules."""

    def __init__(self, fleet: Fleet, solver: Solver, rules: Rules) -> None:
        self._corner = cp.Parameter(3)
        self._bounded = cp.Parameter(EDGES)
        self._edges = [cp.Parameter(EDGES) for _ in range(3)]
        self._most_revenue = cp.Parameter()
        super().__init__(fleet, solver, rules)

    def complete(self, menu: Formulation) -> Formulation:
        formulation = stages.p1_on_hull(menu, self._corner, self._edges, self._bounded)
        return formulation.within({"most revenue": menu.choices["revenue"] <= self._most_revenue})

    def solve(self, hull: Hull) -> Peak | None:
        """None if the rules allow no point of it."""
        points, rays, most_revenue = hull
        edges = np.zeros((EDGES, 3))
        bounded = np.arange(EDGES) >= len(rays)
        edges[: len(rays) + len(points) - 1] = np.vstack([rays, points[1:] - points[0]])
        values = {self._corner: points[0], self._bounded: bounded, self._most_revenue: most_revenue}
        values |= dict(zip(self._edges, edges.T, strict=True))

        # A guess at the best sale, for units.
        price, most, revenue = points.max(axis=0)
        least = points[:, 1].min()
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
        return Peak(solution.value + solution.error, price, sold, solution)


class Tangents:
    """Planes above the RSU's utility, which is concave in (price, order, revenue).

    Each solved contract gives one. They bound a hull without a solve, but cannot tell which
    sales the rules forbid.
    """

    def __init__(self) -> None:
        self._heights = np.zeros(0)
        self._sales, self._slopes, self._slope_errors = np.zeros((3, 0, 3))

    def __len__(self) -> int:
        return len(self._heights)

    def add(self, deal: Deal) -> None:
        """Learn from the contract for a sale."""
        if deal.slopes is not None:
            sale = np.array([deal.price, deal.sold, deal.price * deal.sold])
            # A slope's error is tiny, but a hull may reach prices a trillion times as high.
            slope_error = (deal.error + ROUND_OFF * abs(sale[2] - deal.utility)) / sale
            self._heights = np.append(self._heights, deal.utility + 2 * deal.error)
            self._sales = np.vstack([self._sales, sale])
            self._slopes = np.vstack([self._slopes, deal.slopes])
            self._slope_errors = np.vstack([self._slope_errors, 10 * slope_error])

    def ceiling(self, hull: Hull) -> float:
        """No point of the hull earns more: a plane is highest at one of its corners."""
        rises = self._rises(hull.points)
        if hull.most_revenue < math.inf:  # a plane that rises with the revenue may assume the cap
            capped = hull.points.copy()
            capped[:, 2] = hull.most_revenue
            does_rise = self._slopes[:, 2] >= self._slope_errors[:, 2]
            np.minimum(rises, self._rises(capped), out=rises, where=does_rise)
        rises[(hull.rays @ (self._slopes + self._slope_errors).T > 0).any(axis=0)] = np.inf
        return float(np.min(self._heights + rises, initial=math.inf))

    def _rises(self, points: Array) -> Array:
        """For each plane, the most that it rises from its own sale to one of the points."""
        steps = points[:, None] - self._sales
        return (steps * self._slopes + np.abs(steps) * self._slope_errors).sum(axis=2).max(axis=0)
