"""A result as a picture, from its own numbers alone."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vfec_cvx.output.style import PAPER, THIRD, TRUE, finish, save
from vfec_cvx.results import Equilibrium, Reply
from vfec_cvx.values import Array

MOST_BARS = 2000


def draw_result(path: Path, result: Any) -> None:
    """One panel or several, whichever the kind of result has."""
    figure = Figure((9.6, 6.4 if isinstance(result, Equilibrium) else 4.0), layout="constrained")
    if isinstance(result, Equilibrium | Reply):
        panels = [
            ("User", 0, "Purchase (GHz)", result.users.freq),
            ("User", 0, "Utility", result.users.utility),
        ]
        if isinstance(result, Equilibrium):
            panels += [
                ("Vehicle type", 1, "Resource (GHz)", result.contract.freq),
                ("Vehicle type", 1, "Rent (per h)", result.contract.rent),
            ]
        for i, panel in enumerate(panels, 1):
            _bars(figure.add_subplot(len(panels) // 2, 2, i), *panel)
    elif hasattr(result, "slots"):
        for show, ax in zip(("utility", "sales"), figure.subplots(1, 2), strict=True):
            result.plot(show, ax)
    else:
        _optima(figure.subplots(), result)
    save(figure, path)


def _bars(ax: Axes, item: str, first: int, label: str, values: Array) -> None:
    """A bar for each item. Of very many, some are taken at even steps."""
    step = len(values) // MOST_BARS + 1
    places = np.arange(first, first + len(values), step)
    if len(places) <= 40:
        ax.bar(places, values, color=TRUE)
    else:
        ax.fill_between(places, values[::step], step="mid", color=TRUE, linewidth=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    finish(ax, item, label)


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
    if ax.lines:
        ax.legend(frameon=False, fontsize=9)
    finish(ax, "RSU price c (per GHz)", "RSU's best utility on each c-interval")
