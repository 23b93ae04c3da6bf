"""How a `Game` is played: the result of a solve."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from vfec_cvx.basics.record import Record, brief
from vfec_cvx.basics.values import Array
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.write.tables import Block, Table
from vfec_cvx.results.constraints import MOST_TYPES
from vfec_cvx.results.saving import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CERTIFIED, CHECKED, NOT_FOUND = "certified", "checked", "not found"
BROKEN = "The given choices break"
MEANINGS = {
    CERTIFIED: "No player can gain more than the gap, by a global bound.",
    CHECKED: "No player of the last stage can gain. The earlier choices are not proved best.",
    NOT_FOUND: "This is the nearest point that was seen, and no equilibrium.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Deviation(Record):
    """The `player` would gain `gain` by changing its own variables, by name, to `values`.

    `index` is its place in its group, or None if it is a single player.
    """

    player: str
    index: int | None
    gain: float
    values: dict[str, float | Array]

    def __str__(self) -> str:
        who = self.player if self.index is None else f"{self.player} {self.index + 1}"
        moves = " and ".join(f"{name} = {brief(x)}" for name, x in self.values.items())
        return f"{who} would gain {self.gain:.6g} by choosing {moves}"


@dataclass(frozen=True, eq=False, repr=False)
class Play(Result):
    """An equilibrium of a `Game`, or the nearest point to one. `status` says which.

    `values` goes by the variables' names. `utility`, `regret`, `stages` and `chooses` go by the
    players'; a group has one number for each member. A regret is the largest gain that was found
    for a player who deviates alone. One whose choice was given has none, and NaN means not judged.

    `lower_bound` and `upper_bound` are on a single leader's best utility, and otherwise None.
    `equilibria` has the `values` of each distinct one that was seen, this one first. Without any,
    `deviation` is the largest one here, and `cycle` has best replies that went round, if some did.
    """

    status: str
    values: dict[str, float | Array]
    utility: dict[str, float | Array]
    regret: dict[str, float | Array]
    lower_bound: float | None
    upper_bound: float | None
    equilibria: tuple[dict[str, float | Array], ...]
    deviation: Deviation | None
    cycle: tuple[dict[str, float | Array], ...]
    parameters: dict[str, float | Array]
    stages: dict[str, int]
    chooses: dict[str, tuple[str, ...]]
    notes: tuple[str, ...] = ()
    _statement: Any = field(default=None, kw_only=True)  # a loaded result has none

    def plot(
        self,
        show: str = "utility",
        ax: "Axes | None" = None,
        *,
        against: str | None = None,
        solution: Any = None,
    ) -> "Axes":
        """Draw what happens as one earlier choice moves, with the others of its stage held.

        Parameters
        ----------
        show
            "utility" for that of the player who chooses, or the name of a later variable;
            "replies" is the last stage's first one. "best-replies" draws those of two leaders
            against each other, with the equilibria marked.
        against
            The choice that moves, such as "reward" or "price[2]". By default the first.
        solution
            A `vf.Solution`, whose `reply` is drawn beside the true one.
        """
        from vfec_cvx.games.plots import plot

        if self._statement is None:
            raise ScenarioError(
                "A saved result has no formulas to draw from. Solve the game again."
            )
        return plot(self, show, ax, against, solution)

    __repr__ = Result._as_text

    @property
    def _is_infeasible(self) -> bool:
        return any(note.startswith(BROKEN) for note in self.notes)

    def _doubts(self) -> Iterator[str]:
        if self.status == NOT_FOUND:
            yield "no equilibrium" if self.deviation else "not proved"

    def _summary(self) -> list[Block]:
        meaning = MEANINGS[self.status]
        if self.status == NOT_FOUND and not self.deviation:
            meaning = "No player was seen to gain here, but an equilibrium is not proved."
        heading = f"{self.status.capitalize()}. {meaning}"
        if len(self.regret) < len(self.utility):
            heading = f"The reply to the given choices. {heading}"
            heading = (
                f"The given choices are not feasible. {heading}" if self._is_infeasible else heading
            )
        if self.lower_bound is not None and math.isfinite(self.upper_bound or 0.0):
            heading += (
                f" The leader's best utility is between {self.lower_bound:.7g} and "
                f"{self.upper_bound:.7g}."
            )
        if self.deviation:
            heading += f" Here {self.deviation}."
        tables = (table.head(MOST_TYPES) for table in self._tables().values())
        return [heading, *tables, *self.notes]

    def _tables(self) -> dict[str, Table]:
        tables = {f"stage {x}": self._stage(x) for x in sorted(set(self.stages.values()))}
        for name, points in (("equilibria", self.equilibria[1:]), ("cycle", self.cycle)):
            if points:
                title = "Other equilibria" if name == "equilibria" else "A cycle of best replies"
                rows = [
                    [x if isinstance(x, float) else brief(x) for x in y.values()] for y in points
                ]
                tables[name] = Table(list(points[0]), rows, title, keys=0, has_units=False)
        return tables

    def _stage(self, stage: int) -> Table:
        names = [name for name, x in self.stages.items() if x == stage]
        variables = [x for name in names for x in self.chooses[name]]
        rows = []
        for name in names:
            own = [self.values[x] if x in self.chooses[name] else None for x in variables]
            columns: list[Any] = [*own, self.utility[name], self.regret.get(name)]
            if not np.ndim(self.utility[name]):
                rows.append([name, *map(_cell, columns)])
                continue
            for i in range(np.size(self.utility[name])):
                rows.append(
                    [f"{name} {i + 1}", *(x if x is None else _cell(x[i]) for x in columns)]
                )
        headers = "player", *variables, "utility", "regret"
        return Table(headers, rows, f"Stage {stage}", has_units=False, is_alike=True)


def _cell(value: Any) -> Any:
    return brief(value, computed=True) if np.ndim(value) else value
