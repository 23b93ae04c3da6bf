"""The paper's problems, each written once, in the scenario's units.

As printed, the server's and the RSU's problems are not convex. They are in y = 1 / p and in
u_m = f_m², with the same optima. Beyond the paper the users' law names its own y, and u_m = f_m^γ.

An argument may be a number or a CVXPY parameter. `named` only labels a quantity for printing.
"""

import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.contracts.incentives import NO_PAIRS, Pairs, Term, screening
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.notation import named, named_index, power
from vfec_cvx.reference.users.law import Buyers
from vfec_cvx.reference.vehicles import OwnFleet
from vfec_cvx.scenario import Fleet, Server

SALE = ("price", "sold", "revenue")  # c, f_RSU and c f_RSU


class PriceRange(NamedTuple):
    """Prices at which the same users offload."""

    served: Any  # k
    dearest: Any  # y at P_k, where the last of them would leave
    cheapest: Any  # y at P_{k+1}, where the next user would join
    fixed: Any = None  # what is bought at any of these prices, beside the demands
    among: Any = None  # 1 for each of the buyers who counts, if not all do

    def total(self, each: cp.Expression) -> cp.Expression:
        """The sum over the users who buy their demand."""
        return cp.sum(each) if self.among is None else self.among @ each

    def limits(self, y: cp.Variable, exponent: float) -> dict[str, cp.Constraint]:
        """C10 and χ, for a y that falls or rises with the price."""
        below = operator.ge if exponent < 0 else operator.le
        return {
            "served users offload": below(y, self.dearest),
            "other users stay out": below(self.cheapest, y),
        }


def p3(users: Buyers, price: Any) -> Formulation:
    """P3: each user chooses how much compute to buy."""
    freq = cp.Variable(np.shape(price), name="freq")  # f_i

    utility = cp.sum(users.benefit(freq) - cp.multiply(price, freq))
    least = users.least.reshape(freq.shape)
    constraints = {"faster than local": freq >= least}  # C10
    if (users.most < np.inf).any():
        constraints["most purchase"] = freq <= users.most.reshape(freq.shape)
    return Formulation(utility, constraints, {"freq": freq}, {"freq": freq})


def p5(
    server: Server,
    users: Buyers,
    prices: PriceRange,
    rsu_price: Any,
    like: Formulation | None = None,
) -> Formulation:
    """P5: the server sets its price and its sources of compute. P4 is the best P5 of all ranges."""
    y = like.choices["y"] if like else users.variable()  # C6 is its domain
    price = users.price(y)  # p

    demand = prices.total(users.demand(y, price))  # Σ f_i
    revenue = prices.total(users.spending(y, price))  # p Σ f_i
    if prices.fixed is not None:
        demand += prices.fixed
    if prices.fixed is not None and users.exponent == 1:
        revenue += prices.fixed * price
    formulation = sourcing(server, demand, revenue, prices.served, rsu_price, users.clears, like)

    inverse = y if users.exponent == -1 else named("inverse_price", power(y, -1 / users.exponent))
    quantities = {"price": price, "inverse_price": inverse} | formulation.quantities
    formulation = formulation._replace(
        quantities=quantities, choices={"y": y} | formulation.choices
    )
    return formulation.within(prices.limits(y, users.exponent))


def p5_per_user(
    server: Server, users: Buyers, prices: PriceRange, paid: Any, rsu_price: Any
) -> Formulation:
    """P5 with a price for each user, once it is chosen who is served. `paid` is for `fixed`."""
    y = users.variable((users.size,))
    price = users.price(y)  # p_i

    demand = prices.total(users.demand(y, price)) + prices.fixed
    revenue = prices.total(users.spending(y, price)) + paid
    formulation = sourcing(server, demand, revenue, prices.served, rsu_price, users.clears)
    return formulation._replace(choices={"y": y} | formulation.choices).within(
        prices.limits(y, users.exponent)
    )


def sourcing(
    server: Server,
    demand: Any,
    revenue: Any,
    served: Any,
    rsu_price: Any,
    clears: bool,
    like: Formulation | None = None,
) -> Formulation:
    """The server's side of P5. Unless the demand is affine and so `clears`, C9 is an inequality.

    Without an `rsu_price` the server has only its own compute.
    """
    own = like.choices["own"] if like else cp.Variable(name="own")  # f_e
    bought = like.choices["bought"] if like else cp.Variable(name="bought")  # f_RSU

    demand, revenue = named("demand", demand), named("revenue", revenue)
    capacitance = named("server.capacitance", server.capacitance)
    energy = named("energy", capacitance * power(own, server.energy_exponent))
    utility = revenue - named("server.energy_price", server.energy_price) * energy
    constraints = {
        "own use": own >= 0,  # C7
        "capacity": own <= named("server.capacity", server.capacity),  # C7
    }
    quantities = _by_name(own, bought, demand, revenue, energy) | {"served": served}
    if rsu_price is None:
        constraints["market clears"] = own == demand if clears else own >= demand  # C9
        nothing = dict.fromkeys(("bought", "payment"), cp.Constant(0.0))
        return Formulation(utility, constraints, quantities | nothing, _by_name(own))
    payment = named("payment", rsu_price * bought)
    constraints |= {
        "purchase": bought >= 0,  # C8
        "market clears": own + bought == demand if clears else own + bought >= demand,  # C9
    }
    quantities["payment"] = payment
    return Formulation(utility - payment, constraints, quantities, _by_name(own, bought))


def sale(fleet: Fleet, envy: Pairs = NO_PAIRS) -> Formulation:
    """The part of P1 and the search's bound that they share: a sale, and a menu to supply it."""
    gamma, types = fleet.energy_exponent, fleet.stay.size
    price, sold, revenue = (cp.Variable(name=name) for name in SALE)
    rent = cp.Variable(types, name="rent")  # p_m
    stay, count, capacity, capacitance = (
        named(f"fleet.{name}", np.broadcast_to(getattr(fleet, name), types))
        for name in ("stay", "count", "capacity", "capacitance")
    )
    energy_cost = named("fleet.energy_cost", fleet.energy_price * capacitance.value)  # k_m

    reward = Term("reward", 1, stay, rent)
    if isinstance(fleet, OwnFleet) and fleet.reward_law:
        reward = Term.of("reward", 1, stay, rent, fleet.formula("reward", rent))
    if isinstance(fleet, OwnFleet) and fleet.cost_law:
        work = freq = cp.Variable(types, name="freq")  # f_m
        cost, most = Term.of("cost", -1, energy_cost, freq, fleet.formula("cost", freq)), capacity
        squared = named("freq_squared", power(freq, 2))
    else:
        work = cp.Variable(types, name="freq_squared" if gamma == 2 else "u")  # u_m
        freq = named("freq", power(work, 1 / gamma))
        cost, most = Term("cost", -1, energy_cost, work), power(capacity, gamma)
        squared = work if gamma == 2 else named("freq_squared", power(work, 2 / gamma))
    menu = screening([reward, cost], envy, "vehicle_utility")

    energy = named("energy", cp.multiply(capacitance, cost.level))
    total_rent = named("total_rent", cp.multiply(count, stay) @ rent)
    constraints = {
        "vehicle use": work >= 0,  # C2
        "vehicle capacity": work <= most,  # C2
        "supply": count @ freq >= sold,  # C3
    }
    quantities = _by_name(price, sold, revenue, freq, rent, total_rent, energy, squared)
    quantities |= menu.quantities
    choices = _by_name(price, sold, revenue, rent) | {"work": work} | menu.choices
    return Formulation(
        revenue - total_rent, constraints | menu.constraints, quantities, choices, menu.terms
    )


def with_sale(menu: Formulation, sale: Iterable[Any]) -> Formulation:
    """The menu for a price, an order and a revenue that are given."""
    pairs = zip(SALE, sale, strict=True)
    return menu.within({f"given {name}": menu.choices[name] == x for name, x in pairs})


def p7(fleet: Fleet) -> Formulation:
    """P7's sale and menu: P1's, with M tight constraints in place of all IR and IC."""
    higher, lower = (side[: len(side) // 2] for side in neighbours(fleet))
    m, j, lowest = named_index("m", higher), named_index("j", lower), np.ones(fleet.stay.size, bool)
    lowest[higher] = False
    menu = sale(fleet, (m, j))  # each type against the item of the next lower one
    utility, rent = menu.quantities["vehicle_utility"], menu.choices["rent"]

    tight = {"individual rationality": utility[np.flatnonzero(lowest)] == 0}  # C4
    if m.size:
        mimicking, _ = menu.constraints["incentive compatibility"].args
        tight["incentive compatibility"] = utility[m] == mimicking  # C5
        tight["rents rise"] = rent[m] >= rent[j]  # C12
    return menu._replace(constraints=menu.constraints | tight)


def planned_menu(fleet: Fleet) -> Formulation:
    """A planner's side of the fleet: its utility is what the RSU and the vehicles gain together.

    Unless the vehicles' reward is another than the rent, rents cancel, and just cover the costs.
    """
    menu = sale(fleet)
    utility = menu.quantities["vehicle_utility"]
    if not (isinstance(fleet, OwnFleet) and fleet.reward_law):
        menu.constraints["individual rationality"] = utility == 0
    return menu._replace(utility=fleet.count @ utility - menu.quantities["total_rent"])


def all_pairs(fleet: Fleet) -> Pairs:
    """P1's incentive constraints: each type against every other item that it could take."""
    group = fleet.group_index
    m, j = np.nonzero((group[:, None] == group) & ~np.eye(len(group), dtype=bool))
    return m, j


def neighbours(fleet: Fleet) -> Pairs:
    """Each type against the item of the next lower one in its group, and then the reverse."""
    order = np.lexsort((fleet.quality, fleet.group_index))
    follows = np.diff(fleet.group_index[order], prepend=-1) == 0
    higher, lower = order[follows], order[np.roll(follows, -1)]
    return np.append(higher, lower), np.append(lower, higher)


class OrderFormula(NamedTuple):
    """A c-interval, on which the server orders `root / √c + constant − slope · c`."""

    c_low: Any
    c_high: Any
    root: Any
    constant: Any
    slope: Any


def p1(menu: Formulation, curve: OrderFormula) -> Formulation:
    """A sale and its menu on one c-interval. That is the paper's P6, or with `p7`'s menu its P7."""
    price, sold, revenue = (menu.choices[name] for name in SALE)

    order = curve.root * power(price, -0.5) + curve.constant - curve.slope * price
    sales = curve.root * power(price, 0.5) + curve.constant * price - curve.slope * power(price, 2)
    constraints = {
        "interval starts": price >= curve.c_low,  # C1
        "interval ends": price <= curve.c_high,  # C1
        "order": sold >= order,  # binds, since compute costs rent
        "revenue": revenue <= sales,  # binds
        "server buys": revenue >= 0,  # C11
    }
    return menu.within(constraints)


def p1_on_hull(menu: Formulation, corner: Any, edges: Any, bounded: Any) -> Formulation:
    """The search's bound: (price, sold, revenue) is any mix of a few given points.

    The mix starts at `corner` and takes steps along `edges`, which come as one vector for each
    coordinate. An edge that is not `bounded` has no end.
    """
    steps = cp.Variable(bounded.size, name="steps", nonneg=True)

    constraints = {"mix": bounded @ steps <= 1}
    for i, name in enumerate(SALE):
        constraints[f"mixed {name}"] = menu.choices[name] == corner[i] + edges[i] @ steps
    return menu.within(constraints)


def _by_name(*quantities: cp.Expression) -> dict[str, cp.Expression]:
    return {quantity.label or quantity.name(): quantity for quantity in quantities}
