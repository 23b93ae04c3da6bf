"""Stage II, against P5 and P4."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from vfec_cvx import exact, game, paper
from vfec_cvx.paper import server as published
from vfec_cvx.reference.server import Answer
from vfec_cvx.results import Reply
from vfec_cvx.scenario import ROUND_OFF
from vfec_cvx.values import Array
from vfec_cvx.verify.checks import FAILS, NO_ANSWER, STRATEGY, Check, compare, require
from vfec_cvx.verify.claim import built_in
from vfec_cvx.verify.evidence import Evidence, Probe

NOBODY = "No user can offload."


@built_in("sets", NOBODY)
def thresholds(e: Evidence) -> Iterator[Check]:
    """The server's price q_k reaches the reserve price P_k at c = T_k = P_k √Δ_k / S_k."""
    return _reaches_reserve(e, published.thresholds(e.sets, as_printed=True))


@built_in("sets", NOBODY)
def thresholds_repaired(e: Evidence) -> Iterator[Check]:
    """It does so at T_k = P_k² Δ_k / S_k."""
    return _reaches_reserve(e, published.thresholds(e.sets))


@built_in("sets", "There are fewer than two served sets.")
def threshold_order(e: Evidence) -> Iterator[Check]:
    """T_k falls with k, as Theorem 1's cases assume."""
    limits = published.thresholds(e.sets, e.as_printed).tolist()
    for k in range(1, len(limits)):
        rise, size = limits[k] / limits[k - 1] - 1, e.sets.count(k)
        reason = f"T rises from {limits[k - 1]:.4g} to {limits[k]:.4g} at {size} users."
        found = {"served": size, "threshold": limits[k], "previous": limits[k - 1]}
        yield require(rise <= ROUND_OFF, reason, max(rise, 0.0), claimed=found)


@built_in("intervals", NOBODY)
def threshold_order_repaired(e: Evidence) -> Iterator[Check]:
    """Algorithm 1 leaves set k on [max_{j>k} T_j, T_k), which may be empty."""
    limits = published.thresholds(e.sets)
    for i, k, c in e.probes:
        if k == game.CLOSED or c < e.curves[i].c_high:  # an interval may be one round-off wide
            left = published.algorithm_1(limits, c)
            reason = f"Algorithm 1 leaves {e.sets.count(left)} users, not {e.sets.count(k)}."
            yield require(left == k, reason, left != k).at(i, c)


@built_in("intervals", NOBODY)
def proposition_1(e: Evidence) -> Iterator[Check]:
    """For c < T_k, P5's optimum is p = q_k, f_e = min(c / 2k_e, f_e^max), f_RSU = [L_k − f_e]⁺."""
    return (_against_p5(e, probe) for probe in e.p5)


@built_in("intervals", "The server buys at none of the prices tried.")
def proposition_1_repaired(e: Evidence) -> Iterator[Check]:
    """Proposition 1 holds where the server buys: L_k ≥ min(c / 2k_e, f_e^max)."""
    return (_against_p5(e, probe) for probe in e.p5 if _order(e, probe) >= 0)


@built_in("intervals", "Below T_N, Proposition 1 holds at none of the prices tried.")
def proposition_2(e: Evidence) -> Iterator[Check]:
    """Below T_N, P5's optimum with all users is also P4's.

    It is judged only where Proposition 1 holds, so that one fault is not counted twice.
    """
    for probe in e.p5:
        if probe.k == len(e.sets) - 1 and _against_p5(e, probe).verdict != FAILS:
            yield _against_p4(e, probe, paper.respond(e.scenario, probe.c))


@built_in("intervals", "Some user has h_i < δ f_i^l, or the server does not buy.")
def proposition_2_repaired(e: Evidence) -> Iterator[Check]:
    """Proposition 2 holds if the server buys and every h_i ≥ δ f_i^l, as when δ = 1."""
    users = e.scenario.users
    if (users.threshold >= users.baseline * (1 - ROUND_OFF)).all():
        for probe in e.probes:
            if probe.k == len(e.sets) - 1 and _order(e, probe) >= 0:
                yield _against_p4(e, probe, paper.respond(e.scenario, probe.c))


@built_in("intervals", NOBODY)
def theorem_1(e: Evidence) -> Iterator[Check]:
    """P4's optimum is Proposition 1 on the users that Algorithm 1 leaves."""
    for probe in e.probes:
        check = _against_p4(e, probe, paper.respond(e.scenario, probe.c, e.as_printed))
        beyond = probe.k == game.CLOSED and check.reason
        yield replace(check, reason=f"Past every T_k. {check.reason}") if beyond else check


@built_in("intervals", NOBODY, ours=True)
def theorem_1_repaired(e: Evidence) -> Iterator[Check]:
    """P4's optimum is the best set, each with its demand max(L_k, D_own) clipped to its range."""
    return (_against_p4(e, probe, exact.respond(e.scenario, probe.c)) for probe in e.probes)


@built_in("intervals", NOBODY)
def lemma_7(e: Evidence) -> Iterator[Check]:
    """In P5, the multiplier ζ of p ≥ 0 is zero, because the optimal price is positive."""
    for (i, _, c), answer in e.p5.items():
        zero = answer and not (answer.price or 0.0) > 0
        yield _at_optimum(e, answer, bool(zero), "The optimal price is 0.", bool(zero)).at(i, c)


@built_in("intervals", "The server has no capacity, or no user can offload.")
def lemma_8(e: Evidence) -> Iterator[Check]:
    """In P5, the multiplier ξ of f_e ≥ 0 is zero."""
    for (i, _, c), answer in e.p5.items() if e.scenario.server.capacity else ():
        dual = abs(answer.own_dual) if answer else 0.0
        yield _at_optimum(e, answer, dual > STRATEGY, "The server stays idle.", dual).at(i, c)


@built_in("intervals", NOBODY)
def lemma_9(e: Evidence) -> Iterator[Check]:
    """In P5, the multiplier ν of f_RSU ≥ 0 is zero."""
    return (_purchase_dual_is_zero(e, probe) for probe in e.p5)


@built_in("intervals", NOBODY)
def lemma_9_repaired(e: Evidence) -> Iterator[Check]:
    """ν is zero if L_k ≥ min(c / 2k_e, f_e^max); otherwise the server buys nothing."""
    for probe, answer in e.p5.items():
        if _order(e, probe) >= 0:
            yield _purchase_dual_is_zero(e, probe)
        else:
            share = answer.bought / (answer.own + e.sets.baseline[probe.k]) if answer else 0.0
            check = _at_optimum(e, answer, share > STRATEGY, "The server buys.", share)
            yield check.at(probe.interval, probe.c)


def _order(e: Evidence, probe: Probe) -> float:
    """L_k − f_e*, which is negative where the server does not buy."""
    own = published.own_compute(e.scenario.server, probe.c)
    return published.demand(e.sets, probe.k, probe.c) - own


def _reaches_reserve(e: Evidence, limits: Array) -> Iterator[Check]:
    """q_k is P5's price when the server buys, so P5 is solved for a server without capacity."""
    buyer = replace(e.scenario, server=replace(e.scenario.server, capacity=0.0))
    for k, answer in enumerate(e.solve_p5(buyer, list(range(len(limits))), limits.tolist())):
        if not (answer and answer.price):
            yield NO_ANSWER
            continue
        reserve = e.sets.price_high.item(k)
        gap = abs(answer.price - reserve) / max(answer.price, reserve)
        reason = f"At T_k the price is {answer.price:.4g}, not P_k = {reserve:.4g}."
        claimed = {"served": e.sets.count(k), "price": reserve}
        check = require(gap <= STRATEGY, reason, gap, claimed=claimed, solver=_solution(e, answer))
        yield check.at(k, answer.c)


def _against_p5(e: Evidence, probe: Probe) -> Check:
    i, k, c = probe
    _, price, own, bought = published.proposition_1(e.scenario.server, e.sets, k, c)
    demand = e.sets.urgency[k] / price - e.sets.baseline[k]
    utility = game.server_result(e.scenario, c, price, own, bought, demand).utility
    slacks = game.server_slacks(e.scenario, own, bought, demand)
    claimed, best = Answer(k, c, price, own, bought, utility), e.p5[probe]
    return _compare(e, claimed, [best] if best else None, slacks).at(i, c)


def _against_p4(e: Evidence, probe: Probe, reply: Reply) -> Check:
    server, offloads = reply.server, reply.users.offloads
    slacks = game.server_slacks(e.scenario, server.own, server.bought, reply.users.freq.sum())
    slacks |= game.price_slacks(e.scenario.users, server.price, offloads)
    k = int(np.searchsorted(e.sets.size, offloads.sum(), side="right")) - 1
    claimed = Answer(k, probe.c, server.price, server.own, server.bought, server.utility)
    return _compare(e, claimed, e.p4[probe.c], slacks).at(probe.interval, probe.c)


def _compare(
    e: Evidence, claimed: Answer, tied: list[Answer] | None, slacks: dict[str, game.Slack]
) -> Check:
    if not tied:
        return NO_ANSWER
    best = min(tied, key=lambda answer: (answer.k != claimed.k, -answer.utility))
    distance = 0.0
    if best.k == claimed.k and best.price and claimed.price:  # another set may be as good
        freq = e.sets.urgency[best.k] / best.price
        amounts = abs(best.own - claimed.own), abs(best.bought - claimed.bought)
        distance = max(abs(claimed.price / best.price - 1), max(amounts) / freq)
    error = max(answer.error for answer in tied) + ROUND_OFF * e.sets.urgency[-1]
    return compare("The server", _solution(e, claimed), _solution(e, best), slacks, error, distance)


def _purchase_dual_is_zero(e: Evidence, probe: Probe) -> Check:
    answer = e.p5[probe]
    dual = answer.purchase_dual if answer and answer.bought == 0 else 0.0  # ν f_RSU = 0
    reason = f"The server buys nothing, and ν = {dual * probe.c:.4g}."
    return _at_optimum(e, answer, dual > STRATEGY, reason, dual).at(probe.interval, probe.c)


def _at_optimum(e: Evidence, answer: Answer | None, false: bool, reason: str, gap: float) -> Check:
    """A statement that one of P5's multipliers is zero."""
    if answer is None:
        return NO_ANSWER
    claimed, found = {"multiplier": 0.0}, _solution(e, answer) | {"relative_multiplier": gap}
    return require(not false, reason, gap, claimed=claimed, solver=found)


def _solution(e: Evidence, answer: Answer) -> dict[str, Any]:
    names = "price", "own", "bought", "utility"
    return {"served": e.sets.count(answer.k)} | {name: getattr(answer, name) for name in names}
