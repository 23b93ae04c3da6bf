"""The extensible game: each player's rules, the certified solve, and the stage problems."""

import math
import time
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from vfec_cvx import signed
from vfec_cvx.errors import ModelError, ScenarioError
from vfec_cvx.game import served_sets, total_rent
from vfec_cvx.output.progress import progress_bar
from vfec_cvx.reference import explain, problems, regimes, stages
from vfec_cvx.reference.conic.solver import Solver
from vfec_cvx.reference.printing import display
from vfec_cvx.reference.problems import StageProblem
from vfec_cvx.reference.programs import server
from vfec_cvx.reference.programs.rsu import ContractProgram, supply_limit
from vfec_cvx.reference.programs.server import ServerProgram
from vfec_cvx.reference.rules.applied import Applied, Rules, payment_rules
from vfec_cvx.reference.rules.player import Player
from vfec_cvx.reference.search import certify, ties
from vfec_cvx.reference.stages import Stage
from vfec_cvx.results import Contract, Equilibrium, ModelInterval, Origin, Reply
from vfec_cvx.results.interval_list import IntervalList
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

    @property
    def changes(self) -> tuple[str, ...]:
        """A phrase for each rule that was added or removed. A plain model has none."""
        return (*self.server._rules.changes, *self.rsu._rules.changes)

    def with_scenario(self, scenario: Scenario) -> "Model":
        """A new model with the same rules, on other data."""
        twin = Model(scenario)
        twin.server._take_rules(self.server)
        twin.rsu._take_rules(self.rsu)
        return twin

    def solve(
        self,
        solver: str | None = None,
        *,
        contract: Contract | Mapping[str, Any] | None = None,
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
        contract
            A signed contract, as for `vf.solve`. It must meet the RSU's rules on the menu.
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
        limits = certify.Limits(gap, time.monotonic() + seconds, solves)
        backend, rules, scenario = Solver(solver, solver_options), self._rules(), self.scenario
        origin = Origin.of_model(scenario, backend, rules)
        with _reporting(progress) as report:
            search = partial(certify.certified, solver=backend, limits=limits, progress=report)
            if contract is None:
                return search(scenario, rules=rules)._from(origin)
            menu = signed.menu(scenario.fleet, contract)
            rsu, cost = _under_contract(scenario, rules[1], menu, backend)
            sunk = cost + total_rent(scenario.fleet, menu)
            play = partial(search, rules=(rules[0], rsu), sunk=sunk)
            return signed.play(scenario, menu, play, cost)._from(origin)

    def respond(
        self,
        rsu_price: float,
        solver: str | None = None,
        *,
        solver_options: Mapping[str, Any] | None = None,
    ) -> Reply:
        """P4 at a given RSU price. Of its best answers, the server takes the RSU's favourite."""
        price, backend = number("rsu_price", rsu_price), Solver(solver, solver_options)
        rules, rsu = self._rules()
        program = ServerProgram(self.scenario, backend, rules)
        before = len(rules.remarks)
        tied = ties.best_answers(program, rsu, price)
        for remark in list(rules.remarks.values())[before:]:  # a reply has no notes
            warnings.warn(remark, stacklevel=2)
        if len(tied) > 1:
            tied = [ties.favourite(ContractProgram(self.scenario.fleet, backend, rsu), tied)[0]]
        origin = Origin.of_model(self.scenario, backend, (rules, rsu))
        return certify.reply(program, tied[0])._from(origin)

    def true_intervals(
        self,
        solver: str | None = None,
        *,
        solver_options: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> list[ModelInterval]:
        """The ranges of c on which the served set and the binding constraints stay the same."""
        rules, rsu = self._rules()
        program = ServerProgram(self.scenario, Solver(solver, solver_options), rules)
        with _reporting(progress) as report:
            limit = supply_limit(self.scenario.fleet, rsu)
            return IntervalList(regimes.true_intervals(program, limit, report))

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
        return self.with_scenario(self.scenario)

    def __repr__(self) -> str:
        return "\n".join([f"Model of {self.scenario!r}", *display.as_text(self._problems())])

    def _repr_latex_(self) -> str:
        return display.as_latex(self._problems())

    def _problems(self) -> list[tuple[Stage, Applied]]:
        found = [(_stage(self.scenario, x._rules.player), x) for x in (self.server, self.rsu)]
        return [(stage, player._rules.apply(stage.quantities)) for stage, player in found]

    def _rules(self) -> tuple[Rules, Rules]:
        """Both players' rules for one solve, checked as they are now."""
        players = self.server, self.rsu
        applied = [_trial(self.scenario, player._rules) for player in players]
        for reading in (*applied[0].readings, *applied[1].readings):
            if reading.has_unset_parameter:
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


def _reporting(progress: Progress | None) -> AbstractContextManager[Progress]:
    return nullcontext(progress) if progress else progress_bar(delay=2.0)


def _under_contract(
    scenario: Scenario, rules: Rules, menu: Contract, solver: Solver
) -> tuple[Rules, float]:
    """The RSU's rules that a signed contract leaves open, and the costs that it has sunk."""
    still_open, settled = explain.once_signed(scenario.fleet, rules, menu, solver)
    for name, slack in settled.slacks.items():
        if slack.violation > 10 * signed.ROOM:
            raise ModelError(
                f"{rules.label('constraint', name)} rules out the signed contract, which breaks it "
                f"by {slack.violation:.2%}. Sign one that model.solve() gives, or remove the rule."
            )
    return still_open, settled.cost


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
