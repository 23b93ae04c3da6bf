"""Judge any outcome from the game's definitions: its constraints, and each player's regret."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vfec_cvx import exact, feasibility, game, methods
from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.feasibility import Slack
from vfec_cvx.game import IC, IR
from vfec_cvx.result_base import Record
from vfec_cvx.results import Contract, Equilibrium
from vfec_cvx.scenario import Scenario
from vfec_cvx.tolerances import AUDIT, GAP, RESOLUTION
from vfec_cvx.values import LARGEST, number
from vfec_cvx.verify.checks import percent
from vfec_cvx.verify.outcome import GIVEN, rebuilt

if TYPE_CHECKING:
    from vfec_cvx.reference.model import Model
    from vfec_cvx.verify.truth import Truth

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
    tolerance: float = AUDIT,
    solver: str | None = None,
) -> Audit:
    """Judge an outcome against a scenario, or against an extended `Model`.

    Only its strategies are believed. A result of `vf.solve`, or its `to_dict()`, must also state
    the utilities that they give. `tolerance` is relative; the RSU's regret may exceed it by a
    certified gap of up to 1e-4. `solver` finds a model's best responses, and plain CVXPY gives a
    second opinion on them.
    """
    scenario, tolerance = methods.scenario_of(game_), number("tolerance", tolerance)
    if not methods.is_model(game_):
        return judged(scenario, None, outcome, tolerance)
    from vfec_cvx.reference.conic.solver import Solver
    from vfec_cvx.verify.truth import Truth

    truth = Truth(game_, Solver(solver))
    found = judged(scenario, truth, outcome, tolerance)
    objections = truth.objections(rebuilt(scenario, _as_dict(outcome), truth.compiled))
    return replace(found, ok=found.ok and not objections, faults=(*found.faults, *objections))


def judged(scenario: Scenario, truth: "Truth | None", outcome: Any, tolerance: float) -> Audit:
    """The audit against a model's answers; without any, against the exact method's."""
    stated, law = _as_dict(outcome), truth.market.law if truth else scenario.users
    real = rebuilt(scenario, stated, truth.compiled if truth else None)
    contract = real.contract if stated.get("signed") else None
    if truth is None:
        position = _plain_position(scenario, real, contract)
    else:
        position = _model_position(truth, real, contract)

    server = real.server.utility - position.server_cost
    rsu = real.rsu.utility - position.rsu_cost
    sales = (real.server.price or 0.0) * float(real.users.freq.sum())
    rents = abs(game.total_rent(scenario.fleet, real.contract))
    slacks = position.slacks | _rules_of_play(law, real)
    if stated.get("method") != GIVEN:
        slacks["stated utilities"] = _stated(stated, real, (server, sales), (rsu, abs(rsu) + rents))

    user_regret = _user_regret(scenario, law, real)
    choices = [slacks[n] for n in (IR, IC) if n in slacks]
    regret = {
        "users": float(user_regret.max()),
        "vehicles": max((float(-np.min(slack.room)) for slack in choices), default=0.0),
        "server": position.server_best - server,
        "rsu": position.rsu_best - rsu,
    }
    gap = GAP if truth else min(stated.get("gap") or 0.0, GAP)
    user_scales = np.maximum(scenario.users.urgency, (real.server.price or 0.0) * real.users.freq)
    rsu_scale = max(abs(position.rsu_best), tolerance * sales)
    allowed = {
        "server": tolerance * max(sales, min(position.server_best, LARGEST)),
        "rsu": (tolerance + gap) * rsu_scale,
    }
    regretful = ["users"] if (user_regret > tolerance * user_scales).any() else []
    regretful += [who for who in allowed if regret[who] > allowed[who]]
    broken = feasibility.broken(slacks, tolerance)
    faults = [f"It breaks {name!r} by {percent(size)}." for name, size in broken.items()]
    faults += [f"{WHO[who]} could gain {regret[who]:.5g}." for who in regretful]
    regret = {who: max(gain, 0.0) + 0.0 for who, gain in regret.items()}
    violations = {name: slack.violation for name, slack in slacks.items()}
    return Audit(not faults, tuple(faults), tuple(broken), violations, regret)


def _as_dict(outcome: Any) -> Any:
    """A result's fields by name, without the cost of turning its arrays into lists."""
    if isinstance(outcome, Record):
        return {name: _as_dict(value) for name, value in vars(outcome).items()}
    return outcome


def _plain_position(scenario: Scenario, outcome: Equilibrium, signed: Contract | None) -> _Position:
    server, users = outcome.server, outcome.users
    slacks = feasibility.price_slacks(scenario.users, server.price, users.offloads)
    slacks |= feasibility.server_slacks(
        scenario, server.own, server.bought, float(users.freq.sum())
    )
    slacks |= feasibility.contract_slacks(scenario.fleet, outcome.contract, server.bought)
    reply = exact.respond(scenario, outcome.rsu.price or math.inf)
    best = methods.solve(scenario, contract=signed)
    return _Position(slacks, reply.server.utility, best.rsu.utility)


def _model_position(truth: "Truth", outcome: Equilibrium, signed: Contract | None) -> _Position:
    from vfec_cvx.reference.sunk import once_signed

    server, rsu = truth.compiled.standings(outcome).values()
    if signed and not outcome.server.bought:
        rsu = rsu._replace(costs=once_signed(truth.compiled, signed)[1])
    best = truth.certify(signed) if signed else truth.certified
    if not best.converged:
        raise SolveError(f"The model's optimum is needed for the RSU's regret. {best.notes[0]}")
    try:
        answer = truth.at_price(outcome.rsu.price or math.inf)[0]
        server_best = answer.utility - answer.error
    except UnboundedError:  # at a price below a subsidy
        server_best = math.inf
    shared = {f"{name} (RSU)": rsu.slacks.pop(name) for name in server.slacks if name in rsu.slacks}
    slacks = server.slacks | rsu.slacks | shared
    return _Position(slacks, server_best, best.rsu.utility, server.cost, rsu.cost)


def _rules_of_play(law: game.Law, outcome: Equilibrium) -> dict[str, Slack]:
    """What holds in every model: C10, and no sale without a price."""
    buying, bought = outcome.users.offloads, outcome.server.bought
    freq, least = outcome.users.freq[buying], law.threshold[buying]
    unpriced = 0.0 if outcome.rsu.price else abs(bought)
    slacks = {
        "faster than local": Slack(freq - least, freq),
        "no sale without a price": Slack(-unpriced, abs(outcome.server.own) + abs(bought)),
    }
    if np.isfinite(most := getattr(law, "most", np.inf)).any():
        slacks["most purchase"] = Slack(
            np.minimum(most - outcome.users.freq, LARGEST)[buying], freq
        )
    return slacks


def _user_regret(scenario: Scenario, law: game.Law, outcome: Equilibrium) -> Any:
    """Against Stage III's rule. A user at its very reserve price may go either way."""
    actual = outcome.users
    assert actual.price is not None
    price, dearer = actual.price, np.nan_to_num(actual.price, nan=math.inf) * (1 + RESOLUTION)
    joins = (actual.offloads & (dearer < math.inf)) | (law.reserve_price > dearer)
    if law is scenario.users:  # a second route, should the formula of the reserve price be wrong
        joins |= law.demand(dearer) > law.threshold
    by_rule = np.maximum(game.purchases(law, price, joins), 0.0)
    regret = game.users_result(scenario.users, price, by_rule, law).utility - actual.utility
    # Where a law gives no utility for staying local, a wrong choice costs about its price.
    return np.where(np.isnan(regret), np.nan_to_num(price) * abs(by_rule - actual.freq), regret)


def _stated(
    stated: Mapping[str, Any],
    real: Equilibrium,
    server: tuple[float, float],
    rsu: tuple[float, float],
) -> Slack:
    """How far the stated utilities are from the real ones, each with the size of its terms."""
    users, vehicles = np.nan_to_num(real.users.utility), real.contract.utility
    truth: dict[str, tuple[Any, float]] = {
        "server": server,
        "rsu": rsu,
        "users": (users, np.abs(users).max()),
        "contract": (vehicles, max(np.abs(vehicles).max(), np.abs(real.contract.rent).max())),
    }
    errors = [
        Slack(
            -np.abs(np.nan_to_num(np.array(stated[who].get("utility", value), float)) - value), size
        ).violation
        for who, (value, size) in truth.items()
    ]
    return Slack(-max(errors), 1.0)
