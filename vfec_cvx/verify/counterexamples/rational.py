"""The game from its definitions, in fractions. Roots and logarithms become intervals.

Nothing here calls a solver or uses the package's floating-point formulas.
"""

from fractions import Fraction
from typing import Any, NamedTuple

from mpmath import iv

from vfec_cvx.scenario import Scenario


def fraction(value: float) -> Fraction:
    """The decimal number that a scenario file shows for this float."""
    return Fraction(repr(float(value)))


def interval(value: Any) -> Any:
    """An interval that surely holds the value."""
    if isinstance(value, Fraction):
        return iv.mpf(value.numerator) / iv.mpf(value.denominator)
    return iv.mpf(value)


def root(value: Fraction) -> Any:
    """An interval around the square root."""
    return iv.sqrt(interval(value))


def below(smaller: Any, larger: Any) -> bool:
    """Whether the first is surely less than the second."""
    return bool((interval(larger) - interval(smaller)).a > 0)


def shown(value: Any) -> str:
    """A fraction or an interval, to six digits."""
    return f"{float(interval(value).mid):.6g}"


class User(NamedTuple):
    """P_i, τ_i, a_i and h_i."""

    reserve_price: Fraction
    urgency: Fraction
    baseline: Fraction
    threshold: Fraction


class Group(NamedTuple):
    """A served set: its size, S_k, Δ_k, P_k and P_{k+1}."""

    size: int
    urgency: Fraction
    baseline: Fraction
    price_high: Fraction
    price_low: Fraction

    @property
    def limit(self) -> Fraction:
        """The mended T_k."""
        return self.price_high**2 * self.baseline / self.urgency

    def price(self, c: Fraction) -> Any:
        """q_k."""
        return root(c * self.urgency / self.baseline)

    def demand(self, c: Fraction) -> Any:
        """L_k."""
        return root(self.urgency * self.baseline / c) - interval(self.baseline)


class RationalGame:
    """One scenario."""

    def __init__(self, scenario: Scenario) -> None:
        given, server, fleet = scenario.users, scenario.server, scenario.fleet
        names = "cycles", "data", "rate", "local_freq", "deadline", "sensitivity", "delta"
        self.users = []
        for row in zip(*(getattr(given, name) for name in (*names, "min_purchase")), strict=True):
            cycles, data, rate, local_freq, deadline, sensitivity, delta, least = map(fraction, row)
            allowed = cycles / local_freq
            spare = (min(allowed, deadline) if given.enforce_deadline else allowed) - data / rate
            if spare > 0:
                tau, a, h = sensitivity / deadline, delta * local_freq, max(cycles / spare, least)
                self.users.append(User(tau / (a + h), tau, a, h))
        prices = sorted({user.reserve_price for user in self.users}, reverse=True)
        self.groups = []
        for high, low in zip(prices, [*prices[1:], Fraction(0)], strict=False):
            members = [user for user in self.users if user.reserve_price >= high]
            urgency = Fraction(sum(user.urgency for user in members))
            baseline = Fraction(sum(user.baseline for user in members))
            self.groups.append(Group(len(members), urgency, baseline, high, low))

        self.capacity = fraction(server.capacity)
        self.energy_cost = fraction(server.energy_price) * fraction(server.capacitance)
        self.vehicle_capacity = fraction(fleet.capacity)
        self.vehicle_cost = fraction(fleet.energy_price) * fraction(fleet.capacitance)
        pairs = zip(map(fraction, fleet.stay), map(fraction, fleet.count), strict=True)
        self.types = sorted(((stay, count) for stay, count in pairs if count), key=lambda t: t[0])
        self.vehicles = sum(count for _, count in self.types)
        self.max_supply = self.vehicles * self.vehicle_capacity

    def algorithm_1(self, c: Fraction) -> Group | None:
        """The largest set with c < T_k."""
        return next((group for group in reversed(self.groups) if c < group.limit), None)

    def own(self, c: Fraction) -> Fraction:
        """min(c / 2k_e, f_e^max)."""
        return min(c / (2 * self.energy_cost), self.capacity)

    def order(self, group: Group, c: Fraction) -> Any:
        """L_k − f_e, which may be negative."""
        return group.demand(c) - interval(self.own(c))

    def buyers_utility(self, c: Fraction, price: Any, demand: Any) -> Any:
        """(p − c) D and what its own compute saves: what the server earns if it buys, or more."""
        own = self.own(c)
        return (price - interval(c)) * demand + interval(own * (c - self.energy_cost * own))

    def server_utility(self, c: Fraction, price: Fraction) -> Fraction:
        """What a price earns, under the paper's strict rule that a user buys if p < P_i."""
        demand = sum(u.urgency / price - u.baseline for u in self.users if price < u.reserve_price)
        own = min(Fraction(demand), self.own(c))
        return price * demand - self.energy_cost * own**2 - c * (demand - own)

    def theorem_2(self) -> tuple[list[Fraction], list[Fraction]]:
        """The paper's f_m and p_m at η = 1. At another η they scale by η and η²."""
        hours = [stay * count for stay, count in self.types]
        mu = [sum(hours[m:]) / stay for m, (stay, _) in enumerate(self.types)] + [Fraction(0)]
        freq, rent = [Fraction(0)], [Fraction(0)]
        for m, (stay, count) in enumerate(self.types):
            freq.append(count / (2 * self.vehicle_cost * (mu[m] - mu[m + 1])))
            rent.append(rent[-1] + self.vehicle_cost * (freq[-1] ** 2 - freq[-2] ** 2) / stay)
        return freq[1:], rent[1:]

    def supply(self, freq: list[Fraction]) -> Fraction:
        """Σ l_m f_m."""
        return Fraction(sum(count * f for (_, count), f in zip(self.types, freq, strict=True)))
