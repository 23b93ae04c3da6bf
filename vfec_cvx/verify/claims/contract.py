"""The optimal contract, against the solver's menu for the same supply."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from vfec_cvx import game
from vfec_cvx.errors import SolveError
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.paper import contract as published
from vfec_cvx.reference.rsu import Deal, Solved
from vfec_cvx.results import Contract
from vfec_cvx.scenario import Fleet
from vfec_cvx.verify.checks import (
    FAILS,
    NO_ANSWER,
    NOT_APPLICABLE,
    OBJECTIVE,
    Check,
    compare,
    require,
)
from vfec_cvx.verify.claim import built_in
from vfec_cvx.verify.evidence import Evidence

NO_SALE = "No interval has a sale that the fleet can supply."
POOLED = 1e-5  # two rents this close, relatively, are one


@built_in("intervals", NO_SALE)
def theorem_2(e: Evidence) -> Iterator[Check]:
    """The optimal menu is f_m = l_m η / (2 k_v (μ_m − μ_{m+1})), with rents that make LDIC tight.

    η is set so that the menu gives the solver's own supply: Algorithm 2 plays no part.
    """
    fleet = e.scenario.fleet
    return _each(e.p7, lambda d: _compare(fleet, published.menu_for_supply(fleet, d.sold), d))


@built_in("menus", "The fleet supplies nothing.", ours=True)
def theorem_2_repaired(e: Evidence) -> Iterator[Check]:
    """It is f = min(t g, f_v^max), where g is the isotonic regression of l / w with weights w."""
    fleet = e.scenario.fleet
    cost, deals = SupplyCost(fleet), list(e.p1)
    for share in (0.3, 0.9):  # supplies at which the cap tends to bind
        try:
            deals.append(e.p1_program.contracts.solve(0.0, share * fleet.max_supply))
        except SolveError as error:
            deals.append(error)
    return _each(deals, lambda deal: _compare(fleet, cost.menu(deal.sold), deal))


@built_in("intervals", "No sale, or fewer than two distinct stays.")
def lemma_1(e: Evidence) -> Iterator[Check]:
    """A longer stay gets a strictly higher rent.

    A menu with one item for all is always feasible, so it is judged on the optimal menus.
    """
    fleet = e.scenario.fleet
    types = game.occupied_types(fleet)

    def rents_rise(deal: Deal) -> Check:
        rent = deal.contract.rent[types]
        judged = (np.diff(fleet.stay[types]) > 0) & (rent[1:] > OBJECTIVE * rent.max())
        if not judged.any():
            return Check(NOT_APPLICABLE)
        pooled = np.flatnonzero(judged & (np.diff(rent) <= POOLED * rent[1:]))
        reason = f"The optimum pools types {_spans(types, pooled)}."
        return require(not pooled.size, reason, 0.0, solver=_solution(fleet, deal.contract))

    return _each(e.p1, rents_rise)


@built_in("intervals", NO_SALE)
def lemma_5(e: Evidence) -> Iterator[Check]:
    """In the optimal contract, the lowest type's IR and every local downward IC are tight.

    Only types with vehicles count, since an empty type's item is not unique.
    """
    fleet = e.scenario.fleet
    types = game.occupied_types(fleet)
    stay, count = fleet.stay[types], fleet.count[types]

    def tight(deal: Deal) -> Check:
        freq, rent = deal.contract.freq[types], deal.contract.rent[types]
        needed = np.cumsum(fleet.energy_cost * np.diff(freq**2, prepend=0.0) / stay)
        total = game.total_rent(fleet, deal.contract)
        excess = float((count * stay) @ np.abs(rent - needed)) / total
        reason = "The optimal rents are not those of the tight constraints."
        found = {"claimed": {"rent": needed}, "solver": _solution(fleet, deal.contract)}
        return require(excess <= OBJECTIVE + 2 * deal.error / total, reason, excess, **found)

    return _each(e.p1, tight)


def _each(deals: list[Solved], judge: Callable[[Deal], Check]) -> Iterator[Check]:
    for i, deal in enumerate(deals):
        if isinstance(deal, SolveError):
            yield NO_ANSWER.at(i)
        elif deal and deal.sold:
            yield judge(deal).at(i, deal.price)


def _compare(fleet: Fleet, menu: Contract, deal: Deal) -> Check:
    """The strategies' distance is the share of the supply that they place differently."""
    slacks = game.contract_slacks(fleet, menu, deal.sold)
    distance = float(fleet.count @ np.abs(menu.freq - deal.contract.freq)) / deal.sold
    claimed, solver = _solution(fleet, menu), _solution(fleet, deal.contract)
    check = compare("Before its sale, the RSU", claimed, solver, slacks, deal.error, distance)
    types = game.occupied_types(fleet)
    falls = np.flatnonzero((np.diff(menu.freq[types]) < 0) & (np.diff(fleet.stay[types]) > 0))
    if check.verdict == FAILS and check.broken and falls.size:
        return replace(check, reason=f"{check.reason} It falls at types {_spans(types, falls)}.")
    return check


def _solution(fleet: Fleet, menu: Contract) -> dict[str, Any]:
    """Here the RSU's utility is minus the total rent."""
    supply, utility = game.supply(fleet, menu), -game.total_rent(fleet, menu)
    return {"freq": menu.freq, "rent": menu.rent, "supply": supply, "utility": utility}


def _spans(types: Any, steps: Any) -> str:
    """Runs of steps between neighbours as "7 to 9", with types counted from 1."""
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    spans = [f"{types[run[0]] + 1} to {types[run[-1] + 1] + 1}" for run in runs if run.size]
    return ", ".join(spans[:3]) + ", ..." * (len(spans) > 3)
