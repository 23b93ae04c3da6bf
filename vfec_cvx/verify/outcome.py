"""An outcome from plain numbers, to be audited."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vfec_cvx import game
from vfec_cvx.errors import ScenarioError
from vfec_cvx.results import Equilibrium, RsuResult
from vfec_cvx.scenario import ROUND_OFF, Scenario, require_scenario
from vfec_cvx.values import ANY_SIGN, number, numbers

GIVEN = "given"


def outcome(
    scenario: Scenario,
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
        The values of a model's added variables, by player and then by name.
    """
    users, fleet, server = require_scenario(scenario).users, scenario.fleet, scenario.server
    c = None if rsu_price is None else number("rsu_price", rsu_price)
    p = None if server_price is None else number("server_price", server_price)
    if user_freq is None:
        user_freq = game.purchases(users, p, users.reserve_price >= (p or 0.0) * (1 - ROUND_OFF))
    purchases = numbers("user_freq", user_freq, users.n, 0.0)
    demand = float(purchases.sum())
    if bought is not None:
        bought = number("bought", bought, ANY_SIGN)
    if own is None:
        cheapest = min(demand, server.own_limit(c)) if c else demand
        own = cheapest if bought is None else demand - bought
    own = number("own", own, ANY_SIGN)
    bought = demand - own if bought is None else bought
    types = fleet.stay.size
    menu = numbers("freq", freq, types, ANY_SIGN), numbers("rent", rent, types, ANY_SIGN)
    contract = game.contract_result(fleet, *menu)
    return Equilibrium(
        GIVEN,
        RsuResult(c, (c or 0.0) * bought - game.total_rent(fleet, contract)),
        game.server_result(scenario, c, p, own, bought, demand),
        game.users_result(users, p, np.array(purchases)),
        contract,
        variables={player: dict(values) for player, values in (variables or {}).items()},
    )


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
