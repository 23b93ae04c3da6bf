"""An equilibrium and a reply, and how they are summed up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.basics.values import Array, Mask
from vfec_cvx.files.write.tables import Block, Table
from vfec_cvx.market.results.part_tables import contract_table, menu, users_table
from vfec_cvx.market.results.parts import Contract, RsuResult, ServerResult, Trace, UsersResult
from vfec_cvx.results.constraints import ConstraintResult, rule_tables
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


@dataclass(frozen=True, eq=False, repr=False)
class Reply(Result):
    """Stages II and III at a given RSU price, which is None in a game without a fleet."""

    rsu_price: float | None
    server: ServerResult
    users: UsersResult
    _LONG_TABLES = ("users",)

    def _shown(self) -> list[tuple[str, Any]]:
        return [(name, value) for name, value in super()._shown() if value is not None]

    def _summary(self) -> list[Block]:
        return [_heading(self), _parties(self), "\n".join(_people(self))]

    def _tables(self) -> dict[str, Table]:
        return {"parties": _parties(self), "users": users_table(self.users, self._origin.scenario)}


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Result):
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
    _LONG_TABLES = ("users",)

    def plot(self, show: str = "parties", ax: "Axes | None" = None) -> "Axes":
        """Draw bars, without solving anything. For curves against c, see `vf.plot_prices`.

        `show` is "parties", for each one's utility; each user's "purchase", "price", "latency" or
        "utility"; or each vehicle type's "freq" or "rent".
        """
        from vfec_cvx.files.write.style import with_doubt
        from vfec_cvx.market.results import bars

        totals = {row[0].removesuffix(", in all"): row[-1] for row in _parties(self).rows}
        contract = self.contract if self._has_rsu else None
        return with_doubt(bars.draw(show, ax, totals, self.users, contract), self._doubt)

    @property
    def _has_rsu(self) -> bool:
        scenario = self._origin.scenario
        return scenario.has_fleet if scenario else True

    def _shown(self) -> list[tuple[str, Any]]:
        absent = () if self._has_rsu else ("rsu", "contract")
        return [(name, value) for name, value in super()._shown() if name not in absent]

    @property
    def _fleet(self) -> Fleet | None:
        """A result that was printed as JSON does not know its scenario."""
        return self._origin.scenario.fleet if self._origin.scenario else None

    def _rule_tables(self, digits: int) -> dict[str, Table]:
        constraints = {
            x: rows for x, rows in self.constraints.items() if x != "rsu" or self._has_rsu
        }
        return rule_tables(constraints, self.variables, self.costs, digits)

    def _summary(self) -> list[Block]:
        blocks: list[Block] = [_heading(self), _parties(self), "\n".join(_people(self))]
        blocks += [menu(self.contract, self._fleet)] if self.contract.freq.any() else []
        rules = self._rule_tables(4).values()
        return [*blocks, *(table for table in rules if table.rows), *self.notes]

    def _tables(self) -> dict[str, Table]:
        contract = {"contract": contract_table(self.contract, self._fleet)} if self._has_rsu else {}
        return {
            "parties": _parties(self),
            **contract,
            **self._rule_tables(17),
            "users": users_table(self.users, self._origin.scenario),
        }


def _heading(outcome: Equilibrium | Reply) -> str:
    scenario = outcome._origin.scenario
    name = f" of {scenario.name!r}" if scenario and scenario.name else ""
    if isinstance(outcome, Reply):
        if outcome.rsu_price is None:
            return f"The server's best answer in{name.removeprefix(' of') or ' the game'}."
        return f"Stages II and III{name}, at the RSU price {outcome.rsu_price:.6g}."
    title = TITLES.get(outcome.method, "An outcome")
    if outcome.method == "cvxpy" and not outcome.converged:
        title = "The best outcome so far (not converged)"
    heading = title + name
    heading += ", under the signed contract." if outcome.signed else "."
    low, high, gap = outcome.lower_bound, outcome.upper_bound, outcome.gap
    is_bounded = outcome._has_rsu or outcome.server.utility <= (high or 0.0)  # not in old files
    if outcome.method == "cvxpy" and None not in (low, high, gap) and is_bounded:
        leader = "RSU" if outcome._has_rsu else "server"
        heading += f" The {leader}'s optimum lies in [{low:.7g}, {high:.7g}], a gap of {gap:.1e}."
    return heading


def _parties(outcome: Equilibrium | Reply) -> Table:
    server, users = outcome.server, outcome.users
    rows: list[tuple[Any, ...]] = [
        ("server", server.price, float(users.freq.sum()), server.utility),
        ("users, in all", "", "", float(users.utility.sum())),
    ]
    if isinstance(outcome, Reply):
        if outcome.rsu_price is not None:
            rows.insert(0, ("RSU", outcome.rsu_price, server.bought, None))
    elif outcome._has_rsu:
        rows.insert(0, ("RSU", outcome.rsu.price, server.bought, outcome.rsu.utility))
        if (fleet := outcome._fleet) and fleet.count.any():
            rows.append(("vehicles, in all", "", "", float(fleet.count @ outcome.contract.utility)))
    return Table(("", "price", "sells (GHz)", "utility"), rows)


def _people(outcome: Equilibrium | Reply) -> Iterator[str]:
    server, users, scenario = outcome.server, outcome.users, outcome._origin.scenario
    ids = scenario.users.id if scenario else None
    running = f"runs {server.own:.6g} GHz itself, using energy {server.energy:.6g}"
    yield f"The server {'is closed' if server.price is None else running}."
    yield f"Users who offload: {_some(users.offloads, ids)}."
    if scenario:
        late = users.latency > scenario.users.deadline * (1 + RESOLUTION)
        yield f"Users who miss their deadline: {_some(late, ids)}."


def _some(who: Mask, ids: Sequence[str] | None) -> str:
    """How many; and by id or index, the first few of them or of the rest."""
    most = bool(2 * np.count_nonzero(who) > len(who))
    found = np.flatnonzero(~who if most else who)
    names = [ids[i] if ids else str(i) for i in found[:MOST_NAMED]]
    names += ["..."] * (len(found) > MOST_NAMED)
    listed = f" ({'all but ' * most}{'' if ids else 'index '}{', '.join(names)})" if names else ""
    return f"{np.count_nonzero(who):,} of {len(who):,}{listed}"
