"""A validator's report as tables."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

from vfec_cvx.basics.record import Record, brief
from vfec_cvx.files.write.files import check_replaceable
from vfec_cvx.files.write.table_files import write_table
from vfec_cvx.files.write.tables import Block, Table, gap_text
from vfec_cvx.verify.checks import NO_FLEET, OTHER_LAW, counted
from vfec_cvx.verify.findings import Findings

# A column is a field of the rows, or an entry of one. These are headed otherwise on a screen.
HEADERS = {
    "c_low": "c from",
    "c_high": "c to",
    "paper.price": "paper c",
    "paper.utility": "paper U",
    "p7.price": "P7 c",
    "p7.utility": "P7 U",
    "p1.price": "P1 c",
    "p1.utility": "P1 U",
    "exact.price": "exact c",
    "exact.utility": "exact U",
    "rsu_price": "RSU price",
    "server_price": "server price",
    "rsu": "RSU",
}
PLACE = ("served", "c_low", "c_high")
OPTIMA = ("paper.price", "paper.utility", "p7.price", "p7.utility", "p1.price", "p1.utility")
BY_INTERVAL = ("proposition-1", "theorem-1", "theorem-2", "lemma-1", "lemma-9", "algorithm-2")
OUTCOMES = {"predicted": "paper predicts", "realised": "at its price", "optimum": "true optimum"}


def summary(report: Findings) -> list[Block]:
    """One screen: the verdicts, the three equilibria, and the solvers if there are several."""
    table = verdicts(report)
    foreign = [row for row in table.rows if row[-1].startswith(OTHER_LAW)]
    rows = [row for row in table.rows if row not in foreign]
    blocks: list[Block] = [_heading(report), table._replace(rows=rows)]
    if any(claim.reason == NO_FLEET for claim in report.claims):
        blocks.append("The other claims need a fleet, and are not applicable.")
    if foreign:
        names = ", ".join(row[0] for row in foreign)
        blocks.append(f"These claims are about the paper's own laws, and not applicable: {names}.")
    doubts = [f"Not to be trusted. {text}" for text in report.problems]
    return [*blocks, equilibria(report), *side_by_side(report).values(), *doubts, *report.notes]


def _heading(report: Findings) -> str:
    """What was judged, and by what."""
    scenario, changes = report.scenario, ", ".join(report.changes)
    game = f"Scenario {scenario['name']!r}: " if "name" in scenario else ""
    game += counted(scenario["users"]["n"], "user")
    if "fleet" in scenario:
        game += f", {counted(len(scenario['fleet']['stay']), 'vehicle type')}"
    if not (report.intervals or "predicted" in report.equilibrium):
        return f"{game}. Solver {report.solver}." + (changes and f" The game has {changes}.")
    return (
        f"{game}, {counted(len(report.intervals), 'c-interval')}. "
        f"Solver {report.solver}. {'Nothing' if report.as_printed else 'Two misprints'} mended."
    ) + (changes and f" The game differs from the paper's in {changes}.")


def verdicts(report: Findings) -> Table:
    """A row a claim. A repaired statement shares the row of the claim that it mends."""
    ids = {claim.id for claim in report.claims}
    repairs = {claim.repairs: claim.verdict for claim in report.claims if claim.repairs in ids}
    claims = [x for x in report.claims if x.repairs not in ids and x.reason != NO_FLEET]
    columns = {
        "claim": [x.id for x in claims],
        "says": [x.gist for x in claims],
        "verdict": [x.verdict for x in claims],
        "agree": [f"{x.agree}/{x.checked}" if x.checked else "" for x in claims],
        "gap": ["" if x.worst_gap is None else _gap(x.worst_gap) for x in claims],
        "repaired": [repairs.get(x.id, "") for x in claims],
        "reason": [_reason(x.reason, x.witness.price if x.witness else None) for x in claims],
    }
    if not repairs:  # an empty column would say that there are none
        del columns["repaired"]
    return Table.of(columns)


def equilibria(report: Findings) -> Table:
    """Algorithm 3's outcome as predicted and as realised, and the optimum."""
    has_fleet = "fleet" in report.scenario
    fields: Any = ("server_price", "served", "server", "users")
    if has_fleet:
        fields = vars(report.equilibrium["optimum"])
    columns = {"": [OUTCOMES[name] for name in report.equilibrium]}
    columns |= _columns(report.equilibrium.values(), fields)
    doubts = [
        report._doubt,
        "the paper's prediction is infeasible" if report._is_infeasible else "",
    ]
    table = _table(columns, "The equilibrium, with each party's utility")
    return table._replace(doubt=", ".join(filter(None, doubts)))


def side_by_side(report: Findings) -> dict[str, Table]:
    """Of several solvers, each one's agreement and time, and every verdict on which they differ."""
    runs, total = report.solvers, len(report.claims)
    if len(runs) < 2:
        return {}
    headers = "solver", "same verdicts", "largest difference in P1", "solves", "seconds"
    rows = [
        (r.solver, f"{r.agree}/{total}", _gap(r.largest_difference), r.solves, round(r.seconds, 1))
        for r in runs
    ]
    tables = {"solvers": Table(headers, rows)}
    by_claim = [(claim.id, *(run.verdicts[claim.id] for run in runs)) for claim in report.claims]
    if differing := [row for row in by_claim if len(set(row[1:])) > 1]:
        tables["disagreements"] = Table(("claim", *(run.solver for run in runs)), differing)
    return tables


def witnesses(report: Findings) -> list[tuple[str, Table]]:
    """Both solutions at each claim's worst witness."""
    tables = []
    for claim in report.claims:
        if witness := claim.witness:
            solutions = witness.claimed, witness.solver or {}
            names = {**solutions[0], **solutions[1]}
            rows = [(n, *(_entry(n, s[n]) if n in s else "" for s in solutions)) for n in names]
            title = _reason(witness.reason, witness.price)
            tables.append((claim.id, Table(("", "claimed", "reference"), rows, title)))
    return tables


def intervals(report: Findings) -> list[Table]:
    """The paper's intervals, and the true ones."""
    return [table for table in interval_tables(report).values() if table.rows]


def interval_tables(report: Findings) -> dict[str, Table]:
    """The same by name."""
    papers, rows = report.intervals, report.true_intervals
    optima = _columns(papers, [*PLACE, *OPTIMA, "verdict"])
    claims = {name: [row.claims.get(name, "") for row in papers] for name in BY_INTERVAL}
    claims = {name: column for name, column in claims.items() if any(column)}
    true = _columns(rows, [*PLACE, "pricing", "sourcing"])
    if any(row.reply for row in rows):
        true["your reply"] = [row.reply or "" for row in rows]
    if any(row.binding is not None for row in rows):
        true["supplied"] = ["yes" if row.supplied else "no" for row in rows]
        true["binding"] = [", ".join(row.binding or ()) for row in rows]
    else:
        true |= _columns(rows, ["exact.price", "exact.utility", "p1.utility", "verdict"])
    return {
        "intervals": _table(optima, "The paper's c-intervals, and the RSU's best"),
        "interval claims": _table(
            claims and _columns(papers, PLACE) | claims, "The claims on each of them"
        ),
        "true intervals": _table(true, "The true c-intervals"),
    }


def write_intervals(path: str | PathLike[str], report: Findings, force: bool) -> None:
    """The paper's intervals as CSV, at full precision; or as LaTeX, to a .tex file."""
    fields = [*PLACE, *OPTIMA, "paper.feasible", "paper.converged", "verdict", "gap", "reason"]
    columns = _columns(report.intervals, fields)
    columns |= {name: [row.claims.get(name) for row in report.intervals] for name in BY_INTERVAL}
    if not force:
        check_replaceable(path, [",".join(columns) + "\n"], "validate")
    write_table(path, Table.of(columns)._replace(keys=len(PLACE)), "validate")


def _columns(rows: Iterable[Record], names: Iterable[str]) -> dict[str, list[Any]]:
    def cell(row: Record, name: str) -> Any:
        field, _, entry = name.partition(".")
        value = getattr(row, field)
        return value[entry] if entry and value else value

    return {name: [cell(row, name) for row in rows] for name in names}


def _table(columns: Mapping[str, list[Any]], title: str = "") -> Table:
    return Table.of({HEADERS.get(name, name): cells for name, cells in columns.items()}, title)


def _entry(name: str, value: Any) -> str:
    """A witness keeps a user's index, which is shown from 1."""
    return brief(value + 1 if name == "user" else value, computed=True)


def _gap(gap: float) -> str:
    return f"{gap:.2f}" if gap >= 0.01 else gap_text(gap)


def _reason(reason: str, price: float | None) -> str:
    return f"c = {price:.4g}: {reason}" if price else reason
