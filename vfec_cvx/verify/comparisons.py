"""A claimed reply or menu against the solver's, in the game as it was changed."""

from typing import Any

import numpy as np

from vfec_cvx import game
from vfec_cvx.game import CLOSED, LABELS, Slack, Strategy
from vfec_cvx.reference import explain
from vfec_cvx.reference.explain import Sale
from vfec_cvx.reference.programs.rsu import Deal
from vfec_cvx.reference.programs.server import Answer
from vfec_cvx.results import Contract, Reply
from vfec_cvx.scenario import ROUND_OFF, Fleet
from vfec_cvx.verify.checks import NO_ANSWER, Check, compare
from vfec_cvx.verify.truth import Truth


def against_reply(
    e: Truth, c: float, claimed: Strategy, tied: list[Answer] | None, price_range: bool = True
) -> Check:
    """A strategy against the solver's tied optima. Without `price_range` the price is free."""
    if not tied:
        return NO_ANSWER
    (k, price, own, bought), sets, rules = claimed, e.sets, e.server_rules
    best = min(tied, key=lambda answer: (answer.k != k, -answer.utility))
    apart = distance(e, claimed, best)
    demand = sets.demand(k, price) if price else 0.0
    utility = game.server_result(e.scenario, c, price, own, bought, demand).utility
    slacks = game.server_slacks(e.scenario, own, bought, demand)
    if price and k != CLOSED:
        if price_range:
            slacks["served users offload"] = Slack(sets.price_high.item(k) - price, price)
            slacks["other users stay out"] = Slack(price - sets.price_low.item(k), price)
        if not rules.plain:
            served = sets.members(e.scenario.users, k)
            reply = Reply(c, *game.followers(e.scenario, c, price, own, bought, served))
            values = best.variables if apart < ROUND_OFF else {}  # which spares solving for them
            standing = explain.server_standing(e.scenario, rules, reply, values, e.solver)
            slacks = {n: x for n, x in standing.slacks.items() if n in slacks or n not in LABELS}
            utility -= standing.cost
    found = described_reply(e, Answer(k, c, price, own, bought, utility)), described_reply(e, best)
    apart *= best.k == k  # another set may be as good
    return compare("The server", *found, slacks, error_of(e, tied), apart)


def distance(e: Truth, claimed: Strategy, best: Answer) -> float:
    """How far two strategies are apart, relatively."""
    if not (best.k == claimed.k and best.price and claimed.price):
        return float(best.k != claimed.k)
    freq = e.sets.demand(best.k, best.price) + e.sets.baseline.item(best.k)
    amounts = abs(best.own - claimed.own), abs(best.bought - claimed.bought)
    return max(abs(claimed.price / best.price - 1), max(amounts) / freq)


def error_of(e: Truth, tied: list[Answer]) -> float:
    """What the solver's error and round-off can move the server's utility by."""
    sales = max((x.price or 0.0) * (x.own + x.bought) for x in tied)
    spending = e.sets.urgency.item(-1) if len(e.sets) else 0.0
    return max(answer.error for answer in tied) + ROUND_OFF * max(sales, spending)


def described_reply(e: Truth, answer: Answer) -> dict[str, Any]:
    """An answer's headline numbers."""
    names = "price", "own", "bought", "utility"
    return {"served": e.sets.count(answer.k)} | {name: getattr(answer, name) for name in names}


def against_menu(e: Truth, menu: Contract, deal: Deal) -> Check:
    """A menu against the solver's for the same sale. The RSU's revenue is left out.

    The strategies' distance is the share of the supply that they place differently.
    """
    fleet, rules = e.scenario.fleet, e.rsu_rules
    standing = explain.rsu_standing(fleet, rules, Sale(deal.price, deal.sold, menu), {}, e.solver)
    claimed, solver = (
        described_menu(fleet, menu, standing.cost),
        described_menu(fleet, deal.contract),
    )
    scale = max(abs(claimed["utility"] + standing.cost), abs(solver["utility"]))
    if rules.costs:
        solver["utility"] -= explain.rsu_standing(fleet, rules, deal, deal.variables, e.solver).cost
    distance = float(fleet.count @ np.abs(menu.freq - deal.contract.freq)) / deal.sold
    error = deal.error + ROUND_OFF * abs(solver["utility"])
    return compare(
        "Before its sale, the RSU", claimed, solver, standing.slacks, error, distance, scale
    )


def described_menu(fleet: Fleet, menu: Contract, cost: float = 0.0) -> dict[str, Any]:
    """Here the RSU's utility is minus the total rent and its added costs."""
    supply, utility = game.supply(fleet, menu), -game.total_rent(fleet, menu) - cost
    return {"freq": menu.freq, "rent": menu.rent, "supply": supply, "utility": utility}
