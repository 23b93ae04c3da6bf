"""Named slots from scenario files, from a grid of values and seeds, or from one table of tasks."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from vfec_cvx.basics.values import Index, whole
from vfec_cvx.errors import ScenarioError
from vfec_cvx.scenario import Scenario, Users
from vfec_cvx.scenario.linked_files import FILE_OPTIONS
from vfec_cvx.scenario.loading import load, read_spec
from vfec_cvx.scenario.sections import USER_FIELDS
from vfec_cvx.studies.slots.day import naming, require_few
from vfec_cvx.studies.sweeps.axes import cell, read_axes
from vfec_cvx.studies.sweeps.grid import Grid, spec_of

# A scenario has at least one user. This one's upload takes longer than its task.
NOBODY: dict[str, Any] = {"cycles": 1, "data": 2, "rate": 1, "local_freq": 1, "deadline": 1}


def from_files(files: Sequence[Path]) -> dict[str, Scenario]:
    """One slot a file. A file may come more than once."""
    require_few(len(files))
    scenarios = {file: load(file) for file in dict.fromkeys(files)}
    slots, seen = {}, Counter[Path]()
    for file in files:
        seen[file] += 1
        slots[f"{file} ({seen[file]})" if seen[file] > 1 else str(file)] = scenarios[file]
    return slots


def from_grid(file: Path | None, vary: Mapping[str, Any], seeds: int) -> dict[str, Scenario]:
    """The runs of a sweep. The seed changes fastest, and then the last field."""
    axes, seeds = read_axes(vary), whole("seeds", seeds, 1)
    for field in (field for axis in axes for field in axis.fields):
        if not field.startswith(("users.", "server.", "fleet.")):
            raise ScenarioError(f"{field} is no field of a slot. Vary the users or the server.")
    grid = Grid(spec_of(file), axes)
    require_few(grid.size * seeds, "Take fewer values or seeds")
    if seeds > 1 and not grid.is_random:
        warnings.warn("No user field is a distribution, so all seeds are alike.", stacklevel=2)
    slots = {}
    for point in product(*(range(len(axis.values)) for axis in axes)):
        values = [f"{a.name}={cell(a.values[i])}" for a, i in zip(axes, point, strict=True)]
        for seed in range(grid.first_seed, grid.first_seed + seeds):
            parts = values if values and seeds == 1 else [*values, f"seed={seed}"]
            slots[", ".join(parts)] = grid.scenario(point, seed)
    return slots


def from_tasks(
    file: Path, time: str, every: str | None, unit: str | None, date_order: str | None
) -> dict[str, Scenario]:
    """The rows of the scenario's `users.table`, cut into slots by the column `time`."""
    from vfec_cvx.scenario.users_table import open_table
    from vfec_cvx.studies.slots.task_times import cut, read_times

    if file.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise ScenarioError(
            f"{file} is a table, and slots also need a server and a fleet. Give a scenario file "
            f'with table = "{file.name}" under [users]; `vfec init` writes one to start from.'
        )
    spec = read_spec(file)
    section = spec.get("users")
    if not isinstance(section, Mapping) or "table" not in section:
        load(file)  # which names any graver fault
        raise ScenarioError(f"--time names a column of users.table, but {file} has none. Add it.")
    mapped = [x.get("column") if isinstance(x, Mapping) else x for x in section.values()]
    names = [time, *(x for x in mapped if isinstance(x, str))]
    options = {key: section[key] for key in FILE_OPTIONS if key in section}
    with naming(str(file), ScenarioError):
        table = open_table(section["table"], names, **options)
        times = read_times(table, time, every, unit, date_order)
        scenario = Scenario.from_dict(spec | {"users": {**section, "table": table}})
        labels, places = cut(times, table)
    ends = np.bincount(places, minlength=len(labels)).cumsum()[:-1]
    rows = np.split(np.argsort(places, kind="stable"), ends)
    return {
        label: replace(scenario, users=_some_users(scenario.users, some))
        for label, some in zip(labels, rows, strict=True)
    }


def _some_users(users: Users, rows: Index) -> Users:
    if not rows.size:
        return Users(**NOBODY, n=1, id=("nobody",))
    values: dict[str, Any] = {name: getattr(users, name)[rows] for name in USER_FIELDS}
    return replace(users, **values, n=len(rows), id=users.id and tuple(users.id[i] for i in rows))
