"""A researcher's own reply, contract and price, against the solver's."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vfec_cvx.basics.tolerances import BESIDE, FEASIBILITY, GAP, NEARBY, RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import LARGEST, SMALLEST
from vfec_cvx.errors import SolveError
from vfec_cvx.market.payoffs import Strategy
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.rsu import ContractProgram, Deal
from vfec_cvx.verify.checks import (
    FAILS,
    FLEET,
    HOLDS,
    INCONCLUSIVE,
    NO_ANSWER,
    Check,
    compare,
    title,
)
from vfec_cvx.verify.claim import built_in
from vfec_cvx.verify.comparisons import (
    against_menu,
    against_reply,
    described_menu,
    described_reply,
)
from vfec_cvx.verify.outcome import cheapest_split
from vfec_cvx.verify.solution import NoAnswer, Solution, contract_of, price_of, reply_of
from vfec_cvx.verify.truth import Truth

AROUND_OPTIMUM = np.array([0.99, 0.999, 1, 1.001, 1.01])
SUPPLIES = np.union1d(np.geomspace(1e-6, 1, 19), np.linspace(0.025, 1, 40))  # shares of the most


@built_in("your server's reply is best", unit="true intervals", vacuous="No price was tried.")
def solution_reply(truth: Truth, solution: Solution, prices: Sequence[float]) -> Iterator[Check]:
    """Your reply is feasible and optimal for the server, at every price of compute."""
    solution._require("reply")
    is_per_user = truth.compiled.laws.is_per_user
    has_fleet = truth.scenario.has_fleet
    probes = (list(enumerate(prices)) or _probes(truth)) if has_fleet else [(0, math.inf)]
    answers = truth.p4([c for _, c in probes])
    for i, c in probes:
        tied, shown = answers[c], c if has_fleet else None
        try:
            strategy = reply_of(solution, truth.scenario, c, is_per_user)
        except NoAnswer as fault:
            yield fault.check(described_reply(truth, tied[-1]) if tied else None).at(i, shown)
            continue
        if is_per_user and tied and tied[-1].error > GAP * truth.compiled.server.spending:
            tied = []  # a choice of users that is not proved best can bear out no other
        if tied and not tied[0].bought and abs(strategy.bought) <= ROUND_OFF * abs(strategy.own):
            strategy = strategy._replace(bought=0.0)  # a high c would make a loss of the round-off
        # A user at its very reserve price may go either way, so the reply gets its best reading.
        ranges: Iterable[int] = [strategy.k]
        if not is_per_user:
            ranges = truth.compiled.market.around(strategy.price or math.inf, FEASIBILITY)
        strategies = (_with_own(truth, strategy._replace(k=k)) for k in ranges)
        readings = (against_reply(truth, c, x, tied, any_optimum=True) for x in strategies)
        check = min(readings, key=lambda x: (bool(x.broken), x.verdict != HOLDS, x.gap or 0.0))
        if check.solver and not check.broken:  # a tiny loss beside a utility of 0 is not the worst
            sales = (check.claimed["price"] or 0.0) * (check.claimed["own"] + strategy.bought)
            loss = abs(check.solver["utility"] - check.claimed["utility"])
            check = replace(check, gap=min(check.gap or 0.0, loss / sales if sales else 1.0))
        yield check.at(i, shown)


def _with_own(truth: Truth, strategy: Strategy) -> Strategy:
    """If only the price is given, the server provides what the users buy, at the least cost."""
    if not math.isnan(strategy.own):
        return strategy
    freq = truth.compiled.server.purchases(strategy.k, strategy.price)
    own = None
    if truth.compiled.server.added.variables and freq.any():
        own = cheapest_split(truth.compiled, None, strategy.price, freq)[0]
    return strategy._replace(own=float(freq.sum()) if own is None else own)


@built_in(
    "your menu is the best",
    unit="supplies",
    vacuous="The RSU can supply nothing, or may not.",
    is_drawn=True,
    assumes=(FLEET,),
)
def solution_contract(truth: Truth, solution: Solution) -> Iterator[Check]:
    """Your contract is feasible, and is the RSU's best one for its supply."""
    solution._require("contract")
    sales = _sales(truth)
    deals = truth.compiled.contracts.solve_all(
        [price for price, _ in sales], [sold for _, sold in sales]
    )
    for i, ((_, supply), deal) in enumerate(zip(sales, deals, strict=True)):
        if isinstance(deal, SolveError):
            yield NO_ANSWER.at(i)
        elif deal:
            try:
                menu = contract_of(solution, truth.scenario, truth.compiled.fleet, supply)
            except NoAnswer as fault:
                yield fault.check(described_menu(truth.scenario.fleet, deal.contract)).at(i)
                continue
            check = against_menu(truth, menu, deal, any_optimum=True)
            reason = check.reason and f"For a supply of {supply:.6g} GHz. {check.reason}"
            yield replace(check, reason=reason).at(i)


@built_in("your RSU price is best", assumes=(FLEET,))
def solution_price(truth: Truth, solution: Solution) -> Iterator[Check]:
    """Your RSU price earns the RSU its optimum, once the server and the users have answered."""
    solution._require("rsu_price")
    best = truth.certified
    optimum, best_error = _best_sale(truth)
    try:
        price = price_of(solution, truth.scenario)
    except NoAnswer as fault:
        yield fault.check(optimum)
        return
    # The optimum often sits on a jump, where round-off alone would decide the server's answer.
    nudged = [price * (1 + way * RESOLUTION) for way in (0, -1, 1)] if price < math.inf else []
    tried = [truth.at_price(c) for c in nudged]
    deals = [deal for _, deal in tried if deal]
    shown = price if price < math.inf else None
    if tried and not deals:
        answer = tried[0][0]
        broken = _forbidding(truth, answer)
        reason = f"The server orders {answer.bought:.6g} GHz. That sale breaks {title(broken)}."
        sale = {"price": price, "sold": answer.bought}
        yield Check(FAILS, reason, 1.0, price, claimed=sale, solver=optimum, broken=broken)
        return
    deal = max(deals, key=lambda deal: deal.utility, default=None)
    earned, sold, error = (deal.utility, deal.sold, deal.error) if deal else (0.0, 0.0, 0.0)
    claimed = {"price": shown, "sold": sold, "utility": earned}
    if earned > optimum["utility"]:
        best_error = (best.upper_bound or 0.0) - optimum["utility"]
    check = compare("The RSU", claimed, optimum, {}, error + best_error, any_optimum=True)
    if check.verdict == HOLDS and not best.converged:
        check = replace(check, verdict=INCONCLUSIVE, reason=best.notes[0])
    yield replace(check, price=shown)


def _probes(truth: Truth) -> list[tuple[int, float]]:
    """Prices all along each true interval, and around the equilibrium's, with their intervals.

    Below the first interval the server's utility is unbounded, and no solver can answer next to it.
    """
    near = (truth.optimum.rsu.price * AROUND_OPTIMUM).tolist() if truth.optimum.rsu.price else []
    start = truth.intervals[0].c_low * (1 + NEARBY)
    return [
        (i, c)
        for i, x in enumerate(truth.intervals)
        for c in sorted([*prices_on(x.c_low, x.c_high), *near])
        if max(x.c_low, start) <= c < x.c_high
    ]


def prices_on(low: float, high: float) -> list[float]:
    """Where to try a reply on one true interval: next to both ends, and all along it."""
    if high == math.inf:
        ratios = [1 + BESIDE, 1.001, 1.1, 1.5, *np.geomspace(2, 1e12, 36)]
        prices = np.multiply(low, ratios) if low else np.geomspace(1e-6, 1e12, 19)
    elif low == 0:
        prices = high * np.array([*np.geomspace(1e-6, 0.5, 20), 0.7, 0.9, 0.999, 1 - BESIDE])
    else:
        width = math.log(high / low)
        near = min(BESIDE / (width or 1.0), NEARBY)
        steps = np.linspace(0, 1, 1 + max(4, min(math.ceil(width / 0.2), 40)))[1:-1]
        prices = low * np.exp(width * np.array([near, 0.02, *steps, 0.98, 1 - near]))
    return [c for c in np.unique(prices).tolist() if 1e5 * SMALLEST < c < LARGEST / 10]


def _best_sale(truth: Truth) -> tuple[dict[str, Any], float]:
    """The certified optimum, and its error. On a smooth peak, prices close by may do better."""
    best = truth.certified
    sale: dict[str, Any] = {
        "price": best.rsu.price,
        "sold": best.server.bought,
        "utility": best.rsu.utility,
    }
    prices = (best.rsu.price * np.geomspace(0.96, 1.04, 80)).tolist() if best.rsu.price else []
    answers = [tied[-1] for tied in truth.p4(prices).values() if tied]
    deals = truth.compiled.contracts.solve_all([x.c for x in answers], [x.bought for x in answers])
    found = [(sale, best.rsu.utility - (best.lower_bound or 0.0))]
    for answer, deal in zip(answers, deals, strict=True):
        if isinstance(deal, Deal):
            sale = {"price": deal.price, "sold": deal.sold, "utility": deal.utility}
            found.append((sale, deal.error + 2 * answer.c * answer.order_error))
    return max(found, key=lambda pair: pair[0]["utility"] - pair[1])


def _sales(truth: Truth) -> Sequence[tuple[float, float]]:
    """The prices and supplies at which to try a contract.

    If a rule of the RSU's looks at its price, they are sales that the server would really order.
    """
    fleet, best = truth.scenario.fleet, truth.optimum
    sales = [(best.rsu.price, best.server.bought)] if best.rsu.price else []
    if truth.compiled.contracts.program.added.uses.keys() & {"price", "revenue"}:
        prices = [c for x in truth.intervals for c in prices_on(x.c_low, x.c_high)[::3]]
        orders = {tied[-1].bought: c for c, tied in truth.p4(prices).items() if tied}
        sales += [(c, order) for order, c in orders.items() if order]
    else:
        # A fleet may be far larger than any order, so the supplies near the real one come too.
        shares = [SUPPLIES * fleet.max_supply, np.geomspace(0.1, 10, 8) * best.server.bought]
        sales += [(best.rsu.price or 1.0, sold) for sold in np.concatenate(shares).tolist() if sold]
    return sorted(sales, key=lambda sale: sale[1])


def _forbidding(truth: Truth, answer: Answer) -> str:
    """The RSU's constraint that rules a sale out: the first one that does so with those before."""
    rules, kept = truth.compiled.rsu_rules, dict[str, Any]()
    if answer.bought <= truth.compiled.contracts.limit:
        for name, rule in rules.constraints.items():
            kept[name] = rule
            program = ContractProgram(
                truth.compiled.fleet, truth.solver, replace(rules, constraints=kept)
            )
            if program.solve(answer.c, answer.bought) is None:
                return name
    return "supply"
