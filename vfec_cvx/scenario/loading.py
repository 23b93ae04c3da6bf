"""Scenario files: TOML or JSON, and the starter file that holds the paper's setting."""

import reprlib
import tomllib
from copy import deepcopy
from functools import cache
from importlib import resources
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.documents import read_document
from vfec_cvx.scenario.scenario import Scenario
from vfec_cvx.scenario.spec import FILE_KEYS, scenario_fields, unquoted, with_changes


def load(path: str | PathLike[str]) -> Scenario:
    """Read a scenario from a TOML or JSON file. The file is data: it never runs code."""
    spec = read_spec(path)
    try:
        return Scenario(**scenario_fields(spec))
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None


def read_spec(path: str | PathLike[str]) -> dict[str, Any]:
    """The dict in a TOML or JSON file, not yet checked, with the paths in it made absolute."""
    if not isinstance(path, str | PathLike):
        raise ScenarioError(
            f"Expected the path of a scenario file, not {reprlib.repr(path)}. "
            "For a dict, use vf.Scenario.from_dict."
        )
    spec = read_document(path)
    if not isinstance(spec, dict):
        raise ScenarioError(f"{path} must hold a table with the sections users, server and fleet.")
    if spec.keys() & {"result", "contract", "claims"} and "fleet" not in spec:
        raise ScenarioError(
            f"{path} is a result and no scenario. Open it with `vfec show` or vf.load_result."
        )
    spec = unquoted(spec)
    for name, (key, *_) in FILE_KEYS.items():
        section = spec.get(name)
        if isinstance(section, dict) and isinstance(section.get(key), str):
            section[key] = str(Path(path).absolute().parent / expanduser(section[key]))  # noqa: PTH111
    return spec


def starter_text() -> str:
    """The commented file that `vfec init` writes."""
    return resources.files(__package__).joinpath("starter.toml").read_text(encoding="utf-8")


def paper_spec() -> dict[str, Any]:
    """The paper's setting with its distributions not yet drawn."""
    return deepcopy(_starter_spec())


def paper_scenario(n_users: int = 100, seed: int = 0) -> Scenario:
    """The paper's setting, with our assumptions where it gives no value (see `vfec init`)."""
    spec = with_changes(_starter_spec(), {"users.n": n_users})
    return Scenario.from_dict(spec | {"seed": seed, "name": "paper"})


@cache
def _starter_spec() -> dict[str, Any]:
    return tomllib.loads(starter_text())
