"""TOML and JSON files, with limits on their size and hints at the usual slips."""

import json
import re
import reprlib
import tomllib
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.text import MAY_BE_GARBLED, read_bytes, to_utf8

MAX_BYTES = 500_000_000
MAX_DEPTH = 16
# The TOML parser's time grows with the square of a dotted key's length.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){64}""")
_LONG_INTEGER = re.compile(r"0[xob][0-9a-fA-F_]{1000}")  # Python limits only decimal ones
_SLIPS = {
    r"^```": "Remove the code fence.",
    r"^\s*//": "Remove the comment.",
    r"^\s*[]}]|,\s*[]}]": "Remove any comma after the last item.",
    r"[“”‘’]": "Use straight quotes.",
    r"[^\S \t]|\u200b": "It has a space that only looks plain. Type it again.",
    r'"[^"]*\\': "Write a path with forward slashes.",
    r"[=:] *\d+,\d": "Write numbers with a decimal point and no thousands separators.",
    r"[=:] *[\d.]+(?:[eE][-+]?\d+)?(?: +|[A-Za-z])[A-Za-z]": 'Quote a unit, as in "300 GHz".',
}


def read_document(path: str | PathLike[str], limit: int | None = None, remedy: str = "") -> Any:
    """Whatever a TOML or JSON file holds. `remedy` is for text that is neither."""
    data, is_assumed = to_utf8(read_bytes(path, limit or MAX_BYTES), str(path))
    text = data.decode()
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    too_deep = ScenarioError(f"{path} is nested more than {MAX_DEPTH} deep. No scenario needs it.")
    if not is_json and _LONG_KEY.search(text):
        raise too_deep
    if not is_json and _LONG_INTEGER.search(text):
        raise ScenarioError(f"{path} has a number of over 1,000 digits. No scenario needs that.")
    try:
        content = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        kind, advice = "JSON" if is_json else "TOML", remedy or _hint(text, error)
        raise ScenarioError(f"{path} is not valid {kind}: {error}. {advice}".strip()) from None
    if _is_deeper([content], MAX_DEPTH + 1):
        raise too_deep
    if is_assumed and MAY_BE_GARBLED.search(json.dumps(content, ensure_ascii=False, default=str)):
        raise ScenarioError(f"{path} is not UTF-8, so its letters are in doubt. Save it as UTF-8.")
    return content


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {reprlib.repr(key)} appears twice. Keep one")
    return dict(pairs)


def _is_deeper(value: dict[str, Any] | list[Any], depth: int) -> bool:
    items = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_is_deeper(x, depth - 1) for x in items if type(x) in {dict, list})


def _hint(text: str, error: ValueError) -> str:
    """The line that a parser stopped at, and the usual cause if it shows one."""
    if not (place := re.search(r"line (\d+)", str(error))):
        return ""
    line = text.split("\n")[int(place[1]) - 1][:120]
    remedy = next((say for sign, say in _SLIPS.items() if re.search(sign, line)), "")
    return f"The line is {line!r}. {remedy}"
