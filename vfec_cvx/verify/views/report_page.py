"""A report as one HTML page that works offline. Every value is escaped, and there is no script."""

import base64
import io
from collections.abc import Iterator
from contextlib import nullcontext
from importlib import resources
from os import PathLike
from typing import TYPE_CHECKING

import tomli_w
from matplotlib.figure import Figure

from vfec_cvx.files.write.files import check_writable, write_file
from vfec_cvx.files.write.html import TEMPLATES
from vfec_cvx.verify.checks import FAILS, NO_FLEET
from vfec_cvx.verify.findings import Findings
from vfec_cvx.verify.views import price_curves, report_plots, report_tables, server_curve

if TYPE_CHECKING:
    from vfec_cvx.verify.evidence import Evidence


def write_page(path: str | PathLike[str], report: Findings) -> None:
    """The verdicts, the plots, the tables, and all that is needed to reproduce them."""
    check_writable(path)
    heading, *summary = report_tables.summary(report)
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    with report._evidence.parameters.restored() if report._evidence else nullcontext():
        figures = [(title, text, _embedded(figure)) for title, text, figure in _figures(report)]
    page = TEMPLATES.from_string(template).render(
        report=report,
        claims=[claim for claim in report.claims if claim.reason != NO_FLEET],
        heading=heading,
        summary=summary,
        witnesses=dict(report_tables.witnesses(report)),
        intervals=report_tables.intervals(report),
        figures=figures,
        scenario=tomli_w.dumps(report.scenario),
    )
    write_file(path, page)


def prices_figure(report: Findings) -> Figure:
    """The truth against the RSU's price, with a solution's curves, or else the paper's."""
    evidence = report._evidence
    assert evidence is not None
    model, optimum, solution = evidence.model, evidence.truth.optimum, evidence.solution
    own = solution if solution and (solution.reply or solution.rsu_price) else None
    if not model.scenario.has_fleet:
        return server_curve.figure(model, optimum, own, report.solver)
    replies = [claim for claim in report.claims if claim.id == "solution-reply"]
    checks = [check for claim in replies for check in (claim.witness, *claim._checks) if check]
    faults = [check.price for check in checks if check.verdict == FAILS and check.price]
    prediction = (
        None if own or not price_curves.is_covered(model) else evidence.algorithms.prediction
    )
    curves = price_curves.curves(
        model, optimum, prediction, report.as_printed, own, faults, report.solver
    )
    return price_curves.prices_figure(curves)


def _figures(report: Findings) -> Iterator[tuple[str, str, Figure]]:
    """A report that was loaded from a file has the numbers for one of them only."""
    evidence = report._evidence
    if evidence and not evidence.scenario.has_fleet:
        yield "Against the server's price", "What each price would earn it.", prices_figure(report)
        return
    if not (report.intervals or report.true_intervals or report.changes):
        return
    if evidence:
        text = "The server's answer and the RSU's utility, with the claimed ones over the truth."
        yield "Against the RSU's price", text, prices_figure(report)

    if checks := [c for x in report.claims if x.id == "solution-contract" for c in x._checks]:
        text = "What each supply costs the RSU, added costs included."
        yield "Your contract", text, report_plots.rents(checks)

    of_paper = evidence if "predicted" in report.equilibrium else None
    if of_paper and of_paper.truth.optimum.rsu.price:
        figure = report_plots.menus(of_paper.algorithms.fleet, of_paper.truth.optimum)
        yield "The contract menus", "Both menus supply the true equilibrium's order.", figure

    optima = [row.p1 for rows in (report.intervals, report.true_intervals) for row in rows]
    if any(optimum and optimum["utility"] for optimum in optima):
        text = "Infeasible intervals have no point."
        yield "The gap on each interval", text, report_plots.gaps(report)

    if of_paper and (slowest := _slowest_interval(of_paper)):
        i, optimum = slowest
        low, high = of_paper.stage_2.curves[i][:2]
        text = (
            f"On c in [{low:.4g}, {high:.4g}], where the unscaled step does worst. The optimum is "
            "that of P7 without the vehicles' cap and C12, which the iteration leaves out."
        )
        yield "Algorithm 2's convergence", text, report_plots.convergence(of_paper, i, optimum)


def _slowest_interval(evidence: "Evidence") -> tuple[int, float] | None:
    """The interval on which the unscaled step takes longest, and the optimum there."""
    algorithms, stage_1, ranked = evidence.algorithms, evidence.stage_1, []
    for i, run in algorithms.runs(algorithms.unit_steps).items():
        if (
            i in stage_1.intact
            and (optimum := getattr(stage_1.lagrangian_optima[i], "utility", 0)) > 0
        ):
            ranked.append((run.cycling, run.iterations, optimum, i))
    if not ranked:
        return None
    *_, optimum, i = max(ranked)
    return i, optimum


def _embedded(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=300, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
