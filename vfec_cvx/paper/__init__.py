"""The paper's method, faithfully. Its logic is not repaired.

By default two misprints are mended (T_k, and the pairing of L_k with its interval) and
Algorithm 2's steps are scaled. With `as_printed` nothing is mended.
"""

import math

import numpy as np

from vfec_cvx.basics.tolerances import HAIR
from vfec_cvx.basics.values import Array, Index
from vfec_cvx.errors import ScenarioError
from vfec_cvx.market import payoffs, price_ranges
from vfec_cvx.market.results import Equilibrium, Reply
from vfec_cvx.paper import contract, server, subgradient
from vfec_cvx.scenario import Fleet, Scenario, Users, require_fleet


def user_response(users: Users, price: float | Array) -> Array:
    """f_i* = τ_i / p − δ f_i^l if p < P_i, and 0 otherwise."""
    return np.where(price < users.reserve_price, users.urgency / price - users.baseline, 0.0)


def respond(scenario: Scenario, rsu_price: float, as_printed: bool = False) -> Reply:
    """Steps 2 and 3 of Algorithm 3: Algorithm 1 with Theorem 1, then the users' response."""
    _require_covered(scenario)
    sets = price_ranges.served_sets(scenario)
    return _reply(
        scenario, rsu_price, server.theorem_1(scenario.server, sets, rsu_price, as_printed)
    )


def solve(scenario: Scenario, as_printed: bool = False) -> Equilibrium:
    """Algorithm 3. The RSU's utility is what Stage I promises, feasible or not."""
    _require_covered(scenario)
    fleet, sets = scenario.fleet, price_ranges.served_sets(scenario)
    intervals = server.intervals(scenario.server, sets, as_printed)
    intervals = intervals.take(solvable(intervals, fleet))
    steps: subgradient.Steps = "printed" if as_printed else "scaled"
    supply_per_eta = contract.supply_per_eta(fleet)
    run = subgradient.algorithm_2(intervals, supply_per_eta, steps)
    notes = []
    if unsettled := np.count_nonzero(~run.converged):
        notes.append(f"Algorithm 2 did not converge on {unsettled} of {len(run.price)} intervals.")

    if not (run.utility > 0).any():
        reply = _reply(scenario, math.inf, payoffs.Strategy(payoffs.CLOSED, None, 0.0, 0.0))
        menu, trace = payoffs.null_contract(fleet), None
        rsu = payoffs.rsu_result(fleet, None, 0.0, menu)
        notes.append("No interval gives the RSU a profit; the paper has no answer for the server.")
    else:
        best = int(run.utility.argmax())
        # An interval is open at its upper end, so an optimum there is the limit from below.
        price = min(run.price[best], intervals.c_high[best] * (1 - HAIR))
        reply = respond(scenario, price, as_printed)
        menu = contract.theorem_2(fleet, run.eta[best])
        rsu = payoffs.rsu_result(fleet, price, intervals.order(run.price)[best], menu)
        trace = subgradient.trace(intervals, best, supply_per_eta, steps)
    return Equilibrium(
        "paper",
        rsu,
        reply.server,
        reply.users,
        menu,
        converged=not unsettled,
        notes=tuple(notes),
        trace=trace,
    )


def solvable(intervals: server.Intervals, fleet: Fleet) -> Index:
    """The intervals on which Algorithm 2 has something to find: some price there meets C11."""
    with np.errstate(divide="ignore"):
        return np.flatnonzero((intervals.order(intervals.c_low) >= 0) & fleet.count.any())


def _require_covered(scenario: Scenario) -> None:
    require_fleet(scenario, "The paper's method")
    if fields := payoffs.beyond_paper(scenario):
        raise ScenarioError(
            f"The paper does not cover a game with this {' and '.join(fields)}: its formulas need "
            "the logarithm, the square law, and vehicles that differ only in their stay. "
            "Use method 'exact' or 'cvxpy'."
        )


def _reply(scenario: Scenario, rsu_price: float, strategy: payoffs.Strategy) -> Reply:
    _, price, own, bought = strategy
    freq = user_response(scenario.users, math.inf if price is None else price)
    answer = payoffs.server_result(scenario, rsu_price, price, own, bought, float(freq.sum()))
    return Reply(rsu_price, answer, payoffs.users_result(scenario.users, price, freq))
