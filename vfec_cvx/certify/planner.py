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

from vfec_cvx.basics.slacks import IC, IR, agreement, require
from vfec_cvx.basics.tolerances import LONG_SUM, ROUND_OFF, TINY
from vfec_cvx.basics.values import LARGEST, Array
from vfec_cvx.certify.compiled import Compiled
from vfec_cvx.certify.knapsack.branching import BestChoice, Leaf, Totals, sources
from vfec_cvx.certify.knapsack.choices import Pick, choices_of
from vfec_cvx.certify.knapsack.offers import Needs
from vfec_cvx.convex.internals import evaluated
from vfec_cvx.convex.program import Solution, required
from vfec_cvx.convex.solver import Budget, OutOfBudget
from vfec_cvx.convex.table import Values
from vfec_cvx.errors import ModelError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.evaluation import tidy
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.ruled import RuledProgram
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Contract, Equilibrium, RsuResult
from vfec_cvx.reference import stages
from vfec_cvx.reference.programs import rsu
from vfec_cvx.reference.rules import per_user
from vfec_cvx.reference.rules.roles import RSU
from vfec_cvx.reference.vehicles import LADDER
from vfec_cvx.scenario import Fleet


class Planner:
    """For a model none of whose rules mentions money."""

    def __init__(self, model: Compiled) -> None:
        self.model = model
        self.valued_rent = _valued_rent(model.fleet)
        self.totals = totals = Totals()
        law = model.market.law
        able = np.flatnonzero(law.threshold < np.inf)
        self.sourcing = self.sourcing_for(totals.demand, totals.worth, totals.served)
        self.on_totals, bounds = per_user.parted(
            model.server_rules,
            self.sourcing.quantities,
            able if able.size else np.arange(1),
            law.users.n,
        )
        self.needs = Needs(law, *bounds.user_freq)

    def sourcing_for(self, demand: Any, worth: Any, served: Any) -> Formulation:
        """The server's side, where compute from the vehicles has no price."""
        clears = self.model.market.law.is_affine
        return stages.sourcing(self.model.scenario.server, demand, worth, served, 0.0, clears)

    def optimum(self, budget: Budget) -> tuple[Equilibrium, float]:
        """The best allocation found, and how much more welfare any other might have.

        As in the game, no rule binds an RSU that rents nothing, or a server that serves nobody.
        """
        model, needs = self.model, self.needs
        economies = [_Economy(self, model.rsu_rules, may_rent=True)]
        if model.rsu_rules.added:
            economies.append(_Economy(self, Rules(RSU), may_rent=False))
        counts_users = "served" in self.on_totals.apply(self.sourcing.quantities).uses
        choices = choices_of(needs, counts_users, less_is_better=False)
        nothing = np.zeros(len(needs.able))
        leaves = [Leaf(0.0, self.outcome(nothing, 0.0, 0.0, payoffs.null_contract(model.fleet)))]
        ceiling = math.inf
        with suppress(OutOfBudget), model.solver.within(budget):
            searches = (BestChoice(choices, self.totals, x.relax, x.evaluate) for x in economies)
            found = [search.run(needs.likely_price) for search in searches]
            leaves += [leaf for leaf, _ in found if leaf]
            if self.valued_rent:  # a rent alone may then add welfare
                leaves += filter(None, [economies[0].idle()])
            ceiling = max(*(bound for _, bound in found), *(x.ceiling for x in economies))
        best = max(leaves, key=lambda leaf: leaf.value)
        return self._checked(best.result, best.value), max(ceiling - best.value, 0.0)

    def outcome(self, freq: Array, own: float, bought: float, menu: Contract) -> Equilibrium:
        """Before the added costs. Nobody has a price."""
        scenario = self.model.scenario
        return Equilibrium(
            "planner",
            RsuResult(None, -payoffs.total_rent(scenario.fleet, menu)),
            payoffs.server_result(scenario, None, None, own, bought, float(freq.sum())),
            payoffs.users_result(scenario.users, None, freq, self.model.market.law),
            menu,
        )

    def _checked(self, gross: Equilibrium, welfare: float) -> Equilibrium:
        """With its added costs, if it is feasible and has the `welfare` that the solver found."""
        rules = self.model.rsu_rules
        # A planner sees the types, and pays each at least its cost.
        seeing = replace(rules, removed=rules.removed - {IR} | {IC})
        referee = replace(self.model, rsu_rules=seeing).referee()
        plan = self.model.charged(gross, referee.standings(gross))
        referee.check_allocation(plan)
        firms = plan.server.utility, plan.rsu.utility
        vehicles = self.model.fleet.count * plan.contract.utility
        gains = np.concatenate([firms, vehicles, plan.users.utility, -self.needs.home])
        require({"stated welfare": agreement(welfare, gains.sum(), abs(gains).sum())}, "The plan")
        return plan


def _valued_rent(fleet: Fleet) -> float:
    """About the rent whose reward exceeds it by most; 0 if none does by more than round-off."""
    gains = fleet.reward(LADDER) - LADDER * (1 + ROUND_OFF)
    rent = LADDER[gains.argmax()] if gains.max() > LONG_SUM else 0.0
    if rent > math.sqrt(LARGEST):
        raise ModelError(
            "The vehicles' reward rises faster than the rent, so a planner could add welfare "
            "without end by paying more. Use a reward whose slope falls below 1."
        )
    return float(rent)


class _Economy:
    """The server and the vehicles as one problem. No leaf that it has solved beats `ceiling`."""

    def __init__(self, planner: Planner, rules: Rules, may_rent: bool) -> None:
        self._planner = planner
        self._needs = planner.needs
        self._fleet = planner.model.fleet
        self._may_rent = may_rent
        self.ceiling = -math.inf
        self._menu = stages.planned_menu(self._fleet)
        self._added = replace(rules, removed=rules.removed - {IR}).apply(self._menu.quantities)
        self._relaxed = self._joined(planner.sourcing, *planner.totals.rows)

    def relax(self, cuts: Values, guess: Values, near: Pick) -> Solution | None:
        """The best totals under the cuts."""
        return self._solved(self._relaxed, cuts, guess, near)

    def evaluate(self, pick: Pick) -> Leaf | None:
        """The optimum that serves these users. The others' purchases are pinned, and ignored."""
        needs = self._needs
        program, freq, *parameters = self._leaf
        is_served = pick.choice > 0
        likely = needs.wanted(pick.price)
        likely = np.where(is_served & (likely > 0), likely, needs.wanted(needs.likely_price))
        data = np.array([is_served, *np.where(is_served, [needs.least, needs.most], likely)])
        values = dict(zip(parameters, data[:, None, needs.able], strict=True))
        guess = {freq: np.where(likely > 0, likely, np.nan)[None, needs.able]}
        if not (solution := self._solved(program, values, guess, pick)):
            return None
        likely[needs.able] = solution.of(freq)
        given = np.where(is_served, np.clip(likely, needs.least, needs.most), 0.0)
        return self._leaf_at(program, solution, given)

    def idle(self) -> Leaf | None:
        """The optimum that serves nobody."""
        sold = self._menu.choices["sold"]
        program = RuledProgram(self._menu, self._added, self._planner.model.solver, sold == 0)
        guess = self._typical(price=1.0, demand=self._fleet.max_supply or 1.0)
        if not (solution := required(program.solve({}, guess, precise=True)[0])):
            return None
        return self._leaf_at(program, solution, np.zeros(len(self._needs.able)))

    @cached_property
    def _leaf(self) -> tuple[Any, ...]:
        """The problem for any choice of users, with their purchases and its parameters."""
        needs = self._needs
        users = self._planner.model.market.law.some(np.flatnonzero(needs.able))
        freq = cp.Variable(users.size)
        among, least, most = (cp.Parameter(users.size, nonneg=True) for _ in range(3))
        gain = among @ users.benefit(freq) - among @ needs.home[needs.able]
        sourcing = self._planner.sourcing_for(among @ freq, gain, cp.sum(among))
        return self._joined(sourcing, freq >= least, freq <= most), freq, among, least, most

    def _joined(self, sourcing: Formulation, *more: cp.Constraint) -> RuledProgram:
        bought, solver = sourcing.choices["bought"], self._planner.model.solver
        added = self._planner.on_totals.apply(sourcing.quantities)
        if not self._may_rent:
            return RuledProgram(sourcing, added, solver, *more, bought <= 0)
        vehicles = self._added.problem(self._menu)
        rows = [*more, *vehicles.constraints, self._menu.choices["sold"] == bought]
        rows += [domain.row for domain in self._added.domains()]
        formulation = sourcing._replace(utility=sourcing.utility + vehicles.objective.expr)
        return RuledProgram(formulation, added, solver, *rows)

    def _solved(
        self, program: RuledProgram, values: Values, guess: Values, near: Pick
    ) -> Solution | None:
        """The pick's demand and price only set units."""
        top = self._needs.top_price
        price = near.price if 0 < near.price < top else top
        demand = near.demand or 1.0
        menu = self._typical(price, demand) if self._may_rent else {}
        sizes = {**guess, **sources(program, demand), **menu}
        return required(program.solve(values, sizes, precise=program is not self._relaxed)[0])

    def _typical(self, price: float, demand: float) -> Values:
        """A guess at the menu. A planner pays any rent that is worth more than it costs."""
        fleet, least = self._fleet, self._planner.valued_rent
        sold = min(rsu.affordable(fleet, self._added.rules, price), demand) or demand
        most = max(least, price * sold / float(fleet.count @ fleet.stay or 1.0))
        sale = np.array([[price], [sold], [price * sold]])
        sizes = dict(rsu.typical(fleet, self._added.rules, self._menu, *sale, rents=(least, most)))
        del sizes[self._menu.choices["price"]], sizes[self._menu.choices["revenue"]]
        return sizes

    def _leaf_at(self, program: RuledProgram, solution: Solution, freq: Array) -> Leaf:
        self.ceiling = max(self.ceiling, solution.value + solution.error)
        work = self._menu.choices["work"]
        hired = evaluated(self._menu.quantities["freq"], {work: np.maximum(solution.of(work), 0.0)})
        rent = solution.of(self._menu.choices["rent"])
        if self._added.costs and not rent.any():  # a grant goes to an RSU that pays a token rent
            rent = rent + TINY
        menu = payoffs.contract_result(self._fleet, hired, rent)
        choices = program.formulation.choices
        own, bought = (
            max(solution.cleaned(choices[x]).item(), 0.0) if x in choices else 0.0
            for x in ("own", "bought")
        )
        variables = {
            added.rules.player: {name: tidy(solution.of(x)) for name, x in added.variables.items()}
            for added in (program.added, self._added)
        }
        outcome = self._planner.outcome(freq, own, bought, menu)
        return Leaf(solution.value, replace(outcome, variables=variables))
