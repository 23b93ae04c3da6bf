"""TOML and JSON files, with limits on their size and hints at the usual slips."""

import json
import re
import reprlib
import tomllib
import warnings
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.text import plain_text, read_bytes, to_utf8

MAX_BYTES = 500_000_000
MAX_DEPTH = 16
# The TOML parser's time grows with the square of a dotted key's length.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){64}""")
_LONG_INTEGER = re.compile(r"0[xob][0-9a-fA-F_]{1000}")  # Python limits only decimal ones
# Text copied from a page has spaces that only look plain. Strings and comments keep theirs.
_ODD_SPACE = re.compile(
    r"""("{3}(?:\\.|[^\\])*?"{3}|'{3}.*?'{3}|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+)"""
    r"|[\u00a0\u2002-\u200b\u200e\u200f\u202f\u3000\ufeff]",
    re.DOTALL,
)
_SLIPS = {
    r"^```": "Remove the code fence.",
    r"^//": "Remove the comment.",
    r"[“”‘’]": "Use straight quotes.",
    r'"[^"]*\\': "Write a path with forward slashes.",
    r"[=:] *\d+,\d": "Write numbers with a decimal point and no thousands separators.",
    r"[=:] *[\d.]+(?:[eE][-+]?\d+)?(?: +|[A-Za-z])[A-Za-z]": 'Quote a unit, as in "300 GHz".',
}


def read_document(path: str | PathLike[str], limit: int | None = None, remedy: str = "") -> Any:
    """Whatever a TOML or JSON file holds. `remedy` is for text that is neither."""
    data, guess = to_utf8(read_bytes(path, limit or MAX_BYTES), str(path))
    if guess:
        warnings.warn(
            f"{path} is not UTF-8, and was read as {guess}. "
            "If its text looks wrong, save it as UTF-8.",
            stacklevel=4,
        )
    return _parse(data.decode(), Path(path), remedy)


def _parse(text: str, path: Path, remedy: str) -> Any:
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    too_deep = ScenarioError(
        f"{path} is nested more than {MAX_DEPTH} deep. No scenario needs that."
    )
    if not is_json and _LONG_KEY.search(text):
        raise too_deep
    if not is_json and _LONG_INTEGER.search(text):
        raise ScenarioError(f"{path} has a number of over 1,000 digits. No scenario needs that.")
    if not text.isascii():
        text = _ODD_SPACE.sub(lambda found: found[1] or plain_text(found[0]), text)
    try:
        spec = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        kind = "JSON" if is_json else "TOML"
        advice = f" {remedy}" if remedy else _hint(text, error)
        raise ScenarioError(f"{path} is not valid {kind}: {error}.{advice}") from None
    if isinstance(spec, dict) and _is_deeper(spec, MAX_DEPTH):
        raise too_deep
    return spec


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {reprlib.repr(key)} appears twice. Keep one")
    return dict(pairs)


def _is_deeper(value: dict[str, Any] | list[Any], depth: int) -> bool:
    items = value.values() if isinstance(value, dict) else value
    nested = (
        (i for i in items if isinstance(i, dict | list))
        if {dict, list} & set(map(type, items))
        else ()
    )
    return depth == 0 or any(_is_deeper(item, depth - 1) for item in nested)


def _hint(text: str, error: ValueError) -> str:
    """The line that a parser stopped at, and the usual cause if it shows one."""
    if not (place := re.search(r"line (\d+)", str(error))):
        return ""
    line = text.split("\n", int(place[1]))[int(place[1]) - 1].strip()[:120]
    remedy = next((f" {say}" for sign, say in _SLIPS.items() if re.search(sign, line)), "")
    if isinstance(error, json.JSONDecodeError) and re.search(
        r",\s*[]}]$", text[: error.pos + 1][-200:]
    ):
        remedy = " Remove the comma after the last item."
    return f" The line is {line!r}.{remedy}"
