"""The parts of a result as tables."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from vfec_cvx.output.tables import Table
from vfec_cvx.result_base import brief
from vfec_cvx.results.parts import ConstraintResult, Contract, UsersResult
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.scenario.field_units import FIELD_UNITS
from vfec_cvx.tolerances import NEGLIGIBLE
from vfec_cvx.values import is_list

MOST_TYPES = 25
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


def rule_tables(
    named: Mapping[str, Mapping[str, ConstraintResult]],
    brought: Mapping[str, Mapping[str, Any]],
    added: Mapping[str, Mapping[str, float]],
    digits: int,
) -> dict[str, Table]:
    """The constraints, the rules' variables and the added costs, by player and then by name."""
    constraints = [
        (player, name, *_extremes(result, digits))
        for player, results in named.items()
        for name, result in results.items()
    ]
    variables = [
        (player, name, brief(value))
        for player, values in brought.items()
        for name, value in values.items()
    ]
    costs = [(player, *cost) for player, values in added.items() for cost in values.items()]
    title = "Constraints: the least slack, and the largest gain for each unit relaxed"
    return {
        "constraints": Table(("player", "constraint", "slack", "dual"), constraints, title, keys=2),
        "variables": Table(("player", "variable", "value"), variables, keys=2),
        "costs": Table(("player", "added cost", "amount"), costs, keys=2, has_units=False),
    }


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


def _extremes(result: ConstraintResult, digits: int) -> tuple[float | None, float | None]:
    slack = np.min(result.slack, initial=np.inf)
    duals = np.ravel([] if result.dual is None else result.dual)
    duals = duals[~np.isnan(duals)]
    dual = duals[np.abs(duals).argmax()] if duals.size else None
    first, second = (None if x is None else float(f"{x:.{digits}g}") for x in (slack, dual))
    return first, second
