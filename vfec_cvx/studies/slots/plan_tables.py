"""A plan as tables."""

import math
from pathlib import Path

from vfec_cvx.output.table_files import write_table
from vfec_cvx.output.tables import Block, Table
from vfec_cvx.results.summary import contract_table, fleet_of, menu
from vfec_cvx.studies.slots.plan_result import TITLES, Alternative, Plan

MOST_SLOTS = 48
HEADERS = (
    "slot",
    "weight",
    "RSU price",
    "server price",
    "sold (GHz)",
    "served",
    "in use",
    "utility",
)


def summary(plan: Plan) -> list[Block]:
    """What the contract is worth beside the others, each slot under it, and the menu."""
    count = f"{len(plan.slots):,} slot{'s' * (len(plan.slots) > 1)}"
    heading = (
        f"The {'given' if plan.signed else 'best'} contract for {count} supplies "
        f"{plan.supply:.6g} GHz. The RSU's mean utility is {plan.utility:.6g}, "
        f"with a gap of {plan.gap:.0e}."
    )
    slots = _rows(plan)
    more = f"The first {MOST_SLOTS} slots; --out FILE lists them all" * (len(slots) > MOST_SLOTS)
    blocks: list[Block] = [heading, _alternatives(plan), Table(HEADERS, slots[:MOST_SLOTS], more)]
    if plan.supply:
        blocks.append(menu(plan.contract, fleet_of(plan.slots[0])))
    return [*blocks, *plan.notes]


def tables(plan: Plan) -> dict[str, Table]:
    """Every table in full, by name."""
    return {
        "alternatives": _alternatives(plan),
        "slots": Table(HEADERS, _rows(plan)),
        "contract": contract_table(plan.contract, fleet_of(plan.slots[0])),
    }


def write_slots(path: Path, plan: Plan) -> None:
    """The rows of `Plan.to_frame`, as a file."""
    write_table(path, Table(["slot", *plan.to_frame().columns], _rows(plan)))


def _alternatives(plan: Plan) -> Table:
    own = Alternative(plan.utility, plan.supply, plan.contract)
    ways = {"the given contract" if plan.signed else "the best contract": own}
    ways |= {TITLES[name]: way for name, way in plan.alternatives.items()}
    best = plan.alternatives.get("best", own).utility
    rows = [
        (title, x.supply, x.utility, round(100 * x.utility / best, 2) if best > 0 else None)
        for title, x in ways.items()
    ]
    return Table(("", "supply (GHz)", "mean utility", "% of the best"), rows)


def _rows(plan: Plan) -> list[list[object]]:
    rows = plan.to_frame().itertuples(name=None)
    return [[None if isinstance(x, float) and math.isnan(x) else x for x in row] for row in rows]
