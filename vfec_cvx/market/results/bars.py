"""The parts of a result as bars."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.write.style import TRUE, axes_or_new, finish
from vfec_cvx.market.results.parts import Contract, UsersResult

MOST_BARS, MOST_APART = 2000, 40


def draw(
    show: str,
    ax: Axes | None,
    totals: Mapping[str, float],
    users: UsersResult,
    contract: Contract | None = None,
) -> Axes:
    """A bar for each party, user or vehicle type. Of very many, some are taken at even steps."""
    panels: dict[str, tuple[str, int, str, Any]] = {
        "purchase": ("User", 0, "Purchase (GHz)", users.freq),
        "price": ("User", 0, "Price (per GHz)", users.price),
        "latency": ("User", 0, "Latency (ms)", users.latency),
        "utility": ("User", 0, "Utility", users.utility),
        "freq": ("Vehicle type", 1, "Resource (GHz)", contract and contract.freq),
        "rent": ("Vehicle type", 1, "Rent (per h)", contract and contract.rent),
    }
    known = ["parties", *(name for name, panel in panels.items() if panel[-1] is not None)]
    if show not in known:
        raise ScenarioError(unknown("quantity", show, known))
    ax = axes_or_new(ax)
    if show == "parties":
        names = [name[0].upper() + name[1:] for name in totals]
        ax.bar_label(ax.bar(names, list(totals.values()), color=TRUE), fmt="%.5g", padding=2)
        ax.margins(y=0.1)
        return finish(ax, "", "Utility")
    item, first, label, values = panels[show]
    step = len(values) // MOST_BARS + 1
    places = np.arange(first, first + len(values), step)
    if len(places) <= MOST_APART:
        ax.bar(places, values, color=TRUE)
    else:
        ax.fill_between(places, values[::step], step="mid", color=TRUE, linewidth=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return finish(ax, item, label)
