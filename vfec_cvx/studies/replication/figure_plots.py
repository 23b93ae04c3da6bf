"""The figures that are not curves of means: Algorithm 2's iterates, and two tables."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from vfec_cvx.output.style import COLOURS, finish
from vfec_cvx.paper.subgradient import TOLERANCE
from vfec_cvx.studies.sweeps.means import with_interval
from vfec_cvx.studies.sweeps.sweep_plot import LABELS, METHODS, line_styles

HEADINGS = {
    "users.latency": "Mean delay\n(ms)",
    "server.energy": "Server energy\n(energy units)",
    "energy": "Total energy\n(energy units)",
    "cost": "Cost of supply\n(money/GHz)",
    "price": "Users' price\n(money/GHz)",
    "users.share": "Share of\nusers served",
}
# Each verdict has a sign as well as a colour, for grey print.
VERDICTS = {
    "holds": ("+", to_rgba(COLOURS[0], 0.45)),
    "mixed": ("±", to_rgba(COLOURS[4], 0.45)),
    "fails": ("×", to_rgba(COLOURS[1], 0.85)),
    "flat": ("=", to_rgba("0.85")),
    "inconclusive": ("?", to_rgba("0.96")),
}


def convergence(frame: Axes, table: pd.DataFrame) -> Axes:
    """Algorithm 2's iterates and the true optimum; below, each one's distance from the limit."""
    frame.set_axis_off()
    ax = frame.inset_axes((0, 0.42, 1, 0.58))
    below = frame.inset_axes((0, 0, 1, 0.37), sharex=ax)
    styles = line_styles(ax, table, ["users.n"])
    for key, line in table.groupby(["method", "users.n"], sort=False):
        first = list(METHODS).index(key[0])  # so that the methods' markers do not meet
        style = styles[key]
        style["markevery"] = 2 * first, 6
        ax.plot(line["iteration"], line["rsu.utility"], **style)
        if key[0] != "exact":
            below.plot(line["iteration"], line["distance"].clip(lower=TOLERANCE), **style)
    top = table["rsu.utility"][table["method"] != "printed-steps"].max()
    if top > 0:  # steps that diverge leave the upper picture
        ax.set_ylim(0, 1.08 * top)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5], integer=True))
    ax.tick_params(labelbottom=False)
    below.set_yscale("log")
    finish(below, "Iteration of Algorithm 2", "Relative distance\nfrom the limit")
    return finish(ax, "", LABELS["rsu.utility"])


def comparison(ax: Axes, table: pd.DataFrame) -> Axes:
    """The schemes as a table of means, each with its 95% interval."""
    cells = [["Scheme", *HEADINGS.values()]] + [
        [METHODS[row["method"]][0], *(with_interval(row[c], row[f"{c}.ci"]) for c in HEADINGS)]
        for row in table.to_dict("records")
    ]
    for i, row in enumerate(cells):
        for j, text in enumerate(row):
            x, side = (j + 1.2, "right") if j else (0, "left")
            ax.text(x, i + 0.5 if i else 0.2, text, ha=side, va="center")
    ax.hlines([-0.6, 1, len(cells)], 0, len(cells[0]) + 0.2, "black", linewidths=[0.9, 0.5, 0.9])
    ax.set(xlim=(0, len(cells[0]) + 0.2), ylim=(len(cells) + 0.1, -0.7))
    ax.set_axis_off()
    return ax


def trends(ax: Axes, table: pd.DataFrame) -> Axes:
    """A verdict for each statement, by method, k and fleet size."""
    rows = {
        key: i for i, key in enumerate(table.groupby(["figure", "statement"], sort=False).groups)
    }
    methods, ks, sizes = (sorted(table[name].unique()) for name in ("method", "k", "vehicles"))
    # A gap follows each block of fleet sizes, and a wider one each method.
    block = len(sizes) + 0.4
    panel = len(ks) * block + 0.8
    place = np.add.outer(np.arange(len(methods)) * panel, np.arange(len(ks)) * block)

    for verdict, group in table.groupby("verdict"):
        sign, colour = VERDICTS[verdict]
        x = place[np.searchsorted(methods, group["method"]), np.searchsorted(ks, group["k"])]
        x = x + np.searchsorted(sizes, group["vehicles"])
        y = np.array([rows[key] for key in zip(group["figure"], group["statement"], strict=True)])
        ax.bar(x, 0.92, 0.92, y - 0.46, color=colour)
        for spot in zip(x, y, strict=True):
            ax.text(*spot, sign, ha="center", va="center")
    middle = place + (len(sizes) - 1) / 2
    for method, centres in zip(methods, middle, strict=True):
        ax.text(centres.mean(), -1.9, METHODS[method][0], ha="center", weight="bold")
        for k, centre in zip(ks, centres, strict=True):
            ax.text(centre, -0.8, f"{k:g}", ha="center")
    ax.text(-1, -0.8, "Capacitance $k$", ha="right")

    ticks = np.add.outer(place.ravel(), np.arange(len(sizes))).ravel()
    ax.set_xticks(ticks, [f"{size:g}" for size in sizes] * place.size, rotation=90, size="small")
    ax.set_yticks(range(len(rows)), [f"{statement} ({figure})" for figure, statement in rows])
    ax.set(xlim=(-0.6, ticks[-1] + 0.6), ylim=(len(rows) - 0.4, -2.7))
    ax.set_xlabel(LABELS["fleet.vehicles"])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.legend(
        handles=[
            Patch(facecolor=c, label=f"{sign} {name}") for name, (sign, c) in VERDICTS.items()
        ],
        ncols=len(VERDICTS),
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        frameon=False,
        columnspacing=1.2,
        handlelength=1.2,
    )
    return ax
