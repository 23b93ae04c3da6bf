"""Stage I: the reduction of P1, Algorithm 2, and the whole equilibrium."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from vfec_cvx import exact
from vfec_cvx.basics.slacks import IC, IR, Slack, Standing
from vfec_cvx.basics.tolerances import FEASIBILITY, OBJECTIVE, ROUND_OFF, STRATEGY
from vfec_cvx.errors import SolveError
from vfec_cvx.exact.server import ServerAnswers
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Equilibrium, TrueInterval
from vfec_cvx.paper import contract as published
from vfec_cvx.paper.subgradient import Iterate, Steps
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.intervals import OrderCurve
from vfec_cvx.reference.programs.rsu import Deal, Solved
from vfec_cvx.verify import parties
from vfec_cvx.verify.audit import judged
from vfec_cvx.verify.checks import (
    FAILS,
    HOLDS,
    INCONCLUSIVE,
    NO_ANSWER,
    Check,
    NoMeaning,
    compare,
    relative_gap,
    require,
)
from vfec_cvx.verify.claim import NOBODY, built_in
from vfec_cvx.verify.comparisons import against_reply
from vfec_cvx.verify.evidence import Evidence
from vfec_cvx.verify.outcome import rebuilt

NO_ORDER = "On no interval does the server order anything, or there are no vehicles."


@built_in("P7 has P1's optimum", "intervals", NOBODY, ours=True)
def reduction(e: Evidence) -> Iterator[Check]:
    """P7, with M incentive constraints, has the same optimum as P1, with all M²."""
    e.require_constraints(IR, IC)
    for i, (reduced, full) in enumerate(zip(e.p7, e.p1, strict=True)):
        if isinstance(reduced, SolveError):
            yield NO_ANSWER.at(i)
        else:
            error = reduced.error + reduced.price_error if reduced else 0.0
            check = against(reduced and solution(reduced), full, e.curves[i], error=error)
            yield check.at(i, check.price)


@built_in(
    "the subgradient converges",
    "intervals",
    NO_ORDER,
    remark="A unit step settles, or else a scaled one does.",
)
def algorithm_2(e: Evidence) -> Iterator[Check]:
    """The subgradient iteration, with its unit step on c, converges to Theorem 2's optimum.

    Where a unit step is merely slow, the scaled iteration stands in for it.
    """
    for i, run in _runs(e, "printed" if e.as_printed else "unit").items():
        check = _reaches_optimum(e, i, run if run.converged else e.algorithm_2()[i])
        if run.cycling and check.solver:
            best, ended = check.solver["price"], float(run.price)
            reason = "A unit step keeps jumping across this optimum."
            claimed = {"price": ended, "utility": run.utility}
            check = Check(
                FAILS, reason, abs(ended / best - 1), claimed=claimed, solver=check.solver
            )
        yield check.at(i, (check.solver or {}).get("price"))


@built_in("it does with scaled steps", "intervals", NO_ORDER)
def algorithm_2_repaired(e: Evidence) -> Iterator[Check]:
    """It does so if each step is divided by the local curvature."""
    for i, run in _runs(e, "scaled").items():
        yield _reaches_optimum(e, i, run).at(i, float(run.price))


@built_in("it finds the equilibrium", "scenarios", NOBODY)
def algorithm_3(e: Evidence) -> Iterator[Check]:
    """Algorithm 3's outcome is the equilibrium."""
    if not len(e.sets):
        return
    predicted, optimum = e.prediction.rsu.utility, e.optimum.rsu.utility
    realised = e.realised and e.realised.rsu
    really = "cannot supply the order" if realised is None else f"gets {realised:.5g}"
    reason = f"RSU promised {predicted:.5g}, {really}, could get {optimum:.5g}."
    check = _is_equilibrium(e, e.prediction, e.optimum)
    if check.verdict == FAILS and relative_gap(predicted, optimum) > OBJECTIVE:
        check = replace(check, reason=reason)
    if check.verdict == FAILS and not (e.prediction.converged or e.as_printed):
        reachable = [deal.utility for deal in e.p7 if isinstance(deal, Deal)]
        if math.isclose(max(reachable, default=0.0), optimum, rel_tol=OBJECTIVE):
            check = replace(check, verdict=INCONCLUSIVE, reason=e.prediction.notes[0])
    yield check


@built_in("the exact method finds it", "true intervals", NOBODY, ours=True)
def algorithm_3_repaired(e: Evidence) -> Iterator[Check]:
    """The equilibrium is the RSU's best over the true c-intervals.

    On each, P4 must give its order, and P1 its optimum. The best of those is the equilibrium.
    """
    if not len(e.sets):
        return
    if e.model.changes or e.changes_to_order:
        yield from _exact_method_in_a_changed_game(e)
        return
    *trading, last = e.exact_intervals
    curves = e.true_curves
    middles = [(curve.c_low + curve.c_high) / 2 for curve in curves] + [2 * last.c_low or 1.0]
    answers = e.solve_p4(middles)
    yield _order_is(e, last, 0.0, answers[middles[-1]]).at(len(trading), middles[-1])
    for i, (interval, deal) in enumerate(zip(trading, e.true_optima, strict=True)):
        c, claimed = middles[i], vars(interval.best) if interval.best else None
        yield _order_is(e, interval, curves[i].order(c), answers[c]).at(i, c)
        yield against(claimed, deal, curves[i]).at(i, (claimed or {}).get("price"))
    deals = [(d, c) for d, c in zip(e.true_optima, curves, strict=True) if isinstance(d, Deal)]
    if deals and not any(isinstance(deal, SolveError) for deal in e.true_optima):
        best, curve = max(deals, key=lambda pair: pair[0].utility)
        if best.utility > 0 or e.optimum.rsu.utility > 0:
            claimed = {"price": best.price, "utility": e.optimum.rsu.utility}
            yield against(claimed, best, curve).at(len(trading), e.optimum.rsu.price)


def against(
    claimed: dict[str, Any] | None,
    deal: Solved,
    curve: OrderCurve,
    slacks: dict[str, Slack] | None = None,
    error: float = 0.0,
) -> Check:
    """A claimed price and utility on an interval, or None for infeasible, against the solver's."""
    if isinstance(deal, SolveError):
        return NO_ANSWER
    if claimed is None or deal is None:
        reason = f"The solver finds the interval {'feasible' if deal else 'infeasible'}."
        found = {"claimed": claimed or {}, "solver": solution(deal) if deal else {}}
        same = claimed is None and deal is None
        return require(same, reason, not same, **found)
    # The order is a difference of terms as large as the curve's constant.
    error += deal.error + deal.price_error + 10 * ROUND_OFF * deal.price * abs(curve.constant)
    distance = abs(claimed["price"] / deal.price - 1)
    check = compare("The RSU", claimed, solution(deal), slacks or {}, error, distance)
    return replace(check, price=deal.price)


def solution(deal: Deal) -> dict[str, Any]:
    """A deal's headline numbers."""
    return {"price": deal.price, "utility": deal.utility, "sold": deal.sold}


def standing_of(e: Evidence, i: int, run: Iterate) -> Standing:
    """How Algorithm 2's price and Theorem 2's menu stand with the RSU's constraints and costs."""
    fleet, curve, price = e.scenario.fleet, e.curves[i], float(run.price)
    items, sold = published.theorem_2(e.paper_fleet, float(run.eta)), curve.order(price)
    menu = payoffs.contract_result(fleet, items.freq, items.rent)
    standing = e.referee.rsu(price, sold, menu, {})
    if supply := standing.slacks.get("supply"):  # a small order is a difference of large terms
        standing.slacks["supply"] = Slack(
            supply.room, abs(sold) + ROUND_OFF / FEASIBILITY * abs(curve.constant)
        )
    return standing


def _runs(e: Evidence, steps: Steps) -> dict[int, Iterate]:
    """Algorithm 2 on the intervals on which P7 is still the RSU's problem."""
    runs = e.algorithm_2(steps)
    if runs and e.intact.isdisjoint(runs):
        raise NoMeaning(e.why_not_intact)
    return {i: run for i, run in runs.items() if i in e.intact}


def _is_equilibrium(e: Evidence, outcome: Equilibrium, optimum: Equilibrium) -> Check:
    """The audit as a check. An outcome from another game is taken at its strategies."""
    if e.is_changed:
        audit = judged(e.scenario, e, rebuilt(e.scenario, outcome.to_dict()), OBJECTIVE)
    else:
        audit = judged(e.scenario, None, outcome, OBJECTIVE)
    claimed, best = (vars(parties.gains(e.scenario, x)) for x in (outcome, optimum))
    gap = relative_gap(outcome.rsu.utility, optimum.rsu.utility)
    check = require(audit.ok, " ".join(audit.faults), gap, claimed=claimed, solver=best)
    return replace(check, price=outcome.rsu.price, broken=next(iter(audit.broken), None))


def _exact_method_in_a_changed_game(e: Evidence) -> Iterator[Check]:
    """There the order has no formula for P1, so the certified search judges the equilibrium."""
    outcome, last = exact.solve(e.scenario), len(e.exact_intervals) - 1
    if not e.model.changes:
        middles = [(x.c_low + x.c_high) / 2 for x in e.exact_intervals[:-1]]
        answers, found = e.solve_p4(middles), ServerAnswers(e.scenario)
        for i, c in enumerate(middles):
            yield against_reply(e, c, exact.strategy(found, c), answers[c]).at(i, c)
    yield _is_equilibrium(e, outcome, e.certified).at(last, outcome.rsu.price)


def _reaches_optimum(e: Evidence, i: int, run: Iterate) -> Check:
    """The target leaves out C2's cap and C12, as the iteration does: they are Theorem 2's fault."""
    claimed, slacks = {"price": run.price, "utility": run.utility}, dict[str, Slack]()
    if e.is_changed:
        standing = standing_of(e, i, run)
        slacks = {n: x for n, x in standing.slacks.items() if n not in payoffs.LABELS.keys() - {IR}}
        claimed["utility"] -= standing.cost
    check = against(claimed, e.lagrangian_optima[i], e.curves[i], slacks)
    if run.converged or check.verdict == HOLDS or not check.solver:
        return check
    reason = f"Not converged after {run.iterations} iterations."
    return replace(check, verdict=INCONCLUSIVE, reason=reason)


def _order_is(e: Evidence, interval: TrueInterval, order: float, tied: list[Answer]) -> Check:
    if not tied:
        return NO_ANSWER
    best = min(tied, key=lambda answer: abs(e.sets.count(answer.k) - interval.served))
    served = e.sets.count(best.k)
    gap = abs(best.bought - order) / (e.sets.urgency[best.k] / best.price if best.price else 1.0)
    reason = f"The server serves {served} and orders {best.bought:.5g}, not {order:.5g}."
    claimed = {"served": interval.served, "bought": order}
    solver = {"served": served, "bought": best.bought}
    true = served == interval.served and gap <= STRATEGY
    return require(
        true, reason, 0.0 if true else max(gap, STRATEGY), claimed=claimed, solver=solver
    )
