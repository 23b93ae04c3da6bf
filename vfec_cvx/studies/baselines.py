"""Other ways to serve the same users. docs/baselines.md states what each one assumes."""

import math
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from vfec_cvx import exact, game, methods
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.exact.contract import SupplyCost
from vfec_cvx.exact.revenue import Revenue
from vfec_cvx.exact.roots import falling_root
from vfec_cvx.inputs import units
from vfec_cvx.results import Reply, RsuResult, ServerResult
from vfec_cvx.scenario import Scenario, require_scenario
from vfec_cvx.studies.measures import COLUMNS, MEASURES, Outcome, measure, measure_equilibrium
from vfec_cvx.values import POSITIVE, Array, number, whole

if TYPE_CHECKING:
    import pandas as pd

Settings: TypeAlias = Mapping[str, float]

# The cloud's values are our assumptions. The uniform shares are the smaller pair in the paper.
SETTINGS = {"cloud.price": 10.0, "cloud.delay": 0.5, "uniform.server": 2.8, "uniform.rsu": 0.08}
SETTING_UNITS = {"cloud.delay": "ms", "uniform.server": "GHz", "uniform.rsu": "GHz"}
_NO_TRADE = RsuResult(None, 0.0)


def baselines(
    scenario: Scenario, settings: Mapping[str, float | str] | None = None, *, seed: int = 0
) -> "pd.DataFrame":
    """Compare the true equilibrium, the paper's prediction and five baselines on one scenario.

    Parameters
    ----------
    settings
        Any of "cloud.price" (for one GHz), "cloud.delay" (ms), and "uniform.server" and
        "uniform.rsu" (GHz for each user).
    seed
        For the coins of the random allocation.

    Returns
    -------
    A row for each method, with the measures of a sweep as its columns.
    """
    import pandas as pd

    require_scenario(scenario)
    chosen, seed = with_defaults({} if settings is None else settings), whole("seed", seed)
    rows = {"exact": measure_equilibrium(scenario, methods.solve(scenario))}
    try:
        rows["paper"] = measure_equilibrium(scenario, methods.solve(scenario, "paper"))
    except ScenarioError as refusal:  # a game beyond the paper
        rows["paper"] = {"status": "failed", "reason": str(refusal)}
    rows |= {name: scheme(scenario, chosen, seed) for name, scheme in BASELINES.items()}
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="method"), COLUMNS)
    return table.astype(dict.fromkeys(MEASURES, float))


def with_defaults(settings: Mapping[str, float | str]) -> Settings:
    """All the settings, checked and in the paper's units."""
    if not isinstance(settings, Mapping):
        example = {"cloud.price": 5}
        raise ScenarioError(
            f"settings must be a dict like {example}, not {reprlib.repr(settings)}."
        )
    chosen = dict(SETTINGS)
    for name, value in settings.items():
        if name not in SETTINGS:
            raise ScenarioError(unknown("setting", name, SETTINGS))
        amount = units.convert(name, value, SETTING_UNITS.get(name))
        chosen[name] = number(name, amount, POSITIVE if name == "cloud.price" else 0.0)
    return chosen


def server_alone(scenario: Scenario, settings: Settings, seed: int) -> Outcome:
    """The server sets its best price, with nobody to buy from."""
    return _without_vehicles(scenario, exact.respond(scenario, math.inf), 0.0)


def cloud(scenario: Scenario, settings: Settings, seed: int) -> Outcome:
    """The server may buy any amount at a fixed price, and does so if that earns it more.

    Every offloaded task then waits for the cloud's round trip, and the users know it. The
    cloud's energy is unknown, and so is the total.
    """
    users, price = scenario.users, settings["cloud.price"]
    delayed = replace(users, data=users.data + settings["cloud.delay"] * users.rate)
    reply = exact.respond(replace(scenario, users=delayed), price)
    alone = server_alone(scenario, settings, seed)
    if reply.server.bought == 0 or reply.server.utility <= alone["server.utility"]:
        return alone | {"reason": "At this price and delay the server does not use the cloud."}
    return _without_vehicles(scenario, reply, price * reply.server.bought) | {"energy": None}


def vehicles_alone(scenario: Scenario, settings: Settings, seed: int) -> Outcome:
    """There is no server. The RSU rents vehicles, and sells to the users at its best price."""
    sets, cost = game.served_sets(scenario), SupplyCost(scenario.fleet)

    def best_demand(revenue: Revenue) -> float:
        """For one served set the profit R(D) − K(D) is concave."""
        most = min(revenue.high, cost.limit)
        return falling_root(lambda d: revenue.marginal(d) - cost.marginal(d), revenue.low, most)

    best_profit, best_set, price, sold = 0.0, game.CLOSED, None, 0.0
    for k in range(np.count_nonzero(sets.demand_low <= cost.limit)):
        revenue = Revenue.of_set(sets, scenario.users.alpha, k)
        demand = best_demand(revenue)
        if (profit := revenue.total(demand) - cost(demand)) > best_profit:
            best_profit, best_set, price, sold = profit, k, revenue.price(demand), demand

    menu = cost.menu(sold)
    freq = game.purchases(scenario.users, price, sets.members(scenario.users, best_set))
    rsu = game.rsu_result(scenario.fleet, price, sold, menu)
    users = game.users_result(scenario.users, price, freq)
    return measure(scenario, rsu, ServerResult(None, 0.0, 0.0, 0.0, 0.0), users, menu)


def random(scenario: Scenario, settings: Settings, seed: int) -> Outcome:
    """RAS. Users get what they buy in the true equilibrium, from a source that a coin picks.

    What one source cannot hold goes to the other.
    """
    freq = methods.solve(scenario).users.freq
    heads = np.random.default_rng([seed, 0xC014]).random(scenario.users.n) < 0.5
    least = float(freq.sum()) - scenario.fleet.max_supply
    own = min(max(float(freq[heads].sum()), least), scenario.server.capacity)
    return _allotted(scenario, freq, own)


def uniform(scenario: Scenario, settings: Settings, seed: int) -> Outcome:
    """UAS. Each user is offered the same share of each source, cut to fit its capacity.

    A user whom that would not help stays local, and its share stays idle.
    """
    users = scenario.users
    own = min(settings["uniform.server"], scenario.server.capacity / users.n)
    offer = own + min(settings["uniform.rsu"], scenario.fleet.max_supply / users.n)
    takes = offer >= users.threshold
    return _allotted(scenario, np.where(takes, offer, 0.0), own * int(takes.sum()))


BASELINES: dict[str, Callable[[Scenario, Settings, int], Outcome]] = {
    "server-alone": server_alone,
    "cloud": cloud,
    "vehicles-alone": vehicles_alone,
    "random": random,
    "uniform": uniform,
}


def _without_vehicles(scenario: Scenario, reply: Reply, cloud_bill: float) -> Outcome:
    menu = game.null_contract(scenario.fleet)
    return measure(scenario, _NO_TRADE, reply.server, reply.users, menu, cloud_bill)


def _allotted(scenario: Scenario, freq: Array, own: float) -> Outcome:
    """Compute that is handed out, not sold: nobody but the vehicles has a price or a utility."""
    demand = float(freq.sum())
    bought = min(max(demand - own, 0.0), scenario.fleet.max_supply)
    server = game.server_result(scenario, None, None, own, bought, demand)
    users = game.users_result(scenario.users, None, freq)
    outcome = measure(scenario, _NO_TRADE, server, users, SupplyCost(scenario.fleet).menu(bought))
    return outcome | dict.fromkeys(("rsu.utility", "server.utility", "users.utility"))
