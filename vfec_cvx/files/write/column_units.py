"""The unit of each quantity that a table's header can name. Money and energy have none."""

import re

# By the last words of the header, in lower case.
UNITS = {
    "price|cost|c|c (from|to|low|high)": "per GHz",
    "rent": "per h",
    "freq|own|bought|sold|supply|capacity|order|resource": "GHz",
    "latency|delay|deadline": "ms",
    "stay": "h",
    "cycles": "Mcycles",
    "data": "kbit",
    "rate": "Mbit/s",
}
_WITHOUT = re.compile(r"\bextend\b|energy (price|cost)")  # a user's own, and those of energy


def split_unit(header: str, guesses: bool = True) -> tuple[str, str]:
    """The header without its unit, and the unit: the one that it states, or its quantity's."""
    if stated := re.fullmatch(r"(.+) \(([^()]+)\)", header):
        return stated[1], stated[2]
    words = " ".join(re.findall(r"[^\W_]+", header.lower().removesuffix(".ci")))
    units = (unit for ending, unit in UNITS.items() if re.search(rf"\b({ending})$", words))
    return header, "" if _WITHOUT.search(words) or not guesses else next(units, "")
