"""The size and the labels that all of the validator's plots share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vfec_cvx.files.write.style import finish

HEIGHTS = {1: 4.2, 2: 6.0, 4: 9.0}  # inches, by the number of panels


def panels(count: int, sharex: bool = False) -> tuple[Figure, list[Axes]]:
    """A figure with so many axes, one above the other."""
    figure = Figure(figsize=(6.4, HEIGHTS[count]), layout="constrained")
    figure.subplots(count, sharex=sharex)
    return figure, figure.axes


def labelled(ax: Axes, xlabel: str, ylabel: str, legend_at: Any = None) -> Axes:
    """With a legend, and the common look."""
    ax.legend(frameon=False, fontsize=9, loc=legend_at)
    return finish(ax, xlabel, ylabel)
