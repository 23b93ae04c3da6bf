"""Stage I: the reduction of P1, Algorithm 2, and the whole equilibrium."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from vfec_cvx import exact
from vfec_cvx.basics.slacks import IC, IR
from vfec_cvx.basics.tolerances import OBJECTIVE, STRATEGY
from vfec_cvx.certify.problems import changes_to_order
from vfec_cvx.errors import SolveError
from vfec_cvx.exact.server import ServerAnswers
from vfec_cvx.market.payoffs import LABELS
from vfec_cvx.market.price_ranges import ServedSets
from vfec_cvx.market.results import Equilibrium
from vfec_cvx.paper.subgradient import Iterate, Steps
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.rsu import Deal
from vfec_cvx.verify.algorithms import Algorithms
from vfec_cvx.verify.audit import judged
from vfec_cvx.verify.checks import (
    FAILS,
    FLEET,
    HOLDS,
    INCONCLUSIVE,
    NO_ANSWER,
    Check,
    NoMeaning,
    relative_gap,
    require,
)
from vfec_cvx.verify.claim import NOBODY, built_in
from vfec_cvx.verify.comparisons import against_deal, against_reply, described_deal
from vfec_cvx.verify.gains import Gains
from vfec_cvx.verify.outcome import GIVEN
from vfec_cvx.verify.rsu_problems import RsuProblems
from vfec_cvx.verify.server_problems import ServerProblems
from vfec_cvx.verify.truth import Truth

ASSUMES = (FLEET, "users", "server", "vehicles")
NO_ORDER = "On no interval does the server order anything, or there are no vehicles."
claim = partial(built_in, unit="intervals", vacuous=NOBODY, assumes=ASSUMES)


@claim("P7 has P1's optimum", ours=True, assumes=(*ASSUMES, IR, IC))
def reduction(stage_1: RsuProblems) -> Iterator[Check]:
    """P7, with M incentive constraints, has the same optimum as P1, with all M²."""
    for i, reduced in enumerate(stage_1.p7):
        check = NO_ANSWER
        if not isinstance(reduced, SolveError):
            claimed = described_deal(reduced) if reduced else None
            error = reduced.error + reduced.price_error if reduced else 0.0
            check = against_deal(claimed, stage_1.p1[i], stage_1.curves[i], error=error)
        yield check.at(i, check.price)


@claim(
    "the subgradient converges",
    vacuous=NO_ORDER,
    remark="A unit step settles, or else a scaled one does.",
)
def algorithm_2(algorithms: Algorithms, stage_1: RsuProblems) -> Iterator[Check]:
    """The subgradient iteration, with its unit step on c, converges to Theorem 2's optimum.

    Where a unit step is merely slow, the scaled iteration stands in for it.
    """
    for i, run in _intact_runs(algorithms, stage_1, algorithms.unit_steps).items():
        settled = run if run.converged else algorithms.runs(algorithms.steps)[i]
        check = _reaches_optimum(algorithms, stage_1, i, settled)
        if run.cycling and (best := check.solver):
            reason = "A unit step keeps jumping across this optimum."
            claimed = {"price": run.price, "utility": run.utility}
            gap = abs(run.price / best["price"] - 1)
            check = Check(FAILS, reason, gap, claimed=claimed, solver=best)
        yield check.at(i, (check.solver or {}).get("price"))


@claim("it does with scaled steps", vacuous=NO_ORDER)
def algorithm_2_repaired(algorithms: Algorithms, stage_1: RsuProblems) -> Iterator[Check]:
    """It does so if each step is divided by the local curvature."""
    for i, run in _intact_runs(algorithms, stage_1, "scaled").items():
        yield _reaches_optimum(algorithms, stage_1, i, run).at(i, float(run.price))


@claim("it finds the equilibrium", unit="scenarios")
def algorithm_3(
    truth: Truth, algorithms: Algorithms, stage_1: RsuProblems, as_printed: bool
) -> Iterator[Check]:
    """Algorithm 3's outcome is the equilibrium."""
    if not stage_1.curves:
        return
    prediction, optimum = algorithms.prediction, truth.optimum.rsu.utility
    check = _is_equilibrium(truth, prediction, truth.optimum)
    if check.verdict == FAILS and relative_gap(prediction.rsu.utility, optimum) > OBJECTIVE:
        realised = algorithms.realised and algorithms.realised.rsu
        really = "cannot supply the order" if realised is None else f"gets {realised:.5g}"
        reason = f"RSU promised {prediction.rsu.utility:.5g}, {really}, could get {optimum:.5g}."
        check = replace(check, reason=reason)
    if check.verdict == FAILS and not (prediction.converged or as_printed):
        reachable = [deal.utility for deal in stage_1.p7 if isinstance(deal, Deal)]
        if math.isclose(max(reachable, default=0.0), optimum, rel_tol=OBJECTIVE):
            check = replace(check, verdict=INCONCLUSIVE, reason=prediction.notes[0])
    yield check


@claim("the exact method finds it", unit="true intervals", ours=True)
def algorithm_3_repaired(
    truth: Truth, stage_1: RsuProblems, stage_2: ServerProblems
) -> Iterator[Check]:
    """The equilibrium is the RSU's best over the true c-intervals.

    On each, P4 must give its order, and P1 its optimum. The best of those is the equilibrium.
    """
    if not len(sets := stage_2.sets):
        return
    if truth.model.changes or changes_to_order(truth.compiled):
        yield from _exact_method_in_a_changed_game(truth)
        return
    *trading, last = truth.intervals
    curves, optima, rsu = stage_1.true_curves, stage_1.true_optima, truth.optimum.rsu
    middles = [(curve.c_low + curve.c_high) / 2 for curve in curves]
    beyond = 2 * last.c_low or 1.0
    answers = truth.p4([*middles, beyond])
    yield _order_is(sets, last.served, 0.0, answers[beyond]).at(len(trading), beyond)
    for i, (interval, c) in enumerate(zip(trading, middles, strict=True)):
        yield _order_is(sets, interval.served, curves[i].order(c), answers[c]).at(i, c)
        peak = getattr(interval, "best", None)
        yield against_deal(peak and vars(peak), optima[i], curves[i]).at(i, peak and peak.price)
    deals = [(x, curve) for x, curve in zip(optima, curves, strict=True) if isinstance(x, Deal)]
    if deals and not any(isinstance(deal, SolveError) for deal in optima):
        best, curve = max(deals, key=lambda pair: pair[0].utility)
        if best.utility > 0 or rsu.utility > 0:
            claimed = {"price": best.price, "utility": rsu.utility}
            yield against_deal(claimed, best, curve).at(len(trading), rsu.price)


def _intact_runs(algorithms: Algorithms, stage_1: RsuProblems, steps: Steps) -> dict[int, Iterate]:
    """Algorithm 2 on the intervals on which P7 is still the RSU's problem."""
    runs = algorithms.runs(steps)
    if runs and stage_1.intact.isdisjoint(runs):
        raise NoMeaning(stage_1.why_not_intact)
    return {i: run for i, run in runs.items() if i in stage_1.intact}


def _reaches_optimum(algorithms: Algorithms, stage_1: RsuProblems, i: int, run: Iterate) -> Check:
    """The target leaves out C2's cap and C12, as the iteration does: they are Theorem 2's fault."""
    curve, claimed, slacks = stage_1.curves[i], {"price": run.price, "utility": run.utility}, {}
    if algorithms.truth.changes:
        standing = algorithms.standing(run, curve)
        slacks = {
            name: x for name, x in standing.slacks.items() if name == IR or name not in LABELS
        }
        claimed["utility"] -= standing.cost
    check = against_deal(claimed, stage_1.lagrangian_optima[i], curve, slacks)
    if run.converged or check.verdict == HOLDS or not check.solver:
        return check
    reason = f"Not converged after {run.iterations} iterations."
    return replace(check, verdict=INCONCLUSIVE, reason=reason)


def _is_equilibrium(truth: Truth, outcome: Equilibrium, optimum: Equilibrium) -> Check:
    """The audit as a check. An outcome from another game is taken at its strategies."""
    if truth.changes:
        audit = judged(truth.scenario, replace(outcome, method=GIVEN), OBJECTIVE, truth)
    else:
        audit = judged(truth.scenario, outcome, OBJECTIVE)
    claimed, best = (vars(Gains._of(truth.scenario.fleet, x)) for x in (outcome, optimum))
    gap = relative_gap(outcome.rsu.utility, optimum.rsu.utility)
    check = require(audit.ok, " ".join(audit.faults), gap, claimed=claimed, solver=best)
    return replace(check, price=outcome.rsu.price, broken=next(iter(audit.broken), None))


def _exact_method_in_a_changed_game(truth: Truth) -> Iterator[Check]:
    """There the order has no formula for P1, so the certified search judges the equilibrium."""
    trading = [] if truth.model.changes else truth.intervals[:-1]
    middles = [(x.c_low + x.c_high) / 2 for x in trading]
    answers, found = truth.p4(middles), ServerAnswers(truth.scenario)
    for i, c in enumerate(middles):
        yield against_reply(truth, c, exact.strategy(found, c), answers[c]).at(i, c)
    outcome = exact.solve(truth.scenario)
    yield _is_equilibrium(truth, outcome, truth.certified).at(len(trading), outcome.rsu.price)


def _order_is(sets: ServedSets, served: int, order: float, tied: list[Answer]) -> Check:
    """Whether one of P4's tied optima serves so many users, and orders so much."""
    if not tied:
        return NO_ANSWER
    best = min(tied, key=lambda answer: abs(sets.count(answer.k) - served))
    size = sets.count(best.k)
    gap = abs(best.bought - order) / (sets.urgency[best.k] / best.price if best.price else 1.0)
    reason = f"The server serves {size} and orders {best.bought:.5g}, not {order:.5g}."
    claimed, solver = {"served": served, "bought": order}, {"served": size, "bought": best.bought}
    agree = size == served and gap <= STRATEGY
    return require(
        agree, reason, 0.0 if agree else max(gap, STRATEGY), claimed=claimed, solver=solver
    )
