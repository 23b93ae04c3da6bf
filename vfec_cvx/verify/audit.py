"""Judge any outcome from the game's definitions: its constraints, and each player's regret."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vfec_cvx import exact, game, methods
from vfec_cvx.errors import SolveError
from vfec_cvx.game import Slack
from vfec_cvx.result_base import Record
from vfec_cvx.results import Contract, Equilibrium
from vfec_cvx.scenario import Scenario
from vfec_cvx.values import number
from vfec_cvx.verify.checks import percent
from vfec_cvx.verify.outcome import GIVEN, rebuilt, standings

if TYPE_CHECKING:
    from vfec_cvx.reference.model import Model

MODEL_GAP = 1e-4  # how near an extended model's optimum counts as on it
WHO = {"users": "A user", "vehicles": "A vehicle", "server": "The server", "rsu": "The RSU"}


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Record):
    """Whether an outcome is the equilibrium, and if not, why.

    `violations` has each constraint's worst breach, relative to the size of its terms, and
    `broken` names those past the tolerance. `regret` has what each player could gain, in money:
    the RSU with any price and contract, the others by changing only their own choice.
    """

    ok: bool
    faults: tuple[str, ...]
    broken: tuple[str, ...]
    violations: dict[str, float]
    regret: dict[str, float]


class _Position(NamedTuple):
    """The constraints at the outcome, and the two firms' added costs and best utilities."""

    slacks: dict[str, Slack]
    server_best: float
    rsu_best: float
    server_cost: float = 0.0
    rsu_cost: float = 0.0


def audit(
    game_: "Scenario | Model",
    outcome: Equilibrium | Mapping[str, Any],
    /,
    *,
    tolerance: float = 1e-5,
    solver: str | None = None,
) -> Audit:
    """Judge an outcome against a scenario, or against an extended `Model`.

    Only its strategies are believed. A result of `vf.solve`, or its `to_dict()`, must also state
    the utilities that they give. `tolerance` is relative; the RSU's regret may exceed it by a
    certified gap of up to 1e-4. `solver` finds a model's best responses.
    """
    model = methods.model_of(game_) if methods.is_model(game_) else None
    scenario, tolerance = methods.scenario_of(game_), number("tolerance", tolerance)
    stated = _as_dict(outcome)
    real = rebuilt(scenario, stated)
    contract = real.contract if stated.get("signed") else None
    if model is None:
        position = _plain_position(scenario, real, contract)
    else:
        position = _model_position(model, real, contract, solver)

    server = real.server.utility - position.server_cost
    rsu = real.rsu.utility - position.rsu_cost
    sales = (real.server.price or 0.0) * float(real.users.freq.sum())
    rents = abs(game.total_rent(scenario.fleet, real.contract))
    slacks = position.slacks | _rules_of_play(scenario, real)
    if stated.get("method") != GIVEN:
        slacks["stated utilities"] = _stated(stated, real, (server, sales), (rsu, abs(rsu) + rents))

    user_regret = _user_regret(scenario, real)
    choices = [
        slacks[n] for n in ("individual rationality", "incentive compatibility") if n in slacks
    ]
    regret = {
        "users": float(user_regret.max()),
        "vehicles": max((float(-np.min(slack.room)) for slack in choices), default=0.0),
        "server": position.server_best - server,
        "rsu": position.rsu_best - rsu,
    }
    gap = MODEL_GAP if model else min(stated.get("gap") or 0.0, MODEL_GAP)
    stakes = np.maximum(scenario.users.urgency, (real.server.price or 0.0) * real.users.freq)
    regretful = {
        "users": (user_regret > tolerance * stakes).any(),
        "server": regret["server"] > tolerance * max(sales, position.server_best),
        "rsu": regret["rsu"] > (tolerance + gap) * max(abs(position.rsu_best), tolerance * sales),
    }
    violations = {name: slack.violation for name, slack in slacks.items()}
    broken = tuple(name for name, size in violations.items() if size > tolerance)
    faults = [f"It breaks {name!r} by {percent(violations[name])}." for name in broken]
    faults += [f"{WHO[who]} could gain {regret[who]:.5g}." for who in regretful if regretful[who]]
    regret = {who: max(gain, 0.0) + 0.0 for who, gain in regret.items()}
    return Audit(not faults, tuple(faults), broken, violations, regret)


def _as_dict(outcome: Any) -> Any:
    """A result's fields by name, without the cost of turning its arrays into lists."""
    if isinstance(outcome, Record):
        return {name: _as_dict(value) for name, value in vars(outcome).items()}
    return outcome


def _plain_position(scenario: Scenario, outcome: Equilibrium, signed: Contract | None) -> _Position:
    server, users = outcome.server, outcome.users
    slacks = game.price_slacks(scenario.users, server.price, users.offloads)
    slacks |= game.server_slacks(scenario, server.own, server.bought, float(users.freq.sum()))
    slacks |= game.contract_slacks(scenario.fleet, outcome.contract, server.bought)
    reply = exact.respond(scenario, outcome.rsu.price or math.inf)
    best = methods.solve(scenario, contract=signed)
    return _Position(slacks, reply.server.utility, best.rsu.utility)


def _model_position(
    model: "Model", outcome: Equilibrium, signed: Contract | None, solver: str | None
) -> _Position:
    from vfec_cvx.reference import envelope, explain
    from vfec_cvx.reference.conic.solver import Solver
    from vfec_cvx.reference.programs.server import ServerProgram

    scenario, (server_rules, rsu_rules), backend = model.scenario, model._rules(), Solver(solver)
    server, rsu = standings(model, outcome, backend)
    if signed and not outcome.server.bought:
        _, settled = explain.once_signed(scenario.fleet, rsu_rules, signed, backend)
        rsu = rsu._replace(cost=settled.cost)
    program = ServerProgram(scenario, backend, server_rules)
    answer = envelope.at_price(program, outcome.rsu.price or math.inf).answers[0]
    best = model.solve(solver, contract=signed, gap=MODEL_GAP)
    if not best.converged:
        raise SolveError(f"The model's optimum is needed for the RSU's regret. {best.notes[0]}")
    shared = {f"{name} (RSU)": rsu.slacks.pop(name) for name in server.slacks if name in rsu.slacks}
    slacks = server.slacks | rsu.slacks | shared
    return _Position(slacks, answer.utility, best.rsu.utility, server.cost, rsu.cost)


def _rules_of_play(scenario: Scenario, outcome: Equilibrium) -> dict[str, Slack]:
    """What holds in every model: C10, and no sale without a price."""
    buying, bought = outcome.users.offloads, outcome.server.bought
    freq, least = outcome.users.freq[buying], scenario.users.threshold[buying]
    unpriced = 0.0 if outcome.rsu.price else abs(bought)
    return {
        "faster than local": Slack(freq - least, freq),
        "no sale without a price": Slack(-unpriced, abs(outcome.server.own) + abs(bought)),
    }


def _user_regret(scenario: Scenario, outcome: Equilibrium) -> Any:
    """Against Stage III's rule. A user at its very reserve price may go either way."""
    users, price, actual = scenario.users, outcome.server.price, outcome.users
    joins = actual.offloads | (users.reserve_price > (price or math.inf) * (1 + 1e-9))
    by_rule = np.maximum(game.purchases(users, price, joins), 0.0)
    return game.users_result(users, price, by_rule).utility - actual.utility


def _stated(
    stated: Mapping[str, Any],
    real: Equilibrium,
    server: tuple[float, float],
    rsu: tuple[float, float],
) -> Slack:
    """How far the stated utilities are from the real ones, each with the size of its terms."""
    users, vehicles = real.users.utility, real.contract.utility
    truth: dict[str, tuple[Any, float]] = {
        "server": server,
        "rsu": rsu,
        "users": (users, np.abs(users).max()),
        "contract": (vehicles, max(np.abs(vehicles).max(), np.abs(real.contract.rent).max())),
    }
    errors = [
        Slack(-np.abs(np.subtract(stated[who].get("utility", value), value)), size).violation
        for who, (value, size) in truth.items()
    ]
    return Slack(-max(errors), 1.0)
