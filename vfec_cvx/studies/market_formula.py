"""What would happen in the paper's game under an author's formulas."""

import math
from functools import partial
from typing import Any

import numpy as np

from vfec_cvx.basics.slacks import IC, broken
from vfec_cvx.basics.tolerances import RECHECK
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import SolveError
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Contract
from vfec_cvx.scenario import Fleet
from vfec_cvx.studies.measures import NOT_APPLICABLE, Outcome, measure
from vfec_cvx.studies.schemes import Setup
from vfec_cvx.verify.outcome import outcome
from vfec_cvx.verify.solution import Solution, contract_of, price_of, reply_of
from vfec_cvx.verify.truth import Truth


def formula(setup: Setup, solution: Solution) -> Outcome:
    """The first player who has a formula follows it, and the later ones reply as they would.

    What the RSU's formulas leave open is as in the equilibrium, or the cheapest contract.
    """
    scenario, source = setup.scenario, setup.model or setup.scenario
    if setup.contract is not None or not (scenario.has_fleet or solution.reply):
        reason = "A formula cannot keep a signed contract, and without a fleet it needs a reply."
        return {"status": NOT_APPLICABLE, "reason": reason}
    truth = Truth(source, Solver(setup.search.get("solver"), setup.search.get("solver_options")))
    model, price = truth.compiled, math.inf
    if scenario.has_fleet and solution.rsu_price:
        price = price_of(solution, scenario)
    elif scenario.has_fleet:
        price = truth.optimum.rsu.price or math.inf
    played: Any = partial(outcome, source, rsu_price=None if math.isinf(price) else price)
    if scenario.has_fleet and (solution.rsu_price or solution.contract):
        reply = model.reply(truth.at_price(price)[0])
        asked = reply.users.price if model.laws.is_per_user else reply.server.price
        own, bought = reply.server.own, reply.server.bought
        played = partial(
            played, server_price=asked, own=own, bought=bought, user_freq=reply.users.freq
        )
    else:
        _, asked, own, _ = reply_of(solution, scenario, price, model.laws.is_per_user)
        played = partial(played, server_price=asked, own=None if math.isnan(own) else own)
    order, menu = played().server.bought, payoffs.null_contract(model.fleet)
    if scenario.has_fleet and order > 0 and solution.contract:
        menu = contract_of(solution, scenario, model.fleet, order)
        menu = _taken(model.fleet, menu, IC not in truth.referee.rsu_rules.removed)
    elif scenario.has_fleet and order > 0:
        if not (deal := model.contracts.solve(price, order)) or not deal.contract:
            raise SolveError(f"The fleet cannot supply the server's order of {order:.6g} GHz.")
        menu = deal.contract
    result = played(freq=menu.freq, rent=menu.rent)
    slacks = truth.referee.constraints(result, truth.referee.standings(result))
    reason = " ".join(f"It breaks {name!r}." for name in broken(slacks, RECHECK))
    verdict = {"status": "infeasible" if reason else "ok", "reason": reason}
    return measure(scenario, result, model.fleet) | verdict


def _taken(fleet: Fleet, menu: Contract, may_choose: bool) -> Contract:
    """Each type with the item of its group that it likes best, its own in a tie; or with none."""
    options = payoffs.vehicle_utility(fleet, menu.freq[:, None], menu.rent[:, None]).T
    own, sizes = np.arange(len(options)), fleet.stay * abs(fleet.reward(menu.rent))
    is_open = (fleet.group_index[:, None] == fleet.group_index) & may_choose
    is_open = (is_open | np.eye(len(own), dtype=bool)) & (
        menu.freq <= np.reshape(fleet.capacity, (-1, 1)) * (1 + RECHECK)
    )
    options = np.where(is_open, options, -np.inf)
    is_content = options.diagonal() >= options.max(axis=1) - RECHECK * sizes
    item = np.where(is_content, own, options.argmax(axis=1))
    accepts = options[own, item] >= -RECHECK * sizes
    return payoffs.contract_result(fleet, menu.freq[item] * accepts, menu.rent[item] * accepts)
