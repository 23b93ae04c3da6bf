"""Where to solve next, and what not to solve. All of it is guesswork, and none is part of a proof.

A cell's bounds hold wherever it is split. So a poor guess can cost time, or leave a gap open, but
cannot make a bound false.
"""

import math
from bisect import bisect

from vfec_cvx.basics.tolerances import BESIDE, FAR, HAIR, NARROW
from vfec_cvx.certify.cells import Cell

WIDE = 16  # with a larger ratio of its prices, a cell is halved on a logarithmic scale
DESCENT = 30  # the ratio of one price to the next on the way down to 0, which then grows


def price_to_try(cell: Cell, typical: float, free: float) -> float:
    """The price that should teach the most; or the cell's end, if it is too far out to matter.

    `typical` is a typical RSU price, and one below `free` is as good as 0.
    """
    low, high = cell.ends
    left, right = cell.left, cell.right
    detour = 1 + 0.1 * cell.failures  # a price at which the solver failed is not tried again
    if high < typical / FAR**2 or (left is None and low > typical * FAR):
        return high
    if left is None or low == 0:
        start = max(typical / 4, 4 * low) if high == math.inf else _next_down(cell, typical, free)
        return min(start * detour**8, (start + high) / 2)  # far from any answer, go further aside
    assert right is not None
    crossing = cell.crossing()  # if the order jumps once, it does so there
    if high == math.inf:
        return max(crossing, 2 * low if left.bought else 1000 * low) * detour
    if cell.failures or high > WIDE * low or not cell.convex:
        return low * (high / low) ** (0.5 / detour)
    width = high - low
    if cell.is_jump and low * (1 + HAIR) < crossing < high * (1 - HAIR):
        return crossing  # between two sets the tangents close in on the jump
    if (left.bought - right.bought) * width > WIDE * (left.error + right.error):
        return min(max(crossing, low + width / WIDE), high - width / WIDE)  # lest they stall
    return low + width / 2  # where they cross is a matter of round-off


def _next_down(cell: Cell, typical: float, free: float) -> float:
    """On the way to 0. It stops twice at `free`, to see whether the order still grows there."""
    high = cell.c_high
    descent = DESCENT if cell.failures else min(max(typical / high, DESCENT), DESCENT**3)
    stop = next((c for c in (DESCENT * free, free) if c < high / 2), 0.0)
    return max(high / descent, math.sqrt(cell.c_low * high), stop)


def first_of(prices: list[float], cell: Cell) -> float | None:
    """One of these rising prices in the cell. The outermost come first, to give the rest chords."""
    if not (inside := prices[bisect(prices, cell.c_low) : bisect(prices, cell.c_high)]):
        return None
    return inside[0 if cell.left is None else -1 if cell.right is None else len(inside) // 2]


def near_peak(cell: Cell, depth: int, price: float, sold: float) -> float | None:
    """At every other `depth` of splits, aim at the sale at which the cell's ceiling is reached.

    A rule may bind there, and may allow one price or one order only. The two take turns.
    """
    low, high = cell.ends
    left, right = cell.left, cell.right
    if not (depth % 2 and left and right and high < math.inf) or cell.failures:
        return None
    width = high - low
    price = rounded(price)
    hint = price if low + BESIDE * width < price < high - BESIDE * width else None
    is_inside = right.bought * (1 + HAIR) < sold < left.bought * (1 - HAIR)
    if (hint and depth % 4 == 3) or cell.is_jump or not is_inside:
        return hint
    share = (left.bought - sold) / (left.bought - right.bought)
    step = min(share, 1 - share) * width
    if step < width / WIDE:  # aim past the order, so that it ends up between two close prices
        step = min(max(2 * step, NARROW * low / 2), width / 2)
    return low + step if share < 0.5 else high - step


def rounded(price: float) -> float:
    """Without round-off, so that a rule's round number is met exactly. Others stay as they are."""
    short = f"{price:.11g}"
    return float(short) if short == f"{price:.14g}" else price


def may_be_restricted(cell: Cell, refused: list[float]) -> bool:
    """Whether the RSU's rules seem to matter in the cell: some sale in it found no contract.

    If not, the tangents bound it about as well as a solve would.
    """
    low, high = cell.reach
    return any(low <= price <= high for price in refused)
