"""Pictures at the size, and with the type, at which a journal prints them."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from vfec_cvx.files.write.style import save

COLUMN = (3.5, 2.9)  # inches
_PRINT: Any = {
    "font.size": 8,
    "legend.fontsize": 7.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "axes.linewidth": 0.6,
}


def save_for_print(
    draw: Callable[..., object], paths: Iterable[Path], size: tuple[float, float] = COLUMN
) -> None:
    """Call `draw(ax=...)` on new axes, and save them to each path."""
    with matplotlib.rc_context(_PRINT):
        figure = Figure(size, layout="constrained")
        draw(ax=figure.subplots())
        for path in paths:
            save(figure, path)
