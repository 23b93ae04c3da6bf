"""Solving for the RSU's menu, and the cheapest contract for a sale."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx import game
from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.reference import stages
from vfec_cvx.reference.conic.program import Outcome, Solution, required
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.conic.table import Table, Values
from vfec_cvx.reference.programs.ruled import RuledProgram
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.stages import Stage
from vfec_cvx.results import Contract
from vfec_cvx.scenario import ROUND_OFF, Fleet
from vfec_cvx.scenario.sections import TYPE_FIELDS
from vfec_cvx.values import Array, Index, Mask

PER_TYPE = {"freq", "freq_squared", "rent", "vehicle_utility", "energy"}


class Deal(NamedTuple):
    """A sale by the RSU, with the contract that supplies it."""

    price: float
    sold: float
    utility: float
    contract: Contract
    variables: Mapping[str, Array] = MappingProxyType({})
    slopes: Array | None = None  # of the utility, by the price, the order and the revenue
    error: float = 0.0  # bounds the error of the rent
    price_error: float = 0.0  # bounds what a better price, where it was chosen, could add


Solved: TypeAlias = Deal | SolveError | None  # None: it is infeasible


def supply_limit(fleet: Fleet, rules: Rules) -> float:
    """The most that the built-in constraints let the RSU sell."""
    capped = rules.keeps("vehicle capacity") or not fleet.count.any()
    return fleet.max_supply if capped and rules.keeps("supply") else math.inf


@np.errstate(over="ignore")
def affordable(fleet: Fleet, rules: Rules, price: Any) -> Any:
    """About the supply at which renting more costs `price`."""
    if not rules.keeps("supply"):
        return math.inf
    freq = (price / np.mean(fleet.energy_cost)) ** (1 / (fleet.energy_exponent - 1))
    return np.minimum(freq * fleet.count.sum(), supply_limit(fleet, rules))


def typical(fleet: Fleet, stage: Stage, price: Array, sold: Array, revenue: Array) -> Values:
    """The orders of magnitude of a sale's variables: each vehicle does an equal share."""
    freq = np.outer(sold / (fleet.count.sum() or 1.0), np.ones(fleet.stay.size))
    u = freq**fleet.energy_exponent
    return dict(zip(stage.choices, (price, sold, revenue, u, u / fleet.quality), strict=True))


class MenuProgram:
    """A problem of the RSU's: `stages.sale`, with what `complete` adds to it.

    It leaves out the empty types, whose items are not unique, unless a rule looks at single
    types. Of many incentive constraints it starts with none, and adds those that an answer
    breaks. An answer that breaks none is optimal for them all.
    """

    most_pairs = 150  # more than these are many

    def __init__(self, fleet: Fleet, solver: Solver, rules: Rules, reduced: bool = False) -> None:
        self.fleet, self.solver, self.rules, self._reduced = fleet, solver, rules, reduced
        self.limit = supply_limit(fleet, rules)
        no_envy = (np.arange(0), np.arange(0))
        uses = {} if rules.plain else rules.apply(stages.sale(fleet, no_envy).quantities).uses
        self._all_types = bool(uses.keys() & PER_TYPE) or not fleet.count.any()
        self._types = np.arange(fleet.stay.size) if self._all_types else game.occupied_types(fleet)
        self._hired = _some_types(fleet, self._types)
        self._pairs = stages.all_pairs(self._hired)
        complete = reduced or not rules.keeps("incentive compatibility")
        pairs = len(self._pairs[0])
        self._included = np.full(pairs, complete or pairs <= self.most_pairs)
        self._built: dict[Table, tuple[RuledProgram, Mask]] = {}  # an answer is read with its own
        self._build()

    def complete(self, menu: Stage) -> Stage:
        """The whole problem."""
        raise NotImplementedError

    def solve_for(self, values: Values, sale: Iterable[Array]) -> list[Outcome]:
        """Solve each instance. `sale` has the typical price, order and revenue of each."""
        outcomes: dict[int, Outcome] = {}
        price, sold, revenue = sale
        todo = list(range(len(price)))
        while todo:
            # While constraints are still being found, one instance finds them for the others.
            part = todo if self._included.all() or outcomes else todo[:1]
            guess = typical(self._hired, self.program.stage, price, sold, revenue)
            given, guess = ({key: x[part] for key, x in d.items()} for d in (values, guess))
            try:
                found = self.program.solve(given, guess)
            except UnboundedError:
                if self._included.all():
                    raise
                self._include(np.arange(len(self._included)))
                continue
            broken = [self._broken(outcome) for outcome in found]
            outcomes |= {i: x for i, x, b in zip(part, found, broken, strict=True) if not b.size}
            todo = [i for i in todo if i not in outcomes]
            if any(pairs.size for pairs in broken):
                self._include(np.concatenate(broken))
        return [outcomes[i] for i in range(len(outcomes))]

    def sale(self, solution: Solution) -> Array:
        """The price, the order and the revenue."""
        return np.array([solution.of(x) for x in self._stage(solution).choices[:3]])

    def deal(self, price: float, sold: float, solution: Solution) -> Deal:
        """The solution, for this sale."""
        variables = self._built[solution.table][0].own_variables(solution)
        return Deal(
            price, sold, solution.value, self.contract(solution), variables, error=solution.error
        )

    def contract(self, solution: Solution) -> Contract:
        """The menu, for all types."""
        stage = self._stage(solution)
        u, rent = map(solution.of, stage.choices[3:])
        unused = solution.slack(stage.constraints["vehicle use"]).max() <= solution.no_room
        if unused and self.rules.keeps("individual rationality"):
            # Nothing is rented, and an audit would take the round-off for a menu.
            owed = solution.slack(stage.constraints["individual rationality"]).max()
            u, rent = 0 * u, rent * (owed > solution.no_room)
        freq = np.maximum(u, 0.0) ** (1 / self.fleet.energy_exponent)
        if self.rules.keeps("vehicle capacity"):
            freq = np.minimum(freq, self._hired.capacity)
        return (game.contract_result if self._all_types else game.full_menu)(self.fleet, freq, rent)

    def duals(self, solution: Solution) -> dict[str, Array | None]:
        """Every named constraint's dual, in money for each of its own units."""
        program, included = self._built[solution.table]
        duals, fleet, gamma = program.duals(solution), self.fleet, self.fleet.energy_exponent
        duals.pop("vehicle use")
        if solution.duals is None:
            return duals
        for name in {"vehicle capacity", "individual rationality"} - self.rules.removed:
            per_type = np.bincount(self._types, np.asarray(duals[name]), fleet.stay.size)
            # The paper's cap is on f, not on u.
            on_freq = gamma * fleet.capacity ** (gamma - 1) if name == "vehicle capacity" else 1.0
            duals[name] = per_type * on_freq
        if self.rules.keeps("incentive compatibility"):
            m, j = (self._types[side[included]] for side in self._pairs)
            pairs = np.zeros((fleet.stay.size,) * 2)
            pairs[m, j] = duals.get("incentive compatibility", [])
            duals["incentive compatibility"] = pairs
        return duals

    def _build(self) -> None:
        m, j = self._pairs
        envy, tight = (m[self._included], j[self._included]), None
        if self._reduced:
            envy, tight = stages.reduced_pairs(self._hired)
        stage = self.complete(stages.sale(self._hired, envy, tight))
        self.program = RuledProgram(stage, self.rules, self.solver)
        self._built[self.program.table] = self.program, self._included.copy()

    def _stage(self, solution: Solution) -> Stage:
        return self._built[solution.table][0].stage

    def _include(self, pairs: Index) -> None:
        self._included[pairs] = True
        self._build()

    def _broken(self, outcome: Outcome) -> Index:
        """Of the constraints not yet included, one that each type breaks: the nearest type's."""
        if self._included.all() or not isinstance(outcome, Solution):
            return np.arange(0)
        (m, j), fleet = self._pairs, self._hired
        u, rent = map(outcome.of, self._stage(outcome).choices[3:])
        gain = rent[j] - rent[m] - (u[j] - u[m]) / fleet.quality[m]
        broken = np.flatnonzero(~self._included & (gain > ROUND_OFF * np.abs(rent).max()))
        place = np.argsort(np.argsort(fleet.quality, kind="stable"))
        broken = broken[np.argsort(np.abs(place[m] - place[j])[broken], kind="stable")]
        return broken[np.unique(m[broken], return_index=True)[1]]


class ContractProgram(MenuProgram):
    """The cheapest contract for a given price and order, under the RSU's rules."""

    def __init__(self, fleet: Fleet, solver: Solver, rules: Rules, reduced: bool = False) -> None:
        self._sale = [cp.Parameter() for _ in range(3)]
        super().__init__(fleet, solver, rules, reduced)

    def complete(self, menu: Stage) -> Stage:
        pairs = zip(menu.choices, self._sale, strict=False)
        pins = {f"given {x.name()}": x == given for x, given in pairs}
        # The revenue is left out, since the rent may be negligible beside it.
        return menu.within(pins)._replace(utility=menu.utility - menu.choices[2])

    def solve(self, price: float, sold: float) -> Deal | None:
        """None if no contract is allowed. Selling nothing is always allowed, at utility 0."""
        return required(self.solve_all([price], [sold])[0])

    def solve_all(self, prices: Sequence[float], orders: Sequence[float]) -> list[Solved]:
        """The same for many sales, with a failure as a result."""
        nothing = game.null_contract(self.fleet)
        deals: list[Solved] = [
            None if sold else Deal(price, 0.0, 0.0, nothing)
            for price, sold in zip(prices, orders, strict=True)
        ]
        todo = [i for i, sold in enumerate(orders) if 0 < sold <= self.limit * (1 + 10 * ROUND_OFF)]
        price, sold = np.take(prices, todo), np.minimum(np.take(orders, todo), self.limit)
        sale = price, sold, price * sold
        outcomes = self.solve_for(dict(zip(self._sale, sale, strict=True)), sale)
        for i, outcome in zip(todo, outcomes, strict=True):
            if outcome is None and not self.rules.constraints:
                outcome = self.solver.refusal("it calls a feasible contract infeasible")
            deals[i] = (
                self._deal(prices[i], orders[i], outcome)
                if isinstance(outcome, Solution)
                else outcome
            )
        return deals

    def _deal(self, price: float, sold: float, solution: Solution) -> Deal:
        slopes = None
        if solution.duals is not None:
            pins = list(self._stage(solution).constraints.values())[:3]
            slopes = np.array([solution.dual(pin) for pin in pins]) + np.array([0, 0, 1])
        deal = self.deal(price, sold, solution)
        return deal._replace(utility=price * sold + solution.value, slopes=slopes)


def _some_types(fleet: Fleet, types: Index) -> Fleet:
    values = {name: getattr(fleet, name) for name in TYPE_FIELDS}
    listed: dict[str, Any] = {n: np.asarray(x)[types] for n, x in values.items() if np.ndim(x)}
    return replace(fleet, **listed)
