"""The numbers by which every method and baseline is compared."""

from typing import Any, TypeAlias

import numpy as np

from vfec_cvx import game
from vfec_cvx.results import Contract, Equilibrium, RsuResult, ServerResult, UsersResult
from vfec_cvx.scenario import Scenario

Outcome: TypeAlias = dict[str, Any]

MEASURES = (
    "rsu.price",
    "rsu.utility",
    "server.price",
    "server.own",
    "server.bought",
    "server.energy",
    "server.utility",
    "users.served",
    "users.share",
    "users.latency",
    "users.utility",
    "fleet.energy",
    "fleet.utility",
    "energy",
    "cost",
    "gap",
    "welfare",
)
UTILITIES = ("rsu.utility", "server.utility", "users.utility", "fleet.utility")
COLUMNS = (*MEASURES, "status", "reason")
# The paper's promises count as what it predicts, even where they cannot be kept.
USABLE = ("ok", "infeasible")
NOT_APPLICABLE = "not applicable"  # the status of a scheme that cannot honour a rule
BREACH = 1e-6  # a smaller relative violation is Algorithm 2's tolerance


def measure(
    scenario: Scenario,
    rsu: RsuResult,
    server: ServerResult,
    users: UsersResult,
    contract: Contract,
    cloud_bill: float = 0.0,
) -> Outcome:
    """The measures of one allocation, and its contract. None stands for "has none"."""
    fleet = scenario.fleet
    served, delivered = int(np.count_nonzero(users.offloads)), float(users.freq.sum())
    fleet_energy = float(fleet.count @ fleet.energy(contract.freq))
    rent = game.total_rent(fleet, contract)
    outlay = scenario.server.energy_price * server.energy + rent + cloud_bill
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
    }
    return outcome | {"welfare": sum(outcome[name] for name in UTILITIES)}


def measure_equilibrium(scenario: Scenario, eq: Equilibrium) -> Outcome:
    """The measures of a method's answer, with how far it can be trusted."""
    broken = _broken(scenario, eq) if eq.method == "paper" else []
    notes = [*eq.notes, f"The prediction breaks: {', '.join(broken)}."] if broken else eq.notes
    status = "unconverged" if not eq.converged else "infeasible" if broken else "ok"
    outcome = measure(scenario, eq.rsu, eq.server, eq.users, eq.contract)
    return outcome | {"gap": eq.gap, "status": status, "reason": " ".join(notes)}


def with_remark(outcome: Outcome, remark: str) -> Outcome:
    """The outcome, with one more sentence in its reason."""
    return outcome | {"reason": f"{outcome['reason']} {remark}".strip()}


def _broken(scenario: Scenario, eq: Equilibrium) -> list[str]:
    own, bought = eq.server.own, eq.server.bought
    slacks = game.server_slacks(scenario, own, bought, float(eq.users.freq.sum()))
    slacks |= game.contract_slacks(scenario.fleet, eq.contract, bought)
    return [name for name, slack in slacks.items() if slack.violation > BREACH]
