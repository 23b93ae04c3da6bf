"""The scenario at each point of a sweep's grid, for each seed."""

import math
import warnings
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import replace
from itertools import product, starmap
from os import PathLike
from typing import Any, TypeAlias

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.basics.values import number, whole
from vfec_cvx.errors import ScenarioError
from vfec_cvx.methods import PaperGame, scenario_of
from vfec_cvx.scenario import Fleet, Scenario, Server, Users, linked_files
from vfec_cvx.scenario.loading import load, paper_spec, read_spec
from vfec_cvx.scenario.scenario import require_fleet
from vfec_cvx.scenario.spec import FIELD_NAMES, FILE_KEYS, SECTIONS, with_changes
from vfec_cvx.studies.sweeps.axes import Axis

Source: TypeAlias = "PaperGame | Mapping[str, Any] | str | PathLike[str] | None"
Point: TypeAlias = tuple[int, ...]  # for each axis, the place of its value

FLEET_SIZE = "fleet.vehicles"  # scales the counts, whether or not they come from records
_FILE_FIELDS = {f"{name}.{key}" for name, keys in FILE_KEYS.items() for key in keys} - {FLEET_SIZE}
_SPEC_FIELDS = set(FIELD_NAMES) - {FLEET_SIZE}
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
        self.fields = [field for axis in axes for field in axis.fields]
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
        self.first_seed = whole("seed", spec.get("seed", 0))
        self._of_users = _places(axes, lambda field, _: field.startswith("users."))
        self._of_market = _places(axes, lambda field, _: field.startswith(("server.", "fleet.")))
        self._of_files = _places(axes, _needs_file)
        super().__init__(axes, self._of_users)  # so that one draw serves many runs in a row
        self._users: dict[tuple[int, Point], Users] = {}
        self._markets: dict[Point, tuple[Server, Fleet]] = {}

        places = [range(len(x.values) if i in self._of_files else 1) for i, x in enumerate(axes)]
        with caught_warnings() as caught:
            for point in self.telling_points():
                drawn(spec, self.values(point), self.first_seed)
            self._specs = {
                _part(point, self._of_files): _with_files_read(_changed(spec, self.values(point)))
                for point in product(*places)
            }
        for message in dict.fromkeys(caught):
            warnings.warn(message, stacklevel=5)

    @property
    def is_random(self) -> bool:
        """Whether any user field is drawn from a distribution."""
        values = [value for spec in self._specs.values() for value in spec["users"].values()]
        values += [value for i in self._of_users for value in self.axes[i].values]
        return any(isinstance(x, Mapping) and not linked_files.is_column(x) for x in values)

    def scenario(self, point: Point, seed: int) -> Scenario:
        """The scenario of one run. Building costs a third of a solve, so its parts are reused."""
        draw, market = (seed, _part(point, self._of_users)), _part(point, self._of_market)
        if draw in self._users and market in self._markets:
            return Scenario(self._users[draw], *self._markets[market])
        values = {name: x for name, x in self.values(point).items() if not _needs_file(name, x)}
        with caught_warnings():  # they were given once, at the start
            scenario = drawn(self._specs[_part(point, self._of_files)], values, seed)
        self._users = {draw: scenario.users}
        if len(self._markets) < _MARKETS_KEPT:
            self._markets[market] = scenario.server, scenario.fleet
        return scenario

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_users": {}, "_markets": {}}


def drawn(spec: Mapping[str, Any], values: Mapping[str, Any], seed: int) -> Scenario:
    """The scenario with these values, and with this seed's users."""
    scenario = Scenario.from_dict(_changed(spec, values) | {"seed": seed})
    if FLEET_SIZE not in values:
        return scenario
    require_fleet(scenario, FLEET_SIZE)
    count = scenario.fleet.count
    if not count.any():
        raise ScenarioError(f"{FLEET_SIZE} scales fleet.count, which is all zero. Give shares.")
    count = count * (number(FLEET_SIZE, values[FLEET_SIZE], 0.0) / count.sum())
    return replace(scenario, fleet=replace(scenario.fleet, count=count))


def _changed(spec: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    return with_changes(spec, {name: x for name, x in values.items() if name in _SPEC_FIELDS})


def _places(axes: tuple[Axis, ...], test: Callable[[str, Any], bool]) -> list[int]:
    """Those of the axes with a field and a value that pass the test."""
    return [i for i, x in enumerate(axes) if any(starmap(test, product(x.fields, x.values)))]


def _needs_file(field: str, value: Any) -> bool:
    return field in _FILE_FIELDS or linked_files.is_column(value)


def _part(point: Point, axes: list[int]) -> Point:
    return tuple(point[i] for i in axes)


def _with_files_read(spec: dict[str, Any]) -> dict[str, Any]:
    sections = {name: dict(spec[name]) for name in SECTIONS if name in spec}
    if "table" in sections["users"]:
        linked_files.fill_from_table(sections["users"], set())
    if "records" in sections.get("fleet", ()):
        linked_files.fill_from_records(sections["fleet"], set())
    return sections
