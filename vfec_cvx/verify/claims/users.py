"""Stage III, against P3."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from vfec_cvx import paper
from vfec_cvx.basics.slacks import Slack
from vfec_cvx.basics.tolerances import NEARBY, OBJECTIVE
from vfec_cvx.basics.values import Array
from vfec_cvx.market import payoffs
from vfec_cvx.scenario import Users
from vfec_cvx.verify.checks import NO_ANSWER, Check, compare
from vfec_cvx.verify.claim import NOBODY, built_in
from vfec_cvx.verify.truth import Truth

claim = partial(built_in, unit="users", vacuous=NOBODY, assumes=("users",))


@claim("a user buys τ/p − δf", remark="Below the reserve price; see user-opt-out.")
def user_response(truth: Truth) -> Iterator[Check]:
    """Below its reserve price P_i, user i buys τ_i / p − δ f_i^l."""
    for share in (0.5, 1 - NEARBY):
        yield from _against_p3(
            truth, paper.user_response, share * truth.scenario.users.reserve_price
        )


@claim("none buys above its P_i")
def user_opt_out(truth: Truth) -> Iterator[Check]:
    """From its reserve price up, a user does best by buying nothing."""
    return _against_p3(
        truth, paper.user_response, (1 + NEARBY) * truth.scenario.users.reserve_price
    )


@claim("none buys above break-even")
def user_opt_out_repaired(truth: Truth) -> Iterator[Check]:
    """Buying nothing is best only from the price at which buying h_i gains nothing.

    With the logarithm that price is τ_i ln(1 + h_i / a_i) / h_i.
    """
    users = truth.scenario.users
    with np.errstate(invalid="ignore"):
        gain = users.benefit(users.threshold) - users.benefit(np.zeros(users.n))
        break_even = gain / users.threshold

    def response(users: Users, price: Array) -> Array:
        return np.where(price < break_even, np.maximum(users.demand(price), users.threshold), 0.0)

    for share in (0.5, 1.5):
        price = users.reserve_price + share * (break_even - users.reserve_price)
        yield from _against_p3(truth, response, price)


def _against_p3(
    truth: Truth, rule: Callable[[Users, Array], Array], price: Array
) -> Iterator[Check]:
    """Each user at its own price. Its choices are P3's optimum and buying nothing."""
    truth.progress("P3", 0, None)
    users = truth.scenario.users
    is_able = users.reserve_price > 0
    price = np.where(is_able, price, 1.0)
    claimed = rule(users, price)
    best = np.where(is_able, np.maximum(truth.p3.best_purchases(price), users.threshold), 0.0)

    def utility(freq: Array) -> Array:
        return payoffs.users_result(users, price, freq).utility

    best = np.where(utility(best) < utility(np.zeros(users.n)), 0.0, best)
    solutions = [(freq.tolist(), utility(freq).tolist()) for freq in (claimed, best)]
    for i in np.flatnonzero(is_able).tolist():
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
        distance = 0.0  # where buying gains nothing, either will do
        if claimed[i] and best[i]:
            distance = abs(claimed[i] - best[i]) / (best[i] + users.baseline[i])
        yield compare("A user", ours, theirs, slacks, OBJECTIVE * scale, distance, scale).at(i)
