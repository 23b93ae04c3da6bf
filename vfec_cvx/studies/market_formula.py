"""What would happen in the paper's game under an author's formulas."""

import math
from collections.abc import Container
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from vfec_cvx.basics.slacks import IC, broken
from vfec_cvx.basics.tolerances import RECHECK
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import SolveError
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Contract
from vfec_cvx.reference.programs.answer import Answer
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
    played = partial(outcome, source, rsu_price=None if math.isinf(price) else price)
    if scenario.has_fleet and (solution.rsu_price or solution.contract):
        server = _strategy(model, truth.at_price(price)[0])
    else:
        _, asked, own, bought = reply_of(solution, scenario, price, model.laws.is_per_user)
        sources = {} if math.isnan(own) else {"own": own, "bought": bought}
        server = {"server_price": asked, **sources}
    order, menu, breaches = server.get("bought", 0.0), payoffs.null_contract(model.fleet), []
    if scenario.has_fleet and order > 0 and solution.contract:
        offered = contract_of(solution, scenario, model.fleet, order)
        menu = _taken(model.fleet, offered, model.rsu_rules.removed)
        supply = payoffs.supply(model.fleet, menu)
        if supply < order * (1 - RECHECK) and model.rsu_rules.keeps("supply"):
            server, breaches = _strategy(*_rationed(model, price, supply)), ["supply"]
    elif scenario.has_fleet and order > 0:
        if not (deal := model.contracts.solve(price, order)) or not deal.contract:
            raise SolveError(
                f"At this price, no contract within the RSU's constraints supplies the server's "
                f"order of {order:.6g} GHz."
            )
        menu = deal.contract
    result = played(**server, freq=menu.freq, rent=menu.rent)
    breaches += broken(truth.referee.constraints(result, truth.referee.standings(result)), RECHECK)
    reason = " ".join(f"It breaks {name!r}." for name in breaches)
    verdict = {"status": "infeasible" if reason else "ok", "reason": reason}
    return measure(scenario, result, model.fleet) | verdict


def _strategy(model: Compiled, answer: Answer) -> dict[str, Any]:
    """The server's and the users' choices, as `outcome` takes them."""
    reply = model.reply(answer)
    return {
        "server_price": reply.users.price if model.laws.is_per_user else reply.server.price,
        "own": reply.server.own,
        "bought": reply.server.bought,
        "user_freq": reply.users.freq,
    }


def _rationed(model: Compiled, price: float, supply: float) -> tuple[Compiled, Answer]:
    """The server's best answer if it gets no more than the vehicles really supply."""
    rules = model.server_rules.with_rule("constraint", "supply!", lambda v: v.bought <= supply)
    model = replace(model, server_rules=rules)
    return model, model.envelope.at(price)[0]


def _taken(fleet: Fleet, menu: Contract, removed: Container[str]) -> Contract:
    """Each type with the item of its group that it likes best, its own in a tie; or with none."""
    options = payoffs.vehicle_utility(fleet, menu.freq[:, None], menu.rent[:, None]).T
    own, sizes = np.arange(len(options)), fleet.stay * abs(fleet.reward(menu.rent))
    is_open = (fleet.group_index[:, None] == fleet.group_index) & (IC not in removed)
    is_open |= np.eye(len(own), dtype=bool)
    if "vehicle capacity" not in removed:
        is_open &= menu.freq <= np.reshape(fleet.capacity, (-1, 1)) * (1 + RECHECK)
    options = np.where(is_open, options, -np.inf)
    is_content = options.diagonal() >= options.max(axis=1) - RECHECK * sizes
    item = np.where(is_content, own, options.argmax(axis=1))
    accepts = options[own, item] >= -RECHECK * sizes
    return payoffs.contract_result(fleet, menu.freq[item] * accepts, menu.rent[item] * accepts)
