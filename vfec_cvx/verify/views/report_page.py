"""A report as one HTML page that works offline. Every value is escaped, and there is no script."""

import base64
import io
from collections.abc import Iterator
from contextlib import nullcontext
from importlib import resources
from os import PathLike

import tomli_w
from matplotlib.figure import Figure

from vfec_cvx.files.write.files import check_writable, write_file
from vfec_cvx.files.write.html import TEMPLATES
from vfec_cvx.verify.checks import FAILS, NO_FLEET
from vfec_cvx.verify.findings import Findings
from vfec_cvx.verify.views import price_curves, report_plots, report_tables, server_curve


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
    e = report._evidence
    assert e is not None
    own = e.solution if e.solution and (e.solution.reply or e.solution.rsu_price) else None
    if not e.scenario.has_fleet:
        return server_curve.figure(e.model, e.optimum, own, e.solver.name)
    replies = [claim for claim in report.claims if claim.id == "solution-reply"]
    failed = [c for x in replies for c in (x.witness, *x._checks) if c and c.verdict == FAILS]
    prediction = None if own or not price_curves.is_covered(e.model) else e.prediction
    faults = [check.price for check in failed if check.price]
    return price_curves.prices_figure(
        price_curves.curves(
            e.model, e.optimum, prediction, e.as_printed, own, faults, e.solver.name
        )
    )


def _figures(report: Findings) -> Iterator[tuple[str, str, Figure]]:
    """A report that was loaded from a file has the numbers for one of them only."""
    e = report._evidence
    if e and not e.scenario.has_fleet:
        yield "Against the server's price", "What each price would earn it.", prices_figure(report)
        return
    if not (report.intervals or report.true_intervals or report.changes):
        return
    if e:
        text = "The server's answer and the RSU's utility, with the claimed ones over the truth."
        yield "Against the RSU's price", text, prices_figure(report)

    if checks := [c for x in report.claims if x.id == "solution-contract" for c in x._checks]:
        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        report_plots.draw_rents(figure.subplots(), checks)
        yield "Your contract", "What each supply costs the RSU, added costs included.", figure

    if e and e.optimum.rsu.price and "predicted" in report.equilibrium:
        figure = Figure(figsize=(6.4, 6.0), layout="constrained")
        report_plots.draw_menus(figure.subplots(2), e.paper_fleet, e.optimum)
        yield "The contract menus", "Both menus supply the true equilibrium's order.", figure

    optima = [row.p1 for rows in (report.intervals, report.true_intervals) for row in rows]
    if any(optimum and optimum["utility"] for optimum in optima):
        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        report_plots.draw_gaps(figure.subplots(), report)
        yield "The gap on each interval", "Infeasible intervals have no point.", figure

    if e and "predicted" in report.equilibrium and (slowest := e.slowest_interval()):
        i, optimum = slowest
        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        first = "printed" if e.as_printed else "unit"
        traces = {f"{s.capitalize()} steps": e.trace(i, s).utility for s in (first, "scaled")}
        report_plots.draw_convergence(figure.subplots(), traces, optimum)
        low, high = e.curves[i][:2]
        text = (
            f"On c in [{low:.4g}, {high:.4g}], where the unscaled step does worst. The optimum is "
            "that of P7 without the vehicles' cap and C12, which the iteration leaves out."
        )
        yield "Algorithm 2's convergence", text, figure


def _embedded(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=300, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
