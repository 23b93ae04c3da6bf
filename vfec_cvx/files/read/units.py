"""Units, converted by Pint.

The registry is our own, because Pint's takes a cycle for an angle and a bit for a pure number.
Here time, information and computation are three dimensions, and a hertz is a cycle a second.
Only names from the registry reach Pint, so it never evaluates a user's expression.
"""

import re
import reprlib
from datetime import timedelta
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import numpy as np

from vfec_cvx.basics.values import is_list
from vfec_cvx.errors import ScenarioError
from vfec_cvx.files.read.numerals import LONGEST, split_quantity
from vfec_cvx.files.read.text import plain_text

DEFINITIONS = """
nano- = 1e-9
micro- = 1e-6
milli- = 1e-3
kilo- = 1e3
mega- = 1e6
giga- = 1e9
tera- = 1e12
kibi- = 1024
mebi- = 1048576
gibi- = 1073741824
second = [time]
minute = 60 * second
hour = 60 * minute
day = 24 * hour
week = 7 * day
bit = [information]
byte = 8 * bit
cycle = [computation]
hertz = cycle / second
"""
KINDS = {
    "second": "a time (ms, s, min, h, day)",
    "bit": "an amount of data (bit, kbit, Mbit, B, kB, MB)",
    "bit / second": "a data rate (kbit/s, Mbit/s, Mbps, MB/s)",
    "cycle": "a number of cycles (cycles, Mcycles, Gcycles)",
    "hertz": "a frequency (Hz, MHz, GHz, cycles/s)",
    "cycle / bit": "a workload (cycles/bit, cycles/byte)",
}
# Letter case is ignored, but for b and B: nobody means a millibit or a megasecond.
TIMES = {
    "nanosecond": "ns|nsecs?|nanos",
    "microsecond": "[uµμ]s|[uµμ]secs?|micros",
    "millisecond": "ms|msecs?|millis|millisecs?",
    "second": "s|secs?|sek|sekunden?|sekunder|secondes?|segundos?|秒",
    "minute": "mins?|mn|minuten|minutt?er|minutos?|minuti|分钟|分",
    "hour": "h|hrs?|std|stunden?|heures?|horas?|uur|timmar|小时",
    "day": "d|tage|jours|d[ií]as|天",
    "week": "wks?",
}
PREFIXES = {"k": "kilo", "m": "mega", "g": "giga", "t": "tera"}
PREFIXES |= {"ki": "kibi", "mi": "mebi", "gi": "gibi"}
# Pint reads "Mbps" as megabaud, "cycle" as a turn, and "Mb" as a megabarn.
PINT_READINGS: dict[str, Any] = {"baud": "bit / second", "turn": "cycle", "^1 /": "cycle /"}
PINT_READINGS |= {
    r"\b([kmgt])(?:ilo|ega|iga|era)barn": lambda word: f"{word[1].upper()}b",
    "barn": "b",
}
_PREFIXED = re.compile(
    rf"({'|'.join([*PREFIXES, *PREFIXES.values()])}|) ?(?:(bit|byte|cycle)s?|(hz|hertz)|(b))", re.I
)


def factor(unit: str, target: str | None) -> Fraction:
    """How many of `target` make one `unit`. A field whose target is None takes no unit."""
    if not isinstance(unit, str):
        raise ScenarioError(f"a unit must be text, not {reprlib.repr(unit)}.")
    if target is None:
        raise ScenarioError(f"it is a plain number, and takes no unit like {reprlib.repr(unit)}.")
    return _factor(unit[: LONGEST + 1], target)


def is_unit(text: str, like: str | None = None) -> bool:
    """Whether `text` names a unit of time, data or computation: of the same kind as `like`."""
    name = canonical(text)
    return name is not None and (like is None or _kind(name) == _kind(canonical(like)))


def scaled(value: Any, ratio: Fraction) -> Any:
    """`value` times `ratio`, such that 2e6 cycles are exactly 2 Mcycles."""
    with np.errstate(over="ignore"):
        return value * float(ratio.numerator) / float(ratio.denominator)


def has_unit(value: Any) -> bool:
    """Whether `value` is, or is a list with, text, a time span or a Pint quantity."""
    if _is_quantity(type(value)):
        return True
    if hasattr(value, "dtype") and value.dtype.kind != "O":
        return value.dtype.kind in "Um"
    kinds = set(map(type, value)) - {float, int} if is_list(value) else {type(value)}
    return any(issubclass(k, str | timedelta | np.timedelta64) or _is_quantity(k) for k in kinds)


def convert(name: str, value: Any, target: str | None) -> Any:
    """`value`, or each item of a list, in the unit `target`. Plain numbers stay as they are."""
    if is_list(value) and not _is_quantity(type(value)):
        return [_convert_one(f"{name}[{i}]", item, target) for i, item in enumerate(value)]
    return _convert_one(name, value, target)


def _convert_one(name: str, value: Any, target: str | None) -> Any:
    if _is_quantity(type(value)):
        amount, unit = value.magnitude, _pint_unit(value)
    elif isinstance(value, timedelta):
        amount, unit = value.total_seconds(), "s"
    elif isinstance(value, np.timedelta64):
        amount, unit = value / np.timedelta64(1, "s"), "s"
    elif not isinstance(value, str):
        return value
    elif (parts := split_quantity(value)) and parts[1]:
        amount, unit = parts
    else:
        form = f'a number and one unit, as in "1500.5 {target}"' if target else "a number"
        remedy = " Add the unit." if parts and target else ""
        raise ScenarioError(f"{name} must be {form}, not {reprlib.repr(value)}.{remedy}")
    try:
        return scaled(amount, factor(unit, target))
    except ScenarioError as error:
        raise ScenarioError(f"{name} is {reprlib.repr(value)}: {error}") from None


def _pint_unit(quantity: Any) -> str:
    """The unit as it was typed, where Pint has its own idea of it."""
    unit = f"{quantity.units:D}"
    for pints, typed in PINT_READINGS.items():
        unit = re.sub(pints, typed, unit)
    return unit


def _is_quantity(kind: type) -> bool:
    return hasattr(kind, "magnitude") and hasattr(kind, "units")


@lru_cache(maxsize=256)
def _factor(unit: str, target: str) -> Fraction:
    given, wanted = canonical(unit), canonical(target)
    if given is None:
        raise ScenarioError(f"the unit {reprlib.repr(unit)} is unknown. Give {_kind(wanted)}.")
    if _kind(given) != _kind(wanted):
        raise ScenarioError(f"{unit!r} measures {_kind(given)}. Give {_kind(wanted)}.")
    # Mb/s and Mbps are standard, but people write kb for kilobits and for kilobytes alike.
    if re.fullmatch(r"(?i:[kmg]?)b|[mg]b */ *s|[KMG]B */ *S|.*/ *(?i:[kmg]?)b", unit.strip()):
        raise ScenarioError(f"{unit!r} may mean bits or bytes. Write bit or B, as in kbit or kB.")
    return Fraction(_registry().Quantity(Fraction(1), given).to(wanted).magnitude)


def canonical(unit: str) -> str | None:
    """The unit in the registry's names, if it is one name or one name over another."""
    if len(unit) > LONGEST:
        return None
    unit = plain_text(unit).strip().removesuffix(".")
    unit = re.sub(r"(?<=B)ps$|(?<=b)ps$|(?<=bit)ps$", "/s", re.sub("BPS$", "bps", unit))
    names = [_name(part.strip()) for part in re.split(r"/|\bper\b", unit, flags=re.I)]
    return " / ".join(map(str, names)) if len(names) <= 2 and all(names) else None


def _name(word: str) -> str | None:
    for name, spellings in TIMES.items():
        if re.fullmatch(f"{name}s?|{spellings}", word, re.I):
            return name
    if not (match := _PREFIXED.fullmatch(word)):
        return None
    prefix, spelt, hertz, letter = match.groups()
    base = spelt or ("hertz" if hertz else "byte" if letter == "B" else "bit")
    return PREFIXES.get(prefix.lower(), prefix.lower()) + base.lower()


def _kind(unit: str | None) -> str:
    dimension = _registry().get_dimensionality
    same = (kind for example, kind in KINDS.items() if dimension(example) == dimension(unit))
    return next(same, str(dimension(unit)))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(DEFINITIONS.splitlines(), non_int_type=Fraction)
