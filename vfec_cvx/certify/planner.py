"""The social optimum under a model's laws, and those of its rules that mention no money.

It is the knapsack of per-user prices, with the users' benefit in place of their spending.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.basics.slacks import IC, IR, Standing, agreement, require
from vfec_cvx.basics.tolerances import NEGLIGIBLE
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.knapsack.branching import Leaf, Peak, Totals, best_choice
from vfec_cvx.certify.knapsack.choices import Branch, Pick, choices_of
from vfec_cvx.certify.knapsack.offers import Needs, combined
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.convex.program import Solution, required
from vfec_cvx.convex.solver import Budget, OutOfBudget
from vfec_cvx.convex.table import Values
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.evaluation import tidy
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.ruled import RuledProgram
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Contract, Equilibrium, RsuResult
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs import rsu
from vfec_cvx.reference.rules import per_user


class Planner:
    """For a model none of whose rules mentions money."""

    def __init__(self, model: Compiled) -> None:
        self.model, self.totals, law = model, Totals(), model.market.law
        able = np.flatnonzero(law.threshold < np.inf)
        able = able if able.size else np.arange(1)
        self.sourcing = self.sourcing_for(*self.totals.variables)
        self.on_totals, bounds = per_user.parted(model.server_rules, self.sourcing.quantities, able)
        self.needs = Needs(law, *combined(law.users.n, able, bounds.values()).user_freq)

    def sourcing_for(self, demand: Any, worth: Any, served: Any) -> Formulation:
        """The server's side, where compute from the vehicles has no price."""
        server, law = self.model.scenario.server, self.model.market.law
        return stages.sourcing(server, demand, worth, served, 0.0, law.is_affine)

    def optimum(self, budget: Budget) -> tuple[Equilibrium, float]:
        """The best allocation found, and how much more welfare any other might have.

        As in the game, no rule binds an RSU that rents nothing, or a server that serves nobody.
        """
        rules, needs = self.model.rsu_rules, self.needs
        economies = [_Economy(self, rules, may_rent=True)]
        if rules.added:
            economies.append(_Economy(self, Rules("rsu"), may_rent=False))
        on_totals = self.on_totals.apply(self.sourcing.quantities)
        choices = choices_of(needs, "served" in on_totals.uses, less_is_better=False)
        leaves, ceiling = [self._nobody()], math.inf
        with suppress(OutOfBudget), self.model.solver.within(budget):
            found = [
                best_choice(choices, x.relax, x.evaluate, needs.top_price / 8) for x in economies
            ]
            leaves += [leaf for leaf, _ in found if leaf]
            if self.model.laws.reward and needs.able.any():  # a rent alone may then add welfare
                nobody = Pick(needs.top_price, np.zeros(len(needs.able), np.intp), 0.0, 0.0)
                leaves += filter(None, [economies[0].evaluate(nobody)])
            ceiling = max(bound for _, bound in found)
        best = max(leaves, key=lambda leaf: leaf.value)
        self._recheck(best)
        return best.result, max(ceiling - best.value, 0.0)

    def _recheck(self, best: Leaf) -> None:
        """A planner sees the types, and pays each at least its cost."""
        rules, plan = self.model.rsu_rules, best.result
        seeing = replace(rules, removed=rules.removed - {IR} | {IC})
        replace(self.model, rsu_rules=seeing).referee().check_allocation(plan)
        firms = plan.server.utility, plan.rsu.utility
        vehicles = self.model.fleet.count * plan.contract.utility
        gains = np.concatenate([firms, vehicles, plan.users.utility, -self.needs.home])
        require(
            {"stated welfare": agreement(best.value, gains.sum(), abs(gains).sum())}, "The plan"
        )

    def outcome(self, freq: Array, own: float, bought: float, menu: Contract) -> Equilibrium:
        """Before the added costs. Nobody has a price."""
        scenario = self.model.scenario
        return Equilibrium(
            "planner",
            RsuResult(None, -payoffs.total_rent(scenario.fleet, menu)),
            payoffs.server_result(scenario, None, None, own, bought, float(freq.sum())),
            payoffs.users_result(scenario.users, None, freq, self.model.market.law),
            menu,
            costs=self.model.costs({}),
        )

    def _nobody(self) -> Leaf:
        nothing = np.zeros(self.model.scenario.users.n)
        return Leaf(
            0.0, None, self.outcome(nothing, 0.0, 0.0, payoffs.null_contract(self.model.fleet))
        )


class _Economy:
    """The server and the vehicles as one problem."""

    def __init__(self, planner: Planner, rules: Rules, may_rent: bool) -> None:
        self._planner, self._fleet, self._may_rent = planner, planner.model.fleet, may_rent
        self._menu = stages.planned_menu(self._fleet)
        self._added = replace(rules, removed=rules.removed - {IR}).apply(self._menu.quantities)
        self._relaxed = self._joined(planner.sourcing, *planner.totals.rows)

    def relax(self, branch: Branch, picks: list[Pick]) -> Peak | None:
        """A bound on a branch of the knapsack."""
        totals = self._planner.totals
        values, guess = totals.values(branch, picks)
        demand = guess[totals.demand].item()
        return totals.peak(self._solved(self._relaxed, values, guess, demand, picks[-1].price))

    def evaluate(self, pick: Pick) -> Leaf | None:
        """The optimum that serves these users."""
        needs, (program, freq, among, *ends) = self._planner.needs, self._leaf
        is_served = pick.choice > 0
        likely, inside = (needs.best_at(x)[0][:, 1] for x in (pick.price, needs.top_price / 8))
        likely = np.where(is_served & (likely > 0), likely, inside)
        data = is_served, *np.where(is_served, [needs.least, needs.most], likely)
        values = {x: y[needs.able][None] * 1.0 for x, y in zip((among, *ends), data, strict=True)}
        guess = {freq: np.where(likely > 0, likely, np.nan)[needs.able][None]}
        if not (solution := self._solved(program, values, guess, pick.demand, pick.price)):
            return None
        given = np.zeros(len(likely))
        given[needs.able] = solution.of(freq)
        given = np.clip(given, needs.least, needs.most) * is_served
        outcome = self._outcome(program, solution, given)
        return Leaf(solution.value, self._marginal_benefit(given, is_served), outcome)

    @cached_property
    def _leaf(self) -> tuple[Any, ...]:
        """The problem for any choice of users, with their purchases and its parameters."""
        needs, law = self._planner.needs, self._planner.model.market.law
        users = law.some(np.flatnonzero(needs.able))
        freq = cp.Variable(users.size)
        among, least, most = (cp.Parameter(users.size, nonneg=True) for _ in range(3))
        gain = among @ users.benefit(freq) - among @ needs.home[needs.able]
        sourcing = self._planner.sourcing_for(among @ freq, gain, cp.sum(among))
        return self._joined(sourcing, freq >= least, freq <= most), freq, among, least, most

    def _joined(self, sourcing: Formulation, *more: cp.Constraint) -> RuledProgram:
        vehicles, bought = self._added.problem(self._menu), sourcing.choices["bought"]
        rows = [*more, *vehicles.constraints, self._menu.choices["sold"] == bought]
        rows += [x.row for x in self._added.domains()] + [bought <= 0] * (not self._may_rent)
        formulation = sourcing._replace(utility=sourcing.utility + vehicles.objective.expr)
        added = self._planner.on_totals.apply(formulation.quantities)
        return RuledProgram(formulation, added, self._planner.model.solver, *rows)

    def _solved(
        self, program: RuledProgram, values: Values, guess: Values, demand: float, price: float
    ) -> Solution | None:
        """The `demand` and the `price` of compute only set scales."""
        top, rules, demand = self._planner.needs.top_price, self._added.rules, demand or 1.0
        price = price if 0 < price < top else top
        sold = min(rsu.affordable(self._fleet, rules, price), demand) or demand
        sale = np.array([[price], [sold], [price * sold]])
        sizes = {**guess, **rsu.typical(self._fleet, rules, self._menu, *sale)}
        del sizes[self._menu.choices["price"]], sizes[self._menu.choices["revenue"]]
        sizes |= {
            program.formulation.choices[name]: np.array([demand]) for name in ("own", "bought")
        }
        return required(program.solve(values, sizes, precise=program is not self._relaxed)[0])

    def _marginal_benefit(self, freq: Array, is_served: Mask) -> float | None:
        needs, law = self._planner.needs, self._planner.model.market.law
        is_free = (freq > needs.least * (1 + NEGLIGIBLE)) & (freq < needs.most * (1 - NEGLIGIBLE))
        slopes = law.slope(freq, is_free & is_served) if (is_free & is_served).any() else None
        return None if slopes is None else float(np.median(slopes[is_free & is_served]))

    def _outcome(self, program: RuledProgram, solution: Solution, freq: Array) -> Equilibrium:
        players = {"server": program.added, "rsu": self._added}
        leaves = [*program.formulation.choices.values(), *self._menu.choices.values()]
        leaves += [x for added in players.values() for x in added.variables.values()]
        values: dict[Any, Any] = {x: solution.of(x) for x in leaves if solution.has(x)}
        values |= {self._leaf[1]: solution.of(self._leaf[1])}
        values |= {self._leaf[2]: (freq > 0)[self._planner.needs.able] * 1.0}
        work = self._menu.choices["work"]
        values[work] = np.maximum(values[work], 0.0)
        items = (evaluated(self._menu.quantities[name], values) for name in ("freq", "rent"))
        own, bought = (
            max(float(values[program.formulation.choices[x]]), 0.0) for x in ("own", "bought")
        )
        gross = self._planner.outcome(
            freq, own, bought, payoffs.contract_result(self._fleet, *items)
        )
        standings, variables = {}, {}
        for player, added in players.items():
            costs = {name: float(evaluated(x.parts[0], values)) for name, x in added.costs.items()}
            standings[player] = Standing({}, costs)
            variables[player] = {name: tidy(values[x]) for name, x in added.variables.items()}
        return self._planner.model.charged(replace(gross, variables=variables), standings)
