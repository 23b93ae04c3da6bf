"""The result of `solve_slots`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vfec_cvx.basics.record import Record, brief, plain
from vfec_cvx.basics.values import Array
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.write.table_files import write_table
from vfec_cvx.files.write.tables import Block, Table
from vfec_cvx.market.results import Contract, Equilibrium
from vfec_cvx.market.results.part_tables import contract_table, menu
from vfec_cvx.results.saving import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_SLOTS = 48
HEADERS = {  # on a screen, of the columns of `to_frame` that have another name there
    "rsu_price": "RSU price",
    "server_price": "server price",
    "sold": "sold (GHz)",
    "in_use": "in use",
}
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

        slots = self.slots
        sold = np.array([slot.server.bought for slot in slots])
        columns = {
            "weight": self.weights,
            "rsu_price": np.array([slot.rsu.price for slot in slots], float),
            "server_price": np.array([slot.server.price for slot in slots], float),
            "sold": sold,
            "served": np.array([np.count_nonzero(slot.users.offloads) for slot in slots]),
            "in_use": np.minimum(sold / (self.supply or 1.0), 1.0),
            "utility": np.array([slot.rsu.utility for slot in slots]),
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="slot"))

    def plot(self, show: str = "utility", ax: "Axes | None" = None) -> "Axes":
        """Draw the mean "utility" against the supply, or each slot's "sales" beside the supply."""
        from vfec_cvx.files.write.style import axes_or_new, with_doubt
        from vfec_cvx.studies.slots import plan_plots

        if show not in ("utility", "sales"):
            raise ScenarioError(unknown("plot", show, ("utility", "sales")))
        ax = with_doubt(axes_or_new(ax), self._doubt)
        if show == "sales":
            sold = np.array([slot.server.bought for slot in self.slots])
            return plan_plots.sales(ax, self.names, sold, self.supply)
        marks = {name: (x.supply, x.utility) for name, x in self.alternatives.items()}
        marks = {"given" if self.signed else "best": (self.supply, self.utility)} | marks
        return plan_plots.utility(ax, self.curve.supply, self.curve.utility, marks)

    def _summary(self) -> list[Block]:
        """What the contract is worth beside the others, each slot under it, and the menu."""
        count = len(self.slots)
        heading = (
            f"The {'given' if self.signed else 'best'} contract for {count:,} "
            f"slot{'s' * (count > 1)} supplies {self.supply:.6g} GHz. The RSU's mean utility is "
            f"{self.utility:.6g}, with a gap of {self.gap:.0e}."
        )
        slots = self._slots_table(HEADERS)
        more = f"The first {MOST_SLOTS} slots; --out FILE lists them all" * (count > MOST_SLOTS)
        slots = slots._replace(rows=slots.rows[:MOST_SLOTS], title=more)
        contract = [menu(self.contract, self.slots[0]._fleet)] if self.supply else []
        return [heading, self._alternatives_table(), slots, *contract, *self.notes]

    def _tables(self) -> dict[str, Table]:
        return {
            "alternatives": self._alternatives_table(),
            "slots": self._slots_table(HEADERS),
            "contract": contract_table(self.contract, self.slots[0]._fleet),
        }

    def _alternatives_table(self) -> Table:
        own = Alternative(self.utility, self.supply, self.contract)
        ways = {"the given contract" if self.signed else "the best contract": own}
        ways |= {TITLES[name]: way for name, way in self.alternatives.items()}
        best = self.alternatives.get("best", own).utility
        rows = [
            (title, x.supply, x.utility, round(100 * x.utility / best, 2) if best > 0 else None)
            for title, x in ways.items()
        ]
        return Table(("", "supply (GHz)", "mean utility", "% of the best"), rows)

    def _slots_table(self, headers: dict[str, str]) -> Table:
        frame = self.to_frame().rename(columns=headers)
        return Table(["slot", *frame], plain(list(frame.itertuples(name=None))))

    def _write_slots(self, path: Path) -> None:
        """The rows of `to_frame`, as a file."""
        write_table(path, self._slots_table({})._replace(doubt=self._doubt))

    def _shown(self) -> list[tuple[str, object]]:
        """Without the slots' equilibria and the curve, which would fill many screens."""
        short = {
            "slots": len(self.slots),
            "alternatives": {
                name: float(brief(x.utility)) for name, x in self.alternatives.items()
            },
        }
        return [(name, short.get(name, x)) for name, x in super()._shown() if name != "curve"]
