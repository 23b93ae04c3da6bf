"""Solving for the RSU's menu, and the cheapest contract for a sale."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.frozen import FrozenDict
from vfec_cvx.basics.slacks import IC, IR
from vfec_cvx.basics.tolerances import OBJECTIVE, RESOLUTION, ROUND_OFF
from vfec_cvx.basics.values import LARGEST, Array, Index
from vfec_cvx.contracts.incentives import Pairs
from vfec_cvx.contracts.menus import ScreeningProgram
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.convex.program import Outcome, Solution, required
from vfec_cvx.convex.solver import Solver
from vfec_cvx.convex.table import Values
from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Contract
from vfec_cvx.reference import stages
from vfec_cvx.reference.stages import SALE
from vfec_cvx.reference.vehicles import LADDER, OwnFleet
from vfec_cvx.scenario import Fleet
from vfec_cvx.scenario.sections import TYPE_FIELDS

PER_TYPE = {"freq", "freq_squared", "rent", "vehicle_utility", "energy"}


class Deal(NamedTuple):
    """A sale by the RSU, with the contract that supplies it."""

    price: float
    sold: float
    utility: float
    contract: Contract
    variables: Mapping[str, Array] = FrozenDict()
    slopes: Array | None = None  # of the utility, by the price, the order and the revenue
    error: float = 0.0  # bounds the error of the rent
    price_error: float = 0.0  # bounds what a better price, where it was chosen, could add


Solved: TypeAlias = Deal | SolveError | None  # None: it is infeasible


def supply_limit(fleet: Fleet, rules: Rules) -> float:
    """The most that the built-in constraints let the RSU sell."""
    capped = rules.keeps("vehicle capacity") or not fleet.count.any()
    return (
        float(np.sum(fleet.count * fleet.capacity))
        if capped and rules.keeps("supply")
        else math.inf
    )


def can_supply(limit: float, order: float) -> bool:
    """Whether an order is within that limit, up to round-off."""
    return order <= limit * (1 + 10 * ROUND_OFF)


@np.errstate(all="ignore")
def affordable(fleet: Fleet, rules: Rules, price: float) -> float:
    """A guess, for units: the supply at which renting more costs `price`."""
    if not rules.keeps("supply"):
        return math.inf
    freq = (price / np.mean(fleet.energy_cost)) ** (1 / (fleet.energy_exponent - 1))
    if isinstance(fleet, OwnFleet):
        bills = fleet.stay.mean() * fleet.rent_for(fleet.effort(LADDER) / fleet.quality.mean())
        freq = LADDER[bills <= price * LADDER].max(initial=0.0)
    return min(freq * fleet.count.sum(), supply_limit(fleet, rules))


def typical(
    fleet: Fleet,
    rules: Rules,
    formulation: Formulation,
    price: Array,
    sold: Array,
    revenue: Array,
    *,
    rents: tuple[float, float] = (0.0, LARGEST),
) -> Values:
    """A guess, for units: a sale's variables if each vehicle does an equal share.

    `rents` are the least and the most that it may guess.
    """
    vehicles = fleet.count.sum() or 1.0
    freq = sold / vehicles
    if not rules.keeps("supply"):  # then nothing need be rented for more than the revenue
        effort = revenue / vehicles / np.mean(fleet.energy_cost)
        freq = np.minimum(freq, effort ** (1 / fleet.energy_exponent))
    freq = np.outer(freq, np.ones(fleet.stay.size))
    reward = fleet.effort(freq) / fleet.quality
    rent = fleet.rent_for(reward) if isinstance(fleet, OwnFleet) else reward
    return leaves_at(formulation, fleet, (price, sold, revenue), freq, np.clip(rent, *rents))


class MenuProgram(ScreeningProgram):
    """A problem of the RSU's: `stages.sale`, with what `complete` adds to it.

    It leaves out the empty types, whose items are not unique, unless a rule looks at single types.
    """

    most_pairs = 150  # of more incentive constraints than these, it starts with none

    def __init__(self, fleet: Fleet, solver: Solver, rules: Rules, reduced: bool = False) -> None:
        self.fleet = fleet
        self._reduced = reduced
        self.limit = supply_limit(fleet, rules)
        uses = {} if rules.plain else rules.apply(stages.sale(fleet).quantities).uses
        self._all_types = bool(uses.keys() & PER_TYPE) or not fleet.count.any()
        self._types = (
            np.arange(fleet.stay.size) if self._all_types else payoffs.occupied_types(fleet)
        )
        self._hired = _some_types(fleet, self._types)
        pairs = stages.all_pairs(self._hired)
        is_complete = reduced or not rules.keeps(IC) or len(pairs[0]) <= self.most_pairs
        place = np.argsort(np.argsort(self._hired.quality, kind="stable"))
        super().__init__(solver, rules, pairs, np.full(len(pairs[0]), is_complete), place)

    def formulation(self, envy: Pairs) -> Formulation:
        return self.complete(
            stages.p7(self._hired) if self._reduced else stages.sale(self._hired, envy)
        )

    def complete(self, menu: Formulation) -> Formulation:
        """The whole problem."""
        raise NotImplementedError

    def solve_for(self, values: Values, sale: Iterable[Array]) -> list[Outcome]:
        """Solve each instance. `sale` has the typical price, order and revenue of each."""
        found = self.solve_lazily(values, lambda x: typical(self._hired, self.rules, x, *sale))
        for outcome in found:
            if isinstance(outcome, UnboundedError) and not self.rules.plain:  # or else it is false
                raise outcome
        return found

    def sale(self, solution: Solution) -> Array:
        """The price, the order and the revenue."""
        return np.array(
            [solution.of(self.built(solution).formulation.choices[name]) for name in SALE]
        )

    def deal(self, price: float, sold: float, solution: Solution, with_menu: bool = True) -> Deal:
        """The solution, for this sale. Without a menu it is the relaxation's, and only a bound."""
        variables = self.built(solution).own_variables(solution)
        menu = self.contract(solution) if with_menu else payoffs.null_contract(self.fleet)
        return Deal(price, sold, solution.value, menu, variables, error=solution.error)

    def contract(self, solution: Solution) -> Contract:
        """The menu, for all types."""
        formulation = self.built(solution).formulation
        most = self._hired.capacity if self.rules.keeps("vehicle capacity") else np.inf
        unused = solution.slack(formulation.constraints["vehicle use"]).max() <= solution.no_room
        if (
            unused
            and self.rules.keeps(IR)
            and solution.slack(formulation.constraints[IR]).max() <= solution.no_room
        ):
            return payoffs.null_contract(self.fleet)  # an audit would take the round-off for a menu
        choices = self.closed(solution, {"freq": (0.0, most), "rent": (0.0, np.inf)})
        work = np.zeros(len(self._types)) if unused else np.maximum(choices["work"], 0.0)
        freq = np.minimum(
            evaluated(formulation.quantities["freq"], {formulation.choices["work"]: work}), most
        )
        build = payoffs.contract_result if self._all_types else payoffs.full_menu
        rent = choices["rent"]
        is_round_off = (rent < 0) & (rent > -RESOLUTION * rent.max())
        return build(self.fleet, freq, np.where(is_round_off, 0.0, rent))

    def duals(self, solution: Solution) -> dict[str, Array | None]:
        """Every named constraint's dual, in money for each of its own units, for all types."""
        fleet = self.fleet
        duals = self.named_duals(solution, len(self._types))
        del duals["vehicle use"]
        if solution.duals is None:
            return duals
        for name in {"vehicle capacity", IR} - self.rules.removed:
            each = np.zeros(fleet.stay.size)
            each[self._types] = duals[name]
            if name == "vehicle capacity" and _work_is_power(fleet):  # it is on f, not on u
                each *= fleet.energy_exponent * fleet.capacity ** (fleet.energy_exponent - 1)
            duals[name] = each
        if self.rules.keeps(IC):
            pairs = np.zeros((fleet.stay.size, fleet.stay.size))
            pairs[np.ix_(self._types, self._types)] = duals[IC]
            duals[IC] = pairs
        return duals


class ContractProgram(MenuProgram):
    """The cheapest contract for a given price and order, under the RSU's rules."""

    def __init__(self, fleet: Fleet, solver: Solver, rules: Rules, reduced: bool = False) -> None:
        self._sale = [cp.Parameter() for _ in SALE]
        super().__init__(fleet, solver, rules, reduced)

    @property
    def may_be_infeasible(self) -> bool:
        """Whether a rule, or a reward that saturates, may forbid a supply within the limit."""
        return bool(self.rules.constraints) or isinstance(self.fleet, OwnFleet)

    def complete(self, menu: Formulation) -> Formulation:
        """The revenue is left out, since the rent may be negligible beside it."""
        utility = menu.utility - menu.choices["revenue"]
        return stages.with_sale(menu, self._sale)._replace(utility=utility)

    def solve(self, price: float, sold: float) -> Deal | None:
        """None if no contract is allowed. Selling nothing is always allowed, at utility 0."""
        return required(self.solve_all([price], [sold])[0])

    def solve_all(
        self, prices: Sequence[float], orders: Sequence[float], with_menu: bool = True
    ) -> list[Solved]:
        """The same for many sales, with a failure as a result."""
        nothing = payoffs.null_contract(self.fleet)
        deals: list[Solved] = [
            None if sold else Deal(price, 0.0, 0.0, nothing)
            for price, sold in zip(prices, orders, strict=True)
        ]
        todo = [i for i, sold in enumerate(orders) if sold > 0 and can_supply(self.limit, sold)]
        price = np.take(prices, todo)
        sold = np.minimum(np.take(orders, todo), self.limit)
        sale = price, sold, price * sold
        outcomes = self.solve_for(dict(zip(self._sale, sale, strict=True)), sale)
        for i, outcome in zip(todo, outcomes, strict=True):
            if isinstance(outcome, Solution):
                try:
                    deals[i] = self._deal(prices[i], orders[i], outcome, with_menu)
                except SolveError as error:
                    deals[i] = error
            elif outcome or self.may_be_infeasible:
                deals[i] = outcome
            else:
                deals[i] = self.solver.refusal("it calls a feasible contract infeasible")
        return deals

    def _deal(self, price: float, sold: float, solution: Solution, with_menu: bool) -> Deal:
        slopes = None
        if solution.duals is not None:
            pins = [self.built(solution).formulation.constraints[f"given {name}"] for name in SALE]
            slopes = np.array([solution.dual(pin) for pin in pins]) + np.array([0, 0, 1])
        deal = self.deal(price, sold, solution, with_menu)
        is_swamped = solution.error > OBJECTIVE * payoffs.total_rent(self.fleet, deal.contract)
        if with_menu and is_swamped and self._without_costs_of_sale:
            deal = self._without_costs_of_sale.solve(price, sold) or deal
        utility = price * sold + solution.value
        return deal._replace(utility=utility, slopes=slopes, error=solution.error)

    @cached_property
    def _without_costs_of_sale(self) -> "ContractProgram | None":
        """Such costs change no menu, but beside them a small rent is lost in round-off."""
        added = self.program.added
        sale = {self.program.formulation.choices[name] for name in SALE}
        on_sale = {x.label for x in added.costs.values() if sale.issuperset(x.parts[0].variables())}
        rules = self.rules.only({x.label for x in added.readings} - on_sale)
        return ContractProgram(self.fleet, self.solver, rules, self._reduced) if on_sale else None


def leaves_at(
    formulation: Formulation, fleet: Fleet, sale: Iterable[Any], freq: Array, rent: Array
) -> Values:
    """The values of a stage's variables, for a sale and a menu."""
    cost = fleet.effort(freq)
    values = dict(zip(SALE, sale, strict=True))
    values |= {"rent": rent, "reward": fleet.reward(rent), "cost": cost}
    values["work"] = cost if _work_is_power(fleet) else freq
    return {x: values[name] for name, x in formulation.choices.items() if name in values}


def _work_is_power(fleet: Fleet) -> bool:
    """Whether the menu's variable is u = f^γ. Under a cost of one's own it is f."""
    return not (isinstance(fleet, OwnFleet) and fleet.cost_law)


def _some_types(fleet: Fleet, types: Index) -> Fleet:
    values = {name: getattr(fleet, name) for name in TYPE_FIELDS}
    listed: dict[str, Any] = {n: np.asarray(x)[types] for n, x in values.items() if np.ndim(x)}
    return replace(fleet, **listed)
