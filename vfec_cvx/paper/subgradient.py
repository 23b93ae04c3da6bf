"""Algorithm 2: the projected subgradient iteration, on many c-intervals at once.

The paper gives no starting point or tolerance. Here c starts in the middle of its interval.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vfec_cvx.basics.tolerances import LONG_SUM, RESOLUTION, STRATEGY
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.market.results import Trace
from vfec_cvx.paper.server import Intervals

# "scaled":  each step is divided by the local curvature, so it has the units of its variable.
# "unit":    the step on c is the printed unit step; the multipliers' steps are scaled.
# "printed": the unit step on c, and q / √l with a plain small q on the multipliers.
Steps: TypeAlias = Literal["scaled", "unit", "printed"]

MAX_ITERATIONS = 3000
SCALED_Q, PRINTED_Q = 1.0, 0.01  # the paper asks only for "a small positive constant"


class Iterate(NamedTuple):
    """Where the iteration stands on each interval.

    `converged` means that P7's first-order conditions hold, not merely that U_RSU stopped
    moving. `cycling` means that c keeps swinging to and fro by an amount that does not shrink.
    """

    price: Array
    utility: Array
    eta: Array
    beta: Array
    converged: Mask
    cycling: Mask
    iterations: Index


def algorithm_2(
    intervals: Intervals,
    supply_per_eta: float,
    steps: Steps = "scaled",
    history: list[Array] | None = None,
) -> Iterate:
    """Iterate until every interval has converged, or the limit. Append each step to `history`."""
    n = len(intervals.k)
    price = (intervals.c_low + intervals.c_high) / 2
    price = np.where(np.isfinite(price), price, 2 * intervals.c_low)
    eta = np.clip(intervals.order(price) / supply_per_eta, 0.0, price)
    state = np.array([price, np.zeros(n), eta, np.zeros(n), np.zeros(n)])  # as `_step` returns
    active, part, iterations = np.arange(n), intervals, np.zeros(n, np.intp)
    travel = np.zeros((2, n))  # how far c moved in the last two tenths of the run
    turns, last_move = np.zeros((2, n))

    with np.errstate(all="ignore"):  # the printed steps may diverge
        for count in range(1, MAX_ITERATIONS + 1):
            before = state.take(active, axis=1)
            after = np.array(_step(part, supply_per_eta, steps, count, before[0], *before[2:4]))
            sound = np.isfinite(after).all(axis=0)
            state[:, active], iterations[active] = np.where(sound, after, before), count
            if history is not None:
                history.append(state[:4].copy())
            if count > 0.8 * MAX_ITERATIONS:
                move = after[0] - before[0]
                travel[int(count > 0.9 * MAX_ITERATIONS), active] += abs(move) / before[0]
                turns[active] += move * last_move[active] < 0
                last_move[active] = move
            going = sound & (after[4] == 0)
            if not going.all():  # one interval alone is far faster in plain numbers
                active = np.extract(going, active).squeeze()[()]
                part = intervals.take(active)
            if not active.size:
                break
    converged = state[4] > 0
    swinging = (turns > 10) & (travel[1] > 0.9 * travel[0]) & (travel[1] > STRATEGY)
    return Iterate._make([*state[:4], converged, swinging & ~converged, iterations])


def trace(intervals: Intervals, index: int, supply_per_eta: float, steps: Steps) -> Trace:
    """Every iterate on one of the intervals."""
    history: list[Array] = []
    algorithm_2(intervals.take(np.array([index])), supply_per_eta, steps, history)
    return Trace(*np.hstack(history))


def _step(
    on: Intervals,
    supply_per_eta: float,
    steps: Steps,
    count: int,
    c: Array,
    eta: Array,
    beta: Array,
) -> tuple[Array, Array, Array, Array, Mask]:
    """One pass of the loop: the new c, U_RSU, the new η and β, and whether it has converged."""
    # The Lagrangian's terms in c are −(1 + β) c r(c) + η r(c).
    weight, fall = 1 + beta, on.root / c**1.5
    order_slope = -fall / 2 - on.slope
    gradient = (eta - weight * c) * order_slope - weight * on.order(c)
    curvature = weight * (fall / 4 + 2 * on.slope) + 0.75 * eta * fall / c

    # L_k is infinite at c = 0.
    floor = np.maximum(on.c_low, RESOLUTION * np.minimum(on.c_high, 1.0))
    newton = np.maximum(c - gradient / curvature, np.maximum(on.c_low, c / 2))
    newton = np.minimum(newton, on.c_high)
    new_c = newton if steps == "scaled" else np.minimum(np.maximum(c - gradient, floor), on.c_high)

    order = on.order(new_c)
    shortfall, revenue = order - supply_per_eta * eta, new_c * order
    demand = on.root / np.sqrt(new_c)
    if steps == "printed":
        eta_rate = beta_rate = np.full_like(c, PRINTED_Q)
    else:
        free = (on.c_low < newton) & (newton < on.c_high)
        eta_rate = SCALED_Q / (supply_per_eta + free * order_slope**2 / curvature)
        beta_rate = SCALED_Q / (new_c * demand)
    new_eta = np.maximum(eta + eta_rate / count**0.5 * shortfall, 0.0)
    new_beta = np.maximum(beta - beta_rate / count**0.5 * revenue, 0.0)

    slack = RESOLUTION * abs(order) + LONG_SUM * demand
    converged = (abs(newton - c) <= RESOLUTION * c) & (abs(shortfall) <= slack)
    converged &= beta * abs(order) <= slack
    utility = revenue - supply_per_eta * new_eta**2 / 2
    return new_c, utility, new_eta, new_beta, converged
