"""The result of `solve_slots`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from vfec_cvx.basics.record import Record, plain
from vfec_cvx.basics.values import Array
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.write.tables import Block, Table, gap_text
from vfec_cvx.market.results import Contract, Equilibrium
from vfec_cvx.market.results.part_tables import contract_table
from vfec_cvx.results.constraints import MOST_TYPES
from vfec_cvx.results.saving import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_SLOTS = 48
PER_SLOT = ("scenario", "rules")  # of the origin, in a saved plan
HEADERS = {  # on a screen, of the columns of `to_frame` that have another name there
    "rsu_price": "RSU price",
    "server_price": "server price",
    "sold": "sold (GHz)",
    "in_use": "in use",
}
TITLES = {
    "given": "the given contract",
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
    _AS_LONG_AS_ARRAYS = ("names", "slots")

    def to_frame(self) -> "pd.DataFrame":
        """One row a slot. `in_use` is the share of the supply that is sold."""
        import pandas as pd

        rows = [
            {
                "weight": weight,
                "rsu_price": slot.rsu.price,
                "server_price": slot.server.price,
                "sold": slot.server.bought,
                "served": np.count_nonzero(slot.users.offloads),
                "in_use": min(slot.server.bought / (self.supply or 1.0), 1.0),
                "utility": slot.rsu.utility,
            }
            for weight, slot in zip(self.weights, self.slots, strict=True)
        ]
        return pd.DataFrame(rows, pd.Index(self.names, name="slot"), dtype=float).astype(
            {"served": int}
        )

    def plot(self, show: str = "utility", ax: "Axes | None" = None) -> "Axes":
        """Draw the mean "utility" against the supply, or each slot's "sales" beside the supply."""
        from vfec_cvx.files.write.style import axes_or_new, with_doubt
        from vfec_cvx.studies.slots import plan_plots

        if show not in ("utility", "sales"):
            raise ScenarioError(unknown("plot", show, ("utility", "sales")))
        ax = with_doubt(axes_or_new(ax), self._doubt)
        if show == "sales":
            return plan_plots.sales(ax, self.names, self.to_frame()["sold"].to_numpy(), self.supply)
        marks = {name: (way.supply, way.utility) for name, way in self._ways().items()}
        return plan_plots.utility(ax, self.curve.supply, self.curve.utility, marks)

    def _ways(self) -> dict[str, "Plan | Alternative"]:
        return {"given" if self.signed else "best": self, **self.alternatives}

    def _summary(self) -> list[Block]:
        """What the contract is worth beside the others, each slot under it, and the menu."""
        count = "1 slot" if len(self.slots) == 1 else f"{len(self.slots):,} slots"
        heading = (
            f"The {'given' if self.signed else 'best'} contract for {count} supplies "
            f"{self.supply:.6g} GHz. The RSU's mean utility is {self.utility:z.6g}, with a gap of "
            f"{gap_text(self.gap)}."
        )
        alternatives, slots, contract = self._tables().values()
        menu = [contract.head(MOST_TYPES)] if self.supply else []
        return [heading, alternatives, slots.head(MOST_SLOTS), *menu, *self.notes]

    def _tables(self) -> dict[str, Table]:
        return {
            "alternatives": self._alternatives_table(),
            "slots": self._slots_table(HEADERS),
            "contract": contract_table(self.contract, self.slots[0]._fleet),
        }

    def _alternatives_table(self) -> Table:
        best = self._ways()["best"].utility
        rows = [
            (
                TITLES[name],
                x.supply,
                x.utility,
                round(100 * x.utility / best, 2) if best > 0 else None,
            )
            for name, x in self._ways().items()
        ]
        return Table(("", "supply (GHz)", "mean utility", "% of the best"), rows, is_alike=True)

    def _slots_table(self, headers: dict[str, str]) -> Table:
        frame = self.to_frame().rename(columns=headers)
        rows = plain(list(frame.itertuples()))
        return Table(["slot", *frame], rows, doubt=self._doubt, is_alike=True)

    def _saved_origin(self) -> dict[str, Any]:
        """With a list of the slots' scenarios, and one of their rules."""
        slots = [slot._origin.to_dict() for slot in self.slots]
        return super()._saved_origin() | {key: [slot[key] for slot in slots] for key in PER_SLOT}

    def _shown(self) -> list[tuple[str, object]]:
        """Without the slots' equilibria and the curve, which would fill many screens."""
        utilities = {name: way.utility for name, way in self.alternatives.items()}
        short = {"slots": len(self.slots), "alternatives": utilities}
        return [(name, short.get(name, x)) for name, x in super()._shown() if name != "curve"]
