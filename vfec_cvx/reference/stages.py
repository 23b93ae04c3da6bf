"""The paper's problems, each written once. `d` holds one instance's scaled coefficients.

The server's variable is y = 1 / p and the contract's is u_m = f_m², in which the problems are
convex and have the same optima. The modules beside this one choose the units.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.reference.program import Coefficients, Constraints
from vfec_cvx.values import Array


class Stage(NamedTuple):
    """A player's utility, its named constraints, and the variables by name."""

    utility: cp.Expression
    constraints: Constraints
    variables: dict[str, cp.Expression]


def p3(d: Coefficients, shape: tuple[int, ...] = ()) -> Stage:
    """A user: maximise τ ln(f / f^l + δ) − p f, apart from a constant."""
    freq = cp.Variable(shape, name="freq")
    utility = cp.log(freq + d.baseline) - cp.multiply(d.price, freq)
    return Stage(utility, {"faster than local": freq >= d.threshold}, {"freq": freq})  # C10


def p5(d: Coefficients, shape: tuple[int, ...] = ()) -> Stage:
    """The server, with its served set fixed. P4 is the best of these over all sets."""
    inverse_price = cp.Variable(shape, name="inverse_price")  # C6 is its domain
    own, bought = cp.Variable(shape, name="own"), cp.Variable(shape, name="bought")

    demand = inverse_price - d.baseline  # S y − Δ
    revenue = d.urgency - cp.multiply(d.markdown, cp.inv_pos(inverse_price))  # S − Δ / y
    supply = cp.multiply(d.own_share, own) + cp.multiply(d.bought_share, bought)
    constraints = {
        "served users offload": inverse_price >= d.inverse_price_low,  # C10: p ≤ P_k
        "other users stay out": d.at_most(inverse_price, "inverse_price_high"),  # χ: p ≥ P_{k+1}
        "own use": own >= 0,  # C7
        "capacity": d.at_most(own, "capacity"),  # C7
        "purchase": bought >= 0,  # C8
        "market clears": supply == demand,  # C9
    }
    utility = revenue - cp.multiply(d.energy_cost, own**2) - cp.multiply(d.rsu_price, bought)
    return Stage(utility, constraints, {v.name(): v for v in (inverse_price, own, bought)})


def full_incentives(stay: Array, freq_squared: cp.Variable, rent: cp.Variable) -> Constraints:
    """All M IR and M(M − 1) IC constraints, as in P1 and P6."""
    utility = cp.multiply(stay, rent) - freq_squared
    constraints = {"individual rationality": utility >= 0}  # C4
    m, j = np.nonzero(~np.eye(len(stay), dtype=bool))
    if m.size:
        mimicking = cp.multiply(stay[m], rent[j]) - freq_squared[j]
        constraints["incentive compatibility"] = utility[m] >= mimicking  # C5
    return constraints


def reduced_incentives(stay: Array, freq_squared: cp.Variable, rent: cp.Variable) -> Constraints:
    """P7's constraints: the lowest IR and each local downward IC are tight, and rents rise."""
    utility = cp.multiply(stay, rent) - freq_squared
    order = np.argsort(stay, kind="stable")
    constraints = {"individual rationality": utility[order[0]] == 0}  # C4, reduced
    m, j = order[1:], order[:-1]
    if m.size:
        mimicking = cp.multiply(stay[m], rent[j]) - freq_squared[j]
        constraints["incentive compatibility"] = utility[m] == mimicking  # C5, reduced
        constraints["rents rise"] = rent[m] >= rent[j]  # C12
    return constraints


def root(d: Coefficients, freq_squared: cp.Expression) -> cp.Expression:
    """f = √u, in the unit `d.one` in which a whole menu is written (see `Menus.scale`)."""
    return cp.geo_mean(cp.vstack([freq_squared, d.one * np.ones(freq_squared.shape)]), axis=0)


def contract(
    d: Coefficients, stay: Array, share: Array, sold: cp.Expression, reduced: bool = False
) -> Stage:
    """The RSU's menu for `sold` of compute. Its utility here is minus the total rent."""
    freq_squared = cp.Variable(len(stay), name="freq_squared", nonneg=True)  # C2
    rent = cp.Variable(len(stay), name="rent")
    incentives = reduced_incentives if reduced else full_incentives
    constraints = {
        "vehicle capacity": d.at_most(freq_squared, "capacity"),  # C2
        "supply": share[share > 0] @ root(d, freq_squared[share > 0]) >= d.one * sold,  # C3
        **incentives(stay, freq_squared, rent),
    }
    # A negligible weight on an empty type keeps its free item from drifting off to infinity.
    total_rent = (np.where(share > 0, share, 1e-10) * stay) @ rent
    variables = {"freq": root(d, freq_squared), "freq_squared": freq_squared, "rent": rent}
    return Stage(-d.rent_weight * total_rent, constraints, variables)


def p1_on_interval(d: Coefficients, stay: Array, share: Array, reduced: bool = False) -> Stage:
    """The RSU on one c-interval: P1 (which is P6 there), or P7 if `reduced`.

    The server's order on the interval is given, as root / √c + constant − slope · c.
    """
    price, sold, revenue = (cp.Variable(name=name) for name in ("price", "sold", "revenue"))
    constant = d.shaped("constant")
    order = d.root * cp.inv_pos(cp.sqrt(price)) + constant - d.slope * price
    sales = d.root * cp.sqrt(price) + constant * price - d.slope * price**2  # c times the order
    menu = contract(d, stay, share, sold, reduced)
    constraints = {
        "interval starts": price >= d.price_low,  # C1
        "interval ends": d.at_most(price, "price_high"),  # C1
        "order": sold >= order,
        "revenue": revenue <= sales,
        "server buys": revenue >= 0,  # C11
        **menu.constraints,
    }
    utility = d.revenue_weight * revenue + menu.utility
    return Stage(utility, constraints, {"price": price, "sold": sold, **menu.variables})


def p1_on_hull(d: Coefficients, stay: Array, share: Array, points: int) -> Stage:
    """The RSU with any mix of a few given (price, order, revenue) points: a bound on P1.

    The mix starts at `d.corner` and moves along `d.edges`. An edge that is not bounded is a ray.
    """
    steps = cp.Variable(points, name="steps", nonneg=True)
    price, sold, revenue = d.shaped("corner", (3,)) + d.shaped("edges", (3, points)) @ steps
    earned = cp.Variable(name="revenue")
    menu = contract(d, stay, share, sold)
    constraints = {
        "mix": d.shaped("bounded", (points,)) @ steps <= d.size,
        "revenue": earned <= revenue,
        "most revenue": d.at_most(earned, "most_revenue"),
        **menu.constraints,
    }
    utility = d.revenue_weight * earned + menu.utility
    return Stage(utility, constraints, {"price": price, "sold": sold, **menu.variables})
