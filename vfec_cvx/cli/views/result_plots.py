"""A result as a picture, from its own numbers alone."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vfec_cvx.contracts.menu import Menu
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.style import PAPER, THIRD, TRUE, finish, legend_above, save, with_doubt
from vfec_cvx.market.results import Equilibrium, Reply


def draw_result(path: Path, result: Any) -> None:
    """One panel or several, whichever the kind of result has."""
    has_menu = isinstance(result, Equilibrium) and result._has_rsu
    figure = Figure((9.6, 6.4 if has_menu else 4.0), layout="constrained")
    if isinstance(result, Equilibrium | Reply):
        panels = ["purchase", "utility", "freq", "rent"] if has_menu else ["purchase", "utility"]
        for show, ax in zip(panels, figure.subplots(len(panels) // 2, 2).flat, strict=True):
            result._bars(show, ax)
    elif isinstance(menu := getattr(result, "menu", result), Menu):
        menu.plot(ax=figure.subplots())
    elif hasattr(result, "slots"):
        for show, ax in zip(("utility", "sales"), figure.subplots(1, 2), strict=True):
            result.plot(show, ax)
    elif (scenario := result.origin.scenario) and not scenario.has_fleet:
        raise ScenarioError("A report on a game without a fleet has no c-intervals to draw.")
    else:
        _optima(with_doubt(figure.subplots(), result._doubt), result)
    with_doubt(figure.axes[0], result._doubt)
    save(figure, path)


def _optima(ax: Axes, report: Any) -> None:
    """The RSU's best on each c-interval, as the paper, the solver and the exact method have it."""
    series = [
        ("Paper", PAPER, "D", [row.paper for row in report.intervals]),
        ("P1 on the paper's intervals", THIRD, "+", [row.p1 for row in report.intervals]),
        ("True intervals", TRUE, "o", [row.exact or row.p1 for row in report.true_intervals]),
    ]
    for label, colour, marker, solutions in series:
        if points := [(x.get("price"), x.get("utility")) for x in solutions if x]:
            ax.plot(*np.array(points, float).T, marker, color=colour, ms=4, label=label)
    if (best := report.equilibrium.get("optimum")) and best.rsu_price:
        ax.plot(best.rsu_price, best.rsu, "k*", ms=11, label="True optimum")
    legend_above(finish(ax, "RSU price c (per GHz)", "RSU's best utility on each c-interval"))
