"""The paper's problems, each written once, in the scenario's units.

As printed, the server's and the RSU's problems are not convex. They are in y = 1 / p and in
u_m = f_m², with the same optima. Beyond the paper, y = p^(−1/α) and u_m = f_m^γ.

An argument may be a number or a CVXPY parameter. `named` only labels a quantity for printing.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.reference.printing.notation import named, named_index, power
from vfec_cvx.scenario import Fleet, Server
from vfec_cvx.values import Index


class Stage(NamedTuple):
    """A player's utility, its constraints by name, and the quantities that a rule may use.

    `choices` are the variables, for the code that reads an answer.
    """

    utility: cp.Expression
    constraints: dict[str, cp.Constraint]
    quantities: dict[str, cp.Expression]
    choices: tuple[cp.Variable, ...]

    def within(self, constraints: dict[str, cp.Constraint]) -> "Stage":
        """The same stage with further constraints."""
        return self._replace(constraints=constraints | self.constraints)


class User(NamedTuple):
    """One user's data."""

    urgency: Any  # τ_i
    local_freq: Any  # f_i^l
    delta: Any  # δ
    threshold: Any  # f_i^thresh


class ServedSet(NamedTuple):
    """The users who offload, as the server sees them."""

    served: Any  # k
    weight: Any  # Σ τ_i
    baseline: Any  # Σ δ f_i^l
    y_low: Any  # 1 / P_k, where the last of them would leave
    y_high: Any  # 1 / P_{k+1}, where the next user would join


def p3(user: User, alpha: float, price: Any) -> Stage:
    """P3: a user chooses how much compute to buy."""
    freq = cp.Variable(name="freq")  # f_i

    speed = freq / user.local_freq + user.delta
    benefit = cp.log(speed) if alpha == 1 else (power(speed, 1 - alpha) - 1) / (1 - alpha)
    utility = user.urgency * benefit - price * freq
    constraints = {"faster than local": freq >= user.threshold}  # C10
    return Stage(utility, constraints, {"freq": freq}, (freq,))


def p5(server: Server, users: ServedSet, alpha: float, rsu_price: Any) -> Stage:
    """P5: the server sets its price and its sources of compute. P4 is the best P5 over all sets."""
    y = cp.Variable(name="inverse_price" if alpha == 1 else "y")
    own = cp.Variable(name="own")  # f_e
    bought = cp.Variable(name="bought")  # f_RSU

    price = named("price", power(y, -alpha))  # p; C6 is its domain
    demand = named("demand", users.weight * y - users.baseline)  # Σ f_i
    gross = users.weight if alpha == 1 else users.weight * power(y, 1 - alpha)
    revenue = named("revenue", gross - users.baseline * price)  # p Σ f_i
    capacitance = named("server.capacitance", server.capacitance)
    energy = named("energy", capacitance * power(own, server.energy_exponent))
    payment = named("payment", rsu_price * bought)

    utility = revenue - named("server.energy_price", server.energy_price) * energy - payment
    constraints = {
        "served users offload": y >= users.y_low,  # C10
        "other users stay out": y <= users.y_high,  # χ
        "own use": own >= 0,  # C7
        "capacity": own <= named("server.capacity", server.capacity),  # C7
        "purchase": bought >= 0,  # C8
        "market clears": own + bought == demand,  # C9
    }
    quantities = _by_name(price, own, bought, demand, revenue, energy, payment)
    quantities["inverse_price"] = y if alpha == 1 else named("inverse_price", power(y, alpha))
    return Stage(utility, constraints, quantities | {"served": users.served}, (y, own, bought))


def sale(fleet: Fleet, envy: tuple[Index, Index], tight: Index | None = None) -> Stage:
    """The part of P1, P7 and the search's bound that they share: a sale, and a menu to supply it.

    `envy` lists the pairs (m, j) in which type m must not prefer item j. For P7, those bind, and
    so does the participation of the `tight` types.
    """
    gamma, types = fleet.energy_exponent, fleet.stay.size
    price, sold, revenue = (cp.Variable(name=name) for name in ("price", "sold", "revenue"))
    u = cp.Variable(types, name="freq_squared" if gamma == 2 else "u")
    rent = cp.Variable(types, name="rent")  # p_m

    stay, count, capacity, capacitance, energy_cost = (
        named(f"fleet.{name}", np.broadcast_to(getattr(fleet, name), types))
        for name in ("stay", "count", "capacity", "capacitance", "energy_cost")
    )
    freq = named("freq", power(u, 1 / gamma))  # f_m
    energy = named("energy", cp.multiply(capacitance, u))
    utility = named("vehicle_utility", cp.multiply(stay, rent) - cp.multiply(energy_cost, u))
    total_rent = named("total_rent", cp.multiply(count, stay) @ rent)

    constraints = {
        "vehicle use": u >= 0,  # C2
        "vehicle capacity": u <= power(capacity, gamma),  # C2
        "supply": count @ freq >= sold,  # C3
        "individual rationality": utility >= 0 if tight is None else utility[tight] == 0,  # C4
    }
    m, j = named_index("m", envy[0]), named_index("j", envy[1])
    if m.size:
        mimicking = cp.multiply(stay[m], rent[j]) - cp.multiply(energy_cost[m], u[j])
        if tight is None:
            constraints["incentive compatibility"] = utility[m] >= mimicking  # C5
        else:
            constraints["incentive compatibility"] = utility[m] == mimicking  # C5, reduced
            constraints["rents rise"] = rent[m] >= rent[j]  # C12
    quantities = _by_name(price, sold, revenue, freq, rent, total_rent, energy, utility)
    quantities["freq_squared"] = u if gamma == 2 else named("freq_squared", power(u, 2 / gamma))
    return Stage(revenue - total_rent, constraints, quantities, (price, sold, revenue, u, rent))


def all_pairs(fleet: Fleet) -> tuple[Index, Index]:
    """P1's incentive constraints: each type against every other item that it could take."""
    group = fleet.group_index
    m, j = np.nonzero((group[:, None] == group) & ~np.eye(len(group), dtype=bool))
    return m, j


def reduced_pairs(fleet: Fleet) -> tuple[tuple[Index, Index], Index]:
    """P7's: each type against the item of the next lower type; and the lowest types."""
    order = np.lexsort((fleet.quality, fleet.group_index))
    follows = np.diff(fleet.group_index[order], prepend=-1) == 0
    return (order[follows], order[np.roll(follows, -1)]), order[~follows]


class OrderFormula(NamedTuple):
    """A c-interval, on which the server orders `root / √c + constant − slope · c`."""

    c_low: Any
    c_high: Any
    root: Any
    constant: Any
    slope: Any


def p1(menu: Stage, curve: OrderFormula) -> Stage:
    """P1 on one c-interval, which is P6; or P7, if the menu has the reduced constraints."""
    price, sold, revenue = menu.choices[:3]  # c, f_RSU and c f_RSU

    order = curve.root * power(price, -0.5) + curve.constant - curve.slope * price
    sales = curve.root * power(price, 0.5) + curve.constant * price - curve.slope * price**2
    constraints = {
        "interval starts": price >= curve.c_low,  # C1
        "interval ends": price <= curve.c_high,  # C1
        "order": sold >= order,  # binds, since compute costs rent
        "revenue": revenue <= sales,  # binds
        "server buys": revenue >= 0,  # C11
    }
    return menu.within(constraints)


def p1_on_hull(menu: Stage, corner: Any, edges: Any, bounded: Any) -> Stage:
    """The search's bound: (price, sold, revenue) is any mix of a few given points.

    The mix starts at `corner` and takes steps along `edges`, which come as one vector for each
    coordinate. An edge that is not `bounded` has no end.
    """
    steps = cp.Variable(bounded.size, name="steps", nonneg=True)

    constraints = {"mix": bounded @ steps <= 1}
    for i, coordinate in enumerate(menu.choices[:3]):
        constraints[f"mixed {coordinate.name()}"] = coordinate == corner[i] + edges[i] @ steps
    return menu.within(constraints)


def _by_name(*quantities: cp.Expression) -> dict[str, cp.Expression]:
    return {quantity.label or quantity.name(): quantity for quantity in quantities}
