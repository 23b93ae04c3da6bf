"""A model's constraints at a given outcome: their slacks and duals, and the added costs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import BinaryOperator

from vfec_cvx import game
from vfec_cvx.errors import ScenarioError
from vfec_cvx.game import Slack
from vfec_cvx.reference.conic.program import Program, required
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.programs.rsu import Deal
from vfec_cvx.reference.programs.ruled import join
from vfec_cvx.reference.rules.applied import Applied, Rules
from vfec_cvx.results import ConstraintResult, Contract, Reply
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.values import Array

HOLDS_FIXED = {
    "server": "the RSU's price and the served set",
    "rsu": "the served set; the RSU may move its price, and the server answers",
}


class Standing(NamedTuple):
    """One player at an outcome: each constraint in force, and the sum of the added costs."""

    slacks: dict[str, Slack]
    cost: float


class Sale(NamedTuple):
    """What the RSU does. A `Deal` is one too."""

    price: float | None
    sold: float
    contract: Contract


def server_standing(
    scenario: Scenario, rules: Rules, reply: Reply, values: Mapping[str, Any], solver: Solver
) -> Standing:
    """A closed server is bound by no added rule.

    `values` are those of the rules' own variables. If one is missing, the solver finds the best.
    """
    server, users = reply.server, reply.users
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
        "payment": reply.rsu_price * server.bought if reply.rsu_price < math.inf else 0.0,
        "served": users.offloads.sum(),
        "user_freq": users.freq[users.offloads],
        "users": np.flatnonzero(users.offloads),
    }
    sizes = {"own": demand, "bought": demand, "energy": scenario.server.energy(demand)}
    return _standing(rules, slacks, quantities, sizes, values, solver)


def rsu_standing(
    fleet: Fleet, rules: Rules, sale: Sale | Deal, values: Mapping[str, Any], solver: Solver
) -> Standing:
    """An RSU that declines to trade is bound by no added rule."""
    slacks = game.contract_slacks(fleet, sale.contract, sale.sold)
    if sale.price is None or sale.sold == 0:
        return Standing({name: slack for name, slack in slacks.items() if rules.keeps(name)}, 0.0)
    menu = _menu_quantities(fleet, sale.contract)
    quantities = {"price": sale.price, "sold": sale.sold, "revenue": sale.price * sale.sold} | menu
    return _standing(rules, slacks, quantities, _menu_sizes(fleet, menu), values, solver)


def once_signed(
    fleet: Fleet, rules: Rules, contract: Contract, solver: Solver
) -> tuple[Rules, Standing]:
    """The RSU's rules that a signed contract leaves open, and how it stands with the others.

    A rule is open if it uses the sale, or shares a variable with a rule that is open.
    """
    menu = _menu_quantities(fleet, contract)
    given = {name: cp.Constant(value) for name, value in menu.items()}
    sale = {name: cp.Variable() for name in ("price", "sold", "revenue")}
    added = rules.apply(sale | given)
    used = {x.label: {v.id for part in x.parts for v in part.variables()} for x in added.readings}
    linked = {variable.id for variable in sale.values()}
    for _ in used:
        linked = linked.union(*(ids for ids in used.values() if ids & linked))

    def those(is_open: bool) -> Rules:
        constraints, costs = (
            {n: f for n, f in named.items() if bool(used[rules.label(kind, n)] & linked) == is_open}
            for kind, named in (("constraint", rules.constraints), ("cost", rules.costs))
        )
        return replace(rules, constraints=constraints, costs=costs)

    still_open = replace(those(True), given=given, removed=rules.removed & {"supply"})
    return still_open, _standing(those(False), {}, menu, _menu_sizes(fleet, menu), {}, solver)


def _menu_quantities(fleet: Fleet, contract: Contract) -> dict[str, Any]:
    return {
        "freq": contract.freq,
        "energy": fleet.energy(contract.freq),
        "freq_squared": contract.freq**2,
        "rent": contract.rent,
        "total_rent": game.total_rent(fleet, contract),
        "vehicle_utility": contract.utility,
    }


def _menu_sizes(fleet: Fleet, menu: Mapping[str, Any]) -> dict[str, Any]:
    names = "freq", "freq_squared", "rent", "energy"
    sizes = {name: np.full(fleet.stay.size, np.abs(menu[name]).max()) for name in names}
    return sizes | {"vehicle_utility": sizes["rent"] * fleet.stay}


def constraint_results(
    player: str, standing: Standing, duals: Mapping[str, Array | None]
) -> dict[str, ConstraintResult]:
    """Each constraint's slack beside its dual."""
    return {
        name: ConstraintResult(tidy(_denoised(slack)), tidy(duals.get(name)), HOLDS_FIXED[player])
        for name, slack in standing.slacks.items()
    }


def tidy(value: Any) -> Any:
    """A float in place of an array without dimensions, and 0 in place of −0."""
    if value is None:
        return None
    return value + 0.0 if np.ndim(value) else float(value) + 0.0


def _denoised(slack: Slack) -> Array:
    """Round-off would read as a breach."""
    return np.where(np.abs(slack.room) < 1e-14 * np.asarray(slack.scale), 0.0, slack.room)


def _standing(
    rules: Rules,
    built_in: dict[str, Slack],
    quantities: Mapping[str, Any],
    sizes: Mapping[str, Any],
    given: Mapping[str, Any],
    solver: Solver,
) -> Standing:
    """`sizes` stand in for quantities that may be zero, when a breach is put in proportion."""
    slacks = {name: slack for name, slack in built_in.items() if rules.keeps(name)}
    if not (rules.constraints or rules.costs):
        return Standing(slacks, 0.0)
    applied, typical = (_applied(rules, x) for x in (quantities, {**quantities, **sizes}))
    values = given if given.keys() >= applied.variables.keys() else _best_values(applied, solver)
    if values is None:
        names = [name for name, rule in applied.constraints.items() if _has_variable(rule.parts)]
        return Standing(slacks | dict.fromkeys(names or applied.costs, Slack(-1.0, 1.0)), 0.0)
    with np.errstate(all="ignore"):
        _assign(typical, {name: np.abs(x) + 1 for name, x in values.items()})
        scales = {
            name: [np.full(np.shape(_room(row)), _magnitude(row)) for row in rule.parts]
            for name, rule in typical.constraints.items()
        }
        _assign(applied, values)
        for name, rule in applied.constraints.items():
            slacks[name] = Slack(join([_room(row) for row in rule.parts]), join(scales[name]))
        return Standing(slacks, sum(float(cost.parts[0].value) for cost in applied.costs.values()))


def _best_values(applied: Applied, solver: Solver) -> Mapping[str, Any] | None:
    """The cheapest values of the rules' own variables; None if the rules allow none."""
    rows = [row for rule in applied.constraints.values() for row in rule.parts if row.variables()]
    costs = [cost.parts[0] for cost in applied.costs.values() if _has_variable(cost.parts)]
    program = Program(cp.Problem(cp.Minimize(sum(costs)), rows), solver)
    unknown = {x: np.full((1, x.size), np.nan) for x in applied.variables.values()}
    best = required(program.solve({}, unknown)[0])
    return best and {name: best.of(x) for name, x in applied.variables.items()}


def _has_variable(parts: list[Any]) -> bool:
    return any(part.variables() for part in parts)


def _room(constraint: cp.Constraint) -> Array:
    """What is left in a constraint at the current values; negative where it is broken."""
    if isinstance(constraint, cp.constraints.Inequality):
        return -np.asarray(constraint.expr.value, dtype=float)
    return -np.abs(constraint.violation())


def _magnitude(expression: Any) -> float:
    """The size of the largest finite term of a sum, against which a breach is measured."""
    if isinstance(expression, AffAtom | cp.Constraint) and not isinstance(
        expression, BinaryOperator
    ):
        return max(map(_magnitude, expression.args))
    size = np.abs(expression.value)
    return float(np.max(size, initial=0.0, where=np.isfinite(size)))


def _applied(rules: Rules, quantities: Mapping[str, Any]) -> Applied:
    return rules.apply({n: x if n == "users" else cp.Constant(x) for n, x in quantities.items()})


def _assign(applied: Applied, values: Mapping[str, Any]) -> None:
    for name, variable in applied.variables.items():
        if np.shape(values[name]) != variable.shape:
            raise ScenarioError(
                f"The outcome needs a value of shape {variable.shape} for the variable {name!r}: "
                f"give variables={{{applied.rules.player!r}: {{{name!r}: ...}}}}."
            )
        variable.save_value(np.array(values[name], dtype=float))
