"""The validator's evidence as plots."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from vfec_cvx.files.write.style import PAPER, THIRD, TRUE, log_price_axis, whole_axis
from vfec_cvx.market.results import Equilibrium
from vfec_cvx.paper import contract, subgradient
from vfec_cvx.scenario import Fleet
from vfec_cvx.verify.checks import FAILS, Check
from vfec_cvx.verify.findings import Findings
from vfec_cvx.verify.views.panels import labelled, panels

if TYPE_CHECKING:
    from vfec_cvx.verify.evidence import Evidence

SMALLEST = 1e-16  # a smaller relative distance is drawn here


def gaps(report: Findings) -> Figure:
    """The relative gap on each interval: the paper against P7, P7 against P1, ours against P1."""
    figure, (ax,) = panels(1)
    series: list[tuple[Any, ...]] = [
        ("Theorem 2 with Algorithm 2 against P7", PAPER, "D", report.intervals, "paper", "p7"),
        ("P7 against P1", THIRD, "+", report.intervals, "p7", "p1"),
        ("Exact method against P1", TRUE, ".", report.true_intervals, "exact", "p1"),
    ]
    for label, colour, marker, rows, claimed, best in series:
        points = [
            ((row["c_low"] + row["c_high"]) / 2, row[claimed]["utility"] / row[best]["utility"])
            for row in map(vars, rows)
            if row[claimed] and row[best] and row[best]["utility"]
        ]
        prices, ratios = np.reshape(points, (-1, 2)).T
        ax.plot(prices, abs(ratios - 1).clip(SMALLEST), marker, color=colour, ms=4, label=label)
    ax.axhline(report.tolerances["objective"], color="0.4", ls=":", lw=1, label="Tolerance")
    ax.set(
        yscale="log", ylim=(3e-17, max(10, 3 * ax.dataLim.y1)), yticks=10.0 ** np.arange(-16, 1, 4)
    )
    log_price_axis(ax)
    labelled(ax, "Middle of the c-interval", "Relative gap in the RSU's utility")
    return figure


def convergence(evidence: "Evidence", interval: int, optimum: float) -> Figure:
    """Algorithm 2's distance from the solver's optimum, for each kind of step."""
    figure, (ax,) = panels(1)
    supply_per_eta = contract.supply_per_eta(evidence.algorithms.fleet)
    colours: dict[subgradient.Steps, str] = {evidence.algorithms.unit_steps: PAPER, "scaled": TRUE}
    for steps, colour in colours.items():
        trace = subgradient.trace(evidence.stage_2.intervals, interval, supply_per_eta, steps)
        error, label = abs(trace.utility / optimum - 1).clip(SMALLEST), f"{steps.title()} steps"
        ax.loglog(np.arange(len(error)) + 1, error, ".-", ms=3, lw=1, color=colour, label=label)
    labelled(ax, "Iteration", "Relative distance from the solver's optimum")
    return figure


def rents(checks: Sequence[Check]) -> Figure:
    """What a solution's menus cost, against the solver's."""
    figure, (ax,) = panels(1)
    rows = [
        (x.solver["supply"], -x.solver["utility"], -x.claimed.get("utility", np.nan))
        for x in checks
        if x.solver
    ]
    supply, best, theirs = np.reshape(rows, (-1, 3)).T
    ax.plot(supply, best, color=TRUE, label="True")
    ax.plot(supply, theirs, "-.", color=THIRD, label="Yours")
    if any(fails := [x.verdict == FAILS for x in checks if x.solver]):
        ax.plot(supply[fails], best[fails], "x", color=PAPER, label="Your contract fails")
    labelled(ax, "Supply (GHz)", "Cost to the RSU")
    return figure


def menus(fleet: Fleet, optimum: Equilibrium) -> Figure:
    """The optimal menu beside Theorem 2's for the same supply: resources, and rents."""
    figure, axes = panels(2)
    published = contract.menu_for_supply(fleet, optimum.server.bought)
    order = np.argsort(fleet.stay, kind="stable")
    types = np.arange(1, len(order) + 1)
    for ax, name, label in zip(axes, ("freq", "rent"), ("Resource (GHz)", "Rent"), strict=True):
        ax.plot(types, getattr(optimum.contract, name)[order], "o-", color=TRUE, label="Optimal")
        ax.plot(types, getattr(published, name)[order], "D--", color=PAPER, ms=4, label="Theorem 2")
        whole_axis(ax, 1, len(order))
        labelled(ax, "Vehicle type, by rising stay", label)
    return figure
