"""An equilibrium as tables."""

from typing import Any

import numpy as np

from vfec_cvx.output.tables import Block, Table
from vfec_cvx.result_base import brief
from vfec_cvx.results import ConstraintResult, Equilibrium
from vfec_cvx.scenario import Fleet, Scenario
from vfec_cvx.values import Mask, is_list

MOST_NAMED, MOST_TYPES = 8, 25
TITLES = {
    "exact": "The true equilibrium",
    "cvxpy": "The certified equilibrium",
    "paper": "The paper's prediction",
}


def summary(scenario: Scenario, outcome: Equilibrium) -> list[Block]:
    """Prices, utilities, who offloads, the menu, and what a model has to add."""
    rsu, server, users, fleet = outcome.rsu, outcome.server, outcome.users, scenario.fleet
    heading = TITLES[outcome.method] + (f" of {scenario.name!r}" if scenario.name else "")
    heading += ", under the signed contract." if outcome.signed else "."
    if outcome.method == "cvxpy":
        heading += (
            f" The RSU's optimum lies in [{outcome.lower_bound:.7g}, {outcome.upper_bound:.7g}], "
            f"a gap of {outcome.gap:.1e}."
        )
    parties = [
        ("RSU", rsu.price, server.bought, rsu.utility),
        ("server", server.price, float(users.freq.sum()), server.utility),
        ("users, in all", "", "", float(users.utility.sum())),
        ("vehicles, in all", "", "", float(fleet.count @ outcome.contract.utility)),
    ]
    late = users.latency > scenario.users.deadline * (1 + 1e-9)
    running = f"runs {server.own:.6g} GHz itself, using energy {server.energy:.6g}"
    people = [
        f"The server {'is closed' if server.price is None else running}.",
        f"Users who offload: {_some(scenario, users.offloads)}.",
        f"Users who miss their deadline: {_some(scenario, late)}.",
    ]
    blocks: list[Block] = [heading, Table(("", "price", "sells (GHz)", "utility"), parties)]
    blocks.append("\n".join(people))
    if outcome.contract.freq.any():
        blocks.append(_menu(scenario, outcome))
    return [*blocks, *_model_tables(outcome), *outcome.notes]


def _some(scenario: Scenario, who: Mask) -> str:
    """How many; and by id or index, the first few of them or of the rest."""
    most = bool(2 * np.count_nonzero(who) > len(who))
    found, ids = np.flatnonzero(~who if most else who), scenario.users.id
    names = [ids[i] if ids else str(i) for i in found[:MOST_NAMED]]
    names += ["..."] * (len(found) > MOST_NAMED)
    listed = f" ({'all but ' * most}{'' if ids else 'index '}{', '.join(names)})" if names else ""
    return f"{np.count_nonzero(who):,} of {len(who):,}{listed}"


def _menu(scenario: Scenario, outcome: Equilibrium) -> Table:
    fleet, contract = scenario.fleet, outcome.contract
    columns = fleet.stay, fleet.count, contract.freq, contract.rent, contract.utility
    values = np.transpose(columns)[:MOST_TYPES]
    values[np.abs(values[:, 4]) < 1e-7 * np.abs(contract.rent * fleet.stay).max(), 4] = 0.0
    shown = {"type": list(range(1, len(values) + 1))} | _differences(fleet)
    names = "stay (h)", "vehicles", "freq (GHz)", "rent", "utility"
    shown |= dict(zip(names, values.T.tolist(), strict=True))
    title = "The contract" + f": the first {MOST_TYPES} types" * (len(fleet.stay) > MOST_TYPES)
    return Table(list(shown), list(zip(*shown.values(), strict=False)), title)


def _differences(fleet: Fleet) -> dict[str, list[Any]]:
    """What tells the types apart, besides their stay."""
    columns = {
        "group": fleet.group,
        "capacity (GHz)": fleet.capacity,
        "energy cost": fleet.energy_cost,
    }
    return {name: list(values) for name, values in columns.items() if is_list(values)}


def _model_tables(outcome: Equilibrium) -> list[Table]:
    constraints = [
        (player, name, *_extremes(result))
        for player, results in outcome.constraints.items()
        for name, result in results.items()
    ]
    variables = [
        (player, name, brief(value))
        for player, values in outcome.variables.items()
        for name, value in values.items()
    ]
    title = "Constraints: the least slack, and the largest gain for each unit relaxed"
    tables = [
        Table(("player", "constraint", "slack", "dual"), constraints, title),
        Table(("player", "variable", "value"), variables),
    ]
    return [table for table in tables if table.rows]


def _extremes(result: ConstraintResult) -> tuple[float | None, float | None]:
    """To four digits."""
    slack = np.min(result.slack, initial=np.inf)
    duals = np.ravel([] if result.dual is None else result.dual)
    duals = duals[~np.isnan(duals)]
    dual = duals[np.abs(duals).argmax()] if duals.size else None
    first, second = (None if x is None else float(f"{x:.4g}") for x in (slack, dual))
    return first, second
