"""The parts of a result as tables."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from vfec_cvx.basics.tolerances import NEGLIGIBLE
from vfec_cvx.basics.values import is_list
from vfec_cvx.files.write.tables import Table
from vfec_cvx.market.results.parts import Contract, UsersResult
from vfec_cvx.results.constraints import MOST_TYPES
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.scenario.field_units import FIELD_UNITS

USER_INPUTS = ("cycles", "data", "rate", "local_freq", "deadline")


def menu(contract: Contract, fleet: Fleet | None) -> Table:
    """As much of the contract as suits a screen."""
    table = contract_table(contract, fleet)
    cut = f": the first {MOST_TYPES} types" * (len(table.rows) > MOST_TYPES)
    return table._replace(rows=table.rows[:MOST_TYPES], title=table.title + cut)


def contract_table(contract: Contract, fleet: Fleet | None) -> Table:
    """The menu, beside what is known of the vehicle types."""
    noise = NEGLIGIBLE * np.abs(contract.rent * (fleet.stay if fleet else 1)).max(initial=0)
    shown: dict[str, list[Any]] = {"type": list(range(1, len(contract.freq) + 1))}
    if fleet:
        shown |= _differences(fleet)
        shown |= {"stay (h)": fleet.stay.tolist(), "vehicles": fleet.count.tolist()}
    shown |= {"freq (GHz)": contract.freq.tolist(), "rent": contract.rent.tolist()}
    shown["utility"] = np.where(np.abs(contract.utility) < noise, 0.0, contract.utility).tolist()
    return Table(list(shown), list(zip(*shown.values(), strict=True)), "The contract")


def users_table(results: UsersResult, scenario: Scenario | None) -> Table:
    """Each user's results and inputs, in the input's order. Without ids they count from 0."""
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
    ids = (scenario and scenario.users.id) or range(len(results.freq))
    return Table(["id", *columns], _Rows(ids, list(columns.values())))


class _Rows(Sequence[Any]):
    """Made as they are read, since most callers never look at a million users."""

    def __init__(self, ids: Sequence[Any], columns: list[Any]) -> None:
        self._ids, self._columns = ids, columns

    def __len__(self) -> int:
        return len(self._ids)

    def __getitem__(self, row: Any) -> Any:
        return self._ids[row], *(column[row].item() for column in self._columns)

    def __iter__(self) -> Iterator[Any]:
        return zip(self._ids, *(column.tolist() for column in self._columns), strict=True)


def _differences(fleet: Fleet) -> dict[str, list[Any]]:
    """What tells the types apart, besides their stay."""
    columns = {
        "group": fleet.group,
        "capacity (GHz)": fleet.capacity,
        "energy cost": fleet.energy_cost,
    }
    return {name: list(values) for name, values in columns.items() if is_list(values)}
