"""What a sweep varies: fields, and their values from a list or from text like "100:300:50"."""

import json
import math
import re
import reprlib
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice
from os import PathLike, fspath
from typing import Any, NamedTuple

import numpy as np

from vfec_cvx.basics.tolerances import RESOLUTION
from vfec_cvx.errors import ScenarioError, unknown
from vfec_cvx.files.read import units
from vfec_cvx.scenario.field_units import FIELD_UNITS
from vfec_cvx.scenario.spec import FIELD_NAMES
from vfec_cvx.studies.baselines import SETTING_UNITS, SETTINGS

MAX_VALUES = 100_000
FIELDS = (*FIELD_NAMES, *SETTINGS)
UNITS = FIELD_UNITS | SETTING_UNITS
_RANGE_FORM = "Write START:STOP:STEP as in 100:300:50, or START:STOP:xFACTOR as in 0.01:10:x10."


class Axis(NamedTuple):
    """One dimension of the grid. Its name is a field, or fields joined by + that move together."""

    name: str
    values: tuple[Any, ...]

    @property
    def fields(self) -> list[str]:
        return self.name.split("+")

    @property
    def is_numeric(self) -> bool:
        return all(type(value) in (int, float) for value in self.values)

    def telling(self) -> list[int]:
        """The places of a few values that are all valid only if every value is.

        Valid numbers form a range, which may take whole numbers only.
        """
        if not self.is_numeric:
            return list(range(len(self.values)))
        fractions = np.argmax(np.mod(self.values, 1))
        return sorted({int(i) for i in (np.argmin(self.values), np.argmax(self.values), fractions)})


def read_axes(vary: Mapping[str, Any], known: Sequence[str] = FIELDS) -> tuple[Axis, ...]:
    """Check the fields' names, and turn their values into plain data in the paper's units."""
    if not isinstance(vary, Mapping):
        example = {"server.capacity": [100, 200]}
        raise ScenarioError(f"vary must be a dict like {example}, not {reprlib.repr(vary)}.")
    axes = tuple(_axis(_name(name, known), values) for name, values in vary.items())
    if twice := repeated(field for axis in axes for field in axis.fields):
        raise ScenarioError(f"{twice[0]} is varied twice. Give all its values in one place.")
    return axes


def cell(value: Any) -> Any:
    """A value as its column holds it: a list or a distribution is JSON text."""
    return json.dumps(value) if isinstance(value, list | dict) else value


def listed(given: Any) -> list[Any]:
    """The items of an argument that takes one name or several."""
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def repeated(items: Iterable[Any]) -> list[Any]:
    """The items that occur more than once."""
    return [item for item, count in Counter(items).items() if count > 1]


def _name(given: object, known: Sequence[str]) -> str:
    name = str(given) if given in known else str(given).replace(" ", "")
    for field in name.split("+"):
        if field == "seed":
            raise ScenarioError("seed is not varied as a field. Give the number of seeds instead.")
        if not (field in known or re.fullmatch(r"extend\.\w+", field)):
            whole = [x for x in known if not x.endswith("]")]
            raise ScenarioError(unknown("field", field, [*whole, "extend.NAME"]))
    return name


def _axis(name: str, given: Any) -> Axis:
    if isinstance(given, str):
        given = _parse(name, given)
    elif isinstance(given, set | frozenset):
        given = sorted(given, key=lambda value: (isinstance(value, str), value))
    elif isinstance(given, Mapping) or not np.iterable(given):
        given = [given]
    values = tuple(_plain(name, value) for value in islice(given, MAX_VALUES + 1))
    if not values:
        raise ScenarioError(f"{name} has no values: its list or range is empty. Give at least one.")
    if len(values) > MAX_VALUES:
        raise ScenarioError(f"{name} has more than {MAX_VALUES:,} values. Take a larger step.")
    if twice := repeated(map(cell, values)):
        raise ScenarioError(f"{name} has the value {twice[0]} twice. Give each value once.")
    return Axis(name, values)


def _plain(name: str, value: Any) -> Any:
    """`value` in JSON types and the field's unit, so that equal values are written alike.

    But a user's function must get a float as a float: NumPy's whole numbers overflow.
    """
    if isinstance(value, Mapping):
        return {str(k): v if isinstance(v, str) else _plain(name, v) for k, v in value.items()}
    wanted = {UNITS.get(field) for field in name.split("+")}
    if wanted != {None} and units.has_unit(value):
        if len(wanted) > 1:
            raise ScenarioError(f"The fields of {name} differ in their units. Give plain numbers.")
        value = units.convert(name, value, *wanted)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(name, item) for item in value]
    if isinstance(value, float) and math.isfinite(value):
        is_ours = set(name.split("+")) <= set(FIELDS)
        return int(value) if is_ours and value.is_integer() and abs(value) < 1e15 else value
    if isinstance(value, int | str | PathLike):
        return fspath(value) if isinstance(value, PathLike) else value
    raise ScenarioError(
        f"{name} cannot take {reprlib.repr(value)}. Give a finite number, text, a list or a dict."
    )


def _parse(name: str, text: str) -> Iterator[Any]:
    """Values and ranges between commas. A list or a distribution is written as in TOML."""
    items = _split(text) if text.strip() else []
    if not all(items):
        raise ScenarioError(f"{name}={text} has an empty value. Remove the stray comma.")
    if any(re.fullmatch(r"0\d\d(\D.*)?", item) for item in items):
        raise ScenarioError(f"{name}={text}: commas part the values. Write 1,000 as 1000.")
    for item in items:
        if re.fullmatch(r"[-+.\d][^/\\]*(:|\.\.).*", item):
            yield from _range(name, item)
        else:
            yield _value(name, item)
    _require_units_alike(name, text, [item for item in items if re.match(r"[.\d][^:]*$", item)])


def _split(text: str) -> list[str]:
    items, depth = [""], 0
    for token in re.findall(r"""(?s)"[^"]*"|'[^']*'|.""", text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _value(name: str, text: str) -> Any:
    text = text.lower() if text.lower() in ("true", "false") else text
    if _is_bare_number(text):
        return int(text) if re.fullmatch(r"[-+]?\d{1,15}", text) else float(text)
    if text not in ("true", "false") and not text.startswith(("[", "{", '"', "'")):
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        raise ScenarioError(
            f"{name}: cannot read {reprlib.repr(text)}. Write a list as [1, 2], and a "
            "distribution as {uniform = [1, 2]}."
        ) from None


def _range(name: str, text: str) -> Iterator[float]:
    """START:STOP:STEP, with STOP included. The arithmetic is decimal, so 0.1 steps reach 0.3."""
    parts = [part.strip() for part in text.split(":")]
    if len(parts) != 3 or not all(part.removeprefix("x") for part in parts):
        raise ScenarioError(f"{name}={text} is not a range. {_RANGE_FORM}")
    multiplies = parts[2].startswith("x")
    _require_units_alike(name, text, parts[:2] if multiplies else parts)
    parts[2] = parts[2].removeprefix("x")
    numbers = [_plain(name, _value(name, part)) for part in parts]
    if not Axis(name, tuple(numbers)).is_numeric or (multiplies and not _is_bare_number(parts[2])):
        raise ScenarioError(f"{name}={text} is not a range of numbers. {_RANGE_FORM}")
    start, stop, step = (Decimal(str(number)) for number in numbers)
    if multiplies:
        valid = min(start, stop, step) > 0 and step != 1
        steps = (stop / start).ln() / step.ln() if valid else Decimal(-1)
    else:
        steps = (stop - start) / step if step else Decimal(-1)
    count = math.floor(steps + Decimal(RESOLUTION)) + 1
    if count < 2:  # one value is most likely START:STEP:STOP
        size = "is empty" if count < 1 else "has only one value"
        raise ScenarioError(f"The range {name}={text} {size}. {_RANGE_FORM}")
    kind = int if all(isinstance(number, int) for number in numbers) else float
    return (kind(start * step**i if multiplies else start + step * i) for i in range(count))


def _require_units_alike(name: str, text: str, numbers: list[str]) -> None:
    """In "100,200,300MHz" the plain numbers would be GHz, which nobody means."""
    if name.split("+")[0] in UNITS and len(set(map(_is_bare_number, numbers))) > 1:
        raise ScenarioError(f"{name}={text}: give a unit with every number, or with none.")


def _is_bare_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
