"""The fleet in scaled units, and the cheapest contract for a sale."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx import game
from vfec_cvx.errors import SolveError
from vfec_cvx.reference import stages
from vfec_cvx.reference.program import Coefficients, Program, Values, bound
from vfec_cvx.reference.rules import Rules, View
from vfec_cvx.reference.solver import Solver
from vfec_cvx.results import Contract
from vfec_cvx.scenario import Fleet
from vfec_cvx.values import Array

PER_TYPE = {"freq", "freq_squared", "rent", "vehicle_utility"}


class Deal(NamedTuple):
    """A sale by the RSU, with the contract that supplies it."""

    price: float
    sold: float
    utility: float
    contract: Contract
    variables: Mapping[str, Array] = MappingProxyType({})
    marginal_cost: float = 0.0  # the dual of the supply constraint
    error: float = 0.0  # bounds the error of the rent
    price_error: float = 0.0  # bounds what a better price, where it was chosen, could add


class Menus:
    """The fleet in scaled units: one vehicle's share of the sale, and a middling stay."""

    def __init__(self, fleet: Fleet, rules: Rules) -> None:
        self.fleet, self.rules = fleet, rules
        self.vehicles = float(fleet.count.sum()) or 1.0
        self.hours = math.sqrt(fleet.stay.min() * fleet.stay.max())
        self.stay = fleet.stay / self.hours
        self.share = fleet.count / self.vehicles if fleet.count.any() else np.ones_like(self.stay)
        capped = rules.keeps("vehicle capacity") or not fleet.count.any()
        self.limit = fleet.max_supply if capped and rules.keeps("supply") else math.inf

    def affordable(self, price: float) -> float:
        """About the supply at which renting more costs `price`."""
        free = not self.rules.keeps("supply")
        return math.inf if free else min(price * self.vehicles / self.fleet.energy_cost, self.limit)

    def scale(self, sold: float, revenue: float) -> dict[str, Any]:
        """The contract's coefficients for a sale of about `sold`, beside `revenue`.

        Where the rent is a small share of the money, so are the menu's duals, and solvers crawl.
        Writing the menu in units of the root of that share puts values and duals in balance.
        """
        freq = sold / self.vehicles
        energy = self.fleet.energy_cost * freq**2
        money = max(energy * self.vehicles, revenue)
        one = max(math.sqrt(energy * self.vehicles / money), 1e-5)
        capacity = bound("capacity", min(self.fleet.capacity / freq, 1e100) ** 2)
        return {
            "money": money,
            "one": one,
            "sold_unit": sold,
            "freq_unit": freq / one,
            "freq_squared_unit": freq**2 / one,
            "rent_unit": energy / self.hours / one,
            "energy_unit": energy / one,
            "total_rent_unit": energy * self.vehicles / one,
            "rent_weight": energy * self.vehicles / one / money,
            **capacity,
            "capacity": capacity["capacity"] * one,
        }

    def view(self, d: Coefficients, stage: stages.Stage, price: Any, sold: Any) -> View:
        """The stage's variables in the scenario's units."""
        freq_squared, rent = stage.variables["freq_squared"], stage.variables["rent"]
        utility = cp.multiply(self.stay, rent) - freq_squared
        makers = {
            "price": lambda: price,
            "sold": lambda: sold,
            "freq": lambda: d.freq_unit * stage.variables["freq"],
            "freq_squared": lambda: d.freq_squared_unit * freq_squared,
            "rent": lambda: d.rent_unit * rent,
            "total_rent": lambda: d.total_rent_unit * ((self.share * self.stay) @ rent),
            "vehicle_utility": lambda: d.energy_unit * utility,
        }
        return View("rsu", makers)

    def duals(self, program: Program, v: Values) -> dict[str, Array | None]:
        """Every named constraint's dual at the last solve, in money for each of its own units."""
        per_freq = 2 * self.fleet.capacity / v["freq_squared_unit"]  # du / df at the cap
        relaxation = {
            "vehicle capacity": v["capacity_weight"] * per_freq,
            "supply": v["one"] / v["sold_unit"],
            "individual rationality": 1 / v["energy_unit"],
            "incentive compatibility": 1 / v["energy_unit"],
        }
        duals: dict[str, Array | None] = {
            name: np.asarray(row.dual_value * v["money"] * relaxation[name])
            for name, row in program.built_in.items()
            if name in relaxation
        }
        if self.rules.keeps("incentive compatibility"):
            pairs = np.zeros((len(self.stay),) * 2)
            pairs[~np.eye(len(pairs), dtype=bool)] = duals.get("incentive compatibility", [])
            duals["incentive compatibility"] = pairs
        return duals | program.added_duals(v["money"])


class ContractProgram:
    """The cheapest contract for a given price and order, under the RSU's rules."""

    def __init__(self, fleet: Fleet, solver: Solver, rules: Rules, reduced: bool = False) -> None:
        self.menus, self.solver = Menus(fleet, rules), solver
        d = Coefficients()
        stage = stages.contract(d, self.menus.stay, self.menus.share, 1.0, reduced)
        view = self.menus.view(d, stage, d.price, d.sold)
        self._variables = stage.variables
        # A menu is checked to be feasible, and its error is passed on, so it may be rougher.
        self.program = Program(d, stage.utility, stage.constraints, view, rules, last_resort=2e-5)

    def solve(self, price: float, sold: float) -> Deal | None:
        """None if no contract is allowed. Selling nothing is always allowed, at utility 0."""
        menus, fleet = self.menus, self.menus.fleet
        if sold == 0:
            return Deal(price, 0.0, 0.0, game.null_contract(fleet))
        if sold > menus.limit * (1 + 1e-9):
            return None
        values = self._scale(price, sold)
        optimum = self.program.solve(self.solver, values)
        if optimum is None:
            if not menus.rules.constraints:
                raise SolveError(f"{self.solver.name} calls a feasible contract infeasible.")
            return None

        freq_squared = np.maximum(self._variables["freq_squared"].value, 0.0)
        freq = np.sqrt(values["freq_squared_unit"] * freq_squared)
        rent = values["rent_unit"] * self._variables["rent"].value
        if (
            max(freq_squared.max(), np.abs(self._variables["rent"].value).max())
            < 1e-8 * values["one"]
        ):
            freq, rent = 0 * freq, 0 * rent  # the rules ask for nothing, and this is noise
        if menus.rules.keeps("vehicle capacity"):
            freq = np.minimum(freq, fleet.capacity)
        if self.program.added.uses.keys() & PER_TYPE:  # such a rule covers empty types too
            contract = game.contract_result(fleet, freq, rent)
        else:
            occupied = game.occupied_types(fleet)
            contract = game.full_menu(fleet, freq[occupied], rent[occupied])
        utility = price * sold - game.total_rent(fleet, contract) - self.program.added.cost()
        variables, marginal = self.program.own_variables(), 0.0
        if (supply := self.program.built_in.get("supply")) is not None:
            marginal = float(supply.dual_value) * values["money"] * values["one"] / sold
        return Deal(price, sold, utility, contract, variables, marginal, optimum.error)

    def _scale(self, price: float, sold: float) -> dict[str, Any]:
        # Without added costs only the rent matters here, however small beside the revenue.
        revenue = price * sold if self.menus.rules.costs else 0.0
        return self.menus.scale(min(sold, self.menus.limit), revenue) | {
            "price": price,
            "sold": sold,
        }
