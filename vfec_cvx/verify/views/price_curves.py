"""The game against the RSU's price: the truth, and the paper's prediction."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vfec_cvx import exact, game, paper
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.exact.server import ServerAnswers
from vfec_cvx.game import CLOSED
from vfec_cvx.output.style import PAPER, TRUE, axes_or_new, finish
from vfec_cvx.paper import contract as paper_contract
from vfec_cvx.paper import server as paper_server
from vfec_cvx.results import Equilibrium
from vfec_cvx.scenario import Scenario, require_scenario
from vfec_cvx.values import Array

POINTS = 1200
PRICE = "RSU price c (per GHz)"
LABELS = {"utility": "RSU utility", "order": "Server's order (GHz)"}


def plot_prices(
    scenario: Scenario, show: Literal["utility", "order"] = "utility", ax: Axes | None = None
) -> Axes:
    """The RSU's utility, or the server's order, against c: the truth and the paper's prediction.

    Both optima are marked. The true utility has a gap where the fleet cannot supply the order.
    A game that the paper does not cover has no prediction.
    """
    if show not in LABELS:
        raise ScenarioError(unknown("quantity", show, LABELS))
    ax = axes_or_new(ax)
    draw_prices({show: ax}, scenario, exact.solve(require_scenario(scenario)), predicted(scenario))
    return ax


def predicted(scenario: Scenario) -> Equilibrium | None:
    """The paper's prediction, if it covers the game."""
    return None if game.beyond_paper(scenario) else paper.solve(scenario)


def prices_figure(
    scenario: Scenario,
    optimum: Equilibrium,
    prediction: Equilibrium | None,
    as_printed: bool = False,
) -> Figure:
    """Both quantities, one above the other."""
    figure = Figure(figsize=(6.4, 6.0), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    draw_prices({"order": top, "utility": bottom}, scenario, optimum, prediction, as_printed)
    top.set_xlabel("")
    return figure


def draw_prices(
    axes: dict[str, Axes],
    scenario: Scenario,
    optimum: Equilibrium,
    prediction: Equilibrium | None,
    as_printed: bool = False,
) -> None:
    """Draw each named quantity on its axes."""
    answers = ServerAnswers(scenario)
    optima = [optimum] if prediction is None else [optimum, prediction]
    prices = _prices(answers, [eq.rsu.price for eq in optima if eq.rsu.price])
    curves = [_true_curves(answers, prices)]
    if prediction is not None:
        curves.append(_paper_curves(answers, prices, as_printed))
    styles = ("True", TRUE, "-", "o"), ("Paper", PAPER, "--", "D")
    for show, ax in axes.items():
        for eq, curve, (name, colour, line, marker) in zip(optima, curves, styles, strict=False):
            ax.plot(prices, curve[show], line, color=colour, linewidth=1.4, label=name)
            if eq.rsu.price:
                value = eq.rsu.utility if show == "utility" else eq.server.bought
                label = f"{name} optimum: c = {eq.rsu.price:.4g}, utility {eq.rsu.utility:.4g}"
                ax.plot(eq.rsu.price, value, marker, color=colour, mec="white", ms=8, label=label)
        top = max(eq.rsu.utility for eq in optima)
        if show == "utility" and top > 0:
            ax.set_ylim(-0.05 * top, 1.6 * top)
        limit = scenario.fleet.max_supply
        if show == "order" and scenario.users.alpha < 1:  # demand then spans many decades
            ax.set_yscale("symlog", linthresh=(optimum.server.bought or 1.0) / 10)
            ax.set_ylim(bottom=0)
        if show == "order" and limit < curves[0][show].max():
            ax.axhline(limit, color="0.4", linestyle=":", linewidth=1, label="The fleet's supply")
        log_price_axis(ax)
        handles, labels = ax.get_legend_handles_labels()
        kept = [i for i, text in enumerate(labels) if show == "utility" or ":" not in text]
        ax.legend([handles[i] for i in kept], [labels[i] for i in kept], frameon=False, fontsize=9)
        finish(ax, PRICE, LABELS[show])


def _prices(answers: ServerAnswers, optima: list[float]) -> Array:
    """Around the optima and the paper's last threshold. The optima are on the grid."""
    if game.beyond_paper(answers.scenario):
        limits = answers.sets.price_high[: 0 if optima else 1]  # without trade, the highest P_i
    else:
        limits = paper_server.thresholds(answers.sets)
    marks = optima + ([float(limits.max())] if limits.size else []) or [1.0]
    return np.union1d(np.geomspace(min(marks) / 8, max(marks) * 3, POINTS), optima)


def _true_curves(answers: ServerAnswers, prices: Array) -> dict[str, Array]:
    cost, orders, stop = SupplyCost(answers.scenario.fleet), [], len(answers.sets)
    for c in prices * (1 - 1e-10):  # just left of a jump, where the optimum sits
        k, value = answers.best(c, 0, stop)
        k = k if value >= 0 else CLOSED
        orders.append(answers[k].order(c))
        stop = k + 1
    fits = np.array(orders) <= cost.limit * (1 + 1e-6)
    utility = prices * orders - [cost(order) for order in orders]
    return {"order": np.array(orders), "utility": np.where(fits, utility, np.nan)}


def _paper_curves(answers: ServerAnswers, prices: Array, as_printed: bool) -> dict[str, Array]:
    scenario = answers.scenario
    intervals = paper_server.intervals(scenario.server, answers.sets, as_printed)
    which = np.searchsorted(intervals.c_high, prices, side="right")
    inside = which < len(intervals.k)
    inside[inside] &= intervals.c_low[which[inside]] <= prices[inside]
    orders = np.zeros(len(prices))
    orders[inside] = np.maximum(intervals.take(which[inside]).order(prices[inside]), 0.0)
    supply_per_eta = paper_contract.supply_per_eta(scenario.fleet) or np.nan
    return {"order": orders, "utility": prices * orders - orders**2 / (2 * supply_per_eta)}


def log_price_axis(ax: Axes) -> None:
    """A logarithmic x-axis with plain numbers as labels."""
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    low, high = ax.get_xlim()
    labelled = "25" if high < 300 * low else ""  # the leading digits of minor ticks with a label
    labelled = "23456789" if high < 5 * low else labelled
    ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in labelled))
