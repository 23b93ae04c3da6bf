"""Roots of monotone functions, to round-off, over hundreds of decades."""

import math
from collections.abc import Callable

import scipy  # `optimize` loads on first use, so a process that only hands out runs is spared it

from vfec_cvx.basics.tolerances import LAST_DIGITS, NEWTON_STEP, TINY


def falling_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function crosses zero from above, once at most, or else the nearer end."""
    low = max(low, TINY)
    if function(high) >= 0:
        return high
    if function(low) <= 0:
        return low
    while high > 4 * low:  # over many decades, Brent's method crawls
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return scipy.optimize.brentq(function, low, high, xtol=TINY, rtol=LAST_DIGITS, maxiter=500)


def newton_root(function: Callable[[float], tuple[float, float]], low: float, high: float) -> float:
    """As `falling_root`, in under half the calls, for a function that also says how fast it falls.

    A step that leaves the bracket, or does not halve the last one, gives way to bisection.
    """
    low, x, last_step = max(low, TINY), high, math.inf
    while True:
        value, fall = function(x)
        low, high = (x, high) if value >= 0 else (low, x)
        guess = x + value / fall if fall > 0 else math.inf
        if abs(guess - x) <= NEWTON_STEP * x:  # the next step would be about the square of this one
            return min(max(guess, low), high)
        if high <= low * (1 + LAST_DIGITS):
            return x
        if not (low < guess < high and abs(math.log(guess / x)) < last_step / 2):
            guess = math.sqrt(low) * math.sqrt(high)
        x, last_step = guess, abs(math.log(guess / x))
