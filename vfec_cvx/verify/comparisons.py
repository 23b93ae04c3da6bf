"""A claimed reply, menu or sale against the solver's, in the game as it was changed."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from vfec_cvx.basics.slacks import Slack
from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.errors import SolveError
from vfec_cvx.market import payoffs
from vfec_cvx.market.payoffs import Strategy
from vfec_cvx.market.results import Contract
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.intervals import OrderCurve
from vfec_cvx.reference.programs.rsu import Deal, Solved
from vfec_cvx.scenario import Fleet
from vfec_cvx.verify.checks import NO_ANSWER, Check, compare, require
from vfec_cvx.verify.truth import Truth

CHOICES = ("price", "own", "bought")


def against_reply(
    truth: Truth,
    c: float,
    claimed: Strategy,
    tied: list[Answer] | None,
    price_range: bool = True,
    any_optimum: bool = False,
) -> Check:
    """A strategy against the solver's tied optima. Without `price_range` the price is free."""
    if not tied:
        return NO_ANSWER
    best = min(tied, key=lambda answer: (answer.k != claimed.k, -answer.utility))
    served, shown = truth.compiled.market.count(claimed.k), claimed
    if isinstance(claimed.price, np.ndarray):  # it is held against the best by its totals
        freq = truth.compiled.server.purchases(claimed.k, claimed.price)
        served = int(np.count_nonzero(freq))
        shown = claimed._replace(k=best.k, price=payoffs.mean_price(claimed.price, freq))
    apart = _distance(shown, best)
    variables = best.variables if apart < ROUND_OFF else {}  # which spares solving for them
    utility, slacks = worth(truth, c, claimed, variables, price_range)
    ours = {"served": served} | {name: getattr(shown, name) for name in CHOICES}
    ours["utility"] = utility
    theirs = described_reply(truth, best)
    if best.k != claimed.k and not any_optimum:
        apart = 0.0  # another set may be as good
    return compare(
        "The server", ours, theirs, slacks, error_of(truth, tied), apart, any_optimum=any_optimum
    )


def worth(
    truth: Truth,
    c: float,
    strategy: Strategy,
    variables: Mapping[str, Any],
    price_range: bool = True,
) -> tuple[float, dict[str, Slack]]:
    """A strategy's utility net of added costs, and how it stands with the constraints in force."""
    k, price, own, bought = strategy
    freq, served, slacks = truth.compiled.server.purchases(k, price), None, {}
    if not isinstance(price, np.ndarray) and price and k != payoffs.CLOSED:
        served = truth.compiled.market.served(k)
        slacks = truth.compiled.market.slacks(k, price) if price_range else {}
    standing = truth.referee.server(c, price, freq, own, bought, variables, served)
    price, demand = payoffs.mean_price(price, freq), float(freq.sum())
    if c == math.inf:
        c, slacks = 0.0, slacks | {"nothing can be bought": Slack(-abs(bought), demand)}
    gross = payoffs.server_result(truth.scenario, c, price, own, bought, demand).utility
    return gross - standing.cost, slacks | standing.slacks


def _distance(claimed: Strategy, best: Answer) -> float:
    """How far two strategies are apart, relatively."""
    if not (best.k == claimed.k and best.price and claimed.price):
        return float(best.k != claimed.k)
    amounts = abs(best.own - claimed.own), abs(best.bought - claimed.bought)
    return max(abs(claimed.price / best.price - 1), max(amounts) / best.scale)


def error_of(truth: Truth, tied: list[Answer]) -> float:
    """What the solver's error and round-off can move the server's utility by."""
    sales = max((x.price or 0.0) * (x.own + x.bought) for x in tied)
    return max(x.error for x in tied) + ROUND_OFF * max(sales, truth.compiled.server.spending)


def described_reply(truth: Truth, answer: Answer) -> dict[str, Any]:
    """An answer's headline numbers."""
    numbers = {name: getattr(answer, name) for name in (*CHOICES, "utility")}
    return {"served": truth.compiled.server.count(answer.k, answer.choice)} | numbers


def against_menu(truth: Truth, menu: Contract, deal: Deal, any_optimum: bool = False) -> Check:
    """A menu against the solver's for the same sale. The RSU's revenue is left out.

    The strategies' distance is the share of the supply that they place differently.
    """
    fleet, standing = truth.compiled.fleet, partial(truth.referee.rsu, deal.price, deal.sold)
    found = standing(menu, {})
    slacks, cost = found.slacks, found.cost
    claimed, solver = described_menu(fleet, menu, cost), described_menu(fleet, deal.contract)
    scale = max(abs(claimed["utility"] + cost), abs(solver["utility"]))
    if truth.compiled.rsu_rules.costs:
        solver["utility"] -= standing(deal.contract, deal.variables).cost
    error = deal.error + ROUND_OFF * abs(solver["utility"])
    if any_optimum:
        return compare("The RSU", claimed, solver, slacks, error, any_optimum=True)
    distance = float(fleet.count @ np.abs(menu.freq - deal.contract.freq)) / deal.sold
    return compare("Before its sale, the RSU", claimed, solver, slacks, error, distance, scale)


def described_menu(fleet: Fleet, menu: Contract, cost: float = 0.0) -> dict[str, Any]:
    """Here the RSU's utility is minus the total rent and its added costs."""
    supply, utility = payoffs.supply(fleet, menu), -payoffs.total_rent(fleet, menu) - cost
    return {"freq": menu.freq, "rent": menu.rent, "supply": supply, "utility": utility}


def against_deal(
    claimed: dict[str, Any] | None,
    deal: Solved,
    curve: OrderCurve,
    slacks: dict[str, Slack] | None = None,
    error: float = 0.0,
) -> Check:
    """A claimed price and utility on an interval, or None for infeasible, against the solver's."""
    if isinstance(deal, SolveError):
        return NO_ANSWER
    found = described_deal(deal) if deal else {}
    if claimed is None or deal is None:
        reason = f"The solver finds the interval {'feasible' if deal else 'infeasible'}."
        agree = claimed is None and deal is None
        return require(agree, reason, not agree, claimed=claimed or {}, solver=found)
    # The order is a difference of terms as large as the curve's constant.
    error += deal.error + deal.price_error + 10 * ROUND_OFF * deal.price * abs(curve.constant)
    distance = abs(claimed["price"] / deal.price - 1)
    check = compare("The RSU", claimed, found, slacks or {}, error, distance)
    return replace(check, price=deal.price)


def described_deal(deal: Deal) -> dict[str, Any]:
    """A deal's headline numbers."""
    return {"price": deal.price, "utility": deal.utility, "sold": deal.sold}
