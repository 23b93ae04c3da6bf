"""A list of true intervals that shows as a table."""

from collections.abc import Iterable
from typing import Any, TypeVar

from vfec_cvx.output.tables import Table
from vfec_cvx.results.parts import ModelInterval, TrueInterval

Interval = TypeVar("Interval", TrueInterval, ModelInterval)


class IntervalList(list[Interval]):
    """An ordinary list, but for how it prints. `notes` say where it may be incomplete."""

    def __init__(self, intervals: Iterable[Any] = (), notes: Iterable[str] = ()) -> None:
        super().__init__(intervals)
        self.notes = tuple(notes)

    def __repr__(self) -> str:
        from vfec_cvx.output.terminal import render

        return render([self._table(), *self.notes])

    def _repr_html_(self) -> str:
        from vfec_cvx.output.html import fragment

        return fragment([self._table(), *self.notes])

    def _table(self) -> Table:
        rows = [_cells(interval) for interval in self]
        return Table(list(rows[0]) if rows else [], [list(row.values()) for row in rows])


def _cells(interval: TrueInterval | ModelInterval) -> dict[str, Any]:
    names = "served", "c_low", "c_high", "pricing", "sourcing"
    cells = {name: getattr(interval, name) for name in names}
    if isinstance(interval, ModelInterval):
        return cells | {"binding": ", ".join(interval.binding), "supplied": str(interval.supplied)}
    best = interval.best
    return cells | {"best.price": best and best.price, "best.utility": best and best.utility}
