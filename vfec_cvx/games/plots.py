"""What happens as one earlier choice moves. The curves come from the searches, unjudged."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from vfec_cvx.basics.tolerances import GAP
from vfec_cvx.basics.values import Array
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.write.style import COLOURS, PAPER, TRUE, axes_or_new, finish, with_doubt
from vfec_cvx.games.algebra import entry_name
from vfec_cvx.games.clock import Clock
from vfec_cvx.games.form import Form
from vfec_cvx.games.leader import QUICK, Leader
from vfec_cvx.games.solving import Solving

POINTS, BEST_REPLIES = 121, 41
JUMP = 8  # a step that is this many times those beside it is drawn as a gap
MARK: Any = {"marker": "o", "ls": "none", "c": "k", "mfc": "white", "mew": 1.3, "zorder": 3}


@np.errstate(all="ignore")
def plot(play: Any, show: str, ax: Axes | None, against: str | None, solution: Any) -> Axes:
    """See `Play.plot`."""
    form = Form(play._statement)
    solving, point = Solving(form, Clock(Solver()), GAP, False), form.point(play.values)
    leaders = {
        _indexed(form, slot): (leader, slot)
        for stage in solving.stages
        for leader in stage.leaders
        for slot in leader.slots
    }
    if not leaders:
        raise ScenarioError("A game of one stage has no earlier choice to draw against.")
    if (against := against or next(iter(leaders))) not in leaders:
        raise ScenarioError(unknown("choice", against, leaders))
    leader, slot = leaders[against]
    stages = form.statement.stages
    later = form.statement.chosen_in(*(x for x in stages if x > leader.player.group.stage))
    if show not in (kinds := ["utility", "replies", "best-replies", *later]):
        raise ScenarioError(unknown("plot", show, kinds))
    solving.survey(point, 0)
    if show == "best-replies":
        ax = _best_replies(play, solving, point, ax)
    else:
        show = form.statement.chosen_in(stages[-1])[0] if show == "replies" else show
        ax = _along(play, leader, slot, show, axes_or_new(ax), solution)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return with_doubt(ax, play._doubt)


def _indexed(form: Form, slot: int) -> str:
    """An entry as Python would index it."""
    variable, slots = next((x, slots) for x, slots in form.places.items() if slot in slots)
    place = np.unravel_index(slot - slots[0], variable.shape)
    return variable.name() + (str(list(map(int, place))) if place else "")


def _along(play: Any, leader: Leader, slot: int, show: str, ax: Axes, solution: Any) -> Axes:
    form, point = leader.form, leader.form.point(play.values)
    grid = _grid(form, slot, [point], POINTS)
    trials = [leader.tried(x, x[leader.slots]) for x in _moved(point, slot, grid)]
    if show == "utility":
        if sum(x.is_open for x in trials) < 2:
            raise ScenarioError(
                f"{form.algebra.names[slot]} cannot move alone within the constraints, so there is "
                "no utility to draw. Draw the replies instead."
            )
        curve = np.array([x.score if x.is_open else np.nan for x in trials])
        ax.plot(*_broken(grid, curve), c=TRUE, label="With the replies")
        ax.plot(point[slot], leader.rated(point).score, label="The answer", **MARK)
        return finish(ax, form.algebra.names[slot], f"Utility of {leader.player.label}")
    variable = form.statement.variables[show]
    slots = form.places[variable]
    entries = np.unique(np.linspace(0, len(slots) - 1, len(COLOURS) - 1).round().astype(int))
    curves = np.array([x.point[slots] + (0 if x.has_reply else np.nan) for x in trials])
    claims = solution and np.array([_claimed(play, form, x.point, solution, show) for x in trials])
    widths = np.linspace(1.5 + len(entries) / 3, 1.2, len(entries))  # so that equal curves all show
    for i, colour, width in zip(entries, COLOURS, widths, strict=False):
        name = entry_name(show, np.unravel_index(i, variable.shape))
        ax.plot(*_broken(grid, curves[:, i]), c=colour, label=name, lw=width)
        if solution:
            ax.plot(*_broken(grid, claims[:, i]), c=colour, ls="--", lw=1)
    if solution:
        ax.plot([], [], c="0.3", ls="--", lw=1, label="Your formula")
    ax.plot(np.full(len(entries), point[slot]), point[slots[entries]], label="The answer", **MARK)
    return finish(ax, form.algebra.names[slot], show)


def _claimed(play: Any, form: Form, point: Array, solution: Any, name: str) -> Array:
    known = {x: np.array(y, float)[()] for x, y in (play.parameters | form.named(point)).items()}
    answer = solution.reply(SimpleNamespace(**known)) if getattr(solution, "reply", None) else {}
    if name not in answer:
        raise ScenarioError(f"The solution needs a function reply(v) that gives {name!r}.")
    return np.ravel(np.broadcast_to(answer[name], form.statement.variables[name].shape))


def _best_replies(play: Any, solving: Solving, point: Array, ax: Axes | None) -> Axes:
    form, pair = solving.form, solving.stages[0].leaders[:2]
    if sum(len(leader.slots) == 1 for leader in pair) < 2:
        raise ScenarioError("best-replies needs two leaders, who choose one number each.")
    ax, slots = axes_or_new(ax), [leader.slots[0] for leader in pair]
    marks = [form.point(x) for x in play.equilibria or [play.values]]
    cycle = [form.point(x) for x in (*play.cycle, *play.cycle[:1])]
    for leader, other, way, colour in zip(pair, slots[::-1], (-1, 1), (TRUE, PAPER), strict=True):
        grid = _grid(form, other, marks + cycle, BEST_REPLIES)
        trials = [leader.best(x, QUICK)[0] for x in _moved(point, other, grid)]
        curve = np.array([x.point[leader.slots[0]] if x.is_open else np.nan for x in trials])
        label = f"Best reply of {leader.player.label}"
        ax.plot(*_broken(grid, curve)[::way], c=colour, ls="-" if way < 0 else "--", label=label)
    if cycle:
        ax.plot(*np.transpose(cycle)[slots], c="0.5", ls=":", lw=1, label="A cycle")
    label = "Equilibrium" if play.equilibria else "Nearest point"
    ax.plot(*np.transpose(marks)[slots], label=label, **MARK)
    return finish(ax, *(form.algebra.names[slot] for slot in slots))


def _grid(form: Form, slot: int, points: list[Array], count: int) -> Array:
    """Through the points' values. Of a range that is far wider than they are, only a part."""
    values = np.transpose(points)[slot]
    reach = 3 * (np.abs(values).max() or form.units(points[0])[slot])
    if form.high[slot] - form.low[slot] <= 4 * reach:
        reach = np.inf
    low, high = (
        max(form.low[slot], values.min() - reach),
        min(form.high[slot], values.max() + reach),
    )
    grid = np.linspace(low, high, count)
    grid[np.abs(grid[:, None] - values).argmin(axis=0)] = values
    return grid


def _moved(point: Array, slot: int, grid: Array) -> Array:
    points = np.tile(point, (len(grid), 1))
    points[:, slot] = grid
    return points


def _broken(grid: Array, curve: Array) -> tuple[Array, Array]:
    """With a gap at each jump."""
    steps = np.pad(np.abs(np.diff(curve)), 1, constant_values=np.inf)
    beside = np.maximum(steps[:-2], steps[2:])
    is_jump = (steps[1:-1] > JUMP * beside) & (
        steps[1:-1] > np.nanmax(np.abs(curve), initial=0) / 50
    )
    places = np.flatnonzero(is_jump) + 1
    return np.insert(grid, places, np.nan), np.insert(curve, places, np.nan)
