"""The parts of a result as tables."""

from operator import attrgetter
from typing import Any

import numpy as np

from vfec_cvx.basics.tolerances import NEGLIGIBLE
from vfec_cvx.basics.values import is_list
from vfec_cvx.files.write.tables import Table
from vfec_cvx.market.results.parts import Contract, UsersResult
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.scenario.field_units import FIELD_UNITS

USER_INPUTS = ("cycles", "data", "rate", "local_freq", "deadline")


def contract_table(contract: Contract, fleet: Fleet | None) -> Table:
    """The menu, beside what is known of the vehicle types."""
    noise = NEGLIGIBLE * np.abs(contract.rent * (fleet.stay if fleet else 1)).max(initial=0)
    columns: dict[str, Any] = {"type": range(1, len(contract.freq) + 1)}
    if fleet:
        traits = {
            "group": fleet.group,
            "capacity (GHz)": fleet.capacity,
            "energy cost": fleet.energy_cost,
            "stay (h)": fleet.stay,
            "vehicles": fleet.count,
        }
        columns |= {name: values for name, values in traits.items() if is_list(values)}
    columns |= {"freq (GHz)": contract.freq, "rent": contract.rent}
    columns["utility"] = np.where(np.abs(contract.utility) < noise, 0.0, contract.utility)
    return Table.of(columns, "The contract")


def users_table(results: UsersResult, scenario: Scenario | None) -> Table:
    """Each user's results and inputs, in the input's order. Without ids, an index stands in."""
    columns = {
        "offloads": results.offloads,
        "freq (GHz)": results.freq,
        "latency (ms)": results.latency,
        "utility": results.utility,
    }
    if results.price is not None and len(np.unique(results.price)) > 1:
        columns["price"] = results.price
    for name in USER_INPUTS if scenario else ():
        columns[f"{name} ({FIELD_UNITS[f'users.{name}']})"] = attrgetter(f"users.{name}")(scenario)
    ids = scenario and scenario.users.id
    lists = {name: values.tolist() for name, values in columns.items()}
    table = Table.of({"id": ids or range(len(results.freq))} | lists)
    return table._replace(counts="" if ids else "user")
