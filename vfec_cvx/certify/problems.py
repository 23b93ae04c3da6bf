"""The stage problems as plain CVXPY problems, for a user to read, change and solve."""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.basics.values import SMALLEST, Array, number, whole
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.convex.cones import Rescaled
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.convex.table import Values
from vfec_cvx.errors import ModelError, ScenarioError
from vfec_cvx.formulas.applied import Applied, Rules
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.monotone import FALLS, RISES, directions
from vfec_cvx.formulas.notation import named
from vfec_cvx.formulas.reading import View
from vfec_cvx.market import payoffs
from vfec_cvx.market.price_ranges import PriceRanges, served_sets
from vfec_cvx.reference import stages
from vfec_cvx.reference.display import in_papers_notation
from vfec_cvx.reference.programs import intervals, rsu, server_stages, users
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.intervals import OrderCurve
from vfec_cvx.reference.rules.roles import RSU, USER
from vfec_cvx.reference.users import ladder
from vfec_cvx.reference.users.breakpoints import Law
from vfec_cvx.scenario import Scenario, require_fleet


class _Scaled(NamedTuple):
    problem: cp.Problem
    utility: cp.Expression
    v: View
    constraints: dict[str, list[cp.Constraint]]


class StageProblem(_Scaled):
    """One player's problem, twice: as it is written, and rescaled for a solver.

    `written` is a `cvxpy.Problem` in the scenario's units, whose optimal value is the player's
    utility. `problem` is the same in units near 1, which solvers need for extreme data. After
    solving that one, `utility` and the quantities of `v` read in the scenario's units.
    `constraints` has its rows by name.
    """

    written: cp.Problem

    def __repr__(self) -> str:
        return str(self.written)

    def _repr_latex_(self) -> str:
        return self.written._repr_latex_()


def p3(law: Law, user: int, price: float) -> StageProblem:
    """See `Model.p3`."""
    least = law.threshold
    i, price = whole("user", user, 0, len(least) - 1), number("price", price)
    if least[i] == math.inf:
        raise ScenarioError(
            f"User {i + 1}, at the index [{i}], can never offload, so its P3 has no feasible point."
        )
    formulation = stages.p3(law.some(np.array([i])), named("price", price))
    guess = {formulation.choices["freq"]: users.typical(law, np.array([i]), np.array([price]))}
    return _plain(formulation, Rules(USER).apply({}), guess)


def p5(model: Compiled, served: int, rsu_price: float | None) -> StageProblem:
    """See `Model.p5`."""
    if model.laws.is_per_user:
        raise ModelError(
            "P5 for a number of users has one price for all, but the server's per-user pricing "
            "chooses them one by one. Use model.respond(c), or uniform pricing."
        )
    k, c = _set_of(model.market, served), payoffs.price_of_compute(model.scenario, rsu_price)
    if len(ranges := np.flatnonzero(model.market.size == served)) > 1:
        found = [
            x for x in model.server.solve(ranges, np.full(len(ranges), c)) if isinstance(x, Answer)
        ]
        k = max(found, key=lambda answer: answer.utility).k if found else k
    formulation = server_stages.p5_on(model.scenario, model.market, k, c)
    instance = np.array([k]), np.array([c])
    sizes, most_gain = ladder.typical(model.scenario.server, model.market, *instance)
    guess = {
        formulation.choices[name]: size
        for name, size in sizes.items()
        if name in formulation.choices
    }
    return _plain(formulation, model.server_rules.apply(formulation.quantities), guess, most_gain)


def p1(model: Compiled, served: int, c_range: tuple[float, float], reduced: bool) -> StageProblem:
    """See `Model.p1`."""
    scenario, fleet, rules = model.scenario, model.fleet, model.rsu_rules
    require_fleet(scenario, "The RSU's problem")
    for change in changes_to_order(model) + [x.phrase for x in model.server_rules.changes]:
        raise ModelError(
            f"P1 and P7 on a c-interval use the paper's formula for the server's order, which "
            f"{change} changes. Use model.solve(), or a model with the paper's server."
        )
    curve = _papers_order(scenario, served, *c_range)
    menu = stages.p7(fleet) if reduced else stages.sale(fleet, stages.all_pairs(fleet))
    formulation = stages.p1(menu, curve)
    added = rules.apply(formulation.quantities)
    if fault := rewarded_slack(formulation, added):
        raise ModelError(f"{fault} Bound `price` instead, or use model.solve().")
    if reduced:
        _require_reduction(added)
    sale = np.transpose([intervals.typical_sale(fleet, rules, curve)])
    return _plain(formulation, added, rsu.typical(fleet, rules, formulation, *sale))


def _set_of(sets: PriceRanges, served: int) -> int:
    k = int(np.searchsorted(sets.size, whole("served", served, 1)))
    if k == len(sets) or sets.size[k] != served:
        sizes = [*np.unique(sets.size[:k])[-2:], *np.unique(sets.size[k:])[:2]]
        near = ", ".join(map(str, sizes)) or "none"
        raise ScenarioError(f"No price attracts exactly {served} users. Nearby sizes: {near}.")
    return k


def _papers_order(scenario: Scenario, served: int, c_low: float, c_high: float) -> OrderCurve:
    sets, edge = served_sets(scenario), scenario.server
    k, c_low = _set_of(sets, served), number("c_low", c_low, 0.0)
    c_high = number("c_high", c_high, max(c_low, SMALLEST))
    full = c_low >= edge.full_price * (1 - ROUND_OFF)
    if not full and c_high > edge.full_price * (1 + ROUND_OFF):
        raise ScenarioError(f"Split the interval at 2 k_e f_e^max = {edge.full_price!r}.")
    root = math.sqrt(sets.weight[k] * sets.baseline[k])
    constant = -sets.baseline.item(k) - full * edge.capacity
    return OrderCurve(c_low, c_high, root, constant, 0.0 if full else 1 / (2 * edge.energy_cost))


def changes_to_order(model: Compiled) -> list[str]:
    """The laws and fields under which the paper's formula for the server's order is wrong."""
    fields = [
        name for name in payoffs.beyond_paper(model.scenario) if not name.startswith("fleet.")
    ]
    return [x.phrase for x in model.laws.changes if x.player != "vehicles"] + fields


def rewarded_slack(formulation: Formulation, added: Applied) -> str:
    """P1 bounds `sold` from below and `revenue` from above. Say if a rule rewards the slack."""
    sold, revenue = formulation.choices["sold"], formulation.choices["revenue"]
    for reading in added.readings:
        for part in reading.convex:
            wrong = {
                "larger `sold`": FALLS in directions(part, sold),
                "smaller `revenue`": RISES in directions(part, revenue),
            }
            if isinstance(part, cp.Expression) and part.is_affine() and wrong["smaller `revenue`"]:
                wrong["smaller `revenue`"] = _slope(added, revenue) > 1
            for what in filter(wrong.get, wrong):
                return (
                    f"{reading.label} rewards a {what}, which P1 on a c-interval cannot obey as a "
                    "convex problem."
                )
    return ""


def _slope(added: Applied, variable: cp.Variable) -> float:
    """How much the affine costs rise with a variable."""
    costs = [cost.parts[0] for cost in added.costs.values() if cost.parts[0].is_affine()]
    zero = {x: np.zeros(x.shape) for cost in costs for x in cost.variables()}
    before, after = (sum(evaluated(x, at) for x in costs) for at in (zero, zero | {variable: 1.0}))
    return float(after - before)


def _require_reduction(added: Applied) -> None:
    """P7 fixes the rents at the least that IR and IC allow, so no rule may ask for more."""
    for reading in added.readings:
        rents = [reading.uses[name] for name in RSU.signed & reading.uses.keys()]
        if any(FALLS in directions(part, x) for part in reading.convex for x in rents):
            raise ModelError(
                f"{reading.label} can ask for higher rents, but P7 fixes them: its tight IR "
                "constraint leaves the lowest type a utility of 0, and its tight IC constraints "
                "set the rest. That contradicts the rule. Use P1, model.p1(...), which allows it."
            )


def _plain(
    formulation: Formulation, added: Applied, guess: Values, most_gain: Array | None = None
) -> StageProblem:
    rescaled = Rescaled(added.problem(formulation), guess, most_gain, added.variables.values())

    def in_new_units(quantity: Any) -> Any:
        quantity = quantity() if callable(quantity) else quantity
        return rescaled.expression(quantity) if isinstance(quantity, cp.Expression) else quantity

    result = StageProblem(
        rescaled.problem,
        rescaled.utility,
        View(
            added.rules.role,
            {name: in_new_units(x) for name, x in formulation.quantities.items()},
        ),
        {name: [*map(rescaled.constraint, rows)] for name, rows in added.rows(formulation).items()},
    )
    result.written = in_papers_notation(formulation, added)
    return result
