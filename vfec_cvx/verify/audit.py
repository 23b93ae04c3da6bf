"""Judge any outcome: by the recheck, and by what each player could gain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vfec_cvx import exact, methods
from vfec_cvx.basics.record import Record
from vfec_cvx.basics.slacks import IC, IR, broken
from vfec_cvx.basics.tolerances import AUDIT, GAP, RESOLUTION
from vfec_cvx.basics.values import LARGEST, number
from vfec_cvx.errors import SolveError, UnboundedError
from vfec_cvx.market import payoffs
from vfec_cvx.market.recheck.referee import Referee
from vfec_cvx.market.results import Contract, Equilibrium
from vfec_cvx.scenario import Scenario
from vfec_cvx.verify.checks import percent
from vfec_cvx.verify.outcome import GIVEN, played

if TYPE_CHECKING:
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


def audit(
    game: methods.PaperGame,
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
    scenario, tolerance = methods.scenario_of(game), number("tolerance", tolerance)
    if not methods.is_model(game):
        return judged(scenario, outcome, tolerance)
    from vfec_cvx.convex.solver import Solver
    from vfec_cvx.verify.truth import Truth

    truth = Truth(game, Solver(solver))
    found = judged(scenario, outcome, tolerance, truth)
    objections = truth.objections(played(scenario, _as_dict(outcome), truth.compiled))
    return replace(found, ok=found.ok and not objections, faults=(*found.faults, *objections))


def judged(
    scenario: Scenario, outcome: Any, tolerance: float, truth: "Truth | None" = None
) -> Audit:
    """The recheck, and the players' regrets.

    The firms' best answers come from the `truth`. Without one they come from the exact method,
    which needs no CVXPY and has none of its limits on size.
    """
    stated = _as_dict(outcome)
    referee = truth.referee if truth else Referee.of(scenario)
    real = played(scenario, stated, truth.compiled if truth else None)
    standings = referee.standings(real)
    slacks = referee.constraints(real, standings)
    if stated.get("method") != GIVEN:
        slacks |= referee.stated(_reported(stated, real), real, standings)

    sales = (real.server.price or 0.0) * float(real.users.freq.sum())
    user_regret, server_best = _user_regret(referee, real), _server_best(scenario, truth, real)
    regret = {"users": float(user_regret.max())}
    allowed = {"server": tolerance * max(sales, min(server_best, LARGEST))}
    if scenario.has_fleet:
        choices = [slacks[n] for n in (IR, IC) if n in slacks]
        regret["vehicles"] = max((float(-np.min(x.room)) for x in choices), default=0.0)
    regret["server"] = server_best - real.server.utility + standings["server"].cost
    if scenario.has_fleet:
        rsu_best = _rsu_best(scenario, truth, real.contract if real.signed else None)
        regret["rsu"] = rsu_best - real.rsu.utility + standings["rsu"].cost
        gap = GAP if truth else min(stated.get("gap") or 0.0, GAP)
        allowed["rsu"] = (tolerance + gap) * max(abs(rsu_best), tolerance * sales)

    user_scales = np.maximum(scenario.users.urgency, (real.server.price or 0.0) * real.users.freq)
    regretful = ["users"] if (user_regret > tolerance * user_scales).any() else []
    regretful += [who for who in allowed if regret[who] > allowed[who]]
    breaches = broken(slacks, tolerance)
    faults = [f"It breaks {name!r} by {percent(size)}." for name, size in breaches.items()]
    faults += [f"{WHO[who]} could gain {regret[who]:.5g}." for who in regretful]
    regret = {who: max(gain, 0.0) + 0.0 for who, gain in regret.items()}
    violations = {name: slack.violation for name, slack in slacks.items()}
    return Audit(not faults, tuple(faults), tuple(breaches), violations, regret)


def _as_dict(outcome: Any) -> Any:
    """A result's fields by name, without the cost of turning its arrays into lists."""
    if isinstance(outcome, Record):
        return {name: _as_dict(value) for name, value in vars(outcome).items()}
    return outcome


def _reported(stated: Mapping[str, Any], real: Equilibrium) -> Equilibrium:
    """The outcome with the utilities that it states."""
    parts = {who: getattr(real, who) for who in ("rsu", "server", "users", "contract")}
    claimed = {
        who: replace(part, utility=np.array(stated[who].get("utility", part.utility), float))
        for who, part in parts.items()
    }
    return replace(real, **claimed)


def _server_best(scenario: Scenario, truth: "Truth | None", outcome: Equilibrium) -> float:
    price = outcome.rsu.price or math.inf
    if truth is None:
        return exact.respond(scenario, price).server.utility
    try:
        answer = truth.at_price(price)[0]
    except UnboundedError:  # at a price below a subsidy
        return math.inf
    if answer.error > GAP * truth.compiled.server.spending:
        raise SolveError("The server's best answer is needed for its regret, and is not proved.")
    return answer.utility - answer.error


def _rsu_best(scenario: Scenario, truth: "Truth | None", signed: Contract | None) -> float:
    if truth is None:
        return methods.solve(scenario, contract=signed).rsu.utility
    best = truth.certify(signed) if signed else truth.certified
    if not best.converged:
        raise SolveError(f"The model's optimum is needed for the RSU's regret. {best.notes[0]}")
    return best.rsu.utility


def _user_regret(referee: Referee, outcome: Equilibrium) -> Any:
    """Against Stage III's rule, and the benefit. At its reserve price a user may go either way."""
    actual, users, law = outcome.users, referee.scenario.users, referee.users.law
    assert actual.price is not None
    price, dearer = actual.price, np.nan_to_num(actual.price, nan=math.inf) * (1 + RESOLUTION)
    joins = (actual.offloads & (dearer < math.inf)) | (law.reserve_price > dearer)
    if law is users:  # a second route, should the formula of the reserve price be wrong
        joins |= law.demand(dearer) > law.threshold
    by_rule = np.maximum(payoffs.purchases(law, price, joins), 0.0)
    regret = payoffs.users_result(users, price, by_rule, law).utility - actual.utility
    # Where a law gives no utility for staying local, a wrong choice costs about its price.
    regret = np.where(np.isnan(regret), np.nan_to_num(price) * abs(by_rule - actual.freq), regret)
    return np.maximum(regret, referee.users.regret(users, price, actual.freq)[0])
