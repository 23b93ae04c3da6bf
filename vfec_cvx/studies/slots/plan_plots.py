"""The two pictures of a plan, from plain values."""

import math
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes

from vfec_cvx.basics.values import Array
from vfec_cvx.files.write.style import COLOURS, bars, finish, legend_above

# Hollow, and of different sizes, so that all show where they coincide.
MARKS = {
    "best": ("best contract", "o", 11, COLOURS[1]),
    "given": ("given contract", "D", 8, COLOURS[6]),
    "mean": ("mean slot's", "s", 6, COLOURS[2]),
    "peak": ("peak slot's", "^", 6, COLOURS[3]),
}
MOST_NAMED, LONGEST_NAME = 24, 24


def utility(
    ax: Axes, supplies: Array, utilities: Array, marks: Mapping[str, tuple[float, float]]
) -> Axes:
    """The mean utility against the supply. `marks` has each contract's supply and utility."""
    ax.plot(supplies, utilities, color=COLOURS[0])
    for name, (label, marker, size, colour) in MARKS.items():
        if name in marks:
            ax.plot(
                *marks[name],
                marker,
                ms=size,
                c=colour,
                mew=1.4,
                mfc="none",
                label=label,
                clip_on=False,
            )
    top = marks["foresight"][1]
    ax.axhline(top, color="0.4", linestyle="--", linewidth=1, label="a new contract in each slot")
    lowest = min(0.0, *(value for _, value in marks.values()))
    if top > lowest:  # far past the optimum the rent is ruinous, and would flatten the rest
        ax.set_ylim(1.1 * lowest, top + 0.06 * (top - lowest))
    ax.set_xlim(left=0)
    return legend_above(finish(ax, "supply signed for (GHz)", "the RSU's mean utility"))


def sales(ax: Axes, names: Sequence[str], sold: Array, supply: float) -> Axes:
    """What each slot sells, under the supply."""
    bars(ax, sold, label="sold")
    ax.axhline(supply, color=COLOURS[1], label="supply")
    named = range(0, len(names), math.ceil(len(names) / MOST_NAMED))
    labels = [_short(names[i]) for i in named]
    ax.set_xticks(named, labels, parse_math=False)
    if len("".join(labels)) > 30:
        for label in ax.get_xticklabels():
            label.set(rotation=60, ha="right", rotation_mode="anchor")
    ax.set_ylim(0, 1.06 * supply or 1.0)
    finish(ax, "slot", "compute (GHz)").grid(False, axis="x")
    return legend_above(ax)


def _short(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"…{name[1 - LONGEST_NAME :]}"
