"""P5 on a market's users, with its data as numbers or as symbols."""

import math

import cvxpy as cp
import numpy as np

from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.notation import named
from vfec_cvx.reference import stages
from vfec_cvx.reference.rules import per_user
from vfec_cvx.reference.stages import PriceRange
from vfec_cvx.reference.users.market import Market
from vfec_cvx.scenario import Scenario


def symbols() -> tuple[PriceRange, cp.Parameter]:
    """Parameters for a range of prices, and for the RSU's price."""
    names = "served", "dearest", "cheapest", "rsu_price"
    *data, price = (cp.Parameter(name=name, nonneg=True) for name in names)
    return PriceRange(*data), price


def p5_on(scenario: Scenario, market: Market, k: int, rsu_price: float) -> Formulation:
    """P5 on range k, in plain numbers and with its own users alone."""
    dearest, cheapest = market.y_range(k)
    ends = named("dearest", dearest), named("cheapest", cheapest)
    prices = PriceRange(named("served", market.size[k]), *ends, market.fixed[k] or None)
    users = market.law.some(np.flatnonzero(market.choosing(k)))
    price = named("rsu_price", rsu_price) if rsu_price < math.inf else None
    formulation = stages.p5(scenario.server, users, prices, price)
    return with_users(formulation, market, k)


def p5_in_symbols(scenario: Scenario, market: Market, is_per_user: bool) -> Formulation:
    """P5 with all the users, for trying a rule out and for printing."""
    prices, rsu_price = symbols()
    rsu_price = rsu_price if scenario.has_fleet else None
    fixed, paid = (cp.Parameter(name=name, nonneg=True) for name in ("fixed", "paid"))
    prices = prices._replace(fixed=fixed if is_per_user or market.has_fixed else None)
    if is_per_user:
        formulation = stages.p5_per_user(scenario.server, market.buyers, prices, paid, rsu_price)
        return formulation._replace(
            quantities=formulation.quantities | per_user.singles(market.able)
        )
    formulation = stages.p5(scenario.server, market.buyers, prices, rsu_price)
    return with_users(formulation, market, len(market) - 1)


def with_users(formulation: Formulation, market: Market, k: int) -> Formulation:
    """P5, with the quantities of range k's single users as well."""
    served = np.flatnonzero(market.served(k))

    def user_freq() -> cp.Expression:
        is_fixed, y = ~market.choosing(k)[served], formulation.choices["y"]
        users = market.law.some(served[~is_fixed] if served.size else market.buyers.who[:1])
        demand = users.demand(y, formulation.quantities["price"])
        if is_fixed.any():
            fixed = np.where(is_fixed, market.purchases(k, 1.0)[served], 0.0)
            demand = (
                cp.multiply(~is_fixed * 1.0, demand[np.maximum((~is_fixed).cumsum() - 1, 0)])
                + fixed
            )
        return named("user_freq", demand)

    singles = {"user_freq": user_freq, "users": served if served.size else np.arange(1)}
    return formulation._replace(quantities=formulation.quantities | singles)
