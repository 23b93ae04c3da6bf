"""An extension: a user's function that changes a model, with arguments called "extend.NAME"."""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from vfec_cvx.errors import ScenarioError

Extension: TypeAlias = Callable[..., object] | None
PREFIX = "extend."


def arguments(values: Mapping[str, Any]) -> dict[str, Any]:
    """The extension's among the values of some fields."""
    return {name.removeprefix(PREFIX): x for name, x in values.items() if name.startswith(PREFIX)}


def require_callable(extend: object, fields: Iterable[str]) -> None:
    """Refuse an extension that does not take just the varied arguments."""
    names = arguments(dict.fromkeys(fields))
    if extend is None:
        for name in names:
            raise ScenarioError(f"{PREFIX}{name} is an extension's argument. Give an extension.")
    elif not callable(extend):
        raise ScenarioError(f"extend must be a function of the model, not {reprlib.repr(extend)}.")
    else:
        try:
            inspect.signature(extend).bind(None, **names)
        except TypeError as error:
            raise ScenarioError(
                f"The extension cannot be called: {error}. It gets the model, and an argument "
                f"NAME for each varied {PREFIX}NAME."
            ) from None


def wanted_by(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the extension's arguments that a claim or a formula takes as well."""
    if not given:
        return {}
    parameters = inspect.signature(function).parameters
    takes_all = any(x.kind is x.VAR_KEYWORD for x in parameters.values())
    return {name: x for name, x in given.items() if takes_all or name in parameters}
