"""One instance of the game, immutable and validated."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from vfec_cvx.errors import ModelError, ScenarioError
from vfec_cvx.scenario.sections import Fleet, Server, Users
from vfec_cvx.scenario.spec import FORMAT, NO_FLEET, SECTIONS, scenario_fields, with_changes

_NO_FLEET = Fleet(**NO_FLEET)  # type: ignore[arg-type]


@dataclass(frozen=True, repr=False)
class Scenario:
    """One instance of the game. Build it with `from_dict`, `vf.load` or `vf.paper_scenario`."""

    users: Users
    server: Server
    fleet: Fleet
    name: str = ""
    # The seed and the distributions behind the drawn fields, so that a sweep can draw again.
    _drawn: tuple[int, Mapping[str, Any]] = field(default=(0, {}), compare=False)

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> "Scenario":
        """Read the dict that a scenario file holds, drawing any distributions with its seed.

        A field that has a unit also takes a Pint quantity, and a time takes a `timedelta`.

        A pandas Series is matched by its labels to `users.id` or `fleet.group`, here and in the
        arguments of a law. Labels that match nothing are refused. A Series goes by position only
        if its index is rising numbers, as that of a plain or a filtered table is.
        """
        return cls(**scenario_fields(spec))

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers that `from_dict` reads back to an equal scenario."""
        head = {"format": FORMAT} | ({"name": self.name} if self.name else {})
        sections = [name for name in SECTIONS if name != "fleet" or self.has_fleet]
        return head | {name: getattr(self, name).to_dict() for name in sections}

    @property
    def has_fleet(self) -> bool:
        """Without one there is no RSU, and the server has only its own compute."""
        return bool(self.fleet.max_supply) or self.fleet != _NO_FLEET

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with some fields changed, as in ``replace({"server.capacity": 100})``."""
        changed = self.from_dict(with_changes(self.to_dict(), changes))
        seed, distributions = self._drawn
        kept = {name: value for name, value in distributions.items() if name not in changes}
        if (
            changed._drawn[1]
            or changed.users.n != self.users.n
            or "users.cycles_per_bit" in changes
        ):
            return changed
        return replace(changed, _drawn=(seed, kept))

    @property
    def _spec(self) -> dict[str, Any]:
        """With the distributions in place of what was drawn from them."""
        seed, distributions = self._drawn
        return with_changes(self.to_dict(), distributions) | {"seed": seed}

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        text = f"{name}users={self.users.n}, server capacity={self.server.capacity:g} GHz"
        if self.has_fleet:
            text += f", vehicles={self.fleet.count.sum():g}, types={self.fleet.stay.size}"
        return f"Scenario({text})"


def require_fleet(scenario: Scenario, what: str) -> None:
    """Refuse what is about the RSU or the vehicles, in a game that has neither."""
    if not scenario.has_fleet:
        raise ModelError(f"{what} needs a fleet, and the scenario has none. Add its [fleet].")


def require_scenario(value: object) -> Scenario:
    """Return `value` if it is a scenario; otherwise say how to make one."""
    if isinstance(value, Scenario):
        return value
    if isinstance(getattr(value, "scenario", None), Scenario):
        raise ScenarioError("Expected a Scenario, not a Model. Give model.scenario.")
    raise ScenarioError(
        f"Expected a Scenario, not {reprlib.repr(value)}. "
        "Make one with vf.load(path), vf.Scenario.from_dict(d) or vf.paper_scenario()."
    )
