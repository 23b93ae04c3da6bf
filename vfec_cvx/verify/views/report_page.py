"""A report as one HTML page that works offline. Every value is escaped, and there is no script."""

import base64
import io
from collections.abc import Iterator
from importlib import resources
from os import PathLike
from typing import TYPE_CHECKING

import tomli_w

from vfec_cvx.output.files import check_writable, write_file
from vfec_cvx.output.html import TEMPLATES
from vfec_cvx.verify.views import report_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vfec_cvx.verify.report import Report


def write_page(path: str | PathLike[str], report: "Report") -> None:
    """The verdicts, the plots, the tables, and all that is needed to reproduce them."""
    check_writable(path)
    heading, *summary = report_tables.summary(report)
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = TEMPLATES.from_string(template).render(
        report=report,
        heading=heading,
        summary=summary,
        witnesses=dict(report_tables.witnesses(report)),
        intervals=report_tables.intervals(report),
        figures=[(title, text, _embedded(figure)) for title, text, figure in _figures(report)],
        scenario=tomli_w.dumps(report.scenario),
    )
    write_file(path, page)


def _figures(report: "Report") -> Iterator[tuple[str, str, "Figure"]]:
    from matplotlib.figure import Figure

    from vfec_cvx.verify.views import price_curves, report_plots

    e = report._evidence
    if not report.intervals:
        return
    text = "The server's order and the RSU's utility, with the paper's prediction over the truth."
    figure = price_curves.prices_figure(e.scenario, e.optimum, e.prediction, e.as_printed)
    yield "Against the RSU's price", text, figure

    if e.optimum.rsu.price:
        figure = Figure(figsize=(6.4, 6.0), layout="constrained")
        report_plots.draw_menus(figure.subplots(2), e.scenario, e.optimum)
        yield "The contract menus", "Both menus supply the true equilibrium's order.", figure

    if any(row.p1 for row in report.intervals) or any(row.p1 for row in report.true_intervals):
        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        report_plots.draw_gaps(figure.subplots(), report)
        yield "The gap on each interval", "Infeasible intervals have no point.", figure

    if slowest := e.slowest_interval():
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


def _embedded(figure: "Figure") -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
