"""The scenario at each point of a sweep's grid, for each seed."""

import math
import warnings
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import replace
from itertools import product
from os import PathLike
from typing import Any, TypeAlias

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.basics.values import number, whole
from vfec_cvx.errors import ScenarioError
from vfec_cvx.methods import Game, scenario_of
from vfec_cvx.scenario import Fleet, Scenario, Server, Users, linked_files
from vfec_cvx.scenario.loading import load, paper_spec, read_spec
from vfec_cvx.scenario.scenario import require_fleet
from vfec_cvx.scenario.spec import FILE_KEYS, NO_FLEET, SECTIONS, with_changes
from vfec_cvx.studies.sweeps.axes import Axis

Source: TypeAlias = "Game | Mapping[str, Any] | str | PathLike[str] | None"
Point: TypeAlias = tuple[int, ...]  # for each axis, the place of its value

FLEET_SIZE = "fleet.vehicles"  # scales the counts, whether or not they come from records
_FILE_FIELDS = {f"{name}.{key}" for name, keys in FILE_KEYS.items() for key in keys} - {FLEET_SIZE}
_MARKETS_KEPT = 1000


def spec_of(source: Source) -> Mapping[str, Any]:
    """The scenario with its distributions not yet drawn. None stands for the paper's."""
    if source is None:
        return paper_spec()
    if isinstance(source, str | PathLike):
        with caught_warnings():  # `Grid` gives them
            load(source)  # a fault in the file is reported under the file's name
        return read_spec(source)
    if isinstance(source, Mapping):
        return source
    return scenario_of(source)._spec


class Points:
    """Every combination of the axes' values. Those of the `slow` axes change least often."""

    first_seed = 0

    def __init__(self, axes: tuple[Axis, ...], slow: Container[int] = ()) -> None:
        self.axes = axes
        self.size = math.prod(len(axis.values) for axis in axes)
        self._fastest_first = sorted(range(len(axes)), key=lambda i: (i in slow, -i))

    def point(self, index: int) -> Point:
        """The point with this number."""
        places = [0] * len(self.axes)
        for i in self._fastest_first:
            index, places[i] = divmod(index, len(self.axes[i].values))
        return tuple(places)

    def telling_points(self) -> Iterator[Point]:
        """The first point, then each axis's telling values with the other axes as they were."""
        first = (0,) * len(self.axes)
        yield first
        for i, axis in enumerate(self.axes):
            yield from ((*first[:i], place, *first[i + 1 :]) for place in axis.telling() if place)

    def values(self, point: Point) -> dict[str, Any]:
        """Each varied field's value at the point."""
        pairs = zip(self.axes, point, strict=True)
        return {field: axis.values[place] for axis, place in pairs for field in axis.fields}


class Grid(Points):
    """Checks every value at once, and keeps plain data only: a worker needs none of the files."""

    def __init__(self, spec: Mapping[str, Any], axes: tuple[Axis, ...]) -> None:
        self.axes = axes
        self.first_seed = whole("seed", spec.get("seed", 0))
        self._of_users = self._axes_with(lambda field, _: field.startswith("users."))
        self._of_market = self._axes_with(lambda field, _: field.startswith(("server.", "fleet.")))
        self._of_files = self._axes_with(_needs_file)
        super().__init__(axes, self._of_users)  # so that one draw serves many runs in a row
        self._users: dict[tuple[int, Point], Users] = {}
        self._markets: dict[Point, tuple[Server, Fleet]] = {}

        with caught_warnings() as caught:
            for point in self.telling_points():
                self._build(self._changed(spec, point), point, self.first_seed)
            places = [
                range(len(a.values) if i in self._of_files else 1) for i, a in enumerate(axes)
            ]
            self.specs = {
                _part(point, self._of_files): _with_files_read(self._changed(spec, point))
                for point in product(*places)
            }
        for message in dict.fromkeys(caught):
            warnings.warn(message, stacklevel=4)

    @property
    def is_random(self) -> bool:
        """Whether any user field is drawn from a distribution."""
        values = [value for spec in self.specs.values() for value in spec["users"].values()]
        values += [value for i in self._of_users for value in self.axes[i].values]
        return any(
            isinstance(value, Mapping) and not linked_files.is_column(value) for value in values
        )

    def scenario(self, point: Point, seed: int) -> Scenario:
        """The scenario of one run. Building costs a third of a solve, so its parts are reused."""
        draw, market = (seed, _part(point, self._of_users)), _part(point, self._of_market)
        if draw in self._users and market in self._markets:
            return Scenario(self._users[draw], *self._markets[market])
        spec = self._changed(self.specs[_part(point, self._of_files)], point, files_read=True)
        with caught_warnings():  # they were given once, at the start
            scenario = self._build(spec, point, seed)
        self._users = {draw: scenario.users}
        if len(self._markets) < _MARKETS_KEPT:
            self._markets[market] = scenario.server, scenario.fleet
        return scenario

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_users": {}, "_markets": {}}

    def _axes_with(self, test: Callable[[str, Any], bool]) -> list[int]:
        return [
            i
            for i, axis in enumerate(self.axes)
            if any(test(field, value) for field in axis.fields for value in axis.values)
        ]

    def _changed(
        self, spec: Mapping[str, Any], point: Point, files_read: bool = False
    ) -> dict[str, Any]:
        changes = {
            field: value
            for field, value in self.values(point).items()
            if field.partition(".")[0] in SECTIONS
            and field != FLEET_SIZE
            and not (files_read and _needs_file(field, value))
        }
        return with_changes(spec, changes)

    def _build(self, spec: dict[str, Any], point: Point, seed: int) -> Scenario:
        scenario = Scenario.from_dict(spec | {"seed": seed})
        if (size := self.values(point).get(FLEET_SIZE)) is None:
            return scenario
        require_fleet(scenario, FLEET_SIZE)
        count = scenario.fleet.count
        if not count.any():
            raise ScenarioError(f"{FLEET_SIZE} scales fleet.count, which is all zero. Give shares.")
        count = count * (number(FLEET_SIZE, size, 0.0) / count.sum())
        return replace(scenario, fleet=replace(scenario.fleet, count=count))


def _needs_file(field: str, value: Any) -> bool:
    return field in _FILE_FIELDS or linked_files.is_column(value)


def _part(point: Point, axes: list[int]) -> Point:
    return tuple(point[i] for i in axes)


def _with_files_read(spec: dict[str, Any]) -> dict[str, Any]:
    users, fleet = dict(spec["users"]), dict(spec.get("fleet", NO_FLEET))
    if "table" in users:
        linked_files.fill_from_table(users, set())
    if "records" in fleet:
        linked_files.fill_from_records(fleet, set())
    sections = {"users": users, "server": spec["server"]}
    return sections | {"fleet": fleet} if "fleet" in spec else sections
