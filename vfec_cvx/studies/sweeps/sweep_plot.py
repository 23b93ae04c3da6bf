"""Means over seeds as lines, with their confidence bands."""

from collections.abc import Iterable, Sequence
from itertools import cycle, zip_longest
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.write.style import COLOURS, axes_or_new, finish
from vfec_cvx.studies.measures import UTILITIES
from vfec_cvx.studies.sweeps.labels import (
    LABELS,
    METHODS,
    axis_label,
    heading,
    literal,
    method_look,
    setting_label,
)
from vfec_cvx.studies.sweeps.means import checked_runs, means, require_columns, varied

MAX_LINES = 24
_MARKERS = "os^DvP<X>"
_MARK: dict[str, Any] = {"color": "black", "linestyle": "", "markersize": 9}
_RING = {"markerfacecolor": "none", "markersize": 11}
UNCONVERGED = "No value: not converged"
DOUBTS: dict[str, dict[str, Any]] = {
    UNCONVERGED: {"marker": "$?$"},
    "No value: failed": {"marker": "$!$"},
    "Mean of fewer seeds: some not converged": _RING | {"marker": "o"},
    "Mean of fewer seeds": _RING | {"marker": "s"},
    "Infeasible prediction": {"marker": "x"},
}


def plot_sweep(
    runs: pd.DataFrame, y: str = "rsu.utility", x: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the mean of column `y` over the seeds, with its 95% confidence band.

    `runs` comes from `sweep`, or from `pandas.read_csv` on a sweep's file. `x` is a varied field,
    by default the first with several values. The other fields and the methods each get lines.
    With the method "social-optimum" among the runs, `y` may be "price of anarchy".
    """
    runs = checked_runs(runs, "plot_sweep")
    if y == "rsu.utility" and y not in runs:  # a contract, or a game without a fleet
        y = "value" if "value" in runs else "server.utility"
    require_columns([y], runs.select_dtypes("number").columns)
    sizes = {name: runs[name].nunique() for name in varied(runs)}
    x, others = choose_axes(sizes, runs["method"].nunique(), x)
    if y in (x, *others):
        raise ScenarioError(f"{y} is a varied field. Give it as x, and a result as y.")
    shown = [y, "users.share"] if y == "users.served" and "users.share" in runs else [y]
    if "first_best" in runs:
        runs = runs.assign(method="Optimal menu")
    return draw_means(axes_or_new(ax), means(runs, [x, *others, "method"], shown), x, y, others)


def choose_axes(sizes: dict[str, int], methods: int, x: str | None = None) -> tuple[str, list[str]]:
    """From each field's number of values: the field to plot along, and those that get lines."""
    several = [name for name, size in sizes.items() if size > 1]
    if x is None and not several:
        raise ScenarioError("There is nothing to plot along. Vary a field over several values.")
    if x is not None and x not in list(sizes):
        raise ScenarioError(unknown("varied field", x, sizes))
    x = x or several[0]
    others = [name for name in several if name != x]
    if (lines := methods * int(np.prod([sizes[name] for name in others]))) > MAX_LINES:
        raise ScenarioError(
            f"A plot along {x} would have {lines:,} lines, and more than {MAX_LINES} cannot be "
            "told apart. Plot along the field with the most values, or take fewer."
        )
    return x, others


def draw_means(ax: Axes, table: pd.DataFrame, x: str, y: str, others: Sequence[str] = ()) -> Axes:
    """One line for each method and each combination of the `others`, from a table of `means`."""
    if table[y].isna().all() and UNCONVERGED not in _doubts(table, y):
        raise ScenarioError(f"No usable run has a value for {y}, so there is nothing to draw.")
    is_number = table[x].dtype.kind in "iuf"
    if is_number:
        table = table.sort_values(x, kind="stable")
    else:
        table = table.assign(**{x: [literal(fill(str(value), 24)) for value in table[x]]})
    solved = table["method"][table["runs"] > 0] if "runs" in table else ()
    styles = line_styles(ax, table.dropna(subset=y), others, solved, doubt_marks(table, y))
    for key, line in table.groupby(["method", *others], sort=False):
        if key not in styles:
            continue
        style, mean, (low, high) = styles[key], line[y], _interval(line, y)
        if is_number:
            ax.plot(line[x], mean, markevery=len(line) // 16 + 1, **style)
            ax.fill_between(line[x], low, high, color=style["color"], alpha=0.2, lw=0)
        else:
            ax.errorbar(line[x], mean, np.abs([low - mean, high - mean]), capsize=3, **style)
    for label, rows in _doubts(table, y).items():
        # With no number to show, the mark sits on the axis.
        frame = ax.get_xaxis_transform() if rows[y].isna().all() else ax.transData
        look = _MARK | DOUBTS[label]
        ax.plot(rows[x], rows[y].fillna(0), transform=frame, clip_on=False, zorder=5, **look)
    if is_number and _is_geometric(table[x].unique()):
        ax.set_xscale("log")
    elif is_number:
        is_whole = table[x].dtype.kind != "f"
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5], integer=is_whole))
    else:
        ax.margins(x=0.2)
    if 0 < 100 * table[y].min() < table[y].max():
        ax.set_yscale("log")
    return finish(ax, axis_label(x), axis_label(y))


def doubt_marks(table: pd.DataFrame, y: str) -> list[Line2D]:
    """A legend's entries for the points that are in doubt."""
    return [Line2D([], [], label=x, **_MARK | DOUBTS[x]) for x in _doubts(table, y)]


def _doubts(table: pd.DataFrame, y: str) -> dict[str, pd.DataFrame]:
    """The rows to mark, by the label of their mark."""
    if "status" not in table:
        return {}
    says, has_value = table["status"].str.contains, table[y].notna()
    is_partial = says("^mean of") | says(f"{heading(y)}: mean of", regex=False)
    marked = (
        ~has_value & says("not converged"),
        ~has_value & says("failed"),
        has_value & is_partial & says("not converged"),
        has_value & is_partial & ~says("not converged"),
        has_value & says("infeasible"),
    )
    return {label: table[rows] for label, rows in zip(DOUBTS, marked, strict=True) if rows.any()}


def _interval(table: pd.DataFrame, y: str) -> tuple[pd.Series, pd.Series]:
    """The ends of the confidence interval, within the values that the measure can take."""
    low, high = table[y] - table[f"{y}.ci"], table[y] + table[f"{y}.ci"]
    if y in LABELS and y not in (*UTILITIES, "welfare", "cost", "value", "first_best"):
        low = low.clip(lower=0)
    if y == "users.served" and "users.share" in table:
        return low, high.clip(upper=table[y] / table["users.share"])
    return low, high.clip(upper=1) if y == "users.share" else high


def line_styles(
    ax: Axes,
    table: pd.DataFrame,
    others: Sequence[str],
    solved: Iterable[str] = (),
    marks: Sequence[Line2D] = (),
) -> dict[Any, dict[str, Any]]:
    """A style for each (method, *others), explained in a legend above the axes.

    Dashes tell the methods apart, and colour with a marker the values; so grey print will do.
    A method that was `solved` keeps its colour where it has no line, so that panels agree.
    """
    ranks = {name: i for i, name in enumerate(METHODS)}
    every = sorted({*table["method"], *solved}, key=lambda m: (ranks.get(m.split(", ")[0], 99), m))
    looks = ({"color": c, "marker": m} for c, m in zip(cycle(COLOURS), cycle(_MARKERS)))
    by_method: dict[str, dict[str, Any]] = {}
    methods = []
    for method in every:
        name, dashes = method_look(method)
        style: dict[str, Any] = {"linestyle": dashes} | (
            {"color": "0.2"} if others else next(looks)
        )
        if method.startswith(("paper", "printed-steps")):
            style["markerfacecolor"] = "none"
        if method in set(table["method"]):
            by_method[method] = style
            methods.append(Line2D([], [], label=literal(name), **style))
    by_values: dict[Any, dict[str, Any]] = {} if others else {(): {}}
    settings = []
    for values in dict.fromkeys(zip(*(table[name] for name in others), strict=True)):
        by_values[values] = next(looks)
        name = ", ".join(map(setting_label, others, values))
        settings.append(Line2D([], [], label=name, linestyle="", **by_values[values]))

    handles = [*methods, *settings, *marks]
    is_long = any(", " in x for x in by_method) or any(
        len(str(x.get_label())) > 32 for x in handles
    )
    if settings and not is_long:  # the methods in one column, and the values in the other
        blank = Line2D([], [], label=" ", linestyle="")
        rows = zip_longest([*methods, *marks], settings, fillvalue=blank)
        handles = [handle for column in zip(*rows, strict=True) for handle in column]
    columns = 1 if is_long else 2
    legend_above(ax, handles, columns, handlelength=3, labelspacing=0.25, borderaxespad=0.1)
    return {
        (method, *values): style | look
        for method, style in by_method.items()
        for values, look in by_values.items()
    }


def legend_above(ax: Axes, handles: Sequence[Any], columns: int, **spacing: Any) -> None:
    """Centred over the axes, where it hides nothing."""
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}
    ax.legend(handles=handles, ncols=columns, frameon=False, **above, **spacing)


def _is_geometric(values: Any) -> bool:
    """Whether rising values are spread more evenly on a logarithmic axis, and by far."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 30 * values[0]:
        return False
    return bool(np.median(values) < values[-1] / 4)
