"""The extensible game: each player's rules, the certified solve, and the stage problems."""

import math
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from vfec_cvx.errors import ModelError, ScenarioError
from vfec_cvx.game import served_sets
from vfec_cvx.output.progress import progress_bar
from vfec_cvx.reference import display, envelope, problems, server, stages
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.problems import StageProblem
from vfec_cvx.reference.rsu import ContractProgram
from vfec_cvx.reference.rules.applied import Applied, Rules, payment_rules
from vfec_cvx.reference.rules.player import Player
from vfec_cvx.reference.search import certify
from vfec_cvx.reference.server import ServerProgram
from vfec_cvx.reference.stages import Stage
from vfec_cvx.results import Equilibrium, Reply
from vfec_cvx.scenario import Scenario, require_scenario
from vfec_cvx.values import Progress, number, whole

MAX_USERS, MAX_TYPES = 10_000, 200
SMALLEST_GAP = 1e-7
SOLVES, SOLVES_PER_USER = 5000, 10  # the default limit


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
        self.server, self.rsu = (
            Player(name, _stage(scenario, name).constraints, partial(_trial, scenario))
            for name in ("server", "rsu")
        )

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
        progress: Progress | None = None,
    ) -> Equilibrium:
        """The equilibrium of all three stages, with bounds on the RSU's optimum.

        Parameters
        ----------
        solver, solver_options
            Any installed conic solver (default CLARABEL), and its own settings.
        gap
            Stop once the bounds are this close, relatively.
        time_limit, max_solves
            In seconds, and in calls to the solver: by default 5,000, and 10 more for each user.
            At a limit the best outcome so far comes back with `converged` false.
        progress
            Called with (label, done, total) as the gap closes. By default a solve that takes
            more than a moment shows its progress on standard error.
        """
        if not SMALLEST_GAP <= number("gap", gap) < 1:
            raise ScenarioError(f"gap must be at least {SMALLEST_GAP:g} and below 1, not {gap:g}.")
        seconds = math.inf if time_limit is None else number("time_limit", time_limit, 0.0)
        default = SOLVES + SOLVES_PER_USER * self.scenario.users.n
        solves = default if max_solves is None else whole("max_solves", max_solves)
        backend, rules = Solver(solver, solver_options), self._rules()
        with nullcontext(progress) if progress else progress_bar(delay=2.0) as report:
            return certify.certified(self.scenario, backend, *rules, gap, seconds, solves, report)

    def respond(
        self,
        rsu_price: float,
        solver: str | None = None,
        *,
        solver_options: Mapping[str, Any] | None = None,
    ) -> Reply:
        """P4 at a given RSU price. Of tied served sets, the server takes the RSU's favourite."""
        price, backend = number("rsu_price", rsu_price), Solver(solver, solver_options)
        rules, rsu = self._rules()
        program = ServerProgram(self.scenario, backend, rules)
        before = len(rules.remarks)
        tied = envelope.at_price(program, price).answers
        for remark in list(rules.remarks.values())[before:]:  # a reply has no notes
            warnings.warn(remark, stacklevel=2)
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
        return problems.p5(self.scenario, self._rules()[0], served, rsu_price)

    def p4(self, rsu_price: float) -> dict[int, StageProblem]:
        """P5 for each served set, by its size. P4 is the best of these, or 0 for staying closed."""
        return {n: self.p5(n, rsu_price) for n in served_sets(self.scenario).size.tolist()}

    def p1(self, served: int, c_low: float, c_high: float) -> StageProblem:
        """The RSU's problem on one of the paper's c-intervals, with all IR and IC constraints."""
        return problems.p1(self.scenario, self._rules(), served, (c_low, c_high), reduced=False)

    def p7(self, served: int, c_low: float, c_high: float) -> StageProblem:
        """As `p1`, with the reduced constraints."""
        return problems.p1(self.scenario, self._rules(), served, (c_low, c_high), reduced=True)

    def __copy__(self) -> "Model":
        twin = Model(self.scenario)
        twin.server, twin.rsu = copy(self.server), copy(self.rsu)
        return twin

    def __repr__(self) -> str:
        return "\n".join([f"Model of {self.scenario!r}", *display.as_text(self._problems())])

    def _repr_latex_(self) -> str:
        titles = "the server (P4), over each served set", "the RSU (P1), given the server's order"
        blocks = (display.as_latex(*x, t) for x, t in zip(self._problems(), titles, strict=True))
        return "$$\n\\begin{array}{l}\n" + " \\\\ \\\\\n".join(blocks) + "\n\\end{array}\n$$"

    def _problems(self) -> list[tuple[Stage, Applied]]:
        found = [
            (_stage(self.scenario, x._rules.player), x._rules) for x in (self.server, self.rsu)
        ]
        return [(stage, rules.apply(stage.quantities)) for stage, rules in found]

    def _rules(self) -> tuple[Rules, Rules]:
        """Both players' rules for one solve, checked as they are now."""
        players = self.server, self.rsu
        applied = [_trial(self.scenario, player._rules) for player in players]
        for added in applied:
            for reading in added.readings:
                given = {
                    p.id
                    for x in reading.uses.values()
                    if isinstance(x, cp.Expression)
                    for p in x.parameters()
                }
                if any(
                    p.value is None and p.id not in given
                    for x in reading.parts
                    for p in x.parameters()
                ):
                    raise ModelError(f"{reading.label} has a cp.Parameter without a value. Set it.")
        servers = {variable.id for variable in applied[0].variables.values()}
        for name, variable in applied[1].variables.items():
            if variable.id in servers:
                raise ModelError(
                    f"Both players' rules use the variable {name!r}, which voids the certificate. "
                    "Give each player its own."
                )
        changed = [list(player._changed_names()) for player in players]
        for remark in [*changed[0], *changed[1]]:
            warnings.warn(remark, stacklevel=3)
        first, second = (
            replace(player._rules, remarks={remark: remark for remark in remarks})
            for player, remarks in zip(players, changed, strict=True)
        )
        return first, second


def _stage(scenario: Scenario, player: str) -> Stage:
    """A player's problem with symbols for its data: for trying a rule out, and for printing."""
    if player == "rsu":
        return stages.sale(scenario.fleet, (np.zeros(1, int),) * 2)
    able = np.flatnonzero(scenario.users.reserve_price)
    return server.p5(scenario, *server.symbols(), able if able.size else np.arange(1))


def _trial(scenario: Scenario, rules: Rules) -> Applied:
    if not (rules.constraints or rules.costs):
        return rules.apply({})
    quantities = _stage(scenario, rules.player).quantities
    applied = rules.apply(quantities)
    if rules.player == "server" and "payment" in applied.uses:
        payment_rules(rules, quantities)
    return applied
