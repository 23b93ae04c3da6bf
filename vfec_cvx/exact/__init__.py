"""The true equilibrium, from the corrected theorems. See docs/theorems.md."""

import math

from vfec_cvx.basics.tolerances import BESIDE
from vfec_cvx.basics.values import LARGEST, SMALLEST
from vfec_cvx.exact import branch_and_bound, rsu
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.exact.server import ServerAnswers, SetAnswer
from vfec_cvx.market import payoffs
from vfec_cvx.market.no_trade import Sale
from vfec_cvx.market.payoffs import CLOSED, Strategy
from vfec_cvx.market.results import Equilibrium, Reply, ServerResult, TrueInterval, UsersResult
from vfec_cvx.scenario import Scenario


def solve(scenario: Scenario) -> Equilibrium:
    """The strong Stackelberg equilibrium."""
    answers, cost = ServerAnswers(scenario), SupplyCost(scenario.fleet)
    price, answer = branch_and_bound.optimum(answers, cost)
    server, users = followers(answers, answer, price)
    contract = cost.menu(server.bought)
    leader = payoffs.rsu_result(scenario.fleet, price, server.bought, contract)
    bound = leader.utility
    return Equilibrium(
        "exact", leader, server, users, contract, gap=0.0, lower_bound=bound, upper_bound=bound
    )


def respond(scenario: Scenario, rsu_price: float) -> Reply:
    """The server's best answer; of several, the RSU's favourite. The price may be infinite."""
    answers = ServerAnswers(scenario)
    return Reply(rsu_price, *followers(answers, _best(answers, rsu_price), rsu_price))


def strategy(answers: ServerAnswers, rsu_price: float) -> Strategy:
    """`respond`, without the users' results."""
    return _strategy(answers, _best(answers, rsu_price), rsu_price)


def _best(answers: ServerAnswers, rsu_price: float) -> SetAnswer:
    if rsu_price == math.inf:
        return answers.alone
    tied = [answers[k] for k in answers.tied_best(rsu_price)]
    if len(tied) > 1:
        cost = SupplyCost(answers.scenario.fleet)
        possible = [answer for answer in tied[::-1] if rsu.fits(answer, cost.limit, rsu_price)]
        tied = sorted(possible, key=lambda a: -rsu.utility(a, cost, rsu_price)) or tied
    return tied[0]


def true_intervals(scenario: Scenario) -> list[TrueInterval]:
    """The ranges of RSU prices on which the server's true answer keeps one form, from 0 up."""
    return list(branch_and_bound.intervals(ServerAnswers(scenario), SupplyCost(scenario.fleet)))


def last_sale(scenario: Scenario) -> Sale | None:
    """The server's order just before it stops buying."""
    answers, cost = ServerAnswers(scenario), SupplyCost(scenario.fleet)
    low, high, order = SMALLEST, LARGEST, 0.0
    while high > low * (1 + BESIDE):
        middle = math.sqrt(low * high)
        bought = strategy(answers, middle).bought
        low, high, order = (middle, high, bought) if bought else (low, middle, order)
    return Sale(low, order, cost(order) if order <= cost.limit else None) if order else None


def _strategy(answers: ServerAnswers, answer: SetAnswer, rsu_price: float) -> Strategy:
    sets, k = answers.sets, answer.k
    own, bought = answer.supply(rsu_price)
    if k == CLOSED:
        return Strategy(k, None, own, bought)
    price = answer.revenue.price(own + bought)
    price = min(max(price, sets.price_low.item(k)), sets.price_high.item(k))
    return Strategy(k, price, own, bought)


def followers(
    answers: ServerAnswers, answer: SetAnswer, rsu_price: float
) -> tuple[ServerResult, UsersResult]:
    """The server's and the users' results, when the server gives this answer."""
    k, price, own, bought = _strategy(answers, answer, rsu_price)
    offloads = answers.sets.members(answers.scenario.users, k)
    return payoffs.followers(answers.scenario, rsu_price, price, own, bought, offloads)
