"""How people write a number: a decimal point or comma, thousands separators, then a unit."""

import re

DECIMAL_MARKS = (".", ",")
# No number, unit or date is this long. Longer text is refused unread.
LONGEST = 120


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"(?P<grouped>\d{{1,3}}(?P<gap>[{separator} '])\d{{3}}(?:(?P=gap)\d{{3}})*)"
    bare = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    number = rf"(?P<number>[-+]?(?:{grouped}(?:[{mark}]\d+)?|{bare}))"
    return re.compile(rf"\s*{number}\s*(?P<unit>[A-Za-zµμ][^\d]*?)?\s*", re.ASCII)


NUMERAL = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit in text such as "1,5 GHz"; None if there is no one reading.

    A lone point is a decimal point, as everywhere in TOML and JSON.
    """
    readings = []
    for mark, grammar in NUMERAL.items():
        match = grammar.fullmatch(text) if len(text) <= LONGEST else None
        if match and not (match["grouped"] or "").startswith("0"):
            digits = re.sub(rf"[^-+\deE{mark}]", "", match["number"]).replace(mark, ".")
            readings.append((float(digits), match["unit"] or ""))
    return readings[0] if readings and ("," not in text or len(readings) == 1) else None


def quoted_value(text: str) -> str | float | bool:
    """The number or the truth value that a form or a spreadsheet put in quotes; else the text."""
    word = text.strip().lower()
    if word in ("true", "false"):
        return word == "true"
    if re.fullmatch(r"[-+]?\d{1,100}", word, re.ASCII):
        return int(word)
    parts = split_quantity(word)
    return parts[0] if parts and not parts[1] else text
