"""Stage III, against P3."""

from collections.abc import Callable, Iterator

import numpy as np

from vfec_cvx import paper
from vfec_cvx.basics.slacks import Slack
from vfec_cvx.basics.tolerances import NEARBY, OBJECTIVE
from vfec_cvx.basics.values import Array
from vfec_cvx.market import payoffs
from vfec_cvx.scenario import Users
from vfec_cvx.verify.checks import NO_ANSWER, Check, compare
from vfec_cvx.verify.claim import NOBODY, built_in
from vfec_cvx.verify.evidence import Evidence


@built_in(
    "a user buys τ/p − δf", "users", NOBODY, remark="Below the reserve price; see user-opt-out."
)
def user_response(e: Evidence) -> Iterator[Check]:
    """Below its reserve price P_i, user i buys τ_i / p − δ f_i^l."""
    for share in (0.5, 1 - NEARBY):
        yield from _against_p3(e, paper.user_response, share * e.scenario.users.reserve_price)


@built_in("none buys above its P_i", "users", NOBODY)
def user_opt_out(e: Evidence) -> Iterator[Check]:
    """From its reserve price up, a user does best by buying nothing."""
    yield from _against_p3(e, paper.user_response, (1 + NEARBY) * e.scenario.users.reserve_price)


@built_in("none buys above break-even", "users", NOBODY)
def user_opt_out_repaired(e: Evidence) -> Iterator[Check]:
    """Buying nothing is best only from the price at which buying h_i gains nothing.

    With the logarithm that price is τ_i ln(1 + h_i / a_i) / h_i.
    """
    for share in (0.5, 1.5):
        users = e.scenario.users
        price = users.reserve_price + share * (break_even(users) - users.reserve_price)
        yield from _against_p3(e, optimal_purchase, price)


def break_even(users: Users) -> Array:
    """The price at which the least purchase h_i gains the user nothing."""
    with np.errstate(invalid="ignore"):
        return (users.benefit(users.threshold) - users.benefit(np.zeros(users.n))) / users.threshold


def optimal_purchase(users: Users, price: Array) -> Array:
    """The repaired response."""
    wanted = np.maximum(users.demand(price), users.threshold)
    return np.where(price < break_even(users), wanted, 0.0)


def _against_p3(
    e: Evidence, rule: Callable[[Users, Array], Array], price: Array
) -> Iterator[Check]:
    """Each user at its own price. Its choices are P3's optimum and buying nothing."""
    e.progress("P3", 0, None)
    users = e.scenario.users
    able = np.flatnonzero(users.reserve_price)
    price = np.where(users.reserve_price > 0, price, 1.0)
    claimed, best = rule(users, price), np.zeros(users.n)
    best[able] = np.maximum(e.users.best_purchases(price), users.threshold)[able]

    def utility(freq: Array) -> Array:
        return payoffs.users_result(users, None, freq).utility - price * freq

    best = np.where(utility(best) < utility(0 * price), 0.0, best)
    solutions = [(freq.tolist(), utility(freq).tolist()) for freq in (claimed, best)]
    for i in able.tolist():
        if np.isnan(best[i]):
            yield NO_ANSWER.at(i)
            continue
        ours, theirs = (
            {"user": i, "server_price": price[i], "freq": freq[i], "utility": gain[i]}
            for freq, gain in solutions
        )
        least = users.threshold[i]
        scale = max(users.urgency[i], price[i] * best[i])
        slacks = {"faster than local": Slack(claimed[i] - least, least)} if claimed[i] else {}
        distance = abs(claimed[i] - best[i]) / (best[i] + users.baseline[i])
        distance *= bool(claimed[i] and best[i])  # where buying gains nothing, either will do
        check = compare("A user", ours, theirs, slacks, OBJECTIVE * scale, distance, scale)
        yield check.at(i)
