"""Solving P5 under the server's rules, for many served sets and RSU prices at once."""

import math
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from vfec_cvx import game
from vfec_cvx.errors import SolveError
from vfec_cvx.game import CLOSED, ServedSets
from vfec_cvx.reference import stages
from vfec_cvx.reference.conic.program import Solution, required
from vfec_cvx.reference.conic.rescale import EPSILON
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.printing.notation import named
from vfec_cvx.reference.programs.ruled import RuledProgram
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.stages import ServedSet, Stage
from vfec_cvx.scenario import Scenario
from vfec_cvx.values import Array, Index

PER_USER = {"user_freq", "users"}


class Answer(NamedTuple):
    """The server's best with set k at the RSU price c.

    The true best utility is within `error` of `utility`. The true order is within `order_error` of
    `bought`, at an RSU price within `price_error` of c.
    """

    k: int
    c: float
    price: float | None
    own: float
    bought: float
    utility: float
    error: float = 0.0
    order_error: float = 0.0
    price_error: float = 0.0
    own_dual: float = 0.0  # ξ / c, where ξ is the multiplier of f_e ≥ 0
    purchase_dual: float = 0.0  # ν / c, where ν is the multiplier of f_RSU ≥ 0
    variables: Mapping[str, Array] = MappingProxyType({})
    solution: Solution | None = None

    def utility_at(self, c: float) -> float:
        """What the same strategy earns at another price: a tangent below V."""
        return self.utility + (self.c - c) * self.bought if self.bought else self.utility


Attempt: TypeAlias = Answer | SolveError | None  # None: the set is infeasible


def closed(c: float) -> Answer:
    """The server's standing option."""
    return Answer(CLOSED, c, None, 0.0, 0.0, 0.0)


def served_set(sets: ServedSets, k: Index | int) -> ServedSet:
    """The data of set k."""
    weight, baseline = sets.weight[k], sets.baseline[k]
    y_low, y_high = (
        (demand[k] + baseline) / weight for demand in (sets.demand_low, sets.demand_high)
    )
    return ServedSet(sets.size[k], weight, baseline, y_low, y_high)


def symbols() -> tuple[ServedSet, cp.Parameter]:
    """Parameters for a served set, and for the RSU's price."""
    *data, price = (cp.Parameter(name=n, nonneg=True) for n in (*ServedSet._fields, "rsu_price"))
    return ServedSet(*data), price


def p5(scenario: Scenario, data: ServedSet, rsu_price: Any, members: Index) -> Stage:
    """P5, with the quantities of single users as well. `members` are the served ones."""
    users = scenario.users
    stage = stages.p5(scenario.server, data, users.alpha, rsu_price)

    def user_freq() -> cp.Expression:
        weight = named("users.weight", users.weight[members])
        baseline = named("users.baseline", users.baseline[members])
        return named("user_freq", weight * stage.choices[0] - baseline)

    return stage._replace(quantities=stage.quantities | {"user_freq": user_freq, "users": members})


class ServerProgram:
    """P5 for any served set and RSU price.

    An infinite RSU price means that nothing can be bought. Without `price_range` the price is
    free, as in the paper's P5.
    """

    def __init__(
        self, scenario: Scenario, solver: Solver, rules: Rules, price_range: bool = True
    ) -> None:
        self.scenario, self.solver, self.rules = scenario, solver, rules
        self.sets = game.served_sets(scenario)
        self.unsure_alone = False  # whether some set had no answer when nothing can be bought
        self._price_range = price_range
        self._data, self._rsu_price = symbols()
        self._most_bought = cp.Parameter()
        self._program_of = lru_cache(maxsize=256)(self._build)
        self.largest = self._program_of(len(self.sets) - 1)
        self._per_user = not PER_USER.isdisjoint(self.largest.added.uses)
        self.has_payment_rule = "payment" in self.largest.added.uses

    def solve(self, k: Index, c: Array) -> list[Attempt]:
        """One instance for each entry."""
        found: dict[int, Attempt] = {}
        owners = k if self._per_user else np.zeros_like(k)
        for owner in np.unique(owners).tolist():
            which = np.flatnonzero(owners == owner)
            attempts = self._solve(self.program(owner), k[which], c[which])
            found.update(zip(which.tolist(), attempts, strict=True))
        return [found[i] for i in range(len(k))]

    @property
    def typical_price(self) -> float:
        """An RSU price at which the server of the paper's game would just serve everyone."""
        sets = self.sets
        return float(np.min(sets.price_high * sets.baseline / (sets.demand_low + sets.baseline)))

    def program(self, k: int) -> RuledProgram:
        """The problem of set k. The sets share one, unless a rule looks at single users."""
        return self._program_of(k) if self._per_user else self.largest

    def with_order_error(self, answer: Answer) -> Answer:
        """For an answer that is not sharp: bracket its order by the slopes of V_k on both sides."""
        if not answer.solution or answer.solution.sharp or answer.c == math.inf:
            return answer
        k, c = answer.k, answer.c
        step = c * min(math.sqrt(answer.error / (c * self._scale_of(answer))), 0.1)
        cheaper, dearer = map(
            required, self.solve(np.array([k, k]), np.array([c - step, c + step]))
        )
        if not (cheaper and dearer) or self.has_payment_rule:
            raise self.solver.refusal("the server's order is not accurate enough")
        most = (cheaper.utility - answer.utility + cheaper.error + answer.error) / step
        least = (answer.utility - dearer.utility - dearer.error - answer.error) / step
        return answer._replace(
            order_error=max(most - answer.bought, answer.bought - max(least, 0.0))
        )

    def blend(self, more: Answer, less: Answer, c: float, bought: float) -> Answer:
        """The mix of two answers with one set that orders `bought`, or as near as a mix can."""
        weight = min(max((bought - less.bought) / (more.bought - less.bought), 0.0), 1.0)
        alpha = self.scenario.users.alpha

        def mix(first: Any, second: Any) -> Any:
            return weight * first + (1 - weight) * second

        assert more.price and less.price  # noqa: PT018
        return more._replace(
            c=c,
            price=mix(more.price ** (-1 / alpha), less.price ** (-1 / alpha)) ** -alpha,
            own=mix(more.own, less.own),
            bought=mix(more.bought, less.bought),
            utility=mix(more.utility_at(c), less.utility_at(c)),
            order_error=max(more.order_error, less.order_error),
            price_error=max(c - more.c, less.c - c),
            variables={name: mix(more.variables[name], x) for name, x in less.variables.items()},
        )

    def duals(self, answer: Answer) -> dict[str, Array | None]:
        """Every named constraint's dual, in money for each of its own units."""
        (again,) = map(required, self.solve(np.array([answer.k]), np.array([answer.c])))
        if not (again and again.solution and answer.price):
            return {}
        duals = self.program(answer.k).duals(again.solution)
        alpha = self.scenario.users.alpha
        on_price = answer.price ** (-1 / alpha - 1) / alpha  # the paper's bounds are not on y
        factors = dict.fromkeys(("served users offload", "other users stay out"), on_price)
        factors["purchase"] = 1.0 if answer.c < math.inf else math.nan
        return {n: x if x is None else x * factors.get(n, 1.0) for n, x in duals.items()}

    def _build(self, k: int) -> RuledProgram:
        members = np.flatnonzero(self.sets.members(self.scenario.users, k))
        members = members if len(self.sets) else np.arange(1)
        stage = p5(self.scenario, self._data, self._rsu_price, members)
        return RuledProgram(stage, self.rules, self.solver, stage.choices[2] <= self._most_bought)

    def _solve(self, program: RuledProgram, k: Index, c: Array) -> list[Attempt]:
        data = served_set(self.sets, k)
        if not self._price_range:
            data = data._replace(y_low=np.zeros(len(k)), y_high=np.full(len(k), np.inf))
        can_buy = np.isfinite(c)
        values = dict(zip(self._data, data, strict=True))
        values[self._rsu_price] = np.where(can_buy, c, 0.0)
        values[self._most_bought] = np.where(can_buy, np.inf, 0.0)
        sizes, stake = typical(self.scenario, data, c)
        guess = dict(zip(program.stage.choices, sizes, strict=True))
        attempts: list[Attempt] = []
        table, rows = program.table, program.stage.constraints
        columns = [table.columns(choice).item() for choice in program.stage.choices]
        places = *columns, *(table.rows[rows[name].id].item() for name in ("own use", "purchase"))
        for i, outcome in enumerate(program.solve(values, guess, stake, sharp=True)):
            if isinstance(outcome, Solution):
                attempts.append(self._answer(program, outcome, places, k.item(i), c.item(i)))
            elif outcome is None and self.rules.plain and can_buy[i]:
                attempts.append(self.solver.refusal("it calls a feasible P5 infeasible"))
            else:
                attempts.append(outcome)
        return attempts

    def _answer(
        self, program: RuledProgram, solution: Solution, places: tuple[int, ...], k: int, c: float
    ) -> Answer:
        """`places` are the columns of the three choices, and the rows of the two lower bounds."""
        sets, (y, own, bought) = self.sets, map(solution.x.item, places[:3])
        price = y**-self.scenario.users.alpha
        if self._price_range:
            price = min(max(price, sets.price_low.item(k)), sets.price_high.item(k))
        if solution.sharp and solution.slacks[places[4]] < EPSILON:
            bought = 0.0
        # The order is a difference of amounts as large as this, unless the price pins it down.
        round_off = 2 * min(EPSILON * sets.weight.item(k) * y, solution.error / c)
        duals = solution.duals
        own_dual, purchase_dual = (
            math.nan if duals is None else duals.item(i) / c for i in places[3:]
        )
        return Answer(
            *(k, c, price, max(own, 0.0), max(bought, 0.0), solution.value, solution.error),
            order_error=round_off if bought > 0 else 0.0,
            own_dual=own_dual,
            purchase_dual=purchase_dual,
            variables=program.own_variables(solution),
            solution=solution,
        )

    def _scale_of(self, answer: Answer) -> float:
        return answer.own + answer.bought + self.sets.baseline.item(answer.k)


def typical(scenario: Scenario, data: ServedSet, c: Array) -> tuple[list[Array], Array]:
    """The orders of magnitude of P5's variables, and of the money that its price can change."""
    server, alpha = scenario.server, scenario.users.alpha

    def balance(cost: Any, degree: float) -> Array:
        """About the y at which marginal revenue meets a marginal cost of `cost · demand^degree`."""
        ratio = data.weight**-degree / cost
        falling = (alpha * ratio * data.baseline / data.weight) ** (1 / (1 + alpha + degree))
        return np.maximum(falling, ((1 - alpha) * ratio) ** (1 / (alpha + degree)))

    alone = balance(server.energy_cost, server.energy_exponent - 1)
    alone = np.minimum(alone, (server.capacity + data.baseline) / data.weight)
    y = np.maximum(np.maximum(alone, balance(c, 0.0)), data.baseline / data.weight)
    y = np.clip(y, data.y_low, data.y_high)
    demand = data.weight * y
    return [y, demand, demand], np.maximum(data.baseline, (1 - alpha) * demand) * y**-alpha
