"""An outcome from plain numbers, to be audited."""

import math
from collections.abc import Mapping
from dataclasses import replace
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from vfec_cvx.basics.tolerances import AUDIT, ROUND_OFF
from vfec_cvx.basics.values import ANY_SIGN, Array, number, numbers, offers
from vfec_cvx.errors import ScenarioError
from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Equilibrium, RsuResult
from vfec_cvx.methods import PaperGame, has_rules, model_of, scenario_of
from vfec_cvx.results.origin import Origin
from vfec_cvx.scenario import Scenario, Users

if TYPE_CHECKING:
    from vfec_cvx.certify.compiled import Compiled

GIVEN = "given"


def outcome(
    scenario: PaperGame,
    *,
    rsu_price: float | None = None,
    server_price: Any,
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
        None for an RSU that sells nothing, and for a closed server. With per-user pricing the
        server's is a list, with None or NaN for a user who gets no offer.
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
    model = model_of(scenario)._compiled() if has_rules(scenario) else None
    scenario = scenario_of(scenario)
    given = {
        "rsu": {"price": rsu_price},
        "server": {"price": server_price, "own": own, "bought": bought},
        "users": {"freq": user_freq},
        "contract": {"freq": freq, "rent": rent},
        "variables": variables,
    }
    gross = played(scenario, given, model)
    if model is None:
        return gross._from(Origin(scenario, GIVEN))
    net = model.charged(gross, model.referee().standings(gross))
    return net._from(replace(model.origin, method=GIVEN))


def played(scenario: Scenario, given: Any, model: "Compiled | None") -> Equilibrium:
    """The outcome, before any added costs, of strategies that are nested as in `to_dict()`."""
    try:
        rsu_price, user_freq = given["rsu"]["price"], given["users"]["freq"]
        server_price, own, bought = itemgetter("price", "own", "bought")(given["server"])
        items = {name: given["contract"][name] for name in ("freq", "rent")}
        offered = given["users"].get("price") if server_price is not None else None
    except (KeyError, TypeError, AttributeError):
        raise ScenarioError(
            "Expected a result of vf.solve, its to_dict(), or one made by vf.outcome."
        ) from None
    users = scenario.users
    law, fleet = (model.market.law, model.fleet) if model else (users, scenario.fleet)
    c = None if rsu_price is None or not scenario.has_fleet else number("rsu_price", rsu_price)
    asked = _asked(users, server_price, offered, bool(model and model.laws.is_per_user))
    if user_freq is None:
        joins = law.reserve_price >= (math.inf if asked is None else asked * (1 - ROUND_OFF))
        user_freq = np.maximum(payoffs.purchases(law, asked, joins), 0.0)
    purchases = numbers("user_freq", user_freq, users.n, 0.0, users.id)
    if isinstance(asked, np.ndarray) and np.isnan(asked[purchases > 0]).any():
        raise ScenarioError("A user who buys has no price. Give server_price for each of them.")

    demand, price = float(purchases.sum()), payoffs.mean_price(asked, purchases)
    if bought is not None:
        bought = number("bought", bought, ANY_SIGN)
    if own is None and bought is None and model and price:
        own, bought = cheapest_split(model, c, asked, purchases)
    if own is None:
        cheapest = min(demand, scenario.server.own_limit(c)) if c else demand
        own = cheapest if bought is None else demand - bought
    own = number("own", own, ANY_SIGN)
    bought = demand - own if bought is None else bought

    menu = (numbers(name, x, fleet.stay.size, ANY_SIGN, fleet.group) for name, x in items.items())
    contract = payoffs.contract_result(fleet, *menu)
    return Equilibrium(
        GIVEN,
        RsuResult(c, (c or 0.0) * bought - payoffs.total_rent(fleet, contract)),
        payoffs.server_result(scenario, c, price, own, bought, demand),
        payoffs.users_result(users, asked, np.array(purchases), law),
        contract,
        signed=bool(given.get("signed")),
        variables=_by_player(given.get("variables") or {}),
    )


def _asked(users: Users, price: Any, offered: Any, is_per_user: bool) -> Any:
    """The server's price, or its prices. A result also lists what is `offered` to each user."""
    if price is None:
        return None
    if is_per_user:
        return offers("server_price", price if offered is None else offered, users.n, users.id)
    each = np.array(offered, float, ndmin=1)  # None becomes NaN
    if np.fmax.reduce(each) > np.fmin.reduce(each) * (1 + AUDIT):
        raise ScenarioError(
            "The outcome has a price for each user, but the game has one for all. Give the "
            'model with server.pricing = "per-user".'
        )
    return number("server_price", price)


def _by_player(variables: Any) -> dict[str, dict[str, Any]]:
    try:
        return {player: dict(values) for player, values in variables.items()}
    except (AttributeError, TypeError, ValueError):
        raise ScenarioError(
            "variables must give the values by player and then by name, as in "
            "variables={'server': {'cloud': 1.5}}."
        ) from None


def cheapest_split(model: "Compiled", c: float | None, asked: Any, freq: Array) -> tuple[Any, Any]:
    """P5 at the server's given prices; a pair of None if the rules allow no split."""
    from vfec_cvx.convex.program import required

    def given(v: Any) -> Any:
        return v.price == np.nan_to_num(asked)[v.users] if np.ndim(asked) else v.price == asked

    size, rules = np.count_nonzero(freq), model.server_rules
    pins = {"given price": given, "given users": lambda v: v.served == size}
    pinned = replace(rules, constraints={**rules.constraints, **pins})
    program = replace(model, server_rules=pinned).server
    sets = np.arange(program.sets) if np.ndim(asked) else np.flatnonzero(model.market.size == size)
    answers = map(required, program.solve(sets, np.full(len(sets), c or math.inf)))
    return next(((answer.own, answer.bought) for answer in answers if answer), (None, None))
