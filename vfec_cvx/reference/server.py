"""Solving P5: its units, what a rule sees, and many instances at once."""

import math
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from vfec_cvx import game
from vfec_cvx.errors import SolveError
from vfec_cvx.game import CLOSED
from vfec_cvx.reference import stages
from vfec_cvx.reference.program import Coefficients, Program, Values, bound
from vfec_cvx.reference.rules import Rules, View
from vfec_cvx.reference.solver import Problem, Solver
from vfec_cvx.scenario import Scenario
from vfec_cvx.values import Array, Index

FEWEST_STACKED, MOST_STACKED = 10, 250
NOISE = 1e-7  # a scaled variable this close to a bound is on it


class Answer(NamedTuple):
    """The server's best with set k at the RSU price c. `error` bounds the utility's error."""

    k: int
    c: float
    price: float | None
    own: float
    bought: float
    utility: float
    error: float = 0.0
    own_dual: float = 0.0  # ξ, the multiplier of f_e ≥ 0, in the scaled problem
    purchase_dual: float = 0.0  # ν / c, where ν is the multiplier of f_RSU ≥ 0
    variables: Mapping[str, Array] = MappingProxyType({})

    def utility_at(self, c: float) -> float:
        """What the same strategy earns at another price: a tangent below V."""
        return self.utility + (self.c - c) * self.bought if self.bought else self.utility


def closed(c: float) -> Answer:
    """The server's standing option."""
    return Answer(CLOSED, c, None, 0.0, 0.0, 0.0)


def blend(more: Answer, less: Answer, c: float, bought: float) -> Answer:
    """The mix of two answers with one set that orders `bought`, or as near to it as a mix can."""
    weight = min(max((bought - less.bought) / (more.bought - less.bought), 0.0), 1.0)

    def mix(first: Any, second: Any) -> Any:
        return weight * first + (1 - weight) * second

    assert more.price
    assert less.price
    return Answer(
        more.k,
        c,
        1 / mix(1 / more.price, 1 / less.price),
        mix(more.own, less.own),
        mix(more.bought, less.bought),
        mix(more.utility_at(c), less.utility_at(c)),
        variables={
            name: mix(more.variables[name], value) for name, value in less.variables.items()
        },
    )


class ServerProgram:
    """P5 for any served set and RSU price, under the server's rules.

    An infinite RSU price means that nothing can be bought. Without `price_range` the price is
    free, as in the paper's P5.
    """

    def __init__(
        self, scenario: Scenario, solver: Solver, rules: Rules, price_range: bool = True
    ) -> None:
        self.scenario, self.solver, self.rules = scenario, solver, rules
        self.sets = game.served_sets(scenario)
        self._price_range = price_range
        self._shared: Program | None = None
        self._build = lru_cache(maxsize=32)(self._build_for)

    def program(self, k: int) -> Program:
        """One compiled problem serves all sets, unless a rule looks at single users."""
        if self._shared:
            return self._shared
        program = self._build(k)
        if not program.added.uses.keys() & {"user_freq", "users"}:
            self._shared = program
        return program

    def solve(self, k: int, c: float) -> Answer | None:
        """One instance; None if it is infeasible."""
        if c == math.inf and self._shortfall(k) > 0:
            return None
        program, values = self.program(k), self.scale(k, c)
        optimum = program.solve(self.solver, values)
        if optimum is None:
            if self.rules.plain:
                raise SolveError(f"{self.solver.name} calls a feasible P5 infeasible.")
            return None
        answer = self._answers(k, c, values, program.built_in, optimum.error)[0]
        if self.rules.plain:
            return answer
        return answer._replace(utility=optimum.value, variables=program.own_variables())

    def solve_stacked(self, k: Index, c: Array) -> list[Answer | None]:
        """Many instances of the paper's P5 in a few large problems. None is left for `solve`."""
        answers: dict[int, Answer] = {}
        todo = np.flatnonzero(np.isfinite(c) | (self._shortfall(k) == 0))
        if self.rules.plain and len(todo) >= FEWEST_STACKED:
            for part in np.array_split(todo, math.ceil(len(todo) / MOST_STACKED)):
                answers.update(
                    zip(part.tolist(), self._solve_stack(k[part], c[part]), strict=False)
                )
        return [answers.get(i) for i in range(len(k))]

    def scale(self, k: Index | int, c: Array | float) -> dict[str, Any]:
        """Choose units from orders of magnitude alone, and give P5's coefficients in them."""
        sets, server = self.sets, self.scenario.server
        urgency, baseline, energy_cost = sets.urgency[k], sets.baseline[k], server.energy_cost
        capacity = server.capacity if self.rules.keeps("capacity") else math.inf
        least, most = self._demand_range(k) + baseline
        # `freq` is about D + Δ where marginal revenue S Δ / (D + Δ)² meets a marginal cost.
        freq = np.minimum(np.cbrt(urgency * baseline / energy_cost), capacity + baseline)
        freq = np.maximum(np.maximum(freq, np.sqrt(urgency * baseline / c)), baseline)
        freq = np.minimum(np.maximum(freq, least), most)
        price = urgency / freq
        c_finite = np.where(np.isfinite(c), c, 0.0)
        outlay = energy_cost * np.minimum(freq, capacity) ** 2 + c_finite * self._shortfall(k)
        money = np.maximum(baseline * price, np.minimum(outlay, c * freq))
        if not self.rules.keeps("market clears"):
            money = np.minimum(money, urgency)
        own = np.minimum(freq, np.sqrt(money / energy_cost))
        bought = np.minimum(freq, money / c)
        return {
            "money": money,
            "freq_unit": freq,
            "price_unit": price,
            "inverse_price_unit": 1 / price,
            "own_unit": own,
            "bought_unit": bought,
            "total_urgency": urgency,
            "total_baseline": baseline,
            "total_markdown": baseline * price,
            "served": sets.size[k],
            "urgency": urgency / money,
            "baseline": baseline / freq,
            "markdown": baseline * price / money,
            "own_share": own / freq,
            "bought_share": bought / freq,
            "energy_cost": energy_cost * own**2 / money,
            "rsu_price": np.minimum(c * freq / money, 1.0),
            "inverse_price_low": least / freq,
            **bound("inverse_price_high", most / freq),
            **bound("capacity", server.capacity / own),
        }

    def view(self, d: Coefficients, stage: stages.Stage, k: int) -> View:
        """The stage's variables in the scenario's units."""
        y, users = stage.variables["inverse_price"], self.scenario.users

        def members() -> Index:
            return np.flatnonzero(self.sets.members(users, k)) if len(self.sets) else np.arange(1)

        def user_freq() -> cp.Expression:
            who = members()
            return users.urgency[who] * (d.inverse_price_unit * y) - users.baseline[who]

        makers = {
            "price": lambda: d.price_unit * cp.inv_pos(y),
            "inverse_price": lambda: d.inverse_price_unit * y,
            "own": lambda: d.own_unit * stage.variables["own"],
            "bought": lambda: d.bought_unit * stage.variables["bought"],
            "demand": lambda: d.freq_unit * y - d.total_baseline,
            "revenue": lambda: d.total_urgency - d.total_markdown * cp.inv_pos(y),
            "served": lambda: d.served,
            "user_freq": user_freq,
            "users": members,
        }
        return View("server", makers)

    def duals(self, answer: Answer) -> dict[str, Array | None]:
        """Every named constraint's dual, in money for each of its own units."""
        k, c = answer.k, answer.c
        self.solve(k, c)
        program, v = self.program(k), self.scale(k, c)
        price = answer.price or 0.0
        per_price = v["price_unit"] / price**2  # |dy / dp|
        relaxation = {
            "served users offload": per_price,
            "other users stay out": per_price * v["inverse_price_high_weight"],
            "own use": 1 / v["own_unit"],
            "capacity": v["capacity_weight"] / v["own_unit"],
            "purchase": 1 / v["bought_unit"] if c < math.inf else np.nan,
            "market clears": 1 / v["freq_unit"],
        }
        built_in = {
            name: np.asarray(row.dual_value * v["money"] * relaxation[name])
            for name, row in program.built_in.items()
        }
        return built_in | program.added_duals(v["money"])

    def _build_for(self, k: int) -> Program:
        data = Coefficients()
        stage = stages.p5(data)
        return Program(
            data, stage.utility, stage.constraints, self.view(data, stage, k), self.rules
        )

    def _demand_range(self, k: Index | int) -> Array:
        low, high = self.sets.demand_low[k], self.sets.demand_high[k]
        if not self._price_range:
            low, high = -self.sets.baseline[k], np.full_like(high, np.inf)
        return np.array([low, high])

    def _shortfall(self, k: Index | int) -> Array:
        """What the set must buy at any price, going by the built-in constraints."""
        short = np.maximum(self._demand_range(k)[0] - self.scenario.server.capacity, 0.0)
        return short * self.rules.keeps("capacity", "market clears")

    def _solve_stack(self, k: Index, c: Array) -> list[Answer]:
        values = self.scale(k, c)
        stage = stages.p5(Coefficients(values), k.shape)
        problem = Problem(cp.Maximize(cp.sum(stage.utility)), list(stage.constraints.values()))
        try:
            optimum = self.solver.solve(problem, attempts=1)
        except SolveError:
            return []
        # The whole error might sit in any one instance.
        if optimum is None or optimum.error > 1e-6:
            return []
        return self._answers(k, c, values, stage.constraints, optimum.error * values["money"])

    def _answers(
        self, k: Index | int, c: Array | float, v: Values, rows: dict[str, Any], error: Any
    ) -> list[Answer]:
        """Read the solution, clip its round-off and recompute the utility."""
        found = {x.name(): x.value for row in rows.values() for x in row.variables()}
        y, scaled_own, scaled_bought = found["inverse_price"], found["own"], found["bought"]
        sets, server = self.sets, self.scenario.server
        snap = NOISE * self.rules.plain  # an added rule may bind just beside a built-in bound

        low, high = self._demand_range(k)
        demand = _snap(y * v["freq_unit"] - sets.baseline[k], low, high, snap * v["freq_unit"])
        capacity = server.capacity if self.rules.keeps("capacity") else math.inf
        own = _snap(scaled_own * v["own_unit"], -math.inf, capacity, snap * v["own_unit"])
        own = np.maximum(own, 0.0)
        bought = np.where(scaled_bought > NOISE, scaled_bought * v["bought_unit"], 0.0)
        if self.rules.plain:
            bought = np.where(np.isfinite(c) & (bought > 0), demand - own, 0.0)
        bought = np.maximum(bought, self._shortfall(k))
        if self.rules.plain:
            own = np.clip(demand - bought, 0.0, capacity)
            demand = own + bought
        price = sets.urgency[k] / (demand + sets.baseline[k])
        if self._price_range:
            price = np.clip(price, sets.price_low[k], sets.price_high[k])
        payment = np.where(bought > 0, c, 0.0) * bought
        utility = price * demand - server.energy_cost * own**2 - payment

        own_dual = rows["own use"].dual_value
        purchase_dual = rows["purchase"].dual_value / v["rsu_price"]
        columns = k, c, price, own, bought, utility, error, own_dual, purchase_dual
        return [Answer(*row) for row in zip(*(np.ravel(x).tolist() for x in columns), strict=True)]


def _snap(value: Array, low: Any, high: Any, noise: Any) -> Array:
    """Clip to the range, and move to the nearer end from within `noise` of it."""
    value = np.clip(value, low, high)
    end = np.where(value - low <= high - value, low, high)
    return np.where(np.abs(value - end) < noise, end, value)
