"""Algorithm 2: the projected subgradient iteration, on many c-intervals at once."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vfec_cvx.paper.server import Intervals
from vfec_cvx.results import Trace
from vfec_cvx.tolerances import LONG_SUM, RESOLUTION, STRATEGY
from vfec_cvx.values import Array, Index, Mask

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
    history: list[Iterate] | None = None,
) -> Iterate:
    """Iterate until every interval has converged, or the limit. Append each step to `history`."""
    n = len(intervals.k)
    price = (intervals.c_low + intervals.c_high) / 2
    price = np.where(np.isfinite(price), price, 2 * intervals.c_low)
    eta = np.clip(intervals.order(price) / supply_per_eta, 0.0, price)
    no = np.zeros(n, dtype=bool)
    state = Iterate(price, np.zeros(n), eta, np.zeros(n), no, no.copy(), np.zeros(n, dtype=np.intp))
    active, part = np.arange(n), intervals
    travel = np.zeros((2, n))  # how far c moved in the last two tenths of the run
    turns = np.zeros(n)
    last_move = np.zeros(n)

    with np.errstate(all="ignore"):  # the printed steps may diverge
        for count in range(1, MAX_ITERATIONS + 1):
            before = state.price[active]
            now = before, state.eta[active], state.beta[active]
            after = _step(part, supply_per_eta, steps, count, *now)
            sound = np.isfinite(after[:4]).all(axis=0)
            for column, values in zip(state, after, strict=False):
                column[active[sound]] = values[sound]
            state.iterations[active] = count
            if history is not None:
                history.append(Iterate._make(column.copy() for column in state))
            if count > 0.8 * MAX_ITERATIONS:
                move = after[0] - before
                travel[int(count > 0.9 * MAX_ITERATIONS), active] += np.abs(move) / before
                turns[active] += move * last_move[active] < 0
                last_move[active] = move
            going = sound & ~after[4]
            if not going.all():
                active = active[going]
                part = intervals.take(active)
            if not active.size:
                break
    swinging = (turns > 10) & (travel[1] > 0.9 * travel[0]) & (travel[1] > STRATEGY)
    return state._replace(cycling=swinging & ~state.converged)


def trace(intervals: Intervals, index: int, supply_per_eta: float, steps: Steps) -> Trace:
    """Every iterate on one of the intervals."""
    history: list[Iterate] = []
    algorithm_2(intervals.take(np.array([index])), supply_per_eta, steps, history)
    return Trace(*(np.concatenate(column) for column in list(zip(*history, strict=True))[:4]))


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
    order_slope = -on.root / (2 * c**1.5) - on.slope
    gradient = (eta - (1 + beta) * c) * order_slope - (1 + beta) * on.order(c)
    curvature = (1 + beta) * (on.root / (4 * c**1.5) + 2 * on.slope) + 0.75 * eta * on.root / c**2.5

    # L_k is infinite at c = 0.
    floor = np.maximum(on.c_low, RESOLUTION * np.minimum(on.c_high, 1.0))
    newton = np.clip(c - gradient / curvature, np.maximum(on.c_low, c / 2), on.c_high)
    new_c = newton if steps == "scaled" else np.clip(c - gradient, floor, on.c_high)

    order = on.order(new_c)
    shortfall, revenue = order - supply_per_eta * eta, new_c * order
    demand = on.root / np.sqrt(new_c)
    if steps == "printed":
        eta_rate = beta_rate = np.full_like(c, PRINTED_Q)
    else:
        free = (on.c_low < newton) & (newton < on.c_high)
        eta_rate = SCALED_Q / (supply_per_eta + free * order_slope**2 / curvature)
        beta_rate = SCALED_Q / (new_c * demand)
    new_eta = np.maximum(eta + eta_rate / np.sqrt(count) * shortfall, 0.0)
    new_beta = np.maximum(beta - beta_rate / np.sqrt(count) * revenue, 0.0)

    slack = RESOLUTION * np.abs(order) + LONG_SUM * demand
    converged = (np.abs(newton - c) <= RESOLUTION * c) & (np.abs(shortfall) <= slack)
    converged &= beta * np.abs(order) <= slack
    utility = revenue - supply_per_eta * new_eta**2 / 2
    return new_c, utility, new_eta, new_beta, converged
