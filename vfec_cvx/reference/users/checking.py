"""Nothing that was typed is trusted: a law's demand and spending are held against P3."""

from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.tolerances import BESIDE, RESOLUTION, ROUGH_RESOLUTION, STRATEGY
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ModelError
from vfec_cvx.reference.programs.users import UsersProgram
from vfec_cvx.reference.users.breakpoints import Law
from vfec_cvx.reference.users.law import Buyers

# Where a user's prices are tried, from its highest (0) to its lowest (1) on a logarithmic scale.
SOLVED, DERIVED = (0.01, 0.2), (0.001, 0.04, 0.08, 0.13, 0.3, 0.4, 0.55, 0.75, 0.999)
FINE_STEPS = 1000


@np.errstate(all="ignore")
def check(law: Law) -> None:
    """Raise an error that names the function, the user and the price, if the law is at odds."""
    _require_each_alone(law)
    # With `local`, a wrong demand may keep a user out, so those who seem to stay out count too.
    top = np.where(law.dearest > 0, law.dearest, law.highest_slope * (law.reserve_price == 0))
    chooses = (top > law.lowest_slope) & law.chooses
    if not chooses.any():
        return
    program = UsersProgram(law, Solver())
    span = np.maximum(law.lowest_slope / top, BESIDE)
    for place in (*SOLVED, *DERIVED, *_suspect_places(law, top, span, chooses)):
        price = np.where(chooses, top * span**place, 1.0)
        demand = law.formula("demand", price)
        is_off = chooses & ~_has_slope(law, demand, price, chooses)
        if place in SOLVED or is_off.any():
            best = program.best_purchases(price)
            for i in np.flatnonzero(is_off & np.isclose(demand, best, BESIDE, 0))[:1]:
                raise ModelError(
                    f"The utility's benefit has a kink at the purchase {best[i]:.6g} of user "
                    f"{i + 1}, so no one slope gives its demand. Write a smooth benefit between "
                    "`least` and `most`: a cap is `most`, and a purchase of one size has `least` "
                    "equal to it."
                )
            differs = abs(demand - best) > STRATEGY * (best + law.users.local_freq)
            # Where the benefit is flat to round-off, the solver's purchase may be the worse one.
            typed, solved = (law.raw_benefit(freq) - price * freq for freq in (demand, best))
            is_off |= chooses & differs & ~(typed >= solved)
            _refuse("demand", is_off, price, demand, best, "P3's optimum for its benefit is")
        paid = price * demand
        spending = law.formula("spending", price)
        scale = paid + RESOLUTION * top * law.users.local_freq
        is_off = chooses & ~(abs(spending - paid) <= ROUGH_RESOLUTION * scale)
        _refuse("spending", is_off, price, spending, paid, "the price times its demand is")


def _suspect_places(law: Law, top: Array, span: Array, chooses: Mask) -> list[float]:
    """A law in pieces can be right at a few prices and wrong between them, so look closely."""
    for place in np.linspace(0, 1, FINE_STEPS + 1)[1:-1] ** 2 if law.has_pieces else ():
        price = np.where(chooses, top * span**place, 1.0)
        demand = law.formula("demand", price)
        step = BESIDE * (demand + law.users.local_freq)
        ends = np.clip([demand - step, demand + step], law.threshold, law.most)
        slope = (law.raw_benefit(ends[1]) - law.raw_benefit(ends[0])) / (ends[1] - ends[0])
        is_off = abs(slope - price) > STRATEGY * price + BESIDE * top
        is_off |= ~np.isclose(law.formula("spending", price), price * demand, STRATEGY)
        if (is_off & chooses).any():
            return [place]
    return []


def _has_slope(law: Law, demand: Array, price: Array, among: Mask) -> Mask:
    """P3's condition for an optimum: there, the benefit's slope is the price."""
    is_inside = among & (demand > law.threshold) & (demand < law.most)
    slope = law.slope(demand, is_inside)
    return is_inside & (slope is not None and abs(slope - price) <= ROUGH_RESOLUTION * price)


def _refuse(name: str, is_off: Mask, price: Array, typed: Array, right: Array, source: str) -> None:
    for i in np.flatnonzero(is_off)[:1]:
        found = f"{source} {right[i]:.7g}" if not np.isnan(right[i]) else "P3 has no optimum there"
        raise ModelError(
            f"The utility's {name} disagrees with its benefit. For user {i + 1} at the price "
            f"{price[i]:.6g} it gives {typed[i]:.7g}, but {found}. The demand is the purchase at "
            "which the benefit's slope is the price, and the spending is the price times that."
        )


def _require_each_alone(law: Law) -> None:
    """The functions are called on many sets of users, and must say the same of each in all."""
    everyone = law.some(np.arange(law.users.n))
    chooses = law.chooses
    whole = _samples(everyone, law.chooses)
    for who in filter(len, (everyone.who[1::2], everyone.who[-1:])):
        samples = zip(
            ("benefit", "demand", "spending"),
            whole,
            _samples(law.some(who), chooses[who]),
            strict=True,
        )
        for name, among_all, apart in samples:
            if not np.allclose(among_all[who], apart, RESOLUTION, 0, equal_nan=True):
                raise ModelError(
                    f"The utility's {name} of one user depends on who else is in v.users. Index "
                    "your own arrays with `[v.users]`, and take a sum or a mean outside it."
                )


def _samples(users: Buyers, chooses: Mask) -> list[Any]:
    """The three functions at some point."""
    some = Buyers(users.law, users.users, users.who[chooses])
    freq = cp.Variable(users.size)
    at = 1 + users.users.cycles[users.who] + np.nan_to_num(users.least, posinf=0.0)
    found = [evaluated(users.benefit(freq), {freq: at}), *np.zeros((2, users.size))]
    y = some.variable((some.size,))
    for values, formula in zip(found[1:], (some.demand, some.spending), strict=True):
        if chooses.any():
            values[chooses] = evaluated(formula(y, some.price(y)), {y: 1 / at[chooses]})
    return found
