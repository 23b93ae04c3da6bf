"""The size and the labels that all of the validator's plots share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vfec_cvx.files.write.style import finish, legend_above

HEIGHTS = {1: 4.2, 2: 6.0, 4: 9.0}  # inches, by the number of panels


def panels(count: int, sharex: bool = False) -> tuple[Figure, list[Axes]]:
    """A figure with so many axes, one above the other."""
    figure = Figure(figsize=(6.4, HEIGHTS[count]), layout="constrained")
    figure.subplots(count, sharex=sharex)
    return figure, figure.axes


def labelled(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """With a legend, and the common look."""
    return legend_above(finish(ax, xlabel, ylabel))
