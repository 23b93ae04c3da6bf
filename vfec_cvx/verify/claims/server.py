"""Stage II, against P5 and P4."""

import math
from collections.abc import Iterator
from dataclasses import replace

from vfec_cvx import exact
from vfec_cvx.basics.slacks import broken
from vfec_cvx.basics.tolerances import NEARBY, ROUND_OFF, STRATEGY
from vfec_cvx.basics.values import Array
from vfec_cvx.errors import SolveError
from vfec_cvx.exact.server import ServerAnswers
from vfec_cvx.market.payoffs import CLOSED, Strategy
from vfec_cvx.paper import server as published
from vfec_cvx.reference.programs.answer import Answer, Attempt, closed
from vfec_cvx.reference.programs.server import ServerProgram
from vfec_cvx.verify.checks import FAILS, NO_ANSWER, NOT_APPLICABLE, Check, require
from vfec_cvx.verify.claim import NOBODY, built_in
from vfec_cvx.verify.comparisons import against_reply, described_reply, error_of, worth
from vfec_cvx.verify.evidence import Evidence, Probe


@built_in("T_k = P_k √Δ_k / S_k", "sets", NOBODY)
def thresholds(e: Evidence) -> Iterator[Check]:
    """The server's price q_k reaches the reserve price P_k at c = T_k = P_k √Δ_k / S_k."""
    return _reaches_reserve(e, published.thresholds(e.sets, as_printed=True))


@built_in("T_k = P_k² Δ_k / S_k", "sets", NOBODY)
def thresholds_repaired(e: Evidence) -> Iterator[Check]:
    """It does so at T_k = P_k² Δ_k / S_k."""
    return _reaches_reserve(e, published.thresholds(e.sets))


@built_in("T_k falls with k", "sets", "There are fewer than two served sets.")
def threshold_order(e: Evidence) -> Iterator[Check]:
    """T_k falls with k, as Theorem 1's cases assume."""
    limits = published.thresholds(e.sets, e.as_printed).tolist()
    for k in range(1, len(limits)):
        rise, size = limits[k] / limits[k - 1] - 1, e.sets.count(k)
        reason = f"T rises from {limits[k - 1]:.4g} to {limits[k]:.4g} at {size} users."
        found = {"served": size, "threshold": limits[k], "previous": limits[k - 1]}
        yield require(rise <= ROUND_OFF, reason, max(rise, 0.0), claimed=found)


@built_in("a set's range may be empty", "intervals", NOBODY)
def threshold_order_repaired(e: Evidence) -> Iterator[Check]:
    """Algorithm 1 leaves set k on [max_{j>k} T_j, T_k), which may be empty."""
    limits = published.thresholds(e.sets)
    for i, k, c in e.probes:
        if k == CLOSED or c < e.curves[i].c_high:  # an interval may be one round-off wide
            left = published.algorithm_1(limits, c)
            reason = f"Algorithm 1 leaves {e.sets.count(left)} users, not {e.sets.count(k)}."
            yield require(left == k, reason, left != k).at(i, c)


@built_in("best reply for a fixed set", "intervals", NOBODY)
def proposition_1(e: Evidence) -> Iterator[Check]:
    """For c < T_k, P5's optimum is p = q_k, f_e = min(c / 2k_e, f_e^max), f_RSU = [L_k − f_e]⁺."""
    return (_against_p5(e, probe) for probe in e.p5)


@built_in("the same, where it buys", "intervals", "The server buys at none of the prices tried.")
def proposition_1_repaired(e: Evidence) -> Iterator[Check]:
    """Proposition 1 holds where the server buys: L_k ≥ min(c / 2k_e, f_e^max)."""
    return (_against_p5(e, probe) for probe in e.p5 if _order(e, probe) >= 0)


@built_in(
    "at low c, serve everyone",
    "intervals",
    "Below T_N, Proposition 1 holds at none of the prices tried.",
)
def proposition_2(e: Evidence) -> Iterator[Check]:
    """Below T_N, P5's optimum with all users is also P4's.

    It is judged only where Proposition 1 holds, so that one fault is not counted twice.
    """
    for probe in e.p5:
        if probe.k == len(e.sets) - 1 and _against_p5(e, probe).verdict != FAILS:
            yield _theorem_1(e, probe)


@built_in(
    "the same, if h_i ≥ δ f_i",
    "intervals",
    "Some user has h_i < δ f_i^l, or the server does not buy.",
)
def proposition_2_repaired(e: Evidence) -> Iterator[Check]:
    """Proposition 2 holds if the server buys and every h_i ≥ δ f_i^l, as when δ = 1."""
    users = e.scenario.users
    if (users.threshold >= users.baseline * (1 - ROUND_OFF)).all():
        for probe in e.probes:
            if probe.k == len(e.sets) - 1 and _order(e, probe) >= 0:
                yield _theorem_1(e, probe)


@built_in("the server's best reply", "intervals", NOBODY)
def theorem_1(e: Evidence) -> Iterator[Check]:
    """P4's optimum is Proposition 1 on the users that Algorithm 1 leaves."""
    for probe in e.probes:
        check = _theorem_1(e, probe, e.as_printed)
        beyond = probe.k == CLOSED and check.reason
        yield replace(check, reason=f"Past every T_k. {check.reason}") if beyond else check


@built_in("the best of the clipped sets", "intervals", NOBODY, ours=True)
def theorem_1_repaired(e: Evidence) -> Iterator[Check]:
    """P4's optimum is the best set, each with its demand max(L_k, D_own) clipped to its range."""
    answers = ServerAnswers(e.scenario)
    for i, _, c in e.probes:
        yield against_reply(e, c, exact.strategy(answers, c), e.p4[c]).at(i, c)


@built_in("p ≥ 0 never binds", "intervals", NOBODY)
def lemma_7(e: Evidence) -> Iterator[Check]:
    """In P5, the multiplier ζ of p ≥ 0 is zero, because the optimal price is positive.

    ζ is what the server would gain from a lower price, where no rule forbids one.
    """
    for (i, k, c), answer in e.p5.items():
        dual = 0.0
        if isinstance(answer, Answer) and answer.price:
            lower = answer.price * (1 - NEARBY)
            bought = answer.bought + e.market.demand(k, lower) - e.market.demand(k, answer.price)
            strategy = Strategy(k, lower, answer.own, bought)
            utility, slacks = worth(e, c, strategy, answer.variables, price_range=False)
            gain = max(utility - answer.utility - 2 * error_of(e, [answer]), 0.0)
            dual = 0.0 if broken(slacks, ROUND_OFF) else gain / (NEARBY * lower * answer.scale)
        reason = "The server would gain from a lower price."
        yield _at_optimum(e, answer, dual > STRATEGY, reason, dual).at(i, c)


@built_in("f_e ≥ 0 never binds", "intervals", "The server has no capacity, or no user can offload.")
def lemma_8(e: Evidence) -> Iterator[Check]:
    """In P5, the multiplier ξ of f_e ≥ 0 is zero."""
    for (i, _, c), answer in e.p5.items() if e.scenario.server.capacity else ():
        dual = abs(answer.own_dual) if isinstance(answer, Answer) else 0.0
        yield _at_optimum(e, answer, dual > STRATEGY, "The server stays idle.", dual).at(i, c)


@built_in("f_RSU ≥ 0 never binds", "intervals", NOBODY)
def lemma_9(e: Evidence) -> Iterator[Check]:
    """In P5, the multiplier ν of f_RSU ≥ 0 is zero."""
    return (_purchase_dual_is_zero(e, probe) for probe in e.p5)


@built_in("it binds if L_k < f_e", "intervals", NOBODY)
def lemma_9_repaired(e: Evidence) -> Iterator[Check]:
    """ν is zero if L_k ≥ min(c / 2k_e, f_e^max); otherwise the server buys nothing."""
    for probe, answer in e.p5.items():
        if _order(e, probe) >= 0:
            yield _purchase_dual_is_zero(e, probe)
        else:
            share = 0.0
            if isinstance(answer, Answer):
                share = answer.bought / (answer.own + e.sets.baseline[probe.k])
            check = _at_optimum(e, answer, share > STRATEGY, "The server buys.", share)
            yield check.at(probe.interval, probe.c)


def _order(e: Evidence, probe: Probe) -> float:
    """L_k − f_e*, which is negative where the server does not buy."""
    own = published.own_compute(e.scenario.server, probe.c)
    return published.demand(e.sets, probe.k, probe.c) - own


def _reaches_reserve(e: Evidence, limits: Array) -> Iterator[Check]:
    """q_k is P5's price when the server buys, so P5 is solved for a server without capacity."""
    buyer = replace(e.scenario, server=replace(e.scenario.server, capacity=0.0))
    rules = replace(e.server_rules, removed=e.server_rules.removed - {"capacity"})
    program = ServerProgram(buyer, e.market, e.solver, rules, price_range=False)
    for k, answer in enumerate(e.solve_p5(program, list(range(len(limits))), limits.tolist())):
        if not (isinstance(answer, Answer) and answer.price):
            yield _without_optimum(answer)
            continue
        reserve = e.sets.price_high.item(k)
        gap = abs(answer.price - reserve) / max(answer.price, reserve)
        reason = f"At T_k the price is {answer.price:.4g}, not P_k = {reserve:.4g}."
        claimed = {"served": e.sets.count(k), "price": reserve}
        check = require(
            gap <= STRATEGY, reason, gap, claimed=claimed, solver=described_reply(e, answer)
        )
        yield check.at(k, answer.c)


def _against_p5(e: Evidence, probe: Probe) -> Check:
    if probe not in e.judged:
        (i, k, c), best = probe, e.p5[probe]
        claimed = published.proposition_1(e.scenario.server, e.sets, k, c)
        tied = None if isinstance(best, SolveError) else [best or closed(c)]
        e.judged[probe] = against_reply(e, c, claimed, tied, price_range=False).at(i, c)
    return e.judged[probe]


def _theorem_1(e: Evidence, probe: Probe, as_printed: bool = False) -> Check:
    """The users answer the price, whichever set the theorem had in mind."""
    i, _, c = probe
    claimed = published.theorem_1(e.scenario.server, e.sets, c, as_printed)
    if claimed.price:
        claimed = claimed._replace(k=e.sets.attracted(claimed.price))
    return against_reply(e, c, claimed, e.p4[c]).at(i, c)


def _purchase_dual_is_zero(e: Evidence, probe: Probe) -> Check:
    answer = e.p5[probe]
    dual = 0.0  # where the server buys, since ν f_RSU = 0
    if isinstance(answer, Answer) and answer.bought == 0:
        dual = answer.purchase_dual
    reason = f"The server buys nothing, and ν = {dual * probe.c:.4g}."
    return _at_optimum(e, answer, dual > STRATEGY, reason, dual).at(probe.interval, probe.c)


def _at_optimum(e: Evidence, answer: Attempt, false: bool, reason: str, gap: float) -> Check:
    """A statement that one of P5's multipliers is zero."""
    if not isinstance(answer, Answer):
        return _without_optimum(answer)
    if math.isnan(gap):  # the solver gave no duals
        return NO_ANSWER
    claimed, found = {"multiplier": 0.0}, described_reply(e, answer) | {"relative_multiplier": gap}
    return require(not false, reason, gap, claimed=claimed, solver=found)


def _without_optimum(answer: Attempt) -> Check:
    """A statement about P5's optimum says nothing of a set that the rules forbid."""
    return Check(NOT_APPLICABLE) if answer is None else NO_ANSWER
