"""The extensible game: each player's rules, the certified solve, and the stage problems."""

import math
from collections.abc import Mapping
from copy import copy
from typing import Any

import cvxpy as cp

from vfec_cvx.errors import ModelError, ScenarioError
from vfec_cvx.game import LABELS, served_sets
from vfec_cvx.reference import certify, envelope, problems, stages
from vfec_cvx.reference.problems import StageProblem
from vfec_cvx.reference.program import Coefficients
from vfec_cvx.reference.rsu import ContractProgram, Menus
from vfec_cvx.reference.rules import Player, Rules, View, describe
from vfec_cvx.reference.server import ServerProgram
from vfec_cvx.reference.solver import Solver
from vfec_cvx.results import Equilibrium, Progress, Reply, no_progress
from vfec_cvx.scenario import Scenario, require_scenario
from vfec_cvx.values import number, whole

MAX_USERS, MAX_TYPES = 10_000, 200
SMALLEST_GAP = 1e-7

UTILITIES = {
    "server": "revenue - k_e * own**2 - rsu_price * bought",
    "rsu": "price * sold - total_rent",
}
BUILT_IN = {
    "server": {
        "served users offload": "price <= each served user's reserve price",
        "other users stay out": "price >= each other user's reserve price",
        "own use": "own >= 0",
        "capacity": "own <= server.capacity",
        "purchase": "bought >= 0",
        "market clears": "own + bought == demand",
    },
    "rsu": {
        "vehicle use": "freq >= 0",
        "vehicle capacity": "freq <= fleet.capacity",
        "supply": "count @ freq >= sold",
        "individual rationality": "vehicle_utility >= 0",
        "incentive compatibility": "vehicle_utility[m] >= stay[m] * rent[j] - k_v * freq[j]**2",
    },
}


class Model:
    """The game in CVXPY. Change it through `server` and `rsu`, then call `solve`.

    Examples
    --------
    >>> model = Model(scenario)
    >>> model.server.add_constraint("price cap", lambda v: v.price <= 20)
    >>> model.solve().rsu.utility
    """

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
        self.server = Player("server", BUILT_IN["server"], self._server_view)
        self.rsu = Player("rsu", BUILT_IN["rsu"], self._rsu_view)

    @property
    def scenario(self) -> Scenario:
        """The data of the game."""
        return self._scenario

    def solve(
        self,
        solver: str | None = None,
        *,
        gap: float = 1e-4,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        max_solves: int | None = None,
        progress: Progress = no_progress,
    ) -> Equilibrium:
        """The equilibrium of all three stages, with bounds on the RSU's optimum.

        Parameters
        ----------
        solver, solver_options
            Any installed conic solver (default CLARABEL), and its own settings.
        gap
            Stop once the bounds are this close, relatively.
        time_limit, max_solves
            In seconds, and in calls to the solver. At a limit the best outcome so far comes
            back with `converged` false.
        progress
            Called with (label, done, total) as the gap closes.
        """
        if not SMALLEST_GAP <= number("gap", gap) < 1:
            raise ScenarioError(f"gap must be at least {SMALLEST_GAP:g} and below 1, not {gap:g}.")
        seconds = math.inf if time_limit is None else number("time_limit", time_limit, 0.0)
        solves = math.inf if max_solves is None else whole("max_solves", max_solves)
        backend = Solver(solver, solver_options)
        return certify.certified(
            self.scenario, backend, *self._rules(), gap, seconds, solves, progress
        )

    def respond(
        self,
        rsu_price: float,
        solver: str | None = None,
        *,
        solver_options: Mapping[str, Any] | None = None,
    ) -> Reply:
        """P4 at a given RSU price. Of tied served sets, the server takes the RSU's favourite."""
        price, backend = number("rsu_price", rsu_price), Solver(solver, solver_options)
        server, rsu = self._rules()
        program = ServerProgram(self.scenario, backend, server)
        tied = envelope.at_price(program, price).answers
        if len(tied) > 1:
            contracts = ContractProgram(self.scenario.fleet, backend, rsu)
            deals = [(contracts.solve(price, answer.bought), answer) for answer in tied[::-1]]
            deals.sort(key=lambda pair: -pair[0].utility if pair[0] else math.inf)
            tied = [answer for deal, answer in deals if deal] or tied
        return certify.reply(program, tied[0])

    def p3(self, user: int, price: float) -> StageProblem:
        """The problem of the user with this index, at a server price."""
        return problems.p3(self.scenario, user, price)

    def p5(self, served: int, rsu_price: float) -> StageProblem:
        """The server's problem when the `served` users with the highest reserve prices offload."""
        return problems.p5(self.scenario, Rules.of(self.server), served, rsu_price)

    def p4(self, rsu_price: float) -> dict[int, StageProblem]:
        """P5 for each served set, by its size. P4 is the best of these, or 0 for staying closed."""
        return {n: self.p5(n, rsu_price) for n in served_sets(self.scenario).size.tolist()}

    def p1(self, served: int, c_low: float, c_high: float) -> StageProblem:
        """The RSU's problem on one of the paper's c-intervals, with all IR and IC constraints."""
        return problems.p1(self.scenario, Rules.of(self.rsu), served, c_low, c_high, reduced=False)

    def p7(self, served: int, c_low: float, c_high: float) -> StageProblem:
        """As `p1`, with the reduced constraints."""
        return problems.p1(self.scenario, Rules.of(self.rsu), served, c_low, c_high, reduced=True)

    def __copy__(self) -> "Model":
        twin = Model(self.scenario)
        twin.server, twin.rsu = copy(self.server), copy(self.rsu)
        return twin

    def __repr__(self) -> str:
        lines = [f"Model of {self.scenario!r}"]
        titles = "Server (P4): over each served set, maximise", "RSU (P1): maximise"
        views = self._server_view(), self._rsu_view()
        for title, rules, view in zip(
            titles, map(Rules.of, (self.server, self.rsu)), views, strict=True
        ):
            added, built_in = rules.apply(view), BUILT_IN[rules.player]
            lines += ["", title, f"    {UTILITIES[rules.player]}"]
            lines += [f"    - {n}: {describe(cost, added.uses)}" for n, cost in added.costs.items()]
            lines.append("  subject to")
            lines += [f"    {n} ({LABELS[n]}): {built_in[n]}" for n in built_in if rules.keeps(n)]
            for name, rows in added.constraints.items():
                lines.append(f"    {name}: {'; '.join(describe(r, added.uses) for r in rows)}")
        return "\n".join(lines)

    def _rules(self) -> tuple[Rules, Rules]:
        server, rsu = Rules.of(self.server), Rules.of(self.rsu)
        applied = server.apply(self._server_view()), rsu.apply(self._rsu_view())
        for added in applied:
            for name, parts in [
                *added.constraints.items(),
                *((n, [c]) for n, c in added.costs.items()),
            ]:
                if any(
                    p.value is None and p.name()[0] != "<" for x in parts for p in x.parameters()
                ):
                    raise ModelError(
                        f"The rule {name!r} has a cp.Parameter without a value. Set it."
                    )
        servers = {variable.id for variable in applied[0].variables.values()}
        for name, variable in applied[1].variables.items():
            if variable.id in servers:
                raise ModelError(
                    f"Both players' rules use the variable {name!r}, which voids the certificate. "
                    "Give each player its own."
                )
        return server, rsu

    def _server_view(self) -> View:
        d, program = Coefficients(), ServerProgram(self.scenario, Solver(), Rules())
        return program.view(d, stages.p5(d), len(program.sets) - 1)

    def _rsu_view(self) -> View:
        d, menus = Coefficients(), Menus(self.scenario.fleet, Rules())
        price, sold = cp.Variable(name="price"), cp.Variable(name="sold")
        return menus.view(d, stages.contract(d, menus.stay, menus.share, sold), price, sold)
