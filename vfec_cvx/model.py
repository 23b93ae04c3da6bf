"""The extensible game: each player's rules, the certified solve, and the stage problems."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from vfec_cvx.basics.frozen import Sealed
from vfec_cvx.basics.tolerances import GAP, SMALLEST_GAP
from vfec_cvx.basics.values import Progress, number
from vfec_cvx.certify import problems, regimes
from vfec_cvx.certify.compiled import REPLIERS, Compiled
from vfec_cvx.certify.problems import StageProblem
from vfec_cvx.certify.search import certify, ties
from vfec_cvx.convex.solver import Solver
from vfec_cvx.errors import ModelError, ScenarioError, SolveError
from vfec_cvx.files.write.progress import reporting
from vfec_cvx.formulas.applied import Applied, Rules, tried
from vfec_cvx.formulas.data import labelled_by
from vfec_cvx.formulas.formulation import Formulation
from vfec_cvx.formulas.player import Player
from vfec_cvx.formulas.stated import ParameterValues, Stated
from vfec_cvx.market import signed
from vfec_cvx.market.payoffs import constraints_of, price_of_compute
from vfec_cvx.market.results import Contract, Equilibrium, ModelInterval, Reply
from vfec_cvx.reference import display, stages
from vfec_cvx.reference.laws import Laws, ServerSide, UsersSide, VehiclesSide
from vfec_cvx.reference.rules.money import without_money
from vfec_cvx.reference.rules.roles import RSU, payment_rules
from vfec_cvx.reference.users import checking, utilities
from vfec_cvx.reference.users.breakpoints import Law
from vfec_cvx.reference.users.market import Market
from vfec_cvx.reference.vehicles import with_laws
from vfec_cvx.results.origin import Rule
from vfec_cvx.scenario import Scenario, require_fleet, require_scenario

MAX_USERS, MAX_TYPES = 10_000, 200


class Model(Sealed):
    """The game in CVXPY. Change it through `users`, `server`, `rsu` and `vehicles`, and `solve` it.

    An edit takes effect in the next solve. A scenario without a fleet has no RSU, so whatever
    needs one is refused: its rules, the vehicles' laws, a contract, intervals of c and slots.

    Examples
    --------
    >>> model = Model(scenario)
    >>> model.server.add_constraint("price cap", lambda v: v.price <= 20)
    >>> model.solve().rsu.utility
    """

    _HOW_TO_CHANGE = (
        "A model is changed through its parts, as in model.users.utility or model.server.pricing. "
        "For other data, use model.with_scenario(...)."
    )

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = require_scenario(scenario)
        sizes = {
            "users": (scenario.users.n, MAX_USERS),
            "types": (scenario.fleet.stay.size, MAX_TYPES),
        }
        for name, (size, limit) in sizes.items():
            if size > limit:
                raise ScenarioError(
                    f"The scenario has {size:,} {name}, past the limit of {limit:,} for the CVXPY "
                    "models and the validator. Use fewer, or solve with method 'exact'."
                )
        self._laws = Laws(utilities.paper())
        self._fleet = scenario.fleet
        self._market = cache(partial(_market, scenario, self._laws))  # many a trial needs none
        self._market_values: ParameterValues | None = ParameterValues([])
        built_in = constraints_of(scenario)
        self._server = ServerSide(self, built_in["server"])
        self._rsu = Player(RSU, built_in["rsu"], self._trial)

    @property
    def server(self) -> ServerSide:
        """Its constraints and costs, and its `pricing`.

        With `users.alpha` below 1, a rule's `v.inverse_price` is concave. Under most other
        utilities `v.price` is affine and `v.demand` convex. The server's sources then need only
        cover the demand, since equality would not be convex, and a note says if they exceed it.

        With the `pricing` "per-user", a result's `server.price` is the revenue over the demand,
        and a `Solution` or an `outcome` gives a list of prices.
        """
        return self._server

    @property
    def rsu(self) -> Player:
        """Its constraints and costs.

        A rule's `v.freq_squared` is affine only if the fleet's energy exponent is 2. An order of
        zero counts as declining to sell: there is then no contract, and no added cost or subsidy.
        """
        return self._rsu

    @property
    def users(self) -> UsersSide:
        """Set `users.utility` to give them another law."""
        return UsersSide(self)

    @property
    def vehicles(self) -> VehiclesSide:
        """Set `vehicles.cost` and `vehicles.reward` to give them another utility.

        The cost replaces the power of the frequency, so leave `fleet.energy_exponent` out of the
        scenario. A linear cost may leave several best menus. Under a curved reward, the rents no
        longer cancel in the welfare.
        """
        return VehiclesSide(self)

    @property
    def scenario(self) -> Scenario:
        """The data of the game."""
        return self._scenario

    @property
    def changes(self) -> tuple[str, ...]:
        """A phrase for each changed law, and each added or removed rule. A plain model has none."""
        return tuple(change.phrase for change in self._changes)

    @property
    def _changes(self) -> list[Rule]:
        return self._laws.changes + self.server._rules.changes + self.rsu._rules.changes

    @property
    def _functions(self) -> list[Stated]:
        return self._laws.functions + self.server._functions + self.rsu._functions

    def with_scenario(self, scenario: Scenario) -> "Model":
        """A new model with the same laws and rules, on other data."""
        twin = Model(scenario)
        twin._adopt(self._laws)
        twin.server._take_rules(self.server)
        twin.rsu._take_rules(self.rsu)
        return twin

    def solve(
        self,
        solver: str | None = None,
        *,
        contract: Contract | Mapping[str, Any] | None = None,
        gap: float = GAP,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        max_solves: int | None = None,
        progress: Progress | bool | None = None,
    ) -> Equilibrium:
        """The equilibrium, with bounds on the RSU's optimum; without a fleet, on the server's.

        If the added constraints stop all trade, the result's `conflict` is a smallest set of them
        that does. Among more than eight constraints, a set of two or more may not be the smallest.

        Parameters
        ----------
        solver, solver_options
            Any installed conic solver (default CLARABEL), and its own settings.
        contract
            A signed contract, as for `vf.solve`. It must meet the RSU's constraints on the menu,
            and its costs on the menu are sunk with the rent. All other rules hold as before.
        gap
            Stop once the bounds are this close, relatively.
        time_limit, max_solves
            In seconds, and in calls to the solver: by default 5,000, and 10 more for each user.
            At a limit the best outcome so far comes back with `converged` false.
        progress
            Called with (label, done, total) as the gap closes. By default a solve that takes
            more than a moment shows its progress on standard error; False turns that off.
        """
        if not SMALLEST_GAP <= number("gap", gap) < 1:
            raise ScenarioError(f"gap must be at least {SMALLEST_GAP:g} and below 1, not {gap:g}.")
        model = self._compiled(solver, solver_options)
        budget = model.budget(time_limit, max_solves)
        menu = None
        if contract is not None:
            require_fleet(self.scenario, "A contract")
            menu = signed.menu(model.fleet, contract, model.rsu_rules.removed)
        with reporting(progress) as report:
            return certify.certified(model, gap, budget, report, menu)

    def respond(
        self,
        rsu_price: float | None = None,
        solver: str | None = None,
        *,
        solver_options: Mapping[str, Any] | None = None,
    ) -> Reply:
        """P4 at a given RSU price. Of its best answers, the server takes the RSU's favourite.

        Without a fleet there is nothing to buy, and the price plays no part.
        """
        price = price_of_compute(self.scenario, rsu_price)
        model = self._compiled(solver, solver_options)
        tied = ties.best_answers(model, price)
        answer = ties.favourite(model.contracts, tied)[0] if len(tied) > 1 else tied[0]
        if answer.error > GAP * model.server.spending:
            raise SolveError(f"No reply: {certify.UNSURE_ALONE}.")
        reply = model.checked(model.reply(answer), answer)
        return replace(reply, rsu_price=price if price < math.inf else None, _origin=model.origin)

    def true_intervals(
        self,
        solver: str | None = None,
        *,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        max_solves: int | None = None,
        progress: Progress | bool | None = None,
    ) -> list[ModelInterval]:
        """The ranges of c on which the served set and the binding constraints stay the same.

        The arguments are those of `solve`. The list's `notes` say where it is not proved complete.
        That is so if a constraint can bind and let go again, as under a budget on the payment, a
        rule that ties several choices, or per-user pricing.

        The ends come from bisection, to about 1e-9, or to 1e-4 where the solver's answer cannot be
        polished. After 50,000 prices, and 200 more for each served set, the search stops, and a
        note names the range that is not settled.
        """
        model = self._compiled(solver, solver_options)
        with reporting(progress) as report:
            return regimes.true_intervals(model, model.budget(time_limit, max_solves), report)

    def p3(self, user: int, price: float) -> StageProblem:
        """The problem of the user with this index, at a server price."""
        return problems.p3(self._compiled().market.law, user, price)

    def p5(self, served: int, rsu_price: float | None = None) -> StageProblem:
        """The server's problem when the `served` users with the highest reserve prices offload.

        If a law has several ranges of price for them, it is the problem on the best one.
        """
        return problems.p5(self._compiled(), served, rsu_price)

    def p4(self, rsu_price: float | None = None) -> dict[int, StageProblem]:
        """P5 for each served set, by its size. P4 is the best of these, or 0 for staying closed."""
        sizes = self._compiled().market.size.tolist()
        return {n: self.p5(n, rsu_price) for n in dict.fromkeys(sizes)}

    def p1(self, served: int, c_low: float, c_high: float) -> StageProblem:
        """The RSU's problem on one of the paper's c-intervals, with all IR and IC constraints."""
        return problems.p1(self._compiled(), served, (c_low, c_high), reduced=False)

    def p7(self, served: int, c_low: float, c_high: float) -> StageProblem:
        """As `p1`, with the reduced constraints."""
        return problems.p1(self._compiled(), served, (c_low, c_high), reduced=True)

    def __copy__(self) -> "Model":
        return self.with_scenario(self.scenario)

    def __getstate__(self) -> tuple[Scenario, Laws, Rules, Rules]:
        return self.scenario, self._laws, self.server._rules, self.rsu._rules

    def __setstate__(self, state: tuple[Scenario, Laws, Rules, Rules]) -> None:
        """No function of the user's is called yet, since what it refers to may still be loading."""
        Model.__init__(self, state[0])
        self._laws, self.server._rules, self.rsu._rules = state[1:]
        self._market = cache(partial(_market, self.scenario, self._laws))
        self._market_values = None

    def __repr__(self) -> str:
        return "\n".join([f"Model of {self.scenario!r}", *display.as_text(self._problems())])

    def _repr_latex_(self) -> str:
        return display.as_latex(self._problems())

    def _problems(self) -> list[tuple[Formulation, Applied]]:
        self._adopt(self._laws)
        players = (self.server, self.rsu) if self.scenario.has_fleet else (self.server,)
        found = [(self._formulation(x._rules.player), x._rules) for x in players]
        return [(formulation, rules.apply(formulation.quantities)) for formulation, rules in found]

    def _without_money(self) -> tuple["Model", list[str]]:
        """A planner's model, and phrases for the rules that it leaves out."""
        twin = copy(self)
        left_out = []
        for player in (twin.server, twin.rsu):
            if (rules := player._rules).added:
                quantities = twin._formulation(rules.player).quantities
                player._rules, phrases = without_money(rules.apply(quantities), quantities)
                left_out += phrases
        twin.server.pricing = "uniform"
        return twin, left_out

    def _compiled(
        self, solver: str | Solver | None = None, options: Mapping[str, Any] | None = None
    ) -> Compiled:
        """The model for one solve, with its rules checked as they are now."""
        backend = solver if isinstance(solver, Solver) else Solver(solver, options)
        for function in self._functions:
            function.require_unchanged()
        self._adopt(self._laws, tries_rules=False)
        first, second = self._trials()
        first.require_values()
        second.require_values()
        rules = self.server._rules, self.rsu._rules
        servers = {variable.id for variable in first.variables.values()}
        for name, variable in second.variables.items():
            if variable.id in servers:
                raise ModelError(
                    f"Both players' rules use the variable {name!r}, which voids the certificate. "
                    "Give each player its own."
                )
        return Compiled(self.scenario, self._laws, self._market, self._fleet, backend, *rules)

    def _adopt(self, laws: Laws, tries_rules: bool = True) -> None:
        """Check the laws, and the rules under them. If any fails, the model stays as it was."""
        if laws.cost or laws.reward:
            require_fleet(self.scenario, "A law for the vehicles")
        before = dict(vars(self))
        try:
            values = self._market_values
            if laws.utility != self._laws.utility or not values or values.changed:
                self._market = cache(partial(_market, self.scenario, laws))
                if laws.has_own_utility:
                    self._market()  # which checks the law
                self._market_values = ParameterValues(laws.functions)
            self._laws = laws
            self._fleet = with_laws(self.scenario.fleet, laws.cost, laws.reward)
            if tries_rules:
                self._trials()
        except BaseException:
            self.__dict__ = before
            raise

    def _formulation(self, player: str) -> Formulation:
        """A player's problem with symbols for its data: for trying a rule out, and for printing."""
        if player == "rsu":
            return stages.sale(self._fleet, (np.zeros(1, int),) * 2)
        return REPLIERS[self._laws.pricing].in_symbols(self.scenario, self._market())

    def _trials(self) -> list[Applied]:
        return [self._trial(player._rules) for player in (self.server, self.rsu)]

    def _trial(self, rules: Rules) -> Applied:
        if not rules.added:
            return rules.apply({})
        if rules.player == "rsu":
            require_fleet(self.scenario, "A rule of the RSU's")
        if not self._market_values or self._market_values.changed:
            self._adopt(self._laws, tries_rules=False)
        labels = self.scenario.users.id, self.scenario.fleet.group
        applied, quantities = tried(
            rules, lambda: self._formulation(rules.player).quantities, labels
        )
        if rules.player == "server" and "payment" in applied.uses:
            payment_rules(rules, quantities)
        if rules.player == "server" and not applied.has_unset_parameter:
            # A replier refuses the rules that it cannot honour.
            REPLIERS[self._laws.pricing](self.scenario, self._market(), Solver(), rules)
        return applied


def _market(scenario: Scenario, laws: Laws) -> Market:
    with labelled_by([scenario.users.id]):
        law = Law(laws.utility, scenario.users)
    if laws.has_own_utility:
        checking.check(law)
    return Market(law, scenario.server.capacity)
