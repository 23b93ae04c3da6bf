"""The formulas that all three methods share, held against the problems as they are written.

The methods would agree with one another however wrong these were. So each is computed a second
time: from the scenario's plain fields, from P3's optimum, or from a stage problem's expressions.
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


def mismatches(e: Truth) -> Iterator[str]:
    """A sentence for each formula that fails."""
    with np.errstate(all="ignore"):
        pairs = [*_latencies(e.scenario.users), *_server(e)]
        pairs += _fleet(e.compiled.fleet) if e.scenario.has_fleet else []
        pairs += [] if e.compiled.laws.has_own_utility else _users(e)
        for formula, source, *values, tolerance in pairs:
            ours, theirs, scale = (np.ravel(x) for x in np.broadcast_arrays(*values))
            allowed = tolerance * np.fmax(np.minimum(abs(ours), abs(theirs)), scale)
            agrees = (ours == theirs) | (abs(ours - theirs) <= allowed) | np.isnan(theirs)
            for i in np.flatnonzero(~agrees)[:1]:
                place = f" at entry {i}" * (len(ours) > 1)
                yield (
                    f"The package's formula for {formula} disagrees with {source}{place}: "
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
    freq = users.local_freq * (np.arange(users.n) % 2 == 0) * 3
    latency = np.where(freq > 0, upload + users.cycles / freq, local)
    yield Pair(
        "the users' latency", source, payoffs.users_result(users, 1.0, freq).latency, latency
    )


def _users(e: Truth) -> Iterator[Pair]:
    users, law, sets = e.scenario.users, e.market.law, price_ranges.served_sets(e.scenario)
    yield Pair("users.reserve_price", "P3", users.reserve_price, law.reserve_price)
    for share in (1 - NEARBY, 0.5):  # where a claim has had P3 solved already
        price = np.where(users.reserve_price > 0, share * users.reserve_price, 1.0)
        best, baseline = e.users.best_purchases(price), users.delta * users.local_freq
        for formula, demand in (("users.demand", users.demand), ("the law's demand", law.demand)):
            yield Pair(formula, "P3", demand(price), best, baseline, STRATEGY)
    urgency, offloads = users.sensitivity / users.deadline, np.isfinite(best)
    best, freq = np.nan_to_num(best), payoffs.purchases(users, price, offloads)
    yield Pair("users.benefit", "P3", users.benefit(best), law.benefit(best), urgency)
    yield Pair("the users' purchases", "P3", freq, best, baseline, STRATEGY)
    utility = payoffs.users_result(users, price, freq).utility
    yield Pair("the users' utility", "P3", utility, law.benefit(freq) - price * freq, urgency)

    reserves = np.sort(law.reserve_price)[::-1]
    above = np.searchsorted(-reserves, -sets.price_high * (1 - ROUND_OFF), side="right")
    yield Pair("the served sets", "P3", sets.size, above)
    yield Pair("the served sets' prices", "P3", sets.price_low, np.append(reserves, 0.0)[above])
    for k in np.unique(np.linspace(0, len(sets) - 1, min(len(sets), MOST_SETS), dtype=int)):
        ends, served = (
            (sets.price_high[k], sets.price_low[k]),
            law.reserve_price >= sets.price_high[k],
        )
        ours = sets.demand(k, sets.price_high.item(k)), sets.demand_low[k], sets.demand_high[k]
        theirs = [law.demand(price)[served].sum() for price in (ends[0], *ends)]
        yield Pair("a served set's demand", "P3", ours, theirs, baseline[served].sum())
        yield Pair("a served set's urgency", "P3", sets.urgency[k], urgency[served].sum())
        yield Pair("a served set's users", "P3", sets.members(users, k) * 1.0, served * 1.0)


def _server(e: Truth) -> Iterator[Pair]:
    """At a strategy that is nothing special."""
    market, server, k = e.market, e.scenario.server, len(e.market) - 1
    if k < 0:
        return
    price = market.price_high.item(k) / 2
    demand, c = market.demand(k, price), price / 3
    formulation, own, bought = p5_on(e.scenario, market, k, c), 0.3 * demand, 0.5 * demand
    choices = price**market.law.exponent, own, bought
    values = dict(zip(formulation.choices.values(), choices, strict=True))
    result, sales = payoffs.server_result(e.scenario, c, price, own, bought, demand), price * demand
    yield Pair(
        "server.energy", "P5", result.energy, evaluated(formulation.quantities["energy"], values)
    )
    yield Pair(
        "the server's utility", "P5", result.utility, evaluated(formulation.utility, values), sales
    )
    for name, slack in players.server_slacks(
        e.scenario, own, bought, demand, not market.law.is_affine
    ).items():
        yield Pair(
            f"the slack of {name!r}",
            "P5",
            slack.room,
            room(formulation.constraints[name], values),
            demand,
        )

    def slope(freq: float) -> float:
        ends = ({formulation.choices["own"]: freq * (1 + way * BESIDE)} for way in (-1, 1))
        low, high = (
            server.energy_price * evaluated(formulation.quantities["energy"], x) for x in ends
        )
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
    formulation, rents = stages.sale(fleet, stages.neighbours(fleet)), fleet.count @ energy_bill
    sold = float(fleet.count @ freq) / 2 or 1.0
    price = 9 * rents / sold or 1.0
    values = leaves_at(formulation, fleet, (price, sold, price * sold), menu.freq, menu.rent)
    utility = payoffs.rsu_result(fleet, price, sold, menu).utility
    yield Pair("the RSU's utility", "P1", utility, evaluated(formulation.utility, values), rents)
    slacks = players.contract_slacks(fleet, menu, sold)
    for name in ("supply", IR):
        yield Pair(
            f"the slack of {name!r}",
            "P1",
            slacks[name].room,
            room(formulation.constraints[name], values),
        )
    if (row := formulation.constraints.get(IC)) is not None:
        losses = np.asarray(slacks[IC].room)[stages.neighbours(fleet)]
        yield Pair("the slack of IC", "P1", losses, room(row, values), energy_bill.max())
    yield Pair(
        "the vehicles' utility",
        "P1",
        menu.utility,
        evaluated(formulation.quantities["vehicle_utility"], values),
    )
    slope = fleet.energy_exponent * cost * freq ** (fleet.energy_exponent - 1)
    yield Pair("fleet.marginal_cost", "P1", fleet.marginal_cost(freq), slope)
    yield Pair("fleet.energy_cost", "P1", fleet.energy_cost, cost)
    yield Pair("fleet.quality", "P1", fleet.quality, fleet.stay / cost)
    yield Pair("fleet.max_supply", "P1", fleet.max_supply, supply_limit(fleet, Rules()))
