"""The figures that are more than curves of means: two with panels, and two tables."""

import textwrap
from itertools import pairwise, zip_longest

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.files.write.style import COLOURS, finish, legend_above
from vfec_cvx.studies.sweeps.labels import METHODS, Names
from vfec_cvx.studies.sweeps.means import with_interval
from vfec_cvx.studies.sweeps.sweep_plot import doubt_marks, draw_means, line_styles

TITLE_ROOM = 0.06  # of the height of a figure
HEADINGS = {
    "users.latency": "Mean delay\n(ms)",
    "server.energy": "Server energy\n(energy units)",
    "energy": "Total energy\n(energy units)",
    "cost": "Cost of supply\n(money/GHz)",
    "price": "Users' price\n(money/GHz)",
    "users.share": "Share of\nusers served",
    "welfare": "Welfare\n(money)",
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
    """Algorithm 2's iterates, on their own scale for each N; below, their distance from the limit.

    They start within a few percent of it, so the true optimum is far off the scale, and is written.
    """
    best = table[table["method"] == "exact"].groupby("users.n")["rsu.utility"].first()
    steps = table[table["method"] != "exact"]
    *panels, below = _stacked(frame, [1] * len(best) + [1.5])
    names = Names(table)
    styles, handles, columns = line_styles(names, steps if len(steps) else table, ["users.n"])
    legend_above(frame, handles, columns)
    for ax, (n, optimum) in zip(panels, best.items(), strict=True):
        for method, line in steps[steps["users.n"] == n].groupby("method"):
            style = styles[method, n]
            style["markevery"] = (0 if method == "paper" else 2, 4)  # so that markers do not meet
            # Steps that diverge leave the upper pictures.
            ax.plot(line["iteration"], line["rsu.utility"].where(line["distance"] < 1), **style)
            below.plot(line["iteration"], line["distance"].clip(lower=RESOLUTION), **style)
        title = f"{names.setting('users.n', n)}; the true optimum is {optimum:.5g}"
        ax.set_title(title, loc="right", size="medium", pad=2)
        ax.locator_params(axis="y", nbins=3)
        ax.margins(y=0.15)
        finish(ax, "", "")
    below.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5], integer=True))
    below.set_yscale("log")
    finish(below, "Iteration of Algorithm 2", "Relative distance\nfrom the limit")
    return finish(panels[len(panels) // 2], "", names.axis("rsu.utility"))


def offloading_users(frame: Axes, table: pd.DataFrame) -> Axes:
    """A panel for each method. Nearly all users offload, so only their share parts the lines."""
    table = table.dropna(subset="users.served")
    shares = {
        f"users.share{end}": table[f"users.served{end}"] / table["users.n"] for end in ("", ".ci")
    }
    by_method = table.assign(**shares).groupby("method")
    panels = _stacked(frame, [1] * len(by_method))
    marks = doubt_marks(table, "users.served")
    legend_above(frame, *line_styles(Names(table), table, ["a"], marks=marks)[1:])
    for ax, (method, lines) in zip(panels, by_method, strict=True):
        draw_means(ax, lines, "users.n", "users.share", ["a"])
        ax.legend(handles=[]).remove()
        ax.set_title(METHODS[method][0], loc="right", size="medium", pad=2)
        finish(ax, ax.get_xlabel() if ax is panels[-1] else "", "Offloading users\n(share of $N$)")
    limits = [ax.get_ylim() for ax in panels]
    for ax in panels:
        ax.set_ylim(np.min(limits), np.max(limits))
    return panels[0]


def comparison(ax: Axes, table: pd.DataFrame) -> Axes:
    """The schemes as a table of means, each with its 95% interval."""
    shown = [column for column in HEADINGS if column in table]
    cells = [["Scheme", *map(HEADINGS.__getitem__, shown)]]
    for row in table.to_dict("records"):
        means = [with_interval(row[c], row[f"{c}.ci"]) for c in shown]
        name, status = METHODS[row["method"]][0], row.get("status", "ok")
        if status != "ok" and row["runs"]:
            name += f"\n({textwrap.shorten(status, 30, placeholder=' ...')})"
        cells.append([name, *(means if row["runs"] else ["no answer"])])
    columns = zip_longest(*cells, fillvalue="")
    widths = [max(len(line) for text in column for line in text.split("\n")) for column in columns]
    ends = np.cumsum(np.add(widths, 2)) - 2
    for i, texts in enumerate(cells):
        for j, text in enumerate(texts):
            x, side = (ends[j], "right") if j else (0, "left")
            ax.text(x, i + 0.5 if i else 0.2, text, ha=side, va="center", size="small")
    ax.hlines([-0.6, 1, len(cells)], 0, ends[-1], "black", linewidths=[0.9, 0.5, 0.9])
    ax.set(xlim=(0, ends[-1]), ylim=(len(cells) + 0.1, -0.7))
    ax.set_axis_off()
    return ax


def trends(ax: Axes, table: pd.DataFrame) -> Axes:
    """A verdict for each statement, by method, k and fleet size."""
    # A gap follows each block of fleet sizes, and a wider one each method.
    x = table.groupby(["method", "k", "vehicles"]).ngroup()
    x = x + 0.4 * table.groupby(["method", "k"]).ngroup() + 0.8 * table.groupby("method").ngroup()
    y, labels = pd.factorize(table["statement"] + " (" + table["figure"] + ")")

    signs, colours = zip(*map(VERDICTS.get, table["verdict"]), strict=True)
    ax.bar(x, 0.92, 0.92, y - 0.46, color=colours)
    for spot in zip(x, y, signs, strict=True):
        ax.text(*spot, ha="center", va="center")
    for method, centre in x.groupby(table["method"]).mean().items():
        ax.text(centre, -1.9, METHODS[method][0], ha="center", weight="bold")
    for (_, k), centre in x.groupby([table["method"], table["k"]]).mean().items():
        ax.text(centre, -0.8, f"{k:g}", ha="center")
    ax.text(-1, -0.8, "Capacitance $k$", ha="right")

    sizes = table["vehicles"].groupby(x).first()
    ax.set_xticks(sizes.index, [f"{size:g}" for size in sizes], rotation=90, size="small")
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlim=(-0.6, x.max() + 0.6), ylim=(len(labels) - 0.4, -2.7))
    ax.set_xlabel(Names(table).axis("fleet.vehicles"))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    handles = [Patch(facecolor=c, label=f"{sign} {name}") for name, (sign, c) in VERDICTS.items()]
    return legend_above(ax, handles, len(handles), length=1.2)


def _stacked(frame: Axes, heights: list[float]) -> list[Axes]:
    """Panels that fill the frame from the top, each under room for a title, with one x axis."""
    frame.set_axis_off()
    edges = 1 - np.cumsum([0, *heights]) / sum(heights)
    panels: list[Axes] = []
    for top, bottom in pairwise(edges):
        box = 0, bottom, 1, top - bottom - TITLE_ROOM
        panels.append(frame.inset_axes(box, sharex=panels[0] if panels else None))
    for ax in panels[:-1]:
        finish(ax, "", "").tick_params(labelbottom=False)
    return panels
