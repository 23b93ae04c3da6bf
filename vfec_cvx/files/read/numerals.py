"""How people write a number: a decimal point or comma, thousands separators, then a unit."""

import re

from vfec_cvx.files.read.text import plain_text

# No number or unit is this long. Longer text is refused unread.
LONGEST = 120
# For each decimal mark, what may stand between thousands.
SEPARATORS = {".": ", '", ",": ". '"}
_NUMERALS = {
    mark: re.compile(
        rf"\s*([-+]?(?:[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+(?:[{mark}]\d+)?"
        rf"|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?))\s*([^\W\d]\D*?)?\s*"
    )
    for mark, separators in SEPARATORS.items()
}


def read_numeral(text: str, mark: str) -> tuple[float, str] | None:
    """The number and the unit in text such as "1,5 GHz", if it can be read with this mark."""
    if len(text) > LONGEST or not (match := _NUMERALS[mark].fullmatch(plain_text(text))):
        return None
    return float(re.sub(f"[{SEPARATORS[mark]}]", "", match[1]).replace(",", ".")), match[2] or ""


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit by the one mark that fits. A lone point is decimal, as in TOML."""
    point, comma = read_numeral(text, "."), read_numeral(text, ",")
    return None if point and comma and "," in text else point or comma


def quoted_value(text: str) -> str | float | bool:
    """The number or the truth value that a form or a spreadsheet put in quotes; else the text."""
    word = text.strip().lower()
    if word in ("true", "false"):
        return word == "true"
    if re.fullmatch(r"[-+]?\d{1,100}", word):
        return int(word)
    parts = split_quantity(word)
    return parts[0] if parts and not parts[1] else text
