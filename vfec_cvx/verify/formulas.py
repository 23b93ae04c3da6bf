"""The formulas that all three methods share, held against the problems as they are written.

The methods would agree with one another however wrong these were. So each is computed a second
time: from the scenario's plain fields, from P3's optimum, or from a stage problem's expressions.
The users' purchases and utilities are left to the recheck, which has them from the benefit.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.basics.slacks import IC, IR
from vfec_cvx.basics.tolerances import BESIDE, NEARBY, OBJECTIVE, RESOLUTION, ROUND_OFF, STRATEGY
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.evaluation import room
from vfec_cvx.market import payoffs, price_ranges
from vfec_cvx.market.recheck import players
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs.rsu import leaves_at, supply_limit
from vfec_cvx.reference.programs.server_stages import p5_on
from vfec_cvx.reference.rules.roles import RSU
from vfec_cvx.reference.vehicles import OwnFleet
from vfec_cvx.scenario import Fleet, Users
from vfec_cvx.verify.truth import Truth

MOST_SETS = 12  # of more, an evenly spread sample is tried


class Pair(NamedTuple):
    """A formula's values, and what `source` says. A NaN of the source's says nothing."""

    formula: str
    source: str
    ours: Any
    theirs: Any
    scale: Any = 0.0  # of the terms, where they are larger than the values
    tolerance: float = RESOLUTION


def mismatches(truth: Truth) -> list[str]:
    """A sentence for each formula that fails."""
    with np.errstate(all="ignore"):
        pairs = [*_latencies(truth.scenario.users), *_server(truth)]
        if truth.scenario.has_fleet:
            pairs += _fleet(truth.compiled.fleet)
        if not truth.compiled.laws.has_own_utility:
            pairs += _users(truth)
        return list(filter(None, map(_mismatch, pairs)))


def _mismatch(pair: Pair) -> str:
    ours, theirs, scale = (
        np.ravel(x).astype(float) for x in np.broadcast_arrays(pair.ours, pair.theirs, pair.scale)
    )
    allowed = pair.tolerance * np.fmax(np.minimum(abs(ours), abs(theirs)), scale)
    agrees = (ours == theirs) | (abs(ours - theirs) <= allowed) | np.isnan(theirs)
    if agrees.all():
        return ""
    i = agrees.argmin()
    place = f" at entry {i + 1}" if len(ours) > 1 else ""
    return (
        f"The package's formula for {pair.formula} disagrees with {pair.source}{place}: "
        f"{ours[i]:.7g} against {theirs[i]:.7g}."
    )


def _latencies(users: Users) -> Iterator[Pair]:
    """At its threshold, a user's task takes just as long as is allowed."""
    upload, local = users.data / users.rate, users.cycles / users.local_freq
    allowed = np.minimum(local, users.deadline) if users.enforce_deadline else local
    fastest = upload + users.cycles / users.min_purchase  # of those that the least purchase forces
    needed = np.maximum(np.minimum(allowed, fastest), upload)
    source = "the latencies"
    yield Pair("users.threshold", source, upload + users.cycles / users.threshold, needed)
    freq = np.where(np.arange(users.n) % 2, 0.0, 3 * users.local_freq)
    latency = np.where(freq > 0, upload + users.cycles / freq, local)
    ours = payoffs.users_result(users, 1.0, freq).latency
    yield Pair("the users' latency", source, ours, latency)


def _users(truth: Truth) -> Iterator[Pair]:
    users, law, sets = (
        truth.scenario.users,
        truth.compiled.market.law,
        price_ranges.served_sets(truth.scenario),
    )
    yield Pair("users.reserve_price", "P3", users.reserve_price, law.reserve_price)
    for share in (1 - NEARBY, 0.5):  # where a claim has had P3 solved already
        price = np.where(users.reserve_price > 0, share * users.reserve_price, 1.0)
        best, baseline = truth.p3.best_purchases(price), users.delta * users.local_freq
        for formula, demand in (("users.demand", users.demand), ("the law's demand", law.demand)):
            yield Pair(formula, "P3", demand(price), best, baseline, STRATEGY)
    urgency, best = users.sensitivity / users.deadline, np.nan_to_num(best)
    yield Pair("users.benefit", "P3", users.benefit(best), law.benefit(best), urgency)

    reserves = np.sort(law.reserve_price)[::-1]
    above = np.searchsorted(-reserves, -sets.price_high * (1 - ROUND_OFF), side="right")
    yield Pair("the served sets", "P3", sets.size, above)
    yield Pair("the served sets' prices", "P3", sets.price_low, np.append(reserves, 0.0)[above])
    for k in np.unique(np.linspace(0, len(sets) - 1, min(len(sets), MOST_SETS), dtype=int)):
        high, low = sets.price_high.item(k), sets.price_low[k]
        served = law.reserve_price >= high
        ours = sets.demand(k, high), sets.demand_low[k], sets.demand_high[k]
        theirs = [law.demand(price)[served].sum() for price in (high, high, low)]
        yield Pair("a served set's demand", "P3", ours, theirs, baseline[served].sum())
        yield Pair("a served set's urgency", "P3", sets.urgency[k], urgency[served].sum())
        yield Pair("a served set's users", "P3", sets.members(users, k), served)


def _server(truth: Truth) -> Iterator[Pair]:
    """At a strategy that is nothing special."""
    market, server, k = truth.compiled.market, truth.scenario.server, len(truth.compiled.market) - 1
    if k < 0:
        return
    price = market.price_high.item(k) / 2
    demand, c = market.demand(k, price), price / 3
    p5, own, bought = p5_on(truth.scenario, market, k, c), 0.3 * demand, 0.5 * demand
    values = dict(zip(p5.choices.values(), (price**market.law.exponent, own, bought), strict=True))
    result = payoffs.server_result(truth.scenario, c, price, own, bought, demand)
    yield Pair("server.energy", "P5", result.energy, evaluated(p5.quantities["energy"], values))
    utility = evaluated(p5.utility, values)
    yield Pair("the server's utility", "P5", result.utility, utility, price * demand)
    slacks = players.server_slacks(truth.scenario, own, bought, demand, not market.law.is_affine)
    for name, slack in slacks.items():
        written = room(p5.constraints[name], values)
        yield Pair(f"the slack of {name!r}", "P5", slack.room, written, demand)

    def slope(freq: float) -> float:
        ends = ({p5.choices["own"]: freq * (1 + way * BESIDE)} for way in (-1, 1))
        low, high = (server.energy_price * evaluated(p5.quantities["energy"], x) for x in ends)
        return float(np.divide(high - low, 2 * BESIDE * freq))

    yield Pair("server.marginal_cost", "P5", server.marginal_cost(own), slope(own), 0, OBJECTIVE)
    yield Pair("server.full_price", "P5", server.full_price, slope(server.capacity), 0, OBJECTIVE)
    if server.full_price:
        half = server.capacity / 2
        yield Pair("server.own_limit", "P5", server.own_limit(slope(half)), half, 0, STRATEGY)


def _fleet(fleet: Fleet) -> Iterator[Pair]:
    """At a menu that is nothing special, though it would be feasible but for its rents."""
    shares, cost = np.linspace(0.3, 0.9, fleet.stay.size), fleet.energy_price * fleet.capacitance
    is_own = isinstance(fleet, OwnFleet)
    freq = np.where(fleet.capacity, fleet.capacity, 1.0) * shares
    energy_bill = cost * (fleet.effort(freq) if is_own else freq**fleet.energy_exponent)
    menu = payoffs.contract_result(fleet, freq, (1 + shares[::-1]) * energy_bill / fleet.stay)
    pairs = stages.neighbours(fleet)
    p1, rents = stages.sale(fleet, pairs), fleet.count @ energy_bill
    sold = float(fleet.count @ freq) / 2 or 1.0
    price = 9 * rents / sold or 1.0
    values = leaves_at(p1, fleet, (price, sold, price * sold), menu.freq, menu.rent)
    utility = payoffs.rsu_result(fleet, price, sold, menu).utility
    yield Pair("the RSU's utility", "P1", utility, evaluated(p1.utility, values), rents)
    slacks = players.contract_slacks(fleet, menu, sold)
    for name in ("supply", IR):  # the slack of IR is the vehicles' utility
        written = room(p1.constraints[name], values)
        yield Pair(f"the slack of {name!r}", "P1", slacks[name].room, written)
    if IC in p1.constraints:
        losses, written = np.asarray(slacks[IC].room)[pairs], room(p1.constraints[IC], values)
        yield Pair("the slack of IC", "P1", losses, written, energy_bill.max())
    slope = fleet.energy_exponent * cost * freq ** (fleet.energy_exponent - 1)
    yield Pair("fleet.marginal_cost", "P1", fleet.marginal_cost(freq), slope)
    yield Pair("fleet.energy_cost", "P1", fleet.energy_cost, cost)
    yield Pair("fleet.quality", "P1", fleet.quality, fleet.stay / cost)
    yield Pair("fleet.max_supply", "P1", fleet.max_supply, supply_limit(fleet, Rules(RSU)))
