"""An outcome from plain numbers, to be audited."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vfec_cvx import game
from vfec_cvx.errors import ScenarioError
from vfec_cvx.methods import Game, has_rules, model_of, scenario_of
from vfec_cvx.results import Equilibrium, Origin, Reply, RsuResult
from vfec_cvx.scenario import ROUND_OFF, Scenario
from vfec_cvx.values import ANY_SIGN, Mask, number, numbers

if TYPE_CHECKING:
    from vfec_cvx.reference.conic.solver import Solver
    from vfec_cvx.reference.explain import Standing
    from vfec_cvx.reference.model import Model

GIVEN = "given"


def outcome(
    scenario: Game,
    *,
    rsu_price: float | None,
    server_price: float | None,
    own: float | None = None,
    bought: float | None = None,
    user_freq: Any = None,
    freq: Any = 0.0,
    rent: Any = 0.0,
    variables: Mapping[str, Mapping[str, Any]] | None = None,
) -> Equilibrium:
    """Build an outcome from the players' strategies. The utilities are computed, not judged.

    Parameters
    ----------
    scenario
        A scenario, or a `Model`, whose added costs then count in the utilities.
    rsu_price, server_price
        None for an RSU that sells nothing, and for a closed server.
    own, bought
        The server's f_e and f_RSU. One that is left out makes up the demand. If both are, the
        server splits the demand at the least cost.
    user_freq
        Each user's purchase. By default the users follow Stage III's rule.
    freq, rent
        The contract: one number for all types, or one for each. By default nothing is rented.
    variables
        The values of a model's added variables, by player and then by name. By default they
        take their cheapest values.
    """
    model = model_of(scenario) if has_rules(scenario) else None
    scenario = scenario_of(scenario)
    users, fleet, server = scenario.users, scenario.fleet, scenario.server
    c = None if rsu_price is None else number("rsu_price", rsu_price)
    p = None if server_price is None else number("server_price", server_price)
    if user_freq is None:
        user_freq = game.purchases(users, p, users.reserve_price >= (p or 0.0) * (1 - ROUND_OFF))
    purchases = numbers("user_freq", user_freq, users.n, 0.0)
    demand = float(purchases.sum())
    if bought is not None:
        bought = number("bought", bought, ANY_SIGN)
    if own is None and bought is None and model and p:
        own, bought = _cheapest_split(model, c, p, purchases > 0)
    if own is None:
        cheapest = min(demand, server.own_limit(c)) if c else demand
        own = cheapest if bought is None else demand - bought
    own = number("own", own, ANY_SIGN)
    bought = demand - own if bought is None else bought
    types = fleet.stay.size
    menu = numbers("freq", freq, types, ANY_SIGN), numbers("rent", rent, types, ANY_SIGN)
    contract = game.contract_result(fleet, *menu)
    played = Equilibrium(
        GIVEN,
        RsuResult(c, (c or 0.0) * bought - game.total_rent(fleet, contract)),
        game.server_result(scenario, c, p, own, bought, demand),
        game.users_result(users, p, np.array(purchases)),
        contract,
        variables={player: dict(values) for player, values in (variables or {}).items()},
    )
    return _net_of_costs(model, played) if model else played._from(Origin(scenario, GIVEN))


def rebuilt(scenario: Scenario, result: Mapping[str, Any]) -> Equilibrium:
    """The outcome of the strategies in a result's `to_dict()`."""
    try:
        strategies = {
            "rsu_price": result["rsu"]["price"],
            "server_price": result["server"]["price"],
            "own": result["server"]["own"],
            "bought": result["server"]["bought"],
            "user_freq": result["users"]["freq"],
            "freq": result["contract"]["freq"],
            "rent": result["contract"]["rent"],
            "variables": result.get("variables"),
        }
    except (KeyError, TypeError):
        raise ScenarioError(
            "Expected a result of vf.solve, its to_dict(), or one made by vf.outcome."
        ) from None
    return outcome(scenario, **strategies)


def standings(model: "Model", played: Equilibrium, solver: "Solver") -> list["Standing"]:
    """How the server and the RSU stand with the model's rules."""
    from vfec_cvx.reference import explain

    scenario, (server, rsu), values = model.scenario, model._rules(), played.variables
    reply = Reply(played.rsu.price or math.inf, played.server, played.users)
    sale = explain.Sale(played.rsu.price, played.server.bought, played.contract)
    return [
        explain.server_standing(scenario, server, reply, values.get("server", {}), solver),
        explain.rsu_standing(scenario.fleet, rsu, sale, values.get("rsu", {}), solver),
    ]


def _net_of_costs(model: "Model", played: Equilibrium) -> Equilibrium:
    from vfec_cvx.reference.conic.solver import Solver

    server, rsu = standings(model, played, solver := Solver())
    origin = Origin.of_model(model.scenario, solver, model._rules())
    return replace(
        played._from(replace(origin, method=GIVEN)),
        server=replace(played.server, utility=played.server.utility - server.cost),
        rsu=replace(played.rsu, utility=played.rsu.utility - rsu.cost),
    )


def _cheapest_split(model: "Model", c: float | None, p: float, served: Mask) -> tuple[Any, Any]:
    """P5 at a given price of the server's; a pair of None if the rules allow no split."""
    from vfec_cvx.reference.conic.program import required
    from vfec_cvx.reference.conic.solver import Solver
    from vfec_cvx.reference.programs.server import ServerProgram

    rules = model._rules()[0]
    rules = replace(rules, constraints={**rules.constraints, "given price": lambda v: v.price == p})
    program = ServerProgram(model.scenario, Solver(), rules)
    sets = np.flatnonzero(program.sets.size == served.sum())
    answers = map(required, program.solve(sets, np.full(len(sets), c or math.inf)))
    return next(((answer.own, answer.bought) for answer in answers if answer), (None, None))
