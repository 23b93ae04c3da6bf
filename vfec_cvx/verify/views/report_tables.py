"""A validator's report as tables."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

from vfec_cvx.basics.record import brief
from vfec_cvx.files.write.table_files import write_table
from vfec_cvx.files.write.tables import Block, Table
from vfec_cvx.verify.checks import NO_FLEET, OTHER_LAW
from vfec_cvx.verify.findings import Findings, TrueIntervalRow

SOLUTIONS = [(method, name) for method in ("paper", "p7", "p1") for name in ("price", "utility")]
BY_INTERVAL = ("proposition-1", "theorem-1", "theorem-2", "lemma-1", "lemma-9", "algorithm-2")
PLACE = ("served", "c from", "c to")
GAINS = ("RSU price", "server price", "served", "sold", "RSU", "server", "users", "vehicles")


OF_FLEET = ("RSU price", "sold", "RSU", "vehicles")


def summary(report: Findings) -> list[Block]:
    """One screen: the verdicts, the three equilibria, and the solvers if there are several."""
    table = verdicts(report)
    foreign = [row for row in table.rows if row[-1].startswith(OTHER_LAW)]
    blocks: list[Block] = [
        heading(report),
        table._replace(rows=[x for x in table.rows if x not in foreign]),
    ]
    if any(claim.reason == NO_FLEET for claim in report.claims):
        blocks.append("The other claims need a fleet, and are not applicable.")
    if foreign:
        names = ", ".join(row[0] for row in foreign)
        blocks.append(f"These claims are about the paper's own laws, and not applicable: {names}.")
    blocks.append(equilibria(report))
    if len(report.solvers) > 1:
        blocks += side_by_side(report)
    return blocks + [f"Not to be trusted. {text}" for text in report.problems] + list(report.notes)


def heading(report: Findings) -> str:
    """What was judged, and by what."""
    scenario = report.scenario
    name = f"Scenario {scenario['name']!r}: " if "name" in scenario else ""
    sizes = [_count(scenario["users"]["n"], "user")]
    if "fleet" in scenario:
        sizes.append(_count(len(scenario["fleet"]["stay"]), "vehicle type"))
    changes = ", ".join(report.changes)
    if not (report.intervals or "predicted" in report.equilibrium):
        changes = changes and f" The game has {changes}."
        return f"{name}{', '.join(sizes)}. Solver {report.solver}.{changes}"
    return (
        f"{name}{', '.join(sizes)}, {_count(len(report.intervals), 'c-interval')}. "
        f"Solver {report.solver}. {'Nothing' if report.as_printed else 'Two misprints'} mended."
    ) + (changes and f" The game differs from the paper's in {changes}.")


def verdicts(report: Findings) -> Table:
    """A row a claim. A repaired statement shares the row of the claim that it mends."""
    ids = {claim.id for claim in report.claims}
    repairs = {claim.repairs: claim.verdict for claim in report.claims if claim.repairs in ids}
    rows = [
        (
            claim.id,
            claim.gist,
            claim.verdict,
            f"{claim.agree}/{claim.checked}" if claim.checked else "",
            "" if claim.worst_gap is None else _gap(claim.worst_gap),
            repairs.get(claim.id, ""),
            _reason(claim.reason, claim.witness.price if claim.witness else None),
        )
        for claim in report.claims
        if claim.repairs not in ids and claim.reason != NO_FLEET
    ]
    headers = "claim", "says", "verdict", "agree", "gap", "repaired", "reason"
    if not repairs:  # an empty column would say that there are none
        return Table((*headers[:5], "reason"), [(*row[:5], row[6]) for row in rows])
    return Table(headers, rows)


def equilibria(report: Findings) -> Table:
    """Algorithm 3's outcome as predicted and as realised, and the optimum."""
    names = {"predicted": "paper predicts", "realised": "at its price", "optimum": "true optimum"}
    rows = [(names[key], *vars(gains).values()) for key, gains in report.equilibrium.items()]
    table = Table(("", *GAINS), rows, "The equilibrium, with each party's utility")
    if "fleet" not in report.scenario:
        kept = [i for i, name in enumerate(table.headers) if name not in OF_FLEET]
        headers, *rows = (tuple(row[i] for i in kept) for row in (table.headers, *rows))
        return table._replace(headers=headers, rows=rows)
    doubts = [
        report._doubt,
        "the paper's prediction is infeasible" if report._is_infeasible else "",
    ]
    return table._replace(doubt=", ".join(filter(None, doubts)))


def side_by_side(report: Findings) -> list[Table]:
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


def witnesses(report: Findings) -> list[tuple[str, Table]]:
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


def intervals(report: Findings) -> list[Table]:
    """The paper's intervals, and the true ones."""
    return [table for table in interval_tables(report).values() if table.rows]


def interval_tables(report: Findings) -> dict[str, Table]:
    """The same by name."""
    papers = [
        (r.served, r.c_low, r.c_high, *(_of(getattr(r, m), n) for m, n in SOLUTIONS), r.verdict)
        for r in report.intervals
    ]
    ids = [name for name in BY_INTERVAL if any(name in r.claims for r in report.intervals)]
    claims = [
        (r.served, r.c_low, r.c_high, *(r.claims.get(n, "") for n in ids)) for r in report.intervals
    ]
    solved = "paper c", "paper U", "P7 c", "P7 U", "P1 c", "P1 U"
    title = "The paper's c-intervals, and the RSU's best"
    return {
        "intervals": Table((*PLACE, *solved, "verdict"), papers, title),
        "interval claims": Table(
            (*PLACE, *ids), claims if ids else [], "The claims on each of them"
        ),
        "true intervals": _true_intervals(report.true_intervals),
    }


def _true_intervals(rows: Sequence[TrueIntervalRow]) -> Table:
    fields = "served", "c_low", "c_high", "pricing", "sourcing"
    columns: dict[str, list[Any]] = {
        name: [getattr(r, field) for r in rows]
        for name, field in zip((*PLACE, "pricing", "sourcing"), fields, strict=True)
    }
    if any(r.reply for r in rows):
        columns["your reply"] = [r.reply or "" for r in rows]
    if any(r.binding is not None for r in rows):
        columns["supplied"] = ["yes" if r.supplied else "no" for r in rows]
        columns["binding"] = [", ".join(r.binding or ()) for r in rows]
    else:
        columns["exact c"] = [_of(r.exact, "price") for r in rows]
        columns["exact U"] = [_of(r.exact, "utility") for r in rows]
        columns["P1 U"] = [_of(r.p1, "utility") for r in rows]
        columns["verdict"] = [r.verdict for r in rows]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), "The true c-intervals")


def write_intervals(path: str | PathLike[str], report: Findings) -> None:
    """The paper's intervals as CSV, at full precision; or as LaTeX, to a .tex file."""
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
    write_table(path, Table(headers, rows, keys=3))


def _of(solution: dict[str, Any] | None, name: str) -> Any:
    return solution and solution[name]


def _gap(gap: float) -> str:
    return f"{gap:.2f}" if gap >= 0.01 else f"{gap:.0e}" if gap else "0"


def _reason(reason: str, price: float | None) -> str:
    return f"c = {price:.4g}: {reason}" if price else reason


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"
