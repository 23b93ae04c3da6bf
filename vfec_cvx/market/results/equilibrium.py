"""An equilibrium and a reply, and how they are summed up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.write.tables import Block, Table, gap_text
from vfec_cvx.market.results.part_tables import contract_table, users_table
from vfec_cvx.market.results.parts import Contract, RsuResult, ServerResult, Trace, UsersResult
from vfec_cvx.results.constraints import MOST_TYPES, ConstraintResult, rule_tables
from vfec_cvx.results.saving import Result
from vfec_cvx.scenario import Fleet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED = 8
TITLES = {
    "exact": "The true equilibrium",
    "cvxpy": "The certified equilibrium",
    "paper": "The paper's prediction",
}
BARS = {  # what each shows: the part of the result, its field, and the axis's label
    "purchase": ("users", "freq", "Purchase (GHz)"),
    "price": ("users", "price", "Price (per GHz)"),
    "latency": ("users", "latency", "Latency (ms)"),
    "utility": ("users", "utility", "Utility"),
    "freq": ("contract", "freq", "Resource (GHz)"),
    "rent": ("contract", "rent", "Rent (per h)"),
}


class Outcome(Result):
    """What a reply and an equilibrium share: the server's answer, and the users'."""

    server: ServerResult
    users: UsersResult

    def _long_tables(self) -> dict[str, Table]:
        return {"users": users_table(self.users, self._origin.scenario)}

    def _of_scenario(self) -> str:
        scenario = self._origin.scenario
        return f" of {scenario.name!r}" if scenario and scenario.name else ""

    def _parties(self) -> Table:
        rows = [
            ("server", self.server.price, self.users.freq.sum(), self.server.utility),
            ("users, in all", "", "", self.users.utility.sum()),
        ]
        return Table(("", "price", "sells (GHz)", "utility"), rows, is_alike=True)

    def _people(self) -> str:
        server, users, scenario = self.server, self.users, self._origin.scenario
        ids = scenario and scenario.users.id
        running = f"runs {server.own:.6g} GHz itself, using energy {server.energy:.6g}"
        text = f"The server {'is closed' if server.price is None else running}."
        text += f"\nUsers who offload: {_some(users.offloads, ids)}."
        if scenario:
            late = users.latency > scenario.users.deadline * (1 + RESOLUTION)
            text += f"\nUsers who miss their deadline: {_some(late, ids)}."
        return text

    def _bars(self, show: str, ax: "Axes") -> "Axes":
        from vfec_cvx.files.write.style import bars, finish

        part, name, label = BARS[show]
        bars(ax, getattr(getattr(self, part), name), first=1)
        return finish(ax, "User" if part == "users" else "Vehicle type", label)


@dataclass(frozen=True, eq=False, repr=False)
class Reply(Outcome):
    """Stages II and III at a given RSU price, which is None in a game without a fleet."""

    rsu_price: float | None
    server: ServerResult
    users: UsersResult

    def _shown(self) -> list[tuple[str, Any]]:
        return [(name, value) for name, value in super()._shown() if value is not None]

    def _summary(self) -> list[Block]:
        if self.rsu_price is None:
            heading = f"The server's best answer in the game{self._of_scenario()}."
        else:
            heading = (
                f"Stages II and III{self._of_scenario()}, at the RSU price {self.rsu_price:.6g}."
            )
        return [heading, self._parties(), self._people()]

    def _tables(self) -> dict[str, Table]:
        return {"parties": self._parties()}

    def _parties(self) -> Table:
        table = super()._parties()
        if self.rsu_price is None:
            return table
        return table._replace(rows=[("RSU", self.rsu_price, self.server.bought, None), *table.rows])


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Outcome):
    """An outcome of all three stages.

    The RSU's optimum lies between `lower_bound` and `upper_bound`, and `gap` is their relative
    distance; all three are None where nothing is certified. In a game without a fleet they are
    for the server's, and `rsu` and `contract` are empty. `signed` says that the contract was given
    rather than chosen. `trace` comes from the paper's method. `constraints`, `variables` and the
    added `costs`, by player and then by name, and `conflict` come from a `Model`.
    """

    method: str
    rsu: RsuResult
    server: ServerResult
    users: UsersResult
    contract: Contract
    gap: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    converged: bool = True
    signed: bool = False
    notes: tuple[str, ...] = ()
    trace: Trace | None = None
    constraints: dict[str, dict[str, ConstraintResult]] = field(default_factory=dict)
    variables: dict[str, dict[str, float | Array]] = field(default_factory=dict)
    conflict: tuple[str, ...] = ()
    costs: dict[str, dict[str, float]] = field(default_factory=dict)

    def plot(self, show: str = "parties", ax: "Axes | None" = None) -> "Axes":
        """Draw bars, without solving anything. For curves against c, see `vf.plot_prices`.

        `show` is "parties", for each one's utility; each user's "purchase", "price", "latency" or
        "utility"; or each vehicle type's "freq" or "rent".
        """
        from vfec_cvx.files.write.style import TRUE, axes_or_new, finish, with_doubt

        known = ["parties", *(x for x in BARS if self._has_rsu or BARS[x][0] == "users")]
        if self.users.price is None:
            known.remove("price")
        if show not in known:
            raise ScenarioError(unknown("quantity", show, known))
        ax = with_doubt(axes_or_new(ax), self._doubt)
        if show != "parties":
            return self._bars(show, ax)
        parties, *_, utilities = zip(*self._parties().shown().rows, strict=True)
        names = [party[0].upper() + party[1:].removesuffix(", in all") for party in parties]
        ax.bar_label(ax.bar(names, utilities, color=TRUE), fmt="%.5g", padding=2)
        ax.margins(y=0.1)
        return finish(ax, "", "Utility")

    @property
    def _has_rsu(self) -> bool:
        scenario = self._origin.scenario
        return scenario.has_fleet if scenario else True

    @property
    def _fleet(self) -> Fleet | None:
        """A result that was printed as JSON does not know its scenario."""
        return self._origin.scenario and self._origin.scenario.fleet

    def _shown(self) -> list[tuple[str, Any]]:
        absent = () if self._has_rsu else ("rsu", "contract")
        return [(name, value) for name, value in super()._shown() if name not in absent]

    def _doubts(self) -> Iterator[str]:
        yield from super()._doubts()
        if self.method == "paper" and self._is_infeasible:
            yield "infeasible prediction"

    def _summary(self) -> list[Block]:
        blocks: list[Block] = [self._heading(), self._parties(), self._people()]
        if self.contract.freq.any():
            blocks.append(contract_table(self.contract, self._fleet).head(MOST_TYPES))
        return [*blocks, *self._rule_tables().values(), *self.notes]

    def _tables(self) -> dict[str, Table]:
        contract = {"contract": contract_table(self.contract, self._fleet)} if self._has_rsu else {}
        return {"parties": self._parties(), **contract, **self._rule_tables()}

    def _rule_tables(self) -> dict[str, Table]:
        named = {x: rows for x, rows in self.constraints.items() if x != "rsu" or self._has_rsu}
        return rule_tables(named, self.variables, self.costs)

    def _parties(self) -> Table:
        table = super()._parties()
        if not self._has_rsu:
            return table
        rows = [("RSU", self.rsu.price, self.server.bought, self.rsu.utility), *table.rows]
        if (fleet := self._fleet) and fleet.count.any():
            rows.append(("vehicles, in all", "", "", fleet.count @ self.contract.utility))
        return table._replace(rows=rows)

    def _heading(self) -> str:
        title = TITLES.get(self.method, "An outcome")
        if self.method == "cvxpy" and not self.converged:
            title = "The best outcome so far (not converged)"
        heading = title + self._of_scenario()
        heading += ", under the signed contract." if self.signed else "."
        low, high, gap = self.lower_bound, self.upper_bound, self.gap
        is_bounded = self._has_rsu or self.server.utility <= (high or 0.0)  # not in old files
        if self.method == "cvxpy" and None not in (low, high, gap) and is_bounded:
            leader = "RSU" if self._has_rsu else "server"
            heading += f" The {leader}'s optimum lies in [{low:z.7g}, {high:z.7g}], "
            heading += f"a gap of {gap_text(gap or 0.0, '.1e')}."
        return heading


def _some(who: Mask, ids: Sequence[str] | None) -> str:
    """How many; and by id or by number from 1, the first few of them or of the rest."""
    count, start = np.count_nonzero(who), "" if ids else "no. "
    if 2 * count > len(who):
        who, start = ~who, f"all but {start}"
    found = np.flatnonzero(who)
    names = [ids[i] if ids else str(i + 1) for i in found[:MOST_NAMED]]
    if len(found) > MOST_NAMED:
        names.append("...")
    return f"{count:,} of {len(who):,}" + (f" ({start}{', '.join(names)})" if names else "")
