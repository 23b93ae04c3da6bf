"""A report's row for each of the paper's c-intervals, and for each true one."""

from collections.abc import Iterator
from typing import Any

from vfec_cvx.basics.slacks import broken
from vfec_cvx.basics.tolerances import FEASIBILITY
from vfec_cvx.certify.problems import changes_to_order
from vfec_cvx.reference.programs.rsu import Deal, Solved
from vfec_cvx.verify.checks import HOLDS, INCONCLUSIVE, NOT_APPLICABLE, Check, NoMeaning
from vfec_cvx.verify.claim import ClaimResult
from vfec_cvx.verify.comparisons import against_deal, described_deal
from vfec_cvx.verify.evidence import Evidence
from vfec_cvx.verify.findings import IntervalRow, TrueIntervalRow


def papers(evidence: Evidence, results: list[ClaimResult]) -> tuple[IntervalRow, ...]:
    """There are none if the paper's intervals have no meaning in this game."""
    try:
        return tuple(_row(evidence, i, results) for i in range(len(evidence.stage_2.curves)))
    except NoMeaning:
        return ()


def true(evidence: Evidence, results: list[ClaimResult]) -> Iterator[TrueIntervalRow]:
    """They are listed if a claim is about them."""
    truth, verdicts = evidence.truth, {result.id: result._by_group for result in results}
    ours, replies = verdicts.get("algorithm-3-repaired"), verdicts.get("solution-reply", {})
    if not truth.scenario.has_fleet or (ours is None and not replies):
        return
    if truth.model.changes:
        ours = None  # its one verdict is on no interval
    has_formula = ours is not None and not changes_to_order(truth.compiled)
    deals = dict(enumerate(evidence.stage_1.true_optima)) if has_formula else {}
    for i, interval in enumerate(truth.intervals):
        best = getattr(interval, "best", None)
        yield TrueIntervalRow(
            served=interval.served,
            c_low=interval.c_low,
            c_high=interval.c_high,
            pricing=interval.pricing,
            sourcing=interval.sourcing,
            exact=best.to_dict() if best else None,
            p1=_described(deals.get(i)),
            verdict=(ours or {}).get(i, NOT_APPLICABLE),
            binding=getattr(interval, "binding", None),
            reply=replies.get(i),
            supplied=getattr(interval, "supplied", best is not None),
        )


def _row(evidence: Evidence, i: int, results: list[ClaimResult]) -> IntervalRow:
    stage_1, stage_2 = evidence.stage_1, evidence.stage_2
    try:
        paper, check = _papers_best(evidence, i)
    except NoMeaning as reason:
        paper, check = None, Check(NOT_APPLICABLE, str(reason))
    return IntervalRow(
        served=stage_2.sets.count(stage_2.intervals.k[i]),
        c_low=stage_2.curves[i].c_low,
        c_high=stage_2.curves[i].c_high,
        paper=paper,
        p7=_described(stage_1.p7[i]) if i in stage_1.intact else None,
        p1=_described(stage_1.p1[i]) if i in stage_1.intact else None,
        verdict=check.verdict,
        gap=check.gap,
        reason=check.reason,
        claims={
            x.id: x._by_group[i] for x in results if x.unit == "intervals" and i in x._by_group
        },
    )


def _papers_best(evidence: Evidence, i: int) -> tuple[dict[str, Any] | None, Check]:
    """Theorem 2 with Algorithm 2 on an interval, and how it stands to P7."""
    stage_1, algorithms = evidence.stage_1, evidence.algorithms
    if i not in stage_1.intact:
        raise NoMeaning(stage_1.why_not_intact)
    curve, deal = stage_1.curves[i], stage_1.p7[i]
    if not (run := algorithms.runs(algorithms.steps).get(i)):
        if deal is None:
            raise NoMeaning("The interval is infeasible.")
        return None, against_deal(None, deal, curve)
    standing = algorithms.standing(run, curve)
    paper = {
        "price": run.price,
        "utility": run.utility - standing.cost,
        "sold": curve.order(float(run.price)),
        "feasible": not broken(standing.slacks, FEASIBILITY),
        "converged": run.converged,
        "iterations": run.iterations,
    }
    check = against_deal(paper, deal, curve, standing.slacks)
    if check.verdict != HOLDS and not run.converged:
        check = Check(INCONCLUSIVE, "Algorithm 2 did not converge.", check.gap)
    return paper, check


def _described(deal: Solved) -> dict[str, Any] | None:
    return described_deal(deal) if isinstance(deal, Deal) else None
