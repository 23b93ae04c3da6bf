"""The game against the RSU's price: the truth, the paper's prediction, and a solution's."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vfec_cvx import exact, methods, paper
from vfec_cvx.basics.tolerances import OBJECTIVE, RESOLUTION
from vfec_cvx.basics.values import Array
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.exact.server import ServerAnswers
from vfec_cvx.files.write.style import (
    COLOURS,
    PAPER,
    THIRD,
    TRUE,
    axes_or_new,
    log_price_axis,
    with_doubt,
)
from vfec_cvx.market import payoffs, price_ranges
from vfec_cvx.market.payoffs import CLOSED, Strategy
from vfec_cvx.market.recheck.referee import Referee
from vfec_cvx.market.results import Equilibrium
from vfec_cvx.methods import PaperGame, has_rules
from vfec_cvx.paper import contract as paper_contract
from vfec_cvx.paper import server as paper_server
from vfec_cvx.scenario import Scenario
from vfec_cvx.verify.solution import NoAnswer, Solution, price_of, reply_of, require_solution
from vfec_cvx.verify.views import server_curve
from vfec_cvx.verify.views.panels import labelled, panels

POINTS, SOLVED_POINTS = 1200, 400
LEFT = 1 - RESOLUTION  # just left of a jump, where the optimum sits
PRICE = "RSU price c (per GHz)"
LABELS = {
    "price": "Server's price p (per GHz)",
    "own": "Server's own compute (GHz)",
    "order": "Server's order (GHz)",
    "utility": "RSU utility",
}
STYLES = {"True": (TRUE, "-", "o"), "Paper": (PAPER, "--", "D"), "Yours": (COLOURS[4], "--", "")}
UNKNOWN = Strategy(CLOSED, None, math.nan, math.nan)


class Curves(NamedTuple):
    """By source and then by quantity, the values at `prices`; and what is marked beside them."""

    scenario: Scenario
    prices: Array
    values: dict[str, dict[str, Array]]
    optima: dict[str, Equilibrium]
    own_price: float | None  # a solution's
    faults: Sequence[float]  # where its reply fails


def plot_prices(
    scenario: PaperGame,
    show: Literal["utility", "order", "price", "own"] = "utility",
    ax: Axes | None = None,
    *,
    solution: Solution | None = None,
) -> Axes:
    """One quantity against the RSU's price c, for a scenario or a `Model`.

    `show` is the RSU's utility, or the server's order, price or own compute. The truth is drawn
    with the paper's prediction, if the paper covers the scenario; or with your own `solution`.
    The true utility has a gap where the RSU cannot supply the order.

    Without a fleet it draws the server's "utility" or "own" compute against the server's price.
    """
    if show not in LABELS:
        raise ScenarioError(unknown("quantity", show, LABELS))
    require_solution(solution)
    optimum = methods.solve(scenario if has_rules(scenario) else methods.scenario_of(scenario))
    if not methods.scenario_of(scenario).has_fleet:
        return server_curve.draw(axes_or_new(ax), scenario, optimum, show, solution)
    prediction = None if solution else predicted(scenario)
    found, ax = curves(scenario, optimum, prediction, solution=solution), axes_or_new(ax)
    draw(ax, found, show)
    return ax


def predicted(game: PaperGame) -> Equilibrium | None:
    """The paper's prediction, if it covers the scenario. It knows of no rule."""
    return paper.solve(methods.scenario_of(game)) if is_covered(game) else None


def is_covered(game: PaperGame) -> bool:
    """Whether the game has the paper's laws."""
    scenario = methods.scenario_of(game)
    has_laws = has_rules(game) and methods.model_of(game)._laws.changes
    return not (payoffs.beyond_paper(scenario) or has_laws)


def prices_figure(found: Curves) -> Figure:
    """The order above the utility; for a solution's reply, its price and own compute too."""
    shown = list(LABELS) if "Yours" in found.values else ["order", "utility"]
    figure, axes = panels(len(shown), sharex=True)
    for show, ax in zip(shown, axes, strict=True):
        draw(ax, found, show)
        ax.label_outer()
    return figure


def curves(
    game: PaperGame,
    optimum: Equilibrium,
    prediction: Equilibrium | None,
    as_printed: bool = False,
    solution: Solution | None = None,
    faults: Sequence[float] = (),
    solver: str | None = None,
) -> Curves:
    """Each source's curves, around its optimum and the first of the `faults`."""
    scenario, own_price = methods.scenario_of(game), None
    sets, optima = price_ranges.served_sets(scenario), {"True": optimum}
    if prediction:
        notes = tuple(Referee.of(scenario).infeasibility(prediction))
        optima["Paper"] = replace(prediction, notes=notes)
    if solution and solution.rsu_price:
        with suppress(NoAnswer):
            own_price = c if (c := price_of(solution, scenario)) < math.inf else None
    marks = [c for c in (*(x.rsu.price for x in optima.values()), own_price, *faults[:1]) if c]
    ends = list(marks)
    if is_covered(game):
        ends += np.sort(paper_server.thresholds(sets))[-1:].tolist()
    elif not marks:  # without trade, the highest P_i
        ranges = methods.model_of(game)._market() if has_rules(game) else sets
        ends = ranges.price_high[:1].tolist()
    low, high = min(ends, default=1.0) / 8, max(ends, default=1.0) * 3
    faults = [c for c in faults if low < c < high]
    points = SOLVED_POINTS if has_rules(game) else POINTS
    prices = np.union1d(np.geomspace(low, high, points), [*marks, *faults])

    left = prices * LEFT
    if has_rules(game):
        replies, earnings = _by_solver(game, solver, left)
    else:
        replies, earnings = _by_formula(scenario, left)
    values = {"True": _quantities(replies, earnings)}
    if prediction:
        values["Paper"] = _paper_curves(scenario, sets, prices, as_printed)
    if solution and solution.reply:
        replies = [_own_reply(solution, game, c) for c in left.tolist()]
        values["Yours"] = _quantities(replies, earnings)
    return Curves(scenario, prices, values, optima, own_price, faults)


def draw(ax: Axes, found: Curves, show: str) -> None:
    """One quantity."""
    for name, values in found.values.items():
        colour, line, marker = STYLES[name]
        width = 2.6 if name == "True" and "Yours" in found.values else 1.4  # to show beneath it
        ax.plot(found.prices, values[show], line, color=colour, linewidth=width, label=name)
        if (best := found.optima.get(name)) and (c := best.rsu.price):
            utility = best.rsu.utility
            height = (vars(best.server) | {"order": best.server.bought, "utility": utility})[show]
            label = f"{name} optimum: c = {c:.4g}, utility {utility:.4g}"
            label += f" ({best._doubt})" if best._doubt else ""
            label = label if show == "utility" else ""
            ax.plot(c, height, marker, color=colour, mec="white", ms=8, label=label)
    if found.faults:
        upright, label = ax.get_xaxis_transform(), "Your reply fails"
        ax.vlines(found.faults, 0, 1, PAPER, alpha=0.35, lw=0.8, label=label, transform=upright)
    if found.own_price and show == "utility":
        label = f"Your price: c = {found.own_price:.4g}"
        ax.axvline(found.own_price, color=THIRD, linewidth=1, label=label)

    top = max(best.rsu.utility for best in found.optima.values())
    if show == "utility" and top > 0:
        ax.set_ylim(-0.05 * top, 1.2 * top)
    if show == "order":
        if found.scenario.users.alpha < 1:  # demand then spans many decades
            ax.set_yscale("symlog", linthresh=(found.optima["True"].server.bought or 1.0) / 10)
            ax.set_ylim(bottom=0)
        if (found.values["True"]["order"] > (limit := found.scenario.fleet.max_supply)).any():
            ax.axhline(limit, color="0.4", linestyle=":", linewidth=1, label="The fleet's supply")
    log_price_axis(ax)
    labelled(with_doubt(ax, found.optima["True"]._doubt), PRICE, LABELS[show])


Earnings = Callable[[Array], Array]  # the RSU's utility from an order at each price


def _quantities(replies: Sequence[Strategy], earnings: Earnings) -> dict[str, Array]:
    price, own, order = np.array([reply[1:] for reply in replies], float).T
    return {"price": price, "own": own, "order": order, "utility": earnings(order)}


def _by_formula(scenario: Scenario, prices: Array) -> tuple[list[Strategy], Earnings]:
    answers, cost = ServerAnswers(scenario), SupplyCost(scenario.fleet)

    def earnings(orders: Array) -> Array:
        fits = (orders >= 0) & (orders <= cost.limit * (1 + OBJECTIVE))
        rents = [cost(order) if ok else np.nan for order, ok in zip(orders, fits, strict=True)]
        return prices * orders - rents

    return [exact.strategy(answers, c) for c in prices.tolist()], earnings


def _by_solver(
    model: PaperGame, solver: str | None, prices: Array
) -> tuple[list[Strategy], Earnings]:
    from vfec_cvx.convex.solver import Solver
    from vfec_cvx.verify.truth import Truth

    truth = Truth(model, Solver(solver))
    answers = truth.p4(prices.tolist())
    best = [answers[c][-1] if answers[c] else None for c in prices.tolist()]

    def earnings(orders: Array) -> Array:
        deals = truth.compiled.contracts.solve_all(
            prices.tolist(), np.nan_to_num(orders, nan=-1.0).tolist()
        )
        return np.array([getattr(deal, "utility", np.nan) for deal in deals])

    return [x.strategy._replace(price=x.price) if x else UNKNOWN for x in best], earnings


def _own_reply(solution: Solution, game: PaperGame, c: float) -> Strategy:
    """Of prices for each user, the mean is drawn."""
    is_per_user = has_rules(game) and methods.model_of(game)._laws.is_per_user
    try:
        reply = reply_of(solution, methods.scenario_of(game), c, is_per_user)
    except NoAnswer:
        return UNKNOWN
    if not is_per_user or reply.price is None:
        return reply
    law = methods.model_of(game)._market().law
    freq = payoffs.purchases(law, reply.price, reply.price <= law.reserve_price * (1 + RESOLUTION))
    return reply._replace(price=payoffs.mean_price(reply.price, freq))


def _paper_curves(
    scenario: Scenario, sets: price_ranges.ServedSets, prices: Array, as_printed: bool
) -> dict[str, Array]:
    """The order and the utility are those that Stage I counts on."""
    intervals = paper_server.intervals(scenario.server, sets, as_printed)
    which = np.searchsorted(intervals.c_high, prices, side="right")
    inside = which < len(intervals.k)
    inside[inside] &= intervals.c_low[which[inside]] <= prices[inside]
    orders = np.zeros(len(prices))
    orders[inside] = np.maximum(intervals.take(which[inside]).order(prices[inside]), 0.0)
    supply_per_eta = paper_contract.supply_per_eta(scenario.fleet) or np.nan
    replies = [paper_server.theorem_1(scenario.server, sets, c, as_printed) for c in prices]
    found = _quantities(replies, lambda _: prices * orders - orders**2 / (2 * supply_per_eta))
    return found | {"order": orders}
