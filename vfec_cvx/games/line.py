"""A search along one coordinate, for a function that may have many peaks, kinks and jumps.

It proves nothing: a peak that is narrower than its grid can be missed.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from scipy import optimize

from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.basics.values import Array

Height = Callable[[float], float]
NEAREST, FURTHEST = 1e-18, 1e18  # from 0 or from its bound, at which a choice is tried
CLIFF = 1e100  # a height below minus this marks a place that is not allowed
AT_ONCE, MOST_CLIMBS = 4, 3


def ladder(low: float, high: float, evenly: int, per_decade: float) -> Array:
    """Rising points of a range: some at even steps, and some at each order of magnitude."""
    centre, width = min(max(low, 0.0), high), high - low
    if not width:
        return np.array([low])
    least, most = min(NEAREST, 1e-6 * width), width if math.isfinite(width) else FURTHEST
    least = min(max(least, abs(centre) / 10), abs(centre) or least, most)
    middle = min(max(least, most / 1e3 if math.isfinite(width) else most), most)
    steps = np.append(
        _spaced(least, middle, per_decade / 2 if math.isfinite(width) else per_decade),
        _spaced(middle, most, per_decade),
    )
    even = np.linspace(low, high, evenly) if math.isfinite(width) else np.zeros(0)
    points = np.concatenate([even, [centre], centre + steps, centre - steps])
    points = np.unique(np.clip(points, low, high))
    return points[np.append(np.diff(points) > RESOLUTION * np.abs(points[1:]), True)]


def _spaced(least: float, most: float, per_decade: float) -> Array:
    return np.geomspace(least, most, 1 + math.ceil(per_decade * math.log10(most / least)))


def _between(a: float, b: float) -> float:
    """The middle; or of a step that spans orders of magnitude, the middle one."""
    is_wide = a * b > 0 and not 0.25 < a / b < 4
    return math.copysign(math.sqrt(a * b), a) if is_wide else a / 2 + b / 2


def summits(height: Height, grid: Iterable[float], passes: int) -> list[float]:
    """The tops of the most promising peaks, and the grid's own points, the highest first.

    Each of the `passes` halves the few steps of the grid within which a peak could be highest.
    """
    height = cache(height)
    places = np.array(given := sorted(set(grid)))
    for _ in range(passes):
        promise = _promise(places, np.array(list(map(height, places))))
        promise[np.diff(places) <= RESOLUTION * np.abs(places[1:])] = -np.inf
        steps = [i for i in np.argsort(-promise)[:AT_ONCE] if promise[i] > -np.inf]
        places = np.unique([*places, *(_between(places[i], places[i + 1]) for i in steps)])
    heights = np.array(list(map(height, places)))
    beside = np.pad(heights, 1, constant_values=-np.inf)
    promise = np.pad(_promise(places, heights), 1, constant_values=-np.inf)
    promise = np.maximum(promise[:-1], promise[1:])
    peaks = np.flatnonzero((heights >= beside[:-2]) & (heights >= beside[2:]))
    tops, last = [places[heights.argmax()]], len(places) - 1
    for i in peaks[np.argsort(-promise[peaks])][:MOST_CLIMBS]:
        if promise[i] >= (best := max(map(height, tops))) - RESOLUTION * abs(best):
            tops = [x for x in tops if x != places[i]]
            tops.append(_climbed(height, *places[[max(i - 1, 0), i, min(i + 1, last), 0, last]]))
    others = (x for x in given if all(abs(x - top) > 1e-3 * abs(top) for top in tops))
    return sorted([*tops, *others], key=height, reverse=True)


def _promise(places: Array, heights: Array) -> Array:
    """For each step, the height that the slope of a step beside it would reach."""
    if len(places) < 2:
        return np.zeros(0)
    widths, rises = np.diff(places), np.diff(heights)
    slopes = np.pad(np.where(np.abs(rises) < CLIFF, rises / widths, 0.0), 1)
    ends = np.maximum(heights[:-1], heights[1:])
    reach = np.maximum(heights[:-1] + slopes[:-2] * widths, heights[1:] - slopes[2:] * widths)
    return np.where((rises != 0) | (reach > ends), np.maximum(reach, ends), -np.inf)


def _climbed(
    height: Height, left: float, top: float, right: float, low: float, high: float
) -> float:
    """Brent's method between two lower places. `low` and `high` are the ends of the line."""
    ends = left, right
    if top in ends:
        top += 1e-6 * (left + right - 2 * top)
    elif twins := [end for end in ends if height(end) == height(top)]:  # a peak may lie between
        top = max((top, *((top + twin) / 2 for twin in twins)), key=height)
    for tolerance in (1e-5, 1e-11):
        if not height(left) < height(top) > height(right):
            return max(left, right, top, key=height)
        unit = 2.0 ** (math.frexp(max(abs(left), abs(right)))[1] - 7)  # which divides exactly
        tried = [left, top, right]

        def depth(x: float, unit: float = unit, tried: list[float] = tried) -> float:
            tried.append(x * unit)
            return -height(x * unit)

        optimize.minimize_scalar(depth, np.divide(tried, unit), method="brent", tol=tolerance)
        top = max(tried, key=height)
        for step in np.multiply((3e-3, 1e-4), max(abs(top), (ends[1] - ends[0]) / 100)):
            is_inside = low <= top - 2 * step < top + 2 * step <= high
            if is_inside and (vertex := _vertex(height, top, step)) is not None:
                return vertex
        left, right = max(x for x in tried if x < top), min(x for x in tried if x > top)
    return top


def _vertex(height: Height, top: float, step: float) -> float | None:
    """Round-off hides a smooth top from comparisons, but not from a parabola of wider steps."""
    far_before, before, here, after, far_after = (height(top + k * step) for k in range(-2, 3))
    bend, wide_bend = before + after - 2 * here, far_before + far_after - 2 * here
    rise = (8 * (after - before) - (far_after - far_before)) / 12
    if not (abs(rise) < -bend < CLIFF and abs(wide_bend - 4 * bend) < -bend / 100):
        return None  # there is a kink or a jump nearby
    vertex = top - step * rise / bend
    return vertex if height(vertex) - here > bend / 1000 else None
