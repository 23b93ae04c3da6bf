"""Where a result came from: all that a reader needs to get it again."""

import platform
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

from vfec_cvx import __version__
from vfec_cvx.basics.record import Record, plain


@dataclass(frozen=True, eq=False, repr=False)
class Rule(Record):
    """A change to a player's problem. Its `kind` is "constraint", "cost" or "removed".

    For a law it is "utility" or "pricing", or the vehicles' "cost" or "reward".
    """

    player: str
    kind: str
    name: str

    @property
    def phrase(self) -> str:
        """The change in words, such as "the server's cost 'carbon'"."""
        owner = "the RSU" if self.player == "rsu" else f"the {self.player}"
        owner += "'" if owner.endswith("s") else "'s"
        if self.kind == "removed":
            return f"the removal of {owner} constraint {self.name!r}"
        if self.player == "vehicles" or self.kind in ("utility", "pricing"):
            return f"{owner} {self.name} {self.kind}"
        return f"{owner} {self.kind} {self.name!r}"


@dataclass(frozen=True, eq=False, repr=False)
class Origin(Record):
    """The scenario, the method, the solver with its `options`, the rules and the versions.

    The scenario is a game's data, in any form that has `to_dict`. What is not known, or plays no
    part, is None or empty.
    """

    scenario: Any = None
    method: str | None = None
    solver: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    rules: tuple[Rule, ...] = ()
    versions: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of_model(cls, scenario: Any, solver: Any, players: Iterable[Any]) -> Self:
        """From a `Solver`, and the `Laws` and `Rules` of the players."""
        rules = tuple(change for player in players for change in player.changes)
        return cls(scenario, "cvxpy", solver.name, plain(solver.options), rules)

    @classmethod
    def of_slots(cls, slots: Sequence[Self]) -> Self:
        """A plan's: each slot has its own scenario, and the rules are those of any slot."""
        rules = {repr(rule): rule for slot in slots for rule in slot.rules}
        return replace(slots[0], scenario=None, rules=tuple(rules.values()))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"scenario": self.scenario and self.scenario.to_dict()}


def installed_versions(solvers: Iterable[str]) -> dict[str, str]:
    """Of this package, of Python, and of the libraries that compute with these solvers."""
    from importlib import metadata

    versions = {"vfec_cvx": __version__, "python": platform.python_version()}
    packages = [name.lower() for name in solvers]
    for package in ["numpy", "scipy", *(["cvxpy", *packages] if packages else [])]:
        with suppress(metadata.PackageNotFoundError):  # a solver whose package has another name
            versions[package] = metadata.version(package)
    return versions
