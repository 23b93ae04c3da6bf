"""A validator's report as tables."""

from os import PathLike
from typing import TYPE_CHECKING, Any

from vfec_cvx.output.files import csv_text, write_file
from vfec_cvx.output.tables import Block, Table
from vfec_cvx.result_base import brief

if TYPE_CHECKING:
    from vfec_cvx.verify.report import Report

SOLUTIONS = [(method, name) for method in ("paper", "p7", "p1") for name in ("price", "utility")]
BY_INTERVAL = ("proposition-1", "theorem-1", "theorem-2", "lemma-1", "lemma-9", "algorithm-2")
GAINS = ("RSU price", "server price", "served", "sold", "RSU", "server", "users", "vehicles")


def summary(report: "Report") -> list[Block]:
    """One screen: the verdicts, the three equilibria, and the solvers if there are several."""
    blocks: list[Block] = [heading(report), verdicts(report), equilibria(report)]
    if len(report.solvers) > 1:
        blocks += side_by_side(report)
    return blocks + [f"Not to be trusted. {text}" for text in report.problems] + list(report.notes)


def heading(report: "Report") -> str:
    """What was judged, and by what."""
    scenario = report._evidence.scenario
    name = f"Scenario {scenario.name!r}: " if scenario.name else ""
    return (
        f"{name}{_count(scenario.users.n, 'user')}, "
        f"{_count(scenario.fleet.stay.size, 'vehicle type')}, "
        f"{_count(len(report.intervals), 'c-interval')}. Solver {report.solver}. "
        f"{'Nothing' if report.as_printed else 'Two misprints'} mended."
    )


def verdicts(report: "Report") -> Table:
    """A row a claim. A repaired statement shares the row of the claim that it mends."""
    ids = {claim.id for claim in report.claims}
    repairs = {claim.repairs: claim.verdict for claim in report.claims if claim.repairs in ids}
    rows = [
        (
            claim.id,
            claim.verdict,
            f"{claim.agree}/{claim.checked}" if claim.checked else "",
            "" if claim.worst_gap is None else _gap(claim.worst_gap),
            repairs.get(claim.id, ""),
            _reason(claim.reason, claim.witness.price if claim.witness else None),
        )
        for claim in report.claims
        if claim.repairs not in ids
    ]
    return Table(("claim", "verdict", "agree", "gap", "repaired", "reason"), rows)


def equilibria(report: "Report") -> Table:
    """Algorithm 3's outcome as predicted and as realised, and the optimum."""
    names = {"predicted": "paper predicts", "realised": "at its price", "optimum": "true optimum"}
    rows = [(names[key], *vars(gains).values()) for key, gains in report.equilibrium.items()]
    return Table(("", *GAINS), rows, "The equilibrium, with each party's utility")


def side_by_side(report: "Report") -> list[Block]:
    """Each solver's agreement and time, and every verdict on which they differ."""
    runs, total = report.solvers, len(report.claims)
    headers = "solver", "same verdicts", "largest difference in P1", "solves", "seconds"
    rows = [
        (r.solver, f"{r.agree}/{total}", _gap(r.largest_difference), r.solves, round(r.seconds, 1))
        for r in runs
    ]
    differing = [(c.id, *(run.verdicts[c.id] for run in runs)) for c in report.claims]
    differing = [row for row in differing if len(set(row[1:])) > 1]
    names = "claim", *(run.solver for run in runs)
    return [Table(headers, rows), *([Table(names, differing)] if differing else [])]


def witnesses(report: "Report") -> list[tuple[str, Table]]:
    """Both solutions at each claim's worst witness."""
    tables = []
    for claim in report.claims:
        if witness := claim.witness:
            solutions = witness.claimed, witness.solver or {}
            names = dict.fromkeys(name for solution in solutions for name in solution)
            rows = [(n, *(brief(s[n]) if n in s else "" for s in solutions)) for n in names]
            title = _reason(witness.reason, witness.price)
            tables.append((claim.id, Table(("", "claimed", "reference"), rows, title)))
    return tables


def intervals(report: "Report") -> list[Table]:
    """The paper's intervals, and the true ones."""
    papers = [
        (r.served, r.c_low, r.c_high, *(_of(getattr(r, m), n) for m, n in SOLUTIONS), r.verdict)
        for r in report.intervals
    ]
    ids = [name for name in BY_INTERVAL if any(name in r.claims for r in report.intervals)]
    claims = [
        (r.served, r.c_low, r.c_high, *(r.claims.get(n, "") for n in ids)) for r in report.intervals
    ]
    true = [
        (
            *(r.served, r.c_low, r.c_high, r.pricing, r.sourcing, _of(r.exact, "price")),
            *(_of(r.exact, "utility"), _of(r.p1, "utility"), r.verdict),
        )
        for r in report.true_intervals
    ]
    place = "served", "c from", "c to"
    solved = "paper c", "paper U", "P7 c", "P7 U", "P1 c", "P1 U"
    regime = "pricing", "sourcing", "exact c", "exact U", "P1 U"
    tables = [
        Table((*place, *solved, "verdict"), papers, "The paper's c-intervals, and the RSU's best"),
        Table((*place, *ids), claims if ids else [], "The claims on each of them"),
        Table((*place, *regime, "verdict"), true, "The true c-intervals"),
    ]
    return [table for table in tables if table.rows]


def write_intervals(path: str | PathLike[str], report: "Report") -> None:
    """The paper's intervals as CSV, at full precision."""
    columns = [*SOLUTIONS, ("paper", "feasible"), ("paper", "converged")]
    headers = ["served", "c_low", "c_high", *map(".".join, columns), "verdict", "gap", "reason"]
    headers += BY_INTERVAL
    rows = [
        (
            *(r.served, r.c_low, r.c_high),
            *(_of(getattr(r, method), name) for method, name in columns),
            *(r.verdict, r.gap, r.reason),
            *(r.claims.get(name) for name in BY_INTERVAL),
        )
        for r in report.intervals
    ]
    write_file(path, csv_text([headers, *rows]))


def _of(solution: dict[str, Any] | None, name: str) -> Any:
    return solution and solution[name]


def _gap(gap: float) -> str:
    return f"{gap:.2f}" if gap >= 0.01 else f"{gap:.0e}" if gap else "0"


def _reason(reason: str, price: float | None) -> str:
    return f"c = {price:.4g}: {reason}" if price else reason


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"
