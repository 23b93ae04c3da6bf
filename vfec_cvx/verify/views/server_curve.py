"""A game without a fleet, against the server's own price."""

from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vfec_cvx import methods
from vfec_cvx.basics.tolerances import BESIDE, ROUND_OFF
from vfec_cvx.basics.values import Array
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.style import THIRD, TRUE, log_price_axis, with_doubt
from vfec_cvx.market import payoffs, price_ranges
from vfec_cvx.market.results import Equilibrium
from vfec_cvx.methods import PaperGame
from vfec_cvx.scenario import Scenario
from vfec_cvx.verify.solution import NoAnswer, Solution, reply_of
from vfec_cvx.verify.views.panels import labelled, panels

POINTS, MOST_JUMPS = 200, 100
LABELS = {"utility": "Server utility", "own": "Server's own compute (GHz)"}


def figure(
    game: PaperGame,
    optimum: Equilibrium,
    solution: Solution | None = None,
    solver: str | None = None,
) -> Figure:
    """The server's utility, on a figure of its own."""
    page, (ax,) = panels(1)
    draw(ax, game, optimum, "utility", solution, solver)
    return page


def draw(
    ax: Axes,
    game: PaperGame,
    optimum: Equilibrium,
    show: str,
    solution: Solution | None,
    solver: str | None = None,
) -> Axes:
    """What one price for all users would bring. There is a gap where it is not feasible."""
    if show not in LABELS:
        raise ScenarioError(f"Without a fleet, show is 'utility' or 'own', not {show!r}.")
    scenario, best = methods.scenario_of(game), optimum.server
    is_per_user = methods.has_rules(game) and methods.model_of(game)._laws.is_per_user
    if methods.has_rules(game):
        prices, values = _by_solver(game, solver, best.price)
    else:
        prices, values = _by_formula(scenario, best.price)
    ax.plot(prices, values[show], color=TRUE, label="One price for all" if is_per_user else "True")
    height = getattr(best, show)
    if is_per_user:
        label = f"A price for each user: utility {best.utility:.4g}"
        ax.axhline(height, color=THIRD, linestyle="--", label=label)
    elif best.price:
        label = f"Optimum: p = {best.price:.4g}, utility {best.utility:.4g}"
        ax.plot(best.price, height, "o", color=TRUE, mec="white", ms=8, label=label)
    if solution and solution.reply and not is_per_user:
        with suppress(NoAnswer):
            if price := reply_of(solution, scenario, np.inf).price:
                ax.axvline(price, color=THIRD, linewidth=1, label=f"Your price: p = {price:.4g}")
    log_price_axis(ax)
    with_doubt(ax, optimum._doubt)
    return labelled(ax, "Server's price p (per GHz)", LABELS[show])


def _prices(jumps: Array, best: float | None) -> Array:
    """Around the best price and up to the highest that anyone pays, with both sides of jumps."""
    top = jumps.max(initial=0.0) or 1.0
    low, high = min(best or top, top) / 4, top * 1.25
    jumps = jumps[jumps > low][:MOST_JUMPS]
    marks = np.concatenate([jumps, jumps * (1 + BESIDE), [best or top]])
    return np.union1d(np.geomspace(low, high, POINTS), marks)


def _by_formula(scenario: Scenario, best: float | None) -> tuple[Array, dict[str, Array]]:
    sets, server = price_ranges.served_sets(scenario), scenario.server
    prices = _prices(sets.price_high, best)
    own = np.array([sets.demand(sets.attracted(p * (1 - ROUND_OFF)), p) for p in prices])
    own[own > server.capacity * (1 + BESIDE)] = np.nan
    return prices, {"own": own, "utility": prices * own - server.energy_price * server.energy(own)}


def _by_solver(
    game: PaperGame, solver: str | None, best: float | None
) -> tuple[Array, dict[str, Array]]:
    from vfec_cvx.reference.programs.server import ServerProgram

    model = methods.model_of(game)._compiled(solver)
    prices = _prices(model.market.price_high, best)
    ranges = np.array([model.market.attracted(p * (1 - ROUND_OFF)) for p in prices], np.intp)
    is_open = ranges != payoffs.CLOSED
    program = ServerProgram(model.scenario, model.market, model.solver, model.server_rules)
    answers = program.solve(ranges[is_open], np.full(is_open.sum(), np.inf), prices[is_open])
    values = {name: np.zeros(len(prices)) for name in LABELS}
    for name, curve in values.items():
        curve[is_open] = [getattr(answer, name, np.nan) for answer in answers]
    return prices, values
