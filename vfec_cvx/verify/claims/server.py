"""Stage II, against P5 and P4."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

from vfec_cvx import exact
from vfec_cvx.basics.slacks import broken
from vfec_cvx.basics.tolerances import NEARBY, ROUND_OFF, STRATEGY
from vfec_cvx.errors import SolveError
from vfec_cvx.exact.server import ServerAnswers
from vfec_cvx.market.payoffs import CLOSED, Strategy
from vfec_cvx.paper import server as published
from vfec_cvx.reference.programs.answer import Answer, Attempt, closed
from vfec_cvx.scenario import Scenario
from vfec_cvx.verify.checks import FAILS, FLEET, NO_ANSWER, Check, relative_gap, require
from vfec_cvx.verify.claim import NOBODY, built_in
from vfec_cvx.verify.comparisons import against_reply, described_reply, error_of, worth
from vfec_cvx.verify.server_problems import Probe, ServerProblems
from vfec_cvx.verify.truth import Truth

claim = partial(built_in, unit="intervals", vacuous=NOBODY, assumes=(FLEET, "users", "server"))


@claim("T_k = P_k √Δ_k / S_k", unit="sets")
def thresholds(truth: Truth, stage_2: ServerProblems) -> Iterator[Check]:
    """The server's price q_k reaches the reserve price P_k at c = T_k = P_k √Δ_k / S_k."""
    return _reaches_reserve(truth, stage_2, as_printed=True)


@claim("T_k = P_k² Δ_k / S_k", unit="sets")
def thresholds_repaired(truth: Truth, stage_2: ServerProblems) -> Iterator[Check]:
    """It does so at T_k = P_k² Δ_k / S_k."""
    return _reaches_reserve(truth, stage_2, as_printed=False)


@claim("T_k falls with k", unit="sets", vacuous="There are fewer than two served sets.")
def threshold_order(stage_2: ServerProblems, as_printed: bool) -> Iterator[Check]:
    """T_k falls with k, as Theorem 1's cases assume."""
    limits = published.thresholds(stage_2.sets, as_printed).tolist()
    for k, (previous, limit) in enumerate(pairwise(limits), 1):
        rise, size = limit / previous - 1, stage_2.sets.count(k)
        reason = f"T rises from {previous:.4g} to {limit:.4g} at {size} users."
        found = {"served": size, "threshold": limit, "previous": previous}
        yield require(rise <= ROUND_OFF, reason, max(rise, 0.0), claimed=found)


@claim("a set's range may be empty")
def threshold_order_repaired(stage_2: ServerProblems) -> Iterator[Check]:
    """Algorithm 1 leaves set k on [max_{j>k} T_j, T_k), which may be empty."""
    sets = stage_2.sets
    limits = published.thresholds(sets)
    for i, k, c in stage_2.probes:
        if k == CLOSED or c < stage_2.curves[i].c_high:  # an interval may be one round-off wide
            left = published.algorithm_1(limits, c)
            reason = f"Algorithm 1 leaves {sets.count(left)} users, not {sets.count(k)}."
            yield require(left == k, reason, left != k).at(i, c)


@claim("best reply for a fixed set")
def proposition_1(stage_2: ServerProblems) -> Iterator[Check]:
    """For c < T_k, P5's optimum is p = q_k, f_e = min(c / 2k_e, f_e^max), f_RSU = [L_k − f_e]⁺."""
    return (_against_p5(stage_2, probe) for probe in stage_2.p5)


@claim("the same, where it buys", vacuous="The server buys at none of the prices tried.")
def proposition_1_repaired(stage_2: ServerProblems) -> Iterator[Check]:
    """Proposition 1 holds where the server buys: L_k ≥ min(c / 2k_e, f_e^max)."""
    return (_against_p5(stage_2, probe) for probe in stage_2.p5 if _buys(stage_2, probe))


@claim(
    "at low c, serve everyone",
    vacuous="Below T_N, Proposition 1 holds at none of the prices tried.",
)
def proposition_2(stage_2: ServerProblems) -> Iterator[Check]:
    """Below T_N, P5's optimum with all users is also P4's.

    It is judged only where Proposition 1 holds, so that one fault is not counted twice.
    """
    for probe in stage_2.p5:
        if probe.k == len(stage_2.sets) - 1 and _against_p5(stage_2, probe).verdict != FAILS:
            yield _against_p4(stage_2, probe)


@claim(
    "the same, if h_i ≥ δ f_i",
    vacuous="Some user has h_i < δ f_i^l, or the server does not buy.",
)
def proposition_2_repaired(scenario: Scenario, stage_2: ServerProblems) -> Iterator[Check]:
    """Proposition 2 holds if the server buys and every h_i ≥ δ f_i^l, as when δ = 1."""
    if (scenario.users.threshold >= scenario.users.baseline * (1 - ROUND_OFF)).all():
        for probe in stage_2.probes:
            if probe.k == len(stage_2.sets) - 1 and _buys(stage_2, probe):
                yield _against_p4(stage_2, probe)


@claim("the server's best reply")
def theorem_1(stage_2: ServerProblems, as_printed: bool) -> Iterator[Check]:
    """P4's optimum is Proposition 1 on the users that Algorithm 1 leaves."""
    for probe in stage_2.probes:
        check = _against_p4(stage_2, probe, as_printed)
        if probe.k == CLOSED and check.reason:
            check = replace(check, reason=f"Past every T_k. {check.reason}")
        yield check


@claim("the best of the clipped sets", ours=True)
def theorem_1_repaired(truth: Truth, stage_2: ServerProblems) -> Iterator[Check]:
    """P4's optimum is the best set, each with its demand max(L_k, D_own) clipped to its range."""
    answers = ServerAnswers(truth.scenario)
    for i, _, c in stage_2.probes:
        yield against_reply(truth, c, exact.strategy(answers, c), stage_2.p4[c]).at(i, c)


@claim("p ≥ 0 never binds")
def lemma_7(truth: Truth, stage_2: ServerProblems) -> Iterator[Check]:
    """In P5, the multiplier ζ of p ≥ 0 is zero, because the optimal price is positive.

    ζ is what the server would gain from a lower price, where no rule forbids one.
    """
    demand = truth.compiled.market.demand

    def judge(probe: Probe, answer: Answer) -> Check:
        k, price, own, bought = answer.strategy
        lower = price * (1 - NEARBY)
        cheaper = Strategy(k, lower, own, bought + demand(k, lower) - demand(k, price))
        utility, slacks = worth(truth, probe.c, cheaper, answer.variables, price_range=False)
        gain = max(utility - answer.utility - 2 * error_of(truth, [answer]), 0.0)
        dual = 0.0 if broken(slacks, ROUND_OFF) else gain / (NEARBY * lower * answer.scale)
        return _is_zero(truth, answer, dual, "The server would gain from a lower price.")

    return _each(stage_2.p5, judge)


@claim("f_e ≥ 0 never binds", vacuous="The server has no capacity, or no user can offload.")
def lemma_8(truth: Truth, stage_2: ServerProblems) -> Iterator[Check]:
    """In P5, the multiplier ξ of f_e ≥ 0 is zero."""
    optima = stage_2.p5 if truth.scenario.server.capacity else {}
    return _each(optima, lambda _, x: _is_zero(truth, x, abs(x.own_dual), "The server stays idle."))


@claim("f_RSU ≥ 0 never binds")
def lemma_9(truth: Truth, stage_2: ServerProblems) -> Iterator[Check]:
    """In P5, the multiplier ν of f_RSU ≥ 0 is zero."""
    return _each(stage_2.p5, lambda _, answer: _purchase_dual_is_zero(truth, answer))


@claim("it binds if L_k < f_e")
def lemma_9_repaired(truth: Truth, stage_2: ServerProblems) -> Iterator[Check]:
    """ν is zero if L_k ≥ min(c / 2k_e, f_e^max); otherwise the server buys nothing."""

    def judge(probe: Probe, answer: Answer) -> Check:
        if _buys(stage_2, probe):
            return _purchase_dual_is_zero(truth, answer)
        share = answer.bought / (answer.own + stage_2.sets.baseline[probe.k])
        return _is_zero(truth, answer, share, "The server buys.")

    return _each(stage_2.p5, judge)


def _buys(stage_2: ServerProblems, probe: Probe) -> bool:
    """Whether L_k ≥ f_e*."""
    own = published.own_compute(stage_2.truth.scenario.server, probe.c)
    return published.demand(stage_2.sets, probe.k, probe.c) >= own


def _reaches_reserve(truth: Truth, stage_2: ServerProblems, as_printed: bool) -> Iterator[Check]:
    """q_k is P5's price when the server buys, so P5 is solved for a server without capacity."""
    scenario, rules, sets = truth.scenario, truth.compiled.server_rules, stage_2.sets
    buyer = replace(scenario, server=replace(scenario.server, capacity=0.0))
    rules = replace(rules, removed=rules.removed - {"capacity"})

    def judge(probe: Probe, answer: Answer) -> Check:
        price, reserve = answer.strategy.price, sets.price_high.item(probe.k)
        gap = relative_gap(price, reserve)
        reason = f"At T_k the price is {price:.4g}, not P_k = {reserve:.4g}."
        claimed = {"served": sets.count(probe.k), "price": reserve}
        found = described_reply(truth, answer)
        return require(gap <= STRATEGY, reason, gap, claimed=claimed, solver=found)

    limits = published.thresholds(sets, as_printed).tolist()
    probes = [Probe(k, k, limit) for k, limit in enumerate(limits)]
    return _each(stage_2.solve_p5(probes, buyer, rules), judge)


def _against_p5(stage_2: ServerProblems, probe: Probe) -> Check:
    """Proposition 1."""
    i, k, c = probe
    claimed = published.proposition_1(stage_2.truth.scenario.server, stage_2.sets, k, c)
    best = stage_2.p5[probe] or closed(c)
    tied = [] if isinstance(best, SolveError) else [best]
    return against_reply(stage_2.truth, c, claimed, tied, price_range=False).at(i, c)


def _against_p4(stage_2: ServerProblems, probe: Probe, as_printed: bool = False) -> Check:
    """Theorem 1. The users answer the price, whichever set the theorem had in mind."""
    i, _, c = probe
    claimed = published.theorem_1(stage_2.truth.scenario.server, stage_2.sets, c, as_printed)
    if claimed.price:
        claimed = claimed._replace(k=stage_2.sets.attracted(claimed.price))
    return against_reply(stage_2.truth, c, claimed, stage_2.p4[c]).at(i, c)


def _each(optima: dict[Probe, Attempt], judge: Callable[[Probe, Answer], Check]) -> Iterator[Check]:
    """A statement about P5's optimum says nothing of a set that the rules forbid."""
    for probe, answer in optima.items():
        if answer is not None:
            check = judge(probe, answer) if isinstance(answer, Answer) else NO_ANSWER
            yield check.at(probe.interval, probe.c)


def _purchase_dual_is_zero(truth: Truth, answer: Answer) -> Check:
    dual = 0.0 if answer.bought else answer.purchase_dual  # since ν f_RSU = 0
    return _is_zero(truth, answer, dual, f"The server buys nothing, and ν = {dual * answer.c:.4g}.")


def _is_zero(truth: Truth, answer: Answer, multiplier: float, otherwise: str) -> Check:
    if math.isnan(multiplier):  # the solver gave no duals
        return NO_ANSWER
    claimed = {"multiplier": 0.0}
    found = described_reply(truth, answer) | {"relative_multiplier": multiplier}
    return require(multiplier <= STRATEGY, otherwise, multiplier, claimed=claimed, solver=found)
