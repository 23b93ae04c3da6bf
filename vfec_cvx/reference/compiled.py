"""A model on one solver: the programs that every question about it shares."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vfec_cvx import feasibility, game
from vfec_cvx.game import Strategy
from vfec_cvx.reference.conic.solver import Budget, Solver
from vfec_cvx.reference.envelope import Envelope
from vfec_cvx.reference.laws import Laws
from vfec_cvx.reference.programs.answer import Answer
from vfec_cvx.reference.programs.per_user import PerUserProgram
from vfec_cvx.reference.programs.rsu import ContractProgram
from vfec_cvx.reference.programs.server import ServerProgram
from vfec_cvx.reference.rules.applied import Rules
from vfec_cvx.reference.search.bounds import HullProgram
from vfec_cvx.reference.standing import Standing
from vfec_cvx.reference.users.market import Market
from vfec_cvx.results import Equilibrium, Origin, Reply
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.tolerances import AUDIT, ROUND_OFF

SOLVES, SOLVES_PER_USER = 5000, 10  # the default limit of a search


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
    def server(self) -> ServerProgram:
        """The server's best answer."""
        kind = PerUserProgram if self.laws.is_per_user else ServerProgram
        return kind(self.scenario, self.market, self.solver, self.server_rules)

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

    def reply(self, answer: Answer) -> Reply:
        """An answer as a result. The server's utility is net of its added costs."""
        k, price, own, bought = answer.strategy
        freq = np.maximum(self.server.purchases(k, price), 0.0)
        users = game.users_result(self.scenario.users, price, freq, self.market.law)
        server = game.server_result(
            self.scenario, answer.c, answer.price, own, bought, float(freq.sum())
        )
        if self.server_rules.costs:
            server = replace(server, utility=answer.utility)
        return Reply(answer.c, server, users)

    def standings(self, outcome: Equilibrium) -> dict[str, Standing]:
        """How the server and the RSU stand with their constraints and costs at any outcome."""
        market, server, users = self.market, outcome.server, outcome.users
        c, variables = outcome.rsu.price, outcome.variables
        ranges = market.around(server.price or math.inf, AUDIT)
        misfit = {
            k: abs(market.purchases(k, server.price or 1.0) - users.freq).sum() for k in ranges
        }
        price = users.price if self.laws.is_per_user and server.price else server.price
        # A user who buys 0 at its reserve price may count as served or not, as suits the rules.
        readings = (
            self.server.standing(
                c or math.inf,
                Strategy(k, price, server.own, server.bought),
                users.freq,
                variables.get("server", {}),
            )
            for k in ranges
            if misfit[k] <= min(misfit.values()) + ROUND_OFF * users.freq.sum()
        )
        slacks, costs = min(
            readings, key=lambda x: (len(feasibility.broken(x.slacks, AUDIT)), x.cost)
        )
        on_price = feasibility.price_slacks(market.law, price, users.offloads)
        rsu = self.contracts.standing(c, server.bought, outcome.contract, variables.get("rsu", {}))
        return {"server": Standing(on_price | slacks | on_price, costs), "rsu": rsu}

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
        server, rsu = standings["server"].cost, standings["rsu"].cost
        return replace(
            gross,
            server=replace(gross.server, utility=gross.server.utility - server),
            rsu=replace(gross.rsu, utility=gross.rsu.utility - rsu),
            costs=self.costs(standings),
        )
