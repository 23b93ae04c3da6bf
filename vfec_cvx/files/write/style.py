"""One look for every plot, and saving without touching Matplotlib's global state."""

import io
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import ScalarFormatter

from vfec_cvx.basics.tolerances import NEGLIGIBLE
from vfec_cvx.basics.values import Array
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.files import check_writable, write_file

# Okabe and Ito's colours, which colour-blind readers can tell apart
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
TRUE, PAPER, THIRD = COLOURS[:3]
MARKERS = "os^DvP<X>"
MOST_APART, MOST_BARS = 60, 2000


def colours(count: int) -> list[str]:
    """So many different colours: Okabe and Ito's, and then always the one least like any before."""
    chosen = list(COLOURS)
    spare = np.indices((16, 16, 16)).reshape(3, -1).T / 20 + 0.05  # none is too pale for paper
    distance = np.linalg.norm(spare[:, None] - to_rgba_array([*chosen, "white"])[:, :3], axis=2)
    distance = distance.min(axis=1)
    while len(chosen) < count:
        farthest = spare[distance.argmax()]
        chosen.append(to_hex(farthest))
        distance = np.minimum(distance, np.linalg.norm(spare - farthest, axis=1))
    return chosen[:count]


def axes_or_new(ax: Axes | None) -> Axes:
    """The caller's axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label the axes, and give them the common look. A curve that is constant is drawn flat."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    low, high = ax.get_ylim()
    if abs(high - low) < NEGLIGIBLE * abs(high):
        ax.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high), auto=None)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend_above(
    ax: Axes, handles: Sequence[Artist] = (), columns: int = 0, length: float = 3
) -> Axes:
    """Explain the `handles`, or all that has a label, over the finished axes and their title.

    There it hides nothing. Without `columns` it has as many as fit. `length` is that of
    each sample, in letters.
    """
    handles = handles or ax.get_legend_handles_labels()[0]
    size = FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size_in_points()
    longest = max((len(str(handle.get_label())) for handle in handles), default=0)
    fitting = ax.bbox.width / ax.figure.dpi * 72 / size / (longest / 2 + 4)
    ax.get_yticklabels()  # which settles whether a power of ten stands above the axis
    is_taken = ax.get_title("right") or ax.yaxis.get_major_formatter().get_offset()
    if handles:
        ax.legend(
            handles=handles,
            ncols=columns or max(int(fitting), 1),
            loc="lower center",
            bbox_to_anchor=(0.5, 1.0),
            borderaxespad=1.5 if is_taken else 0.1,
            handlelength=length,
            columnspacing=1.2,
            labelspacing=0.25,
            frameon=False,
        )
    return ax


def bars(ax: Axes, heights: Array, first: int = 0, label: str = "") -> None:
    """A bar at each whole number from `first`. Of very many, some are taken at even steps."""
    places = np.arange(len(heights)) + first
    if len(heights) <= MOST_APART:
        ax.bar(places, heights, color=TRUE, label=label)
    else:
        some = slice(None, None, len(heights) // MOST_BARS + 1)
        ax.fill_between(places[some], heights[some], step="mid", color=TRUE, lw=0, label=label)
    whole_axis(ax, first, places[-1])


def whole_axis(ax: Axes, first: int, last: int) -> None:
    """An x-axis with ticks at some of these whole numbers, and at no others."""
    ax.set_xlim(first - 0.6, last + 0.6)
    ax.locator_params("x", integer=True, min_n_ticks=1)


def log_price_axis(ax: Axes) -> None:
    """A logarithmic x-axis with plain numbers as labels."""
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    low, high = ax.get_xlim()
    labelled = "25" if high < 300 * low else ""  # the leading digits of minor ticks with a label
    labelled = "23456789" if high < 5 * low else labelled
    ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in labelled else "")


def with_doubt(ax: Axes, doubt: str) -> Axes:
    """Say above the axes what is doubtful about their numbers, if anything."""
    if doubt:
        ax.set_title(doubt, loc="right", color=PAPER, size="medium", style="italic")
    return ax


def check_picture(path: str | PathLike[str]) -> Path:
    """Refuse a path that cannot take a picture, before any work is spent on it."""
    path = check_writable(path)
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"}:
        raise ScenarioError(f"Cannot draw {path}: end its name with .png, .pdf or .svg.")
    return path


def save(figure: Figure, path: str | PathLike[str]) -> None:
    """Write the figure in the format that the file's name says."""
    content = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):  # publishers refuse Type 3
        figure.savefig(content, format=check_picture(path).suffix[1:].lower(), dpi=300)
    write_file(path, content.getvalue())
