"""The numbers by which every method and baseline is compared."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from vfec_cvx.market import payoffs
from vfec_cvx.market.results import Equilibrium
from vfec_cvx.scenario import Fleet, Scenario

Outcome: TypeAlias = dict[str, Any]
ByPlayer: TypeAlias = Mapping[str, Mapping[str, Any]]

# Each column, and the same in words. The model's money and energy have no physical unit.
MEASURES = {
    "rsu.price": "RSU price $c$ (money per GHz)",
    "rsu.utility": "RSU utility (money)",
    "server.price": "Server price $p$ (money per GHz)",
    "server.own": "Server's own compute $f_e$ (GHz)",
    "server.bought": "Compute bought (GHz)",
    "server.energy": "Server energy (energy units)",
    "server.utility": "Server utility (money)",
    "users.served": "Offloading users (count)",
    "users.share": "Share of users served",
    "users.latency": "Mean delay (ms)",
    "users.utility": "Total utility of users (money)",
    "fleet.energy": "Vehicles' energy (energy units)",
    "fleet.utility": "Total utility of vehicles (money)",
    "energy": "Total energy (energy units)",
    "cost": "Cost of supply (money per GHz)",
    "gap": "Certified relative gap",
    "welfare": "Welfare (money)",
}
UTILITIES = ("rsu.utility", "server.utility", "users.utility", "fleet.utility")
COLUMNS = (*MEASURES, "status", "reason")
OF_FLEET = ("rsu.price", "rsu.utility", "fleet.energy", "fleet.utility")
RULE_COLUMNS = ("variables.", "costs.")  # how their names start
ANARCHY = "price of anarchy"
NOT_APPLICABLE = "not applicable"  # the status of a scheme that cannot take the problem
RESULT = "result"  # in an outcome, what was measured
# The paper's promises count as what it predicts, even where they cannot be kept.
USABLE = ("ok", "infeasible")


def columns_of(scenario: Scenario) -> tuple[str, ...]:
    """Those that mean something in this game."""
    return tuple(name for name in COLUMNS if scenario.has_fleet or name not in OF_FLEET)


def measure(scenario: Scenario, eq: Equilibrium, fleet: Fleet, cloud_bill: float = 0.0) -> Outcome:
    """The measures of one allocation, and that itself. None stands for "has none".

    The `fleet` is the scenario's, under a model's laws.
    """
    rsu, server, users, contract = eq.rsu, eq.server, eq.users, eq.contract
    served, delivered = int(np.count_nonzero(users.offloads)), float(users.freq.sum())
    fleet_energy = float(fleet.count @ fleet.energy(contract.freq))
    added = sum(cost for costs in eq.costs.values() for cost in costs.values())
    outlay = scenario.server.energy_price * server.energy + payoffs.total_rent(fleet, contract)
    outlay += cloud_bill + added
    outcome: Outcome = {
        "rsu.price": rsu.price,
        "rsu.utility": rsu.utility,
        "server.price": server.price,
        "server.own": server.own,
        "server.bought": server.bought,
        "server.energy": server.energy,
        "server.utility": server.utility,
        "users.served": served,
        "users.share": served / scenario.users.n,
        "users.latency": float(users.latency.sum()) / scenario.users.n,
        "users.utility": float(users.utility.sum()),
        "fleet.energy": fleet_energy,
        "fleet.utility": float(fleet.count @ contract.utility),
        "energy": server.energy + fleet_energy,
        "cost": outlay / delivered if delivered else None,
        "status": "ok",
        "reason": "",
        "contract.freq": contract.freq,
        "contract.rent": contract.rent,
        RESULT: eq,
    }
    outcome["welfare"] = sum(outcome[name] for name in UTILITIES)
    return outcome | rule_measures(eq.variables, eq.costs) if eq.variables or eq.costs else outcome


def rule_measures(variables: ByPlayer, costs: ByPlayer) -> Outcome:
    """Each added cost, and each of the rules' variables that is one number, by its column.

    A name that both players use has the player's before it.
    """
    found = {}
    for kind, by_player in (("variables", variables), ("costs", costs)):
        names = [name for values in by_player.values() for name in values]
        for player, values in by_player.items():
            for name, value in values.items():
                if np.size(value) == 1:
                    owner = f"{player}." if names.count(name) > 1 else ""
                    found[f"{kind}.{owner}{name}"] = np.asarray(value).item()
    return found


def measure_equilibrium(scenario: Scenario, eq: Equilibrium, fleet: Fleet) -> Outcome:
    """The measures of a method's answer, with how far it can be trusted."""
    status = "unconverged" if not eq.converged else "infeasible" if eq._is_infeasible else "ok"
    outcome = measure(scenario, eq, fleet)
    return outcome | {"gap": eq.gap, "status": status, "reason": " ".join(eq.notes)}


def with_remark(outcome: Outcome, remark: str) -> Outcome:
    """The outcome, with one more sentence in its reason."""
    return outcome | {"reason": f"{outcome['reason']} {remark}".strip()}
