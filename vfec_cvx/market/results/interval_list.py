"""A list of true intervals that shows as a table."""

from collections.abc import Iterable
from typing import Any, TypeVar

from vfec_cvx.basics.frozen import FrozenList
from vfec_cvx.files.write.tables import Block, Table
from vfec_cvx.market.results.parts import ModelInterval, TrueInterval
from vfec_cvx.results.saving import Summarised

Interval = TypeVar("Interval", TrueInterval, ModelInterval)


class IntervalList(Summarised, FrozenList[Interval]):
    """A read-only list that prints as a table. `notes` say where it may be incomplete."""

    def __init__(self, intervals: Iterable[Any] = (), notes: Iterable[str] = ()) -> None:
        super().__init__(intervals)
        self.notes = tuple(notes)

    __repr__ = Summarised._as_text

    def __reduce__(self) -> tuple[Any, ...]:
        return IntervalList, (list(self), self.notes)

    def _summary(self) -> list[Block]:
        rows = [_cells(interval) for interval in self]
        headers = list(rows[0]) if rows else []
        return [Table.of({name: [row[name] for row in rows] for name in headers}), *self.notes]


def _cells(interval: TrueInterval | ModelInterval) -> dict[str, Any]:
    cells = dict(interval._items())
    if isinstance(interval, ModelInterval):
        return cells | {"binding": ", ".join(interval.binding), "supplied": str(interval.supplied)}
    best = cells.pop("best")
    return cells | {"best.price": best and best.price, "best.utility": best and best.utility}
