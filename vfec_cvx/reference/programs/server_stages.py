"""P5 on a market's users, with its data as numbers or as symbols."""

import math

import cvxpy as cp
import numpy as np

from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.notation import named
from vfec_cvx.reference import stages
from vfec_cvx.reference.stages import PriceRange
from vfec_cvx.reference.users.market import Market
from vfec_cvx.scenario import Scenario


def symbol(name: str) -> cp.Parameter:
    """A datum of P5 that is not negative."""
    return cp.Parameter(name=name, nonneg=True)


def range_symbols() -> PriceRange:
    """Parameters for a range of prices."""
    return PriceRange(symbol("served"), symbol("dearest"), symbol("cheapest"), symbol("fixed"))


def p5_on(scenario: Scenario, market: Market, k: int, rsu_price: float) -> Formulation:
    """P5 on range k, in plain numbers and with its own users alone."""
    dearest, cheapest = market.y_range(k)
    prices = PriceRange(
        named("served", market.size[k]),
        named("dearest", dearest),
        named("cheapest", cheapest),
        fixed=market.fixed[k] or None,
    )
    price = named("rsu_price", rsu_price) if rsu_price < math.inf else None
    return with_users(stages.p5(scenario.server, market.choosers(k), prices, price), market, k)


def with_users(formulation: Formulation, market: Market, k: int) -> Formulation:
    """P5, with the quantities of range k's single users as well."""
    served = np.flatnonzero(market.served(k))

    def user_freq() -> cp.Expression:
        chooses = market.choosing(k)[served]
        users = market.law.some(served[chooses] if served.size else market.buyers.who[:1])
        demand = users.demand(formulation.choices["y"], formulation.quantities["price"])
        if not chooses.all():
            fixed = np.where(chooses, 0.0, market.purchases(k, 1.0)[served])
            places = np.maximum(chooses.cumsum() - 1, 0)  # in `demand`, for those who choose
            demand = cp.multiply(chooses.astype(float), demand[places]) + fixed
        return named("user_freq", demand)

    singles = {"user_freq": user_freq, "users": served if served.size else np.arange(1)}
    return formulation._replace(quantities=formulation.quantities | singles)
