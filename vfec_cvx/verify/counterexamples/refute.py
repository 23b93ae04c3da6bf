"""Refutations that owe nothing to a tolerance.

A solver's witness only suggests where to look. Each function below then proves the failure in
exact or interval arithmetic and returns the argument, or returns None.

A rival price is never a user's reserve price, so no argument leans on our convention that a user
still buys there.
"""

from collections.abc import Callable, Iterator
from decimal import ROUND_FLOOR, Context
from fractions import Fraction
from itertools import pairwise, permutations
from typing import Any

from mpmath import iv

from vfec_cvx.basics.tolerances import ROUND_OFF
from vfec_cvx.scenario import Scenario
from vfec_cvx.verify.checks import FAILS, Check
from vfec_cvx.verify.claim import ClaimResult
from vfec_cvx.verify.counterexamples.rational import (
    Group,
    RationalGame,
    below,
    fraction,
    interval,
    root,
    shown,
)

Proof = str | None


def refutation(scenario: Scenario, result: ClaimResult) -> Proof:
    """The exact argument for one of the claim's failed checks, if one can be made."""
    game, prove = RationalGame(scenario), PROVERS[result.id]
    failed = [check for check in result._checks if check.verdict == FAILS]
    failed.sort(key=lambda check: -(check.gap or 0.0))
    return next(filter(None, (prove(game, check) for check in failed)), None)


def _round_numbers(value: float | None) -> Iterator[Fraction]:
    """Ever closer decimals strictly below the value, so that a pencil can follow."""
    if value:
        for digits in range(1, 10):
            yield Fraction(Context(digits, ROUND_FLOOR).create_decimal(value * (1 - ROUND_OFF)))


def _user_opt_out(game: RationalGame, check: Check) -> Proof:
    for price in _round_numbers(1.05 * check.claimed["server_price"]):
        for user in game.users:
            for freq in reversed(list(_round_numbers(1.1 * float(user.threshold)))[:3]):
                gain = interval(user.urgency) * iv.log(interval(1 + freq / user.baseline))
                gain -= interval(price * freq)
                if price > user.reserve_price and freq > user.threshold and below(0, gain):
                    return (
                        f"At p = {shown(price)}, above the reserve price "
                        f"{shown(user.reserve_price)}, a user gains {shown(gain)} by buying "
                        f"{shown(freq)} GHz, which is faster than local execution."
                    )
    return None


def _thresholds(game: RationalGame, check: Check) -> Proof:
    for group in game.groups:
        printed = interval(group.price_high / group.urgency) * root(group.baseline)
        for c in _round_numbers(float(iv.sqrt(printed * interval(group.limit)).mid)):
            price = group.price(c)
            ends = [(printed, c), (price, group.price_high)]
            if all(below(*pair) for pair in ends) or all(below(b, a) for a, b in ends):
                return (
                    f"At c = {shown(c)}, q_{group.size} = {shown(price)} and P_{group.size} = "
                    f"{shown(group.price_high)}, but the printed T_{group.size} = {shown(printed)} "
                    f"puts them in the other order. They meet at c = {shown(group.limit)}."
                )
    return None


def _threshold_order(game: RationalGame, check: Check) -> Proof:
    for small, large in pairwise(game.groups):
        if small.limit < large.limit:
            return (
                f"T_{small.size} = {shown(small.limit)} is below "
                f"T_{large.size} = {shown(large.limit)}."
            )
    return None


def _proposition_1(game: RationalGame, check: Check) -> Proof:
    for c in _round_numbers(check.price):
        if (group := game.algorithm_1(c)) and below(game.order(group, c), 0):
            price = group.price(c)
            return (
                f"At c = {shown(c)} < T_{group.size} = {shown(group.limit)}, the paper's price "
                f"{shown(price)} brings a demand of {shown(group.demand(c))} GHz, but its f_e is "
                f"{shown(game.own(c))} GHz. That breaks C9."
            )
    return None


def _lemma_9(game: RationalGame, check: Check) -> Proof:
    proof = _proposition_1(game, check)
    return proof and f"{proof} With ν = 0 the KKT conditions allow no other point, so ν > 0."


def _beaten(game: RationalGame, group: Group, c: Fraction, check: Check) -> Proof:
    """A rival price, strictly below its last user's reserve price, earns the server more."""
    if not below(0, game.order(group, c)):
        return None
    price = group.price(c)
    if not below(group.price_low, price):  # further users would buy
        return None
    utility = game.buyers_utility(c, price, group.demand(c))
    for rival in _round_numbers((check.solver or {}).get("price")):
        earned = game.server_utility(c, rival)
        if below(utility, earned) and all(rival != user.reserve_price for user in game.users):
            served = sum(rival < user.reserve_price for user in game.users)
            return (
                f"At c = {shown(c)} < T_{group.size} = {shown(group.limit)}, the paper's price "
                f"{shown(price)} serves {group.size} and earns the server {shown(utility)}. "
                f"The price {shown(rival)} serves {served} and earns {shown(earned)}."
            )
    return None


def _theorem_1(game: RationalGame, check: Check) -> Proof:
    """Only below T_1, where the theorem speaks, and by a fault that is not Proposition 1's."""
    for c in _round_numbers(check.price):
        group = game.algorithm_1(c)
        if group and (proof := _beaten(game, group, c, check)):
            return proof
    return None


def _proposition_2(game: RationalGame, check: Check) -> Proof:
    everyone = game.groups[-1]
    prices = (c for c in _round_numbers(check.price) if c < everyone.limit)
    return next(filter(None, (_beaten(game, everyone, c, check) for c in prices)), None)


def _least_orders(game: RationalGame) -> Iterator[tuple[Fraction, Any]]:
    """The upper end of each feasible interval whose order stays positive, and the order there."""
    full_from = 2 * game.energy_cost * game.capacity
    for end in filter(None, [*(group.limit for group in game.groups), full_from]):
        group = next((group for group in reversed(game.groups) if end <= group.limit), None)
        if group and end in (group.limit, full_from):
            order = game.order(group, end)
            if below(0, order) and below(order, game.max_supply):
                yield end, order


def _theorem_2(game: RationalGame, check: Check) -> Proof:
    freq, rent = game.theorem_2()
    for end, order in _least_orders(game):
        start = (
            f"On the interval that ends at c = {shown(end)}, the order is at least {shown(order)}"
        )
        most = order * interval(max(freq) / game.supply(freq))
        if below(game.vehicle_capacity, most):
            return (
                f"{start} GHz, which the fleet can supply. For that, Theorem 2 asks one type for "
                f"{shown(most)} GHz, past its capacity of {shown(game.vehicle_capacity)}."
            )
        for m, j in permutations(range(len(freq)), 2):
            stay = game.types[m][0]
            if stay * (rent[j] - rent[m]) > game.vehicle_cost * (freq[j] ** 2 - freq[m] ** 2):
                shape = ", ".join(shown(f / freq[-1]) for f in freq)
                return (
                    f"{start} GHz. Whatever η is, Theorem 2's resources are in the proportions "
                    f"({shape}) by rising stay. The stay {shown(stay)} prefers the item of "
                    f"the stay {shown(game.types[j][0])}."
                )
    return None


def _lemma_1(game: RationalGame, check: Check) -> Proof:
    shortest, longest, freq = game.types[0][0], game.types[-1][0], game.vehicle_capacity
    if not shortest < longest:
        return None
    return (
        f"Offer every type {shown(freq)} GHz at the rent "
        f"{shown(game.vehicle_cost * freq**2 / shortest)}. All IR and IC constraints hold, and the "
        f"stays {shown(shortest)} and {shown(longest)} get the same rent."
    )


def _algorithm_2(game: RationalGame, check: Check) -> Proof:
    """An optimum inside the interval repels a unit step if ∂²L/∂c² exceeds 2 there."""
    supply_per_eta = interval(game.supply(game.theorem_2()[0]))
    for width in (0.1, 0.01, 1e-4):
        low, high = (
            fraction(float(f"{(check.price or 0) * (1 + x):.6g}")) for x in (-width, width)
        )
        group, mixed = game.algorithm_1(low), game.own(high) < game.capacity
        if not group or group != game.algorithm_1(high) or mixed != (game.own(low) < game.capacity):
            continue
        slope = interval(1 / (2 * game.energy_cost) if mixed else 0)
        bend = [root(group.urgency * group.baseline / c**3) for c in (low, high)]
        orders = [game.order(group, c) for c in (low, high)]
        gains = [
            order - (interval(c) - order / supply_per_eta) * (steep / 2 + slope)
            for c, order, steep in zip((low, high), orders, bend, strict=True)
        ]
        curvature = bend[1] / 4 + 2 * slope
        if (
            below(0, gains[0])
            and below(gains[1], 0)
            and below(0, orders[1])
            and below(2, curvature)
        ):
            return (
                f"The iteration's fixed point has c between {shown(low)} and {shown(high)}, inside "
                f"its interval. There ∂²L/∂c² is at least {shown(curvature)}, which is above 2. So "
                "even at the right multipliers, a unit step from nearby moves c further away."
            )
    return None


def _algorithm_3(game: RationalGame, check: Check) -> Proof:
    """A rival RSU price, with one item for all vehicles, beats what Algorithm 3 promises.

    That promise is a floating-point number, so the rival must beat it by over 1%.
    """
    promised = fraction(max(check.claimed["rsu"], 0.0))
    for c in _round_numbers((check.solver or {}).get("rsu_price")):
        order = _sure_order(game, c)
        if order is None or not below(order, game.max_supply):
            continue
        hours = sum(stay * count for stay, count in game.types)
        rent = interval(game.vehicle_cost * hours / game.types[0][0] / game.vehicles**2) * order**2
        if below(promised * Fraction(101, 100), earned := interval(c) * order - rent):
            return (
                f"Algorithm 3 returns {shown(promised)} to the RSU. At c = {shown(c)} the server's "
                f"best is to order {shown(order)} GHz, and even one item for all vehicles then "
                f"leaves the RSU {shown(earned)}."
            )
    return None


def _sure_order(game: RationalGame, c: Fraction) -> Any:
    """The server's order at its best, if that can be told; at a reserve price, its limit."""
    options = []
    for group in game.groups:
        squared = c * group.urgency / group.baseline
        price = root(min(max(squared, group.price_low**2), group.price_high**2))
        demand = interval(group.urgency) / price - interval(group.baseline)
        options.append((game.buyers_utility(c, price, demand), demand - interval(game.own(c))))
    value, order = options.pop(max(range(len(options)), key=lambda k: float(options[k][0].mid)))
    best = below(0, value) and all(below(other, value) for other, _ in options)
    return order if best and below(0, order) else None


PROVERS: dict[str, Callable[[RationalGame, Check], Proof]] = {
    "user-opt-out": _user_opt_out,
    "thresholds": _thresholds,
    "threshold-order": _threshold_order,
    "proposition-1": _proposition_1,
    "proposition-2": _proposition_2,
    "theorem-1": _theorem_1,
    "theorem-2": _theorem_2,
    "lemma-1": _lemma_1,
    "lemma-9": _lemma_9,
    "algorithm-2": _algorithm_2,
    "algorithm-3": _algorithm_3,
}
