"""The game under a contract that is already signed: its rent is sunk, and its supply the limit."""

from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vfec_cvx.basics.slacks import broken
from vfec_cvx.basics.tolerances import BINDING, ROUNDED, STRATEGY
from vfec_cvx.basics.values import SMALLEST, numbers
from vfec_cvx.errors import ScenarioError
from vfec_cvx.market import payoffs
from vfec_cvx.market.recheck.players import contract_slacks
from vfec_cvx.market.results import Contract, Equilibrium
from vfec_cvx.scenario import Fleet, Scenario


def menu(
    fleet: Fleet, contract: Contract | Mapping[str, Any], removed: Container[str] = ()
) -> Contract:
    """The user's `contract`, checked against the fleet, unless its capacity is `removed`."""
    is_capped = "vehicle capacity" not in removed
    items = vars(contract) if isinstance(contract, Contract) else contract
    if not (isinstance(items, Mapping) and {"freq", "rent"} <= items.keys()):
        raise ScenarioError("contract must be a result's .contract, or a dict with freq and rent.")
    freq, rent = (
        numbers(f"contract.{k}", items[k], fleet.stay.size, 0.0, fleet.group)
        for k in ("freq", "rent")
    )
    for m in np.flatnonzero(freq > fleet.capacity * (1 + 10 * ROUNDED))[:1] if is_capped else ():
        raise ScenarioError(
            f"contract.freq[{m}] is {freq[m]:.6g} GHz, more than the vehicle's capacity. Sign a "
            "contract for this fleet, or raise fleet.capacity."
        )
    return payoffs.contract_result(fleet, freq, rent)


def breaches(fleet: Fleet, contract: Contract, removed: Container[str] = ()) -> list[str]:
    """A note, if these vehicles would not have signed the contract."""
    breached = broken(contract_slacks(fleet, contract, 0.0), 10 * ROUNDED)
    names = " and ".join(repr(name) for name in breached if name not in removed)
    note = (
        f"For this fleet the signed contract breaks {names}. It is taken as binding all the same."
    )
    return [note] if names else []


def play(
    scenario: Scenario,
    contract: Contract,
    optimum: Callable[[Scenario], Equilibrium],
    sunk_cost: float = 0.0,
    removed: Container[str] = (),
) -> Equilibrium:
    """Choose the prices with a method's `optimum`. `sunk_cost` is paid besides the rent.

    The contract need not meet the `removed` constraints.
    """
    supply = payoffs.supply(scenario.fleet, contract)
    outcome = optimum(with_free_supply(scenario, supply * (1 + ROUNDED)))
    if outcome.server.bought > supply * (1 + BINDING):
        # The room is for an order on a jump, which a rounded supply would lose altogether.
        strict = optimum(with_free_supply(scenario, supply))
        outcome = strict if strict.rsu.utility >= outcome.rsu.utility * (1 - STRATEGY) else outcome
    sunk = payoffs.total_rent(scenario.fleet, contract) + sunk_cost
    lower, upper = ((bound or 0.0) - sunk for bound in (outcome.lower_bound, outcome.upper_bound))
    constraints = {  # the built-in ones of the RSU are those of the free supply
        player: {
            name: x for name, x in rows.items() if player != "rsu" or name not in payoffs.LABELS
        }
        for player, rows in outcome.constraints.items()
    }
    return replace(
        outcome,
        rsu=replace(outcome.rsu, utility=outcome.rsu.utility - sunk),
        contract=contract,
        signed=True,
        notes=(*outcome.notes, *breaches(scenario.fleet, contract, removed)),
        lower_bound=lower,
        upper_bound=upper,
        constraints={player: rows for player, rows in constraints.items() if rows},
    )


def with_free_supply(scenario: Scenario, supply: float) -> Scenario:
    """The game within one slot: the signed supply acts as a fleet that costs nothing."""
    free: dict[str, Any] = {"energy_price": SMALLEST, "capacitance": SMALLEST}
    return replace(scenario, fleet=Fleet(capacity=supply, stay=[1.0], count=[1.0], **free))  # type: ignore[arg-type]
