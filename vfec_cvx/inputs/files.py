"""Scenario files: TOML or JSON, and the starter file that holds the paper's setting."""

import json
import tomllib
from copy import deepcopy
from functools import cache
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

from vfec_cvx.errors import ScenarioError
from vfec_cvx.inputs.spec import build_scenario, with_changes
from vfec_cvx.scenario import Scenario


def load(path: str | PathLike[str]) -> Scenario:
    """Read a scenario from a TOML or JSON file. The file is data: it never runs code."""
    spec = read_spec(path)
    try:
        return build_scenario(spec)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None


def read_spec(path: str | PathLike[str]) -> dict[str, Any]:
    """The dict in a TOML or JSON file, not yet checked."""
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
        is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
        return json.loads(text) if is_json else tomllib.loads(text)
    except OSError as error:
        raise ScenarioError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise ScenarioError(f"{path} is not valid TOML or JSON: {error}.") from None


def starter_text() -> str:
    """The commented file that `vfec init` writes."""
    return resources.files("vfec_cvx.inputs").joinpath("starter.toml").read_text(encoding="utf-8")


def paper_spec() -> dict[str, Any]:
    """The paper's setting with its distributions not yet drawn."""
    return deepcopy(_starter_spec())


def paper_scenario(n_users: int = 100, seed: int = 0) -> Scenario:
    """The paper's setting, with our assumptions where it gives no value (see `vfec init`)."""
    spec = with_changes(_starter_spec(), {"users.n": n_users})
    return build_scenario(spec | {"seed": seed, "name": "paper"})


@cache
def _starter_spec() -> dict[str, Any]:
    return tomllib.loads(starter_text())
