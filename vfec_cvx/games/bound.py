"""The proof for a leader: SCIP maximises its utility over the last stage's first-order conditions.

Every equilibrium of that stage meets them, so the maximum is an upper bound. No range is assumed.
With linear constraints they are the KKT conditions. With others they are Fritz John's, in which
the utility has a weight that may be 0, and which hold even where Slater's condition fails.
"""

import math
import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import sympy as sp

from vfec_cvx.basics.tolerances import FEASIBILITY
from vfec_cvx.basics.values import Array
from vfec_cvx.games import scip
from vfec_cvx.games.clock import Clock
from vfec_cvx.games.compiled import Positive, slot_of, slots_of
from vfec_cvx.games.conditions import Conditions
from vfec_cvx.games.form import Form, Player
from vfec_cvx.games.joint import conditions_for
from vfec_cvx.games.ranges import Box, OwnProblem, interval
from vfec_cvx.games.regret import unit_for

SECONDS = 20.0  # without a time limit; and a quarter of it where a choice has no range
WIDE = 1e3  # units of a choice. Only in wider ranges has SCIP been seen to give a false bound
SECOND_OPINION = 1.0  # the seconds in which SCIP, without cuts, may refute its own bound
MOST_UNKNOWNS, MOST_SPREAD = 300, 1e7


class Bound(NamedTuple):
    """On the leader's utility. `point` is SCIP's best, and need not be an equilibrium.

    `reason` is what to say if the bound is not close.
    """

    most: float
    point: Array | None
    reason: str


def upper_bound(form: Form, player: Player, point: Array, gap: float | None, clock: Clock) -> Bound:
    """With the other leaders as at the point. Without a `gap`, any feasible point will do."""
    conditions = conditions_for(form, player)
    if len(conditions) > MOST_UNKNOWNS:
        return Bound(math.inf, None, f"it is sought only for up to {MOST_UNKNOWNS} unknowns")
    box, symbols = _ranges(form, player, point), [*player.own, *conditions]
    curved, multipliers = slots_of(form.curved), slots_of(form.multipliers)
    start, flat = point.copy(), point.copy()
    flat[curved] = 0.0  # where Slater's condition fails, their values are huge and mean nothing
    units = Conditions(form).all_units(flat)
    if form.curved:
        start[slot_of(form.weight)] = share = 1 / (1 + np.sum(np.abs(start / units)[curved]))
        start[multipliers] *= share
    held = Box(form.algebra, start, start)
    problem = scip.Problem(held, has_start=gap is not None)
    for x in symbols:
        unit = units[slot_of(x)]
        low, high = np.clip(box[x], -unit, unit) if x in form.curved else box[x]
        problem.add(x, (low, high), unit_for(box[x], unit))
    if form.curved:
        problem.add(form.weight, (0.0, 1.0), 1.0)
        shares = (_size(x, form) / units[slot_of(x)] for x in form.curved)
        problem.require(sp.Add(form.weight, *shares, -1), is_equality=True)
    moving = frozenset(symbols) & form.algebra.choices
    for base in _bases(form, conditions.values()):
        box[base], held[base] = box.range(base), interval(base, held)
        problem.name(base, box[base])
    for x, formula in conditions.items():
        # A choice's own bound cannot be reached if its range has been narrowed away from it.
        low, high = (end if end in box[x] else math.inf for end in form.ends(x))
        problem.complement(x, (low, high), _cleared(form, formula, box, moving))
    for row in player.rows:
        problem.require(row.room, row.is_equality)

    widths = {x: (box[x][1] - box[x][0]) / units[slot_of(x)] for x in symbols if x in moving}
    endless = [x for x, width in widths.items() if math.isinf(width)]
    seconds = math.inf if clock.has_limit else SECONDS / 4 if endless else SECONDS
    seconds, start_time = clock.left(seconds), time.monotonic()
    gap = 1e19 if gap is None else gap
    most, _, values = problem.maximum(player.utility, gap, seconds, clock.tick)
    reason = "SCIP stopped on numerical trouble. Narrower bounds may help"
    if time.monotonic() - start_time >= seconds:
        reason = (
            f"SCIP needs more than {max(seconds, 0):.3g} s. Narrow the bounds, or set time_limit"
        )
    elif math.isfinite(most) and any(width > WIDE for width in widths.values()):
        # In a wide range, a cut with round-off can lose the optimum. A point beyond the bound
        # refutes it, if the caller confirms that the point is an equilibrium.
        seconds = clock.left(2 * SECOND_OPINION) / 2
        plain = problem.maximum(player.utility, gap, seconds, clock.tick, scip.PLAIN)
        values = plain.values if plain.reached > most + gap else values
    if endless:
        reason = f"{form.algebra.names[slot_of(endless[0])]} has no range. Give it bounds"
    if problem.spread > MOST_SPREAD:  # SCIP would take the smaller term for 0
        most, reason = math.inf, "its terms differ too much in size. Narrower bounds may help"
    if not values:
        return Bound(most, None, reason)
    found = point.copy()
    known = [x for x in values if x.is_Symbol]
    found[slots_of(known)] = [values[x] for x in known]
    found[multipliers] /= max(found[slot_of(form.weight)], 1e-9)
    found[slot_of(form.weight)] = 1.0
    return Bound(
        most, form.snapped(found, slots_of(symbols), units[slots_of(symbols)], FEASIBILITY), reason
    )


def _ranges(form: Form, player: Player, point: Array) -> Box:
    """For each follower, a range that holds its best replies to anything in the others' ranges."""
    low, high = form.low.copy(), form.high.copy()
    for other in (x for stage in form.stages[:-1] for x in stage if x is not player):
        low[other.slots] = high[other.slots] = point[other.slots]
    for _ in range(2):
        box = Box(form.algebra, low, high)
        for follower in form.stages[-1]:
            problem = OwnProblem(box, follower.own, follower.utility, form.rows_of(follower))
            ranges = problem.narrow([box[x] for x in follower.own])
            low[follower.slots], high[follower.slots] = np.transpose(ranges)
    return Box(form.algebra, low, high)


def _bases(form: Form, formulas: Iterable[sp.Expr]) -> list[sp.Expr]:
    """The denominators that have both a total and a choice, whose ranges SCIP would not see."""
    bases = {x.base for formula in formulas for x in formula.atoms(sp.Pow) if x.exp < 0}
    return [
        base
        for base in sp.ordered(bases)
        if base.free_symbols & form.algebra.choices
        and base.free_symbols & form.algebra.defined.keys()
    ]


def _size(multiplier: sp.Symbol, form: Form) -> sp.Expr:
    is_free = form.multipliers[multiplier].is_equality
    return 2 * Positive(multiplier) - multiplier if is_free else multiplier


def _cleared(form: Form, formula: sp.Expr, box: Box, moving: frozenset[sp.Symbol]) -> sp.Expr:
    """Times those of its denominators that are never negative, and may be 0."""
    powers: dict[sp.Expr, sp.Expr] = {}
    terms = sp.Add.make_args(formula)
    for factor in (x for term in terms for x in sp.Mul.make_args(term)):
        base, exponent = factor.args if factor.is_Pow else (factor, sp.S.One)
        if exponent < 0 and form.algebra.moves(base, moving):
            low = box.range(base)[0]
            if low == 0 or (low < 0 and not exponent.is_Integer):
                powers[base] = max(powers.get(base, 0), -exponent)
    denominator = [base**power for base, power in powers.items()]
    return sp.Add(*(sp.Mul(term, *denominator) for term in terms))
