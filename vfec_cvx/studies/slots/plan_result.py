"""The result of `solve_slots`."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.output.table_files import write_table
from vfec_cvx.output.tables import Block, Table
from vfec_cvx.result_base import Record, brief
from vfec_cvx.results import Contract, Equilibrium, Result
from vfec_cvx.results.part_tables import contract_table, menu
from vfec_cvx.values import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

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
TITLES = {
    "best": "the best contract for these slots",
    "mean": "the contract of the mean slot",
    "peak": "the contract of the peak slot",
    "foresight": "a new contract in each slot",
}


@dataclass(frozen=True, eq=False, repr=False)
class Alternative(Record):
    """Another way to sign, and its mean utility. Foresight has a mean supply, and no one menu."""

    utility: float
    supply: float
    contract: Contract | None


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Record):
    """The RSU's mean utility with the cheapest contract for each supply. NaN: none is allowed."""

    supply: Array
    utility: Array


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Result):
    """One contract for all slots, with the RSU's mean `utility` and the `supply` in GHz.

    The best mean utility lies between `lower_bound` and `upper_bound`, and `gap` is their relative
    distance. If the contract was given, which `signed` says, they are for that contract.
    `slots`, `names` and `weights` have one entry a slot. `alternatives` has "mean", "peak" and
    "foresight", and beside a given contract also "best".
    """

    method: str
    utility: float
    supply: float
    contract: Contract
    gap: float
    lower_bound: float
    upper_bound: float
    converged: bool
    signed: bool
    notes: tuple[str, ...]
    alternatives: dict[str, Alternative]
    names: tuple[str, ...]
    weights: Array
    slots: tuple[Equilibrium, ...]
    curve: Curve

    def to_frame(self) -> "pd.DataFrame":
        """One row a slot. `in_use` is the share of the supply that is sold."""
        import pandas as pd

        return pd.DataFrame(self._columns(), pd.Index(self.names, name="slot"))

    def plot(self, show: str = "utility", ax: "Axes | None" = None) -> "Axes":
        """Draw the mean "utility" against the supply, or each slot's "sales" beside the supply."""
        from vfec_cvx.output.style import axes_or_new
        from vfec_cvx.studies.slots import plan_plots

        if show not in ("utility", "sales"):
            raise ScenarioError(unknown("plot", show, ("utility", "sales")))
        if show == "sales":
            sold = self._columns()["sold"]
            return plan_plots.sales(axes_or_new(ax), self.names, sold, self.supply)
        marks = {name: (x.supply, x.utility) for name, x in self.alternatives.items()}
        marks = {"given" if self.signed else "best": (self.supply, self.utility)} | marks
        return plan_plots.utility(axes_or_new(ax), self.curve.supply, self.curve.utility, marks)

    def _summary(self) -> list[Block]:
        return _summary(self)

    def _tables(self) -> dict[str, Table]:
        return {
            "alternatives": _alternatives(self),
            "slots": Table(HEADERS, _rows(self)),
            "contract": contract_table(self.contract, self.slots[0]._fleet),
        }

    def _write_slots(self, path: Path) -> None:
        """The rows of `to_frame`, as a file."""
        write_table(path, Table(["slot", *self._columns()], _rows(self)))

    def _columns(self) -> dict[str, Array]:
        slots = self.slots
        sold = np.array([slot.server.bought for slot in slots])
        return {
            "weight": self.weights,
            "rsu_price": np.array([slot.rsu.price for slot in slots], float),
            "server_price": np.array([slot.server.price for slot in slots], float),
            "sold": sold,
            "served": np.array([np.count_nonzero(slot.users.offloads) for slot in slots]),
            "in_use": np.minimum(sold / (self.supply or 1.0), 1.0),
            "utility": np.array([slot.rsu.utility for slot in slots]),
        }

    def _shown(self) -> list[tuple[str, object]]:
        """Without the slots' equilibria and the curve, which would fill many screens."""
        short = {
            "slots": len(self.slots),
            "alternatives": {
                name: float(brief(x.utility)) for name, x in self.alternatives.items()
            },
        }
        return [(name, short.get(name, x)) for name, x in super()._shown() if name != "curve"]


def _summary(plan: Plan) -> list[Block]:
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
        blocks.append(menu(plan.contract, plan.slots[0]._fleet))
    return [*blocks, *plan.notes]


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
