"""Pictures at the size, and with the type, at which a journal prints them."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.files import check_writable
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


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder that cannot be made, or cannot take these files, before any work."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise ScenarioError(f"Cannot write to {folder}: {nearest} is not a folder. Name another.")
    if not os.access(nearest, os.W_OK):
        raise ScenarioError(f"Cannot write to {folder}: permission denied. Name another folder.")
    for name in names if nearest == folder else ():
        check_writable(folder / name)


def make_folder(folder: Path) -> None:
    """Make the folder and its parents."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ScenarioError(f"Cannot make the folder {folder}: {error.strerror}.") from None
