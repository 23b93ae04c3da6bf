"""From the dict that a scenario file holds (its "spec") to the fields of a `Scenario`."""

import reprlib
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import MISSING, fields
from typing import Any
from unicodedata import normalize

from vfec_cvx.basics.values import in_one_order, is_list, numbers, whole
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.read import units
from vfec_cvx.files.read.numerals import quoted_value
from vfec_cvx.scenario import linked_files
from vfec_cvx.scenario.distributions import LEAST, draw
from vfec_cvx.scenario.field_units import FIELD_UNITS, warn_if_si
from vfec_cvx.scenario.sections import HARDWARE_FIELDS, MAX_USERS, Fleet, Server, Users, count_users

FORMAT = 1
SECTIONS = {"users": Users, "server": Server, "fleet": Fleet}
# For a section that can point to a file: the key with the path, then the options that go with it.
FILE_KEYS = {"users": linked_files.TABLE_KEYS, "fleet": linked_files.RECORDS_KEYS}
KEYS = {name: [f.name for f in fields(section)] for name, section in SECTIONS.items()}
KEYS["users"] += ["cycles_per_bit", *FILE_KEYS["users"]]
KEYS["fleet"] += [key for key in FILE_KEYS["fleet"] if key != "group"]  # a field, or a column
FIELD_NAMES = [f"{name}.{key}" for name, keys in KEYS.items() for key in keys]
_REQUIRED = {
    name: [f.name for f in fields(section) if f.default is MISSING]
    for name, section in SECTIONS.items()
}
_NOT_TEXT = {
    name: {f.name for f in fields(section)} - {"id", "group"}
    | {"cycles_per_bit", "types", "vehicles", "skip_gaps"}
    for name, section in SECTIONS.items()
}
NO_FLEET = {"stay": [1], "count": [0], "capacity": 0, "energy_price": 1, "capacitance": 1}
FREE_ENERGY = {"energy_price": 0, "capacitance": 0}
_ALTERNATIVES = {"users.cycles": "cycles_per_bit", "users.cycles_per_bit": "cycles"}


def scenario_fields(spec: Mapping[str, Any]) -> dict[str, Any]:
    """Check the spec, read its tables, convert its units and draw its distributions."""
    if not isinstance(spec, Mapping):
        raise ScenarioError(
            "A scenario must be a table with the sections users, server and fleet, "
            f"not {reprlib.repr(spec)}."
        )
    spec = unquoted(spec)
    version = whole("format", spec.get("format", FORMAT), 1)
    if version > FORMAT:
        raise ScenarioError(f"format is {version}; this release reads {FORMAT}. Upgrade vfec_cvx.")
    top_level = ["format", "name", "seed", *SECTIONS]
    for key in spec:
        if key not in top_level:
            raise ScenarioError(unknown("field", key, top_level))
    name = spec.get("name", "")
    if not isinstance(name, str):
        raise ScenarioError(f"name must be text, not {reprlib.repr(name)}.")
    seed = whole("seed", spec.get("seed", 0))

    spec = spec if "fleet" in spec else spec | {"fleet": NO_FLEET}
    sections = {section: _section(spec, section) for section in SECTIONS}
    if spec["fleet"] is NO_FLEET and sections["server"].keys().isdisjoint(FREE_ENERGY):
        sections["server"] |= FREE_ENERGY
    users, fleet = sections["users"], sections["fleet"]
    with_units: set[str] = set()
    if "table" in users:
        linked_files.fill_from_table(users, with_units)
    if "records" in fleet:
        linked_files.fill_from_records(fleet, with_units)
    users |= in_one_order(users, users.get("id"), "users.")
    fleet |= in_one_order(fleet, fleet.get("group"), "fleet.")
    for section, values in sections.items():
        _check_complete(section, values)
    _convert_units(sections, with_units)
    drawn = {f"users.{key}": deepcopy(x) for key, x in users.items() if isinstance(x, Mapping)}
    drawn = {} if "cycles_per_bit" in users else drawn  # the cycles would not follow a new draw
    _expand_users(users, seed, with_units)
    _expand_groups(fleet)
    built = {key: section(**sections[key]) for key, section in SECTIONS.items()}
    warn_if_si(built, with_units)
    return built | {"name": name, "_drawn": (seed, drawn)}


def unquoted(spec: Mapping[str, Any]) -> dict[str, Any]:
    """The spec with "3" as 3 and "true" as true, in the fields that hold no text."""
    plain = {k: unquoted_value(v) if k in ("format", "seed") else v for k, v in spec.items()}
    for name, keys in _NOT_TEXT.items():
        if isinstance(section := spec.get(name), Mapping):
            plain[name] = {k: unquoted_value(v) if k in keys else v for k, v in section.items()}
    return plain


def unquoted_value(value: Any) -> Any:
    """The same for a value, a list, or a table of these."""
    if isinstance(value, Mapping) and not linked_files.is_column(value):
        return {k: v if isinstance(v, Mapping) else unquoted_value(v) for k, v in value.items()}
    if isinstance(value, list) and str in set(map(type, value)):
        return [quoted_value(item) if isinstance(item, str) else item for item in value]
    return quoted_value(value) if isinstance(value, str) else value


def with_changes(spec: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the spec with fields such as ``"server.capacity"`` set to new values."""
    changed = dict(spec)
    for path, value in changes.items():
        if path not in FIELD_NAMES:
            raise ScenarioError(unknown("field", path, FIELD_NAMES))
        section, key = path.split(".")
        changed[section] = {**_as_table(section, changed.get(section, {})), key: value}
        if path in _ALTERNATIVES:
            changed[section].pop(_ALTERNATIVES[path], None)
    return changed


def _section(spec: Mapping[str, Any], name: str) -> dict[str, Any]:
    if name not in spec:
        raise ScenarioError(f"The section [{name}] is missing. `vfec init` writes a full example.")
    section = _as_table(name, spec[name])
    file_keys = FILE_KEYS.get(name, ())
    for key, value in section.items():
        if key not in KEYS[name]:
            raise ScenarioError(
                unknown("field", f"{name}.{key}", (f"{name}.{k}" for k in KEYS[name]))
            )
        is_option = key in file_keys and key != "group"
        needs_file = is_option or (name == "users" and linked_files.is_column(value))
        if needs_file and file_keys[0] not in section:
            raise ScenarioError(f"{name}.{key} needs {name}.{file_keys[0]}, the file to read.")
    return dict(section)


def _as_table(name: str, section: Any) -> Mapping[str, Any]:
    if not isinstance(section, Mapping):
        raise ScenarioError(f"{name} must be a table of fields, not {reprlib.repr(section)}.")
    return section


def _check_complete(name: str, section: Mapping[str, Any]) -> None:
    if "cycles" in section and "cycles_per_bit" in section:
        raise ScenarioError("Give users.cycles or users.cycles_per_bit, not both.")
    for key in _REQUIRED[name]:
        if key not in section and _ALTERNATIVES.get(f"{name}.{key}") not in section:
            raise ScenarioError(f"{name}.{key} is missing. `vfec init` writes a full example.")


def _convert_units(sections: Mapping[str, dict[str, Any]], with_units: set[str]) -> None:
    def converted(name: str, value: Any, field: str) -> Any:
        # A list past the limit is left for the size check to refuse.
        if (is_list(value) and len(value) > MAX_USERS) or not units.has_unit(value):
            return value
        with_units.add(field)
        return units.convert(name, value, FIELD_UNITS[field])

    for field in FIELD_UNITS:
        section, key = field.split(".")
        value = sections[section].get(key)
        if isinstance(value, Mapping):
            items = value.items()
            sections[section][key] = {k: converted(f"{field}.{k}", v, field) for k, v in items}
        elif not isinstance(value, float | int | None):
            sections[section][key] = converted(field, value, field)


def _expand_users(users: dict[str, Any], seed: int, with_units: set[str]) -> None:
    """Count the users, draw their distributions, and turn cycles per bit into cycles."""
    per_user = {key: value for key, value in users.items() if key in LEAST}
    n = users["n"] = count_users(users.get("n"), per_user | {"id": users.get("id")})
    for key, value in per_user.items():
        if isinstance(value, Mapping):
            users[key] = draw(key, value, n, seed)
    if "cycles_per_bit" in users:
        density = numbers("users.cycles_per_bit", users.pop("cycles_per_bit"), n)
        users["cycles"] = density * numbers("users.data", users["data"], n) / 1e3
        with_units.add("users.cycles")


def _expand_groups(fleet: dict[str, Any]) -> None:
    """Turn a value for each group, as in ``{car = 1, bus = 4}``, into one for each type."""
    for key in HARDWARE_FIELDS:
        if not isinstance(fleet[key], Mapping):
            continue
        group: Any = fleet.get("group")
        given = {normalize("NFC", str(label)): value for label, value in fleet[key].items()}
        listed = group if is_list(group) else [group]
        labels = [normalize("NFC", str(label)) for label in listed if label is not None]
        if set(given) != set(labels) or not given:
            raise ScenarioError(
                f"fleet.{key} has values for the groups {reprlib.repr(sorted(given))}, but "
                f"fleet.group has {reprlib.repr(sorted(set(labels)))}. Give one number, a list "
                "with one for each type, or a table with one for each group."
            )
        values = [given[label] for label in labels]
        fleet[key] = values if is_list(group) else values[0]
