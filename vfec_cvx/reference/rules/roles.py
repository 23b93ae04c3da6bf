"""The paper's players, as a researcher's rules see them."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp

from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.applied import Applied, Rules
from vfec_cvx.formulas.monotone import RISES, directions
from vfec_cvx.formulas.role import Role

PER_USER = {"user_freq", "users"}
_ATTRACTS = "it says which users a price attracts"
_NEGATIVE = "a negative amount of compute has no meaning"
_ENERGY = (
    "To change the cost of energy, change the scenario: scenario.replace({{'{0}.energy_price': "
    "...}}), or {0}.capacitance or {0}.energy_exponent."
)

USER = Role("user", "user")
SERVER = Role(
    "server",
    "server",
    data=frozenset({"users"}),
    refused={
        "rsu_price": "a server rule that mentions the RSU's price voids the certificate. For a "
        "budget or a tax on what the server pays, use `v.payment`."
    },
    on_failure={
        "served": "`v.served` takes <=, >= and ==. For a plain number, use `len(v.users)`.",
        "user_freq": "`v.user_freq` covers the served users only. Match it with `array[v.users]`.",
    },
    on_curvature={
        "price": "`price` takes a bound by a number in either direction. In other formulas it is "
        "convex: try `inverse_price`, and `v.revenue` for `v.price * v.demand`.",
        "revenue": "`revenue` is concave, so it takes a floor. Bound `price` instead.",
        "demand": "Under most laws `demand` is convex, so it can only be held down: ask that the "
        "sources be `>= v.demand`, not `==`.",
        "energy": "`energy` is convex, so in a formula it can only be held down.",
    },
    fixed={
        "served users offload": _ATTRACTS,
        "other users stay out": _ATTRACTS,
        "own use": _NEGATIVE,
        "purchase": "a server that could sell to the RSU would void the certificate",
    },
    on_own_costs=_ENERGY.format("server"),
)
RSU = Role(
    "rsu",
    "RSU",
    signed=frozenset({"rent", "total_rent", "vehicle_utility"}),
    on_curvature={
        "sold": "For `v.price * v.sold`, write `v.revenue`.",
        "freq": "`freq` takes a bound by numbers in either direction, as in `v.freq <= 0.5`. In "
        "other formulas it is concave: try `freq_squared` or `energy`.",
    },
    fixed={"vehicle use": _NEGATIVE},
    on_own_costs=_ENERGY.format("fleet"),
)


def payment_rules(rules: Rules, quantities: Mapping[str, Any]) -> tuple[cp.Variable, Applied]:
    """The server's rules on a payment of its own. Any but a cap or a rising cost is refused.

    Under those two the server's order still never rises with c, on which the search rests.
    """
    payment = cp.Variable(name="payment", nonneg=True)
    applied = rules.apply({**quantities, "payment": payment})
    for reading in applied.readings:
        for part in reading.parts if "payment" in reading.uses else ():
            ways = directions(part, payment)
            alone = len(part.variables()) == 1 and reading.uses.keys() == {"payment"}
            if ways and not (ways == {RISES} and alone):
                raise ModelError(
                    f"{reading.label} uses `payment` in a way that voids the certificate. It "
                    "takes a cap, as in `v.payment <= 100`, or a convex cost that never falls, as "
                    "in `0.25 * v.payment`, in a rule that uses no other quantity or variable."
                )
    return payment, applied
