"""Means over seeds as lines, with their confidence bands."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, count, cycle, zip_longest
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.write.style import MARKERS, axes_or_new, colours, finish, legend_above
from vfec_cvx.studies.measures import UTILITIES
from vfec_cvx.studies.sweeps.labels import METHODS, PAPER, Names, bare, literal
from vfec_cvx.studies.sweeps.means import checked_runs, main_results, means, require_columns

MAX_LINES = 24
MOST_PAIRED, LONGEST_PAIRED = 6, 32  # values and letters, of a legend with the methods at its left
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
    runs: pd.DataFrame,
    y: str | None = None,
    x: str | None = None,
    *,
    ax: Axes | None = None,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    r"""Draw the mean of column `y` over the seeds, with its 95% confidence band.

    `runs` comes from `sweep`, or from `pandas.read_csv` on a sweep's file. By default `y` is the
    RSU's utility, a contract's value, or the utility of a game's first player. With the method
    "social-optimum" among the runs, it may be "price of anarchy". `x` is a varied field, by default
    the first with several values. The other fields and the methods each get lines.

    `labels` has your words for any column, varied field or method, as in
    `{"worth": "Worth of effort ($)"}`. Dollar signs that pair up enclose mathematics, and `\$` is
    always a dollar sign.

    The legend stands above the axes. To leave room for it in a figure of your own, make that with
    `layout="constrained"`.
    """
    runs = checked_runs(runs, "plot_sweep")
    names = Names(runs, labels)
    y = y or next(iter(main_results(runs, names)), "rsu.utility")
    require_columns([y], runs.select_dtypes("number").columns)
    sizes = {name: runs[name].nunique() for name in names.varied}
    x, others = choose_axes(sizes, runs["method"].nunique(), x)
    if y in (x, *others):
        raise ScenarioError(f"{y} is a varied field. Give it as x, and a result as y.")
    shown = [y, "users.share"] if y == "users.served" and "users.share" in runs else [y]
    table = means(runs, [x, *others, "method"], shown, names)
    return draw_means(axes_or_new(ax), table, x, y, others, names)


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


def draw_means(
    ax: Axes,
    table: pd.DataFrame,
    x: str,
    y: str,
    others: Sequence[str] = (),
    names: Names | None = None,
) -> Axes:
    """One line for each method and each combination of the `others`, from a table of `means`."""
    if table[y].isna().all() and UNCONVERGED not in _doubts(table, y):
        raise ScenarioError(f"No usable run has a value for {y}, so there is nothing to draw.")
    names = names or Names(table)
    is_number = table[x].dtype.kind in "iuf"
    if is_number:
        table = table.sort_values(x, kind="stable")
    else:
        table = table.assign(**{x: [literal(fill(str(value), 24)) for value in table[x]]})
    solved = table["method"][table["runs"] > 0] if "runs" in table else ()
    drawn = table.dropna(subset=y)
    styles, handles, columns = line_styles(names, drawn, others, solved, doubt_marks(table, y))
    for key, line in table.groupby(["method", *others], sort=False):
        if key not in styles:
            continue
        style, mean, (low, high) = styles[key], line[y], _interval(line, y, names)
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
    return legend_above(finish(ax, names.axis(x), names.axis(y)), handles, columns)


def doubt_marks(table: pd.DataFrame, y: str) -> list[Line2D]:
    """A legend's entries for the points that are in doubt."""
    return [Line2D([], [], label=x, **_MARK | DOUBTS[x]) for x in _doubts(table, y)]


def _doubts(table: pd.DataFrame, y: str) -> dict[str, pd.DataFrame]:
    """The rows to mark, by the label of their mark."""
    if "status" not in table:
        return {}
    says, has_value = table["status"].str.contains, table[y].notna()
    is_partial = says("mean of")
    marked = (
        ~has_value & says("not converged"),
        ~has_value & says("failed"),
        has_value & is_partial & says("not converged"),
        has_value & is_partial & ~says("not converged"),
        has_value & says("infeasible"),
    )
    return {label: table[rows] for label, rows in zip(DOUBTS, marked, strict=True) if rows.any()}


def _interval(table: pd.DataFrame, y: str, names: Names) -> tuple[pd.Series, pd.Series]:
    """The ends of the confidence interval, within the values that the measure can take."""
    low, high = table[y] - table[f"{y}.ci"], table[y] + table[f"{y}.ci"]
    if y not in names.results:
        return low, high
    if y not in (*UTILITIES, "welfare", "cost", "value", "first_best"):
        low = low.clip(lower=table[y].clip(upper=0))
    if y == "users.served" and "users.share" in table:
        return low, high.clip(upper=table[y] / table["users.share"])
    return low, high.clip(upper=1) if y == "users.share" else high


def line_styles(
    names: Names,
    table: pd.DataFrame,
    others: Sequence[str],
    solved: Iterable[str] = (),
    marks: Sequence[Line2D] = (),
) -> tuple[dict[Any, dict[str, Any]], list[Line2D], int]:
    """A style for each (method, *others); and the entries and the columns of their legend.

    Dashes tell the methods apart, and colour with a marker the values; so grey print will do.
    A method that was `solved` keeps its colour where it has no line, so that panels agree.
    """
    dashes = _dashes(names, [*solved, *table["method"]])
    values = dict.fromkeys(zip(*(table[name] for name in others), strict=True))
    palette = colours(len(values or dashes))
    looks = ({"color": c, "marker": m} for c, m in zip(palette, cycle(MARKERS)))
    by_method: dict[str, dict[str, Any]] = {}
    for method, pattern in dashes.items():
        style: dict[str, Any] = {"linestyle": pattern} | (
            {"color": "0.2"} if others else next(looks)
        )
        if names.kind == PAPER and bare(method) in ("paper", "printed-steps"):
            style["markerfacecolor"] = "none"
        if method in set(table["method"]):
            by_method[method] = style
    by_values: dict[Any, dict[str, Any]] = dict(zip(values, looks, strict=False))
    methods = [Line2D([], [], label=names.method(x), **style) for x, style in by_method.items()]
    settings = [
        Line2D([], [], label=", ".join(map(names.setting, others, x)), linestyle="", **look)
        for x, look in by_values.items()
    ]
    handles, columns = [*methods, *settings, *marks], 0
    is_short = all(len(str(x.get_label())) <= LONGEST_PAIRED for x in handles)
    if is_short and 0 < len(settings) <= MOST_PAIRED:
        rows = zip_longest([*methods, *marks], settings, fillvalue=Line2D([], [], label=" ", ls=""))
        handles, columns = [handle for column in zip(*rows, strict=True) for handle in column], 2
    styles = {
        (method, *key): style | look
        for method, style in by_method.items()
        for key, look in (by_values or {(): {}}).items()
    }
    return styles, handles, columns


def _dashes(names: Names, methods: Iterable[str]) -> dict[str, Any]:
    """Different ones for each method, in a legend's order: ours, and then the user's as given."""
    ranks = {name: i for i, name in enumerate(names.methods)}
    dots = ((0, (6, 1.5, *[1, 1.5] * n)) for n in count(3))
    spare = chain((pattern for _, pattern in METHODS.values()), dots)
    found: dict[str, Any] = {}
    for method in sorted(dict.fromkeys(methods), key=lambda x: ranks.get(bare(x), len(ranks))):
        usual = [names.methods[bare(method)][1]] if bare(method) in ranks else []
        found[method] = next(x for x in chain(usual, spare) if x not in found.values())
    return found


def _is_geometric(values: Any) -> bool:
    """Whether rising values are spread more evenly on a logarithmic axis, and by far."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 30 * values[0]:
        return False
    return bool(np.median(values) < values[-1] / 4)
