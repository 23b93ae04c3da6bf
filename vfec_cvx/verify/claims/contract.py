"""The optimal contract, against the solver's menu for the same supply."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from vfec_cvx.basics.slacks import IC, IR
from vfec_cvx.basics.tolerances import OBJECTIVE, ROUGH_BINDING
from vfec_cvx.basics.values import Array, Index, Mask
from vfec_cvx.errors import SolveError
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.market import payoffs
from vfec_cvx.market.payoffs import LABELS
from vfec_cvx.market.results import Contract
from vfec_cvx.paper import contract as published
from vfec_cvx.reference.programs.rsu import Deal, Solved
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.verify.algorithms import Algorithms
from vfec_cvx.verify.checks import FLEET, NO_ANSWER, NOT_APPLICABLE, Check, require
from vfec_cvx.verify.claim import built_in
from vfec_cvx.verify.comparisons import against_menu, described_menu
from vfec_cvx.verify.rsu_problems import RsuProblems
from vfec_cvx.verify.truth import Truth

ASSUMES = (FLEET, "vehicles")
NO_SALE = "No interval has a sale that the fleet can supply."
claim = partial(built_in, unit="intervals", vacuous=NO_SALE, assumes=ASSUMES)


@claim("the optimal menu")
def theorem_2(truth: Truth, stage_1: RsuProblems, algorithms: Algorithms) -> Iterator[Check]:
    """The optimal menu is f_m = l_m η / (2 k_v (μ_m − μ_{m+1})), with rents that make LDIC tight.

    η is set so that the menu gives the solver's own supply: Algorithm 2 plays no part.
    """
    fleet, on_paper = truth.scenario.fleet, algorithms.fleet
    supply_per_eta = published.supply_per_eta(on_paper)

    def judge(deal: Deal) -> Check:
        menu = published.theorem_2(on_paper, deal.sold / supply_per_eta)
        if fleet.energy_exponent != on_paper.energy_exponent:  # tight under the game's own law
            menu = payoffs.contract_result(fleet, menu.freq, _tight_rents(fleet, menu.freq))
        return _optimal(truth, menu, deal)

    return _each(stage_1.menus, judge)


@claim("the pooled and capped menu", unit="menus", vacuous="The fleet supplies nothing.", ours=True)
def theorem_2_repaired(truth: Truth, stage_1: RsuProblems) -> Iterator[Check]:
    """It is f = min(t g, f_v^max), where g is the isotonic regression of l / w with weights w."""
    fleet = truth.scenario.fleet
    cost, shares = SupplyCost(fleet), np.array([0.3, 0.9])  # at which the cap tends to bind
    deals = [
        *stage_1.menus,
        *truth.compiled.contracts.solve_all([0.0, 0.0], (shares * fleet.max_supply).tolist()),
    ]
    return _each(deals, lambda deal: _optimal(truth, cost.menu(deal.sold), deal))


@claim("longer stay, higher rent", vacuous="No sale, or fewer than two distinct stays.")
def lemma_1(scenario: Scenario, stage_1: RsuProblems) -> Iterator[Check]:
    """A longer stay gets a strictly higher rent.

    A menu with one item for all is always feasible, so it is judged on the optimal menus.
    """
    fleet = scenario.fleet
    types, follows = by_stay(fleet, payoffs.occupied_types(fleet))

    def rents_rise(deal: Deal) -> Check:
        rent = deal.contract.rent[types]
        judged = follows[1:] & (np.diff(fleet.stay[types]) > 0)
        judged &= np.maximum(rent[1:], rent[:-1]) > OBJECTIVE * rent.max()
        if not judged.any():
            return Check(NOT_APPLICABLE)
        rise, least = np.diff(rent), ROUGH_BINDING * rent[1:]
        pooled = np.flatnonzero(judged & (rise <= least))
        verb = "lowers the rent at" if (rise < -least)[pooled].any() else "pools"
        reason = f"The optimum {verb} types {_spans(types, pooled)}."
        return require(not pooled.size, reason, 0.0, solver=described_menu(fleet, deal.contract))

    return _each(stage_1.menus, rents_rise)


@claim("lowest IR and local IC bind", assumes=(*ASSUMES, IR, IC))
def lemma_5(scenario: Scenario, stage_1: RsuProblems) -> Iterator[Check]:
    """In the optimal contract, the lowest type's IR and every local downward IC are tight.

    Only types with vehicles count, since an empty type's item is not unique.
    """
    fleet = scenario.fleet

    def tight(deal: Deal) -> Check:
        needed, hours = _tight_rents(fleet, deal.contract.freq), fleet.count * fleet.stay
        total = float(hours @ np.abs(deal.contract.rent)) or 1.0
        excess = float(hours @ np.abs(deal.contract.rent - needed)) / total
        reason = "The optimal rents are not those of the tight constraints."
        found = {"claimed": {"rent": needed}, "solver": described_menu(fleet, deal.contract)}
        return require(excess <= OBJECTIVE + 2 * deal.error / total, reason, excess, **found)

    return _each(stage_1.menus, tight)


def by_stay(fleet: Fleet, types: Index) -> tuple[Index, Mask]:
    """These types in the paper's order, group by group; and which follow one of their group."""
    order = types[np.lexsort([x[types] for x in (fleet.quality, fleet.stay, fleet.group_index)])]
    return order, np.diff(fleet.group_index[order], prepend=-1) == 0


def _tight_rents(fleet: Fleet, freq: Array) -> Array:
    """The rents at which the shortest stay gains nothing, and each other as much as by the item
    before. An empty type copies that item."""
    types, follows = by_stay(fleet, np.arange(fleet.stay.size))
    power, rent, last = freq**fleet.energy_exponent, np.zeros(len(freq)), (0.0, 0.0)
    for m, has_lower in zip(types.tolist(), follows.tolist(), strict=True):
        last = last if has_lower else (0.0, 0.0)
        if fleet.count[m]:
            last = power[m], last[1] + (power[m] - last[0]) / fleet.quality[m]
        rent[m] = last[1]
    return rent


def _each(deals: list[Solved], judge: Callable[[Deal], Check]) -> Iterator[Check]:
    for i, deal in enumerate(deals):
        if isinstance(deal, SolveError):
            yield NO_ANSWER.at(i)
        elif deal and deal.sold:
            yield judge(deal).at(i, deal.price)


def _optimal(truth: Truth, menu: Contract, deal: Deal) -> Check:
    fleet, check = truth.scenario.fleet, against_menu(truth, menu, deal)
    types = payoffs.occupied_types(fleet)
    falls = np.flatnonzero((np.diff(menu.freq[types]) < 0) & (np.diff(fleet.stay[types]) > 0))
    if check.broken in LABELS and falls.size:
        return replace(check, reason=f"{check.reason} It falls at types {_spans(types, falls)}.")
    return check


def _spans(types: Index, steps: Index) -> str:
    """Runs of steps between neighbours as "7 to 9", with types counted from 1."""
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    spans = [f"{types[run[0]] + 1} to {types[run[-1] + 1] + 1}" for run in runs if run.size]
    return ", ".join([*spans[:3], "..."] if len(spans) > 3 else spans)
