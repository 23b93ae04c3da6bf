"""A model on one solver: the programs that every question about it shares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vfec_cvx.basics.slacks import Standing
from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.certify.envelope import Envelope
from vfec_cvx.certify.per_user import PerUserProgram
from vfec_cvx.certify.search.bounds import HullProgram
from vfec_cvx.convex.solver import Budget, Solver
from vfec_cvx.errors import RecheckError
from vfec_cvx.formulas.applied import Rules
from vfec_cvx.formulas.evaluation import WrittenRules
from vfec_cvx.market import payoffs
from vfec_cvx.market.recheck.purchases import Preferences
from vfec_cvx.market.recheck.referee import Outcome, Referee
from vfec_cvx.market.results import Equilibrium, Reply
from vfec_cvx.reference.laws import Laws
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.replier import Replier
from vfec_cvx.reference.programs.rsu import ContractProgram
from vfec_cvx.reference.programs.server import ServerProgram
from vfec_cvx.reference.rules.sunk import RsuRules
from vfec_cvx.reference.users.breakpoints import Law
from vfec_cvx.reference.users.market import Market
from vfec_cvx.results.origin import Origin
from vfec_cvx.scenario import Fleet, Scenario

NO_OPTIMUM = (
    "The server has no best answer: its rules count a user as served whose purchase shrinks to 0 "
    "at the price that it would like. Give the users a `min_purchase` above 0."
)
SOLVES, SOLVES_PER_USER = 5000, 10  # the default limit of a search
REPLIERS: dict[str, type[Replier]] = {"uniform": ServerProgram, "per-user": PerUserProgram}


@dataclass(frozen=True, eq=False)
class Compiled:
    """Each program is compiled on first use."""

    scenario: Scenario
    laws: Laws
    get_market: Callable[[], Market]
    fleet: Fleet  # under the vehicles' laws
    solver: Solver
    server_rules: Rules
    rsu_rules: Rules

    @property
    def market(self) -> Market:
        """The ranges of the server's price."""
        return self.get_market()

    @cached_property
    def server(self) -> Replier:
        """The server's best answer."""
        return REPLIERS[self.laws.pricing](
            self.scenario, self.market, self.solver, self.server_rules
        )

    @cached_property
    def envelope(self) -> Envelope:
        """Its best answer of all sets, at any RSU prices."""
        return Envelope(self.server)

    @cached_property
    def contracts(self) -> ContractProgram:
        """The RSU's best menu for a sale."""
        return ContractProgram(self.fleet, self.solver, self.rsu_rules)

    @cached_property
    def hulls(self) -> HullProgram:
        """Its best sale among the mixes of a few."""
        return HullProgram(self.fleet, self.solver, self.rsu_rules)

    @property
    def origin(self) -> Origin:
        """What a result records about how it was made."""
        players = self.laws, self.server_rules, self.rsu_rules
        return Origin.of_model(self.scenario, self.solver, players)

    @property
    def usual_solves(self) -> int:
        """The default limit of a search."""
        return SOLVES + SOLVES_PER_USER * self.scenario.users.n

    def budget(self, time_limit: float | None = None, max_solves: int | None = None) -> Budget:
        """A user's limits on a search, counted from now."""
        return self.solver.budget(time_limit, max_solves, self.usual_solves)

    def referee(self) -> Referee:
        """A new one, which reads the laws and the rules afresh."""
        users = Referee.of(self.scenario).users
        law = None
        if self.laws.has_own_utility:
            law = Law(self.laws.utility, self.scenario.users)
            users = Preferences(law, law.raw_benefit, law.most, law.local)
        return Referee(
            self.scenario,
            users,
            self.fleet,
            is_per_user=self.laws.is_per_user,
            may_idle=bool(law and not law.is_affine),
            server_rules=WrittenRules(self.server_rules, self.solver),
            rsu_rules=RsuRules(self.rsu_rules, self.solver, self.fleet),
        )

    def reply(self, answer: Answer) -> Reply:
        """An answer as a result, with the utility that the solver found for the server."""
        k, price, own, bought = answer.strategy
        freq = np.maximum(self.server.purchases(k, price), 0.0)
        demand = float(freq.sum())
        if not demand and own + bought <= RESOLUTION * answer.scale:  # round-off, sold to nobody
            own = bought = 0.0
        is_free = own > 0 and not self.scenario.server.energy_cost
        if is_free and self.server.added.uses.keys().isdisjoint({"own", "energy"}):
            own = min(own, max(demand - bought, 0.0))  # free compute that nobody buys stays off
        users = payoffs.users_result(self.scenario.users, price, freq, self.market.law)
        server = payoffs.server_result(self.scenario, answer.c, answer.price, own, bought, demand)
        if self.server_rules.costs:
            server = replace(server, utility=answer.utility)
        return Reply(answer.c, server, users)

    def checked(self, outcome: Outcome, answer: Answer) -> Outcome:
        """The outcome in which the server gives this answer, if it passes the recheck."""
        try:
            return self.referee().checked(outcome, answer.variables)
        except RecheckError as error:
            served = self.server.count(answer.k, answer.choice)
            if answer.price and served > outcome.users.offloads.sum():
                raise RecheckError(NO_OPTIMUM) from error
            raise

    def costs(self, standings: Mapping[str, Standing]) -> dict[str, dict[str, float]]:
        """Every added cost, by player and then by name. An idle player pays none."""
        paid = {player: standing.costs for player, standing in standings.items()}
        return {
            rules.player: dict.fromkeys(rules.costs, 0.0) | {**paid.get(rules.player, {})}
            for rules in (self.server_rules, self.rsu_rules)
            if rules.costs
        }

    def charged(self, gross: Equilibrium, standings: Mapping[str, Standing]) -> Equilibrium:
        """The outcome with its added costs, and with utilities that are net of them."""
        server = standings["server"].cost
        rsu = standings.get("rsu", Standing({})).cost
        return replace(
            gross,
            server=replace(gross.server, utility=gross.server.utility - server),
            rsu=replace(gross.rsu, utility=gross.rsu.utility - rsu),
            costs=self.costs(standings),
        )
