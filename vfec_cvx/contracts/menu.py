"""The optimal menu of a `Screening`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from vfec_cvx.basics.values import Array, Mask, whole
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.tables import Block, Table
from vfec_cvx.results.constraints import MOST_TYPES, ConstraintResult, rule_tables
from vfec_cvx.results.saving import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LISTED, MOST_DRAWN, LEGEND_ROWS = 6, 7, 16
PLAYER = "principal"


@dataclass(frozen=True, eq=False, repr=False)
class Menu(Result):
    """One item for each type, in the order in which the types were given.

    Tables and plots number the types from 1. Indexes start at 0, as always in Python.

    `value` is the principal's objective. `items` has each coordinate, and `utility` what each type
    gets. `options[m][j]` is what item j would give type m, or NaN if it cannot take it.

    `ir_binds` says which types get just their outside option. `ic_binds[m]` lists the other items
    that type m likes as much as its own, and `pooled` the sets of types that share an item.

    `first_best` is the value for a principal who sees the types, and `information_cost` what it
    loses by not seeing them. `information_rent` is what all agents get above their outside options.
    """

    value: float
    items: dict[str, Array]
    utility: Array
    count: Array
    ir_binds: Mask
    ic_binds: tuple[tuple[int, ...], ...]
    pooled: tuple[tuple[int, ...], ...]
    first_best: float | None
    information_cost: float | None
    information_rent: float
    options: tuple[Array, ...]
    constraints: dict[str, ConstraintResult]
    variables: dict[str, float | Array]
    costs: dict[str, float]
    notes: tuple[str, ...] = ()
    _AS_LONG_AS_ARRAYS = ("ic_binds", "options")

    def plot(self, types: Sequence[int] | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw each type's utility over the items, with a mark on its own.

        Of many types it takes a few at even steps, unless `types` lists their indexes.
        """
        from vfec_cvx.files.write.style import MARKERS, axes_or_new, colours, finish, whole_axis

        size = len(self.count)
        spread = np.linspace(0, size - 1, min(size, MOST_DRAWN)).round().astype(int).tolist()
        given: Any = spread if types is None else types if np.iterable(types) else [types]
        chosen = [whole("types", m, 0, size - 1) for m in given]
        if not chosen:
            raise ScenarioError("types is empty. List at least one.")
        ax = axes_or_new(ax)
        items, every = np.arange(size) + 1, 1 + size // 25
        for m, colour, marker in zip(chosen, colours(len(chosen)), cycle(MARKERS)):
            look: Any = {"c": colour, "marker": marker, "ms": 4, "markevery": every}
            ax.plot(items, self.options[m], label=f"Type {m + 1}", **look)
            ax.plot(m + 1, self.utility[m], "o", ms=11, mfc="none", mec=colour, mew=1.3)
        ax.plot([], [], "o", ms=9, mfc="none", mec="0.3", label="Its own item")
        ax.margins(y=0.07)
        whole_axis(ax, 1, size)
        beside: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)}  # a title may stand above
        ax.legend(frameon=False, fontsize="small", ncols=1 + len(chosen) // LEGEND_ROWS, **beside)
        return finish(ax, "Item", "Utility")

    __repr__ = Result._as_text

    def _summary(self) -> list[Block]:
        heading = f"The optimal menu. The principal gets {self.value:.7g}."
        if self.first_best is not None:
            heading += (
                f" If it saw the types it would get {self.first_best:.7g}, so hidden types cost it "
                f"{self.information_cost:.4g}."
            )
        pools = _listed([numbered(types) for types in self.pooled], "; ")
        pooling = f"These types share an item: {pools}." if pools else "No types share an item."
        floors = [f"least {name}" for name in self.items]  # listed only if they bind
        shown = {
            name: result
            for name, result in self.constraints.items()
            if name not in floors or np.min(result.slack) <= 0
        }
        table = self._items_table().head(MOST_TYPES)
        return [heading, table, pooling, *self._rule_tables(shown).values(), *self.notes]

    def _tables(self) -> dict[str, Table]:
        return {"menu": self._items_table(), **self._rule_tables(self.constraints)}

    def _items_table(self) -> Table:
        headers = "type", "count", *self.items, "utility", "IR binds", "IC binds with"
        rows = zip(
            range(1, len(self.count) + 1),
            self.count,
            *self.items.values(),
            self.utility,
            np.where(self.ir_binds, "yes", "no").tolist(),
            [numbered(items) or "none" for items in self.ic_binds],
            strict=True,
        )
        return Table(headers, list(rows), "The menu", has_units=False, is_alike=True)

    def _rule_tables(self, constraints: dict[str, ConstraintResult]) -> dict[str, Table]:
        return rule_tables({PLAYER: constraints}, {PLAYER: self.variables}, {PLAYER: self.costs})


def numbered(indexes: Sequence[int]) -> str:
    """The first few of these types or items, counted from 1."""
    return _listed([m + 1 for m in indexes], ", ")


def _listed(items: Sequence[object], between: str) -> str:
    shown = [*items[:MOST_LISTED], "..."] if len(items) > MOST_LISTED else items
    return between.join(map(str, shown))
