"""From the dict that a scenario file holds (its "spec") to a `Scenario`."""

import reprlib
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.fields import whole
from vfec_cvx.inputs.distributions import draw
from vfec_cvx.scenario import FORMAT, USER_FIELDS, Fleet, Scenario, Server, Users, count_users

SECTIONS = {"users": Users, "server": Server, "fleet": Fleet}
FIELD_NAMES = [f"{name}.{f.name}" for name, section in SECTIONS.items() for f in fields(section)]


def build_scenario(spec: Mapping[str, Any]) -> Scenario:
    """Check the spec, draw its distributions and return the scenario."""
    if not isinstance(spec, Mapping):
        raise ScenarioError(
            "A scenario must be a table with the sections users, server and fleet, "
            f"not {reprlib.repr(spec)}."
        )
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

    users, server, fleet = (_section(spec, section) for section in SECTIONS)
    per_user = {key: value for key, value in users.items() if key in USER_FIELDS}
    users["n"] = count_users(users.get("n"), per_user)
    for key, value in per_user.items():
        if isinstance(value, Mapping):
            users[key] = draw(key, value, users["n"], seed)
    return Scenario(Users(**users), Server(**server), Fleet(**fleet), name)


def with_changes(spec: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the spec with fields such as ``"server.capacity"`` set to new values."""
    changed = dict(spec)
    for path, value in changes.items():
        if path not in FIELD_NAMES:
            raise ScenarioError(unknown("field", path, FIELD_NAMES))
        section, key = path.split(".")
        changed[section] = {**changed.get(section, {}), key: value}
    return changed


def _section(spec: Mapping[str, Any], name: str) -> dict[str, Any]:
    if name not in spec:
        raise ScenarioError(f"The section [{name}] is missing. `vfec init` writes a full example.")
    section = spec[name]
    if not isinstance(section, Mapping):
        raise ScenarioError(f"{name} must be a table of fields, not {reprlib.repr(section)}.")
    required = {f.name: f.default is MISSING for f in fields(SECTIONS[name])}
    for key in section:
        if key not in required:
            raise ScenarioError(
                unknown("field", f"{name}.{key}", (f"{name}.{k}" for k in required))
            )
    for key, needed in required.items():
        if needed and key not in section:
            raise ScenarioError(f"{name}.{key} is missing. `vfec init` writes a full example.")
    return dict(section)
