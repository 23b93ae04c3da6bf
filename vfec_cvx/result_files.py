"""`load_result`: a saved result, or one that a command printed with `--json`."""

import reprlib
import warnings
from dataclasses import replace
from importlib import import_module
from os import PathLike
from typing import Any

import numpy as np

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.basics.record import Record
from vfec_cvx.contracts.menu import Menu
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.documents import read_document
from vfec_cvx.market.results import Equilibrium, Reply
from vfec_cvx.results.origin import Origin
from vfec_cvx.results.restore import restore
from vfec_cvx.results.saving import FORMAT, MAX_BYTES, PER_SLOT, Result, checksum
from vfec_cvx.scenario import Scenario
from vfec_cvx.scenario.spec import FILE_KEYS

# Each kind's module, and a field by which to know it without a file's heading.
KINDS = {
    "verdicts": ("verify.screening.verdicts", "menu"),
    "menu": ("contracts.menu", "pooled"),
    "equilibrium": ("market.results", "rsu"),
    "reply": ("market.results", "rsu_price"),
    "report": ("verify.report", "claims"),
    "plan": ("studies.slots.plan_result", "alternatives"),
}
_ORIGIN = ("scenario", "method", "solver", "options", "rules", "versions")


def load_result(path: str | PathLike[str]) -> Any:
    """Open an equilibrium, a reply, a menu, a report or a plan, without solving anything.

    The file comes from a result's `save`, or from a command's `--save` or `--json`. It is data:
    it never runs code, and no other file is opened.
    """
    if not isinstance(path, str | PathLike):
        raise ScenarioError(f"Expected the path of a saved result, not {reprlib.repr(path)}.")
    content = read_document(path, MAX_BYTES, "It may be damaged or cut off: save the result again.")
    content = content if isinstance(content, dict) else {}
    version = content.get("format")
    if isinstance(version, int | float) and version > FORMAT and "users" not in content:
        raise ScenarioError(
            f"{path} has the format {version}, from a newer release; this one reads {FORMAT}. "
            "Upgrade vfec_cvx."
        )
    is_saved = bool(content.keys() & {"kind", "result", "checksum"})
    printed = [kind for kind, (_, mark) in KINDS.items() if mark in content]
    if not (is_saved or printed):
        remedy = "Solve this scenario with" if "fleet" in content else "Make one with"
        raise ScenarioError(f"{path} is not a saved result. {remedy} `vfec solve --save FILE`.")
    try:
        result = _saved(content) if is_saved else _printed(printed[0], content)
        _check_sizes(result, "result")
        _check_tables(result)
    except ScenarioError as fault:
        raise ScenarioError(
            f"{path} is damaged: {str(fault).removesuffix('.')}. Save the result again."
        ) from None
    if is_saved and content.get("checksum") != checksum(content):
        warnings.warn(
            f"{path} was changed after it was saved, so its numbers may not be the computed ones.",
            stacklevel=2,
        )
    return result


def _saved(content: dict[str, Any]) -> Result:
    for key in ("format", "kind", "result", *_ORIGIN):
        if key not in content:
            raise ScenarioError(f"{key} is missing")
    if restore(int, content["format"], "format") != FORMAT:
        raise ScenarioError(f"there is no format {content['format']}")
    result = _restored(restore(str, content["kind"], "kind"), content["result"])
    facts = {key: content[key] for key in _ORIGIN}
    if not hasattr(result, "slots"):
        return result._from(_origin(facts))
    lists = [restore(list[Any], facts[key], key) for key in PER_SLOT]
    if {len(values) for values in lists} != {len(result.slots)} or not result.slots:
        raise ScenarioError("there should be a scenario and a list of rules for each slot")
    origins = [
        _origin(facts | dict(zip(PER_SLOT, x, strict=True))) for x in zip(*lists, strict=True)
    ]
    slots = tuple(slot._from(origin) for slot, origin in zip(result.slots, origins, strict=True))
    return replace(result, slots=slots, _origin=Origin.of_slots(origins))  # type: ignore[call-arg]


def _printed(kind: str, content: dict[str, Any]) -> Result:
    """Only a report says where it came from."""
    facts = {key: x for key, x in content.items() if key in ("scenario", "solver", "versions")}
    return _restored(kind, content)._from(_origin(facts))


def _restored(kind: str, values: Any) -> Result:
    if kind not in KINDS:
        raise ScenarioError(f"{reprlib.repr(kind)} is none of the kinds {', '.join(KINDS)}")
    return restore(
        getattr(import_module(f"vfec_cvx.{KINDS[kind][0]}"), kind.title()), values, "result"
    )


def _origin(facts: dict[str, Any]) -> Origin:
    origin = restore(Origin, {key: x for key, x in facts.items() if key != "scenario"}, "origin")
    if (spec := restore(dict[str, Any] | None, facts.get("scenario"), "scenario")) is None:
        return origin
    for section, (key, *_) in FILE_KEYS.items():
        if isinstance(spec.get(section), dict) and key in spec[section]:
            raise ScenarioError(f"its scenario should hold numbers, not {section}.{key}")
    with caught_warnings():  # they were given when it was first read
        return replace(origin, scenario=Scenario.from_dict(spec))


def _check_tables(result: Result) -> None:
    """A report has free-form parts, of which no declared type says what they must hold."""
    try:
        result._summary(), result._tables()
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        raise ScenarioError(f"its tables cannot be made ({error!r})") from None


def _check_sizes(value: Any, place: str) -> None:
    """The lists that run over the same users, types or slots must be equally long."""
    if isinstance(value, tuple):
        for i, item in enumerate(value):
            _check_sizes(item, f"{place}[{i}]")
    if not isinstance(value, Record):
        return
    shapes = {x.shape for _, x in value._items() if isinstance(x, np.ndarray)}
    if isinstance(value, Menu):
        shapes |= {np.shape(x) for x in (*value.items.values(), *value.options)}
        shapes |= {(len(value.options),), (len(value.ic_binds),)}
    if hasattr(value, "slots"):
        shapes |= {(len(x),) for x in (value.slots, getattr(value, "names", ()))}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        raise ScenarioError(f"the lists in {place} differ in length")
    for name, item in value._items():
        _check_sizes(item, f"{place}.{name}")
    if isinstance(value, Equilibrium | Reply) and (scenario := value._origin.scenario):
        types = value.contract.freq if isinstance(value, Equilibrium) else scenario.fleet.stay
        if (len(value.users.freq), len(types)) != (scenario.users.n, len(scenario.fleet.stay)):
            raise ScenarioError(f"{place} has other users or vehicle types than its scenario")
