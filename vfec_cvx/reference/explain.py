"""A model's constraints at a given outcome: their slacks and duals, and the added costs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import BinaryOperator

from vfec_cvx import game
from vfec_cvx.errors import ScenarioError
from vfec_cvx.game import Slack
from vfec_cvx.reference.ruled import join
from vfec_cvx.reference.rules.applied import Applied, Rules
from vfec_cvx.results import ConstraintResult, Equilibrium
from vfec_cvx.scenario import Scenario
from vfec_cvx.values import Array

HOLDS_FIXED = {
    "server": "the RSU's price and the served set",
    "rsu": "the served set; the RSU may move its price, and the server answers",
}


class Standing(NamedTuple):
    """One player at an outcome: each constraint in force, and the sum of the added costs."""

    slacks: dict[str, Slack]
    cost: float


def server_standing(scenario: Scenario, rules: Rules, outcome: Equilibrium) -> Standing:
    """A closed server is bound by no added rule."""
    server, users = outcome.server, outcome.users
    demand = float(users.freq.sum())
    slacks = game.price_slacks(scenario.users, server.price, users.offloads)
    slacks |= game.server_slacks(scenario, server.own, server.bought, demand)
    if not server.price:
        return Standing(slacks, 0.0)
    quantities = {
        "price": server.price,
        "inverse_price": 1 / server.price,
        "own": server.own,
        "bought": server.bought,
        "demand": demand,
        "revenue": server.price * demand,
        "energy": server.energy,
        "payment": (outcome.rsu.price or 0.0) * server.bought,
        "served": users.offloads.sum(),
        "user_freq": users.freq[users.offloads],
        "users": np.flatnonzero(users.offloads),
    }
    sizes = {"own": demand, "bought": demand, "energy": scenario.server.energy(demand)}
    return _standing(rules, slacks, quantities, sizes, outcome.variables.get("server", {}))


def rsu_standing(scenario: Scenario, rules: Rules, outcome: Equilibrium) -> Standing:
    """An RSU that declines to trade is bound by no added rule."""
    contract, sold = outcome.contract, outcome.server.bought
    slacks = game.contract_slacks(scenario.fleet, contract, sold)
    if outcome.rsu.price is None or sold == 0:
        return Standing({name: slack for name, slack in slacks.items() if rules.keeps(name)}, 0.0)
    quantities: dict[str, Any] = {
        "price": outcome.rsu.price,
        "sold": sold,
        "revenue": outcome.rsu.price * sold,
        "freq": contract.freq,
        "energy": scenario.fleet.energy(contract.freq),
        "freq_squared": contract.freq**2,
        "rent": contract.rent,
        "total_rent": game.total_rent(scenario.fleet, contract),
        "vehicle_utility": contract.utility,
    }
    per_type = "freq", "freq_squared", "rent", "energy"
    sizes = {name: np.abs(quantities[name]).max() + 0 * contract.freq for name in per_type}
    sizes["vehicle_utility"] = sizes["rent"] * scenario.fleet.stay
    return _standing(rules, slacks, quantities, sizes, outcome.variables.get("rsu", {}))


def constraint_results(
    player: str, standing: Standing, duals: Mapping[str, Array | None]
) -> dict[str, ConstraintResult]:
    """Each constraint's slack beside its dual."""
    return {
        name: ConstraintResult(tidy(slack.room), tidy(duals.get(name)), HOLDS_FIXED[player])
        for name, slack in standing.slacks.items()
    }


def tidy(value: Any) -> Any:
    """A float in place of an array without dimensions, and 0 in place of −0."""
    if value is None:
        return None
    return value + 0.0 if np.ndim(value) else float(value) + 0.0


def _standing(
    rules: Rules,
    built_in: dict[str, Slack],
    quantities: Mapping[str, Any],
    sizes: Mapping[str, Any],
    values: Mapping[str, Any],
) -> Standing:
    """`sizes` stand in for quantities that may be zero, when a breach is put in proportion."""
    typical = _applied(
        rules, {**quantities, **sizes}, {n: np.abs(x) + 1 for n, x in values.items()}
    )
    with np.errstate(all="ignore"):
        scales = {
            name: [
                np.full(np.shape(_room(row)), max(map(_magnitude, row.args))) for row in rows.parts
            ]
            for name, rows in typical.constraints.items()
        }
        applied = _applied(rules, quantities, values)
        slacks = {name: slack for name, slack in built_in.items() if rules.keeps(name)}
        for name, rows in applied.constraints.items():
            slacks[name] = Slack(join([_room(row) for row in rows.parts]), join(scales[name]))
        return Standing(slacks, sum(float(cost.parts[0].value) for cost in applied.costs.values()))


def _room(constraint: cp.Constraint) -> Array:
    """What is left in a constraint at the current values; negative where it is broken."""
    if isinstance(constraint, cp.constraints.Inequality):
        return -np.asarray(constraint.expr.value, dtype=float)
    return -np.abs(constraint.violation())


def _magnitude(expression: cp.Expression) -> float:
    """The size of the largest finite term of a sum, against which a breach is measured."""
    if isinstance(expression, AffAtom) and not isinstance(expression, BinaryOperator):
        return max(map(_magnitude, expression.args))
    size = np.abs(expression.value)
    return float(np.max(size, initial=0.0, where=np.isfinite(size)))


def _applied(rules: Rules, quantities: Mapping[str, Any], values: Mapping[str, Any]) -> Applied:
    given = {n: x if n == "users" else cp.Constant(x) for n, x in quantities.items()}
    applied = rules.apply(given)
    for name, variable in applied.variables.items():
        if name not in values or np.shape(values[name]) != variable.shape:
            raise ScenarioError(
                f"The outcome needs a value of shape {variable.shape} for the variable {name!r}: "
                f"give variables={{{rules.player!r}: {{{name!r}: ...}}}}."
            )
        variable.save_value(np.array(values[name], dtype=float))
    return applied
