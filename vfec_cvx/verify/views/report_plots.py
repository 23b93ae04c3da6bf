"""The validator's evidence as plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from vfec_cvx.basics.values import Array
from vfec_cvx.files.write.style import PAPER, THIRD, TRUE, finish, log_price_axis
from vfec_cvx.market.results import Equilibrium
from vfec_cvx.paper import contract as paper_contract
from vfec_cvx.scenario import Fleet
from vfec_cvx.verify.checks import FAILS, Check
from vfec_cvx.verify.findings import Findings


def draw_gaps(ax: Axes, report: Findings) -> None:
    """The relative gap on each interval: the paper against P7, P7 against P1, ours against P1."""
    rows, true = report.intervals, report.true_intervals
    series: list[tuple[str, str, str, list[tuple[Any, Any, Any]]]] = [
        ("Theorem 2 with Algorithm 2 against P7", PAPER, "D", [(r, r.paper, r.p7) for r in rows]),
        ("P7 against P1", THIRD, "+", [(r, r.p7, r.p1) for r in rows]),
        ("Exact method against P1", TRUE, ".", [(r, r.exact, r.p1) for r in true]),
    ]
    for label, colour, marker, triples in series:
        points = [
            ((row.c_low + row.c_high) / 2, abs(a["utility"] / b["utility"] - 1))
            for row, a, b in triples
            if a and b and b["utility"]
        ]
        prices, gaps = np.reshape(points, (-1, 2)).T
        ax.plot(prices, np.maximum(gaps, 1e-16), marker, color=colour, ms=4, label=label)
    ax.axhline(report.tolerances["objective"], color="0.4", ls=":", lw=1, label="Tolerance")
    ax.set(yscale="log", ylim=(3e-17, 1e7), yticks=10.0 ** np.arange(-16, 1, 4))
    log_price_axis(ax)
    ax.legend(frameon=False, fontsize=9, loc="upper left")
    finish(ax, "Middle of the c-interval", "Relative gap in the RSU's utility")


def draw_convergence(ax: Axes, traces: dict[str, Array], optimum: float) -> None:
    """Algorithm 2's distance from the solver's optimum, for each kind of step."""
    for (label, utility), colour in zip(traces.items(), (PAPER, TRUE), strict=False):
        error = np.maximum(np.abs(utility / optimum - 1), 1e-16)
        ax.plot(np.arange(1, len(error) + 1), error, ".-", ms=3, lw=1, color=colour, label=label)
    ax.set(xscale="log", yscale="log")
    ax.legend(frameon=False, fontsize=9)
    finish(ax, "Iteration", "Relative distance from the solver's optimum")


def draw_rents(ax: Axes, checks: Sequence[Check]) -> None:
    """What a solution's menus cost, against the solver's."""
    rows = [
        (
            x.solver["supply"],
            -x.solver["utility"],
            -x.claimed.get("utility", np.nan),
            x.verdict == FAILS,
        )
        for x in checks
        if x.solver
    ]
    supply, best, theirs, fails = np.reshape(rows, (-1, 4)).T
    ax.plot(supply, best, color=TRUE, label="True")
    ax.plot(supply, theirs, "-.", color=THIRD, label="Yours")
    if fails.any():
        ax.plot(supply[fails > 0], best[fails > 0], "x", color=PAPER, label="Your contract fails")
    ax.legend(frameon=False, fontsize=9)
    finish(ax, "Supply (GHz)", "Cost to the RSU")


def draw_menus(axes: Sequence[Axes], fleet: Fleet, optimum: Equilibrium) -> None:
    """The optimal menu beside Theorem 2's for the same supply: resources, and rents."""
    published = paper_contract.menu_for_supply(fleet, optimum.server.bought)
    order = np.argsort(fleet.stay, kind="stable")
    types = np.arange(1, len(order) + 1)
    for ax, name, label in zip(axes, ("freq", "rent"), ("Resource (GHz)", "Rent"), strict=True):
        ax.plot(types, getattr(optimum.contract, name)[order], "o-", color=TRUE, label="Optimal")
        ax.plot(types, getattr(published, name)[order], "D--", color=PAPER, ms=4, label="Theorem 2")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.legend(frameon=False, fontsize=9)
        finish(ax, "Vehicle type, by rising stay", label)
