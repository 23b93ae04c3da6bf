"""`load_result`: a saved result, or one that a command printed with `--json`."""

import reprlib
import warnings
from dataclasses import replace
from os import PathLike
from pkgutil import resolve_name
from typing import Any

from vfec_cvx.basics.caught_warnings import caught_warnings
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.documents import read_document
from vfec_cvx.market.results import Equilibrium, Reply
from vfec_cvx.results.origin import Origin
from vfec_cvx.results.restore import restore
from vfec_cvx.results.saving import FORMAT, MAX_BYTES, Result, checksum
from vfec_cvx.scenario import Scenario
from vfec_cvx.scenario.spec import FILE_KEYS

# A kind is its class's name in lower case. Here is its module, and a field by which to know it in
# what `--json` prints.
KINDS = {
    "verdicts": ("verify.verdicts", "menu"),
    "play": ("games.play", "regret"),
    "menu": ("contracts.menu", "pooled"),
    "equilibrium": ("market.results", "rsu"),
    "reply": ("market.results", "rsu_price"),
    "report": ("verify.report", "claims"),
    "plan": ("studies.slots.plan_result", "alternatives"),
}
_ORIGIN = ("scenario", "method", "solver", "options", "rules", "versions")


def load_result(path: str | PathLike[str]) -> Any:
    """Open an equilibrium, a reply, a menu, a play, a report or a plan, without solving anything.

    The file comes from a result's `save`, or from a command's `--save` or `--json`. It is data:
    it never runs code, and no other file is opened. Of what `--json` prints, only a report knows
    its scenario. The HTML page of a reopened report lacks the plots that take a solve.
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
    if content["format"] != FORMAT:
        raise ScenarioError(f"there is no format {reprlib.repr(content['format'])}")
    result = _restored(str(content["kind"]), content["result"])
    facts = {key: content[key] for key in _ORIGIN}
    if not hasattr(result, "slots"):
        return result._from(_origin(facts))
    scenarios, rules = (restore(list[Any], facts[key], key) for key in ("scenario", "rules"))
    if not 0 < len(result.slots) == len(scenarios) == len(rules):
        raise ScenarioError("there should be a scenario and a list of rules for each slot")
    origins = [
        _origin(facts | {"scenario": scenario, "rules": changes})
        for scenario, changes in zip(scenarios, rules, strict=True)
    ]
    slots = tuple(map(Result._from, result.slots, origins))
    return replace(result, slots=slots, _origin=Origin.of_slots(origins))  # type: ignore[call-arg]


def _printed(kind: str, content: dict[str, Any]) -> Result:
    """Only a report says where it came from."""
    facts = {key: content[key] for key in content.keys() & {"scenario", "solver", "versions"}}
    return _restored(kind, content)._from(_origin(facts))


def _restored(kind: str, values: Any) -> Result:
    if kind not in KINDS:
        raise ScenarioError(f"{reprlib.repr(kind)} is none of the kinds {', '.join(KINDS)}")
    return restore(resolve_name(f"vfec_cvx.{KINDS[kind][0]}:{kind.title()}"), values, "result")


def _origin(facts: dict[str, Any]) -> Origin:
    origin = restore(Origin, facts, "origin")
    if (spec := origin.scenario) is None:
        return origin
    for section, (key, *_) in FILE_KEYS.items():
        if isinstance(spec, dict) and isinstance(spec.get(section), dict) and key in spec[section]:
            raise ScenarioError(f"its scenario should hold numbers, not {section}.{key}")
    with caught_warnings():  # they were given when it was first read
        return replace(origin, scenario=Scenario.from_dict(spec))


def _check_tables(result: Result) -> None:
    """No declared type says that a result fits its scenario, or what a report's parts must hold."""
    if isinstance(result, Equilibrium | Reply) and (scenario := result._origin.scenario):
        if len(result.users.freq) != scenario.users.n:
            raise ScenarioError("result.users does not fit its scenario")
        if isinstance(result, Equilibrium) and len(result.contract.freq) != len(
            scenario.fleet.stay
        ):
            raise ScenarioError("result.contract does not fit its scenario")
    try:
        result._summary(), result._tables()
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        raise ScenarioError(f"its tables cannot be made ({error!r})") from None
