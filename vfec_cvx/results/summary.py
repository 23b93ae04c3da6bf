"""An equilibrium or a reply as tables."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from vfec_cvx.output.tables import Block, Table
from vfec_cvx.result_base import brief
from vfec_cvx.results.equilibrium import ConstraintResult, Contract, Equilibrium, Reply
from vfec_cvx.scenario import Fleet
from vfec_cvx.scenario.field_units import FIELD_UNITS
from vfec_cvx.values import Mask, is_list

MOST_NAMED, MOST_TYPES = 8, 25
USER_INPUTS = ("cycles", "data", "rate", "local_freq", "deadline")
TITLES = {
    "exact": "The true equilibrium",
    "cvxpy": "The certified equilibrium",
    "paper": "The paper's prediction",
}


def summary(outcome: Equilibrium | Reply) -> list[Block]:
    """Prices, utilities, who offloads, the menu, and what a model has to add."""
    blocks: list[Block] = [_heading(outcome), _parties(outcome), "\n".join(_people(outcome))]
    if isinstance(outcome, Reply):
        return blocks
    if outcome.contract.freq.any():
        blocks.append(menu(outcome.contract, fleet_of(outcome)))
    return [*blocks, *(x for x in _model_tables(outcome, 4).values() if x.rows), *outcome.notes]


def tables(outcome: Equilibrium | Reply) -> dict[str, Table]:
    """Every table in full, by name."""
    found = {"parties": _parties(outcome)}
    if isinstance(outcome, Equilibrium):
        found["contract"] = contract_table(outcome.contract, fleet_of(outcome))
        found |= _model_tables(outcome, 17)
    return found | {"users": _users(outcome)}


def menu(contract: Contract, fleet: Fleet | None) -> Table:
    """As much of the contract as suits a screen."""
    table = contract_table(contract, fleet)
    cut = f": the first {MOST_TYPES} types" * (len(table.rows) > MOST_TYPES)
    return table._replace(rows=table.rows[:MOST_TYPES], title=table.title + cut)


def contract_table(contract: Contract, fleet: Fleet | None) -> Table:
    """The menu, beside what is known of the vehicle types."""
    noise = 1e-7 * np.abs(contract.rent * (fleet.stay if fleet else 1)).max(initial=0)
    shown: dict[str, list[Any]] = {"type": list(range(1, len(contract.freq) + 1))}
    if fleet:
        shown |= _differences(fleet)
        shown |= {"stay (h)": fleet.stay.tolist(), "vehicles": fleet.count.tolist()}
    shown |= {"freq (GHz)": contract.freq.tolist(), "rent": contract.rent.tolist()}
    shown["utility"] = np.where(np.abs(contract.utility) < noise, 0.0, contract.utility).tolist()
    return Table(list(shown), list(zip(*shown.values(), strict=True)), "The contract")


def fleet_of(outcome: Equilibrium) -> Fleet | None:
    """A result that was printed as JSON does not know its scenario."""
    return outcome._origin.scenario.fleet if outcome._origin.scenario else None


def _heading(outcome: Equilibrium | Reply) -> str:
    scenario = outcome._origin.scenario
    name = f" of {scenario.name!r}" if scenario and scenario.name else ""
    if isinstance(outcome, Reply):
        return f"Stages II and III{name}, at the RSU price {outcome.rsu_price:.6g}."
    heading = TITLES.get(outcome.method, "An outcome") + name
    heading += ", under the signed contract." if outcome.signed else "."
    low, high, gap = outcome.lower_bound, outcome.upper_bound, outcome.gap
    if outcome.method == "cvxpy" and None not in (low, high, gap):
        heading += f" The RSU's optimum lies in [{low:.7g}, {high:.7g}], a gap of {gap:.1e}."
    return heading


def _parties(outcome: Equilibrium | Reply) -> Table:
    server, users = outcome.server, outcome.users
    rows: list[tuple[Any, ...]] = [
        ("server", server.price, float(users.freq.sum()), server.utility),
        ("users, in all", "", "", float(users.utility.sum())),
    ]
    if isinstance(outcome, Reply):
        rows.insert(0, ("RSU", outcome.rsu_price, server.bought, None))
    else:
        rows.insert(0, ("RSU", outcome.rsu.price, server.bought, outcome.rsu.utility))
        if fleet := fleet_of(outcome):
            rows.append(("vehicles, in all", "", "", float(fleet.count @ outcome.contract.utility)))
    return Table(("", "price", "sells (GHz)", "utility"), rows)


def _people(outcome: Equilibrium | Reply) -> Iterator[str]:
    server, users, scenario = outcome.server, outcome.users, outcome._origin.scenario
    ids = scenario.users.id if scenario else None
    running = f"runs {server.own:.6g} GHz itself, using energy {server.energy:.6g}"
    yield f"The server {'is closed' if server.price is None else running}."
    yield f"Users who offload: {_some(users.offloads, ids)}."
    if scenario:
        late = users.latency > scenario.users.deadline * (1 + 1e-9)
        yield f"Users who miss their deadline: {_some(late, ids)}."


def _some(who: Mask, ids: Sequence[str] | None) -> str:
    """How many; and by id or index, the first few of them or of the rest."""
    most = bool(2 * np.count_nonzero(who) > len(who))
    found = np.flatnonzero(~who if most else who)
    names = [ids[i] if ids else str(i) for i in found[:MOST_NAMED]]
    names += ["..."] * (len(found) > MOST_NAMED)
    listed = f" ({'all but ' * most}{'' if ids else 'index '}{', '.join(names)})" if names else ""
    return f"{np.count_nonzero(who):,} of {len(who):,}{listed}"


def _users(outcome: Equilibrium | Reply) -> Table:
    """Each user's results and inputs, in the input's order. Without ids they count from 0."""
    results, scenario = outcome.users, outcome._origin.scenario
    columns = {
        "offloads": results.offloads,
        "freq (GHz)": results.freq,
        "latency (ms)": results.latency,
        "utility": results.utility,
    }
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


def _model_tables(outcome: Equilibrium, digits: int) -> dict[str, Table]:
    constraints = [
        (player, name, *_extremes(result, digits))
        for player, results in outcome.constraints.items()
        for name, result in results.items()
    ]
    variables = [
        (player, name, brief(value))
        for player, values in outcome.variables.items()
        for name, value in values.items()
    ]
    title = "Constraints: the least slack, and the largest gain for each unit relaxed"
    return {
        "constraints": Table(("player", "constraint", "slack", "dual"), constraints, title, keys=2),
        "variables": Table(("player", "variable", "value"), variables, keys=2),
    }


def _extremes(result: ConstraintResult, digits: int) -> tuple[float | None, float | None]:
    slack = np.min(result.slack, initial=np.inf)
    duals = np.ravel([] if result.dual is None else result.dual)
    duals = duals[~np.isnan(duals)]
    dual = duals[np.abs(duals).argmax()] if duals.size else None
    first, second = (None if x is None else float(f"{x:.{digits}g}") for x in (slack, dual))
    return first, second
